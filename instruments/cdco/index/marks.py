"""One lane's mark with its hedge, and the causes of the change since the last."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from instruments.cdco.index.faults import CurveFault
from instruments.cdco.index.pricing import IndexPricing
from instruments.cdco.index.state import IndexState
from instruments.cdco.index.valuation import IndexValuation
from instruments.cdco.legs import LegSchedule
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
        lane: IndexState,
        day: Day,
        quotes: PoolQuotes,
        curve: Curve,
        unscaled: HazardCurves | None = None,
        check: bool = False,
    ) -> None:
        """Lanes on one market can share the names' `unscaled` curves. With `check`, look for arbitrages too."""
        self.pricing = pricing
        self.lane = lane
        self.day = day
        self.quotes = quotes
        self.curve = curve
        self.end = int(lane.period_days[0, -1])
        self.unscaled = unscaled or pricing.unscaled_curves(day, self.end, quotes, curve)
        self.valuation = pricing.of_lane(lane, day, quotes, curve, self.unscaled)
        self.correlations = lane.correlations[0]
        self.faults: list[CurveFault] = []
        if day < self.end:
            self.correlations, self.faults = pricing.correlations(lane, quotes, self.valuation, check)

    @cached_property
    def swap(self) -> Swap:
        """The series of the index that the hedge is in."""
        return self.pricing.index.swap(self.day, self.curve, int(self.lane.hedge_maturity[0]))

    @cached_property
    def index_spread(self) -> float:
        return self.pricing.index_spread(self.valuation, self.day, self.quotes, self.curve)

    def tranches(self, valuation: IndexValuation, correlations: Floats | None = None) -> Floats:
        """Value the tranches alone, by default at today's correlations."""
        if correlations is None:
            correlations = self.correlations
        return valuation.sellers_value(self.pricing.points, correlations, self.lane.coupon[0])

    def index(self, valuation: IndexValuation, swap: Swap | None = None) -> float:
        """Value protection bought on one unit of the index's original notional."""
        if self.day >= self.lane.hedge_maturity[0]:
            return 0.0
        return float(valuation.index_legs(swap or self.swap) @ (1, -self.pricing.index.coupon))

    def hedged(self, valuation: IndexValuation, correlations: Floats | None = None, swap: Swap | None = None) -> Floats:
        """Value each tranche together with the hedge that is held against it."""
        hedge = self.lane.hedge[0]
        hedge_value = hedge * self.index(valuation, swap) if hedge.any() else 0.0
        return self.tranches(valuation, correlations) + hedge_value

    def delta(self) -> Floats:
        """Give the index protection that offsets a small move of all the hazards."""
        now = self.valuation
        moved = now.on(HazardCurves(now.curves.times, now.curves.cumulative * (1 + _SMALL_MOVE)))
        return (self.tranches(now) - self.tranches(moved)) / (self.index(moved) - self.index(now) or np.inf)

    def fields(self, hedging: bool) -> dict[str, Array]:
        """Give what the state keeps, each with one row."""
        lane, day, now = self.lane, self.day, self.valuation
        kept = {
            "mtm": self.tranches(now),
            "marked": day,
            "index_spread": self.index_spread,
            "quoted_maturity": self.pricing.index.maturity(day),
            "name_spreads": [spread for by_tenor in self.quotes.spreads.values() for spread in by_tenor.values()],
            "correlations": self.correlations,
            "marked_logs": LegSchedule.log_discounts(self.curve, day, np.maximum(lane.period_days, day))[0],
            "marked_standing": lane.standing[0],
            "marked_loss": lane.pool_loss[0],
            "marked_recovery": lane.pool_recovery[0],
        }
        if hedging:
            annuity = now.index_legs(self.swap)[1]
            kept |= {"delta": self.delta(), "index_value": self.index(now), "index_annuity": annuity}
        return {name: np.array([value]) for name, value in kept.items()}

    def causes(self) -> dict[str, Floats]:
        """Move from the last mark to this one: by time and rates, then defaults, then spreads, then correlations."""
        lane, now = self.lane, self.valuation
        old_correlations = lane.correlations[0]
        aged = self._aged(self.curve)
        same_pool = np.array_equal(lane.standing, lane.marked_standing)
        thinned = aged if same_pool else aged.on(survivors=now.survivors)

        before = lane.mtm[0] + lane.hedge[0] * lane.index_value[0]
        after_time = self.hedged(aged, old_correlations)
        after_defaults = self.hedged(thinned, old_correlations)
        after_spreads = self.hedged(now, old_correlations)
        rates = self._rates(aged, old_correlations)
        linear = self._first_order(thinned, old_correlations, after_defaults)
        return {
            "carry": after_time - before - rates,
            "rates": rates,
            "defaults": after_defaults - after_time,
            "spread": linear,
            "convexity": after_spreads - after_defaults - linear,
            "correlation": self.hedged(now) - after_spreads,
        }

    def _first_order(self, start: IndexValuation, correlations: Floats, start_value: Floats) -> Floats:
        """Take a small step from the hazards of `start` towards today's, and scale its gain to the whole move."""
        hazards = start.curves.cumulative
        standing = self.valuation.survivors.counts > 0
        move = (self.valuation.curves.cumulative - hazards) * standing[:, None]
        size = float(np.abs(move).sum() / max(hazards[standing].sum(), 1e-12))
        if not size:
            return np.zeros(len(start_value))
        share = min(_SMALL_MOVE / size, 1.0)
        nudged = start.on(HazardCurves(start.curves.times, hazards + share * move))
        return (self.hedged(nudged, correlations) - start_value) / share

    def _aged(self, curve: Curve, unscaled: HazardCurves | None = None) -> IndexValuation:
        """Value today on the last mark's names and spreads."""
        lane, pricing = self.lane, self.pricing
        then = self._last_quotes()
        survivors = pricing.survivors(lane.marked_standing, lane.marked_loss, lane.marked_recovery)
        if curve is self.curve and then.spreads == self.quotes.spreads:
            unscaled = self.unscaled
        return pricing.valuation(self.day, self.end, survivors, then, curve, unscaled, int(lane.quoted_maturity[0]))

    def _last_quotes(self) -> PoolQuotes:
        """The state keeps the names' spreads in one row, in the order in which the quotes list them."""
        kept = iter(self.lane.name_spreads[0].tolist())
        spreads = {}
        for entry, by_tenor in self.quotes.spreads.items():
            spreads[entry] = {tenor: next(kept) for tenor in by_tenor}
        index = None if self.quotes.index is None else float(self.lane.index_spread[0])
        return replace(self.quotes, index=index, spreads=spreads)

    def _rates(self, aged: IndexValuation, correlations: Floats) -> Floats:
        """Compare today's discount curve with the last mark's forwards. Both are read on the coupon dates alone."""
        lane, day = self.lane, self.day
        days = np.unique(lane.period_days[lane.period_days > day])
        old_days = np.maximum(lane.period_days[0], lane.marked[0])
        forward_logs = np.interp(days, old_days, lane.marked_logs[0]) - np.interp(day, old_days, lane.marked_logs[0])
        todays_logs = LegSchedule.log_discounts(self.curve, day, days[None])[0]
        if np.allclose(forward_logs, todays_logs, rtol=0, atol=1e-13):
            return np.zeros(lane.mtm.shape[1])

        def worth(log_discounts: Floats) -> Floats:
            curve = LogLinearCurve.through((days[None] - day) / DAYS_A_YEAR, log_discounts[None])
            swap = self.pricing.index.swap(day, curve, int(lane.hedge_maturity[0]))
            # An index's quote sets the level of the names' curves, so they need not be bootstrapped again.
            return self.hedged(self._aged(curve, aged.curves if self.quotes.index else None), correlations, swap)

        return worth(todays_logs) - worth(forward_logs)
