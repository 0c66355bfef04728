"""A nightly job on an invented market: the cost of a quiet night, the store's growth, and the watchlist's size."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.deals.templates import templates
from backtest.store.database import Database
from backtest.store.series import import_series
from benchmarks.harness import Row, peak_megabytes, verdict
from marketdata.readers.frames import from_frame

DEALS, NIGHTS, SERIES = 50, 252, 20
LAST = pd.Timestamp("2012-06-14")
# Notes that are still running after five years, with the changes to their templates that keep them so.
KINDS = [
    ("cpdo-standard", {"coupon_every": "cash_in = false\ncoupon_every"}),
    ("cdo-covered", {'maturity = "5y"': 'maturity = "8y"'}),
    ("cdx-tranches", {'maturity = "5y"': 'maturity = "7y"', "# spread =": "spread ="}),
    ("cco-oil-sample", {'maturity = "3y"': 'maturity = "7y"', "sample_wti": "oil", "sample_usd": "usd"}),
    ("cpdo-standard", {"coupon_every": "cash_in = false\ncoupon_every", "leverage = 15": "leverage = 10"}),
]


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield from _quiet_night(Path(name))
        yield _nightly_imports(Path(name, "imports.db"))


def _walks(names: list[str], levels: list[float], days: pd.DatetimeIndex) -> pd.DataFrame:
    steps = np.random.default_rng(0).normal(0, 0.008, (len(days), len(names)))
    return pd.DataFrame(np.exp(steps.cumsum(axis=0)) * levels, days.rename("date"), names).round(4)


def _quiet_night(folder: Path) -> Iterator[Row]:
    daily = _walks(["cdx_ig_5y (bp)", "oil (USD/bbl)", "usd_3m (%)"], [70, 60, 3], pd.bdate_range("2000-01-03", LAST))
    daily = daily.assign(**{f"usd_{years}y (%)": daily["usd_3m (%)"] + years / 10 for years in (2, 5, 10)})
    rates = {"aaa": 0, "aa": 0, "a": 0.02, "bbb": 0.2, "bb": 1, "b": 4}
    annual = pd.DataFrame({"year": range(2000, LAST.year)} | {f"default_rate_{r} (%)": p for r, p in rates.items()})
    daily[:-1].to_csv(folder / "history.csv")
    daily[-1:].to_csv(folder / "today.csv")
    annual.to_csv(folder / "annual.csv", index=False)
    (book := folder / "book").mkdir()
    for number, issue in enumerate(pd.bdate_range(end=LAST - pd.DateOffset(years=5, days=2), periods=DEALS)):
        template, changes = KINDS[number % len(KINDS)]
        text = templates()[template].read_text()
        for old, new in changes.items():
            text = text.replace(old, new)
        (book / f"{template}-{number}.toml").write_text(f"issue = {issue:%Y-%m-%d}\n{text}")

    store = folder / "book.db"

    def command(*words: object) -> str:
        line = [sys.executable, "-m", "cli", *map(str, words), "--db", str(store)]
        return subprocess.run(
            line, capture_output=True, text=True, check=True, env=os.environ | {"COLUMNS": "80"}
        ).stdout

    def night() -> tuple[float, float, float]:
        words = ["surveil", str(book), "--update", "--fail-on", "downgrade", "--db", str(store)]
        code = f"import cli\ntry: cli.app({words})\nexcept SystemExit as end: assert end.code in (0, 3)"
        start, size = time.perf_counter(), store.stat().st_size
        peak = peak_megabytes(code)
        return time.perf_counter() - start, peak, (store.stat().st_size - size) / 2**20

    command("data", "import", folder / "history.csv", folder / "annual.csv")
    first, first_peak, first_growth = night()
    command("data", "import", folder / "today.csv")
    quiet, peak, growth = night()
    share, small = quiet / first, max(peak, first_peak) < 500
    title = f"A quiet night of {DEALS} five-year-old deals"
    yield Row(
        title, f"{quiet:.1f} s", f"first run {first:.0f} s", f"{share:.2f}x", f"at most 0.2x, {verdict(share <= 0.2)}"
    )
    yield Row("Its peak memory", f"{peak:.0f} MB", f"first run {first_peak:.0f} MB", "", f"500 MB, {verdict(small)}")
    yield Row(
        "What it adds to the store",
        f"{growth:.2f} MB",
        f"first run {first_growth:.1f} MB",
        f"{growth / first_growth:.2f}x",
    )
    lines = command("surveil", *sorted(book.iterdir())[::2][:20], "--update").splitlines()
    fits = len(lines) <= 40 and max(map(len, lines)) <= 80
    yield Row(
        "The report of 20 of those deals", f"{len(lines)} lines", target=f"40 lines of 80 columns, {verdict(fits)}"
    )


def _nightly_imports(path: Path) -> Row:
    """Each series has twenty years of daily values."""
    table = _walks(
        [f"series_{n}" for n in range(SERIES)], [100.0] * SERIES, pd.bdate_range(end=LAST, periods=21 * NIGHTS)
    )
    with Database(str(path)) as database:
        empty = path.stat().st_size
        import_series(database, from_frame(table[:-NIGHTS]))
        one_copy = path.stat().st_size - empty
        for night in range(len(table) - NIGHTS, len(table)):
            import_series(database, from_frame(table[night : night + 1]))
    growth = path.stat().st_size - empty - one_copy
    return Row(
        f"{NIGHTS} nightly one-row imports of {SERIES} series",
        f"{growth / 2**20:.2f} MB",
        f"one copy {one_copy / 2**20:.2f} MB",
        f"{growth / one_copy:.2f}x",
        f"under 1x, {verdict(growth < one_copy)}",
    )
