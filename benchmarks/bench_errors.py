"""Every standard error that `risk` and `allocate` give, beside the spread of its figure over seeds."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import backtest
from backtest import Result
from benchmarks.bench_futures import DAY, invented_market
from benchmarks.harness import Row, Trial, verdict

FACTOR = 1.5
_LABELS = ("tranche", "asset", "portfolio", "deal", "measure", "level", "probability")
_ROUNDING = 1e-7


def figures(result: Result) -> pd.DataFrame:
    """List each figure that has an error: its `table`, `figure` and `row`, then its `value` and `error`."""
    tables, found = result.tables, []
    if "part_errors" in tables:
        errors = tables["part_errors"].drop(columns=["measure", "level"])
        tables["summary"] = tables["summary"].join(errors.add_prefix("parts.").add_suffix("_se"))
    for name, table in tables.items():
        labels = table[[label for label in _LABELS if label in table and f"{label}_se" not in table]]
        rows = (
            [" ".join(map(str, cells)) for cells in labels.to_numpy()] if labels.shape[1] else table.index.astype(str)
        )
        for figure in (column for column in table if f"{column}_se" in table):
            columns = {"row": rows, "value": table[figure], "error": table[f"{figure}_se"]}
            found.append(pd.DataFrame({"table": name, "figure": figure} | columns))
    return pd.concat(found)


def error_ratios(study: Callable[..., Result], seeds: int) -> pd.Series:
    """Give each figure's root-mean-square error over its standard deviation. One that never moves is left out."""
    runs = pd.concat([figures(study(seed=seed)) for seed in range(seeds)]).dropna()
    by_figure = runs.assign(error=runs["error"] ** 2).groupby(["table", "figure", "row"], sort=False)
    spread, reported = by_figure["value"].std(), np.sqrt(by_figure["error"].mean())
    return (reported / spread)[spread > _ROUNDING]


def studies(paths: int) -> dict[str, Callable[..., Result]]:
    forward = backtest.load_deal("forward-wti", {"model.from": "2011-11-01"})
    book = {"as_of": DAY, "horizon": "1w", "history_from": "2011-11-01"}
    return {
        "`risk cdo-bb-pool`": partial(backtest.risk, "cdo-bb-pool", paths=paths),
        "`risk cdo-bb-pool --method paper`": partial(backtest.risk, "cdo-bb-pool", method="paper", paths=paths),
        "`allocate cdo-bb-pool`": partial(backtest.allocate, "cdo-bb-pool", paths=paths),
        "`risk` of two positions": partial(
            backtest.risk, ["spread-wti", forward], invented_market(), paths=paths, **book
        ),
    }


def measure(trial: Trial) -> Iterator[Row]:
    seeds, paths = trial.size((50, 20_000), (2, 1000))
    for name, study in studies(paths).items():
        ratios = error_ratios(study, seeds)
        missed = ratios[~ratios.between(1 / FACTOR, FACTOR)]
        yield Row(
            f"{name}, {paths:,} paths: error over the spread of {seeds} seeds",
            f"{ratios.min():.2f} to {ratios.max():.2f}",
            result=f"{len(ratios) - len(missed)} of {len(ratios)} figures",
            target=f"within {FACTOR}x, {verdict(missed.empty)}",
        )
        for key, misses in missed.groupby(lambda key: f"{key[0]}.{key[1]} of {key[2].split()[0]}", sort=False):
            yield Row(
                f"Missed: {key}", f"{misses.min():.2f} to {misses.max():.2f}", result=f"{len(misses)} of its rows"
            )
