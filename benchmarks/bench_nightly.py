"""A nightly job on an invented market: the cost of a quiet night, the store's growth, and the watchlist's size."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from backtest.deals.templates import templates
from backtest.store.database import Database
from backtest.store.series import import_series
from benchmarks.harness import Row, Trial, command, verdict
from marketdata.readers.frames import from_frame

LAST = pd.Timestamp("2012-06-14")
# Notes that are still running after five years, with the changes to their templates that keep them so.
KINDS = [
    ("cpdo-standard", {"coupon_every": "cash_in = false\ncoupon_every"}),
    ("cdo-covered", {'maturity = "5y"': 'maturity = "8y"'}),
    ("cdx-tranches", {'maturity = "5y"': 'maturity = "7y"', "# spread =": "spread ="}),
    ("cco-oil-sample", {'maturity = "3y"': 'maturity = "7y"', "sample_wti": "oil", "sample_usd": "usd"}),
    ("cpdo-standard", {"coupon_every": "cash_in = false\ncoupon_every", "leverage = 15": "leverage = 10"}),
]
SHORTER = {f'maturity = "{years}y"': 'maturity = "3y"' for years in (7, 8, 10)}


def measure(trial: Trial) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield from _quiet_night(trial, Path(name))
        yield _nightly_imports(Path(name, "imports.db"), *trial.size((252, 20), (3, 2)))


def _walks(names: list[str], levels: list[float], days: pd.DatetimeIndex) -> pd.DataFrame:
    steps = np.random.default_rng(0).normal(0, 0.008, (len(days), len(names)))
    return pd.DataFrame(np.exp(steps.cumsum(axis=0)) * levels, days.rename("date"), names).round(4)


def _write_market(folder: Path, first: str) -> None:
    daily = _walks(["cdx_ig_5y (bp)", "oil (USD/bbl)", "usd_3m (%)"], [70, 60, 3], pd.bdate_range(first, LAST))
    daily = daily.assign(**{f"usd_{years}y (%)": daily["usd_3m (%)"] + years / 10 for years in (2, 5, 10)})
    rates = {"aaa": 0, "aa": 0, "a": 0.02, "bbb": 0.2, "bb": 1, "b": 4}
    annual = pd.DataFrame({"year": range(2000, LAST.year)} | {f"default_rate_{r} (%)": p for r, p in rates.items()})
    daily[:-1].to_csv(folder / "history.csv")
    daily[-1:].to_csv(folder / "today.csv")
    annual.to_csv(folder / "annual.csv", index=False)


def _write_book(book: Path, deals: int, years_old: int, more_changes: dict[str, str]) -> None:
    book.mkdir()
    for number, issue in enumerate(pd.bdate_range(end=LAST - pd.DateOffset(years=years_old, days=2), periods=deals)):
        template, changes = KINDS[number % len(KINDS)]
        text = templates()[template].read_text()
        for old, new in [*changes.items(), *more_changes.items()]:
            text = text.replace(old, new)
        (book / f"{template}-{number}.toml").write_text(f"issue = {issue:%Y-%m-%d}\n{text}")


def run_job(book: str, store: str, paths: int) -> None:
    command("surveil", book, "--paths", paths, "--update", "--fail-on", "downgrade", "--db", store)


def _quiet_night(trial: Trial, folder: Path) -> Iterator[Row]:
    deals, years_old, paths = trial.size((20, 5, 10_000), (4, 0, 100))
    book, store = folder / "book", folder / "book.db"
    _write_market(folder, trial.size("2000-01-03", "2008-01-03"))
    _write_book(book, deals, years_old, trial.size({}, SHORTER))

    def night() -> tuple[float, float, float]:
        """Give its seconds, its peak memory and the megabytes that it adds to the store."""
        start, size = time.perf_counter(), store.stat().st_size
        peak = trial.peak_megabytes(run_job, str(book), str(store), paths)
        return time.perf_counter() - start, peak, (store.stat().st_size - size) / 2**20

    command("data", "import", folder / "history.csv", folder / "annual.csv", "--db", store)
    first, first_peak, first_growth = night()
    command("data", "import", folder / "today.csv", "--db", store)
    quiet, peak, growth = night()
    yield Row(
        f"A quiet night of {deals} deals that are {years_old} years old",
        f"{quiet:.1f} s",
        f"first run {first:.0f} s",
        f"{quiet / first:.2f}x",
        f"at most 0.2x, {verdict(quiet / first <= 0.2)}",
    )
    target = f"500 MB, {verdict(max(peak, first_peak) < 500)}"
    yield Row("Its peak memory", f"{peak:.0f} MB", f"first run {first_peak:.0f} MB", target=target)
    yield Row(
        "What it adds to the store",
        f"{growth:.2f} MB",
        f"first run {first_growth:.1f} MB",
        f"{growth / first_growth:.2f}x",
    )
    with mock.patch.dict(os.environ, COLUMNS="80"):
        lines = command("surveil", book, "--paths", paths, "--update", "--db", store).splitlines()
    target = f"40 lines of 80 columns, {verdict(len(lines) <= 40 and max(map(len, lines)) <= 80)}"
    yield Row("Its report", f"{len(lines)} lines", target=target)


def _nightly_imports(path: Path, nights: int, series: int) -> Row:
    """Each series has twenty years of daily values."""
    table = _walks(
        [f"series_{n}" for n in range(series)], [100.0] * series, pd.bdate_range(end=LAST, periods=20 * 252 + nights)
    )
    with Database(str(path)) as database:
        empty = path.stat().st_size
        import_series(database, from_frame(table[:-nights]))
        one_copy = path.stat().st_size - empty
        for night in range(len(table) - nights, len(table)):
            import_series(database, from_frame(table[night : night + 1]))
    growth = path.stat().st_size - empty - one_copy
    return Row(
        f"{nights} nightly one-row imports of {series} series",
        f"{growth / 2**20:.2f} MB",
        f"one copy {one_copy / 2**20:.2f} MB",
        f"{growth / one_copy:.2f}x",
        f"under 1x, {verdict(growth < one_copy)}",
    )
