import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from strategies.allocation import Frontier
from strategies.hedging import hedged_volatility, minimum_variance

SEEDS = st.integers(0, 10_000)


def returns(seed, assets=5):
    rng = np.random.default_rng(seed)
    common = rng.standard_normal((200, 1)) * rng.uniform(0, 1, assets)
    return rng.uniform(0.02, 0.1, assets) + (common + rng.standard_normal((200, assets))) * rng.uniform(
        0.01, 0.2, assets
    )


def frontier(seed, long_only):
    return Frontier(returns(seed).mean(axis=0), np.cov(returns(seed).T), long_only)


@given(SEEDS)
def test_a_hedge_is_the_regression_on_each_bond_or_on_their_sum(seed):
    values = returns(seed)
    tranche, bonds, covariance = values[:, 0], values[:, 1:], np.cov(values.T)
    free, equal = (minimum_variance(covariance, weights) for weights in ("free", "equal"))
    assert free == pytest.approx(np.linalg.lstsq(np.column_stack([bonds, np.ones(200)]), tranche)[0][:-1])
    assert equal == pytest.approx([np.polyfit(bonds.sum(axis=1), tranche, 1)[0]] * 4)
    assert hedged_volatility(covariance, equal) == pytest.approx((tranche - bonds @ equal).std(ddof=1))


@pytest.mark.parametrize("weights", ["equal", "free"])
def test_a_bond_with_no_risk_is_not_sold(weights):
    assert minimum_variance(np.diag([1.0, 0.0]), weights).tolist() == [0]


@given(SEEDS)
def test_with_short_sales_the_frontier_is_mertons_hyperbola(seed):
    own = frontier(seed, long_only=False)
    inverse, ones = np.linalg.inv(own.covariance), np.ones(5)
    a, b, c = ones @ inverse @ own.means, own.means @ inverse @ own.means, ones @ inverse @ ones
    points = own.trace(4)
    means = points @ own.means
    assert means[0] == pytest.approx(a / c)
    variances = (c * means**2 - 2 * a * means + b) / (b * c - a * a)
    assert [own.volatility(weights) ** 2 for weights in points] == pytest.approx(variances)


@given(SEEDS)
def test_the_long_only_frontier_agrees_with_a_general_optimiser(seed):
    own = frontier(seed, long_only=True)
    points = own.trace(3)
    assert points.min() >= 0
    assert points[-1] == pytest.approx(np.eye(5)[own.means.argmax()], abs=1e-6)
    held = {"type": "eq", "fun": lambda w: [w.sum() - 1, (w - points[1]) @ own.means]}
    best = minimize(own.volatility, np.full(5, 0.2), bounds=[(0, 1)] * 5, constraints=held, tol=1e-12)
    assert own.volatility(points[1]) == pytest.approx(best.fun, rel=1e-5)
