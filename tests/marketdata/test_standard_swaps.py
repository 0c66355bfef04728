import numpy as np
import pytest
import QuantLib as ql

import backtest
from backtest.history.inputs import market_data
from marketdata.curves.cds import Swap
from marketdata.curves.discount import FlatCurve
from marketdata.dates.calendars import WEEKDAYS, calendar
from marketdata.dates.credit_swaps import accrual_starts, standard_maturity
from marketdata.dates.days import iso, to_date, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.feeds.credit import IndexCalendar
from marketdata.feeds.curve_keys import QuotedCurve
from marketdata.feeds.curves import Discounting

# Markit's values for 21 May 2009, from a public transcription: the tests of QuantLib's ISDA engine.
MARKIT_RATES_PERCENT = {
    "1m": 0.3081,
    "2m": 0.5525,
    "3m": 0.7163,
    "6m": 1.2413,
    "9m": 1.4,
    "12m": 1.5488,
    "2y": 1.1907,
    "3y": 1.699,
    "4y": 2.1198,
    "5y": 2.444,
    "6y": 2.6937,
    "7y": 2.8967,
    "8y": 3.0504,
    "9y": 3.1719,
    "10y": 3.279,
    "12y": 3.4535,
    "15y": 3.6217,
    "20y": 3.6981,
    "25y": 3.7246,
    "30y": 3.7605,
}
# A maturity, a spread in bp, a recovery, and the clean upfront that the buyer pays on 10m at a coupon of 100 bp.
MARKIT_UPFRONTS = [
    ("2010-06-20", 10, 0.2, -97798.29358),
    ("2010-06-20", 10, 0.4, -97776.11889),
    ("2010-06-20", 1000, 0.2, 914971.5977),
    ("2010-06-20", 1000, 0.4, 894985.6298),
    ("2011-06-20", 10, 0.2, -186921.3594),
    ("2011-06-20", 10, 0.4, -186839.8148),
    ("2011-06-20", 1000, 0.2, 1646623.672),
    ("2011-06-20", 1000, 0.4, 1579803.626),
    ("2012-06-20", 10, 0.2, -274298.9203),
    ("2012-06-20", 10, 0.4, -274122.4725),
    ("2012-06-20", 1000, 0.2, 2279730.93),
    ("2012-06-20", 1000, 0.4, 2147972.527),
    ("2016-06-20", 10, 0.2, -592420.2297),
    ("2016-06-20", 10, 0.4, -591571.2294),
    ("2016-06-20", 1000, 0.2, 3993550.206),
    ("2016-06-20", 1000, 0.4, 3545843.418),
    ("2019-06-20", 10, 0.2, -797501.1422),
    ("2019-06-20", 10, 0.4, -795915.9787),
    ("2019-06-20", 1000, 0.2, 4702034.688),
    ("2019-06-20", 1000, 0.4, 4042340.999),
]


def date(day):
    return ql.Date.from_date(to_date(day))


def test_standard_maturities_roll_quarterly_and_from_december_2015_twice_a_year():
    days = np.arange(to_day("2014-11-01"), to_day("2017-05-01"))
    for tenor in ("6m", "5y"):
        rules = [ql.DateGeneration.CDS2015 if iso(day) >= "2015-12-20" else ql.DateGeneration.CDS for day in days]
        theirs = [ql.cdsMaturity(date(day), ql.Period(tenor), rule) for day, rule in zip(days, rules, strict=True)]
        assert list(map(date, standard_maturity(days, Period.parse(tenor)))) == theirs


@pytest.mark.parametrize(
    ("traded", "start"),
    [
        ("2026-03-18", "2025-12-22"),
        ("2026-03-19", "2026-03-20"),
        ("2026-06-20", "2026-03-20"),
        ("2026-06-22", "2026-06-22"),
    ],
)
def test_accrual_starts_on_the_last_coupon_date_before_the_buyer_steps_in(traded, start):
    assert iso(accrual_starts(to_day(traded), to_day("2030-12-20"), WEEKDAYS)[0]) == start


@pytest.mark.parametrize("traded", ["2026-02-11", "2026-03-20", "2026-06-18"])
@pytest.mark.parametrize(("spread", "coupon", "recovery"), [(0.004, 0.01, 0.4), (0.12, 0.05, 0.25)])
def test_an_upfront_agrees_with_quantlibs_isda_engine_and_converts_back(traded, spread, coupon, recovery):
    day, end = to_day(traded), to_day("2030-12-20")
    ql.Settings.instance().evaluationDate = today = date(day)
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
    rules = ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False
    dates = ql.Schedule(today, date(end), ql.Period("3m"), *rules)

    def swap(running):
        terms = ql.Following, ql.Actual360(), True, True, today, ql.WeekendsOnly().advance(today, 3, ql.Days)
        last = ql.FaceValueClaim(), ql.Actual360(True), True, today
        return ql.CreditDefaultSwap(ql.Protection.Buyer, 1, 0, running, dates, *terms, *last)

    hazard = swap(spread).impliedHazardRate(
        0, discount, ql.Actual365Fixed(), recovery, 1e-12, ql.CreditDefaultSwap.ISDA
    )
    flat = ql.FlatHazardRate(today, ql.QuoteHandle(ql.SimpleQuote(hazard)), ql.Actual365Fixed())
    (peer := swap(coupon)).setPricingEngine(
        ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(flat), recovery, discount)
    )
    ours = Swap.standard(day, end, FlatCurve(0.04))
    assert ours.upfront(spread, coupon, recovery) == pytest.approx(peer.fairUpfront(), abs=1e-6)
    assert ours.quoted_spread(peer.fairUpfront(), coupon, recovery) == pytest.approx(spread, abs=1e-6)


def test_markits_twenty_upfronts_are_met_to_ten_on_ten_million():
    day = to_day("2009-05-21")
    rates = {tenor: percent / 100 for tenor, percent in MARKIT_RATES_PERCENT.items()}
    curve = Discounting("curve", QuotedCurve(name="usd", calendar="weekdays", rates=rates)).stated(day, 0.0)
    ours = [
        1e7 * Swap.standard(day, to_day(maturity), curve).upfront(spread_bp / 1e4, 0.01, recovery)
        for maturity, spread_bp, recovery, _ in MARKIT_UPFRONTS
    ]
    assert ours == pytest.approx([upfront for *_, upfront in MARKIT_UPFRONTS], abs=10)
    assert len(ours) == 20


@pytest.fixture
def quoted(market):
    """The invented index as spreads, and as the prices and upfronts that they are at a coupon of 100 bp."""
    daily = market()[0]["2002-03-01":"2002-04-15"]
    series = IndexCalendar(Period(63, "m"), (3, 9), 20, calendar("us"))
    swaps = [
        Swap.standard(day, series.maturity(day), FlatCurve(0.03), calendar("us")) for day in map(to_day, daily.index)
    ]
    upfronts = np.array([swap.upfront(bp / 1e4, 0.01, 0.4) for swap, bp in zip(swaps, daily.iloc[:, 0], strict=True)])
    return daily.assign(**{"price (points)": 100 - 100 * upfronts, "upfront (%)": 100 * upfronts})


@pytest.mark.parametrize("form", ["price", "upfront"])
def test_a_cpdo_on_an_index_quoted_as_a_price_runs_as_on_its_spreads(quoted, short_note, form):
    def navs(**keys):
        note = short_note(market__curve=0.03, market__default_rate=0, **keys)
        return backtest.run(note, quoted, issue="2002-03-01").nav["nav"].to_numpy()

    assert navs(market__spread=form, market__quoted_as=form, market__index_coupon_bp=100) == pytest.approx(navs())


def test_a_model_is_given_an_indexs_prices_as_spreads(quoted, short_note):
    keys = {"market__spread": "price", "market__quoted_as": "price", "market__index_coupon_bp": 100}
    spreads = short_note(market__curve=0.03, **keys).instrument.spread.in_spreads(market_data(quoted))["price"]
    assert spreads.fractions() == pytest.approx(quoted["index_spread (bp)"].to_numpy() / 1e4)


def test_a_price_is_never_taken_for_a_spread_nor_a_spread_for_a_price(quoted, short_note):
    for keys, message in (
        ({"market__spread": "price"}, "is used as a rate or spread"),
        ({"market__quoted_as": "price", "market__index_coupon_bp": 100}, "is not a price"),
        ({"market__quoted_as": "price"}, "needs index_coupon_bp"),
    ):
        with pytest.raises(InputError, match=message):
            backtest.run(short_note(market__default_rate=0, **keys), quoted, issue="2002-03-01")
