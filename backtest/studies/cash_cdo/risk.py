"""The risk of a cash CDO's tranches over a horizon, from conditional pricing functions."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from backtest.analytics.tails import Losses, check_levels
from backtest.deals.deal import Deal
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.studies.cash_cdo.horizon import PATHS, HorizonStudy
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from instruments.capabilities.horizon import TOTALS
from marketdata.arrays import Floats
from marketdata.estimates import (
    jackknife_error,
    leaving_one_out,
    quantile_errors,
    quantile_rank,
)
from marketdata.notices import Notice

_HAIR = 1e-6  # of one path
_MOMENTS = ("mean", "volatility", "skewness", "kurtosis")
_FEWEST_IN_TAIL = 100
_TAIL = np.geomspace(0.0005, 0.5, 40)  # the probabilities of the `tails` table
_CHARTED_TAIL = 0.11


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TrancheRisk(Result):
    """Amounts are in the deal's currency. `extra["accuracy"]` holds the nested check, if the model asks for one."""

    kind = "risk"
    title = "Risk"
    json_tables = ("summary", "moments", "functions")

    summary: pd.DataFrame  # a row a tranche or total, measure and level
    moments: pd.DataFrame  # a row a tranche or total
    functions: pd.DataFrame  # a row a tranche: its price at issue, and the form of its pricing function
    tails: pd.DataFrame  # each tranche's value at low quantiles

    def _layout(self) -> Iterator[Block]:
        options = self.about.arguments
        yield Text(
            f"{options['paths']:,} paths over {options['horizon']}, seed {options['seed']}. "
            "Amounts are in the deal's currency. Each ± is one standard error."
        )
        for level, rows in self.summary.groupby("level"):
            table = self.moments[["tranche"]].copy()
            for measure, measured in rows.groupby("measure", sort=False):
                table[measure], table[f"{measure}_se"] = measured["total"].to_numpy(), measured["total_se"].to_numpy()
            yield Table(
                f"Loss from the mean at {100 * level:.10g}%", table, leading=level == self.summary["level"].min()
            )
        yield Table("Value at the horizon", self.moments.filter(regex="tranche|mean|volatility"))
        yield Table("Its shape", self.moments.filter(regex="tranche|skewness|kurtosis").dropna())
        par = self.functions.set_index("tranche")["par"]
        lines = [
            Line(str(name), rows["probability"], rows["value"] / par[name])
            for name, rows in self.tails[self.tails["probability"] <= _CHARTED_TAIL].groupby("tranche", sort=False)
        ]
        yield Chart("Value at the horizon, over par", lines, x_label="chance of a lower value", x_percent=True)
        yield Table("Prices at issue, and pricing functions", self.functions, percent=("first_stage_defaults",))
        if "accuracy" in self.extra:
            yield Table("RMSE of each method against a nested simulation", self.extra["accuracy"])
        else:
            yield Text("To check the functions against a nested simulation, add --set model.nested_states=200.")


def risk_tranches(
    deal: Deal,
    data: Data,
    when: StudyDate,
    levels: Sequence[float] | None,
    horizon: str | None,
    method: str | None,
    paths: int | None,
    seed: int,
    runner: Runner,
) -> TrancheRisk:
    """Give the moments, VaR and shortfall of each tranche's value at the horizon. Losses are measured from the mean."""
    levels = sorted({float(level) for level in np.atleast_1d((0.99, 0.995, 0.999) if levels is None else levels)})
    check_levels(*levels)
    paths = PATHS if paths is None else paths
    study = HorizonStudy(deal, data, paths, seed, when, "1y" if horizon is None else horizon, method, runner)
    sections, refitted = study.valued.values()
    tranches, tails = study.tranches, 1 - np.array(levels)
    names, rounding = [*tranches, *TOTALS], study.valued.rounding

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
    diagnostics = study.valued.diagnostics()
    tables = {"summary": summary, "moments": moments, **study.setup.tables, **diagnostics.tables}
    tables["tails"] = _tails(figures[-len(_TAIL) :], errors[-len(_TAIL) :], tranches)
    notes = ["Values are discounted to the start. VaR and shortfall are measured down from the mean."]
    about = study.about(
        {"levels": levels, "method": study.valued.method},
        [*notes, *diagnostics.notes],
        [*_thin_tails(levels, paths), *diagnostics.warnings],
    )
    return TrancheRisk.of_tables(about, tables)


def _thin_tails(levels: Sequence[float], paths: int) -> Iterator[Notice]:
    rough = ", ".join(f"{100 * level:g}%" for level in levels if round((1 - level) * paths) < _FEWEST_IN_TAIL)
    if rough:
        text = f"Under {_FEWEST_IN_TAIL} paths lie beyond {rough}, so those figures and their errors are rough."
        yield Notice("thin_tail", text, "paths")


def _estimates(
    sections: Sequence[Floats], refitted: Iterable[Floats], tails: Floats, rounding: float
) -> tuple[Floats, Floats]:
    """Give `_figures` and their errors. The two stages are independent, so their variances add."""
    figures = partial(_figures, tails=tails, rounding=rounding)
    values = np.concatenate(sections)
    of_paths = jackknife_error(figures(np.concatenate(others)) for others in leaving_one_out(sections))
    # A quantile is too rough a function of the paths for the jackknife, so those rows are replaced.
    var_rows = slice(len(_MOMENTS), len(_MOMENTS) + len(tails))
    tail_rows = slice(-len(_TAIL), None)
    for place, column in enumerate(_columns(values)):
        if column.std() < rounding:
            of_paths[:, place] = 0.0
        else:
            of_paths[var_rows, place], of_paths[tail_rows, place] = _var_and_tail_errors(column, tails)
    return figures(values), np.hypot(of_paths, jackknife_error(map(figures, refitted)))


def _var_and_tail_errors(values: Floats, tails: Floats) -> tuple[Floats, Floats]:
    """Give the errors of each VaR and of each quantile in `_TAIL`.

    A VaR is the mean less a quantile, so its error has the errors of both, and the correlation between them.
    """
    count, volatility = len(values), values.std()
    ordered = np.sort(values - values.mean())
    of_mean = volatility / np.sqrt(count)
    of_quantile, of_tail = np.split(quantile_errors(ordered, np.append(tails, _TAIL)), [len(tails)])
    below = np.array([ordered[: math.ceil(tail * count)].sum() for tail in tails]) / count
    correlation = np.minimum(-below / volatility / np.sqrt(tails * (1 - tails)), 1)
    return np.sqrt((of_quantile - of_mean) ** 2 + 2 * (1 - correlation) * of_quantile * of_mean), of_tail


def _columns(values: Floats) -> list[Floats]:
    """Give each tranche's values, and then those of `TOTALS`."""
    together = values[:, :-1].sum(axis=1)
    return [*values.T, together, together - values[:, -1]]


def _figures(values: Floats, tails: Floats, rounding: float) -> Floats:
    """Give the moments, each VaR, each shortfall and each of `_TAIL`, with a column a tranche and then one a total."""
    tail_ranks = [quantile_rank(len(values), probability) for probability in _TAIL.tolist()]
    columns = []
    for column in _columns(values):
        mean, volatility = column.mean(), column.std()
        ordered = np.sort(column)
        low = ordered[tail_ranks]
        if volatility < rounding:
            moments = [mean if abs(mean) > rounding else 0.0, 0.0, np.nan, np.nan]
            columns.append([*moments, *np.zeros(2 * len(tails)), *low])
            continue
        ordered -= mean
        squares = (ordered / volatility) ** 2
        losses = Losses(-ordered[::-1])
        # The paper takes a quantile of the values. Where a tail holds a whole number of paths, it is one loss further.
        var = [losses.var(1 - tail + _HAIR / len(column)) for tail in tails]
        shortfall = [losses.shortfall(1 - tail) for tail in tails]
        moments = [mean, volatility, (squares * ordered).mean() / volatility, (squares**2).mean()]
        columns.append([*moments, *var, *shortfall, *low])
    return np.array(columns).T


def _tails(values: Floats, errors: Floats, tranches: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "tranche": np.repeat(tranches, len(_TAIL)),
            "probability": np.tile(_TAIL, len(tranches)),
            "value": values.T[: len(tranches)].ravel(),
            "value_se": errors.T[: len(tranches)].ravel(),
        }
    )
