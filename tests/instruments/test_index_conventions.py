"""A CPDO's index factor and late rolls, and the end of a tranche's protection."""

import numpy as np
import pandas as pd
import pytest

import backtest
from marketdata.dates.days import to_day
from marketdata.models.credit_index.defaults import DefaultProcess, DrawnDefaults

SPREAD = pd.DataFrame({"s (bp)": 80.0}, pd.bdate_range("2013-01-01", "2015-06-30", name="date"))


def cpdo(defaults=(), **keys):
    """Ten times 100 names at no recovery, so that the first default of a series costs 0.1."""
    terms = {"maturity": "1y", "names": 100, "recovery": 0, "rebalance_band": 0.9, "cash_in": False}
    market = {"spread": "s", "curve": 0.0, "default_events": [{"date": date} for date in defaults]}
    deal = {"kind": "cpdo", "terms": terms, "market": market, "strategy": {"rule": "constant", "leverage": 10}}
    return backtest.load_deal(deal, keys)


@pytest.mark.parametrize(
    ("defaults", "step", "cost"),
    [
        (["2014-05-05"] * 3, "1d", 0.3),
        (["2014-05-05", "2014-05-06", "2014-06-09"], "1d", 0.3),
        (["2014-05-05", "2014-05-06", "2014-06-09"], "1m", 0.3),
        (["2014-05-05", "2014-09-22", "2014-09-23"], "1d", 0.3),  # the roll brings back 100 names, and ten times
        (["2014-03-25", "2014-05-05"], "1d", 10 / 99),  # the note is issued on 99 names
    ],
)
def test_each_default_costs_one_name_of_the_series_however_they_are_spread(defaults, step, cost):
    result = backtest.run(cpdo(defaults), SPREAD, issue="2014-04-01", as_of="2014-10-31", step=step)
    assert result.results["pnl_defaults"][0] == pytest.approx(-cost, abs=1e-12)


def test_simulated_defaults_cost_what_they_do_in_a_replay(monkeypatch):
    dates = ["2014-04-15", "2014-05-15", "2014-06-16", "2014-10-15"]
    times, keys = np.array([to_day(date) for date in dates], dtype=float), {"model.volatility": 0, "model.step": "1d"}
    keys |= {"model.time_decay": 0.0, "model.long_term_spread_bp": 80}
    drawn = DrawnDefaults(lanes=np.tile([0, 1], 4), times=times.repeat(2), loss_rates=np.ones(8))
    monkeypatch.setattr(DefaultProcess, "draw", lambda *_: drawn)
    simulated = backtest.simulate(cpdo(**keys), SPREAD, as_of="2014-04-01", paths=2).summary
    replayed = backtest.run(cpdo(dates, **keys), SPREAD, issue="2014-04-01").results
    assert replayed["pnl_defaults"][0] == pytest.approx(-0.4)
    assert simulated["expected_loss"][0] == pytest.approx(replayed["loss"][0], abs=1e-9)


def test_a_late_roll_moves_the_trade_and_not_the_new_series_maturity():
    late = cpdo(late_rolls=["2014-10-06"])
    events = backtest.run(late, SPREAD, issue="2014-04-01").events
    assert events[events["event"] == "roll"]["date"].astype(str).tolist() == ["2014-10-06", "2015-03-20"]
    maturities = [late.instrument.index.maturity(to_day(day)) for day in ("2014-10-03", "2014-10-06")]
    assert maturities == [to_day("2019-06-20"), to_day("2019-12-20")]
    assert not late.instrument.warnings()


def test_a_late_roll_that_follows_no_roll_is_reported():
    (warning,) = cpdo(late_rolls=["2014-06-10", "2014-10-06"]).instrument.warnings()
    assert "no roll moves to 2014-06-10." in warning.text


def tranche(maturity, defaults=(), hazard=0.01):
    terms = {"maturity": maturity, "credits": [{"name": "all", "count": 4, "hazard": hazard, "recovery": 0}]}
    terms["tranches"] = [{"name": "whole", "attachment": 0, "detachment": 1, "coupon_bp": 360}]
    events = [{"date": date, "name": "all"} for date in defaults]
    return {"kind": "cdco", "terms": terms, "market": {"curve": 0.0, "default_events": events}}


@pytest.mark.parametrize(
    ("issue", "maturity", "last_covered", "paid"),
    [
        ("2014-01-06", "2014-09-20", "2014-09-20", "2014-09-22"),
        ("2013-09-20", "1y", "2014-09-20", "2014-09-22"),
        ("2014-01-06", "2014-05-31", "2014-05-31", "2014-06-02"),
    ],
)
def test_protection_and_premium_end_on_a_weekend_maturity_and_only_the_payment_moves(
    issue, maturity, last_covered, paid
):
    result = backtest.run(tranche(maturity, [last_covered, paid]), issue=issue, as_of="2015-01-01")
    row, days = result.results.iloc[0], to_day(last_covered) - to_day(issue)
    assert (row["loss"], row["end"]) == (0.25, pd.Timestamp(paid))
    assert row["pnl_premium"] == pytest.approx(days * 1e-4)
    assert row["pv"] == pytest.approx(0.75 + days * 1e-4)


@pytest.mark.parametrize("options", [{"method": "semi-analytic"}, {"paths": 20_000}])
def test_a_price_covers_no_default_after_a_weekend_maturity(options):
    found = backtest.price(tranche("2014-09-20", hazard=3), as_of="2014-09-15", **options).summary
    assert found["expected_loss"][0] == pytest.approx(-np.expm1(-3 * 5 / 365.25), abs=0.003)


@pytest.mark.parametrize("options", [{"method": "semi-analytic"}, {"paths": 100}])
def test_between_the_end_of_protection_and_the_payment_nothing_is_at_risk(options):
    dates = {"issue": "2014-01-06", "as_of": "2014-09-21", "live": True}
    found = backtest.price(tranche("2014-09-20", hazard=3), **dates, **options).summary
    assert (found["protection_leg"][0], found["pv"][0]) == pytest.approx((0, 1), abs=1e-12)
