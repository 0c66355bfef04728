import itertools

import numpy as np
import pytest
from scipy import stats

import backtest
from marketdata.errors import InputError
from marketdata.models.copula import Copula
from marketdata.models.default_times.quadrature import FactorForm, capped_losses

THREE = [{"name": name, "hazard": 0.02, "group": group} for name, group in zip("ABC", "xxy", strict=True)]


def note_of(correlation, credits=THREE, **model):
    keys = {"terms.credits": credits, "model.correlation": correlation} | {f"model.{k}": v for k, v in model.items()}
    return backtest.load_deal("cdx-tranches", keys).instrument


def drawn_correlations(note):
    blocks = note.model.blocks(note.pool)
    loadings = Copula.of_blocks(blocks.groups, blocks.matrix).loadings
    return (loadings @ loadings.T)[np.triu_indices(len(loadings), 1)]


@pytest.mark.parametrize("freedom", [None, 4.0])
def test_names_default_alone_and_together_as_the_bivariate_law_says(freedom):
    paths, limits, shape = 400_000, np.array([0.05, 0.1]), [[1, 0.3], [0.3, 1]]
    copula = Copula.of_blocks(np.zeros(2, dtype=int), np.array([[0.3]]), freedom)
    lane, name, uniform = copula.below(np.random.default_rng(1), paths, limits)
    if freedom is None:
        both = stats.multivariate_normal(cov=shape).cdf(stats.norm.ppf(limits))
    else:
        both = stats.multivariate_t(shape=shape, df=freedom, seed=0).cdf(stats.t.ppf(limits, freedom), maxpts=20_000)
    expected = np.array([*limits, both])
    found = np.array([*np.bincount(name), (np.bincount(lane) == 2).sum()]) / paths
    assert (np.abs(found - expected) < 4 * np.sqrt(expected / paths)).all()
    assert stats.kstest(uniform / limits[name], "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("correlation", "model", "expected"),
    [
        (0.3, {}, [0.3, 0.3, 0.3]),
        (0.3, {"cross_correlation": 0.1}, [0.3, 0.1, 0.1]),
        (-0.4, {}, [-0.4, -0.4, -0.4]),
        ({"X": 0.5, "y": 0.2}, {}, [0.5, 0, 0]),
        ([[1, 0.1, 0.2], [0.1, 1, -0.3], [0.2, -0.3, 1]], {}, [0.1, 0.2, -0.3]),
        ({"labels": ["y", "x"], "rows": [[1, 0.15], [0.15, 0.45]]}, {}, [0.45, 0.15, 0.15]),
    ],
    ids=["one number", "between groups", "negative", "by group", "matrix", "matrix of groups"],
)
def test_each_form_of_correlation_reaches_the_right_pairs(correlation, model, expected):
    assert drawn_correlations(note_of(correlation, **model)) == pytest.approx(expected)


def test_a_matrix_may_have_a_row_for_each_of_an_entrys_names():
    note = note_of([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]], [{"name": "A", "hazard": 0.02, "count": 3}])
    assert drawn_correlations(note) == pytest.approx([0.1, 0.2, 0.3])
    assert not note.pricing.form.exact and note.pricing.form.correlations == pytest.approx((0.2,))


def test_a_matrix_file_is_matched_by_name_in_any_order(tmp_path):
    (tmp_path / "m.csv").write_text("name;B;c;A\nC;30%;100%;20%\nA;10%;20%;100%\nB;100%;30%;10%\n")
    assert drawn_correlations(note_of(str(tmp_path / "m.csv"))) == pytest.approx([0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("correlation", "model", "message"),
    [
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], {}, r"semi-definite.* eigenvalue is -0.8\. .* A, B, C"),
        (-0.6, {}, "not positive semi-definite"),
        (0.0, {"cross_correlation": 0.8}, "semi-definite.* x, y"),
        ([[1, 0.1, 0], [0.2, 1, 0], [0, 0, 1]], {}, "not symmetric: row 1 with row 2"),
        ([[1, 30, 0], [30, 1, 0], [0, 0, 1]], {}, "outside -1 to 1"),
        ([[1, 0], [0, 1]], {}, "2 rows, but the pool has 3 names"),
        ({"labels": ["x", "y"], "rows": [[1, 0.1], [0.1, 1]]}, {}, "'x' stands for 2 names, so a 1 on the diagonal"),
        ({"labels": ["A", "B", "D"], "rows": np.eye(3).tolist()}, {}, "no correlation for 'C'"),
        ({"x": 0.3}, {}, "no correlation for 'y'"),
        (np.eye(3).tolist(), {"cross_correlation": 0.1}, "leave cross_correlation out"),
        (30, {}, "model.correlation: should be less than or equal to 1"),
        ({"x": 30, "y": 0.1}, {}, r"^cdx-tranches: model.correlation.x: should be less than or equal to 1 \(got 30\)$"),
        ("30%", {}, "neither a fraction"),
    ],
)
def test_impossible_correlations_are_refused_with_the_reason(correlation, model, message):
    with pytest.raises(InputError, match=message):
        note_of(correlation, **model)


def enumerated(probabilities, losses, groups, form, caps):
    """Sum over every set of defaults, with Gauss-Hermite nodes for two factors."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    first, other = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    factors = np.array([first, form.link * first + np.sqrt(1 - form.link**2) * other])[groups]
    rho = np.array(form.correlations)[groups, None]
    chance = stats.norm.cdf((stats.norm.ppf(probabilities)[:, None] - np.sqrt(rho) * factors) / np.sqrt(1 - rho))
    weights = np.outer(weights, weights).ravel() / weights.sum() ** 2
    return sum(
        np.where(np.array(gone)[:, None], chance, 1 - chance).prod(axis=0) @ weights * np.minimum(losses @ gone, caps)
        for gone in itertools.product((0, 1), repeat=len(losses))
    )


@pytest.mark.parametrize(
    ("losses", "tolerance"),
    [([0.06, 0.06, 0.12, 0.03], 1e-6), ([0.0613, 0.0871, 0.1127, 0.0209], 1e-4)],
    ids=["on a lattice", "between its points"],
)
@pytest.mark.parametrize(("correlations", "link"), [((0.4,), 0.0), ((0.4, 0.2), -0.5), ((0.0, 0.6), 0.0)])
def test_the_recursion_agrees_with_a_sum_over_every_set_of_defaults(losses, tolerance, correlations, link):
    counts, probabilities, caps = np.array([3, 1, 2, 1]), np.array([0.1, 0.3, 0.05, 0.6]), np.array([0.05, 0.2, 0.3, 1])
    form = FactorForm(np.array([0, 0, 1, 1]) * (len(correlations) - 1), correlations, link)
    found = capped_losses(probabilities[:, None], counts, np.array(losses), form, caps)[0]
    names = (np.repeat(column, counts) for column in (probabilities, losses, form.groups))
    assert found == pytest.approx(enumerated(*names, form, caps), rel=tolerance)
