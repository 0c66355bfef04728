"""What `run`, `price` and `stress` say of notes on commodities."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import backtest

DAYS = pd.bdate_range("2000-01-03", "2006-12-29", name="date")
DATES = {"issue": "2005-01-03", "as_of": "2005-06-01"}


def prices(drift=0.0, volatility=0.3):
    steps = np.random.default_rng(1).normal(0, volatility / np.sqrt(260.9), len(DAYS))
    return pd.DataFrame({"oil": 50 * np.exp((steps - steps.mean() + drift / 260.9).cumsum())}, DAYS)


def cco(**keys):
    terms = {"maturity": "1y", "swaps": [{"commodity": "oil", "strikes": [0.8, 0.6]}]}
    terms["tranches"] = [{"name": "note", "attachment": 0, "detachment": 2, "coupon_bp": 300}]
    return backtest.load_deal({"kind": "cco", "terms": terms, "market": {"curve": 0.03}}, keys)


def test_the_losses_of_vintages_are_over_those_that_ended():
    falling = pd.DataFrame({"oil": np.where(DAYS < "2005-03-01", 100.0, 70.0)}, DAYS)
    result = backtest.run(
        cco(), falling, issue_from="2004-01-05", issue_to="2005-01-05", every="3m", as_of="2005-05-02"
    )
    row = result.summary.iloc[0]  # January's note is repaid, April's loses half, and three are open
    assert (row["issues"], row["ended"], row["loss_frequency"], row["mean_loss"]) == (5, 2, 0.5, 0.25)
    assert result.extra["loss_by_commodity"]["mean"][0] == pytest.approx(0.25)


def test_with_no_note_ended_there_is_no_loss_frequency_but_a_locked_loss_is_counted():
    falling = pd.DataFrame({"oil": np.where(DAYS < "2005-03-01", 100.0, 70.0)}, DAYS)
    options = {"issue_from": "2005-02-01", "issue_to": "2005-04-01", "as_of": "2005-05-02"}
    row = backtest.run(cco(**{"terms.observation": "any_time"}), falling, **options).summary.iloc[0]
    assert (row["ended"], row["open_with_loss"]) == (0, 1)
    assert np.isnan(row["loss_frequency"]) and np.isnan(row["mean_loss"])


@pytest.mark.parametrize("kind", ["bootstrap", "trend", "agency"])
def test_a_basket_note_is_a_bond_and_a_black_scholes_call_whatever_historys_drift(kind):
    note = {"kind": "commodity-note", "terms": {"maturity": "2y", "basket": "oil"}, "market": {"curve": 0.05}}
    deal = backtest.load_deal(note, {"model.kind": kind})
    rising, falling = (backtest.price(deal, prices(drift), as_of="2006-12-29").summary for drift in (0.4, -0.4))
    assert rising["pv"][0] == pytest.approx(falling["pv"][0], abs=1e-9)
    logs = np.log(prices()["oil"])
    deviation, bond = logs.diff(22).std() * np.sqrt(2 * 260.9 / 22), np.exp(-0.05 * 731 / 365)
    high = -np.log(bond) / deviation + deviation / 2
    assert rising["pv"][0] == pytest.approx(
        bond + ndtr(high) - bond * ndtr(high - deviation), abs=4 * rising["pv_se"][0]
    )


def test_a_ccos_price_has_no_drift_from_history():
    rising, falling = (backtest.price(cco(), prices(drift), paths=2000).summary["pv"][0] for drift in (0.4, -0.4))
    assert rising == pytest.approx(falling, abs=1e-9) and rising < 1


def test_a_stress_reviews_a_cco_as_a_surveillance_of_the_edited_prices_does():
    data = prices()
    row = backtest.stress(cco(), data, scale={"oil": 0.85}, paths=4000, **DATES).summary.iloc[0]
    for factor, end in ((1, "_held"), (0.85, "")):
        edited = data[:"2005-06-02"].copy()
        edited.iloc[-1] = factor * edited.iloc[-2]
        options = {"issue": DATES["issue"], "as_of": "2005-06-02", "every": "1y", "paths": 4000}
        review = backtest.surveil(cco(), edited, **options).watchlist.iloc[0]
        assert (row[f"value{end}"], row[f"pd{end}"]) == pytest.approx((review["nav"], review["pd"]), abs=1e-12)
        assert row[f"rating{end}"] == review["rating"]
    assert row["change"] == row["value"] - row["value_held"] < -10 * row["change_se"]


def test_the_error_of_a_change_is_that_of_the_paths_which_it_moves():
    row = backtest.stress(cco(), prices(), scale={"oil": 0.99}, paths=4000, **DATES).summary.iloc[0]
    moved = row["pd_change"]  # a lower price cures no path, so each difference is 0 or 1
    assert moved > 0 and row["pd_change_se"] == pytest.approx(np.sqrt(moved * (1 - moved) / 3999))
    assert 0 < row["change_se"] < row["value_se"] / 2


def test_a_note_whose_model_cannot_be_fitted_is_stressed_on_its_nav_with_a_warning():
    result = backtest.stress(cco(), prices()["2005-01-03":], scale={"oil": 0.3}, **DATES)
    assert result.summary["change"][0] == result.summary["nav_stressed"][0] - result.summary["nav_held"][0] < -0.4
    assert any("no PD or rating" in text for text in result.warnings)
