"""What a synthetic deal's pool and market must satisfy, under either convention."""

from collections import Counter

import numpy as np

from instruments.cdco.terms import CdcoMarket
from marketdata.arrays import Floats
from marketdata.dates.days import Day, iso
from marketdata.errors import LIVE, Problem, Wording, option, refuse, refuse_keys, suggestion
from marketdata.feeds.reference_names import ReferencePool
from marketdata.feeds.reference_pool import PoolMarket, PoolQuotes


def check_market(names: PoolMarket, market: CdcoMarket) -> None:
    """Refuse a default of an unknown name, a credit with no curve, and a single name that defaults twice."""
    pool = names.pool
    credits = {credit.name.casefold(): credit for credit in pool.credits}
    problems = []
    for place, event in enumerate(names.defaults, 1):
        if event.name.casefold() not in credits:
            text = f"no credit is called '{event.name}'.{suggestion(event.name, credits)}"
            problems.append(Problem(f"market.default_events.{place}", text))
    for credit in pool.credits:
        if not (credit.states_a_curve or credit.series or market.spread):
            text = f"'{credit.name}' needs a hazard, a spread_bp or a series, or else market.spread"
            problems.append(Problem("terms.credits", text))
    for name, times in Counter(event.name.casefold() for event in names.defaults).items():
        if name in credits and times > 1 and pool.counts[pool.places[name]] == 1:
            text = f"'{credits[name].name}' is one name, but defaults {times} times"
            problems.append(Problem("market.default_events", text))
    refuse_keys(problems)


def strikes_at_issue(pool: ReferencePool, quotes: PoolQuotes, day: Day) -> Floats:
    """Fix the strikes, and refuse a pool that has already lost a name."""
    strikes = pool.strikes(quotes.prices)
    problems: list[Wording] = []
    for entry, defaulted_on in quotes.defaulted.items():
        fault = f"'{pool.credits[entry].name}' defaulted on {iso(defaulted_on)}."
        problems.append([fault, " If the deal was issued before that, give its issue date, and ", LIVE])
    for commodity, price, strike in zip(pool.commodities, quotes.prices, strikes, strict=True):
        if not commodity.count:
            continue
        if np.isnan(price):
            problems.append([f"'{commodity.name}' states no price. Give it one, or a date with ", option("as_of")])
        elif not 0 < strike < price:
            problems.append(f"'{commodity.name}' is at {price:g}, which is not above its strike of {strike:g}")
    refuse(f"cannot issue on {iso(day)}", problems)
    return strikes
