"""Read rows that were stored before schema 0003, when sentences were all that was kept.

The patterns match the words of versions 0.1.0 and 0.2.0, which cannot change. Nothing else may read a sentence.
"""

import re
from collections.abc import Sequence

from marketdata.lineage import Ingredient, Lineage
from marketdata.notices import Notice, Prominence, Severity, note

_SERIOUS = re.compile(r"spikes|jumps|not positive")
_ROUTINE = re.compile(r"last default rate known")
_ASIDE = re.compile(r"makes no difference|interval spans|marked \?|is frozen at|no default in [\d,]+ paths")
_INPUT_FILE = re.compile(r"(\S+) is (?:sheet '.*?' of )?(.+?)\. (?:Used|Passed over|By default): ")
_INGREDIENT = re.compile(
    r"(?:^| )(?:(?P<sign>[-+]) )?(?:(?P<size>\S+) x )?'(?P<name>.+?)'(?: v(?P<version>\d+))?(?= [-+x]|,|$)"
)
_SPLICE = re.compile(r", then from (?P<date>\S+) '.*?(?P<moved> (?P<ratio>x )?\S+, to meet on \S+)?$")


def notices_in(warnings: Sequence[str], notes: Sequence[str], deal_names: Sequence[str]) -> list[Notice]:
    return [*map(_warning, warnings), *(_note(text, deal_names) for text in notes)]


def files_in(notes: Sequence[str]) -> dict[str, str]:
    """Give the key that each file was read for, from a note such as "terms.pool is /deals/tape.csv. Used: ..."."""
    return {match[2]: match[1] for text in notes if (match := _INPUT_FILE.match(text))}


def lineage_in(origin: str) -> Lineage:
    """Read a series' origin, such as "a.csv, b.csv" or "proxy, derived: 0.4 x 'a' v1 + 0.6 x 'b' v2"."""
    is_proxy = origin.startswith(("proxy for ", "proxy, "))
    if not origin.startswith(("derived: ", "proxy, derived: ")):
        # A comma may part two files, or lie within one file's name.
        return Lineage(is_proxy, sources=tuple(dict.fromkeys([origin, *origin.split(", ")])))
    formula = origin.partition("derived: ")[2]
    ingredients = tuple(map(_ingredient, _INGREDIENT.finditer(formula)))
    splice = _SPLICE.search(formula)
    if splice is None:
        return Lineage(is_proxy, ingredients=ingredients)
    adjustment = "none"
    if splice["moved"]:
        adjustment = "ratio" if splice["ratio"] else "shift"
    return Lineage(is_proxy, ingredients=ingredients, spliced_on=splice["date"], adjustment=adjustment)


def _ingredient(term: re.Match[str]) -> Ingredient:
    weight = float((term["sign"] or "") + (term["size"] or "1"))
    return Ingredient(term["name"], int(term["version"] or 0), weight)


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
