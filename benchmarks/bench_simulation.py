"""Monte Carlo of the standard CPDO beside bt, on one and two workers, and its memory."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import backtest
from backtest.history.inputs import market_data
from backtest.montecarlo.blocks import block_sizes
from backtest.montecarlo.study_date import StudyDate
from benchmarks import peer_bt
from benchmarks.harness import Row, best_seconds, peak_megabytes, rate_row, verdict
from instruments.step import Ledger

PATHS, MANY = 100_000, 1_000_000


def live_lane_steps(paths: int) -> int:
    """Count the steps of lanes that have not yet ended, on the paths that `simulate` draws."""
    case, steps = StudyDate().start(backtest.load_deal("cpdo-standard"), market_data(None)), 0
    for block, lanes in enumerate(block_sizes(case, paths)):
        timeline = case.timeline(lanes, case.deal.model.step)
        feed = case.simulator.feed(np.random.SeedSequence(0, spawn_key=(block,)), lanes)
        records = case.paths(timeline, feed, Ledger())
        steps += sum(len(record.state) for record in records if record.day > case.day)
    return steps


def measure() -> Iterator[Row]:
    simulate = partial(backtest.simulate, "cpdo-standard")
    ours, peer = best_seconds(partial(simulate, paths=PATHS), peer_bt.run)
    yield rate_row("CPDO simulation, live lane-steps", live_lane_steps(PATHS) / ours, "bt", peer_bt.STEPS / peer, 3000)

    one, two = best_seconds(*(partial(simulate, paths=MANY, runner=backtest.Runner(n)) for n in (1, 2)), repeats=2)
    yield rate_row("1,000,000 paths on 2 workers, paths", MANY / two, "1 worker", MANY / one, 1.6)

    few, many = (
        peak_megabytes(f"import backtest; backtest.simulate('cpdo-standard', paths={n})") for n in (PATHS, MANY)
    )
    target = f"under 1 GB and +20%, {verdict(many < min(1000, 1.2 * few))}"
    yield Row(
        "Peak memory at 1,000,000 paths", f"{many:.0f} MB", f"{few:.0f} MB at 100,000", f"{many / few - 1:+.0%}", target
    )
