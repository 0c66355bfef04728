"""One lane's mark with its hedge, and the causes of the change since the last."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from instruments.cdco.index.faults import CurveFault
from instruments.cdco.index.pricing import IndexPricing
from instruments.cdco.index.state import IndexState
from instruments.cdco.index.valuation import IndexValuation
from instruments.cdco.legs import Legs
from marketdata.arrays import Array, Floats
from marketdata.curves.cds import Swap
from marketdata.curves.discount import Curve, LogLinearCurve
from marketdata.curves.hazard import HazardCurves
from marketdata.dates.days import DAYS_A_YEAR, Day
from marketdata.feeds.reference_pool import PoolQuotes

_SMALL_MOVE = 1e-3  # of the hazards, as a share of themselves


class Mark:
    """Values are the holder's, for each unit of a tranche's original size, and leave out accrued premium."""

    def __init__(
        self,
        pricing: IndexPricing,
        one: IndexState,
        day: Day,
        quotes: PoolQuotes,
        curve: Curve,
        own: HazardCurves | None = None,
        check: bool = False,
    ) -> None:
        self.pricing, self.lane, self.day, self.quotes, self.curve = pricing, one, day, quotes, curve
        self.end = int(one.period_days[0, -1])
        self.own = own or pricing.own_curves(day, self.end, quotes, curve)
        self.valuation = pricing.of_lane(one, day, quotes, curve, self.own)
        self.correlations, self.faults = one.correlations[0], list[CurveFault]()
        if day < self.end:
            self.correlations, self.faults = pricing.correlations(one, quotes, self.valuation, check)

    @cached_property
    def swap(self) -> Swap:
        """The series of the index that the hedge is in."""
        return self.pricing.index.swap(self.day, self.curve, int(self.lane.hedge_maturity[0]))

    @cached_property
    def index_spread(self) -> float:
        return self.pricing.index_spread(self.valuation, self.day, self.quotes, self.curve)

    def tranches(self, valuation: IndexValuation, correlations: Floats | None = None) -> Floats:
        own = self.correlations if correlations is None else correlations
        return valuation.sellers_value(self.pricing.points, own, self.lane.coupon[0])

    def index(self, valuation: IndexValuation, swap: Swap | None = None) -> float:
        """Value protection bought on one unit of the index's original notional."""
        if self.day >= self.lane.hedge_maturity[0]:
            return 0.0
        return float(valuation.index_legs(swap or self.swap) @ (1, -self.pricing.index.coupon))

    def hedged(self, valuation: IndexValuation, correlations: Floats | None = None, swap: Swap | None = None) -> Floats:
        hedge = self.lane.hedge[0]
        return self.tranches(valuation, correlations) + (hedge * self.index(valuation, swap) if hedge.any() else 0.0)

    def delta(self) -> Floats:
        now = self.valuation
        moved = now.on(HazardCurves(now.curves.times, now.curves.cumulative * (1 + _SMALL_MOVE)))
        return (self.tranches(now) - self.tranches(moved)) / (self.index(moved) - self.index(now) or np.inf)

    def fields(self, hedging: bool) -> dict[str, Array]:
        """Give what the state keeps, each with one row."""
        one, day, now = self.lane, self.day, self.valuation
        kept = {
            "mtm": self.tranches(now),
            "marked": day,
            "index_spread": self.index_spread,
            "quoted_maturity": self.pricing.index.maturity(day),
            "name_spreads": [spread for own in self.quotes.spreads.values() for spread in own.values()],
            "correlations": self.correlations,
            "marked_logs": Legs.log_discounts(self.curve, day, np.maximum(one.period_days, day))[0],
            "marked_standing": one.standing[0],
            "marked_loss": one.pool_loss[0],
            "marked_recovery": one.pool_recovery[0],
        }
        if hedging:
            annuity = now.index_legs(self.swap)[1]
            kept |= {"delta": self.delta(), "index_value": self.index(now), "index_annuity": annuity}
        return {name: np.array([value]) for name, value in kept.items()}

    def causes(self) -> dict[str, Floats]:
        """Move from the last mark to this one: by time and rates, then defaults, then spreads, then correlations."""
        one, now, old = self.lane, self.valuation, self.lane.correlations[0]
        aged = self._aged(self.curve)
        same_pool = np.array_equal(one.standing, one.marked_standing)
        thinned = aged if same_pool else aged.on(survivors=now.survivors)
        before = one.mtm[0] + one.hedge[0] * one.index_value[0]
        at_age, at_pool, rates = self.hedged(aged, old), self.hedged(thinned, old), self._rates(aged, old)
        at_spreads = self.hedged(now, old)

        linear, start = np.zeros(len(before)), aged.curves.cumulative
        held = now.survivors.counts > 0
        move = (now.curves.cumulative - start) * held[:, None]
        if size := float(np.abs(move).sum() / max(start[held].sum(), 1e-12)):
            share = min(_SMALL_MOVE / size, 1.0)
            nudged = thinned.on(HazardCurves(aged.curves.times, start + share * move))
            linear = (self.hedged(nudged, old) - at_pool) / share
        return {
            "carry": at_age - before - rates,
            "rates": rates,
            "defaults": at_pool - at_age,
            "spread": linear,
            "convexity": at_spreads - at_pool - linear,
            "correlation": self.hedged(now) - at_spreads,
        }

    def _aged(self, curve: Curve, own: HazardCurves | None = None) -> IndexValuation:
        """Value today on the last mark's names and spreads."""
        one, pricing, spreads = self.lane, self.pricing, iter(self.lane.name_spreads[0].tolist())
        then = replace(
            self.quotes,
            index=None if self.quotes.index is None else float(one.index_spread[0]),
            spreads={entry: {tenor: next(spreads) for tenor in own} for entry, own in self.quotes.spreads.items()},
        )
        survivors = pricing.survivors(one.marked_standing, one.marked_loss, one.marked_recovery)
        if curve is self.curve and then.spreads == self.quotes.spreads:
            own = self.own
        return pricing.valuation(self.day, self.end, survivors, then, curve, own, int(one.quoted_maturity[0]))

    def _rates(self, aged: IndexValuation, correlations: Floats) -> Floats:
        """Compare today's discount curve with the last mark's forwards. Both are read on the coupon dates alone."""
        one, day = self.lane, self.day
        days, then = np.unique(one.period_days[one.period_days > day]), np.maximum(one.period_days[0], one.marked[0])
        forwards = np.interp(days, then, one.marked_logs[0]) - np.interp(day, then, one.marked_logs[0])
        logs = Legs.log_discounts(self.curve, day, days[None])[0]
        if np.allclose(forwards, logs, rtol=0, atol=1e-13):
            return np.zeros(one.mtm.shape[1])

        def worth(own: Floats) -> Floats:
            curve = LogLinearCurve.through((days[None] - day) / DAYS_A_YEAR, own[None])
            swap = self.pricing.index.swap(day, curve, int(one.hedge_maturity[0]))
            # An index's quote sets the level of the names' curves, so they need not be bootstrapped again.
            return self.hedged(self._aged(curve, aged.curves if self.quotes.index else None), correlations, swap)

        return worth(logs) - worth(forwards)
