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
from marketdata.errors import option, refuse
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
        """Give the time by which each event's entry reaches its probability."""
        times = np.empty(len(entries))
        first = 0
        for curves in (self.credits, self.commodities):
            events = np.flatnonzero((entries >= first) & (entries < first + len(curves)))
            if len(events):
                times[events] = curves.time_of(entries[events] - first, probabilities[events])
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

    base = np.array([credit.hazard or 0.0 for credit in pool.credits])
    if need.traded:  # ISDA's model counts a hazard's year as 365 days
        base = base * (CALENDAR_YEAR / DAYS_A_YEAR)
    sensitivity = np.array([credit.rate_sensitivity or 0.0 for credit in pool.credits])
    years = np.ceil(max(horizon, need.tenor.years))
    grid = np.arange(12 * years + 1) / 12 if sensitivity.any() else np.array([0.0, years])
    times = np.unique(np.append(grid, [swap.years[-1] for swap in swaps.values()]).round(12))
    cumulative = jarrow_yildirim(base, sensitivity, times, log_discounts(curve, times), rate_reversion, rate_volatility)
    if sensitivity.any():  # an intensity is never negative
        cumulative[:, 1:] = np.maximum(np.diff(cumulative), 0.0).cumsum(axis=1)
    for tenors, rows in by_tenors.items():
        entries = list(rows)
        running = np.array(list(rows.values()))
        upfronts = np.array([_upfront(pool, quotes, entry) for entry in entries])
        fitted = bootstrap_hazards(
            [pool.credits[entry].name for entry in entries],
            [swaps[tenor] for tenor in tenors],
            running,
            pool.recoveries[entries],
            np.broadcast_to(upfronts[:, None], running.shape),
        )
        cumulative[entries] = fitted.at(times)
    return HazardCurves(times, cumulative)


def _upfront(pool: ReferencePool, quotes: PoolQuotes, entry: int) -> float:
    """A credit's stated upfront goes with its stated coupon, and never with a spread from history."""
    if entry in quotes.spreads:
        return 0.0
    return pool.credits[entry].stated_upfront or 0.0


def scaled_to_index(
    need: PoolMarket, quotes: PoolQuotes, day: Day, curve: Curve, unscaled: HazardCurves
) -> HazardCurves:
    """Scale the hazards of the credits that have not defaulted to the day's index spread, if there is one."""
    if quotes.index is None:
        return unscaled
    counts = need.pool.counts[: len(need.pool.credits)].copy()
    counts[list(quotes.defaulted)] = 0
    if need.traded:
        swap = need.traded.swap(day, curve)
    else:  # under the paper's conventions, a credit with a series of its own is left as it is
        swap = Swap.of_years(need.tenor.years, curve)
        counts[list(quotes.spreads)] = 0
    return scaled(need, unscaled, counts, swap, quotes.index)


def scaled(need: PoolMarket, curves: HazardCurves, counts: Ints, index: Swap, spread: float) -> HazardCurves:
    """Multiply the hazards of the names that `counts` has by the one factor that gives their index this spread."""
    held = np.flatnonzero(counts)
    if not len(held):
        return curves
    pool = need.pool
    cumulative = curves.cumulative.copy()
    in_index = HazardCurves(curves.times, cumulative[held])
    notionals = pool.shares[held] * counts[held]
    fixed = (need.traded.coupon, need.traded.recovery) if need.traded else None
    cumulative[held] *= scale_to_index(in_index, notionals, pool.recoveries[held], index, spread, fixed)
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
    volatility = np.array([commodity.volatility for commodity in pool.commodities])
    return passage_curves(np.nan_to_num(barrier, nan=0.5), volatility, rate, horizon)


def _spreads(need: PoolMarket, quotes: PoolQuotes) -> dict[int, Mapping[str, float]]:
    """Give the running spreads, by tenor, of each credit that is not described by a hazard."""
    found = dict(quotes.spreads)
    tenor = str(need.tenor)
    bare = []
    for entry, credit in enumerate(need.pool.credits):
        if entry in found or credit.hazard is not None or not need.pool.counts[entry]:
            continue
        if credit.spread_bp is not None:
            stated = credit.spread_bp if isinstance(credit.spread_bp, dict) else {tenor: credit.spread_bp}
            found[entry] = {key: spread * BASIS_POINT for key, spread in stated.items()}
        elif credit.coupon_bp is not None:
            found[entry] = {tenor: credit.coupon_bp * BASIS_POINT}
        elif quotes.index is not None:
            found[entry] = {tenor: quotes.index}
        else:
            bare.append(f"'{credit.name}' states no hazard or spread_bp")
    refuse(["give a date with ", option("as_of"), ", so that spreads come from history"], bare)
    return found
