"""Report a file's bad rows together, in the file's order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from marketdata.errors import SHOWN_PROBLEMS, Problem, Wording, refuse

_MOST_RANGES = 500


@dataclass(frozen=True)
class BadRow(Problem):
    number: int
    row_word: str  # "line", "row" or "column", as the file's user would say
    sheet: str = ""  # where several are read

    @classmethod
    def at(cls, row_word: str, number: int, wording: Wording) -> Self:
        return cls(f"{row_word} {number}", wording, int(number), row_word)

    def on_sheet(self, sheet: str) -> Self:
        return replace(self, subject=f"sheet '{sheet}', {self.subject}", sheet=sheet)


def refuse_rows(source: object, problems: Sequence[BadRow]) -> None:
    """Raise one error that gives the first problems in words, and the rest by number."""
    in_order = sorted(problems, key=lambda row: (row.sheet, row.number, row.row_word))
    shown: list[Wording] = list(in_order)
    if len(in_order) > SHOWN_PROBLEMS:
        shown = [*in_order[: SHOWN_PROBLEMS - 1], _by_number(in_order[SHOWN_PROBLEMS - 1 :])]
    refuse(f"cannot read {source}", shown)


def _by_number(problems: Sequence[BadRow]) -> str:
    numbers: dict[str, list[int]] = {}
    for row in problems:
        where = f"sheet '{row.sheet}', {row.row_word}s" if row.sheet else f"{row.row_word}s"
        numbers.setdefault(where, []).append(row.number)
    listed = "; ".join(f"{where} {_ranges(rows)}" for where, rows in numbers.items())
    return f"and {len(problems):,} more, on {listed}"


def _ranges(numbers: Sequence[int]) -> str:
    lines = np.unique(numbers)
    breaks = np.diff(lines) > 1
    firsts, lasts = lines[np.append(True, breaks)], lines[np.append(breaks, True)]
    pairs = zip(firsts[:_MOST_RANGES].tolist(), lasts[:_MOST_RANGES].tolist(), strict=True)
    text = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in pairs)
    if len(firsts) > _MOST_RANGES:
        text += f" and others up to {lines[-1]}"
    return text
