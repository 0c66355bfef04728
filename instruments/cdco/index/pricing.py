"""One day's market for index tranches: the names' curves, scaled to the index, and the base correlations."""

import pickle
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from instruments.cdco.base_correlation import solve_base
from instruments.cdco.index.faults import CurveFault
from instruments.cdco.index.skew import Points, correlations_at
from instruments.cdco.index.state import IndexState
from instruments.cdco.index.valuation import IndexValuation, Survivors
from instruments.cdco.legs import Legs
from marketdata.arrays import Floats, Mask
from marketdata.curves.cds import PREMIUM_BASIS
from marketdata.curves.discount import Curve
from marketdata.curves.hazard import HazardCurves
from marketdata.dates.credit_swaps import period_ends
from marketdata.dates.days import Day, iso
from marketdata.errors import InputError
from marketdata.feeds.credit import TradedIndex
from marketdata.feeds.reference_pool import PoolMarket, PoolQuotes, QuotedDay
from marketdata.feeds.tranche_quotes import slice_name
from marketdata.models.default_times.marginals import scaled
from marketdata.models.default_times.model import MOST_BASE_CORRELATION, CopulaModel

_MOST_FITS_KEPT = 4096
_INVERTED = 0.005  # a smaller fall in correlation may be the rounding of a quote


class _Fitted(NamedTuple):
    points: dict[float, float]  # correlations by detachment
    faults: list[CurveFault]


class IndexPricing:
    def __init__(self, names: PoolMarket, index: TradedIndex, model: CopulaModel, points: Floats) -> None:
        self.names, self.index, self.points, self._model = names, index, points, model
        self.skewed = bool(names.tranche_quotes or model.base_correlation)
        self._fits: dict[bytes, _Fitted] = {}

    @cached_property
    def flat_correlation(self) -> float:
        """The mean over all pairs of names."""
        blocks = self._model.blocks(self.names.pool)
        sizes = np.bincount(blocks.groups)
        pairs = np.outer(sizes, sizes) - np.diag(sizes)
        return float(np.clip((pairs * blocks.matrix).sum() / max(pairs.sum(), 1), 0, MOST_BASE_CORRELATION))

    def survivors(self, standing: Mask, lost: Floats, recovered: Floats) -> Survivors:
        """Each argument has one row."""
        pool = self.names.pool
        counts = np.bincount(pool.entry_of[standing[0]], minlength=len(pool.entries))
        return Survivors(counts, float(lost[0]), float(recovered[0]))

    def own_curves(self, day: Day, end: Day, quotes: PoolQuotes, curve: Curve) -> HazardCurves:
        try:
            return self._model.own_curves(self.names, quotes, day, curve, end)
        except InputError as error:
            raise InputError(f"on {iso(day)}, {error}") from None

    def valuation(
        self,
        day: Day,
        end: Day,
        survivors: Survivors,
        quotes: PoolQuotes,
        curve: Curve,
        own: HazardCurves | None = None,
        quoted_maturity: Day | None = None,
    ) -> IndexValuation:
        """Set up the price of tranches that run to `end`. The index's quote is that of the day's series by default."""
        curves = own or self.own_curves(day, end, quotes, curve)
        if quotes.index is not None:
            swap = self.index.swap(day, curve, quoted_maturity)
            curves = scaled(self.names, curves, survivors.counts, swap, quotes.index)
        return IndexValuation(self.legs(day, end, curve), curves, survivors, self.names.pool, self._model.recoveries)

    def of_lane(
        self, one: IndexState, day: Day, quotes: PoolQuotes, curve: Curve, own: HazardCurves | None = None
    ) -> IndexValuation:
        survivors = self.survivors(one.standing, one.pool_loss, one.pool_recovery)
        return self.valuation(day, int(one.period_days[0, -1]), survivors, quotes, curve, own)

    def legs(self, day: Day, end: Day, curve: Curve) -> Legs:
        days = period_ends(np.array([day]), np.array([max(end, day)]), self.index.series.calendar)
        return Legs(days, Legs.log_discounts(curve, day, days), PREMIUM_BASIS, continuous=False)

    def index_spread(self, valuation: IndexValuation, day: Day, quotes: PoolQuotes, curve: Curve) -> float:
        """Give the day's quote, or else the one that the names imply. Names in deep distress may imply none."""
        if quotes.index is not None or (factor := valuation.survivors.factor) < 1e-12:
            return quotes.index or 0.0
        swap = self.index.swap(day, curve)
        upfront = float(valuation.index_legs(swap) @ (1, -self.index.coupon)) / factor / swap.settlement
        try:
            return swap.quoted_spread(upfront, self.index.coupon, self.index.recovery)
        except InputError:
            return np.nan

    def correlations(
        self, one: IndexState, quotes: PoolQuotes, valuation: IndexValuation, check: bool = False
    ) -> tuple[Floats, list[CurveFault]]:
        """Give those of the attachments and the detachments, and what is wrong with the curve."""
        points, faults = self.curve(one, quotes.tranches)
        found, more = correlations_at(self.points.ravel(), points, valuation, check)
        return found.reshape(self.points.shape), [*faults, *more]

    def faults(self, points: Points, valuation: IndexValuation) -> list[CurveFault]:
        """Say where a curve allows an arbitrage."""
        return correlations_at(np.zeros(0), points, valuation, check=True)[1] if points else []

    def curve(self, one: IndexState, quoted: Sequence[QuotedDay]) -> tuple[Points, list[CurveFault]]:
        """Between quotes, the correlations of the last quoted day stand."""
        if not self.names.tranche_quotes:
            return self._model.base_correlation or [(1.0, self.flat_correlation)], []
        if not quoted:
            raise InputError("market.quotes names stored series, so a price needs a date: give --as-of.")
        life = int(one.issue[0]), int(one.period_days[0, -1])
        if (fitted := self._fit(life, quoted[:1])).faults:
            fitted = self._fit(life, quoted)
        if fitted.faults and not fitted.points:
            raise InputError(f"market.quotes gives no base correlation: {fitted.faults[0].clause}.")
        points = sorted(fitted.points.items())
        inverted = [
            CurveFault(
                "inverted_correlations",
                f"the base correlations of {iso(quoted[0].day)} are inverted: {below:.1%} at {100 * low:g}%, and "
                f"{above:.1%} at {100 * high:g}%. Check the quote of {slice_name(low, high)}, and its coupon",
                slice_name(low, high),
            )
            for (low, below), (high, above) in pairwise(points)
            if above < below - _INVERTED
        ]
        return points or [(1.0, self.flat_correlation)], [*fitted.faults, *inverted]

    def _fit(self, life: tuple[Day, Day], days: Sequence[QuotedDay]) -> _Fitted:
        """Fit the first day's quotes. Where one is missing or has no fit, the latest of the other days stands in."""
        if (key := pickle.dumps((life, days))) in self._fits:
            return self._fits[key]
        today, valuation = days[0], self._on_quoted_day(life, days[0])
        quotes = {quote.detachment: quote for quote in today.slices}
        fitted, reached, below = _Fitted({}, []), 0.0, np.zeros(2)
        for low, high in today.points:
            size = valuation.outstanding(high) - valuation.outstanding(low)
            if not valuation.binds(high):
                break
            if size < 1e-12:
                reached = high
                continue
            problem, correlation = "it has no quote", np.nan
            if low > max(reached, valuation.lost) + 1e-9:
                problem = "there is no base correlation at its attachment"
            elif quote := quotes.get(high):
                correlation, _, _, problem = solve_base(valuation, high, size, quote.upfront, quote.running, below)
            if problem:
                earlier = ((day.day, self._fit(life, [day]).points) for day in days[1:])
                stand_in = next(((day, own) for day, own in earlier if high in own), None)
                instead = f"the curve keeps its shape of {iso(stand_in[0])}" if stand_in else "the curve ends below it"
                name = slice_name(low, high)
                clause = f"no correlation fits {name} on {iso(today.day)}, as {problem}, so {instead}"
                fitted.faults.append(CurveFault("no_correlation_fits", clause, name))
                if stand_in is None:
                    break
                # A tranche's price turns on the step between its two correlations, so that is what is kept.
                then, now = stand_in[1], fitted.points
                shift = now[low] - then[low] if low in now and low in then else 0.0
                correlation = float(np.clip(then[high] + shift, 0, MOST_BASE_CORRELATION))
            fitted.points[high], reached, below = correlation, high, valuation.base_legs(high, correlation)
        if len(self._fits) >= _MOST_FITS_KEPT:
            self._fits.clear()
        self._fits[key] = fitted
        return fitted

    def _on_quoted_day(self, life: tuple[Day, Day], quoted: QuotedDay) -> IndexValuation:
        pool, (issue, end) = self.names.pool, life
        counts, lost, recovered = pool.counts.copy(), 0.0, 0.0
        for _, entry, recovery in (event for event in quoted.defaults if event[0] > issue):
            counts[entry] -= 1
            lost, recovered = lost + pool.shares[entry] * (1 - recovery), recovered + pool.shares[entry] * recovery
        return self.valuation(quoted.day, end, Survivors(counts, lost, recovered), quoted.market, quoted.curve)
