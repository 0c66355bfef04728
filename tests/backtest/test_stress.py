import numpy as np
import pandas as pd
import pytest

import backtest

DATES = {"issue": "2002-01-07", "as_of": "2002-06-03"}


@pytest.fixture
def deal(short_note):
    return short_note(market__default_rate=0.002, terms__maturity="5y", terms__cash_in=False)


def test_a_shock_equals_a_back_test_on_edited_data(market, deal):
    daily = market()[0]
    result = backtest.stress(deal, daily, scale={"index_spread": 1.5}, shift={"USD_*": -1}, horizon="1m", **DATES)
    edited = daily.copy()
    edited.loc["2002-06-04":] = (daily.loc["2002-06-03"] * [1.5, 1, 1, 1] - [0, 1, 1, 1]).to_numpy()
    by_hand = backtest.run(deal, edited, issue=DATES["issue"], as_of="2002-07-03").nav.set_index("date")["nav"]
    stressed = result.paths[result.paths["scenario"] == "stressed"].set_index("date")["nav"]
    np.testing.assert_allclose(stressed, by_hand["2002-06-03":], atol=1e-12)
    held = result.paths[result.paths["scenario"] == "held"]["nav"]
    assert result.summary["change"][0] == pytest.approx(stressed.iloc[-1] - held.iloc[-1])
    assert result.summary["change"][0] < 0


def test_a_past_window_moves_spreads_by_ratios_and_rates_by_differences(market, deal):
    daily = market()[0]
    result = backtest.stress(deal, daily, window="2001-03-05:2001-04-02", **DATES)
    window, today, edited = daily["2001-03-05":"2001-04-02"], daily.loc["2002-06-03"], daily.copy()
    moved = window - window.iloc[0] + today
    moved.iloc[:, 0] = window.iloc[:, 0] / window.iloc[0, 0] * today.iloc[0]
    edited.loc["2002-06-03":"2002-07-01"] = moved.to_numpy()
    by_hand = backtest.run(deal, edited, issue=DATES["issue"], as_of="2002-07-01").results
    assert result.summary["nav_stressed"][0] == pytest.approx(by_hand["nav"][0], abs=1e-12)


def test_a_stress_uses_nothing_after_its_date(market, short_note):
    daily, annual = market()
    options = {"shift": {"defaults": 5}, "horizon": "3m", **DATES}
    whole, cut = (
        backtest.stress(short_note(terms__cash_in=False), [data, annual], **options).summary
        for data in (daily, daily[:"2002-06-03"])
    )
    pd.testing.assert_frame_equal(whole, cut)
    assert whole["change"][0] < -0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": {"index_spred": 2}}, "Did you mean 'index_spread'"),
        ({"shift": {"index_spread": "50bp"}}, "plain number"),
        ({"window": "2002-01-01:2003-01-01"}, "end by 2002-06-03"),
        ({}, "give a stress"),
    ],
)
def test_a_stress_that_would_do_nothing_or_see_ahead_is_refused(market, deal, options, message):
    with pytest.raises(backtest.InputError, match=message):
        backtest.stress(deal, market(), **options, **DATES)


def test_a_note_that_the_stress_cashes_out_is_in_default_for_certain(market, deal):
    row = backtest.stress(deal, market(), scale={"index_spread": 30}, paths=500, **DATES).summary.iloc[0]
    assert (row["outcome"], row["pd"], row["pd_se"], row["rating"]) == ("cash_out", 1, 0, "D")
    assert row["value"] == row["nav_stressed"]
    assert 0 < row["pd_held"] < 1 and row["pd_change_se"] == pytest.approx(row["pd_held_se"])
