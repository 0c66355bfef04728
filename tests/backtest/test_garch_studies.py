from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import InputError

LIVE = {"issue": "2003-01-06", "as_of": "2003-07-07", "live": True}
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def note(short_note):
    return lambda **keys: short_note(model={"kind": "garch"}, terms__cash_in=False, **keys)


def shaken(data, first, last):
    """Swing the spread by 30% from week to week between two dates, and leave it as it was on all others."""
    daily = data[0].copy()
    daily.loc[first:last, "index_spread (bp)"] *= 1.3 ** (daily.loc[first:last].index.isocalendar().week % 2).astype(
        int
    )
    return [daily, data[1]]


def test_a_wild_past_raises_the_loss_and_a_wild_future_changes_nothing(market, note):
    calm, past, future = (
        backtest.simulate(note(), data, as_of="2003-07-07", paths=2000).summary
        for data in (market(), shaken(market(), "2003-03-01", "2003-06-30"), shaken(market(), "2003-07-08", None))
    )
    pd.testing.assert_frame_equal(calm, future)
    assert past["expected_loss"][0] > calm["expected_loss"][0] + 4 * past["expected_loss_se"][0]


def test_a_live_note_cashes_out_as_often_on_monthly_steps_as_on_daily_ones(market, note):
    keys = {"terms__cash_out_level": 0.95, "terms__maturity": "1y", "strategy": {"rule": "constant"}}
    live = LIVE | {"as_of": "2003-01-07"}
    monthly, daily = (
        backtest.simulate(note(model__step=step, **keys), market(), paths=16_000, **live).summary.iloc[0]
        for step in ("1m", "1d")
    )
    assert 0.05 < daily["cash_out"] < 0.9
    assert abs(monthly["cash_out"] - daily["cash_out"]) < 3 * np.sqrt(2) * daily["cash_out_se"]


def test_a_refitted_review_is_the_live_simulation_and_a_held_fit_is_that_of_the_issue(market, note):
    data, options = shaken(market(), "2003-03-01", "2003-06-30"), {"every": "6m", "paths": 1000}
    deal = note(terms__coupon_bp=500)
    held, refitted = (
        backtest.surveil(deal, data, issue=LIVE["issue"], as_of=LIVE["as_of"], refit=refit, **options).reviews
        for refit in (False, True)
    )
    fitted = backtest.calibrate(deal, data, as_of=LIVE["as_of"]).deal
    assert refitted["pd"].iloc[-1] == backtest.simulate(fitted, data, paths=1000, **LIVE).summary["pd"][0]
    assert held["pd"][0] == backtest.simulate(deal, data, as_of=LIVE["issue"], paths=1000).summary["pd"][0]
    assert held["expected_loss"].iloc[-1] != refitted["expected_loss"].iloc[-1]


def test_a_held_fit_still_starts_from_the_markets_volatility(market, note):
    clustered = shaken(market(), "2002-01-01", "2002-04-30")
    calm, wild = (
        backtest.validate(note(), data, issue_from="2003-01-31", issue_to="2003-05-31", refit=False, paths=10)
        .extra["forecasts"]
        .query("horizon == '1m'")
        .eval("log(high / low)")
        for data in (clustered, shaken(clustered, "2003-03-01", "2003-06-30"))
    )
    assert wild.iloc[0] == calm.iloc[0] and wild.iloc[-1] > 1.2 * calm.iloc[-1]


def test_model_risk_tries_it_on_a_date_and_says_why_not_without_one(market, short_note, note):
    dated = backtest.model_risk(short_note(terms__cash_in=False), market(), paths=200, **LIVE).summary.set_index(
        "model"
    )
    assert dated["pv"]["garch"] == backtest.simulate(note(), market(), paths=200, **LIVE).summary["pv"][0]
    undated = backtest.model_risk(short_note(), market(), paths=200)
    assert "garch" not in set(undated.summary["model"])
    assert any("'garch' is left out" in text and "--as-of" in text for text in undated.warnings)
    with pytest.raises(InputError, match="the garch model needs 52"):
        backtest.model_risk(short_note(), market(), models="kind=garch", as_of="2001-07-02", paths=10)


def test_its_rival_starts_from_the_same_market_when_no_date_is_given(market, short_note, note):
    found = backtest.model_risk(note(), market(), models="kind=mean_reversion", paths=200).summary
    alone = backtest.simulate(short_note(terms__cash_in=False), market(), as_of="2004-12-31", paths=200).summary
    assert found["pv"][1] == alone["pv"][0]


@pytest.mark.parametrize("listed", [False, True])
def test_an_outside_instrument_is_tried_under_it_only_if_it_lists_it(tmp_path, listed):
    code = (EXAMPLES / "super_senior.py").read_text()
    if not listed:
        code += "SuperSenior.models = (tl.CreditIndexModel,)\n"
    (tmp_path / "super_senior.py").write_text(code)
    (deal := tmp_path / "deal.toml").write_text((EXAMPLES / "super_senior.toml").read_text().replace("5y", "1y"))
    deal = backtest.load_deal(deal, {"terms.leverage": 60, "terms.trigger": 0.9})
    found = backtest.model_risk(deal, issue="2009-01-05", as_of="2009-01-20", live=True, paths=200)
    assert ("garch" in set(found.summary["model"])) == listed
    assert not any("left out" in text for text in found.warnings)


def test_on_cdx_it_takes_the_2006_note_below_investment_grade_before_the_papers_model(clean):
    data, options = clean("cdx_ig_5y", "usd_rates", "default_rates"), {"issue": "2006-07-03", "as_of": "2007-08-03"}
    paper, garch = (
        backtest.simulate(name, data, live=True, paths=4000, **options).summary["rating"][0].split()[0]
        for name in ("cpdo-standard", "cpdo-garch")
    )
    assert paper in ("AAA", "AA", "A") and garch == "BB"
