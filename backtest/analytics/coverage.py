"""Tests of a VaR against what happened: Kupiec (1995), Christoffersen (1998) and the Basel traffic light (1996)."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, xlogy

from marketdata.arrays import Mask

BASEL_DAYS = 250
_YELLOW_FROM = 0.95
_RED_FROM = 0.9999


class RatioTest(NamedTuple):
    """A likelihood ratio, and the chance of one as large if the VaR is right."""

    statistic: float
    p_value: float


def kupiec(exceptions: Mask, level: float) -> RatioTest:
    """Test that exceptions come as often as the level says."""
    hits, misses = int(exceptions.sum()), int((~exceptions).sum())
    return _ratio(_best_fit(hits, misses) - xlogy(hits, 1 - level) - xlogy(misses, level), freedom=1)


def christoffersen(exceptions: Mask) -> RatioTest:
    """Test that an exception is no more or less likely just after another."""
    # A row for whether a period had an exception, and a column for whether the next did.
    counts = np.bincount(2 * exceptions[:-1] + exceptions[1:], minlength=4).reshape(2, 2)
    return _ratio(_best_fit(*counts[0]) + _best_fit(*counts[1]) - _best_fit(*counts.sum(axis=0)), freedom=1)


def conditional_coverage(exceptions: Mask, level: float) -> RatioTest:
    """Test both at once."""
    return _ratio((kupiec(exceptions, level).statistic + christoffersen(exceptions).statistic) / 2, freedom=2)


def traffic_light(exceptions: int, count: int, level: float) -> str:
    """Yellow starts where no more exceptions than these have a chance of 95%, and red at 99.99%.

    For 250 days at 99%, that is at 5 and at 10.
    """
    chance = bdtr(exceptions, count, 1 - level)
    if exceptions == 0 or chance < _YELLOW_FROM:
        return "green"
    if chance < _RED_FROM:
        return "yellow"
    return "red"


def _best_fit(first: int, second: int) -> float:
    """The log likelihood of two counts at their own frequencies."""
    count = max(first + second, 1)
    return float(xlogy(first, first / count) + xlogy(second, second / count))


def _ratio(gain: float, freedom: int) -> RatioTest:
    statistic = max(2 * float(gain), 0.0)
    return RatioTest(statistic, float(chdtrc(freedom, statistic)))
