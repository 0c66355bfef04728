"""What ISDA's conventions ask of a deal's keys, and the traded index and tranche quotes that those keys describe."""

import numpy as np

from instruments.cdco.terms import CdcoMarket, CdcoTerms
from marketdata.dates.calendars import calendar
from marketdata.dates.days import FIRST_YEAR, LAST_YEAR, month_start, to_day
from marketdata.dates.periods import Period
from marketdata.errors import Problem, refuse_keys
from marketdata.feeds.credit import IndexCalendar, TradedIndex
from marketdata.feeds.curves import Discounting
from marketdata.feeds.reference_names import ReferencePool
from marketdata.feeds.tranche_quotes import StoredQuotes
from marketdata.sections import BASIS_POINT

_ROLL_MONTHS = (3, 9)
_TWENTIETH = 20
_USUAL_COUPON = 100 * BASIS_POINT


def check_keys(terms: CdcoTerms, market: CdcoMarket) -> None:
    """Refuse the terms that ISDA's conventions do not allow."""
    problems = []
    if terms.commodities:
        problems.append(Problem("terms.commodities", "an index has only credits"))
    if terms.premium_every != Period(3, "m"):
        problems.append(Problem("terms.premium_every", "ISDA's coupons are every 3m"))
    if terms.day_count != "act/360":
        problems.append(Problem("terms.day_count", "ISDA's is act/360"))
    if isinstance(terms.maturity, Period):
        if terms.maturity.count % 3:
            problems.append(Problem("terms.maturity", "ISDA's tenors are whole quarters"))
        if market.spread_quoting == "own_series":
            problems.append(Problem("market.spread_quoting", "own_series needs that series' date as terms.maturity"))
    refuse_keys(problems)


def traded_index(terms: CdcoTerms, market: CdcoMarket, pool: ReferencePool, curve: Discounting) -> TradedIndex:
    """The index's quote is converted at the median of its names' recoveries."""
    recoveries = np.sort(pool.recoveries[pool.entry_of])
    return TradedIndex(
        _index_series(terms, market.spread_tenor),
        _stated_coupon(market) or _USUAL_COUPON,
        float(recoveries[len(recoveries) // 2]),
        curve,
        market.quoted_as or "spread",
        to_day(terms.maturity) if market.spread_quoting == "own_series" else None,
    )


def stored_quotes(terms: CdcoTerms, market: CdcoMarket) -> StoredQuotes | None:
    fixed_coupons = {
        (tranche.attachment, tranche.detachment): tranche.coupon_bp * BASIS_POINT
        for tranche in terms.tranches
        if tranche.coupon_bp != "fair"
    }
    return StoredQuotes(market.quotes, fixed_coupons, _stated_coupon(market)) if market.quotes else None


def _stated_coupon(market: CdcoMarket) -> float | None:
    return None if market.index_coupon_bp is None else market.index_coupon_bp * BASIS_POINT


def _index_series(terms: CdcoTerms, tenor: Period) -> IndexCalendar:
    """A series starts in March or September, and ends a quarter after its tenor. A late start does not move that."""
    late = [to_day(date) for date in terms.late_rolls or ()]
    if terms.roll_day is not None and terms.roll_day != _TWENTIETH:
        months = 12 * (np.arange(FIRST_YEAR, LAST_YEAR + 1)[:, None] - 1970) + np.array(_ROLL_MONTHS) - 1
        late += (month_start(months.ravel()) + terms.roll_day - 1).tolist()
    return IndexCalendar(Period(tenor.count + 3, "m"), _ROLL_MONTHS, _TWENTIETH, calendar(terms.calendar), tuple(late))
