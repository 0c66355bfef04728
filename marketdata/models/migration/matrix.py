"""One-year transition matrices: in a deal, and over any length of time."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from marketdata.arrays import Floats
from marketdata.grades import is_default, rank
from marketdata.sections import Section

MAX_RATINGS = 30
_LEAST_SLACK, _MOST_SLACK = 0.0005, 0.005


def row_slack(rows: Floats) -> float:
    """Give how far a published row may miss 1: by half of its last decimal place in each entry, within limits."""
    places = next((places for places in range(2, 6) if np.allclose(rows, rows.round(places), 0, 1e-12)), 6)
    rounding = rows.shape[1] * 0.5 * 10.0**-places if places > 2 else 0.0  # whole percentages are taken as exact
    return min(max(rounding, _LEAST_SLACK), _MOST_SLACK) + 1e-12


def has_repeats(ratings: Sequence[str]) -> bool:
    """Say whether a rating is listed twice, in any notation."""
    return len({rank(rating) or rating.casefold() for rating in ratings}) < len(ratings)


class Matrix(Section):
    """A row and a column a rating, best first, and one more column for default."""

    ratings: tuple[str, ...] = Field(min_length=1, max_length=MAX_RATINGS)
    rows: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _stochastic(self) -> Self:
        count = len(self.ratings)
        if has_repeats(self.ratings) or any(map(is_default, self.ratings)):
            raise ValueError("list each rating once, and leave default out: it is the last column")
        if [len(row) for row in self.rows] != [count + 1] * count:
            raise ValueError(f"rows must be {count} rows of {count + 1} fractions, with default last")
        slack = row_slack(np.array(self.rows))
        for rating, row in zip(self.ratings, self.rows, strict=True):
            if min(row) < 0:
                raise ValueError(f"the row of {rating} has an entry below zero")
            if abs(sum(row) - 1) > slack:
                raise ValueError(f"the row of {rating} adds up to {sum(row):g}; it must be 1, within {slack:.2g}")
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
