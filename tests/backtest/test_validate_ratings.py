import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import InputError, validate

DAYS = pd.bdate_range("1995-01-02", "2004-12-31", name="date")
DATES = {"issue_from": "2000-04-30", "issue_to": "2002-09-30", "every": "1m", "paths": 200}


def note(maturity="6m", **model):
    swaps = [{"commodity": "oil", "upper": 0.99, "lower": 0.7, "count": 20}]
    terms = {"maturity": maturity, "swaps": swaps, "tranches": [{"name": "all", "attachment": 2, "detachment": 20}]}
    return {"kind": "cco", "terms": terms, "market": {"curve": 0.03}, "model": model}


def walk(days=DAYS, volatility=0.02):
    return pd.DataFrame({"oil": 100 * np.exp(np.random.default_rng(0).normal(0, volatility, len(days)).cumsum())}, days)


@pytest.fixture(scope="module")
def scored():
    return validate(note(), walk(), **DATES)


def test_each_prediction_is_the_simulation_of_its_date_and_each_outcome_its_back_test(scored):
    dates = {key: value for key, value in DATES.items() if key != "paths"}
    happened = backtest.run(note(), walk(), step="6m", **dates).results
    assert len(happened) == 30 and happened["loss"].any()
    pd.testing.assert_frame_equal(scored.predictions[["issue", "end", "loss"]], happened[["issue", "end", "loss"]])
    row = scored.predictions.iloc[7]
    alone = backtest.simulate(note(), walk()[: row["issue"]], as_of=row["issue"], paths=200).summary.iloc[0]
    assert row[["pd", "expected_loss", "rating"]].tolist() == alone[["pd", "expected_loss", "rating"]].tolist()
    assert scored.summary["brier"][0] == pytest.approx(
        ((scored.predictions["pd"] - (happened["loss"] > 0)) ** 2).mean()
    )


def test_it_says_how_few_independent_periods_there_are(scored):
    assert scored.summary[["issues", "independent_periods"]].iloc[0].tolist() == [30, 5]
    assert "The 30 scored notes hold only 5 independent periods" in scored.warnings[0]


@pytest.mark.parametrize("kind", ["bootstrap", "trend"])
def test_a_later_crash_changes_outcomes_and_no_earlier_prediction(kind):
    dates = {"issue_from": "2000-01-03", "issue_to": "2000-07-03", "every": "6m", "paths": 500}
    crashed = walk().mul(np.where(DAYS > "2000-07-03", 0.2, 1), axis=0)
    calm, wild = (validate(note(kind=kind), one, **dates).predictions for one in (walk(), crashed))
    assert calm["pd"].tolist() == wild["pd"].tolist()
    assert calm["loss"][1] < wild["loss"][1] == 1


def test_a_true_model_is_calibrated_and_one_that_misses_a_fall_is_not():
    days = pd.date_range("1950-01-31", "2019-12-31", freq="ME")
    options = {"issue_from": "1970-01-31", "every": "3m", "paths": 400}
    deal, prices = note("3m", block_length=1, remove_drift=True), walk(days, 0.08)
    true = validate(deal, prices, **options)
    (row,) = true.summary.itertuples()
    assert row.frequency_lower < row.pd < row.frequency_upper
    assert true.percentiles.iloc[0, 1:].tolist() == pytest.approx([0.2] * 5, abs=0.08)

    false = validate(deal, prices.mul(np.exp(-0.06 * np.arange(len(days))), axis=0), **options | {"every": "1y"})
    assert false.summary["pd"][0] < false.summary["frequency_lower"][0]
    assert false.summary["brier"][0] > row.brier and false.percentiles["80-100%"][0] > 0.4


def test_by_default_it_leaves_three_years_to_fit_and_a_whole_life_to_score():
    predictions = validate(note("2y"), walk(), every="1y", as_of="2003-01-02", paths=10).predictions
    assert predictions["issue"].dt.year.tolist() == [1998, 1999, 2000, 2001]
    assert predictions["end"].max() == pd.Timestamp("2003-01-02")


def test_a_window_forgets_older_prices_and_no_refit_forgets_newer_ones():
    dates = {"issue_from": "2001-01-02", "issue_to": "2002-01-02", "every": "1y", "paths": 500}

    def pds(deal, **options):
        return validate(deal, walk(), **dates, **options).predictions["pd"].tolist()

    assert pds(note(), window="2y") == pds(note(window="2y")) != pds(note())
    assert pds(note(), refit=False) == pds(note(to="2001-01-02")) != pds(note())


def test_dates_too_early_to_fit_and_notes_still_open_are_counted():
    found = validate(note("2y"), walk(), issue_from="1995-01-03", issue_to="2004-01-03", every="1y", paths=10)
    assert found.predictions["issue"].dt.year.tolist() == list(range(1996, 2003))
    assert any("still open (2)" in text for text in found.warnings)
    assert any("The first 1 of the issue dates are too early to fit" in text for text in found.warnings)


def test_a_cpdo_is_fitted_on_earlier_spreads_only(market, short_note):
    daily, annual = market()
    dates = {"issue_from": "2002-06-03", "issue_to": "2002-12-03", "every": "6m", "paths": 300}
    blown = daily.copy()
    blown.loc["2003-01-01":, "index_spread (bp)"] *= 12
    deal = short_note(model__step="3m")
    calm, wild = (validate(deal, [one, annual], **dates).predictions for one in (daily, blown))
    stated = validate(deal, [daily, annual], refit=False, **dates).predictions
    assert calm["expected_loss"].tolist() == wild["expected_loss"].tolist() != stated["expected_loss"].tolist()
    assert wild["outcome"].tolist() == ["cash_out"] * 2 != calm["outcome"].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"issue_from": "2004-10-01"}, "a note issued on 2004-10-01 matures after 2004-12-31"),
        ({"issue_from": "2004-10-01", "issue_to": "2004-11-01"}, "none can be scored"),
        ({"issue_from": "1995-01-03", "issue_to": "1995-01-04"}, "cannot be fitted on any issue date"),
        ({"issue_from": "1990-01-03"}, "'oil' starts on 1995-01-02"),
        ({"every": "1d", "paths": 100_000_000}, "over the limit"),
        ({"level": 0.99}, "`level` does not apply"),
    ],
)
def test_what_cannot_be_scored_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        validate(note(), walk(), **{"paths": 10} | options)
