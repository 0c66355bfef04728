"""Marchioro's slides, "Risk decomposition for commodity futures spread", and back-tests on real prices."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import price, risk
from backtest.history.inputs import market_data
from instruments.capabilities.scenarios import GAIN_PARTS
from marketdata.readers.series import read_series

DAY = "2012-01-23"
COLUMNS = [f"parts.{part}" for part in GAIN_PARTS]
PNL = ["spot", "convenience_yield", "rates", "time", "costs"]


@pytest.fixture(scope="module")
def data(clean):
    return market_data(clean("futures", "usd_rates"))


@pytest.fixture(scope="module")
def eia(reference):
    return market_data(read_series(reference / "raw" / "eia_PET_PRI_FUT_S1_D.xls"))


@pytest.mark.parametrize(
    ("template", "spread", "expiries"),
    [("spread-copper-lme", 23.00, ["2012-07-26", "2013-07-26"]), ("spread-corn", 48.75, ["2012-07-13", "2013-07-12"])],
)
def test_the_stated_quotes_give_the_slides_spread_with_no_data(template, spread, expiries):
    result = price(template)
    assert result.summary[["price", "value"]].iloc[0].tolist() == pytest.approx([spread, 1000])
    assert result.legs["expiry"].astype(str).tolist() == expiries


def test_the_slides_two_wti_quotes_give_their_spread_and_its_times_with_no_data():
    quotes = [{"date": DAY, "contract": code, "price": quote} for code, quote in (("2012N", 100.64), ("2013N", 98.66))]
    result = price(backtest.load_deal("spread-wti", {"market.quotes": quotes, "market.curve": 0.0078}))
    assert result.legs["years"].round(2).tolist() == [0.41, 1.41]
    assert result.summary[["lots", "price", "value"]].iloc[0].tolist() == pytest.approx([1 / 1.98, 1.98, 1000])


def test_the_wti_spread_and_its_implied_spot(data):
    result = price("spread-wti", data, as_of=DAY)
    assert result.legs["price"].tolist() == [100.64, 98.66]
    assert result.legs["years"].round(2).tolist() == [0.41, 1.41]
    assert result.summary[["price", "value"]].iloc[0].tolist() == pytest.approx([1.98, 1000])
    assert result.summary["spot"].item() == pytest.approx(99.30, abs=0.05)


def test_the_implied_wti_spots_of_november_2011(data):
    days = pd.bdate_range("2011-11-01", "2011-11-09")
    spots = [price("spread-wti", data, as_of=day).summary["spot"].item() for day in days]
    assert spots == pytest.approx([92.44, 92.62, 94.20, 94.46, 95.60, 96.99, 95.96], rel=0.003)


@pytest.mark.parametrize("keys", [{}, {"model.rates": "zero_rates"}, {"market.curve": 0.0078}])
def test_the_wti_spreads_risk(data, keys):
    summary = risk(backtest.load_deal("spread-wti", keys), data, as_of=DAY).summary
    losses = summary[summary["measure"].isin(["var", "es"])]
    assert losses["total"].tolist() == pytest.approx([1263, 1398, 870, 1053], rel=0.2)
    # A separate calculation on the same prices, at a flat 0.78%, with 200,000 scenarios.
    assert losses["total"].tolist() == pytest.approx([1278, 1410, 968, 1156], rel=0.015)
    assert (losses["parts.deterministic"] > 0).all()
    assert (losses["parts.convenience_yield"] / (losses["total"] - losses["parts.deterministic"]) > 0.8).all()
    assert summary[COLUMNS].sum(axis=1).tolist() == pytest.approx(summary["total"].tolist())


@pytest.mark.parametrize("template", ["spread-copper", "spread-corn"])
def test_the_other_spreads_risk_is_mostly_convenience_yield(data, template):
    summary = risk(template, data, as_of=DAY, paths=20_000).summary
    assert (summary["parts.convenience_yield"] / (summary["total"] - summary["parts.deterministic"]) > 0.8).all()
    assert summary[COLUMNS].sum(axis=1).tolist() == pytest.approx(summary["total"].tolist())


def test_a_rolled_wti_spread_earns_the_plain_sum_over_the_contracts_held(reference, data):
    """The sum uses none of the product's dates: it rolls five prices before each contract's last one."""
    prices = pd.read_csv(reference / "clean" / "futures.csv").pivot(index="date", columns="contract", values="settle")
    prices, start, end = prices.filter(regex="^CL").dropna(how="all"), "2007-01-03", "2012-08-03"
    chain = sorted(prices, key=lambda code: (code[3:], code[2]))
    total, rolls = 0.0, 0
    while start < end:
        near, far = chain[rolls : rolls + 2]
        dates = prices[near].dropna().index
        stop = min(dates[-6], end)
        spread = prices[near] - prices[far]
        total, start, rolls = total + 1000 * (spread[stop] - spread[start]), stop, rolls + 1

    deal = backtest.load_deal("spread-wti-rolling", {"terms.maturity": "67m"})
    result = backtest.run(deal, data, issue="2007-01-03")
    assert result.results["nav"].item() == pytest.approx(total - rolls * 4 * 7.5, abs=1e-6)
    assert result.pnl[PNL].to_numpy().sum() == pytest.approx(result.results["nav"].item())
    assert all(text.startswith("'usd_") and "is frozen" in text for text in result.warnings)  # LIBOR in early 2007


@pytest.mark.parametrize(
    ("template", "days", "change"),
    [
        ("future-wti-rolling", 0, -37.63 - 18.27),
        ("spread-wti-rolling", 0, (-37.63 - 20.43) - (18.27 - 25.03)),
        ("future-wti-rolling", 5, 20.43 - 25.03),
    ],
)
def test_the_eia_workbook_replays_through_the_negative_price(eia, template, days, change):
    deal = backtest.load_deal(template, {"strategy.roll.days": days, "terms.maturity": "3m"})
    result = backtest.run(deal, eia, issue="2020-03-02")
    assert result.nav.set_index("date")["nav"].diff()["2020-04-20"] == pytest.approx(1000 * change)
    assert np.isfinite(result.pnl[PNL]).all(axis=None)
    assert any("CLK2020 settled at -37.63 on 2020-04-20" in text for text in result.warnings)


def test_risk_on_the_day_of_the_negative_price_is_finite(eia):
    result = risk(backtest.load_deal("spread-wti-rolling", {"strategy.roll.days": 0}), eia, as_of="2020-04-20")
    assert result.positions["price"].item() == pytest.approx(-37.63 - 20.43)
    assert np.isfinite(result.summary[["total", *COLUMNS]]).all(axis=None)


def test_the_eias_ranks_give_the_back_test_of_the_contracts(eia, clean):
    deal = backtest.load_deal("spread-wti-rolling", {"terms.maturity": "1y"})
    by_rank, by_contract = (backtest.run(deal, own, issue="2011-01-03").results for own in (eia, clean("futures")))
    assert by_rank["nav"].item() == pytest.approx(by_contract["nav"].item())
