"""A tranche's rating from its figures. At three years the limits are 0.4% for AAA, 2% for A and 7% for BBB."""

import numpy as np
import pandas as pd
import pytest

from backtest.ratings.rate import certain_figures, rate_tranche, with_ratings
from backtest.ratings.scales import RatingKeys
from instruments.events import Outcome
from tests.mutation.test_scale_rules import keys, scale


def exactly(probability):
    return {"pd": probability, "pd_lower": probability, "pd_upper": probability}


def grades(rating):
    return rating.best, rating.grade, rating.worst


def test_a_rating_has_the_grades_at_both_ends_of_its_pds_interval():
    rating = rate_tranche(keys(), {"pd": 0.01, "pd_lower": 0.003, "pd_upper": 0.03}, 3)
    assert rating.term == 3
    assert rating.columns() == {
        "rating": "A",
        "rating_best": "AAA",
        "rating_worst": "BBB",
        "rating_limit": pytest.approx(0.02),
        "settled": False,
    }
    assert rate_tranche(keys(), exactly(0.01), 3).columns()["settled"]


@pytest.mark.parametrize(
    ("name", "ending", "grade"),
    [
        ("dbrs", {"realised_loss": 0.001, "outcome": Outcome.CASH_OUT}, "D"),
        ("unrated", {"realised_loss": 0.001}, "D"),
        ("unrated", {}, "NR"),
        ("dbrs", {"outcome": Outcome.CASH_IN}, "AAA"),
        ("dbrs", {"outcome": Outcome.MATURED}, "repaid"),
    ],
)
def test_a_loss_or_an_ending_fixes_the_rating_whatever_the_figures(name, ending, grade):
    assert grades(rate_tranche(RatingKeys(scale=name), exactly(0.05), 3, **ending)) == (grade, grade, grade)


@pytest.mark.parametrize(("probability", "grade"), [(0.0031, "AAA"), (0.0033, "A"), (0.0249, "A"), (0.0251, "BBB")])
def test_a_buffer_of_a_quarter_holds_an_a_from_four_fifths_of_its_range_to_five_quarters(probability, grade):
    assert rate_tranche(keys(), exactly(probability), 3, held="A", buffer=0.25).grade == grade


def test_with_no_buffer_a_rating_is_not_held():
    assert rate_tranche(keys(), exactly(0.0201), 3, held="A").grade == "BBB"


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        # 1.96 errors from 1.2% reach both 0.4% and 2% at an error of 0.408%, and 2.576 errors do at 0.311%.
        ({"expected_loss_se": 0.00407, "confidence": 0.95}, ("A", "A", "A")),
        ({"expected_loss_se": 0.00409, "confidence": 0.95}, ("AAA", "A", "BBB")),
        ({"expected_loss_se": 0.00409}, ("AAA", "A", "BBB")),
        ({"expected_loss_se": 0.00312, "confidence": 0.99}, ("AAA", "A", "BBB")),
        # With no loss seen, the most that it can be is the most that the PD can be.
        ({"pd": 0, "pd_upper": 0.03, "expected_loss": 0, "expected_loss_se": 0}, ("AAA", "AAA", "BBB")),
    ],
)
def test_an_expected_losss_interval_is_normal_unless_no_path_lost(figures, expected):
    by_loss = RatingKeys(scale=scale(measure="expected_loss"), by="expected_loss")
    figures = {"pd": 0.1, "pd_upper": 0.2, "expected_loss": 0.012} | figures
    assert grades(rate_tranche(by_loss, figures, 3)) == expected


def test_each_row_of_a_summary_is_rated_at_its_own_term_and_after_its_own_loss():
    summary = pd.DataFrame([exactly(0.015)] * 3, index=[7, 8, 9])
    assert with_ratings(summary, keys(), 3)["rating"].tolist() == ["A", "A", "A"]
    summary = summary.assign(rating_term=[2, 4, 4], realised_loss=[0, 0, 0.1])
    assert with_ratings(summary, keys(), 3)["rating"].tolist() == ["BBB", "A", "D"]


def test_a_position_has_no_pd_and_gets_no_rating():
    assert with_ratings(pd.DataFrame({"pv": [1.0]}), keys(), 3).columns.tolist() == ["pv"]


def test_a_tranche_that_has_ended_has_a_pd_of_zero_or_one_and_no_error():
    figures = certain_figures(np.array([0, 0.25]))
    assert set(figures.dtypes) == {np.dtype(float)}
    assert figures.to_dict("list") == {
        "pd": [0, 1],
        "pd_se": [0, 0],
        "pd_lower": [0, 1],
        "pd_upper": [0, 1],
        "expected_loss": [0, 0.25],
        "expected_loss_se": [0, 0],
    }
