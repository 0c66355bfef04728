"""Each name's own law of default or trigger, on one day's market."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.curves.cds import Swap, bootstrap_hazards, scale_to_index
from marketdata.curves.discount import Curve
from marketdata.curves.hazard import HazardCurves, jarrow_yildirim, log_discounts, passage_curves
from marketdata.dates.credit_swaps import standard_maturity
from marketdata.dates.days import CALENDAR_YEAR, DAYS_A_YEAR, Day
from marketdata.dates.periods import Period
from marketdata.errors import refuse
from marketdata.feeds.reference_names import ReferencePool
from marketdata.feeds.reference_pool import PoolMarket, PoolQuotes
from marketdata.sections import BASIS_POINT


@dataclass(frozen=True, eq=False)
class Marginals:
    """One curve an entry of the pool. Times are calendar years from the day of the market."""

    credits: HazardCurves
    commodities: HazardCurves

    def probability(self, years: Floats) -> Floats:
        """Give the probability of an event by each time, shape (entries, years)."""
        return np.vstack([self.credits.probability(years), self.commodities.probability(years)])

    def time_of(self, entries: Ints, probabilities: Floats) -> Floats:
        times, first = np.empty(len(entries)), 0
        for curves in (self.credits, self.commodities):
            own = np.flatnonzero((entries >= first) & (entries < first + len(curves)))
            if len(own):
                times[own] = curves.time_of(entries[own] - first, probabilities[own])
            first += len(curves)
        return times


def unscaled_curves(
    need: PoolMarket,
    quotes: PoolQuotes,
    day: Day,
    curve: Curve,
    horizon: float,
    rate_reversion: float,
    rate_volatility: float,
) -> HazardCurves:
    """Take each credit's curve from its own series, or else as stated."""
    pool = need.pool
    by_tenors: dict[tuple[str, ...], dict[int, list[float]]] = defaultdict(dict)
    for entry, spreads in _spreads(need, quotes).items():
        by_tenors[tuple(spreads)][entry] = list(spreads.values())
    swaps = {tenor: _swap(need, Period.parse(tenor), day, curve) for tenor in set(chain(*by_tenors))}

    # ISDA's model counts a hazard's year as 365 days.
    base = np.array([one.hazard or 0.0 for one in pool.credits]) * (CALENDAR_YEAR / DAYS_A_YEAR if need.traded else 1)
    sensitivity = np.array([one.rate_sensitivity or 0.0 for one in pool.credits])
    years = np.ceil(max(horizon, need.tenor.years))
    grid = np.arange(12 * years + 1) / 12 if sensitivity.any() else np.array([0.0, years])
    times = np.unique(np.append(grid, [swap.years[-1] for swap in swaps.values()]).round(12))
    cumulative = jarrow_yildirim(base, sensitivity, times, log_discounts(curve, times), rate_reversion, rate_volatility)
    if sensitivity.any():  # an intensity is never negative
        cumulative[:, 1:] = np.maximum(np.diff(cumulative), 0.0).cumsum(axis=1)
    for tenors, rows in by_tenors.items():
        names, recoveries = [pool.credits[entry].name for entry in rows], pool.recoveries[list(rows)]
        upfronts = np.array([0.0 if e in quotes.spreads else pool.credits[e].stated_upfront or 0.0 for e in rows])
        running, own = np.array(list(rows.values())), [swaps[tenor] for tenor in tenors]
        fitted = bootstrap_hazards(names, own, running, recoveries, np.broadcast_to(upfronts[:, None], running.shape))
        cumulative[list(rows)] = fitted.at(times)
    return HazardCurves(times, cumulative)


def scaled_to_index(need: PoolMarket, quotes: PoolQuotes, day: Day, curve: Curve, own: HazardCurves) -> HazardCurves:
    """Under the paper's conventions, a credit with a series of its own is left as it is."""
    pool = need.pool
    counts = pool.counts[: len(pool.credits)].copy()
    counts[[*quotes.defaulted, *(() if need.traded else quotes.spreads)]] = 0  # one that has defaulted has left it
    if quotes.index is None:
        return own
    swap = need.traded.swap(day, curve) if need.traded else Swap.of_years(need.tenor.years, curve)
    return scaled(need, own, counts, swap, quotes.index)


def scaled(need: PoolMarket, curves: HazardCurves, counts: Ints, index: Swap, spread: float) -> HazardCurves:
    """Multiply the hazards of the names that `counts` has by the one factor that gives their index this spread."""
    if not len(held := np.flatnonzero(counts)):
        return curves
    pool, cumulative = need.pool, curves.cumulative.copy()
    own, notionals = HazardCurves(curves.times, cumulative[held]), pool.shares[held] * counts[held]
    fixed = (need.traded.coupon, need.traded.recovery) if need.traded else None
    cumulative[held] *= scale_to_index(own, notionals, pool.recoveries[held], index, spread, fixed)
    return HazardCurves(curves.times, cumulative)


def _swap(need: PoolMarket, tenor: Period, day: Day, curve: Curve) -> Swap:
    if need.traded is None:
        return Swap.of_years(tenor.years, curve)
    return replace(need.traded.swap(day, curve, int(standard_maturity(day, tenor))), label=str(tenor))


def commodity_curves(
    pool: ReferencePool, prices: Floats, strikes: Floats, curve: Curve, horizon: float
) -> HazardCurves:
    """Prices drift at the zero rate to the horizon. One that is at or below its strike triggers at once."""
    if not pool.commodities:
        return HazardCurves(np.array([0.0, horizon]), np.zeros((0, 2)))
    barrier = np.minimum(strikes / np.maximum(prices, 1e-100), 1 - 1e-9)
    rate = -float(log_discounts(curve, np.array([horizon]))[0]) / horizon
    volatility = np.array([one.volatility for one in pool.commodities])
    return passage_curves(np.nan_to_num(barrier, nan=0.5), volatility, rate, horizon)


def _spreads(need: PoolMarket, quotes: PoolQuotes) -> dict[int, Mapping[str, float]]:
    """Give the running spreads, by tenor, of each credit that is not described by a hazard."""
    found, bare, tenor = dict(quotes.spreads), [], str(need.tenor)
    for entry, one in enumerate(need.pool.credits):
        if entry in found or one.hazard is not None or not need.pool.counts[entry]:
            continue
        if one.spread_bp is not None:
            stated = one.spread_bp if isinstance(one.spread_bp, dict) else {tenor: one.spread_bp}
            found[entry] = {key: spread * BASIS_POINT for key, spread in stated.items()}
        elif one.coupon_bp is not None:
            found[entry] = {tenor: one.coupon_bp * BASIS_POINT}
        elif quotes.index is not None:
            found[entry] = {tenor: quotes.index}
        else:
            bare.append(f"'{one.name}' states no hazard or spread_bp")
    refuse("give a date with --as-of, so that spreads come from history", bare)
    return found
