"""Back-tests on the sample history beside bt. Each time covers the whole call, result tables included."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import backtest
from benchmarks.harness import Row, Trial, rate_row, verdict
from benchmarks.peer_bt import beside_bt
from marketdata.sample import sample_series

HELD = {"terms.cash_in": False, "strategy.rule": "constant", "strategy.leverage": 3}


def measure(trial: Trial) -> Iterator[Row]:
    data, end = sample_series(), trial.size({}, {"as_of": "1994-01-31"})
    daily = {"issue_from": "1994-01-03", "issue_to": trial.size("2009-12-31", "1994-01-07"), "every": "1d"}
    cases = [
        ("CPDO, one lane, ten years, steps", HELD, {"issue": "1994-01-03"}, 4),
        ("Daily vintages 1994-2009, standard note, lane-steps", {}, daily, 1000),
        ("Those vintages, held to maturity at 3x leverage", HELD, daily, 1000),
    ]
    for name, overrides, dates, target in cases:
        work = partial(backtest.run, backtest.load_deal("cpdo-sample", overrides), data, **dates, **end)
        result = work()
        days = (result.results[column].to_numpy().astype("datetime64[D]") for column in ("issue", "end"))
        steps = (np.busday_count(*days) + 1).sum()
        seconds, peer_rate = beside_bt(trial, work)
        yield rate_row(name, steps / seconds, "bt", peer_rate, target)
        if not overrides:
            with tempfile.TemporaryDirectory() as folder:
                save = partial(backtest.Store(Path(folder, "runs.db")).save, result)
                storing, running = trial.best_seconds(save, work, repeats=2)
            rows = sum(len(table) for table in result.tables.values())
            yield Row(
                f"Writing that run to SQLite, {rows:,} rows",
                f"{storing:.1f} s",
                f"running it {running:.1f} s",
                f"{storing / running:.2f} of the time",
                f"1 at most, {verdict(storing <= running)}",
            )
