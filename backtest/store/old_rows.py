"""Read rows that were stored before schema 0003, when sentences were all that was kept.

The patterns match the words of versions 0.1.0 and 0.2.0, which cannot change. Nothing else may read a sentence.
"""

import re
from collections.abc import Sequence

from marketdata.notices import Notice, Prominence, Severity, note

_SERIOUS = re.compile(r"spikes|jumps|not positive")
_ROUTINE = re.compile(r"last default rate known")
_ASIDE = re.compile(r"makes no difference|interval spans|marked \?|is frozen at|no default in [\d,]+ paths")
_INPUT_FILE = re.compile(r"(\S+) is (?:sheet '.*?' of )?(.+?)\. (?:Used|Passed over|By default): ")


def notices_in(warnings: Sequence[str], notes: Sequence[str], deal_names: Sequence[str]) -> list[Notice]:
    return [*map(_warning, warnings), *(_note(text, deal_names) for text in notes)]


def files_in(notes: Sequence[str]) -> dict[str, str]:
    """Give the key that each file was read for, from a note such as "terms.pool is /deals/tape.csv. Used: ..."."""
    return {match[2]: match[1] for text in notes if (match := _INPUT_FILE.match(text))}


def _warning(text: str) -> Notice:
    severity = Severity.SERIOUS if _SERIOUS.search(text) else Severity.CAUTION
    if _ASIDE.search(text):
        prominence = Prominence.ASIDE
    elif _ROUTINE.search(text):
        prominence = Prominence.ROUTINE
    else:
        prominence = Prominence.USUAL
    return Notice("unclassified", text, "", severity, prominence)


def _note(text: str, deal_names: Sequence[str]) -> Notice:
    for name in deal_names:
        if text.startswith(f"{name} is a"):
            return note("description", text, name)
    if "a nominal" in text:
        return note("nominal_date", text)
    return note("unclassified", text)
