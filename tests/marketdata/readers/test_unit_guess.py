"""Each rule for guessing a unit, with a sample on each side of each of its thresholds."""

import numpy as np
import pandas as pd
import pytest

import backtest
from marketdata.readers.records import unit_guess

SAMPLES = {
    "COUPON": [([0.5, 0.2], "fraction"), ([0.51, 0.125], "%"), ([6, 0.12], "fraction")],
    "SHARE": [([1], "fraction"), ([1.01], "%"), ([40, 1], "fraction")],
    "YEARLY_RISK": [([3], "fraction"), ([3.01], "%"), ([30, 3], "fraction")],
    "UPFRONT": [([1, 0.1], "fraction"), ([-1.01, 0.1], "%")],
    "LOAN_PRICE": [([2, 0.9], "fraction"), ([2.01, 0.9], "%")],
    "LOAN_FLOOR": [([0.1], "fraction"), ([0.11], "%"), ([24.9], "%"), ([25, 1], "bp")],
    "LOAN_SPREAD": [([25, 400], "bp"), ([24.9, 400], "")],
    "CREDIT_SPREAD": [([1, 3, 90], "bp"), ([1, 2.9, 90], "")],
    "CURVE_RATE": [([0.25, 0.01], "fraction"), ([0.26, 0.01], "%")],
    "MATRIX_ROW_TOTAL": [([1, 10, 100], "fraction"), ([1, 10.1, 100], "%")],
}
RULES = {name: rule for name, rule in vars(unit_guess).items() if isinstance(rule, unit_guess.SizeRule)}


@pytest.mark.parametrize("name", RULES)
def test_a_rule_changes_its_guess_at_its_thresholds_and_ignores_zeros_and_blanks(name):
    for figures, unit in SAMPLES[name]:
        assert unit_guess.guess_unit(np.array([*figures, 0, 0, np.nan]), RULES[name]) == unit, figures


def loans(**columns):
    return {"Name": ["a", "b"], "Rating": "B", "Par": [40, 30]} | columns


@pytest.mark.parametrize(
    ("template", "key", "columns", "remarks"),
    [
        ("cdo-bb-pool", "terms.pool", loans(Coupon=[6, 7]), ["in %: 'Coupon'."]),
        ("cdo-bb-pool", "terms.pool", loans(Coupon=[0.06, 0.07]), ["as fractions: 'Coupon'."]),
        ("cdo-bb-pool", "terms.pool", loans(Coupon=["6%", "7%"]), []),
        ("cdo-bb-pool", "terms.pool", loans(Spread=[350, 400], Price=[99, 98]), ["in bp: 'Spread'.", "in %: 'Price'."]),
        ("cdo-bb-pool", "terms.pool", loans(Coupon=["6%", "7%"], Price=[990, 980]), []),  # the price is passed over
        ("cdx-tranches", "terms.credits", {"name": ["x", "y"], "5y": [30, 40]}, ["in bp: '5y'."]),
        ("cdo-bb-pool", "model.risk_adjusted", {"from": ["A"], "A": [98], "D": [2]}, ["in %: 'A'."]),
        ("cdo-bb-pool", "market.curve", {"tenor": ["1y", "5y"], "rate": [0.03, 0.04]}, ["as fractions: 'rate'."]),
    ],
)
def test_a_tables_reading_reports_every_guess_that_it_used(template, key, columns, remarks):
    (reading,) = backtest.load_deal(template, {key: pd.DataFrame(columns)}).readings
    assert list(reading.remarks) == [f"With no unit, read {remark}" for remark in remarks]
