import pandas as pd
import pytest

import backtest
from backtest import InputError, model_risk
from marketdata.models.credit_index.model import CreditIndexModel

OIL = {"as_of": "2005-12-30", "paths": 2000}


@pytest.fixture(scope="module")
def table():
    return model_risk("cco-oil-sample", **OIL)


def test_a_cco_is_tried_under_each_approach_window_and_q(table):
    assert table.summary["model"].unique().tolist() == [
        "as stated",
        "block_length=auto",
        "method=stationary",
        "method=local",
        "window=7y",
        "window=15y",
        "remove_drift=true",
        "trend, signal_to_noise=2e-09",
        "trend, signal_to_noise=3e-09",
        "trend, signal_to_noise=5e-09",
        "agency",
    ]


@pytest.mark.parametrize(
    ("name", "keys"), [("window=7y", {"model.window": "7y"}), ("agency", {"model.kind": "agency"})]
)
def test_each_row_is_that_models_own_simulation(table, name, keys):
    alone = backtest.simulate(backtest.load_deal("cco-oil-sample", keys), **OIL).summary
    rows = table.summary[table.summary["model"] == name].drop(columns="model").reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, alone)


def test_the_range_runs_from_the_best_rating_to_the_worst(table):
    grades = backtest.load_deal("cco-oil-sample").rating.resolved.grades
    for row in table.ranges.itertuples():
        own = table.summary[table.summary["tranche"] == row.tranche]
        notches = own["rating"].map(grades.index)
        assert (row.best_rating, row.worst_rating) == (grades[notches.min()], grades[notches.max()])
        assert (row.lowest, row.highest, row.notches) == (
            own["pd"].min(),
            own["pd"].max(),
            notches.max() - notches.min(),
        )
        assert (row.lowest_pv, row.highest_pv) == (own["pv"].min(), own["pv"].max())
    assert table.ranges["notches"].min() > 0


def test_rivals_of_another_kind_keep_the_stated_window():
    deal = backtest.load_deal("cco-oil-sample", {"model.from": "2002-01-02"})
    notes = model_risk(deal, **OIL).assumptions.groupby("model")["assumption"].first()
    assert len(notes) == 9  # the windows of 7 and 15 years reach back no further than the stated one
    assert notes.str.contains("from 2002-01-02").all()
    given = model_risk(deal, models="kind=agency", **OIL).assumptions.set_index("model")["assumption"]
    assert "from 2002-01-02" in given["agency"]


def test_a_model_that_names_no_rivals_has_its_numbers_moved_and_the_idle_ones_set_aside(monkeypatch):
    monkeypatch.setattr(CreditIndexModel, "alternatives", lambda self: ())
    deal = backtest.load_deal("cpdo-standard", {"terms.maturity": "1y", "model.step": "3m"})
    found = model_risk(deal, paths=50)
    assert {"volatility=0.2625", "volatility=0.4375"} <= set(found.summary["model"])
    assert "index_correlation=0.6" not in set(found.summary["model"])  # there is only one index
    assert "index_correlation=0.6" in found.about.notes[1]


def test_a_default_model_that_the_data_cannot_fit_is_left_out_with_its_reason():
    flat = pd.DataFrame({"sample_wti": 20.0}, pd.bdate_range("2000-01-03", "2005-12-30"))
    found = model_risk("cco-oil-sample", flat, **OIL)
    assert "agency" not in set(found.summary["model"])
    assert any("The model 'agency' is left out: series 'sample_wti' does not move" in text for text in found.warnings)
    assert any("no default in 2,000 paths, so the PD is below 0.15%" in text for text in found.warnings)


def test_a_cpdo_is_riskier_under_a_higher_volatility():
    found = model_risk("cpdo-standard", models=["name=wild,volatility=0.7", {"volatility": 0.2}], paths=1000)
    pds = found.summary.set_index("model")["pd"]
    assert pds["wild"] > pds["as stated"] and pds["wild"] > pds["volatility=0.2"]


@pytest.mark.parametrize(
    ("deal", "models", "message"),
    [
        ("cco-oil-sample", ["block_lenght=5"], "Did you mean 'block_length'"),
        ("cco-oil-sample", ["trend"], "not in the form KEY=VALUE"),
        ("cco-oil-sample", ["block_length=20"], "no model differs from the deal's own"),
        ("cco-oil-sample", ["name=a,window=5y", "name=a,window=6y"], "two models are called 'a'"),
        ("cco-oil-sample", ["window=1w"], "window=1w: the model needs 24 returns"),
        ("cco-oil-sample", [f"block_length={n}" for n in range(1, 200)], "limit of 100"),
        ("spread-wti", None, "is a position"),
    ],
)
def test_bad_models_are_refused(deal, models, message):
    with pytest.raises(InputError, match=message):
        model_risk(deal, models=models, paths=10)


def test_a_pool_with_loadings_has_rivals_that_move_it():
    summary = backtest.model_risk("cdo-covered", paths=1000).summary.query("tranche == 'C'").set_index("model")
    assert summary["expected_loss"].is_unique
    assert summary["pd"]["correlation_scale=0.5"] < summary["pd"]["as stated"] < summary["pd"]["correlation_scale=1.5"]


def test_scaling_correlations_multiplies_each_one_that_loadings_give():
    whole, half = (
        backtest.load_deal("cdo-covered", {"correlation_scale": k}).instrument.pool.loadings for k in (1, 0.5)
    )
    assert half @ half.T == pytest.approx(whole @ whole.T / 2)


def test_a_model_of_the_users_that_changes_nothing_is_reported():
    result = backtest.model_risk("cdo-covered", models=["correlation=0.4", "correlation=0.2"], paths=200)
    assert any("'correlation=0.4' gives every figure as stated" in text for text in result.warnings)
    assert any("'correlation=0.2' is the same as an earlier one" in text for text in result.warnings)
