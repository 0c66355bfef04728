"""The peer and oracle for curves: QuantLib, on dollar LIBOR conventions."""

import datetime as dt
from collections.abc import Sequence

import QuantLib as ql

from marketdata.curves.conventions import Pillar

_CALENDAR = ql.JointCalendar(ql.UnitedStates(ql.UnitedStates.Settlement), ql.UnitedKingdom())
_ROLL, _ACT_360 = ql.ModifiedFollowing, ql.Actual360()


def dollar_curve(
    date: dt.date, pillars: Sequence[Pillar], quotes: Sequence[float | ql.SimpleQuote]
) -> ql.YieldTermStructure:
    """Build a curve. Give `SimpleQuote`s to bootstrap it again by changing their values."""
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(date)
    index = ql.IborIndex("usd", ql.Period("3m"), 2, ql.USDCurrency(), _CALENDAR, _ROLL, False, _ACT_360)
    helpers = []
    for pillar, quote in zip(pillars, quotes, strict=True):
        rate = ql.QuoteHandle(quote if isinstance(quote, ql.SimpleQuote) else ql.SimpleQuote(float(quote)))
        tenor, fixed = ql.Period(str(pillar.tenor)), ql.Thirty360(ql.Thirty360.BondBasis)
        if pillar.swap:
            helpers.append(ql.SwapRateHelper(rate, tenor, _CALENDAR, ql.Semiannual, _ROLL, fixed, index))
        else:
            helpers.append(ql.DepositRateHelper(rate, tenor, 2, _CALENDAR, _ROLL, False, _ACT_360))
    curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    curve.enableExtrapolation()
    return curve
