"""Index tranches' legs on one market. A tranche is [0, D] at D's correlation, less [0, A] at A's."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from instruments.cdco.legs import LegSchedule
from instruments.cdco.prices import TrancheValues
from marketdata.arrays import Floats, Ints
from marketdata.curves.cds import Swap
from marketdata.curves.hazard import HazardCurves
from marketdata.dates.days import CALENDAR_YEAR
from marketdata.feeds.reference_names import ReferencePool
from marketdata.models.default_times.one_factor import OneFactorPool
from marketdata.models.default_times.recoveries import Recoveries

TIMES_A_PRICE = 6
_NODES = np.linspace(0, 1, TIMES_A_PRICE + 1)  # the readings of `_clock` at which write-downs are worked out
_FINE = np.linspace(0, 1, 129) ** 2  # the shares of the life between which they are paid


class Survivors(NamedTuple):
    counts: Ints  # (entries,): the names still standing
    lost: float
    recovered: float

    @property
    def factor(self) -> float:
        """The share of the index's original notional that is outstanding."""
        return max(1 - self.lost - self.recovered, 0.0)


@dataclass(frozen=True, eq=False)
class IndexValuation:
    """Losses write a slice down from the bottom, and recoveries from the top.

    Legs are linear in the expected write-downs at a few times, so the effect of each name passes through them too.
    """

    legs: LegSchedule  # from today
    curves: HazardCurves
    survivors: Survivors
    pool: ReferencePool
    recoveries: Recoveries | None
    # By a slice's top and correlation: its expected losses at the nodes, and all its expected write-downs there.
    _paths: dict[tuple[float, float], Floats] = field(default_factory=dict)

    @property
    def lost(self) -> float:
        return self.survivors.lost

    @cached_property
    def losses(self) -> OneFactorPool:
        held = self._held
        weights = self.recoveries.rising_weights if self.recoveries else np.ones(1)
        amounts = self.pool.shares[held, None] * (1 - self._levels)
        return OneFactorPool(self.curves.probability(self._years)[held], self.survivors.counts[held], amounts, weights)

    def on(self, curves: HazardCurves | None = None, survivors: Survivors | None = None) -> "IndexValuation":
        """Give the same valuation on other hazard curves, or on other survivors."""
        return replace(self, curves=curves or self.curves, survivors=survivors or self.survivors, _paths={})

    def outstanding(self, top: float) -> float:
        """Give what is left of the slice from 0 to `top`, as a fraction of the pool."""
        return max(min(top, 1 - self.survivors.recovered) - self.lost, 0.0)

    def binds(self, top: float) -> bool:
        return self.losses.binds(top - self.lost)

    def base_legs(self, top: float, correlation: float) -> Floats:
        """Give that slice's protection leg and annuity, as fractions of the pool."""
        return self._base(top, correlation)[:2]

    def values(self, points: Floats, correlations: Floats) -> TrancheValues:
        """Both arguments have shape (2, tranches): the attachments', and then the detachments'."""
        bases = np.array([self._base(*pair) for pair in zip(points.flat, correlations.flat, strict=True)])
        below, above = bases.reshape(2, -1, 3)
        return TrancheValues(*((above - below).T / (points[1] - points[0])))

    def sellers_value(self, points: Floats, correlations: Floats, coupons: Floats) -> Floats:
        values = self.values(points, correlations)
        return coupons * values.annuity - values.protection

    def name_effects(self, points: Floats, correlations: Floats, coupons: Floats, moved: HazardCurves) -> Floats:
        """Give the change in the seller's value if one name had its curve in `moved`, and if it defaulted now.

        The shape is (2, tranches, entries). A default's change includes the loss that is paid.
        """
        probabilities = moved.probability(self._years)[self._held]
        paid, unearned = self._weights

        @cache
        def base(top: float, correlation: float) -> Floats:
            """Give the effects on the slice from 0 to `top`, shape (2 legs, 2 effects, standing entries)."""
            cap, room = self._caps(top)
            losses = np.array(self.losses.name_effects(cap, correlation, probabilities))
            gone = losses + self._recovered.name_effects(np.inf, 0.0, probabilities)
            gone -= self._recovered.name_effects(room, correlation, probabilities)
            # A name's default is certain from today, and a shift of its curve has no effect yet.
            shares, recoveries = self.pool.shares[self._held], self.pool.recoveries[self._held]
            now = np.minimum(shares * (1 - recoveries), cap)
            legs = np.array([losses @ paid[1:], -gone @ unearned[1:]])
            legs[0, 1] += now * paid[0]
            legs[1, 1] -= (now + np.maximum(shares * recoveries - room, 0.0)) * unearned[0]
            return legs

        found = np.zeros((2, len(coupons), len(self.pool.counts)))
        for place, (low, high) in enumerate(points.T):
            at_low, at_high = correlations[:, place]
            protection, annuity = (base(high, at_high) - base(low, at_low)) / (high - low)
            found[:, place, self._held] = coupons[place] * annuity - protection
        return found

    def index_legs(self, swap: Swap) -> Floats:
        """Give the protection leg and the annuity of a swap on the names that stand, as fractions of the pool."""
        protection, annuity = swap.legs(self.curves.at(swap.years))
        counts = self.survivors.counts
        return np.array([(counts * self.pool.losses) @ protection, (counts * self.pool.shares) @ annuity])

    def _base(self, top: float, correlation: float) -> Floats:
        """Give the protection leg, the annuity and the expected loss of the slice from 0 to `top`."""
        key = (top, correlation)
        if key not in self._paths:
            cap, room = self._caps(top)
            losses = self.losses.capped(np.array([cap]), correlation)[:, 0]
            from_top = self._recovered.mean - self._recovered.capped(np.array([room]), correlation)[:, 0]
            self._paths[key] = np.array([losses, losses + from_top])
        losses, gone = self._paths[key]
        paid, unearned = self._weights
        annuity = self.outstanding(top) * self._full_annuity - gone @ unearned[1:]
        return np.array([losses @ paid[1:], annuity, losses[-1]])

    def _caps(self, top: float) -> tuple[float, float]:
        """Give the further loss that would wipe a slice out, and the further recoveries that would reach its top."""
        return max(top - self.lost, 0.0), max(1 - top - self.survivors.recovered, 0.0)

    @cached_property
    def _held(self) -> Ints:
        """The entries that still have a name standing."""
        return np.flatnonzero(self.survivors.counts)

    @cached_property
    def _years(self) -> Floats:
        """The times of the nodes after the first, which is today."""
        return np.interp(_NODES[1:] ** 2, self._clock**2, _FINE) * self._life

    @cached_property
    def _life(self) -> float:
        return float(self.legs.days[0, -1] - self.legs.days[0, 0]) / CALENDAR_YEAR

    @cached_property
    def _clock(self) -> Floats:
        """The root of the share of the pool's expected loss that has come by each fine step.

        By this clock a slice's loss is smooth where the hazards jump, and a spline has the whole pool's exactly.
        """
        expected = (self.survivors.counts * self.pool.losses) @ self.curves.probability(_FINE * self._life)
        expected += 1e-12 * _FINE
        return np.sqrt(expected / expected[-1])

    @cached_property
    def _levels(self) -> Floats:
        """The recoveries that each standing entry may have, shape (entries, levels)."""
        means = self.pool.recoveries[self._held]
        return self.recoveries.rising_levels(means) if self.recoveries else means[:, None]

    @cached_property
    def _recovered(self) -> OneFactorPool:
        return replace(self.losses, amounts=self.pool.shares[self._held, None] * self._levels)

    @cached_property
    def _full_annuity(self) -> float:
        return float(self.legs.full_annuity[0])

    @cached_property
    def _weights(self) -> Floats:
        """Give what a write-down of 1 by each node adds to the protection leg, and takes from the annuity."""
        today, maturity = self.legs.days[0, [0, -1]]
        middles = today + (maturity - today) * (_FINE[1:] + _FINE[:-1]) / 2
        effects = np.array(self.legs.at(np.zeros(1, dtype=np.int64), middles))
        weights = effects @ np.diff(_splines()(self._clock), axis=0)
        weights[:, 0] += (1.0, self._full_annuity)
        return weights


@cache
def _splines() -> Callable[[Floats], Floats]:
    """Give, for each node, the spline that is 1 there and 0 at the others."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(_NODES, np.eye(len(_NODES)))
