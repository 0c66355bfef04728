"""The risk of a cash CDO's tranches over a horizon, from conditional pricing functions."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from backtest.analytics.estimates import (
    jackknife_error,
    leaving_one_out,
    quantile_errors,
    quantile_estimate,
    share_estimate,
)
from backtest.analytics.tails import check_levels
from backtest.deals.deal import DealLike
from backtest.horizon.nested import accuracy
from backtest.horizon.stages import PATHS, SECTIONS, Stages, standard_error
from backtest.inputs import Data
from backtest.results import Result
from backtest.runner import HERE, Runner
from backtest.starts import StartingPoint
from instruments.cdo.terms import TOTALS
from marketdata.arrays import Floats
from marketdata.dates.days import DateLike

_MOMENTS = ("mean", "volatility", "skewness", "kurtosis")
_FEWEST_IN_TAIL = 10 * SECTIONS
_TAIL = np.geomspace(0.0005, 0.5, 40)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TrancheRisk(Result):
    """Amounts are in the deal's currency. `extra["accuracy"]` holds the nested check, if the model asks for one."""

    kind = "risk"
    json_tables = ("summary", "moments", "functions")

    summary: pd.DataFrame  # a row a tranche or total, measure and level
    moments: pd.DataFrame  # a row a tranche or total
    functions: pd.DataFrame  # a row a tranche: its price at issue, and the form of its pricing function
    tails: pd.DataFrame  # each tranche's value at low quantiles


RESULT = TrancheRisk


def risk_tranches(
    deal: DealLike,
    data: Data = None,
    *,
    levels: Sequence[float] = (0.99, 0.995, 0.999),
    horizon: str = "1y",
    method: str | None = None,
    paths: int = PATHS,
    seed: int = 0,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    runner: Runner = HERE,
) -> TrancheRisk:
    """Give the moments, VaR and shortfall of each tranche's value at the horizon, and of the pool's.

    `method` is `spline` or `paper`, by default the deal's `model.pricing`. Losses are measured from the mean.
    """
    levels = sorted({float(level) for level in levels})
    check_levels(*levels)
    stages = Stages(deal, data, paths, seed, StartingPoint(as_of, live, issue), horizon, method, runner)
    sections, refitted = stages.values()
    tranches, tails = stages.cdo.tranches, 1 - np.array(levels)
    names, rounding = [*tranches, *TOTALS], 1000 * stages.cdo.waterfall.rounding

    figures, errors = _estimates(sections, refitted, tails, rounding)
    moments = pd.DataFrame({"tranche": names})
    for name, figure, error in zip(_MOMENTS, figures, errors, strict=False):
        moments[name], moments[f"{name}_se"] = figure, error
    measures = [(measure, level) for measure in ("var", "es") for level in levels]
    summary = pd.DataFrame(
        [
            (name, *measure, figures[row, column], errors[row, column])
            for column, name in enumerate(names)
            for row, measure in enumerate(measures, len(_MOMENTS))
        ],
        columns=["tranche", "measure", "level", "total", "total_se"],
    )
    extra = stages.tables | ({"accuracy": accuracy(stages, count)} if (count := stages.cdo.model.nested_states) else {})
    rough = ", ".join(f"{100 * level:g}%" for level in levels if round((1 - level) * paths) < _FEWEST_IN_TAIL)
    thin = [f"Under {_FEWEST_IN_TAIL} paths lie beyond {rough}, so those figures and their errors are rough."]
    defaults = zip(tranches[:-1], stages.sample.defaulted.sum(axis=0), strict=False)
    rare = [
        f"{name} defaults on only {count} of the fitted paths, so its figures and their errors are rough."
        for name, count in defaults
        if 0 < count < SECTIONS
    ]
    notes = ["Values are discounted to the start. VaR and shortfall are measured down from the mean."]
    if stages.cdo.waterfall.fees:
        notes.append("The tranches add up to the pool less the value of the fees.")
    return TrancheRisk(
        about=stages.about({"levels": levels, "method": stages.method}, notes, thin * bool(rough) + rare),
        summary=summary,
        moments=moments,
        functions=_functions(stages),
        tails=_tails(figures[-len(_TAIL) :], errors[-len(_TAIL) :], tranches),
        extra=extra,
    )


def _estimates(
    sections: Sequence[Floats], refitted: Iterable[Floats], tails: Floats, rounding: float
) -> tuple[Floats, Floats]:
    """Give `_figures` and their errors. The two stages are independent, so their variances add."""
    figures = partial(_figures, tails=tails, rounding=rounding)
    values = np.concatenate(sections)
    of_paths = jackknife_error(figures(np.concatenate(others)) for others in leaving_one_out(sections))
    # A quantile is too rough a function of the paths for the jackknife. VaR is the mean less a quantile.
    var, levels = slice(len(_MOMENTS), len(_MOMENTS) + len(tails)), np.append(tails, _TAIL)
    for column, own in enumerate(_columns(values)):
        if (volatility := own.std()) < rounding:
            of_paths[:, column] = 0.0
            continue
        ordered, of_mean = np.sort(own - own.mean()), volatility / np.sqrt(len(own))
        low, of_paths[-len(_TAIL) :, column] = np.split(quantile_errors(ordered, levels), [len(tails)])
        below = np.array([ordered[: math.ceil(tail * len(own))].sum() for tail in tails]) / len(own)
        correlation = np.minimum(-below / volatility / np.sqrt(tails * (1 - tails)), 1)
        of_paths[var, column] = np.sqrt((low - of_mean) ** 2 + 2 * (1 - correlation) * low * of_mean)
    return figures(values), np.hypot(of_paths, jackknife_error(map(figures, refitted)))


def _columns(values: Floats) -> list[Floats]:
    together = values[:, :-1].sum(axis=1)
    return [*values.T, together, together - values[:, -1]]


def _figures(values: Floats, tails: Floats, rounding: float) -> Floats:
    """Give the moments, each VaR, each shortfall and each of `_TAIL`, with a column a tranche and then one a total."""
    columns = []
    for own in _columns(values):
        mean, volatility, ordered = own.mean(), own.std(), np.sort(own)
        low = quantile_estimate(ordered, _TAIL)[0]
        if volatility < rounding:
            moments = [mean if abs(mean) > rounding else 0.0, 0.0, np.nan, np.nan]
            columns.append([*moments, *np.zeros(2 * len(tails)), *low])
            continue
        ordered -= mean
        squares = (ordered / volatility) ** 2
        var = -quantile_estimate(ordered, tails)[0]
        shortfall = var + np.array([np.maximum(-ordered - one, 0).mean() for one in var]) / tails
        moments = [mean, volatility, (squares * ordered).mean() / volatility, (squares**2).mean()]
        columns.append([*moments, *var, *shortfall, *low])
    return np.array(columns).T


def _functions(stages: Stages) -> pd.DataFrame:
    prices, sample = stages.prices(), stages.sample
    defaults, errors = share_estimate(sample.defaulted[:, :-1].sum(axis=0).astype(float), len(sample.defaulted))
    defaults[-1] = np.nan
    return pd.DataFrame(
        {
            "tranche": stages.cdo.tranches,
            "par": stages.cdo.par,
            "price": np.mean(prices, axis=0),
            "price_se": standard_error(prices),
            "form": stages.function.forms[:-1],
            "first_stage_defaults": defaults,
            "first_stage_defaults_se": errors,
        }
    )


def _tails(values: Floats, errors: Floats, tranches: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "tranche": np.repeat(tranches, len(_TAIL)),
            "probability": np.tile(_TAIL, len(tranches)),
            "value": values.T[: len(tranches)].ravel(),
            "value_se": errors.T[: len(tranches)].ravel(),
        }
    )
