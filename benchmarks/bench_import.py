"""Import a million values, beside pandas' read_csv with date parsing."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from backtest.store.database import Database
from backtest.store.series import import_series
from benchmarks.harness import Row, best_seconds, peak_megabytes, verdict
from marketdata.readers.series import read_series

VALUES, SERIES = 1_000_000, 100
_PLAIN: dict[str, Any] = {"date_format": "%Y-%m-%d"}
_CONTINENTAL: dict[str, Any] = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}
# Whether the table is long, and its dialect. pandas is told the dialect; the reader has to work it out.
_FILES = {"wide": (False, _PLAIN), "long": (True, _PLAIN), "wide, decimal commas": (False, _CONTINENTAL)}


def measure() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        for number, (label, (long, dialect)) in enumerate(_FILES.items()):
            whole, quarter = Path(folder, "whole.csv"), Path(folder, "quarter.csv")
            for path, values in ((whole, VALUES), (quarter, VALUES // 4)):
                _prices(values, long).to_csv(path, index=False, **dialect)
            peer = partial(pd.read_csv, whole, parse_dates=["date"], **dialect)
            ours, theirs, small = best_seconds(
                partial(read_series, whole), peer, partial(read_series, quarter), repeats=7
            )
            ratio, growth = ours / theirs, ours / small
            yield Row(
                f"Read a million values, {label}",
                f"{ours:.2f} s",
                f"pandas {theirs:.2f} s",
                f"{ratio:.1f}x the time",
                f"at most 10x, {verdict(ratio <= 10)}",
            )
            target = f"at most 4x, {verdict(growth <= 4)}"
            yield Row(
                f"Time for 4x the values, {label}", f"{small:.2f} s to {ours:.2f} s", "", f"{growth:.1f}x", target
            )
            store = str(Path(folder, f"{number}.db"))
            peak = peak_megabytes(
                "from pathlib import Path\nfrom backtest.commands.imports import import_files\n"
                f"import_files({store!r}, [Path({str(whole)!r})], False, False)"
            )
            yield Row(f"Peak memory of that import, {label}", f"{peak:,.0f} MB", target=f"1 GB, {verdict(peak < 1000)}")
        series = read_series(whole)
        with Database(str(Path(folder, "write.db"))) as database:
            start = time.perf_counter()
            import_series(database, series)
            yield Row("Write a million values to SQLite", f"{time.perf_counter() - start:.2f} s")


def _prices(values: int, long: bool) -> pd.DataFrame:
    dates = pd.bdate_range("1980-01-01", periods=values // SERIES, name="date")
    steps = np.random.default_rng(0).normal(0, 0.01, (len(dates), SERIES))
    wide = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates).round(4).add_prefix("price_").reset_index()
    return wide.melt("date", var_name="series") if long else wide
