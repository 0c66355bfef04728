"""One-year transition matrices: in a deal, from a file, and over any length of time."""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from marketdata.arrays import Floats
from marketdata.errors import InputError, refuse
from marketdata.grades import DEFAULT, is_default, is_withdrawn, place, rank
from marketdata.readers.records import read_table
from marketdata.readers.table import Table
from marketdata.sections import Section

MAX_RATINGS = 30
_ROW_SLACK = 0.0005 + 1e-12  # published rows miss 100% by their rounding


class Matrix(Section):
    """A row and a column a rating, best first, and one more column for default."""

    ratings: tuple[str, ...] = Field(min_length=1, max_length=MAX_RATINGS)
    rows: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _stochastic(self) -> Self:
        count = len(self.ratings)
        if len({rating.casefold() for rating in self.ratings}) < count or any(map(is_default, self.ratings)):
            raise ValueError("list each rating once, and leave default out: it is the last column")
        if [len(row) for row in self.rows] != [count + 1] * count:
            raise ValueError(f"rows must be {count} rows of {count + 1} fractions, with default last")
        for rating, row in zip(self.ratings, self.rows, strict=True):
            if min(row) < 0:
                raise ValueError(f"the row of {rating} has an entry below zero")
            if abs(sum(row) - 1) > _ROW_SLACK:
                raise ValueError(f"the row of {rating} adds up to {sum(row):g}; it must be 1, within 0.0005")
        return self

    def square(self) -> Floats:
        """Rescale each row to one, and add the row of default, which is final."""
        rows = np.vstack([self.rows, np.eye(len(self.ratings) + 1)[-1]])
        return rows / rows.sum(axis=1, keepdims=True)


def default_probabilities(matrix: Floats, years: Floats) -> Floats:
    """Give the chance of default within each time, shape (times, ratings). It is linear within a year."""
    whole = np.floor(years + 1e-9).astype(int)
    by_year = [np.eye(len(matrix))[-1]]
    for _ in range(whole.max(initial=0) + 1):
        by_year.append(matrix @ by_year[-1])
    table = np.array(by_year)
    return table[whole] + np.maximum(years - whole, 0)[:, None] * (table[whole + 1] - table[whole])


def read_matrix(path: Path) -> dict[str, object]:
    """Read a column of ratings and one column for each rating a year on, in percent or as fractions.

    A column of withdrawn ratings (NR or WR) is shared among the others in proportion.
    """
    table = read_table(path)
    words = table.text_columns()
    key = next((column for column in words if rank(table.text(column)[0])), words[0] if words else 0)
    labels = table.text(key)
    rows = [row for row, label in enumerate(labels) if not is_default(label) and not is_withdrawn(label)]
    if all(rank(labels[row]) for row in rows):
        rows.sort(key=lambda row: rank(labels[row]) or ())
    ratings = [labels[row] for row in rows]
    if not ratings or not all(ratings) or len({rating.casefold() for rating in ratings}) < len(ratings):
        raise InputError(f"{path} must list each rating once in its first column")
    moves, withdrawn = _moves(table, ratings, {key, *words})
    totals = moves.sum(axis=1) + withdrawn
    whole, problems = 100.0 if np.median(totals[rows]) > 10 else 1.0, []
    for row, label in enumerate(labels):
        problem = ""
        if row not in rows:
            problem = "leaves default, which here is final" * bool(is_default(label) and moves[row, :-1].any())
        elif abs(totals[row] / whole - 1) > _ROW_SLACK:
            problem = f"adds up to {totals[row] / whole:.2%}; it must be 100%, within 0.05"
        elif min(moves[row].min(), withdrawn[row]) < 0 or not moves[row].any():
            problem = "has an entry below zero, or nothing but withdrawals"
        problems += [f"line {table.lines[row]}: the row of {label} {problem}"] * bool(problem)
    refuse(f"cannot read {path}", problems)
    return {"ratings": ratings, "rows": (moves[rows] / moves[rows].sum(axis=1, keepdims=True)).round(12).tolist()}


def _moves(table: Table, ratings: list[str], skipped: set[int]) -> tuple[Floats, Floats]:
    """Give each line's moves to `ratings` and to default, and its withdrawals, in the file's own unit."""
    moves, withdrawn, seen = np.zeros((len(table.lines), len(ratings) + 1)), np.zeros(len(table.lines)), set()
    for column, heading in enumerate(table.names):
        if column in skipped or heading.casefold() in ("total", "sum"):
            continue
        heading += f" ({table.units[column]})" * (table.units[column].lower() in ("high", "low"))
        values = np.nan_to_num(table.numbers(column))
        if is_withdrawn(heading):
            withdrawn += values
            continue
        try:
            seen.add(target := place(heading, ratings))
        except InputError:
            raise InputError(
                f"{table.path}: the column '{heading}' is not D, NR or a row's rating ({', '.join(ratings)})"
            ) from None
        moves[:, target] += values
    if lacking := [name for target, name in enumerate([*ratings, DEFAULT]) if target not in seen]:
        raise InputError(f"{table.path} has no column for {', '.join(lacking)}")
    return moves, withdrawn
