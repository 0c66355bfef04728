"""What a CDCO's pool and market must satisfy, and what is valid in them but unwise."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from instruments.cdco.terms import CdcoMarket, CdcoTerms
from marketdata.arrays import Floats
from marketdata.curves.discount import Curve
from marketdata.dates.days import CALENDAR_YEAR, Day, iso
from marketdata.dates.periods import Period
from marketdata.errors import refuse, refuse_keys, suggestion
from marketdata.feeds.reference_names import ReferencePool
from marketdata.feeds.reference_pool import PoolMarket, PoolQuotes
from marketdata.models.default_times.marginals import commodity_curves
from marketdata.models.default_times.model import CopulaModel
from marketdata.notices import Notice

_SOON = 30  # days; a trigger that is more likely than not to come by then is pointed out


def check_convention(terms: CdcoTerms, market: CdcoMarket, model: CopulaModel, hedged: bool) -> None:
    """Refuse the keys that the deal's convention has no use for."""
    if terms.convention == "paper":
        given = {f"terms.{key}": getattr(terms, key) for key in ("roll_day", "late_rolls")}
        given |= {
            f"market.{k}": getattr(market, k) for k in ("quoted_as", "index_coupon_bp", "spread_quoting", "quotes")
        }
        given |= {"model.base_correlation": model.base_correlation, "model.recoveries": model.recoveries}
        given |= {"strategy": hedged, "terms.credits, by upfront or price": any(c.coupon_bp for c in terms.credits)}
        refuse_keys([f'{key}: needs terms.convention = "isda"' for key, value in given.items() if value])
        return
    faults = {
        "terms.commodities: an index has only credits": terms.commodities,
        "terms.premium_every: ISDA's coupons are every 3m": terms.premium_every != Period(3, "m"),
        "terms.day_count: ISDA's is act/360": terms.day_count != "act/360",
        "terms.maturity: ISDA's tenors are whole quarters": isinstance(terms.maturity, Period)
        and terms.maturity.count % 3,
        "market.spread_quoting: own_series needs that series' date as terms.maturity": isinstance(
            terms.maturity, Period
        )
        and market.spread_quoting == "own_series",
    }
    refuse_keys([text for text, found in faults.items() if found])


def check_market(names: PoolMarket, pool: ReferencePool, market: CdcoMarket) -> None:
    credits = {one.name.casefold(): one for one in pool.credits}
    problems = [
        f"market.default_events.{place}: no credit is called '{event.name}'.{suggestion(event.name, credits)}"
        for place, event in enumerate(names.defaults, 1)
        if event.name.casefold() not in credits
    ]
    problems += [
        f"terms.credits: '{one.name}' needs a hazard, a spread_bp or a series, or else market.spread"
        for one in pool.credits
        if not one.states_a_curve and not one.series and not market.spread
    ]
    listed = Counter(event.name.casefold() for event in names.defaults)
    problems += [
        f"market.default_events: '{credits[name].name}' is one name, but defaults {times} times"
        for name, times in listed.items()
        if name in credits and times > 1 and pool.counts[pool.places[name]] == 1
    ]
    refuse_keys(problems)


def strikes_at_issue(pool: ReferencePool, quotes: PoolQuotes, day: Day) -> Floats:
    """Fix the strikes, and refuse a pool that has already lost a name."""
    strikes = pool.strikes(quotes.prices)
    advice = "If the deal was issued before that, give its issue date, and --live"
    problems = [f"'{pool.credits[e].name}' defaulted on {iso(d)}. {advice}" for e, d in quotes.defaulted.items()]
    for one, price, strike in zip(pool.commodities, quotes.prices, strikes, strict=True):
        if one.count and np.isnan(price):
            problems.append(f"'{one.name}' states no price. Give it one, or a date with --as-of")
        elif one.count and not 0 < strike < price:
            problems.append(f"'{one.name}' is at {price:g}, which is not above its strike of {strike:g}")
    refuse(f"cannot issue on {iso(day)}", problems)
    return strikes


def early_triggers(names: PoolMarket, pool: ReferencePool, curve: Curve) -> Sequence[Notice]:
    prices, found = names.stated_quotes().prices, []
    strikes = pool.strikes(prices)
    curves = commodity_curves(pool, prices, strikes, curve, 1.0)
    for place, one in enumerate(pool.commodities):
        days = curves.time_of(np.array([place]), np.array([0.5]))[0] * CALENDAR_YEAR
        if one.count and days < _SOON and np.isfinite(prices[place]):
            text = (
                f"The strike of '{one.name}' is {strikes[place] / prices[place]:.1%} of its price, so the median "
                f"trigger comes after {days:.1f} days. The junior premiums are extreme for that reason."
            )
            found.append(Notice("early_trigger", text, one.name))
    return found
