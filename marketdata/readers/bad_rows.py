"""Report a file's bad rows together, in the file's order."""

import re
from collections.abc import Sequence

import numpy as np

from marketdata.errors import SHOWN_PROBLEMS, refuse

_PLACE = re.compile(r"(?:sheet '(.*?)', )?(line|row|column) (\d+)")
_MOST_RANGES = 500


def refuse_rows(source: object, problems: Sequence[str]) -> None:
    """Each problem starts with its place, as in `line 7`. The first are given in words, and the rest by number."""
    places = [(match[1] or "", int(match[3]), match[2]) for text in problems if (match := _PLACE.match(text))]
    order = sorted(range(len(problems)), key=places.__getitem__)
    shown = [problems[index] for index in order[:SHOWN_PROBLEMS]]
    if len(problems) > SHOWN_PROBLEMS:
        rest: dict[tuple[str, str], list[int]] = {}
        for sheet, line, word in (places[index] for index in order[SHOWN_PROBLEMS - 1 :]):
            rest.setdefault((sheet, word), []).append(line)
        listed = [f"sheet '{sheet}', " * bool(sheet) + f"{word}s {_ranges(rest[sheet, word])}" for sheet, word in rest]
        shown[-1] = f"and {len(problems) - SHOWN_PROBLEMS + 1:,} more, on {'; '.join(listed)}"
    refuse(f"cannot read {source}", shown)


def _ranges(numbers: Sequence[int]) -> str:
    lines = np.unique(numbers)
    breaks = np.diff(lines) > 1
    firsts, lasts = lines[np.append(True, breaks)], lines[np.append(breaks, True)]
    pairs = zip(firsts[:_MOST_RANGES].tolist(), lasts.tolist(), strict=False)
    text = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in pairs)
    return text + f" and others up to {lines[-1]}" * (len(firsts) > _MOST_RANGES)
