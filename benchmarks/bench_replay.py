"""Back-tests on the sample history beside bt. Each time covers the whole call, result tables included."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import backtest
from backtest.store.database import Database
from backtest.store.runs import save_run
from benchmarks import peer_bt
from benchmarks.harness import Row, best_seconds, rate_row, verdict
from marketdata.sample import sample_series

DAILY = {"issue_from": "1994-01-03", "issue_to": "2009-12-31", "every": "1d"}
HELD = {"terms.cash_in": False, "strategy.rule": "constant", "strategy.leverage": 3}


def measure() -> Iterator[Row]:
    data = sample_series()
    cases = [
        ("One lane, ten years, steps", HELD, {"issue": "1994-01-03"}, 4),
        ("Daily vintages 1994-2009, standard note, lane-steps", {}, DAILY, 1000),
        ("The same, held to maturity at 3x leverage", HELD, DAILY, 1000),
    ]
    for name, overrides, dates, target in cases:
        work = partial(backtest.run, backtest.load_deal("cpdo-sample", overrides), data, **dates)
        result = work()
        days = (result.results[column].to_numpy().astype("datetime64[D]") for column in ("issue", "end"))
        steps = (np.busday_count(*days) + 1).sum()
        ours, peer = best_seconds(work, peer_bt.run)
        yield rate_row(name, steps / ours, "bt", peer_bt.STEPS / peer, target)
        if not overrides:
            with tempfile.TemporaryDirectory() as folder, Database(str(Path(folder, "runs.db"))) as database:
                storing, running = best_seconds(partial(save_run, database, result), work)
            rows = sum(len(table) for table in result.tables.values())
            yield Row(
                f"Writing that run to SQLite, {rows:,} rows",
                f"{storing:.1f} s",
                f"running it {running:.1f} s",
                f"{storing / running:.2f} of the time",
                f"1 at most, {verdict(storing <= running)}",
            )
