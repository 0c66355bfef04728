"""Run a simulation in seeded blocks of paths, and add the blocks up."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice, pairwise
from operator import add

import numpy as np

from backtest.engine.timeline import Timeline
from backtest.montecarlo.pilot import choose_tilt, tilt_of
from backtest.montecarlo.sampling import PLAIN, Sampling
from backtest.montecarlo.start import Start
from backtest.montecarlo.tally import BlockTally, Tally
from backtest.ratings.rate import with_ratings
from backtest.workers.runner import Runner
from marketdata.dates.days import Day
from marketdata.errors import InputError, option
from marketdata.models.tilting import Mixture

_FAN_DATES = 20


def tallies(
    starts: Sequence[Start], paths: int, seed: int, runner: Runner, fan: bool = False, sampling: Sampling = PLAIN
) -> Iterator[Tally]:
    """Simulate from each start with the same random numbers. Blocks add up in order, wherever they ran."""
    mixtures: list[Mixture | None] = [None] * len(starts)
    if sampling.method == "importance":
        mixtures = list(runner.map(choose_tilt, [(start, seed, paths) for start in starts], "Piloting"))
    if sampling.settle:
        for start, mixture in zip(starts, mixtures, strict=True):
            yield _settled(start, mixture, paths, seed, runner, fan, sampling)
        return
    tasks = [
        (start, seed, block, lanes, fan, mixture)
        for start, mixture in zip(starts, mixtures, strict=True)
        for block, lanes in enumerate(block_sizes(start, paths))
    ]
    blocks = runner.map(tally_block, tasks, "Simulating")
    for start in starts:
        yield reduce(add, islice(blocks, len(block_sizes(start, paths))))
    next(blocks, None)  # lets the progress bar and the workers close


def block_sizes(start: Start, paths: int) -> list[int]:
    size = start.simulator.block
    return [min(size, paths - first) for first in range(0, paths, size)]


def block_seed(seed: int, block: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(block,))


def tally_block(start: Start, seed: int, block: int, lanes: int, fan: bool, mixture: Mixture | None = None) -> Tally:
    """Run one block through the loop, and sum up each path's payoff as it ends. This is one task of a worker."""
    timeline, draws = start.timeline(lanes), block_seed(seed, block)
    tilt = tilt_of(mixture, draws, lanes) if mixture else None
    fan_days = _fan_days(start, timeline) if fan else []
    tally = BlockTally(start.deal.instrument, lanes, start.day, fan_days, tilt)
    for record in start.block(timeline, draws, tilt):
        tally.add(record)
    return tally.total()


def _fan_days(start: Start, timeline: Timeline) -> list[Day]:
    if not start.deal.instrument.path_dependent:
        return timeline.days[-1:]
    places = np.linspace(0, len(timeline.days) - 1, _FAN_DATES + 1).round().astype(int)
    return sorted({timeline.days[place] for place in places})


def _settled(
    start: Start, mixture: Mixture | None, paths: int, seed: int, runner: Runner, fan: bool, sampling: Sampling
) -> Tally:
    """Double the paths until every tranche's interval lies within one rating."""
    deal = start.deal
    keys = deal.rating.for_surveillance() if start.live else deal.rating
    if keys.resolved is None or not deal.instrument.rated:
        raise InputError(option("settle"), f" needs a rating to settle, and {deal.name} has none.")
    total, blocks_done = None, 0
    for done, wanted in pairwise([0, *sampling.looks(paths)]):
        sizes = block_sizes(start, wanted - done)
        tasks = [(start, seed, block, lanes, fan, mixture) for block, lanes in enumerate(sizes, blocks_done)]
        for tally in runner.map(tally_block, tasks, f"Simulating to {wanted:,} paths"):
            total = tally if total is None else total + tally
        assert total is not None
        blocks_done += len(sizes)
        table = keys.with_terms(sampling.summary(start, total, paths), deal.instrument)
        if with_ratings(table, keys, start.term)["settled"].all():
            break
    assert total is not None
    return total
