"""Fit the credit index model to history."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, iso, months_of, to_day
from marketdata.errors import InputError
from marketdata.feeds.credit import IndexSpread
from marketdata.feeds.fixings import find_all, weights_of
from marketdata.models.contract import Calibration, Sample
from marketdata.models.credit_index.keys import (
    HIGHEST_SPREAD_BP,
    LOWEST_SPREAD_BP,
    CreditIndexKeys,
    IndexModelKeys,
    SlopeSeries,
)
from marketdata.models.credit_index.likelihood import SpreadFit, fit_spreads
from marketdata.models.credit_index.returns import HORIZONS, model_statistics, path_statistics
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

_FEWEST_OBSERVATIONS = 24
_EVIDENCE_PATHS = 5000


@dataclass(frozen=True)
class _FittedKeys:
    """Values for keys of the [model] table, and any doubts about them."""

    keys: dict[str, Any]
    warnings: list[Notice]


def calibrate(model: CreditIndexKeys, need: IndexSpread, sample: Sample, evidence: bool) -> Calibration:
    """Estimate the spread process and, given two maturities, the roll-down. Other keys stay as stated."""
    weights = weights_of(need.blend)
    days, table = aligned(model, sample, list(weights))
    levels = table @ np.array(list(weights.values()))
    fit = fit_spreads(levels * 100, _spacing(days), gamma=1.0)
    found = _spread_keys(fit, days, levels, ", ".join(weights))
    notes = [
        f"Fitted on {len(days):,} observations from {iso(days[0])} to {iso(days[-1])}, taken as evenly spaced.",
        "The model takes its volatility, mean reversion and long-term spread from the fit with gamma 1.",
        "Standard errors assume normal shocks. Mean reversion is biased upward in short samples.",
    ]
    if need.quoting == "on_the_run":
        notes.append("The series is on the run, so its jumps at each roll count as spread moves.")
    if model.indices:
        by_index = _index_keys(model, weights, days, table)
        found = _FittedKeys(found.keys | by_index.keys, found.warnings + by_index.warnings)

    decay, tables = fit_roll_down(model, sample)
    fitted = model.changed(**found.keys, **decay)
    if evidence:
        fits = {"gamma 1": fit}
        gamma = model.calibration.gamma
        if gamma == "free":
            fits["gamma free"] = fit_spreads(levels * 100, _spacing(days), gamma=None)
        elif gamma != 1:
            fits[f"gamma {gamma:g}"] = fit_spreads(levels * 100, _spacing(days), gamma)
        tables = {"parameters": _parameters(fits), **tables, **_returns(fitted, days, levels)}
    return Calibration(fitted, tables, notes, found.warnings)


def fit_roll_down(model: IndexModelKeys, sample: Sample) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Give the key `time_decay` and the table behind it, if the model names two maturities."""
    slope = model.calibration.slope
    if slope is None:
        return {}, {}
    regressions = _roll_down(model, slope, sample)
    decay = dict(zip(("intercept", "slope"), regressions["estimate"][:2], strict=True))
    return {"time_decay": decay}, {"roll_down": regressions}


def aligned(model: IndexModelKeys, sample: Sample, names: list[str]) -> tuple[Ints, Floats]:
    """Give the days in the window on which every series has a value, and those values as fractions."""
    series = find_all(sample.data, names)
    days = reduce(np.intersect1d, [spreads.days for spreads in series])
    if model.calibration.first:
        days = days[days >= to_day(model.calibration.first)]
    if len(days) < _FEWEST_OBSERVATIONS:
        raise InputError(
            f"{', '.join(names)} has {len(days)} observations up to {iso(sample.day)}; "
            f"a fit needs {_FEWEST_OBSERVATIONS}."
        )
    table = np.column_stack([spreads.fractions()[spreads.days.searchsorted(days)] for spreads in series])
    too_tight = np.argwhere(table <= BASIS_POINT)
    if len(too_tight):
        row, column = too_tight[0]
        raise InputError(f"series '{names[column]}' is 1 bp or less on {iso(days[row])}, so it cannot be fitted.")
    return days, table


def _spacing(days: Ints) -> float:
    """Give the mean time between observations, in years."""
    return float((days[-1] - days[0]) / (len(days) - 1) / DAYS_A_YEAR)


def rounded_keys(keys: Mapping[str, float]) -> dict[str, float]:
    """Keep six significant figures, so that a fitted deal is short to write and the same when it is read back."""
    return {key: float(f"{value:.6g}") for key, value in keys.items()}


def _spread_keys(fit: SpreadFit, days: Ints, levels: Floats, series: str) -> _FittedKeys:
    """Turn the fit of dx = (a + b·x)dt + σ·x dW, with x in percent, into the model's keys."""
    a, b, volatility, _ = fit.estimates
    keys = {"volatility": volatility, "initial_spread_bp": levels[-1] / BASIS_POINT}
    if b < 0 and LOWEST_SPREAD_BP <= -100 * a / b <= HIGHEST_SPREAD_BP:
        keys |= {"mean_reversion": -b, "long_term_spread_bp": -100 * a / b}
        return _FittedKeys(rounded_keys(keys), [])
    text = (
        f"The spreads up to {iso(days[-1])} show no reversion to a plausible level, so mean_reversion "
        "and long_term_spread_bp stay as stated."
    )
    return _FittedKeys(rounded_keys(keys), [Notice("no_mean_reversion", text, series, occasion=iso(days[-1]))])


def _index_keys(model: CreditIndexKeys, weights: Mapping[str, float], days: Ints, table: Floats) -> _FittedKeys:
    """Fit each of several indices to the series of its name in the blend."""
    assert model.indices is not None
    names = [name.casefold() for name in weights]
    if sorted(names) != sorted(name.casefold() for name in model.indices):
        raise InputError("to fit model.indices, name each after one series of the blend in market.spread.")
    columns = table[:, [names.index(name.casefold()) for name in model.indices]]
    indices = {}
    warnings: list[Notice] = []
    for (name, index), levels in zip(model.indices.items(), columns.T, strict=True):
        fit = fit_spreads(levels * 100, _spacing(days), gamma=1.0)
        found = _spread_keys(fit, days, levels, f"model.indices.{name}")
        indices[name] = index.table() | found.keys
        warnings += [replace(warning, text=f"{name}: {warning.text}") for warning in found.warnings]
    correlation = np.atleast_2d(np.corrcoef(np.diff(np.log(columns), axis=0).T))
    return _FittedKeys({"indices": indices, "index_correlation": correlation.round(6).tolist()}, warnings)


def _parameters(fits: Mapping[str, SpreadFit]) -> pd.DataFrame:
    rows = []
    for name, fit in fits.items():
        errors = np.sqrt(np.diag(fit.covariance))
        level, level_error = fit.long_term
        values = [
            *zip(("a", "b", "sigma", "gamma"), fit.estimates, errors, strict=True),
            ("mean_reversion", -fit.estimates[1], errors[1]),
            ("long_term_spread_bp", level * 100, level_error * 100),
            ("log_likelihood", fit.log_likelihood, 0.0),
        ]
        # A parameter that was held fixed has no standard error.
        rows += [(name, parameter, value, error or np.nan) for parameter, value, error in values]
    return pd.DataFrame(rows, columns=["fit", "parameter", "estimate", "estimate_se"])


def _roll_down(model: IndexModelKeys, slope: SlopeSeries, sample: Sample) -> pd.DataFrame:
    """Regress α on 1 / ln S, alone (Model 1) and with its own last value (Model 2)."""
    from statsmodels.regression.linear_model import OLS

    _, table = aligned(model, sample, [slope.short, slope.long])
    alpha = np.log(table[:, 1] / table[:, 0]) / np.log(slope.long_tenor.years / slope.short_tenor.years)
    design = np.column_stack([np.ones(len(alpha)), 1 / np.log(table[:, 0] / BASIS_POINT)])
    with_last_alpha = np.column_stack([design[1:], alpha[:-1]])
    regressions = [
        ("model 1", ("intercept", "slope"), OLS(alpha, design).fit()),
        ("model 2", ("intercept", "slope", "last_alpha"), OLS(alpha[1:], with_last_alpha).fit()),
    ]
    rows = []
    for name, terms, fit in regressions:
        for term, estimate, error in zip(terms, fit.params, fit.bse, strict=True):
            rows.append((name, term, estimate, error, estimate / error, fit.rsquared))
    return pd.DataFrame(rows, columns=["regression", "term", "estimate", "estimate_se", "t_statistic", "r_squared"])


def _returns(model: CreditIndexKeys, days: Ints, levels: Floats) -> dict[str, pd.DataFrame]:
    """Set history's return statistics beside those of model paths with the same start and length."""
    months = months_of(days)
    last_of_each_month = np.searchsorted(months, np.arange(months[0], months[-1] + 1), side="right") - 1
    monthly = levels[last_of_each_month]
    if len(monthly) < 2 * max(HORIZONS):
        return {}
    process = model.spread_process(int(days[0]), float(monthly[0]))
    table = model_statistics(process, len(monthly) - 1, _EVIDENCE_PATHS, seed=0)
    table.insert(2, "history", [values[0] for values in path_statistics(monthly[None, :]).values()])
    return {"returns": table}
