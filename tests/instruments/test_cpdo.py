import datetime as dt
import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import backtest
from backtest.history.inputs import market_data
from instruments.cpdo.annuity import risky_annuity
from instruments.cpdo.coupons import CouponDates
from marketdata.curves.discount import FlatCurve
from marketdata.dates.calendars import calendar
from marketdata.dates.days import to_day
from marketdata.dates.periods import Period
from marketdata.dates.schedules import payment_days
from marketdata.feeds.credit import time_decay_at
from marketdata.feeds.curves import Discounting

FREE = {"upfront_fee": 0, "running_fee_bp": 0, "exposure_fee_bp": 0, "bid_offer_bp": 0}


def spreads(**steps):
    """A daily spread in bp for 2005 and 2006, which takes each level from the date given as `on_YYYY_MM_DD`."""
    series = pd.Series(np.nan, pd.bdate_range("2005-01-03", "2006-12-29"), name="s (bp)")
    series.iloc[0] = 50
    for name, level in steps.items():
        series[name[3:].replace("_", "-")] = level
    return series.ffill()


def note(terms=(), market=(), leverage=10, time_decay=0.5):
    return {
        "kind": "cpdo",
        "terms": {"maturity": "1y", "cash_in": False, **dict(terms)},
        "strategy": {"rule": "constant", "leverage": leverage},
        "market": {"spread": "s", "curve": 0.04, **dict(market)},
        "model": {"time_decay": time_decay},
    }


def annuity(spread, days, rate=0.04):
    speed = rate + spread / 0.6
    return (1 - math.exp(-speed * days / 365)) / speed * 365 / 360


def days(first, last):
    return (dt.date.fromisoformat(last) - dt.date.fromisoformat(first)).days


def test_a_three_month_life_equals_the_sum_worked_by_hand():
    """Issued on 1 February at 50 bp; two names default on 1 March; the index rolls on Monday 21 March at 70 bp."""
    deal = note({"maturity": "3m"}, {"default_events": [{"date": "2005-03-01", "names": 2}]})
    result = backtest.run(deal, spreads(on_2005_03_21=70, on_2005_04_15=60), issue="2005-02-01")

    life = days("2005-02-01", "2005-05-02")
    fixing = math.expm1(0.04 * life / 365) * 360 / life
    default_loss, exposure = 10 * 2 / 250 * 0.6, 10 * (1 - 2 / 250)
    old_life, new_life = days("2005-03-21", "2009-12-20"), days("2005-03-21", "2010-06-20")
    old_annuity = annuity(0.005, old_life)
    rolled = (0.005 - 0.007 * (old_life / new_life) ** 0.5) * exposure * old_annuity
    roll_cost = 0.5e-4 * (exposure * old_annuity + 10 * annuity(0.007, new_life))
    last_annuity = annuity(0.007, days("2005-05-02", "2010-06-20"))
    unwound = (0.007 - 0.006 - 1e-4) * 10 * last_annuity
    # A default is booked before its day accrues, so 27 days accrue on the whole exposure.
    periods = [(27, 0.99, 10, 0.005), (21, 0.99 - default_loss, exposure, 0.005)]
    periods += [(42, 0.99 - default_loss + rolled - roll_cost, 10, 0.007)]
    income = sum(n * (cash * fixing + held * (spread - 3.5e-4)) for n, cash, held, spread in periods) / 360
    coupon, fee = (fixing + 0.02) * life / 360, 0.006 * life / 360
    nav = 0.99 - default_loss + rolled - roll_cost + unwound + income - coupon - fee

    row = result.results.iloc[0]
    assert (row["outcome"], f"{row['end']:%F}") == ("matured", "2005-05-02")
    assert row["nav"] == pytest.approx(nav, abs=1e-9)
    assert row["loss"] == pytest.approx(1 - nav, abs=1e-9)
    assert row["pv"] == pytest.approx((nav + coupon) * math.exp(-0.04 * life / 365), abs=1e-9)
    assert row["pnl_defaults"] == pytest.approx(-default_loss)
    assert row["pnl_costs"] == pytest.approx(-roll_cost - 1e-4 * 10 * last_annuity, abs=1e-9)
    assert result.ledger["amount"].sum() == pytest.approx(0, abs=1e-12)


def test_the_first_leverage_and_target_follow_the_papers_formulas():
    deal = note({"coupon_bp": 50, "maturity": "6m"}) | {"strategy": {"gearing": 2, "cushion": 0.05}}
    first = backtest.run(deal, spreads(), issue="2005-04-04").nav.iloc[0]
    ends = [days("2005-04-04", date) for date in ("2005-07-05", "2005-10-04")]
    target = 1 + 0.011 * sum(
        n / 360 * math.exp(-0.04 * end / 365) for n, end in zip(np.diff([0, *ends]), ends, strict=True)
    )
    assert first["target"] == pytest.approx(target, abs=1e-12)
    premium_value = 0.005 * annuity(0.005, days("2005-04-04", "2010-06-20"))
    assert first["leverage"] == pytest.approx(((target - 0.99) * 2 + 0.05) / premium_value, rel=1e-7)


def test_levering_up_blends_the_contractual_spread():
    deal = note(FREE | {"maturity": "3m", "max_leverage": 100}) | {"strategy": {"gearing": 1, "cushion": 0.05}}
    result = backtest.run(deal, spreads(on_2005_04_11=150), issue="2005-04-04", as_of="2005-04-12")
    before, after = result.nav.set_index("date")["leverage"][["2005-04-08", "2005-04-11"]]
    interest = 0.04 / 365
    assert after > 2 * before
    premium = (before * 0.005 + (after - before) * 0.015) / 360
    assert result.pnl["carry"].iloc[-1] == pytest.approx(premium + interest, abs=1e-6)


def test_a_gap_below_zero_costs_the_holder_par_and_the_arranger_the_rest():
    result = backtest.run(note(leverage=15), spreads(on_2005_06_01=300), issue="2005-04-04")
    row, flows = result.results.iloc[0], result.ledger.groupby("cause", observed=True)["amount"].sum()
    assert (row["outcome"], f"{row['end']:%F}", row["loss"]) == ("cash_out", "2005-06-01", 1)
    assert row["gap_loss"] == pytest.approx(-row["nav"]) == pytest.approx(flows["gap_loss"])
    assert row["gap_loss"] > 0.5
    assert "redemption" not in flows


def test_a_note_cashes_in_on_the_first_day_that_it_covers_what_it_owes():
    result = backtest.run(note({"cash_in": True}), spreads(on_2005_05_02=48, on_2005_06_01=35), issue="2005-04-04")
    row, nav = result.results.iloc[0], result.nav
    assert (row["outcome"], f"{row['end']:%F}", row["loss"]) == ("cash_in", "2005-06-01", 0)
    assert (nav["nav"] >= nav["target"]).tolist() == [False] * (len(nav) - 1) + [True]
    assert row["pv"] == pytest.approx(1 + 0.02 * 365 / 360 * math.exp(-0.04 * 0.625), abs=1e-4)


def test_roll_down_is_counted_once_whichever_way_the_spread_is_quoted():
    """One flat market, seen as a constant-maturity series and as the on-the-run quote that it implies."""
    constant = spreads()
    maturities = pd.Series(
        pd.to_datetime(["2009-12-20", "2010-06-20", "2010-12-20"]),
        pd.to_datetime(["2005-01-03", "2005-03-21", "2005-09-20"]),
    )
    life = (maturities.reindex(constant.index, method="ffill") - constant.index).dt.days / 365
    aged = (constant * (life / 5.25) ** 0.5).rename(constant.name)
    first = backtest.run(note(market={"spread_quoting": "constant_maturity"}), constant, issue="2005-02-01")
    second = backtest.run(note(), aged, issue="2005-02-01")
    np.testing.assert_allclose(first.nav["nav"], second.nav["nav"], rtol=0, atol=1e-12)
    assert first.results["pnl_roll_down"][0] == pytest.approx(10 * 50e-4 * 0.5 / 5 * 4.5, rel=0.1)
    assert (second.pnl["roll_down"] != 0).sum() == 2


def test_a_blend_equals_the_series_that_it_averages_to():
    parts = [(spreads(on_2005_06_01=70) * 0.5).rename("a (bp)"), (spreads(on_2005_06_01=70) / 75).rename("b (%)")]
    blended = backtest.run(note(market={"spread": {"a": 0.4, "b": 0.6}}), parts, issue="2005-02-01")
    plain = backtest.run(note(), spreads(on_2005_06_01=70), issue="2005-02-01")
    np.testing.assert_allclose(blended.nav["nav"], plain.nav["nav"], atol=1e-12)


def test_a_bid_offer_can_be_constant_a_share_of_the_spread_or_a_series():
    data = [spreads(), (spreads() / 25).rename("quoted (bp)")]
    deals = [
        note({"bid_offer_bp": 2}, time_decay=0),
        note({"bid_offer_bp": 0.5, "bid_offer_share": 0.03}, time_decay=0),
        note(market={"bid_offer": "quoted"}, time_decay=0),
    ]
    costs = [backtest.run(deal, data, issue="2005-02-01").results["pnl_costs"][0] for deal in deals]
    assert costs == pytest.approx([costs[0]] * 3)
    assert costs[0] == pytest.approx(-3 * 2e-4 * 10 * 4.5, rel=0.03)


@pytest.mark.parametrize(("timing", "by_february"), [("even", 1 - 0.99 ** (31 / 365)), ("start_of_year", 0.01)])
def test_an_annual_rate_defaults_that_share_of_the_index_within_its_year(timing, by_february):
    rates = pd.DataFrame({"year": [2005, 2006], "d (%)": [0.0, 1.0]})
    deal = note({"maturity": "2y", "rebalance_on_roll": False}, {"default_rate": "d", "default_timing": timing})
    result = backtest.run(deal, [spreads(), rates], issue="2005-06-01")
    lost = -result.pnl.set_index("date")["defaults"].cumsum() / (10 * 0.6)
    assert lost["2005-12-30"] == 0
    assert lost["2006-01-31"] == pytest.approx(by_february)
    assert lost["2006-12-29"] == pytest.approx(0.01, abs=6e-5)


def test_a_dated_default_can_have_its_own_recovery_or_come_from_a_series():
    listed = note(market={"default_events": [{"date": "2005-06-04", "names": 1, "recovery": 0.1}]})
    events = pd.Series([1.0], pd.to_datetime(["2005-06-04"]), name="events (names)")
    from_terms = backtest.run(listed, spreads(), issue="2005-02-01")
    stored = backtest.run(note(market={"default_events": "events"}), [spreads(), events], issue="2005-02-01")
    assert from_terms.results["pnl_defaults"][0] == pytest.approx(-10 / 250 * 0.9)
    assert stored.results["pnl_defaults"][0] == pytest.approx(-10 / 250 * 0.6)
    assert (
        f"{from_terms.events.query('event == @name', local_dict={'name': 'default'})['date'].item():%F}" == "2005-06-06"
    )


def test_a_missing_year_of_default_rates_is_named():
    rates = pd.DataFrame({"year": [2004, 2005, 2007, 2008], "d (%)": 0.1})
    with pytest.raises(backtest.InputError, match="'d' has no default rate for 2006"):
        backtest.run(note(market={"default_rate": "d"}), [spreads(), rates], issue="2005-06-01")


@pytest.mark.parametrize(("hazard_from", "implied_by"), [("contractual", 0.005), ("current", 0.012)])
def test_the_annuity_takes_its_hazard_from_the_chosen_spread(hazard_from, implied_by):
    deal = note({"hazard_from": hazard_from})
    pnl = backtest.run(deal, spreads(on_2005_04_05=120), issue="2005-04-04", as_of="2005-04-05").pnl
    assert pnl["spread_moves"].sum() == pytest.approx(
        -0.007 * 10 * annuity(implied_by, days("2005-04-05", "2010-06-20"))
    )


def test_a_note_that_outlives_its_data_is_open():
    result = backtest.run(note({"maturity": "5y"}), spreads(), issue="2005-06-01")
    assert (result.results["outcome"][0], f"{result.results['end'][0]:%F}") == ("open", "2006-12-29")
    assert "1 note is still open, as 's' ends on 2006-12-29." in result.warnings


def test_the_aggregate_time_decay_gives_the_papers_table_12():
    alphas = time_decay_at(np.array([20, 30, 40, 50, 60, 70, 500]) * 1e-4, "aggregate")
    np.testing.assert_allclose(alphas, [1.21, 0.86, 0.65, 0.51, 0.41, 0.33, 0], atol=0.005)


def assert_the_risky_annuity_matches_a_fine_integral(rates, date):
    curve = Discounting("curve", "usd").bind(market_data(rates)).on(to_day(date))
    kinks = curve.kinks[curve.kinks < 5.25]
    exact, _ = quad(lambda t: curve.discount(np.array([[t]])).item() * math.exp(-0.04 * t), 0, 5.25, points=kinks)
    assert risky_annuity(curve, np.array([0.04]), np.array([5.25]))[0] == pytest.approx(exact * 365 / 360, rel=5e-4)


@pytest.mark.parametrize("date", ["1994-06-01", "2003-06-13", "2008-11-20", "2010-01-04"])
def test_the_risky_annuity_matches_a_fine_integral_on_real_curves(clean, date):
    assert_the_risky_annuity_matches_a_fine_integral(clean("usd_rates"), date)


@pytest.mark.parametrize("percents", [(0.3, 1.0, 1.6, 2.2, 3.0, 3.5), (6.0, 5.6, 5.1, 4.8, 4.5, 4.4)])
def test_the_risky_annuity_matches_a_fine_integral_on_a_steep_and_an_inverted_curve(percents):
    headings = [f"usd_{tenor} (%)" for tenor in ("3m", "12m", "2y", "3y", "5y", "7y")]
    rates = pd.DataFrame([percents], pd.DatetimeIndex(["2005-06-01"], name="date"), headings)
    assert_the_risky_annuity_matches_a_fine_integral(rates, "2005-06-01")


@pytest.mark.parametrize(
    ("issue", "keys", "outcome", "year"),
    [
        ("2004-03-22", {}, "cash_in", 2005),
        ("2006-07-03", {}, "cash_out", 2008),
        ("2006-07-03", {"market.default_rate": 0}, "cash_out", 2008),
        ("2006-07-03", {"strategy.gearing": 1.7}, "cash_out", 2008),
        ("2009-03-20", {}, "cash_in", 2009),
    ],
)
def test_the_standard_note_ends_as_the_reference_does_on_real_cdx(clean, issue, keys, outcome, year):
    data = clean("cdx_ig_5y", "usd_rates", "default_rates")
    row = backtest.run(backtest.load_deal("cpdo-standard", keys), data, issue=issue).results.iloc[0]
    assert (row["outcome"], row["end"].year) == (outcome, year)


def test_an_unlevered_position_tracks_the_published_excess_return_index(clean, reference):
    deal = note(FREE | {"maturity": "20y", "coupon_bp": 0}, {"spread": "cdx_ig_5y", "curve": 0.02}, 1, "aggregate")
    pnl = backtest.run(deal, clean("cdx_ig_5y"), issue="2012-01-03", as_of="2025-11-30").pnl.set_index("date")
    ours = pnl.drop(columns=["issue", "tranche"]).sum(axis=1).resample("ME").sum()
    index = pd.read_csv(reference / "clean" / "cdx_ig_excess_return.csv", index_col=0, parse_dates=True).iloc[:, 0]
    both = pd.concat([ours, index.resample("ME").last().pct_change()], axis=1, sort=True).dropna()
    assert len(both) > 160
    assert both.corr().iloc[0, 1] > 0.93
    assert both.cov().iloc[0, 1] / both.var().iloc[1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("term", "every"), [("10y", "3m"), ("17m", "6m"), ("2m", "1y")])
def test_shared_coupon_dates_give_each_notes_own_schedule_and_annuity(term, every):
    term, every, days = Period.parse(term), Period.parse(every), calendar("us")
    dates, today = CouponDates(term, every, days), to_day("2004-03-15")
    issues = np.arange(to_day("2004-01-25"), today)
    ends = payment_days(issues, term, every, days)
    plain = (np.exp(-0.05 * (ends[:, 1:] - today) / 365) * np.diff(ends)).sum(axis=1)
    first, last = dates.places(issues)
    place = dates.following(first, last)
    np.testing.assert_array_equal([dates.days(place), dates.days(last)], ends[:, [0, -1]].T)
    np.testing.assert_allclose(dates.discounted_days(FlatCurve(0.05), today, place, last), plain, atol=1e-9)
    alone = [
        dates.discounted_days(FlatCurve(0.05), today, start, end)[0]
        for start, end in zip(place[:, None], last[:, None], strict=True)
    ]
    np.testing.assert_allclose(alone, plain, atol=1e-9)
