import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marketdata.curves.discount import FlatCurve, LogLinearCurve
from marketdata.futures.convenience import Adjustment, CommodityCurve, fit_curve

YEARS, PRICES, RATES = np.array([0.25, 0.5, 1.5]), np.array([100.0, 99.0, 97.0]), FlatCurve(0.02)


def at(*years):
    return np.array([years])


@given(st.lists(st.floats(1, 500), min_size=1, max_size=8), st.none() | st.floats(1, 500), st.floats(-0.01, 0.01))
def test_a_curve_reprices_its_quotes(prices, spot, convexity):
    years = 0.05 + np.arange(len(prices)) / 4
    curve = fit_curve(years, np.array(prices), RATES, spot, convexity)
    assert curve.futures(years[None])[0] == pytest.approx(prices)


def test_with_a_spot_quote_each_yield_is_that_of_equation_19():
    curve = fit_curve(YEARS, PRICES, RATES, spot=101.0)
    assert curve.yields.zero_rate(YEARS[None])[0] == pytest.approx(np.log(101 / PRICES) / YEARS + 0.02)


def test_without_one_the_first_forward_yield_implies_the_spot():
    curve, forward_yield = fit_curve(YEARS, PRICES, RATES), np.log(100 / 99) / 0.25 + 0.02
    assert curve.spot[0] == pytest.approx(100 * 100 / 99)
    assert curve.yields.zero_rate(at(0.1, 0.25, 0.5))[0] == pytest.approx(forward_yield)


def test_the_continuous_and_the_simple_forward_yield_differ():
    curve, growth = fit_curve(YEARS, PRICES, RATES), 99 / 97 * np.exp(0.02)
    assert curve.forward_yield(at(0.5), at(1.5)).item() == pytest.approx(np.log(growth))
    assert curve.simple_forward_yield(at(0.5), at(1.5)).item() == pytest.approx(growth - 1)
    assert curve.carry(at(0.5, 1.5)).item() == pytest.approx(np.log(99 / 97))


def test_the_adjustment_is_the_covariance_of_equation_16():
    convexity = Adjustment(price_volatility=0.3, rate_volatility=0.01, correlation=0.5).convexity
    curve = fit_curve(YEARS, PRICES, RATES, convexity=convexity)
    forward, discount = curve.forward(at(1.5)).item(), np.exp(-0.03)
    of_price, of_account = forward * 0.3 * 1.5**0.5, 0.01 * (1.5**3 / 3) ** 0.5 / discount
    assert 97 - forward == pytest.approx(discount * of_price * of_account * 0.5)


@pytest.mark.parametrize(
    ("near", "years", "yields", "zeros", "simple_yield", "spread"),
    [
        (8373.00, (0.51, 1.51), (0.0050, 0.0082), (0.0081, 0.0074), 0.0099, 23.00),
        (629.75, (0.47, 1.47), (-0.0402, 0.0471), (0.0078, 0.0076), 0.0923, 48.75),
        (100.64, (0.41, 1.41), (-0.0253, 0.0126), (0.0075, 0.0079), 0.0284, 1.98),
    ],
)
def test_the_slides_rounded_yields_give_their_spread_prices(near, years, yields, zeros, simple_yield, spread):
    times = at(*years)
    curve = CommodityCurve(np.ones(1), *(LogLinearCurve.through(times, -times * own) for own in (yields, zeros)))
    first, second = curve.futures(times)[0]
    assert near * (1 - second / first) == pytest.approx(spread, rel=0.02)
    assert curve.simple_forward_yield(times[:, :1], times[:, 1:]).item() == pytest.approx(simple_yield, abs=2e-4)
