"""A deal in mid-life: its state on a date, and the studies that go on from it."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import backtest
from marketdata.models.migration import published
from tests import invented_futures

TRANCHES = {
    "kind": "cdco",
    "issue": "2007-09-20",
    "terms": {
        "maturity": "2012-12-20",
        "credits": [{"name": "index", "count": 125, "spread_bp": 200}],
        "tranches": [
            {"name": "0-3", "attachment": 0.0, "detachment": 0.03, "coupon_bp": 500},
            {"name": "3-7", "attachment": 0.03, "detachment": 0.07, "coupon_bp": 500},
        ],
    },
    "market": {"curve": 0.0},
}
POOL = {"issue": "2005-01-03", "model.mark_paths": 1000}
AT_THE_MATRIX = {rating: row[-1] / 100 for rating, row in zip(published.RATINGS, published.HISTORICAL, strict=True)}


def tranches(defaults, **keys):
    events = [{"date": f"2008-{month:02}-15", "name": "index", "recovery": 0.1} for month in range(11 - defaults, 11)]
    return backtest.load_deal(TRANCHES, {"market.default_events": events} | keys)


def cut(series, day):
    return [one.known_by(int(np.datetime64(day).astype(int))) for one in series]


@pytest.fixture(scope="module")
def real(clean):
    return clean("cdx_ig_5y", "usd_rates", "default_rates")


def test_the_last_annual_rate_is_carried_on_and_said_to_be(real):
    result = backtest.surveil("cpdo-standard", cut(real, "2008-03-31"), issue="2007-03-01", every="2y", paths=200)
    flat = backtest.load_deal("cpdo-standard", {"market.default_rate": 0.002})
    ended = backtest.surveil(flat, cut(real, "2008-03-31"), issue="2007-03-01", every="2y", paths=200).watchlist.iloc[0]
    assert (ended["rating"], ended["date"]) == ("D", pd.Timestamp("2008-03-06"))
    assert (result.watchlist["rating"][0], result.watchlist["date"][0].month) == ("D", 3)
    assert "The last default rate known in 'default_rate_bbb' is for 2007. It is carried on." in result.warnings


def test_a_replay_past_the_last_annual_rate_says_that_it_is_carried_on(market, short_note):
    daily, annual = market()
    result = backtest.run(short_note(), [daily, annual[:2]], issue="2003-01-06", as_of="2003-06-30")
    assert "The last default rate known in 'defaults' is for 2002. It is carried on." in result.warnings


def test_a_carried_rate_is_the_last_years_and_not_the_years_own(market, short_note):
    daily, annual = market()
    options = {"issue": "2003-01-06", "as_of": "2003-06-30"}
    carried = backtest.run(short_note(), [daily, annual], **options)
    flat = backtest.run(short_note(market__default_rate=annual["defaults (%)"][1] / 100), daily, **options)
    assert carried.results["nav"][0] == pytest.approx(flat.results["nav"][0], abs=1e-12)


def test_a_past_review_never_sees_its_own_years_default_rate():
    deal = backtest.load_deal("cdo-bb-pool", POOL | {"market.default_rates": {"BB": "bb"}})
    calm, dire = (
        backtest.surveil(
            deal, pd.DataFrame({"year": [2004, 2005, 2006], "bb (%)": [1, 1, rate]}), every="6m", paths=300
        )
        for rate in (1, 20)
    )
    until = calm.reviews["date"] <= "2006-12-30"
    pd.testing.assert_frame_equal(calm.reviews[until], dire.reviews[until], check_exact=True)
    assert dire.reviews["pd"][~until].iloc[1] > 5 * calm.reviews["pd"][~until].iloc[1]


def test_no_surveillance_runs_past_today():
    today = pd.Timestamp(dt.date.today())
    deal = tranches(0, issue=today - pd.Timedelta(days=200), **{"terms.maturity": "5y"})
    for as_of in (None, today + pd.Timedelta(days=900)):
        result = backtest.surveil(deal, as_of=as_of, paths=50)
        assert (result.watchlist["date"] == today).all() and (result.watchlist["status"] == "ok").all()
        assert result.reviews["date"].max() <= today
        assert any("past today" in text for text in result.warnings) == (as_of is not None)


def test_the_last_step_is_the_as_of_date_whatever_the_step():
    result = backtest.run(tranches(1), step="1m", as_of="2008-10-16").results
    assert (result["end"][0], result["loss"][0]) == (pd.Timestamp("2008-10-16"), pytest.approx(0.9 / 125 / 0.03))


@pytest.mark.parametrize("scale", ["dbrs", "unrated"])
def test_a_tranche_is_in_default_from_its_first_write_down(scale):
    result = backtest.surveil(tranches(1, **{"rating.scale": scale}), as_of="2008-10-15", paths=100)
    latest = result.watchlist.set_index("tranche")
    assert (latest["rating"]["0-3"], latest["status"]["0-3"]) == ("D", "ok") and latest["rating"]["3-7"] != "D"
    assert latest["headroom"]["3-7"] == pytest.approx(0.03 - 0.9 / 125)
    assert "D" not in set(result.reviews["rating"])


def test_a_locked_trigger_is_a_default_and_one_that_can_be_undone_is_not():
    keys = {"issue": "2014-06-02", "terms.maturity": "1y", "model.step": "1m", "market.curve": 0.01}
    for observation, defaulted in (("any_time", True), ("maturity", False)):
        deal = backtest.load_deal("cco-oil-sample", keys | {"terms.observation": observation})
        junior = backtest.surveil(deal, as_of="2015-01-30", every="1y", paths=50).watchlist.iloc[0]
        assert (junior["tranche"], junior["rating"] == "D", junior["headroom"] < 0) == ("junior", defaulted, True)


def test_a_pools_pd_and_mark_do_not_jump_on_an_anniversary():
    deal = backtest.load_deal("cdo-bb-pool", POOL | {"market.default_rates": AT_THE_MATRIX})
    eve, day = (backtest.simulate(deal, live=True, as_of=day, paths=20_000) for day in ("2007-01-02", "2007-01-03"))
    assert eve.summary["pd"][1] == pytest.approx(day.summary["pd"][1], abs=3 * day.summary["pd_se"][1])
    assert eve.extra["state"]["nav"][3] == pytest.approx(day.extra["state"]["nav"][3], abs=0.02)


def test_a_note_near_its_trigger_has_the_pd_of_daily_steps(real):
    options = {"live": True, "issue": "2006-07-03", "as_of": "2008-03-03", "paths": 30_000}
    # That figure is of the state under 2008's own default rate, which is given here as an estimate made in January.
    rates = next(one for one in real if one.name == "default_rate_bbb").values[-9:-6]
    estimate = pd.Series(rates, pd.to_datetime(["2006-12-31", "2007-12-31", "2008-01-02"]), name="estimate (%)")
    deal = backtest.load_deal("cpdo-standard", {"market.default_rate": "estimate"})
    found = backtest.simulate(deal, [real, estimate], **options)
    assert found.extra["state"]["nav"][0] == pytest.approx(0.24, abs=0.005)
    assert found.summary["pd"][0] == pytest.approx(0.353, abs=3 * np.hypot(0.005, found.summary["pd_se"][0]))


def test_allowing_for_skipped_days_agrees_with_stepping_on_them(short_note):
    spread = pd.Series(np.linspace(50, 160, 43), pd.bdate_range("2001-04-02", periods=43), name="index_spread (bp)")
    keys = {"market__curve": 0.03, "market__default_rate": 0, "terms__maturity": "6m", "terms__cash_out_level": 0.2}
    options = {"live": True, "issue": "2001-04-02", "paths": 20_000}
    monthly, daily = (
        backtest.simulate(short_note(model__step=step, **keys), spread, **options).summary.iloc[0]
        for step in ("1m", "1d")
    )
    assert 0.1 < daily["cash_out"] < 0.6
    assert monthly["cash_out"] == pytest.approx(daily["cash_out"], abs=4 * daily["cash_out_se"])


def test_a_live_price_is_that_of_the_tranches_restated_by_hand():
    # Three defaults at 10% recovery leave 122 names, and have taken 2.7 names' worth from the bottom.
    points = [0, (0.03 * 125 - 2.7) / 122, (0.07 * 125 - 2.7) / 122]
    restated = {"issue": None, "terms.credits.1.count": 122, "terms.tranches.2.attachment": points[1]}
    restated |= {f"terms.tranches.{place}.detachment": points[place] for place in (1, 2)}
    options = {"as_of": "2009-01-15", "method": "semi-analytic"}
    right = backtest.price(tranches(0, **restated), **options)
    live = backtest.price(tranches(3), live=True, **options)
    assert live.summary["upfront"].tolist() == pytest.approx(right.summary["upfront"].tolist(), abs=1e-6)
    assert live.summary["upfront"].round(3).tolist() == [0.857, 0.545]
    assert (right.warnings, live.warnings) == ([], [])

    simulated = backtest.price(tranches(3), live=True, as_of="2009-01-15", paths=5000).summary
    for figure in ("upfront", "expected_loss"):
        assert ((simulated[figure] - right.summary[figure]).abs() < 4 * simulated[f"{figure}_se"]).all()
    quotes = [
        {"date": "2009-01-15", "running_bp": 500} | row
        for row in live.summary[["tranche", "upfront"]].to_dict("records")
    ]
    fitted = backtest.price(tranches(3), live=True, quotes=quotes).summary
    assert fitted["base_correlation"].tolist() == pytest.approx([0.3, 0.3], abs=1e-3)


def test_a_tranche_that_is_gone_has_no_price_and_the_next_is_priced_from_zero():
    live = backtest.price(tranches(5), live=True, as_of="2009-01-15", method="semi-analytic").summary
    assert live["upfront"].isna().tolist() == [True, False]
    quotes = [{"date": "2009-01-15", "tranche": "3-7", "running_bp": 500, "upfront": live["upfront"][1]}]
    assert backtest.price(tranches(5), live=True, quotes=quotes).summary["base_correlation"][0] == pytest.approx(
        0.3, abs=1e-3
    )


STUDIES = {
    "simulate": {},
    "price": {},
    "sweep": {"vary": {"model.correlation": [0.2]}},
    "model_risk": {"models": ["correlation=0.5"]},
    "solve": {"key": "terms.tranches.2.attachment", "tranche": "3-7", "rating": "BB", "low": 0.03, "high": 0.6},
}


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_goes_on_from_the_live_state_or_says_what_it_sets_aside(study):
    deal, options = tranches(3, **{"terms.tranches.2.detachment": 0.7}), {"as_of": "2009-01-15", "paths": 200}
    options |= STUDIES[study]
    new, live = (getattr(backtest, study)(deal, live=live, **options) for live in (False, True))
    assert any("sets aside its issue date, 2007-09-20, and 3 listed defaults" in text for text in new.warnings)
    assert not any("sets aside" in text for text in live.warnings)
    if study == "solve":
        assert live.summary["value"][0] > new.summary["value"][0]
    elif study != "price":
        assert (live.summary["rating"][0], live.summary["realised_loss"][0]) == ("D", pytest.approx(0.72))


def test_a_live_pv_is_that_of_what_is_still_to_be_paid():
    # With no defaults, a 4% note on a 4% curve is worth its par and accrued coupon, whatever it has paid so far.
    deal = backtest.load_deal("cdo-bb-pool", POOL | {"market.default_rates": {"BB": 0}, "market.migration": "static"})
    options = {"live": True, "as_of": "2007-07-04", "paths": 1000}
    assert backtest.price(deal, **options).summary["pv"][0] == pytest.approx(1.04**0.5, abs=3e-4)
    risk = backtest.risk(deal, **options)
    assert risk.moments["mean"][0] == pytest.approx(40 * 1.04**0.5, rel=3e-4)
    assert backtest.hedge(deal, bonds=[50], tranche="equity", **options).summary["ratio"][1] < 0.5
    assert backtest.allocate(deal, **options).assets["price"][0] == pytest.approx(1.04**0.5, abs=0.01)
    with pytest.raises(backtest.InputError, match="before the deal's maturity on 2009-01-05"):
        backtest.risk(deal, horizon="2y", **options)


def test_a_live_position_gains_from_today():
    deal, prices = invented_futures.rolling_future(), invented_futures.noisy()
    held = backtest.price(deal, prices, live=True, issue="2011-02-01", as_of="2011-06-28").summary["pnl"][0]
    ahead = backtest.simulate(deal, prices, live=True, issue="2011-02-01", as_of="2011-06-28", paths=500)
    assert ahead.extra["state"]["nav"][0] == pytest.approx(held)
    assert abs(ahead.summary["pv"][0]) < abs(held) / 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"issue": "2002-01-07"}, "goes with"),
        ({"live": True}, "needs an issue date"),
        ({"live": True, "issue": "2001-02-01", "as_of": "2004-01-05"}, "ended on 200"),
        ({"live": True, "issue": "2004-01-05", "as_of": "2003-01-06"}, "from its issue on 2004-01-05"),
        ({"live": True, "issue": "2004-12-01", "as_of": "2005-03-01"}, "'index_spread' ends on 2004-12-31"),
    ],
)
def test_a_deal_with_no_live_state_is_refused(market, short_note, options, message):
    with pytest.raises(backtest.InputError, match=message):
        backtest.simulate(short_note(default_issue=None), market(), paths=10, **options)


@pytest.mark.parametrize("price", [None, "fair", 0.9, {"0-3": 1}])
def test_a_back_tests_pnl_counts_from_the_purchase_price(price):
    result = backtest.run(tranches(0, purchase_price=price), as_of="2008-03-20")
    row, first = result.results.iloc[0], result.nav["nav"][0]
    paid = first if price in (None, "fair") else 0.9 if price == 0.9 else 1
    assert first < 0.5 and row["purchase_price"] == paid
    assert row.filter(like="pnl_").sum() == pytest.approx(row["nav"] - paid)
    assert (row["pnl_issue_price"], row["pnl_mark"]) == pytest.approx((first - paid, row["nav"] - first), abs=1e-9)


def test_each_vintage_of_a_note_is_bought_at_the_stated_price(market, short_note):
    dates = {"issue_from": "2002-01-07", "issue_to": "2002-07-08", "every": "3m", "as_of": "2002-12-31"}
    results = backtest.run(short_note(purchase_price=0.97), market(), **dates).results
    assert results.filter(like="pnl_").sum(axis=1).tolist() == pytest.approx((results["nav"] - 0.97).tolist())


def test_coverage_ratios_are_those_of_a_sum_by_hand():
    deal = backtest.load_deal("cdo-covered", POOL | {"market.default_rates": {"B": 0}})
    tests = backtest.surveil(deal, as_of="2005-01-03", paths=10).headroom.set_index(["tranche", "test"])["level"]
    floating = np.exp(0.02) - 1
    earned = 20 * 0.026 + 40 * 0.031 + 40 * (floating + 0.019) - (100 * 0.0015 + 0.05) / 2
    due = 68 * (floating + 0.00125) + 12 * (floating + 0.0035)
    expected = {("A", "par cover"): 100 / 68, ("B", "OC test"): 100 / 80, ("B", "IC test"): earned / due}
    assert tests.to_dict() == pytest.approx(expected | {("C", "OC test"): 100 / 88})
