"""Index tranches' sensitivities on one day, and the history of the market that moves them."""

from collections.abc import Sequence
from functools import reduce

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
from marketdata.errors import InputError
from marketdata.feeds.fixings import weights_of
from marketdata.feeds.reference_pool import PoolHistory
from marketdata.models.default_times.marginals import scaled
from marketdata.sections import BASIS_POINT

_POINT = 0.01  # of correlation; it is moved by half of that, as it may be as high as 0.99
_LADDER = 13  # index levels at which scenarios are priced in full; a spline joins them


def sensitivities(mark: Mark) -> Sensitivities:
    """Spreads move at fixed base correlations. Figures include any hedge that the lane holds."""
    one, now, pricing, pool = mark.lane, mark.valuation, mark.pricing, mark.pricing.names.pool
    hedge, factor, coupon = one.hedge[0], now.survivors.factor, pricing.index.coupon
    if not now.survivors.counts.any():
        raise InputError(f"every name has defaulted by {iso(mark.day)}, so no risk is left. Give an earlier --as-of.")
    if not (spread := mark.index_spread) > 0:
        raise InputError("the names' curves imply no index spread above zero. Check their spreads and recoveries.")
    quoted = pricing.index.swap(mark.day, mark.curve)

    def at_index(level: float) -> Floats:
        """Give each tranche's value, and then the index's for each unit outstanding."""
        moved = now.on(scaled(pricing.names, now.curves, now.survivors.counts, quoted, level))
        return np.append(mark.hedged(moved), mark.index(moved) / factor)

    def after_moves(ratios: Floats) -> Floats:
        from scipy.interpolate import CubicSpline

        ladder = np.linspace(min(np.log(ratios.min()), -0.01), max(np.log(ratios.max()), 0.01), _LADDER)
        values = CubicSpline(ladder, [at_index(spread * ratio) for ratio in np.exp(ladder)])
        return values(np.log(ratios)) - values(0.0)

    bump = min(BASIS_POINT, spread / 2)
    down, level, up = (at_index(spread + side * bump) for side in (-1, 0, 1))
    slopes, bends = (up - down) / 2 * (BASIS_POINT / bump), (up + down - 2 * level) * (BASIS_POINT / bump) ** 2

    single = pricing.index.swap(mark.day, mark.curve, mark.end)
    moved = wider_curves(now, single)
    cs01, jumps = now.name_effects(pricing.points, mark.correlations, one.coupon[0], moved)
    in_index, wider = (_buyers_values(now, curves, mark.swap, coupon) for curves in (now.curves, moved))
    standing = hedge[:, None] * pool.shares * (mark.day < one.hedge_maturity[0])
    cs01, jumps = cs01 + standing * (wider - in_index), jumps + standing * (1 - pool.recoveries - in_index)
    alone = _buyers_values(now, moved, single, coupon) - _buyers_values(now, now.curves, single, coupon)

    value, held = mark.hedged(now), np.flatnonzero(now.survivors.counts)
    ends = [mark.correlations + _POINT / 2 * side[:, None] for side in np.eye(2)]
    premium = (one.coupon[0] * (1 - one.loss[0] - one.repaid[0]) - hedge * factor * coupon) / PREMIUM_BASIS
    return Sensitivities(
        value=value + one.accrued[0] - one.hedge_accrued[0],
        index_spread=spread,
        index_cs01=slopes[:-1],
        convexity=bends[:-1],
        correlation=2 * np.array([mark.hedged(now, own) - value for own in ends]),
        premium=premium,
        decay=_a_day_later(mark) - value,
        hedge_held=hedge * factor,
        unit_cs01=float(slopes[-1]),
        names=[pool.credits[entry].name for entry in held],
        counts=now.survivors.counts[held],
        cs01=cs01[:, held],
        jump_to_default=jumps[:, held],
        unit_name_cs01=alone[held],
        after_moves=after_moves,
    )


def wider_curves(valuation: IndexValuation, swap: Swap) -> HazardCurves:
    """Add to each name's hazards the one amount that widens its par spread to the swap's maturity by 1 bp."""
    curves, lost = valuation.curves, 1 - valuation.pool.recoveries

    def shifted(amounts: Floats) -> HazardCurves:
        return HazardCurves(curves.times, curves.cumulative + np.outer(amounts, curves.times))

    def spreads(own: HazardCurves) -> Floats:
        return lost * np.divide(*swap.legs(own.at(swap.years)))

    return shifted(BASIS_POINT / lost * BASIS_POINT / (spreads(shifted(BASIS_POINT / lost)) - spreads(curves)))


def _buyers_values(valuation: IndexValuation, curves: HazardCurves, swap: Swap, coupon: float) -> Floats:
    protection, annuity = swap.legs(curves.at(swap.years))
    return (1 - valuation.pool.recoveries) * protection - coupon * annuity


def _a_day_later(mark: Mark) -> Floats:
    """Hold the quotes and the correlations, and let rates follow their forwards."""
    day, curve, index = mark.day + 1, ForwardCurve(mark.curve, 1 / DAYS_A_YEAR), mark.pricing.index
    survivors, series = mark.valuation.survivors, index.maturity(mark.day)
    later = mark.pricing.valuation(day, mark.end, survivors, mark.quotes, curve, quoted_maturity=series)
    return mark.hedged(later, swap=index.swap(day, curve, int(mark.lane.hedge_maturity[0])))


def market_history(pricing: IndexPricing, one: IndexState, data: MarketData, first: Day) -> MarketHistory | None:
    """Follow the index's quotes, or failing those the mean spread of the standing names that have series."""
    need = pricing.names
    history = need.bind(data)
    counts = pricing.survivors(one.standing, one.pool_loss, one.pool_recovery).counts
    if history.index and need.index:
        first = max(first, *(span.first for span in history.index.spans))
        days = _shared_days(data, list(weights_of(need.index)), first)
        spreads = np.array([history.index.on(day)[0] for day in days.tolist()])
    elif named := {entry: own for entry, own in history.spreads.items() if counts[entry]}:
        columns = [own[min(own, key=lambda t: abs(Period.parse(t).years - need.tenor.years))] for own in named.values()]
        days = _shared_days(data, [column.series.name for column in columns], first)
        weights = (need.pool.shares * counts)[list(named)]
        spreads = weights @ np.array([column.on(days) for column in columns]) / weights.sum()
    else:
        return None
    return MarketHistory(days, spreads, _correlations(pricing, one, history, days) if history.tranches else None)


def _shared_days(data: MarketData, names: Sequence[str], first: Day) -> Ints:
    days = reduce(np.intersect1d, (data[name].known for name in names))
    return days[days >= first]


def _correlations(pricing: IndexPricing, one: IndexState, history: PoolHistory, days: Ints) -> Floats:
    """A day with no curve is NaN. Only changes are used, so a line between the quoted strikes serves."""
    found = np.full((len(days), *pricing.points.shape), np.nan)
    for row, day in enumerate(days.tolist()):
        try:
            points, _ = pricing.curve(one, history.quoted_days(day))
        except InputError:
            continue
        found[row] = np.interp(pricing.points, *np.array(points).T)
    return found
