"""When names default or trigger: curves of cumulative hazard, and the closed forms that fill them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import Curve
from marketdata.dates.days import CALENDAR_YEAR, DAYS_A_YEAR

_PASSAGE_GRID = np.linspace(0, 1, 513) ** 4  # dense at the start, where a near trigger has most of its probability


def log_discounts(curve: Curve, years: Floats) -> Floats:
    """Read one discount curve at times in calendar years."""
    return curve.log_discount(years.reshape(1, -1) * (CALENDAR_YEAR / DAYS_A_YEAR)).reshape(years.shape)


@dataclass(frozen=True, eq=False)
class HazardCurves:
    """H(t) = −ln P(survival to t) for several names. It is linear between shared times, the first of which is 0."""

    times: Floats
    cumulative: Floats  # (curves, times)

    def __len__(self) -> int:
        return len(self.cumulative)

    def at(self, years: Floats) -> Floats:
        """Give H, shape (curves, years). Beyond the last time, the last hazard carries on."""
        left = np.clip(self.times.searchsorted(years, side="right") - 1, 0, len(self.times) - 2)
        share = (years - self.times[left]) / (self.times[left + 1] - self.times[left])
        return self.cumulative[:, left] * (1 - share) + self.cumulative[:, left + 1] * share

    def probability(self, years: Floats) -> Floats:
        return -np.expm1(-self.at(years))

    def time_of(self, curves: Ints, probabilities: Floats) -> Floats:
        """Invert `probability`, one curve a value, for events that come by the last time."""
        totals, keys, times = self._end_to_end
        shares = -np.log1p(-np.minimum(probabilities, 1 - 1e-16)) / totals[curves]
        return np.interp(2 * curves + np.minimum(shares, 1.0), keys, times)

    @cached_property
    def _end_to_end(self) -> tuple[Floats, Floats, Floats]:
        """Lay the curves end to end, so that one interpolation serves them all."""
        totals = np.maximum(self.cumulative[:, -1], 1e-300)
        keys = self.cumulative / totals[:, None] + 2 * np.arange(len(self))[:, None]
        return totals, keys.ravel(), np.tile(self.times, len(self))


def jarrow_yildirim(
    base: Floats, sensitivity: Floats, years: Floats, log_discount: Floats, reversion: float, volatility: float
) -> Floats:
    """Give H for the intensity λ₀ + λ₁·r, shape (names, years), with r an extended Vasicek rate fitted to the curve.

    H = λ₀t + λ₁μ − λ₁²s²/2, with μ and s² the mean and variance of ∫r (Jarrow and Yildirim, 2002).
    """
    decayed = -np.expm1(-reversion * years)
    variance = (volatility / reversion) ** 2 * (years - (decayed + decayed**2 / 2) / reversion)
    mean = variance / 2 - log_discount
    return np.outer(base, years) + np.outer(sensitivity, mean) - np.outer(sensitivity**2, variance / 2)


def first_passage(barrier: Floats, volatility: Floats, rate: float, years: Floats) -> Floats:
    """Give the probability that a lognormal price has touched a barrier, shape (names, years).

    The barrier is K/R₀, a fraction below 1 of today's price. Black and Cox (1976).
    """
    from scipy.special import log_ndtr, ndtr

    distance = np.log(barrier)[:, None]
    sigma = volatility[:, None]
    drift = rate - sigma**2 / 2
    spread = sigma * np.sqrt(np.maximum(years, 1e-100))
    reflected = np.exp(2 * drift * distance / sigma**2 + log_ndtr((distance + drift * years) / spread))
    return ndtr((distance - drift * years) / spread) + reflected


def passage_curves(barrier: Floats, volatility: Floats, rate: float, horizon: float) -> HazardCurves:
    times = horizon * _PASSAGE_GRID
    touched = np.minimum(first_passage(barrier, volatility, rate, times), 1 - 1e-15)
    return HazardCurves(times, np.maximum.accumulate(-np.log1p(-touched), axis=1))
