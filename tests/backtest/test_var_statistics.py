import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from backtest.analytics import coverage
from backtest.analytics.tails import Tail


def split(parts, level, sampled):
    return Tail(parts.sum(axis=1), level, sampled).split(parts)


def test_var_and_shortfall_of_a_hundred_known_losses():
    losses = np.random.default_rng(0).permutation(np.arange(1.0, 101))[:, None]
    assert [one.values.item() for one in split(losses, 0.95, False)] == pytest.approx([95, 98])
    shortfall = (100 + 99 + 98 / 2) / 2.5
    assert [one.values.item() for one in split(losses, 0.975, False)] == pytest.approx([98, shortfall])


@given(st.integers(0, 99), st.integers(2, 300), st.floats(0.5, 0.999), st.booleans())
def test_the_parts_add_up_to_the_quantile_even_with_ties(seed, count, level, sampled):
    parts = np.random.default_rng(seed).integers(-3, 4, (count, 3)).astype(float)
    total = parts.sum(axis=1)
    var, shortfall = split(parts, level, sampled)
    expected = np.quantile(total, level, method="inverted_cdf")
    assert var.values.sum() == pytest.approx(expected, abs=1e-9)
    assert shortfall.values.sum() == pytest.approx(expected + np.maximum(total - expected, 0).mean() / (1 - level))


def test_normal_parts_meet_their_closed_form_and_the_errors_are_their_scatter():
    """Independent parts of deviations 3 and 4 take 9/25 and 16/25 of each measure."""
    rng, quantile = np.random.default_rng(0), stats.norm.ppf(0.95)
    found = np.array([split(rng.normal(0, [3, 4], (4000, 2)), 0.95, True) for _ in range(200)])
    values, errors = found[:, :, 0], found[:, :, 1]
    expected = np.outer([quantile, stats.norm.pdf(quantile) / 0.05], [9 / 5, 16 / 5])
    assert values.mean(axis=0) == pytest.approx(expected, rel=0.02)
    assert errors.mean(axis=0) == pytest.approx(values.std(axis=0), rel=0.2)


def exceptions(count, *days):
    return np.isin(np.arange(count), days)


@pytest.mark.parametrize("hits", [0, 1, 7, 250])
def test_kupiec_is_the_binomial_likelihood_ratio(hits):
    expected = 2 * (stats.binom.logpmf(hits, 250, hits / 250) - stats.binom.logpmf(hits, 250, 0.01))
    found = coverage.kupiec(exceptions(250, *range(hits)), 0.99)
    assert found == pytest.approx((expected, stats.chi2.sf(expected, 1)))


def test_christoffersen_is_the_g_test_of_the_transitions():
    clustered = exceptions(100, 10, 11, 12, 50, 51, 80)
    expected = stats.chi2_contingency([[90, 3], [3, 3]], correction=False, lambda_="log-likelihood")
    assert coverage.christoffersen(clustered) == pytest.approx((expected.statistic, expected.pvalue))
    both = expected.statistic + coverage.kupiec(clustered, 0.99).statistic
    assert coverage.conditional_coverage(clustered, 0.99) == pytest.approx((both, stats.chi2.sf(both, 2)))
    assert coverage.christoffersen(exceptions(100)) == (0, 1)


def test_the_traffic_light_has_basels_zones():
    zones = [coverage.traffic_light(hits, 250, 0.99) for hits in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
