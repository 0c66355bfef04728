"""Simulate a deal in seeded blocks. Every study that needs paths comes through here."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from operator import add
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.engine.loop import branch
from backtest.engine.paths import PathStart
from backtest.montecarlo.tally import BlockTally, Tally
from backtest.ratings.scales import DEFAULTED, RatingKeys
from backtest.workers.runner import Runner, fingerprint
from instruments.state import State
from instruments.step import Ledger, Step
from marketdata.dates.days import Day
from marketdata.errors import InputError
from marketdata.estimates import CONFIDENCE
from marketdata.feeds.history import History
from marketdata.feeds.view import MarketView
from marketdata.models.contract import Model, Origin, Sample, Simulator

MAX_PATHS = 100_000_000
MAX_TOTAL_PATHS = 10_000_000_000
VAR_LEVEL = 0.99
_FAN_DATES = 20
_Z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)


@dataclass(frozen=True)
class PathSetup:
    """All that a worker needs for one simulation. The deal comes first, as unpickling it loads users' classes."""

    deal: Deal
    start: PathStart
    simulator: Simulator
    state: pd.DataFrame | None = None  # a live deal's, a row a tranche
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def summary(self, tally: Tally, level: float = VAR_LEVEL) -> pd.DataFrame:
        table = tally.summary(self.deal.instrument.tranches, level)
        return (
            table if self.state is None or "loss" not in self.state else table.assign(realised_loss=self.state["loss"])
        )

    def first_day(self) -> tuple[State, Step]:
        """Give one lane at the end of the day on which paths start, and that day's market as the model holds it."""
        start, instrument = self.start, self.deal.instrument
        lane, feed = start.state.copy(), self.simulator.feed(np.random.SeedSequence(0), 1)
        if not start.live:
            lane = next(start.paths(instrument, start.timeline(instrument, instrument.step, 1), feed, Ledger())).state
        return lane, Step(start.day, lane, feed, Ledger(), branch)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {} if self.state is None else {"state": self.state}


def prepare(
    deal: Deal,
    model: Model,
    start: PathStart,
    history: History | None,
    sample: Sample | None,
    market_day: Day | None = None,
) -> PathSetup:
    """Start a model from the market of `market_day`, which by default is the day that the paths start."""
    market = (
        None
        if history is None
        else MarketView(history, start.day if market_day is None else market_day, start.state.lane)
    )
    origin = Origin(start.day, start.maturity, deal.instrument.needs(), market, sample, start.live)
    return PathSetup(deal, start, model.prepare(origin))


def check_size(paths: int, seed: int, simulations: int = 1) -> None:
    if not 2 <= paths <= MAX_PATHS:
        raise InputError(f"paths must be from 2 to the limit of {MAX_PATHS:,}.")
    if paths * simulations > MAX_TOTAL_PATHS:
        raise InputError(
            f"{simulations:,} simulations of {paths:,} paths are over the limit of {MAX_TOTAL_PATHS:,} paths."
        )
    if not 0 <= seed < 2**63:
        raise InputError("the seed must be a whole number from 0 to 2^63 - 1.")


def block_sizes(case: PathSetup, paths: int) -> list[int]:
    return [min(case.simulator.block, paths - first) for first in range(0, paths, case.simulator.block)]


def tally_block(case: PathSetup, seed: int, block: int, lanes: int, fan: bool) -> Tally:
    instrument = case.deal.instrument
    timeline = case.start.timeline(instrument, case.deal.model.step, lanes)
    days = timeline.days if instrument.path_dependent else timeline.days[-1:]
    fan_days = (
        sorted({days[i] for i in np.linspace(0, len(days) - 1, _FAN_DATES + 1).round().astype(int)}) if fan else []
    )
    tally = BlockTally(instrument, lanes, case.start.day, fan_days)
    feed = case.simulator.feed(np.random.SeedSequence(seed, spawn_key=(block,)), lanes)
    for record in case.start.paths(instrument, timeline, feed, Ledger()):
        tally.add(record)
    return tally.total()


def tallies(cases: Sequence[PathSetup], paths: int, seed: int, runner: Runner, fan: bool = False) -> Iterator[Tally]:
    """Simulate each case with the same random numbers. Blocks add up in order, wherever they ran."""
    sizes = [block_sizes(case, paths) for case in cases]
    tasks = [(case, seed, *block, fan) for case, own in zip(cases, sizes, strict=True) for block in enumerate(own)]
    blocks = runner.map(tally_block, tasks, "Simulating")
    for own in sizes:
        yield reduce(add, islice(blocks, len(own)))
    next(blocks, None)  # lets the progress bar and the workers close


@dataclass(frozen=True)
class SimulationRequest:
    """A simulation to run unless its result is at hand. A case that is slow to prepare can come as a function."""

    inputs: Any  # JSON that changes whenever the result could
    case: PathSetup | Callable[[], PathSetup]
    reusable: bool  # whether `inputs` is sure to hold all of them


@dataclass(frozen=True)
class Summary:
    table: pd.DataFrame
    term: float
    notes: Sequence[str]
    warnings: Sequence[str]


def summaries(jobs: Sequence[SimulationRequest], paths: int, seed: int, runner: Runner) -> list[Summary]:
    """Summarise many simulations, saving each as it finishes so that an interrupted study can go on."""
    keys = [fingerprint(paths, seed, job.inputs) for job in jobs]
    done = {key: runner.cache.get(key) if job.reusable else None for key, job in zip(keys, jobs, strict=True)}
    todo = {key: job for key, job in zip(keys, jobs, strict=True) if done[key] is None}
    cases = []
    with runner.bar("Preparing", len(todo)) as show:
        for job in todo.values():
            cases.append(job.case if isinstance(job.case, PathSetup) else job.case())
            show(len(cases))
    for tally, key, case in zip(tallies(cases, paths, seed, runner), todo, cases, strict=True):
        notes, warnings = [*case.notes, *case.simulator.notes], [*case.warnings, *case.simulator.warnings]
        done[key] = text = json.dumps([case.summary(tally).to_dict("list"), case.start.term, notes, warnings])
        runner.cache.put(key, text)
    saved = (json.loads(done[key] or "") for key in keys)
    return [Summary(pd.DataFrame(table), *rest) for table, *rest in saved]


def with_ratings(summary: pd.DataFrame, keys: RatingKeys, term: float) -> pd.DataFrame:
    """Add each tranche's rating, and the best and worst within the confidence interval."""
    if "pd" not in summary:
        return summary
    low, high = summary["pd_lower"], summary["pd_upper"]
    if keys.by == "expected_loss":
        mean, margin = summary["expected_loss"], _Z * summary["expected_loss_se"]
        low, high = (mean - margin).clip(lower=0), (mean + margin).where(summary["pd"] > 0, high)
    figures = {"rating": summary[keys.by], "rating_best": low, "rating_worst": high}
    ratings = pd.DataFrame({name: [keys.rate(one, term) for one in column] for name, column in figures.items()})
    if "realised_loss" in summary:
        ratings[summary["realised_loss"] > 0] = DEFAULTED
    return summary.join(ratings)


def sampling_warnings(summary: pd.DataFrame, paths: int) -> list[str]:
    """Say where the paths are too few to settle a rating or to show a default."""
    found = []
    for row in summary.itertuples() if "pd" in summary else ():
        if row.pd == 0:
            found.append(
                f"{row.tranche}: no default in {paths:,} paths, so the PD is below "
                f"{100 * row.pd_upper:.2g}% with {CONFIDENCE:.0%} confidence."
            )
        if row.rating_best != row.rating_worst:
            found.append(
                f"{row.tranche}: the {CONFIDENCE:.0%} interval spans the ratings {row.rating_best} to "
                f"{row.rating_worst}. More paths would narrow it."
            )
    return found
