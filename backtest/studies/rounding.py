"""How far two processors may part on one figure by rounding alone.

Processors add in different orders and round `exp` differently. A figure keeps the rounding of those that it came from:
a convexity of 1.6 is a difference between values in the millions, and a standard error of 0 is the root of a difference
between two sums of squares. So each figure is judged against the size of its sources, and not against itself.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

from marketdata.arrays import Floats

# The share of a figure's sources that rounding may move. It is far above a double's 1e-16, since solvers stop at 1e-9,
# fits and hedge ratios divide by small bumps, and some paths are in single precision.
_SHARE = 1e-8
_LARGEST_BORROWED = 100  # a neighbour may be in another unit, so it counts as at most this many times a column's size
_RARE = ("pd", "probability", "full_loss", "expected_loss")  # how the names of columns start, where 1e-7 is an answer
_LEAST_RARE = 1e-4  # which lets a probability move by 1e-12


def rounding_of(table: pd.DataFrame) -> dict[str, Floats | float]:
    """Give the rounding of each column of real numbers, as one amount or as an amount a row. Counts have none."""
    figures = table.select_dtypes("floating").abs().replace(np.inf, np.nan).fillna(0.0)
    largest = figures.max().to_dict()
    sizes: dict[str, Floats | float] = {}
    for column in figures:
        if str(column).startswith(_RARE):  # these are sums of terms of one sign, so nothing cancels in them
            sizes[column] = np.maximum(figures[column].to_numpy(), _LEAST_RARE)
        else:
            sizes[column] = _size_of_sources(column, largest)
    for column in figures:
        estimate = str(column).replace("_se", "")  # `pv_se` is the error of `pv`, and `premium_se_bp` of `premium_bp`
        if estimate in sizes:
            sizes[column] = np.maximum(sizes[column], sizes[estimate])
    return {column: _SHARE * size for column, size in sizes.items()}


def same_json(first: str, second: str) -> bool:
    """Say whether two texts are JSON that differs only by the rounding of its numbers."""
    try:
        return _same_value(json.loads(first), json.loads(second))
    except ValueError:
        return False


def _same_value(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same_value(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same_value, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) <= _SHARE * max(abs(first), 1.0)
    return first == second


def _size_of_sources(column: str, largest: dict[str, float]) -> float:
    """Take the largest figure in the column, a par of 1, or the largest neighbour that could be in the same unit."""
    its_size = max(largest[column], 1.0)
    neighbour = max(size for name, size in largest.items() if _in_basis_points(name) == _in_basis_points(column))
    return max(its_size, min(neighbour, _LARGEST_BORROWED * its_size))


def _in_basis_points(column: str) -> bool:
    return "bp" in str(column).split("_")
