"""One day's market for index tranches: the names' curves, scaled to the index, and the base correlations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from instruments.cdco.index.faults import CurveFault
from instruments.cdco.index.quoted_curve import ProtectionPeriod, QuotedCorrelations
from instruments.cdco.index.skew import Points, correlations_at
from instruments.cdco.index.state import IndexState
from instruments.cdco.index.valuation import IndexValuation, Survivors
from instruments.cdco.legs import LegSchedule
from marketdata.arrays import Floats, Mask
from marketdata.curves.cds import PREMIUM_BASIS
from marketdata.curves.discount import Curve
from marketdata.curves.hazard import HazardCurves
from marketdata.dates.credit_swaps import period_ends
from marketdata.dates.days import Day, iso
from marketdata.errors import InputError, option
from marketdata.feeds.credit import TradedIndex
from marketdata.feeds.reference_pool import PoolMarket, PoolQuotes, QuotedDay
from marketdata.models.default_times.marginals import scaled
from marketdata.models.default_times.model import MOST_BASE_CORRELATION, CopulaModel


class IndexPricing:
    def __init__(self, names: PoolMarket, index: TradedIndex, model: CopulaModel, points: Floats) -> None:
        """`points` has shape (2, tranches): the attachments, and then the detachments."""
        self.names = names
        self.index = index
        self.points = points
        self.skewed = bool(names.tranche_quotes or model.base_correlation)  # correlation differs by strike
        self._model = model
        self._quoted = QuotedCorrelations(self._on_quoted_day)

    @cached_property
    def flat_correlation(self) -> float:
        """The mean of the deal's correlations over all pairs of names."""
        blocks = self._model.blocks(self.names.pool)
        sizes = np.bincount(blocks.groups)
        pairs = np.outer(sizes, sizes) - np.diag(sizes)
        return float(np.clip((pairs * blocks.matrix).sum() / max(pairs.sum(), 1), 0, MOST_BASE_CORRELATION))

    def survivors(self, standing: Mask, lost: Floats, recovered: Floats) -> Survivors:
        """Count what is left of the pool in one lane, whose fields these are."""
        pool = self.names.pool
        counts = np.bincount(pool.entry_of[standing[0]], minlength=len(pool.entries))
        return Survivors(counts, float(lost[0]), float(recovered[0]))

    def unscaled_curves(self, day: Day, end: Day, quotes: PoolQuotes, curve: Curve) -> HazardCurves:
        """Give the names' curves before they are scaled to the index."""
        try:
            return self._model.unscaled_curves(self.names, quotes, day, curve, end)
        except InputError as error:
            raise InputError(f"on {iso(day)}, ", error) from None

    def valuation(
        self,
        day: Day,
        end: Day,
        survivors: Survivors,
        quotes: PoolQuotes,
        curve: Curve,
        unscaled: HazardCurves | None = None,
        quoted_maturity: Day | None = None,
    ) -> IndexValuation:
        """Set up the price of tranches that run to `end`. The index's quote is that of the day's series by default."""
        curves = unscaled or self.unscaled_curves(day, end, quotes, curve)
        if quotes.index is not None:
            swap = self.index.swap(day, curve, quoted_maturity)
            curves = scaled(self.names, curves, survivors.counts, swap, quotes.index)
        return IndexValuation(self.legs(day, end, curve), curves, survivors, self.names.pool, self._model.recoveries)

    def of_lane(
        self, lane: IndexState, day: Day, quotes: PoolQuotes, curve: Curve, unscaled: HazardCurves | None = None
    ) -> IndexValuation:
        survivors = self.survivors(lane.standing, lane.pool_loss, lane.pool_recovery)
        return self.valuation(day, int(lane.period_days[0, -1]), survivors, quotes, curve, unscaled)

    def legs(self, day: Day, end: Day, curve: Curve) -> LegSchedule:
        days = period_ends(np.array([day]), np.array([max(end, day)]), self.index.series.calendar)
        return LegSchedule(days, LegSchedule.log_discounts(curve, day, days), PREMIUM_BASIS, continuous=False)

    def index_spread(self, valuation: IndexValuation, day: Day, quotes: PoolQuotes, curve: Curve) -> float:
        """Give the day's quote, or else the one that the names imply. Names in deep distress may imply none."""
        if quotes.index is not None:
            return quotes.index
        factor = valuation.survivors.factor
        if factor < 1e-12:
            return 0.0
        swap = self.index.swap(day, curve)
        upfront = float(valuation.index_legs(swap) @ (1, -self.index.coupon)) / factor / swap.settlement
        try:
            return swap.quoted_spread(upfront, self.index.coupon, self.index.recovery)
        except InputError:
            return np.nan

    def correlations(
        self, lane: IndexState, quotes: PoolQuotes, valuation: IndexValuation, check: bool = False
    ) -> tuple[Floats, list[CurveFault]]:
        """Give the correlations at the attachments and the detachments, and what is wrong with the curve."""
        points, fitting_faults = self.curve(lane, quotes.tranches)
        correlations, shape_faults = correlations_at(self.points.ravel(), points, valuation, check)
        return correlations.reshape(self.points.shape), [*fitting_faults, *shape_faults]

    def curve(self, lane: IndexState, quoted: Sequence[QuotedDay]) -> tuple[Points, list[CurveFault]]:
        """Give the curve of the last quoted day, or else the one that the deal states, or else a flat one."""
        if not self.names.tranche_quotes:
            return self._model.base_correlation or [(1.0, self.flat_correlation)], []
        if not quoted:
            raise InputError("market.quotes names stored series, so a price needs a date: give ", option("as_of"), ".")
        period = ProtectionPeriod(int(lane.issue[0]), int(lane.period_days[0, -1]))
        points, faults = self._quoted.curve(period, quoted)
        return points or [(1.0, self.flat_correlation)], faults

    def _on_quoted_day(self, period: ProtectionPeriod, quoted: QuotedDay) -> IndexValuation:
        pool = self.names.pool
        counts = pool.counts.copy()
        lost = recovered = 0.0
        for default in quoted.defaults:
            if default.day > period.issue:
                counts[default.entry] -= 1
                lost += pool.shares[default.entry] * (1 - default.recovery)
                recovered += pool.shares[default.entry] * default.recovery
        return self.valuation(quoted.day, period.end, Survivors(counts, lost, recovered), quoted.market, quoted.curve)
