"""A rerun is the same within rounding, and no further. The pairs that agree are what two processors gave."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.studies.comparison import result_differences, tables_not_reproduced
from backtest.studies.provenance import Provenance


def result(**columns):
    about = Provenance([])
    return backtest.Simulation.of_tables(about, {"summary": pd.DataFrame(columns, index=[0])})


ROUNDED = {
    "a remainder of larger gains": ("non_linear", 1.5357102320148657, 1.5357102320182492, {"total": 130.0}),
    "a second difference of millions": ("convexity", 1.6256651860502291, 1.625665042630231, {"hedge": 1.5e6}),
    "the miss of a fit": ("error_bp", -0.03731287802196448, -0.03731298963782592, {"fitted_bp": 330.96}),
    "a part of a gain on par": ("pnl_spread", -4.658955554381777e-07, -4.658765113967808e-07, {}),
    "a mean in single precision": ("basket_return", -0.6888489188758118, -0.6888489183722879, {}),
    "the error of a sure value": ("pv_se", 0.0, np.sqrt(2.0**-52 / 200), {"pv": 1.0}),
    "the error of a sure loss": ("expected_loss_se", 0.0, np.sqrt(2.0**-52 / 200), {"expected_loss": 1.0}),
}
CHANGED = {
    "ten cents in a million": ("value", 1_000_000.0, 1_000_000.1, {}),
    "one path in ten million": ("pd", 0.3, 0.3000001, {"premium_bp": 3000.0, "holding": 1e9}),
    "a hundredth of a rare PD": ("pd", 1e-8, 1.01e-8, {"pv": 1.0}),
    "a hundredth of its error": ("pd_se", 1e-9, 1.01e-9, {"pd": 1e-8}),
    "a ten-millionth of par": ("pv", 0.99, 0.9900001, {"premium_bp": 3000.0}),
    "a ratio beside a large holding": ("hedge_ratio", 0.76713, 0.76714, {"hedge": 1e9}),
    "a count": ("paths", 1_000_000_000, 1_000_000_001, {}),
    "a figure that has gone": ("pv", 0.0, np.nan, {}),
    "a figure that was infinite": ("kurtosis", np.inf, 1e300, {}),
}


@pytest.mark.parametrize(("column", "first", "second", "beside"), ROUNDED.values(), ids=ROUNDED)
def test_rounding_is_judged_against_the_figures_that_it_came_from(column, first, second, beside):
    ours, theirs = result(**{column: first}, **beside), result(**{column: second}, **beside)
    assert not tables_not_reproduced(ours, theirs)
    assert not tables_not_reproduced(theirs, ours)
    assert result_differences(ours, theirs).empty


@pytest.mark.parametrize(("column", "first", "second", "beside"), CHANGED.values(), ids=CHANGED)
def test_a_small_real_difference_is_found_and_shown_with_enough_digits(column, first, second, beside):
    ours, theirs = result(**{column: first}, **beside), result(**{column: second}, **beside)
    assert tables_not_reproduced(ours, theirs) == ["summary"]
    (row,) = result_differences(ours, theirs).to_dict("records")
    assert row["figure"] == column
    np.testing.assert_array_equal([float(row["first"]), float(row["second"])], [first, second])


def test_the_numbers_in_a_fitted_value_are_compared_as_numbers():
    fitted = result(value='{"ratings": ["A"], "rows": [[0.9, 0.1]]}')
    assert not tables_not_reproduced(fitted, result(value='{"ratings": ["A"], "rows": [[0.9000000001, 0.0999999999]]}'))
    for other in ('{"ratings": ["A"], "rows": [[0.9000001, 0.1]]}', '{"ratings": ["B"], "rows": [[0.9, 0.1]]}', "text"):
        assert tables_not_reproduced(fitted, result(value=other))


def test_a_thousandth_of_a_basis_point_on_the_coupon_is_a_different_result(market, short_note):
    def replay(coupon_bp):
        return backtest.run(short_note(terms__coupon_bp=coupon_bp), market(), issue="2001-03-01", as_of="2002-03-01")

    assert "ledger" in tables_not_reproduced(replay(200), replay(200.001))
