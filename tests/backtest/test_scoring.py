import numpy as np
import pandas as pd
import pytest

from backtest.analytics import scoring

PREDICTIONS = pd.DataFrame({"tranche": "x", "pd": [0.1, 0.1, 0.6, 1.0], "pd_se": 0.0, "loss": [0, 0.5, 0, 1]}).assign(
    expected_loss=0.2, expected_loss_se=0.0
)


def test_the_brier_score_is_the_mean_squared_error_of_the_pd():
    found = scoring.scores(PREDICTIONS, periods=4)
    assert found["brier"] == pytest.approx((0.01 + 0.81 + 0.36 + 0) / 4)
    assert (found["loss_frequency"], found["brier_hindsight"], found["mean_loss"]) == (0.5, 0.25, 0.375)


def test_the_frequencys_bounds_count_only_independent_periods():
    from scipy.stats import binomtest

    found = scoring.scores(pd.concat([PREDICTIONS] * 100), periods=2)
    assert (found["frequency_lower"], found["frequency_upper"]) == pytest.approx(binomtest(1, 2).proportion_ci())


def test_calibration_sets_each_band_of_pd_beside_its_frequency():
    table = scoring.calibration(PREDICTIONS)[["band", "issues", "pd", "loss_frequency"]]
    assert table.to_numpy().tolist() == [["5 to 20%", 2, 0.1, 0.5], ["50 to 100%", 2, 0.8, 0.5]]


@pytest.mark.parametrize(("life", "every", "periods"), [(1826, 1, 2), (365, 365, 10), (367, 365, 10), (380, 365, 5)])
def test_overlapping_lives_count_once(life, every, periods):
    issues = np.arange(0, 3600, every)
    assert scoring.independent_periods(issues, issues + life) == periods


@pytest.mark.parametrize(("outcome", "percentile"), [(0, 0.3), (1, 0.6), (2, 0.75), (3, 0.95), (9, 1)])
def test_an_outcome_is_placed_with_ties_counting_half(outcome, percentile):
    found = scoring.placing(np.arange(4), np.array([60.0, 0, 30, 10]), outcome)
    assert found["percentile"] == pytest.approx(percentile)
    assert (found["low"], found["median"], found["high"]) == (0, 0, 3)


def test_outcomes_in_their_true_proportions_fill_each_fifth_equally():
    counts = np.array([13.0, 4, 3])
    rows = [scoring.placing(np.arange(3), counts, outcome) for outcome in np.repeat(np.arange(3), [13, 4, 3])]
    shares = scoring.percentile_shares(pd.DataFrame(rows).assign(measure="triggers"))
    assert shares.iloc[0, 1:].tolist() == pytest.approx([0.2] * 5)


def test_the_ranked_probability_score_is_the_mean_error_less_half_the_mean_gap():
    # The errors are 1, 0 and 2, and the nine gaps add up to 2 × (1 + 2 + 3).
    assert scoring.ranked_probability_score(np.array([0.0, 1.0, 3.0]), 1.0) == pytest.approx(1 - 12 / 9 / 2)
