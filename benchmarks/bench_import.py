"""Import a million values, beside pandas' read_csv with date parsing."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import backtest
from benchmarks.harness import Row, Trial, command, memory_row, verdict

_PLAIN: dict[str, Any] = {"date_format": "%Y-%m-%d"}
_CONTINENTAL: dict[str, Any] = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}
# Whether the table is long, and its dialect. pandas is told the dialect; the reader has to work it out.
_FILES = {"wide": (False, _PLAIN), "long": (True, _PLAIN), "wide, decimal commas": (False, _CONTINENTAL)}


def import_file(file: str, store: str) -> None:
    command("data", "import", file, "--db", store)


def measure(trial: Trial) -> Iterator[Row]:
    values, series = trial.size((1_000_000, 100), (240, 3))
    with TemporaryDirectory() as folder:
        whole, quarter = Path(folder, "whole.csv"), Path(folder, "quarter.csv")
        for number, (label, (long, dialect)) in enumerate(_FILES.items()):
            _prices(values, series, long).to_csv(whole, index=False, **dialect)
            _prices(values // 4, series, long).to_csv(quarter, index=False, **dialect)
            peer = partial(pd.read_csv, whole, parse_dates=["date"], **dialect)
            ours, theirs, small = trial.best_seconds(
                partial(backtest.read, whole), peer, partial(backtest.read, quarter), repeats=4
            )
            ratio, growth = ours / theirs, ours / small
            yield Row(
                f"Read {values:,} values, {label}",
                f"{ours:.2f} s",
                f"pandas {theirs:.2f} s",
                f"{ratio:.1f}x the time",
                f"at most 10x, {verdict(ratio <= 10)}",
            )
            yield Row(
                f"Time for 4x the values, {label}",
                f"{small:.2f} s to {ours:.2f} s",
                result=f"{growth:.1f}x",
                target=f"at most 4x, {verdict(growth <= 4)}",
            )
            peak = trial.peak_megabytes(import_file, str(whole), str(Path(folder, f"{number}.db")))
            yield memory_row(f"Peak memory of that import, {label}", peak)
        add = partial(backtest.Store(Path(folder, "write.db")).add, backtest.read(whole))
        (seconds,) = trial.best_seconds(add, repeats=1)
        yield Row(f"Check {values:,} values and write them to SQLite", f"{seconds:.2f} s")


def _prices(values: int, series: int, long: bool) -> pd.DataFrame:
    dates = pd.bdate_range("1980-01-01", periods=values // series, name="date")
    steps = np.random.default_rng(0).normal(0, 0.01, (len(dates), series))
    wide = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates).round(4).add_prefix("price_").reset_index()
    return wide.melt("date", var_name="series") if long else wide
