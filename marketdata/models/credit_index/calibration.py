"""Fit the credit index model to history."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, NEVER, iso, months_of, to_day
from marketdata.errors import InputError
from marketdata.feeds.credit import IndexSpread
from marketdata.feeds.fixings import find_all, weights_of
from marketdata.models.contract import Calibration, Sample
from marketdata.models.credit_index.keys import CreditIndexKeys, IndexKeys, Slope
from marketdata.models.credit_index.likelihood import SpreadFit, fit_spreads
from marketdata.models.credit_index.returns import HORIZONS, model_statistics, path_statistics
from marketdata.sections import BASIS_POINT

_FEWEST = 24
_EVIDENCE_PATHS = 5000


def calibrate(model: CreditIndexKeys, need: IndexSpread, sample: Sample, evidence: bool) -> Calibration:
    """Estimate the spread process and, given two maturities, the roll-down. Other keys stay as stated."""
    weights = weights_of(need.blend)
    days, table = aligned(model, sample, list(weights))
    levels = table @ np.array(list(weights.values()))
    keys, fit, warnings = _spread_keys(model, days, levels)
    notes = [
        f"Fitted on {len(days):,} observations from {iso(days[0])} to {iso(days[-1])}, taken as evenly spaced.",
        "The model takes its volatility, mean reversion and long-term spread from the fit with gamma 1.",
        "Standard errors assume normal shocks. Mean reversion is biased upward in short samples.",
    ]
    if need.quoting == "on_the_run":
        notes.append("The series is on the run, so its jumps at each roll count as spread moves.")
    if model.indices:
        keys |= _index_keys(model, weights, days, table, warnings)

    decay, tables = fit_roll_down(model, sample)
    fitted = model.changed(**keys, **decay)
    if evidence:
        fits = {"gamma 1": fit}
        if (gamma := model.calibration.gamma) != 1:
            name, power = ("gamma free", None) if gamma == "free" else (f"gamma {gamma:g}", gamma)
            fits[name] = fit_spreads(levels * 100, _spacing(days), power)
        tables = {"parameters": _parameters(fits), **tables, **_returns(fitted, days, levels)}
    return Calibration(fitted, tables, notes, warnings)


def fit_roll_down(model: IndexKeys, sample: Sample) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Give the key `time_decay` and the table behind it, if the model names two maturities."""
    if not (slope := model.calibration.slope):
        return {}, {}
    regressions = _roll_down(model, slope, sample)
    decay = dict(zip(("intercept", "slope"), regressions["estimate"][:2], strict=True))
    return {"time_decay": decay}, {"roll_down": regressions}


def aligned(model: IndexKeys, sample: Sample, names: list[str]) -> tuple[Ints, Floats]:
    """Give the days in the window on which every series has a value, and those values as fractions."""
    series = find_all(sample.data, names)
    days = reduce(np.intersect1d, [one.days for one in series])
    days = days[days >= (to_day(model.calibration.first) if model.calibration.first else -NEVER)]
    if len(days) < _FEWEST:
        raise InputError(
            f"{', '.join(names)} has {len(days)} observations up to {iso(sample.day)}; a fit needs {_FEWEST}."
        )
    table = np.column_stack([one.fractions()[one.days.searchsorted(days)] for one in series])
    if len(bad := np.argwhere(table <= BASIS_POINT)):
        raise InputError(
            f"series '{names[bad[0, 1]]}' is 1 bp or less on {iso(days[bad[0, 0]])}, so it cannot be fitted."
        )
    return days, table


def _spacing(days: Ints) -> float:
    return float((days[-1] - days[0]) / (len(days) - 1) / DAYS_A_YEAR)


def _spread_keys(model: CreditIndexKeys, days: Ints, levels: Floats) -> tuple[dict[str, Any], SpreadFit, list[str]]:
    fit = fit_spreads(levels * 100, _spacing(days), 1.0)
    a, b, volatility, _ = fit.estimates
    keys = {"volatility": volatility, "initial_spread_bp": levels[-1] / BASIS_POINT}
    if b < 0 and 1 <= -100 * a / b <= 5000:
        keys |= {"mean_reversion": -b, "long_term_spread_bp": -100 * a / b}
        warnings = []
    else:
        warnings = [
            f"The spreads up to {iso(days[-1])} show no reversion to a plausible level, so mean_reversion "
            "and long_term_spread_bp stay as stated."
        ]
    return {key: float(f"{value:.6g}") for key, value in keys.items()}, fit, warnings


def _index_keys(
    model: CreditIndexKeys, weights: Mapping[str, float], days: Ints, table: Floats, warnings: list[str]
) -> dict[str, Any]:
    """Fit each of several indices to the series of its name in the blend."""
    assert model.indices is not None
    names = [name.casefold() for name in weights]
    if sorted(names) != sorted(name.casefold() for name in model.indices):
        raise InputError("to fit model.indices, name each after one series of the blend in market.spread.")
    columns = table[:, [names.index(name.casefold()) for name in model.indices]]
    indices = {}
    for (name, index), levels in zip(model.indices.items(), columns.T, strict=True):
        keys, _, found = _spread_keys(model, days, levels)
        indices[name] = index.table() | keys
        warnings += [f"{name}: {text}" for text in found]
    correlation = np.atleast_2d(np.corrcoef(np.diff(np.log(columns), axis=0).T))
    return {"indices": indices, "index_correlation": correlation.round(6).tolist()}


def _parameters(fits: Mapping[str, SpreadFit]) -> pd.DataFrame:
    rows = []
    for name, fit in fits.items():
        errors, (level, level_error) = np.sqrt(np.diag(fit.covariance)), fit.long_term
        values = [
            *zip(("a", "b", "sigma", "gamma"), fit.estimates, errors, strict=True),
            ("mean_reversion", -fit.estimates[1], errors[1]),
            ("long_term_spread_bp", level * 100, level_error * 100),
            ("log_likelihood", fit.log_likelihood, 0.0),
        ]
        rows += [(name, parameter, value, error or np.nan) for parameter, value, error in values]
    return pd.DataFrame(rows, columns=["fit", "parameter", "estimate", "estimate_se"])


def _roll_down(model: IndexKeys, slope: Slope, sample: Sample) -> pd.DataFrame:
    """Regress α on 1 / ln S, alone (Model 1) and with its own last value (Model 2)."""
    from statsmodels.regression.linear_model import OLS

    _, table = aligned(model, sample, [slope.short, slope.long])
    alpha = np.log(table[:, 1] / table[:, 0]) / np.log(slope.long_tenor.years / slope.short_tenor.years)
    design = np.column_stack([np.ones(len(alpha)), 1 / np.log(table[:, 0] / BASIS_POINT)])
    fits = {1: OLS(alpha, design).fit(), 2: OLS(alpha[1:], np.column_stack([design[1:], alpha[:-1]])).fit()}
    rows = [
        (f"model {number}", term, estimate, error, estimate / error, fit.rsquared)
        for number, fit in fits.items()
        for term, estimate, error in zip(("intercept", "slope", "last_alpha"), fit.params, fit.bse, strict=False)
    ]
    return pd.DataFrame(rows, columns=["regression", "term", "estimate", "estimate_se", "t_statistic", "r_squared"])


def _returns(model: CreditIndexKeys, days: Ints, levels: Floats) -> dict[str, pd.DataFrame]:
    """Set history's return statistics beside those of model paths with the same start and length."""
    months = months_of(days)
    monthly = levels[np.searchsorted(months, np.arange(months[0], months[-1] + 1), side="right") - 1]
    if len(monthly) < 2 * max(HORIZONS):
        return {}
    process = model.spread_process(int(days[0]), float(monthly[0]))
    table = model_statistics(process, len(monthly) - 1, _EVIDENCE_PATHS, seed=0)
    table.insert(2, "history", [values[0] for values in path_statistics(monthly[None, :]).values()])
    return {"returns": table}
