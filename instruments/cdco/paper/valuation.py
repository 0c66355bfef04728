"""Tranches' legs from the pool's expected losses over time, with no simulation."""

import pickle
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from instruments.cdco.legs import LegSchedule
from instruments.cdco.prices import TrancheValues
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import CALENDAR_YEAR
from marketdata.models.default_times.marginals import Marginals
from marketdata.models.default_times.quadrature import FactorForm, capped_losses

_FINE = np.linspace(0, 1, 1025)  # the square root of the share of the life that has passed
_FIRST_STEPS = 8
_MOST_STEPS = 512
_TOLERANCE = 5e-4  # between two grids; a spline's error on the finer is about a fifteenth of that


@dataclass(frozen=True, eq=False)
class CdcoValuation:
    """One life of a deal on one day's market."""

    legs: LegSchedule  # from today
    marginals: Marginals
    counts: Ints  # (entries,): the names still standing
    losses: Floats  # (entries,): what each would lose
    lost: float  # the pool's loss so far

    def outstanding(self, top: float) -> float:
        """Give what is left of the slice from 0 to `top`, as a fraction of the pool."""
        return max(top - self.lost, 0.0)

    def binds(self, top: float) -> bool:
        return bool(top - self.lost < self.counts @ self.losses)

    def base_legs(self, top: float, correlation: float) -> Floats:
        """Give that slice's protection leg and annuity, as fractions of the pool."""
        base = self.values(FactorForm(np.zeros_like(self.counts), (correlation,)), np.zeros(1), np.array([top]))
        return top * np.concatenate([base.protection, base.annuity])

    def values(self, form: FactorForm, attachments: Floats, detachments: Floats) -> TrancheValues:
        """Halve the time step until the legs settle. Steps are shortest at the start, where triggers crowd."""
        from scipy.interpolate import CubicSpline

        today, maturity = self.legs.days[0, [0, -1]]
        caps = np.maximum(np.concatenate([attachments, detachments]) - self.lost, 0.0)
        count = len(attachments)
        sizes = detachments - attachments

        def expected(roots: Floats) -> Floats:
            """Give each tranche's expected loss by some times, which are given as `_FINE` is."""
            probabilities = self.marginals.probability(roots**2 * (maturity - today) / CALENDAR_YEAR)
            capped = capped_losses(probabilities, self.counts, self.losses, form, caps)
            return np.maximum(capped[:, count:] - capped[:, :count], 0.0) / sizes

        middles = today + (maturity - today) * (_FINE[1:] ** 2 + _FINE[:-1] ** 2) / 2
        effects = np.array(self.legs.at(np.zeros(1, dtype=np.int64), middles))
        full = self.legs.full_annuity[0] * (caps[count:] - caps[:count]) / sizes

        def legs(path: Floats) -> Floats:
            """Give the protection legs and the annuities, from a spline through evenly spaced expected losses."""
            paid, unearned = effects @ np.diff(CubicSpline(np.linspace(0, 1, len(path)), path)(_FINE), axis=0)
            return np.array([paid, full - unearned])

        path = np.vstack([np.zeros(count), expected(np.linspace(0, 1, _FIRST_STEPS + 1)[1:])])
        coarse, fine = legs(path[::2]), legs(path)
        while len(path) <= _MOST_STEPS and not np.allclose(coarse, fine, rtol=_TOLERANCE, atol=1e-9):
            between = expected(np.linspace(0, 1, 2 * len(path) - 1)[1::2])
            path = np.insert(path, np.arange(1, len(path)), between, axis=0)
            coarse, fine = fine, legs(path)
        return TrancheValues(np.maximum(fine[0], 0.0), np.maximum(fine[1], 0.0), path[-1])


def remembered_values(
    valuation: CdcoValuation, form: FactorForm, attachments: Floats, detachments: Floats
) -> TrancheValues:
    """Value each set of inputs once in a process. A worker builds the deal anew for each block of paths, so
    the inputs are known by their content.
    """
    return _values_of(pickle.dumps((valuation, form, attachments, detachments)))


@lru_cache(maxsize=4)
def _values_of(inputs: bytes) -> TrancheValues:
    return CdcoValuation.values(*pickle.loads(inputs))
