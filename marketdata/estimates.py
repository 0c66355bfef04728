"""Simulated figures with their standard errors, from sums that add across blocks."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from marketdata.arrays import Floats

T = TypeVar("T")

CONFIDENCE = 0.95


def mean_sums(values: Floats) -> Floats:
    """Give Σx and Σx² down the lanes."""
    return np.array([np.einsum("i...->...", values), np.einsum("i...,i...->...", values, values)])


def ratio_sums(top: Floats, bottom: Floats) -> Floats:
    return np.concatenate([mean_sums(top), mean_sums(bottom), np.einsum("i...,i...->...", top, bottom)[None]])


def mean_estimate(sums: Floats, count: int) -> tuple[Floats, Floats]:
    mean = sums[0] / count
    return mean, np.sqrt(_above_rounding(sums[1] / count - mean**2, mean**2) / max(count - 1, 1))


def ratio_estimate(sums: Floats) -> tuple[Floats, Floats]:
    """Give Σx / Σy with its error by the delta method, or NaN where Σy is zero."""
    top, top_squares, bottom, bottom_squares, cross = sums
    bottom = np.where(bottom == 0, np.nan, bottom)
    ratio = top / bottom
    residual = _above_rounding(top_squares - 2 * ratio * cross + ratio**2 * bottom_squares, top_squares)
    return ratio, np.sqrt(residual) / np.abs(bottom)


def _above_rounding(variance: Floats, square: Floats) -> Floats:
    """A constant has no error, whatever rounding leaves of the difference between its sums."""
    return np.where(variance <= 1e-11 * square, 0.0, variance)


def share_estimate(hits: Floats, count: int) -> tuple[Floats, Floats]:
    return mean_estimate(np.array([hits, hits]), count)


def share_interval(hits: float, count: float, confidence: float = CONFIDENCE) -> tuple[float, float]:
    """Give the exact (Clopper-Pearson) interval. With no hits it is one-sided: about 3 / count."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    if hits == 0:
        return 0.0, float(-np.expm1(np.log(2 * tail) / count))
    upper = 1.0 if hits >= count else float(betaincinv(hits + 1, count - hits, 1 - tail))
    return float(betaincinv(hits, count - hits + 1, tail)), upper


def quantile_rank(count: int, level: float) -> int:
    """Give the place, from zero and in rising order, of the smallest value that `level` of all do not exceed."""
    return min(max(math.ceil(level * count - 1e-9) - 1, 0), count - 1)


def quantile_estimate(ordered: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Give quantiles of values sorted down the lanes, with errors from the neighbouring order statistics."""
    count = len(ordered)
    width = np.sqrt(levels * (1 - levels) / count)
    low, middle, high = (
        ordered[[quantile_rank(count, level) for level in levels + side * width]] for side in (-1, 0, 1)
    )
    return middle, (high - low) / 2


def leaving_one_out(sections: Sequence[T]) -> Iterator[list[T]]:
    return ([*sections[:place], *sections[place + 1 :]] for place in range(len(sections)))


def jackknife_error(replicates: Iterable[Any]) -> Floats:
    """Give a figure's error from its values with each of several equal, independent sections left out."""
    table = np.array(list(replicates))
    return np.std(table - table[0], axis=0) * np.sqrt(len(table) - 1)


def quantile_errors(ordered: Floats, levels: Floats) -> Floats:
    """Give the errors of one sorted sample's quantiles by the exact bootstrap (Maritz and Jarrett, 1978).

    Unlike the gap between two neighbours, it sees a jump that lies a little further off, as among a pool's few values.
    """
    from scipy.special import betainc

    count, errors = len(ordered), []
    for level in levels:
        rank = quantile_rank(count, level) + 1
        reach = 6 + int(6 * math.sqrt(count * level * (1 - level)))
        first, last = max(rank - reach, 0), min(rank + reach, count)
        weights = np.diff(betainc(rank, count - rank + 1, np.arange(first, last + 1) / count))
        gaps = ordered[first:last] - ordered[rank - 1]
        errors.append(np.sqrt(weights @ (gaps - weights @ gaps) ** 2))
    return np.array(errors)


def section_error(by_section: Sequence[Any]) -> Floats:
    """Give the standard error of the mean of independent estimates."""
    return np.std(by_section, axis=0, ddof=1) / np.sqrt(len(by_section))
