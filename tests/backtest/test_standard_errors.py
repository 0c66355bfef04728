"""Errors beside the spread over seeds. `python -m benchmarks errors` checks each figure, on more seeds and paths."""

from functools import partial

import numpy as np
import pytest

import backtest
from benchmarks.bench_errors import FACTOR, error_ratios
from marketdata.estimates import jackknife_error, leaving_one_out, quantile_errors
from tests.invented_futures import deal, noisy


def test_the_jackknife_of_a_mean_is_its_textbook_error():
    sample = np.random.default_rng(0).normal(size=10)
    error = jackknife_error(np.mean(others) for others in leaving_one_out(list(sample)))
    assert error == pytest.approx(sample.std(ddof=1) / np.sqrt(10))


def test_a_quantiles_error_sees_a_jump_that_its_neighbours_do_not():
    # The 1% quantile of a resample is 1 unless it holds 100 zeros or more, where 85 are expected.
    from scipy.stats import binom

    chance = binom.sf(99, 10_000, 0.0085)
    ordered = (np.arange(10_000) >= 85) * 1.0
    assert quantile_errors(ordered, np.array([0.01])) == pytest.approx(np.sqrt(chance * (1 - chance)))


@pytest.mark.parametrize("study", ["risk", "allocate", "positions"])
def test_each_table_has_errors_as_wide_as_the_spread_of_its_figures_over_seeds(study):
    if study == "positions":
        book = [deal("calendar-spread", near="2011U", far="2012H"), deal("forward", delivery="7m")]
        run = partial(backtest.risk, book, noisy(), horizon="1w", history_from="2011-01-03", paths=500)
    else:
        keys = {"terms.maturity": "2y", "strategy.allocation_bonds": {"B": 1}}
        run = partial(getattr(backtest, study), backtest.load_deal("cdo-bb-pool", keys), paths=2000)
    typical = error_ratios(run, 10).groupby("table").median()
    assert typical[~typical.between(1 / FACTOR, FACTOR)].to_dict() == {}
