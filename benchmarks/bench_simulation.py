"""Monte Carlo of the standard CPDO beside bt, on one and two workers, and its memory."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import backtest
from backtest.history.inputs import market_data
from backtest.montecarlo.blocks import block_sizes
from backtest.montecarlo.study_date import StudyDate
from benchmarks.harness import Row, Trial, rate_row, verdict
from benchmarks.peer_bt import beside_bt
from instruments.step import Ledger


def live_lane_steps(paths: int) -> int:
    """Count the steps of lanes that have not yet ended, on the paths that `simulate` draws."""
    case, steps = StudyDate().start(backtest.load_deal("cpdo-standard"), market_data(None)), 0
    for block, lanes in enumerate(block_sizes(case, paths)):
        timeline = case.timeline(lanes, case.deal.model.step)
        feed = case.simulator.feed(np.random.SeedSequence(0, spawn_key=(block,)), lanes)
        records = case.paths(timeline, feed, Ledger())
        steps += sum(len(record.state) for record in records if record.day > case.day)
    return steps


def simulate(paths: int, workers: int = 1) -> None:
    backtest.simulate("cpdo-standard", paths=paths, runner=backtest.Runner(workers))


def measure(trial: Trial) -> Iterator[Row]:
    paths, more, most = trial.size((100_000, 500_000, 1_000_000), (100, 100, 100))
    seconds, peer_rate = beside_bt(trial, partial(simulate, paths))
    yield rate_row("CPDO simulation, live lane-steps", live_lane_steps(paths) / seconds, "bt", peer_rate, 3000)

    simulate(paths, workers=2)  # which starts the workers
    one, two = trial.best_seconds(partial(simulate, more), partial(simulate, more, workers=2), repeats=1)
    yield rate_row(f"{more:,} paths on 2 workers, paths", more / two, "1 worker", more / one, 1.6)

    few, many = trial.peak_megabytes(simulate, paths), trial.peak_megabytes(simulate, most)
    yield Row(
        f"Peak memory at {most:,} paths",
        f"{many:.0f} MB",
        f"{few:.0f} MB at {paths:,}",
        f"{many / few - 1:+.0%}",
        f"under 1 GB and +20%, {verdict(many < min(1000, 1.2 * few))}",
    )
