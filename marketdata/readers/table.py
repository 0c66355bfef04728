"""A user's table: named columns, read as text, numbers or dates, with all bad rows reported together."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import to_day
from marketdata.errors import InputError, refuse
from marketdata.readers.text import read_text
from marketdata.units import split_unit


@dataclass(frozen=True)
class Table:
    path: Path
    names: Sequence[str]  # each column's heading, without its unit
    units: Sequence[str]  # empty where the file states none
    lines: Sequence[int]  # each row's line in the file
    _rows: Sequence[Sequence[str]]

    def find(self, *names: str) -> int | None:
        """Give the column with the first of these headings that the table has, in any letter case."""
        headings = [name.casefold() for name in self.names]
        return next((headings.index(name) for name in names if name in headings), None)

    def text(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def numbers(self, column: int) -> Floats:
        """Read a column in its own unit. A missing value is NaN."""
        return np.array(self._read(column, _number, "a number"), dtype=float)

    def days(self, column: int) -> Ints:
        """Read a column of dates. A year alone stands for its last day."""
        return np.array(self._read(column, _day, "a date"), dtype=np.int64)

    def _read(self, column: int, parse: Callable[[str], float], what: str) -> list[float]:
        values, problems = [], []
        for line, cell in zip(self.lines, self.text(column), strict=True):
            try:
                values.append(parse(cell))
            except ValueError:
                problems.append(f"line {line}: '{cell}' in column '{self.names[column]}' is not {what}")
        refuse(f"cannot read {self.path}", problems)
        return values


def read_table(path: Path) -> Table:
    reader = csv.reader(io.StringIO(read_text(path)))
    rows = dict((reader.line_num, [cell.strip() for cell in row]) for row in reader if any(map(str.strip, row)))  # noqa: C402
    if len(rows) < 2:
        raise InputError(f"{path} has no rows under a header.")
    header = rows.pop(next(iter(rows)))
    ragged = [f"line {n} has {len(row)} cells, not {len(header)}" for n, row in rows.items() if len(row) != len(header)]
    refuse(f"cannot read {path}", ragged)
    names, units = zip(*map(split_unit, header), strict=True)
    return Table(path, names, units, list(rows), list(rows.values()))


def _number(cell: str) -> float:
    if cell and not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", cell):
        raise ValueError
    return float(cell or "nan")


def _day(cell: str) -> int:
    return to_day(f"{cell}-12-31" if re.fullmatch(r"\d{4}", cell) else cell)
