"""The standard note's risk beside the DBRS paper's: PDs within a factor of 1.5, ratings within two notches."""

from functools import cache

import pytest

import backtest
from backtest.ratings.scales import built_in_scale

GRADES = built_in_scale("dbrs").grades
OPTIMISTIC = {"volatility": 0.25, "time_decay": 0.7}


@cache
def risk(**keys):
    """Simulate each note once. The optimistic one defaults so seldom that it needs more paths."""
    paths = 100_000 if keys == OPTIMISTIC else 20_000
    return backtest.simulate(backtest.load_deal("cpdo-standard", keys), paths=paths).summary.iloc[0]


@pytest.mark.parametrize(
    ("keys", "printed"),
    [
        ({"volatility": 0.25, "time_decay": 0.45}, 0.04),
        ({"volatility": 0.45, "time_decay": 0.45}, 0.095),
        (OPTIMISTIC, 0.005),
    ],
)
def test_each_printed_pd_is_matched_within_a_factor_of_one_and_a_half(keys, printed):
    assert printed / 1.5 < risk(**keys)["pd"] < printed * 1.5


@pytest.mark.parametrize(
    ("keys", "printed"),
    [
        ({}, "BBB (high)"),
        ({"volatility": 0.25, "time_decay": 0.45}, "BBB"),
        ({"volatility": 0.45, "time_decay": 0.45}, "BB (high)"),
        (OPTIMISTIC, "AAA"),
        ({"time_decay": 0.8}, "AAA"),
        ({"bid_offer_bp": 0.25}, "AA"),
        ({"bid_offer_bp": 2}, "BB"),
        ({"coupon_bp": 80}, "AAA"),
        ({"coupon_bp": 100, "initial_spread_bp": 30, "max_leverage": 10}, "BBB"),
        ({"coupon_bp": 100, "initial_spread_bp": 30}, "A (low)"),
    ],
)
def test_each_printed_rating_is_matched_within_two_notches(keys, printed):
    assert abs(GRADES.index(risk(**keys)["rating"]) - GRADES.index(printed)) <= 2


def test_a_flat_credit_curve_is_below_investment_grade():
    assert GRADES.index(risk(time_decay=0.4)["rating"]) > GRADES.index("BBB (low)")


def test_volatility_raises_every_measure_of_risk():
    calm, wild = risk(volatility=0.25, time_decay=0.45), risk(volatility=0.45, time_decay=0.45)
    assert all(calm[measure] < wild[measure] for measure in ("pd", "cash_out", "lgd"))


def test_a_higher_long_term_spread_lowers_the_pd_and_raises_the_lgd():
    low, high = (risk(time_decay=0.45, long_term_spread_bp=level) for level in (60, 80))
    assert high["pd"] < low["pd"]
    assert high["lgd"] > low["lgd"]


def test_faster_mean_reversion_lowers_the_pd():
    assert risk(time_decay=0.45, mean_reversion=0.45)["pd"] < risk(time_decay=0.45, mean_reversion=0.25)["pd"]


def test_less_leverage_raises_the_pd_and_lowers_the_lgd():
    less, more = risk(coupon_bp=100, initial_spread_bp=30, max_leverage=10), risk(coupon_bp=100, initial_spread_bp=30)
    assert less["pd"] > more["pd"]
    assert less["lgd"] < more["lgd"]
