"""`risk`, `hedge` and `allocate`, against Tables 3 to 6 of Lamb, Peretyatkin and Perraudin (2005)."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import InputError
from backtest.studies.cash_cdo.allocate import allocate
from backtest.studies.hedge import hedge
from backtest.studies.risk import risk
from marketdata.models.migration.model import MigrationModel

JUNIOR, EQUITY = "junior_mezzanine", "equity"
RISKY = ["senior_mezzanine", JUNIOR, EQUITY]
# Volatilities in $ thousand, with 0, 1, 2, 3, 4, 5, 10, 15, 20, 25, 30, 40 and 50 hedge bonds.
TABLE_5 = {
    ("BB", JUNIOR): (150, 145, 140, 135, 131, 127, 111, 98, 88, 80, 73, 62, 53),
    ("BB", EQUITY): (993, 951, 913, 877, 845, 815, 687, 586, 503, 430, 364, 239, 66),
    ("B", EQUITY): (787, 746, 709, 678, 650, 624, 524, 456, 405, 363, 328, 273, 230),
}
TABLE_6 = {
    ("BBB", JUNIOR): (145, 143, 142, 140, 138, 137, 130, 125, 121, 117, 114, 109, 105),
    ("BB", JUNIOR): (145, 142, 139, 136, 133, 131, 122, 116, 111, 107, 104, 100, 97),
    ("B", JUNIOR): (145, 140, 137, 134, 131, 128, 119, 113, 109, 106, 104, 101, 99),
    ("BBB", EQUITY): (1008, 995, 984, 972, 961, 950, 905, 869, 840, 814, 791, 756, 728),
    ("BB", EQUITY): (1008, 982, 959, 938, 919, 902, 830, 782, 744, 715, 691, 656, 630),
    ("B", EQUITY): (1008, 970, 938, 911, 887, 865, 785, 734, 698, 670, 648, 617, 596),
}


@pytest.fixture(scope="module")
def by_paper():
    return risk("cdo-bb-pool", method="paper", paths=100_000)


@pytest.fixture(scope="module")
def by_spline():
    return risk(backtest.load_deal("cdo-bb-pool", {"model.nested_states": 100}), paths=100_000)


@pytest.fixture(scope="module")
def hedges():
    """Give the paper's hedges, by the pool's rating, the tranche and the kind of hedge."""
    bb_pool = backtest.load_deal("cdo-equal-pool", {"model.pricing": "paper"})
    b_pool = backtest.load_deal(bb_pool, {"terms.pool.bond.rating": "B", "strategy.hedge_ratings": []})
    results = {"BB": hedge(bb_pool, paths=80_000), "B": hedge(b_pool, tranche=EQUITY, paths=80_000)}
    tables = {pool: result.summary.set_index(["tranche", "hedge"]) for pool, result in results.items()}
    return pd.concat(tables).sort_index(kind="stable")


def test_the_pool_alone_matches_table_3(by_paper):
    pool = by_paper.moments.set_index("tranche").loc["pool"]
    assert pool[["volatility", "skewness", "kurtosis"]].tolist() == pytest.approx([1.43, -2.71, 13.62], rel=0.05)
    tail = by_paper.summary.query("tranche == 'pool'").set_index(["measure", "level"])["total"]
    found = [tail[measure, level] for measure in ("var", "es") for level in (0.995, 0.999)]
    assert found == pytest.approx([6.68, 9.36, 8.35, 11.06], rel=0.05)


def test_the_tranches_less_the_pool_have_the_papers_small_risk_and_with_splines_none(by_paper, by_spline):
    paper, spline = (one.moments.set_index("tranche").loc["tranches_less_pool"] for one in (by_paper, by_spline))
    assert 0.12 <= paper["volatility"] <= 0.18
    assert [spline["mean"], spline["volatility"]] == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("method", ["by_paper", "by_spline"])
def test_the_tranches_match_table_4(request, method):
    moments = request.getfixturevalue(method).moments.set_index("tranche")
    assert moments.loc["senior", ["mean", "volatility"]].tolist() == pytest.approx([40, 0], abs=0.005)
    assert moments.loc[RISKY, "mean"].tolist() == pytest.approx([19.83, 1.83, 4.08], abs=0.07)
    assert moments.loc[RISKY, "volatility"].tolist() == pytest.approx([0.26, 0.18, 1.06], rel=0.1)


def test_the_spline_is_close_to_a_nested_simulation_and_the_papers_regressions_are_not(by_spline):
    errors, marks = by_spline.extra["accuracy"].set_index("tranche").loc[RISKY], [0.035, 0.02, 0.04]
    assert (errors["spline"] < marks).all()
    assert (errors["paper"] > marks).all()


def test_standard_errors_match_the_scatter_between_seeds():
    deal = backtest.load_deal("cdo-equal-pool", {"terms.maturity": "2y"})
    rows = pd.DataFrame([risk(deal, paths=2000, seed=seed).moments.iloc[3] for seed in range(12)])
    for figure in ("mean", "volatility"):
        assert 0.5 < rows[figure].std() / rows[f"{figure}_se"].mean() < 1.6


@pytest.mark.parametrize(("pool", "tranche"), TABLE_5)
def test_linked_hedges_match_every_row_of_table_5(hedges, pool, tranche):
    paper = np.array(TABLE_5[pool, tranche])
    assert hedges.loc[pool, tranche, "linked"]["ratio"].tolist() == pytest.approx(paper / paper[0], abs=0.035)


@pytest.mark.parametrize(("rating", "tranche"), TABLE_6)
def test_unlinked_hedges_match_every_row_of_table_6(hedges, rating, tranche):
    paper, ours = np.array(TABLE_6[rating, tranche]), hedges.loc["BB", tranche, f"unlinked {rating}"]
    assert ours["ratio"].tolist() == pytest.approx(paper / paper[0], abs=0.02)


def test_a_weight_is_in_units_of_a_pool_bond_as_in_table_5(hedges):
    weights = hedges.loc["BB", EQUITY, "linked"].set_index("bonds")["weight"]
    assert weights[[1, 10, 50]].tolist() == pytest.approx([3.23, 2.06, 0.78], rel=0.03)


@pytest.mark.parametrize("weights", ["equal", "free"])
def test_a_lone_tranche_is_hedged_wholly_by_selling_the_pool(weights):
    deal = backtest.load_deal("cdo-bb-pool", {"terms.tranches": [{"name": "all"}], "strategy.hedge_ratings": []})
    found = hedge(deal, bonds=[50], weights=weights, paths=2000)
    assert found.summary["ratio"].tolist() == pytest.approx([1, 0], abs=1e-5)
    assert found.positions["par_sold"].tolist() == pytest.approx([6] * 5 + [0.875] * 45)


def test_free_weights_beat_equal_ones_on_an_uneven_pool():
    equal, free = (
        hedge("cdo-bb-pool", tranche=JUNIOR, bonds=[20], weights=weights, paths=5000).summary.iloc[1]
        for weights in ("equal", "free")
    )
    assert free["volatility"] < equal["volatility"]


def test_the_frontier_beats_equal_weights_and_short_sales_widen_it():
    long, short = (allocate("cdo-bb-pool", long_only=flag, paths=20_000) for flag in (True, False))
    named = long.summary.set_index("portfolio")
    assert named.loc["same_volatility", "volatility"] == pytest.approx(named.loc["equal_weights", "volatility"])
    assert named.loc["same_return", "mean_return"] == pytest.approx(named.loc["equal_weights", "mean_return"])
    assert named.loc["same_volatility", "mean_return"] > named.loc["equal_weights", "mean_return"]
    assert short.summary["mean_return"][1] > named.loc["same_volatility", "mean_return"]
    assert short.weights["weight"].min() < 0 <= long.weights["weight"].min()
    assert long.weights.groupby("portfolio")["weight"].sum().to_numpy() == pytest.approx(1)
    tranches = long.assets.set_index("asset").loc[RISKY]
    assert tranches["mean_return"].is_monotonic_increasing
    assert tranches["volatility"].is_monotonic_increasing


def test_a_bonds_return_is_that_of_the_two_matrices():
    keys = {"terms.maturity": "2y", "strategy.allocation_bonds": {"B": 1}}
    bond = allocate(backtest.load_deal("cdo-bb-pool", keys), paths=20_000).assets.iloc[-1]
    historical, adjusted = MigrationModel().historical_matrix(), MigrationModel().risk_adjusted_matrix()
    # In a year it has paid its coupon, and 1.04 is due a year later. A default halves each flow.
    values = 0.04 * (1 - np.eye(8)[-1] / 2) + (1 - adjusted[:, -1] / 2)
    assert bond["price"] == pytest.approx(price := adjusted[5] @ values / 1.04)
    assert bond["mean_return"] == pytest.approx(historical[5] @ values / price - 1, abs=4 * bond["mean_return_se"])


@pytest.mark.parametrize(
    ("study", "keys", "options", "message"),
    [
        (risk, {}, {"horizon": "4y"}, "before the deal's maturity of 4y"),
        (risk, {}, {"horizon": "1d"}, "in months or years"),
        (risk, {}, {"levels": [99]}, "a fraction from 0.5"),
        (risk, {}, {"paths": 10**9}, "the limit of 5,000,000"),
        (risk, {}, {"method": "splines"}, "Did you mean 'spline'"),
        (risk, {"model.rates": "cir"}, {}, "cannot take 'cir'"),
        (hedge, {}, {"tranche": "equty"}, "Did you mean 'equity'"),
        (hedge, {}, {"bonds": [10_000]}, "the limit of 250"),
        (hedge, {}, {"weights": "best"}, "Choose from equal, free"),
        (hedge, {"strategy.hedge_ratings": ["D"]}, {}, "strategy.hedge_ratings: a bond in default"),
        (allocate, {"strategy.allocation_tranches": ["x"]}, {}, "allocation_tranches: unknown tranche 'x'"),
        (allocate, {"terms.pool.small.rating": "D"}, {"paths": 1000}, "next to worthless"),
    ],
)
def test_bad_options_are_refused(study, keys, options, message):
    with pytest.raises(InputError, match=message):
        study(backtest.load_deal("cdo-bb-pool", keys), **options)


def test_another_product_is_refused():
    with pytest.raises(InputError, match="this study is for a cash CDO"):
        hedge("cpdo-standard")
