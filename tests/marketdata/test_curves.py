import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from backtest.history.inputs import market_data
from benchmarks.peer_quantlib import dollar_curve
from marketdata.curves.bootstrap import bootstrap
from marketdata.curves.conventions import CURRENCIES, Conventions, Pillar
from marketdata.dates.calendars import calendar
from marketdata.dates.daycounts import day_count
from marketdata.dates.days import to_date, to_day
from marketdata.errors import InputError
from marketdata.feeds.curves import Discounting

TENORS = ["1w", "3m", "6m", "12m", "2y", "5y", "10y", "30y"]
PILLARS = [Pillar.parse(tenor) for tenor in TENORS]
QUOTES = np.array([[0.011, 0.012, 0.015, 0.018, 0.02, 0.027, 0.033, 0.036]])
DAY = to_day("2010-06-15")


def implied_quote(curve, day, pillar, conventions):
    """Price one deposit or swap off the curve, from its own cash flows."""
    business = calendar(conventions.calendar)
    spot = int(business.advance(day, conventions.spot_lag))
    if pillar.swap:
        periods = pillar.tenor.count // conventions.fixed_every.count
        dates = business.adjust(conventions.fixed_every.after(spot, np.arange(periods + 1)))
    else:
        dates = np.array([spot, business.adjust(pillar.tenor.after(spot))])
    discounts = curve.discount((dates[None, :] - day) / 365)[0]
    accruals = day_count(conventions.fixed_day_count if pillar.swap else conventions.deposit_day_count)
    return (discounts[0] - discounts[-1]) / (accruals(dates[:-1], dates[1:]) @ discounts[1:])


@given(st.integers(7000, 20000), st.floats(-0.03, 0.12), st.sampled_from(list(CURRENCIES)), st.integers(0, 5))
def test_a_curve_reprices_its_inputs_negative_rates_and_swaps_alone_included(day, level, currency, first):
    conventions, quotes = Conventions(**CURRENCIES[currency]), QUOTES[:, first:] * 0.3 + level
    curve = bootstrap(np.array([day]), PILLARS[first:], quotes, conventions)
    implied = [implied_quote(curve, day, pillar, conventions) for pillar in PILLARS[first:]]
    np.testing.assert_allclose(implied, quotes[0], rtol=0, atol=1e-10)


@pytest.mark.parametrize("days", [DAY + 37 * np.arange(20), np.array([DAY])], ids=["dates", "scenarios"])
def test_a_batch_gives_what_each_curve_gives_alone(days):
    quotes = QUOTES + np.random.default_rng(0).normal(0, 0.001, (20, len(TENORS)))
    years = np.array([[0.001, 0.4, 3.3, 29.0, 45.0]])
    batch = bootstrap(days, PILLARS, quotes, Conventions()).discount(years)
    for row, day in enumerate(np.broadcast_to(days, 20)):
        alone = bootstrap(np.array([day]), PILLARS, quotes[row : row + 1], Conventions())
        np.testing.assert_allclose(batch[row], alone.discount(years)[0], rtol=1e-12)


def invented_dollar_rates():
    """Curves that move between steep and inverted. The 30-year swap is first quoted in 2000."""
    days = pd.bdate_range("1990-01-01", "2016-04-11", name="date")
    age = np.arange(len(days)) / 261
    short, long = 4 + 3.5 * np.sin(age), 5 + 2 * np.cos(age / 2)
    columns = {
        f"usd_{tenor} (%)": long + (short - long) * np.exp(-pillar.tenor.years / 3)
        for tenor, pillar in zip(TENORS, PILLARS, strict=True)
    }
    rates = pd.DataFrame(columns, days)
    rates.loc[:"1999-12-31", "usd_30y (%)"] = np.nan
    return rates


@pytest.mark.parametrize("source", ["invented", "real"])
def test_a_history_of_curves_agrees_with_quantlib_to_a_tenth_of_a_basis_point(request, source):
    rates = invented_dollar_rates() if source == "invented" else request.getfixturevalue("clean")("usd_rates")
    history = Discounting("curve", "usd").bind(market_data(rates))
    years = np.array([0.1, 0.25, 0.5, 1, 1.5, 2, 3.7, 5, 8, 10, 18, 30])
    days = calendar("us+uk").between(to_day("1990-01-01"), to_day("2016-04-11"))[::97]
    worst = 0
    for day in days.tolist():
        quoted = [(p, q) for p, q in zip(history.pillars, history.quotes(day), strict=True) if not np.isnan(q)]
        peer = dollar_curve(to_date(day), *zip(*quoted, strict=True))
        within = years[years <= quoted[-1][0].tenor.years]
        theirs = np.array([-np.log(peer.discount(float(t))) / t for t in within])
        worst = max(worst, np.abs(history.on(day).zero_rate(within[None, :])[0] - theirs).max())
    assert len(days) > 60
    assert worst < 0.1e-4


def test_forward_rates_and_fras_agree_with_quantlib():
    curve, peer = (
        bootstrap(np.array([DAY]), PILLARS, QUOTES, Conventions()),
        dollar_curve(to_date(DAY), PILLARS, QUOTES[0]),
    )
    start, end = ql.Date(15, 3, 2012), ql.Date(15, 6, 2012)
    times = [np.array([[(date - peer.referenceDate()) / 365]]) for date in (start, end)]
    accrual = np.array([(end - start) / 360])
    forward = peer.forwardRate(start, end, ql.Actual360(), ql.Simple).rate()
    assert curve.forward_rate(*times, accrual).item() == pytest.approx(forward, abs=1e-9)
    index = ql.IborIndex(
        "x",
        ql.Period("3m"),
        0,
        ql.USDCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        ql.Actual360(),
        ql.YieldTermStructureHandle(peer),
    )
    fra = ql.ForwardRateAgreement(index, start, ql.Position.Long, 0.015, 1.0, ql.YieldTermStructureHandle(peer))
    assert curve.fra_value(*times, accrual, 0.015).item() == pytest.approx(fra.NPV(), abs=1e-10)


def test_an_annuity_for_many_lanes_equals_the_plain_sum():
    curve = bootstrap(np.array([DAY]), PILLARS, QUOTES, Conventions())
    days = np.arange(-200, 100)[:, None] + 91 * np.arange(40)
    amounts = np.random.default_rng(0).random(days.shape)
    plain = (curve.discount(np.abs(days) / 365) * amounts * (days > 0)).sum(axis=1)
    np.testing.assert_allclose(curve.annuity(days, amounts), plain, rtol=1e-12)


def quotes_frame():
    return pd.DataFrame(
        {"eur_6m (%)": -0.2, "eur_2y (%)": 0.1, "eur_10y (%)": 1.5}, pd.bdate_range("2015-01-01", "2015-06-30")
    )


def test_a_tenor_joins_the_curve_on_the_day_of_its_first_quote():
    frame = quotes_frame()
    frame.loc[:"2015-03-01", "eur_10y (%)"] = np.nan
    history = Discounting("curve", "eur").bind(market_data(frame))
    euro, ten_years = Conventions(**CURRENCIES["eur"]), Pillar.parse("10y")
    before, after = (
        implied_quote(history.on(day), day, ten_years, euro) for day in map(to_day, ("2015-02-27", "2015-03-02"))
    )
    assert before < 0.003
    assert after == pytest.approx(0.015, abs=1e-10)


def test_a_quote_that_no_curve_fits_is_named_but_only_on_its_own_date():
    frame = quotes_frame()
    frame.loc["2015-04-01", "eur_10y (%)"] = 90
    history = Discounting("curve", "eur").bind(market_data(frame))
    assert history.on(to_day("2015-03-31")).discount(np.array([[0.25]])).item() > 1
    with pytest.raises(InputError, match=r"'eur_10y' at 90.0000% on 2015-04-01"):
        history.on(to_day("2015-04-01"))


def test_a_long_gap_in_one_tenor_names_it_and_the_date():
    frame = quotes_frame()
    frame.loc["2015-02-01":"2015-03-31", "eur_2y (%)"] = np.nan
    with pytest.raises(InputError, match=r"'eur_2y' has no value for 2015-03-02.*2015-01-30"):
        Discounting("curve", "eur").bind(market_data(frame)).on(to_day("2015-03-02"))


@pytest.mark.parametrize("tenors", ["6m 18m 2y 5y", "18m 30m 3y", "3m 1y 15m 2y 42m"])
def test_a_swap_with_a_short_first_period_agrees_with_quantlib(tenors):
    pillars = [Pillar.parse(tenor) for tenor in tenors.split()]
    quotes = 0.04 - 0.002 * np.arange(len(pillars))
    ql.Settings.instance().evaluationDate = today = ql.Date(15, 6, 2010)
    roll, fixed = ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.European)
    helpers = [
        ql.SwapRateHelper(rate, term, ql.TARGET(), ql.Annual, roll, fixed, ql.Euribor3M())
        if pillar.swap
        else ql.DepositRateHelper(rate, term, 2, ql.TARGET(), roll, False, ql.Actual360())
        for pillar, rate, term in zip(pillars, quotes.tolist(), map(ql.Period, tenors.split()), strict=True)
    ]
    peer, years = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed()), [0.4, 1.25, 1.5, 2, 3]
    batch = bootstrap(np.array([DAY]), pillars, np.array([quotes + 0.01, quotes]), Conventions(**CURRENCIES["eur"]))
    np.testing.assert_allclose(batch.discount(np.array([years]))[1], list(map(peer.discount, years)), rtol=1e-9)


def test_the_sifma_calendar_agrees_with_quantlibs_bond_market():
    peer, days = ql.UnitedStates(ql.UnitedStates.GovernmentBond), np.arange(to_day("1996-01-01"), to_day("2030-01-01"))
    theirs = [peer.isBusinessDay(ql.Date.from_date(to_date(day))) for day in days.tolist()]
    differ = days[calendar("sifma").is_open(days) != theirs]
    assert set(differ.tolist()) <= set(
        map(to_day, ["1996-04-05", "2001-09-12"])
    )  # which only the holidays package closes
    assert not calendar("sifma").is_open(to_day("1993-07-05"))  # before the record starts
    good_friday = to_day("2019-04-19")
    assert calendar("us").is_open(good_friday) and not calendar("sifma").is_open(good_friday)
