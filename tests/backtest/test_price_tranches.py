import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.studies.model_risk import model_risk
from backtest.studies.price import price
from marketdata.errors import InputError

BONDS_ONLY = {"terms.commodities.1.count": 0}
REFERENCE_PREMIUMS = [
    ({}, [54_665.07, 742.31, 19.68]),
    ({"model.copula": "t"}, [57_740.99, 732.20, 21.19]),
    (BONDS_ONLY, [1_087.91, 114.51, 1.015]),
    (BONDS_ONLY | {"model.copula": "t"}, [1_072.94, 123.87, 1.280]),
]
MIXED = [
    {"name": "A", "count": 8, "spread_bp": {"1y": 50, "5y": 200}, "notional": 2.3},
    {"name": "B", "count": 5, "hazard": 0.03, "rate_sensitivity": 0.5, "recovery": 0.25},
    {"name": "C", "spread_bp": {"1y": 5000, "3y": 4000}, "recovery": 0.17},
]


def exact(template, keys=None, **options):
    return price(backtest.load_deal(template, keys), method="semi-analytic", **options).summary


def assert_within_four_errors(summary, figure, expected):
    error = summary["premium_se_bp" if figure == "premium_bp" else f"{figure}_se"]
    assert (np.abs(summary[figure] - np.array(expected)) < 4 * error).all(), summary[figure]


@pytest.mark.parametrize(("keys", "premiums"), REFERENCE_PREMIUMS)
def test_the_papers_example_has_the_reference_premiums(keys, premiums):
    assert exact("cdco-example", keys)["premium_bp"].tolist() == pytest.approx(premiums, rel=1e-3)
    assert_within_four_errors(price(backtest.load_deal("cdco-example", keys)).summary, "premium_bp", premiums)


@pytest.mark.parametrize(("correlation", "premiums"), [(0.1, [2279, 450, 89, 1]), (0.3, [1487, 472, 203, 7])])
@pytest.mark.parametrize("options", [{"method": "semi-analytic"}, {"paths": 200_000}])
def test_hull_and_whites_table_7(correlation, premiums, options):
    found = price(backtest.load_deal("cdco-hull-white", {"correlation": correlation}), **options).summary
    assert found["premium_bp"].tolist() == pytest.approx(premiums, rel=0.04, abs=1)


def test_a_tranche_on_one_whole_name_pays_its_hazard():
    keys = {
        "terms.commodities": [],
        "terms.names": 1,
        "terms.credits.1.recovery": 0,
        "terms.tranches": [{"name": "all", "attachment": 0, "detachment": 1, "coupon_bp": 100}],
    }
    (row,) = exact("cdco-example", keys).itertuples()
    decay = 0.05 + 0.0207 * 365.25 / 365
    annuity = -np.expm1(-4 * decay) / decay
    assert (row.premium_bp, row.annuity, row.upfront) == pytest.approx((500, annuity, 0.04 * annuity), rel=1e-5)
    assert (row.protection_leg, row.premium_leg) == pytest.approx((0.05 * annuity, 0.01 * annuity), rel=1e-5)


def test_the_jarrow_yildirim_intensity_reaches_the_price():
    keys = BONDS_ONLY | {"terms.credits.1.rate_sensitivity": 0.5, "market.curve": 0.0207 * 365 / 365.25}
    keys["terms.tranches"] = [{"name": "all", "attachment": 0, "detachment": 1}]
    assert exact("cdco-example", keys)["expected_loss"][0] == pytest.approx(0.66 * 0.2146294977, rel=1e-8)


@pytest.mark.parametrize("model", [{"cross_correlation": 0.2}, {"copula": "t", "cross_correlation": -0.15}])
def test_simulation_and_quadrature_agree_on_a_mixed_pool(model):
    keys = {"terms.credits": MIXED, "terms.tranches.senior.detachment": 0.4} | model
    expected, found = exact("cdco-2005", keys), price(backtest.load_deal("cdco-2005", keys)).summary
    for figure in ("premium_bp", "protection_leg", "annuity", "premium_leg", "upfront", "expected_loss"):
        assert_within_four_errors(found, figure, expected[figure])


def test_the_standard_error_is_the_scatter_between_seeds():
    deal = backtest.load_deal("cdco-example")
    runs = pd.concat(price(deal, paths=2000, seed=seed).summary for seed in range(60)).groupby("tranche")
    assert (runs["premium_bp"].std() / runs["premium_se_bp"].mean()).between(0.7, 1.3).all()


def test_equity_falls_and_senior_rises_with_correlation_but_the_mezzanine_is_no_u():
    found = backtest.sweep("cdco-example", vary={"model.correlation": [0.1, 0.5, 0.9]}, paths=50_000).summary
    steps = found.pivot(index="model.correlation", columns="tranche", values="premium_bp").diff().dropna()
    assert (steps[["equity", "mezzanine"]] < 0).all(axis=None) and (steps["senior"] > 0).all()


def test_every_premium_rises_with_the_number_of_commodities():
    key = "terms.commodities.1.count"
    found = backtest.sweep("cdco-example", vary={key: [0, 1, 3, 5, 10]}, paths=20_000).summary
    assert (found.pivot(index=key, columns="tranche", values="premium_bp").diff().dropna() > 0).all(axis=None)


def test_model_risk_tries_other_correlations_and_copulas():
    found = model_risk("cdco-2005", paths=10_000).summary.query("tranche == 'senior'").set_index("model")["pd"]
    assert found["correlations halved"] < found["as stated"] < found["correlations 1/4 nearer 1"]
    assert found["as stated"] < found["copula=t"] < found["copula=t, degrees_of_freedom=4.0"]


@pytest.fixture(params=["real", "invented"])
def constituents(request, tmp_path):
    """A file of 125 names, with spreads in bp by tenor."""
    if request.param == "real":
        return request.getfixturevalue("reference") / "raw" / "cdx_ig_s7_constituent_spreads.csv"
    spreads = np.geomspace(10, 150, 125)
    names = pd.DataFrame({"Ticker": [f"N{place}" for place in range(125)], "3Y": 0.7 * spreads, "5Y": spreads})
    names.to_csv(tmp_path / "names.csv", index=False)
    return tmp_path / "names.csv"


def test_a_file_of_125_names_prices_as_index_tranches(constituents):
    deal = backtest.load_deal("cdx-tranches", {"terms.credits": str(constituents)})
    assert len(deal.instrument.pool.entry_of) == 125
    found = price(deal).summary
    assert_within_four_errors(found, "premium_bp", found["semi_analytic_bp"])
    # The whole pool pays about its names' mean spread: less, as the widest names stop paying first.
    whole = exact(deal, {"terms.tranches": [{"name": "all", "attachment": 0, "detachment": 1}]})
    assert 0.96 < whole["premium_bp"][0] / pd.read_csv(constituents)["5Y"].mean() < 1


def test_the_extreme_example_and_a_nominal_start_bring_warnings():
    assert "median trigger comes after 5.6 days" in price("cdco-example", paths=5000).about.warnings[0]
    assert "runs for 5.8 years" in price("itraxx-s8", method="semi-analytic").about.warnings[0]
    assert not price("cdx-tranches", method="semi-analytic").about.warnings


def test_a_tranche_that_few_paths_reach_is_pointed_out():
    assert any(text.startswith("15-30: ") for text in price("cdx-tranches", paths=1000).about.warnings)


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({}, {"method": "analytic"}, "Did you mean 'semi-analytic'"),
        ({}, {"method": "semi-analytic", "paths": 10}, "apply only to --method simulation"),
        ({}, {"method": "simulation", "quotes": []}, "needs the semi-analytic method"),
        ({"correlation": -0.05}, {"method": "semi-analytic"}, "Use --method simulation"),
        ({"terms.maturity": "2006-12-20"}, {}, "must be after 2007-03-01"),
        ({}, {"paths": 10**9}, "limit of 100,000,000"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(keys, options, message):
    with pytest.raises(InputError, match=message):
        price(backtest.load_deal("cdco-example", keys), **options)


def test_price_at_the_command_line_is_stored_reported_and_repeated(tranchelab, tmp_path):
    first = tranchelab("price", "cdco-example", "--paths", 5000, "--json").json
    assert [row["tranche"] for row in first["summary"]] == ["equity", "mezzanine", "senior"]
    assert all(row["premium_bp"] > row["premium_se_bp"] > 0 for row in first["summary"])
    assert tranchelab("runs", "rerun", first["run"], "--json").json["summary"] == first["summary"]
    report = tranchelab("report", first["run"]).out
    assert "742.31" in report and max(map(len, report.splitlines())) <= 80
    tranchelab("report", first["run"], "--html", "page.html")
    assert "742.31" in (tmp_path / "page.html").read_text(encoding="utf-8")
