"""Index tranches' sensitivities on one day, and the history of the market that moves them."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from instruments.capabilities.sensitivities import MarketHistory, Sensitivities
from instruments.cdco.index.marks import Mark
from instruments.cdco.index.pricing import IndexPricing
from instruments.cdco.index.state import IndexState
from instruments.cdco.index.valuation import IndexValuation
from marketdata.arrays import Floats, Ints
from marketdata.curves.cds import PREMIUM_BASIS, Swap
from marketdata.curves.discount import ForwardCurve
from marketdata.curves.hazard import HazardCurves
from marketdata.dataset import MarketData
from marketdata.dates.days import DAYS_A_YEAR, Day, iso
from marketdata.dates.periods import Period
from marketdata.errors import InputError, option
from marketdata.feeds.fixings import Carried, weights_of
from marketdata.feeds.reference_pool import PoolHistory
from marketdata.models.default_times.marginals import scaled
from marketdata.sections import BASIS_POINT

_POINT = 0.01  # of correlation; it is moved by half of that, as it may be as high as 0.99
_LADDER = 13  # index levels at which scenarios are priced in full; a spline joins them
_LEAST_REACH = 0.01  # of those levels on either side of today's, in the logarithm of the spread


class _NameEffects(NamedTuple):
    cs01: Floats  # (tranches, entries)
    jump_to_default: Floats  # (tranches, entries)
    unit_cs01: Floats  # (entries,): of protection bought on one unit of the name


class _IndexMoves:
    """A mark's values at other levels of the index: each tranche's, and last the index's for each unit outstanding."""

    def __init__(self, mark: Mark) -> None:
        self._mark = mark
        self._quoted_swap = mark.pricing.index.swap(mark.day, mark.curve)

    def values_at(self, spread: float) -> Floats:
        mark, now = self._mark, self._mark.valuation
        moved = now.on(scaled(mark.pricing.names, now.curves, now.survivors.counts, self._quoted_swap, spread))
        return np.append(mark.hedged(moved), mark.index(moved) / now.survivors.factor)

    def cs01_and_convexity(self) -> tuple[Floats, Floats]:
        spread = self._mark.index_spread
        bump = min(BASIS_POINT, spread / 2)
        down, level, up = self.values_at(spread - bump), self.values_at(spread), self.values_at(spread + bump)
        cs01 = (up - down) / 2 * (BASIS_POINT / bump)
        convexity = (up + down - 2 * level) * (BASIS_POINT / bump) ** 2
        return cs01, convexity

    def gains(self, ratios: Floats) -> Floats:
        """Give the gains when the index's spread is multiplied by each of `ratios`."""
        from scipy.interpolate import CubicSpline

        lowest = min(np.log(ratios.min()), -_LEAST_REACH)
        highest = max(np.log(ratios.max()), _LEAST_REACH)
        ladder = np.linspace(lowest, highest, _LADDER)
        values = CubicSpline(ladder, [self.values_at(self._mark.index_spread * ratio) for ratio in np.exp(ladder)])
        return values(np.log(ratios)) - values(0.0)


def sensitivities(mark: Mark) -> Sensitivities:
    """Spreads move at fixed base correlations. Figures include any hedge that the lane holds."""
    lane, now = mark.lane, mark.valuation
    if not now.survivors.counts.any():
        raise InputError(
            f"every name has defaulted by {iso(mark.day)}, so no risk is left. Give an earlier ", option("as_of"), "."
        )
    if not mark.index_spread > 0:
        raise InputError("the names' curves imply no index spread above zero. Check their spreads and recoveries.")
    moves = _IndexMoves(mark)
    index_cs01, convexity = moves.cs01_and_convexity()
    by_name = _name_effects(mark)
    standing = np.flatnonzero(now.survivors.counts)
    value = mark.hedged(now)
    # The first moves the correlations at the attachments, and the second those at the detachments.
    bumped = [mark.correlations + _POINT / 2 * side[:, None] for side in np.eye(2)]
    hedge_held = lane.hedge[0] * now.survivors.factor
    yearly_premium = lane.coupon[0] * (1 - lane.loss[0] - lane.repaid[0]) - hedge_held * mark.pricing.index.coupon
    return Sensitivities(
        value=value + lane.accrued[0] - lane.hedge_accrued[0],
        index_spread=mark.index_spread,
        index_cs01=index_cs01[:-1],
        convexity=convexity[:-1],
        correlation=2 * np.array([mark.hedged(now, correlations) - value for correlations in bumped]),
        premium=yearly_premium / PREMIUM_BASIS,
        decay=_a_day_later(mark) - value,
        hedge_held=hedge_held,
        unit_cs01=float(index_cs01[-1]),
        names=[now.pool.credits[entry].name for entry in standing],
        counts=now.survivors.counts[standing],
        cs01=by_name.cs01[:, standing],
        jump_to_default=by_name.jump_to_default[:, standing],
        unit_name_cs01=by_name.unit_cs01[standing],
        after_moves=moves.gains,
    )


def _name_effects(mark: Mark) -> _NameEffects:
    """Widen each name by 1 bp, and default it, in the tranches and in the index that hedges them."""
    lane, now, index = mark.lane, mark.valuation, mark.pricing.index
    name_swap = index.swap(mark.day, mark.curve, mark.end)
    wider = wider_curves(now, name_swap)
    cs01, jumps = now.name_effects(mark.pricing.points, mark.correlations, lane.coupon[0], wider)

    def buyers_values(curves: HazardCurves, swap: Swap) -> Floats:
        protection, annuity = swap.legs(curves.at(swap.years))
        return (1 - now.pool.recoveries) * protection - index.coupon * annuity

    in_index = buyers_values(now.curves, mark.swap)
    hedge_by_name = lane.hedge[0][:, None] * now.pool.shares * (mark.day < lane.hedge_maturity[0])
    return _NameEffects(
        cs01=cs01 + hedge_by_name * (buyers_values(wider, mark.swap) - in_index),
        jump_to_default=jumps + hedge_by_name * (1 - now.pool.recoveries - in_index),
        unit_cs01=buyers_values(wider, name_swap) - buyers_values(now.curves, name_swap),
    )


def wider_curves(valuation: IndexValuation, swap: Swap) -> HazardCurves:
    """Add to each name's hazards the one amount that widens its par spread to the swap's maturity by 1 bp."""
    curves = valuation.curves
    severities = 1 - valuation.pool.recoveries

    def shifted(amounts: Floats) -> HazardCurves:
        return HazardCurves(curves.times, curves.cumulative + np.outer(amounts, curves.times))

    def par_spreads(hazards: HazardCurves) -> Floats:
        protection, annuity = swap.legs(hazards.at(swap.years))
        return severities * (protection / annuity)

    first_guess = BASIS_POINT / severities
    widening = par_spreads(shifted(first_guess)) - par_spreads(curves)
    return shifted(first_guess * BASIS_POINT / widening)


def _a_day_later(mark: Mark) -> Floats:
    """Hold the quotes and the correlations, and let rates follow their forwards."""
    index = mark.pricing.index
    day = mark.day + 1
    curve = ForwardCurve(mark.curve, 1 / DAYS_A_YEAR)
    later = mark.pricing.valuation(
        day, mark.end, mark.valuation.survivors, mark.quotes, curve, quoted_maturity=index.maturity(mark.day)
    )
    return mark.hedged(later, swap=index.swap(day, curve, int(mark.lane.hedge_maturity[0])))


def market_history(pricing: IndexPricing, lane: IndexState, data: MarketData, first: Day) -> MarketHistory | None:
    """Follow the index's quotes, or failing those the mean spread of the standing names that have series."""
    need = pricing.names
    history = need.bind(data)
    counts = pricing.survivors(lane.standing, lane.pool_loss, lane.pool_recovery).counts
    with_series = [entry for entry in history.spreads if counts[entry]]
    if history.index and need.index:
        first = max(first, *(span.first for span in history.index.spans))
        days = _shared_days(data, list(weights_of(need.index)), first)
        spreads = np.array([history.index.on(day)[0] for day in days.tolist()])
    elif with_series:
        columns = [_nearest_tenor(history.spreads[entry], need.tenor) for entry in with_series]
        days = _shared_days(data, [column.series.name for column in columns], first)
        weights = (need.pool.shares * counts)[with_series]
        spreads = weights @ np.array([column.on(days) for column in columns]) / weights.sum()
    else:
        return None
    correlations = _correlations(pricing, lane, history, days) if history.tranches else None
    return MarketHistory(days, spreads, correlations)


def _nearest_tenor(by_tenor: Mapping[str, Carried], wanted: Period) -> Carried:
    return by_tenor[min(by_tenor, key=lambda tenor: abs(Period.parse(tenor).years - wanted.years))]


def _shared_days(data: MarketData, names: Sequence[str], first: Day) -> Ints:
    days = reduce(np.intersect1d, (data[name].known for name in names))
    return days[days >= first]


def _correlations(pricing: IndexPricing, lane: IndexState, history: PoolHistory, days: Ints) -> Floats:
    """A day with no curve is NaN. Only changes are used, so a line between the quoted strikes serves."""
    found = np.full((len(days), *pricing.points.shape), np.nan)
    for row, day in enumerate(days.tolist()):
        try:
            points, _ = pricing.curve(lane, history.quoted_days(day))
        except InputError:
            continue
        found[row] = np.interp(pricing.points, *np.array(points).T)
    return found
