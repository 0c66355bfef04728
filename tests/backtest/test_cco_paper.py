"""The CCO paper's results on real prices. The references come from a separate calculation on the same data.

The last tests need no reference data: they try the same deals on invented and built-in prices.
"""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.history.inputs import market_data

METALS = ["aluminum", "copper", "lead", "tin", "zinc", "nickel", "silver", "platinum", "palladium"]


@pytest.fixture(scope="module")
def data(clean):
    return market_data(clean("commodities", "gbp_5y"))


def gsi(first="1993-07-01", **model):
    keys = {f"model.{key}": value for key, value in model.items()}
    return backtest.load_deal("cco-gsi-2005", keys | {"model.from": first})


def test_an_issue_every_weekday_gives_the_reference_losses_and_pvs(data):
    dates = {"issue_from": "1993-07-01", "issue_to": "2005-01-31", "every": "1d"}
    summary = backtest.run("cco-gsi-2005", data, step="5y", **dates).summary
    assert summary["issues"].tolist() == [3023] * 5
    assert (100 * summary["loss_frequency"]).tolist() == pytest.approx([13.1, 1.39, 0.50, 0, 0], abs=0.5)
    assert summary["median_pv"].tolist() == pytest.approx([1.145, 1.104, 1.079, 1.048, 1.025], abs=0.005)
    assert summary["mean_pv"].tolist() == pytest.approx([1.099, 1.097, 1.078, 1.048, 1.025], abs=0.005)


@pytest.mark.parametrize(
    ("first", "last", "percents"),
    [
        ("1993-07-01", "2007-12-31", [9.67, 1.64, 1.23, 0.097, 0.008]),
        ("1993-07-01", "2009-12-31", [14.0, 3.99, 3.14, 0.77, 0.24]),
        ("2005-07-01", "2012-12-31", [10.7, 4.50, 3.72, 1.75, 0.92]),
        ("1993-07-01", "2012-12-31", [13.6, 4.27, 3.42, 0.90, 0.32]),
    ],
)
def test_bootstrap_pds_match_the_reference_on_each_window(data, first, last, percents):
    summary = backtest.simulate(gsi(first), data, as_of=last, paths=500_000).summary
    expected = np.array(percents) / 100
    assert (np.abs(summary["pd"] - expected) <= np.maximum(0.15 * expected, 4 * summary["pd_se"])).all()


def test_the_metals_trends_match_exhibits_a4_and_a1(data):
    fit = backtest.calibrate(gsi(kind="trend"), data, as_of="2012-12-01").extra["parameters"]
    metals = fit.set_index("commodity").loc[METALS]
    printed = {
        "trend_factor": [0.499, 0.706, 0.602, 0.463, 0.572, 0.314, 0.980, 0.694, 0.662],
        "lower": [0.364, 0.461, 0.384, 0.313, 0.371, 0.177, 0.705, 0.496, 0.383],
        "upper": [0.684, 1.079, 0.946, 0.684, 0.884, 0.555, 1.363, 0.971, 1.143],
        "noise": [0.106, 0.143, 0.152, 0.130, 0.143, 0.189, 0.112, 0.114, 0.182],
    }
    for column, figures in printed.items():
        assert metals[column].tolist() == pytest.approx(figures, rel=0.1)


def test_the_trend_models_pds_turn_on_the_issue_date_and_on_q(data):
    early, late, keener = (
        backtest.simulate(gsi(kind="trend", signal_to_noise=q), data, as_of=date).summary["pd"].to_numpy()
        for date, q in (("2010-02-16", 2e-9), ("2012-12-01", 2e-9), ("2012-12-01", 5e-9))
    )
    assert early[0] > 0.95
    assert (np.abs(np.log2(early[1:3] / [0.0193, 0.0089])) < 1).all()
    assert (late[2:] > 10 * early[2:]).all()
    assert (keener > late).all()


def test_surveillance_through_2008_downgrades_the_junior_tranche(data):
    found = backtest.surveil("cco-gsi-2005", data, issue="2007-06-29", every="6m", as_of="2009-06-30", paths=5000)
    junior = found.reviews.query("tranche == 'BBB'").set_index("date")
    before, after = junior.loc["2008-06-30"], junior.loc["2008-12-29"]
    assert after["pd"] > 5 * before["pd"]
    assert after["notch"] > before["notch"] and after["nav"] < before["nav"]


def test_the_world_banks_monthly_workbook_runs_and_simulates(reference):
    prices = backtest.read(reference / "raw" / "worldbank_CMO-Historical-Data-Monthly_2025-12.xlsx")
    prices.columns = [column.split(" (")[0] for column in prices]
    deal = backtest.load_deal("cco-world-bank")
    falls = (prices.loc["1985-10"].iloc[0] / prices.loc["1980-10"].iloc[0]).rename(
        {series: name for name, series in deal.document["market"]["prices"].items()}
    )
    by_hand = sum(
        (falls[ladder["commodity"]] <= np.linspace(ladder["upper"], ladder["lower"], ladder["count"])).sum()
        for ladder in deal.document["terms"]["swaps"]
    )
    assert backtest.run(deal, prices, issue="1980-10-31", step="1m").results["triggers"][0] == by_hand > 12
    found = backtest.simulate(deal, prices, paths=5000)
    assert "790 monthly returns" in found.about.notes[1]
    assert found.summary["pd"].is_monotonic_decreasing and 0.05 < found.summary["pd"][0] < 0.3


def test_the_papers_tranches_lose_what_a_count_of_triggers_by_hand_gives():
    deal = backtest.load_deal("cco-gsi-2005", {"market.curve": 0.05})
    months = pd.date_range("2004-12-31", "2010-03-31", freq="ME", name="date")
    prices = pd.DataFrame(100.0, months, [*METALS, "corn", "wheat", "sugar"])
    # Corn passes all its 7 strikes, and sugar all its 8. Wheat reaches 59%, 58%, 57% and 56%: 19 triggers in all.
    prices.loc["2008":, ["corn", "sugar", "wheat"]] = [70, 70, 56]
    results = backtest.run(deal, prices, issue="2005-01-31", step="1m").results
    assert results["triggers"].tolist() == [19] * 5
    assert results["loss"].tolist() == pytest.approx([1, (19 - 18) / (21 - 18), 0, 0, 0])


def test_the_bootstrap_gives_the_binomial_pds_of_a_price_that_rises_or_falls_by_a_tenth_each_month():
    months = pd.date_range("2000-01-31", periods=61, freq="ME", name="date")
    prices = pd.DataFrame({"oil": 50 * np.exp(0.1 * (np.arange(61) % 2))}, months)
    # After twelve moves, the strikes are passed by 7 falls, by 8 and by 9.
    terms = {
        "maturity": "1y",
        "swaps": [{"commodity": "oil", "strikes": np.exp([-0.1, -0.3, -0.5]).tolist()}],
        "tranches": [{"name": f"t{n}", "attachment": n, "detachment": n + 1} for n in range(3)],
    }
    deal = {"kind": "cco", "terms": terms, "market": {"curve": 0.03}, "model": {"block_length": 1}}
    summary = backtest.simulate(deal, prices, paths=50_000).summary
    assert (abs(summary["pd"] - np.array([1586, 794, 299]) / 4096) < 4 * summary["pd_se"]).all()


def test_surveillance_through_the_fall_of_oil_in_2008_downgrades_the_oil_ladder():
    found = backtest.surveil("cco-oil-sample", issue="2007-12-31", every="6m", as_of="2008-12-31", paths=2000)
    _, before, after = found.reviews.query("tranche == 'mezzanine'").itertuples()
    assert after.pd > 5 * before.pd
    assert after.notch > before.notch and after.nav < before.nav
