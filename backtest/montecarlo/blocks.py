"""Simulate a deal in seeded blocks. Every study that needs paths comes through here."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain, count, islice, pairwise, takewhile
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from backtest.montecarlo.pilot import choose_tilt, tilt_of
from backtest.montecarlo.ratings import with_ratings
from backtest.montecarlo.setup import VAR_LEVEL, PathSetup
from backtest.montecarlo.tally import BlockTally, Tally
from backtest.workers.runner import Runner, fingerprint
from marketdata.errors import InputError, unknown
from marketdata.estimates import CONFIDENCE
from marketdata.models.tilting import Mixture

MAX_PATHS = 100_000_000
MAX_TOTAL_PATHS = 10_000_000_000
_METHODS = ("plain", "importance")
_FAN_DATES = 20
_FIRST_LOOK = 2000  # paths, when they are added until a rating is settled


def check_size(paths: int, seed: int, simulations: int = 1) -> None:
    if not 2 <= paths <= MAX_PATHS:
        raise InputError(f"paths must be from 2 to the limit of {MAX_PATHS:,}.")
    if paths * simulations > MAX_TOTAL_PATHS:
        raise InputError(
            f"{simulations:,} simulations of {paths:,} paths are over the limit of {MAX_TOTAL_PATHS:,} paths."
        )
    if not 0 <= seed < 2**63:
        raise InputError("the seed must be a whole number from 0 to 2^63 - 1.")


@dataclass(frozen=True)
class Sampling:
    """How paths are drawn, and whether their number is a cap."""

    method: str = "plain"
    settle: bool = False

    @classmethod
    def of(cls, method: str, settle: bool) -> "Sampling":
        if (chosen := str(method).strip().lower()) not in _METHODS:
            raise unknown("--sampling", chosen, _METHODS)
        return cls(chosen, settle)

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that are not the default, as a run keeps them."""
        return {"sampling": self.method if self.method != "plain" else None, "settle": self.settle or None}

    def looks(self, paths: int) -> list[int]:
        """Give the numbers of paths at which the rating is looked at."""
        doubled = takewhile(lambda count: self.settle and 1.5 * count <= paths, (_FIRST_LOOK << n for n in range(64)))
        return [*doubled, paths]

    def confidence(self, paths: int) -> float:
        """Share the chance of a wrong interval among the looks, so that stopping at any of them keeps its meaning."""
        return 1 - (1 - CONFIDENCE) / len(self.looks(paths))

    def summary(self, case: PathSetup, tally: Tally, paths: int, level: float = VAR_LEVEL) -> pd.DataFrame:
        if self == PLAIN:
            return case.summary(tally, level)
        table = case.summary(tally, level, self.confidence(paths))
        table = table.assign(
            paths=tally.paths, effective_paths=tally.weights.effective, confidence=self.confidence(paths)
        )
        if self.method == "plain" or "pd" not in table:
            return table
        variance = table["pd"] * (1 - table["pd"]) / (tally.paths - 1)
        return table.assign(variance_cut=variance / table["pd_se"].where(table["pd_se"] > 0) ** 2)

    def notes(self, summary: pd.DataFrame, paths: int) -> Iterator[str]:
        """Describe one simulation or several, from their rows."""
        if self == PLAIN or summary.empty or summary["paths"].isna().all():
            return
        used, effective = summary["paths"].dropna(), summary["effective_paths"].dropna()
        if self.method == "importance" and (tilted := effective < used).any():
            yield (
                f"Paths are tilted toward losses and weighted back. The effective sample size is "
                f"{_span(effective[tilted])}, for figures other than rare losses."
                + " Elsewhere no tilt helped, and sampling is plain."
                * (not tilted.all())
            )
        elif self.method == "importance":
            yield "No tilt helped, or no loss is rare, so sampling is plain."
        if self.settle:
            unsettled = int((~summary["settled"].astype(bool)).sum()) if "settled" in summary else 0
            capped = f"The cap of {paths:,} paths left {unsettled:,} rating{'s' * (unsettled > 1)} unsettled."
            yield (
                f"{capped if unsettled else f'Every rating was settled, after {_span(used)} paths.'} Intervals are at "
                f"{100 * self.confidence(paths):.3g}%, which allows for {len(self.looks(paths))} looks at them."
            )


PLAIN = Sampling()


def _span(counts: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{count:,.0f}" for count in (counts.min(), counts.max())))


def block_sizes(case: PathSetup, paths: int) -> list[int]:
    return [min(case.simulator.block, paths - first) for first in range(0, paths, case.simulator.block)]


def tally_block(case: PathSetup, seed: int, block: int, lanes: int, fan: bool, mixture: Mixture | None = None) -> Tally:
    instrument, timeline, own = (
        case.deal.instrument,
        case.timeline(lanes),
        np.random.SeedSequence(seed, spawn_key=(block,)),
    )
    days = timeline.days if instrument.path_dependent else timeline.days[-1:]
    fan_days = (
        sorted({days[i] for i in np.linspace(0, len(days) - 1, _FAN_DATES + 1).round().astype(int)}) if fan else []
    )
    tilt = tilt_of(mixture, own, lanes) if mixture else None
    tally = BlockTally(instrument, lanes, case.start.day, fan_days, tilt)
    for record in case.records(timeline, own, tilt):
        tally.add(record)
    return tally.total()


def tallies(
    cases: Sequence[PathSetup], paths: int, seed: int, runner: Runner, fan: bool = False, sampling: Sampling = PLAIN
) -> Iterator[Tally]:
    """Simulate each case with the same random numbers. Blocks add up in order, wherever they ran."""
    mixtures: list[Mixture | None] = [None] * len(cases)
    if sampling.method == "importance":
        mixtures = list(runner.map(choose_tilt, [(case, seed, paths) for case in cases], "Piloting"))
    if sampling.settle:
        for case, mixture in zip(cases, mixtures, strict=True):
            yield _settled(case, mixture, paths, seed, runner, fan, sampling)
        return
    sizes = [block_sizes(case, paths) for case in cases]
    tasks = [
        (case, seed, *block, fan, mixture)
        for case, own, mixture in zip(cases, sizes, mixtures, strict=True)
        for block in enumerate(own)
    ]
    blocks = runner.map(tally_block, tasks, "Simulating")
    for own in sizes:
        yield reduce(add, islice(blocks, len(own)))
    next(blocks, None)  # lets the progress bar and the workers close


def _settled(
    case: PathSetup, mixture: Mixture | None, paths: int, seed: int, runner: Runner, fan: bool, sampling: Sampling
) -> Tally:
    """Double the paths until every tranche's interval lies within one rating."""
    keys = case.deal.rating.for_surveillance() if case.start.live else case.deal.rating
    if keys.resolved is None or not case.deal.instrument.rated:
        raise InputError(f"--settle needs a rating to settle, and {case.deal.name} has none.")
    found, numbers = list[Tally](), count()
    for done, wanted in pairwise([0, *sampling.looks(paths)]):
        tasks = [(case, seed, next(numbers), lanes, fan, mixture) for lanes in block_sizes(case, wanted - done)]
        found = [reduce(add, chain(found, runner.map(tally_block, tasks, f"Simulating to {wanted:,} paths")))]
        table = keys.with_terms(sampling.summary(case, found[0], paths), case.deal.instrument)
        if with_ratings(table, keys, case.start.term)["settled"].all():
            break
    return found[0]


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


def summaries(
    jobs: Sequence[SimulationRequest], paths: int, seed: int, runner: Runner, sampling: Sampling = PLAIN
) -> list[Summary]:
    """Summarise many simulations, saving each as it finishes so that an interrupted study can go on."""
    keys = [fingerprint(paths, seed, job.inputs, sampling.arguments) for job in jobs]
    done = {key: runner.cache.get(key) if job.reusable else None for key, job in zip(keys, jobs, strict=True)}
    todo = {key: job for key, job in zip(keys, jobs, strict=True) if done[key] is None}
    cases = []
    with runner.bar("Preparing", len(todo)) as show:
        for job in todo.values():
            cases.append(job.case if isinstance(job.case, PathSetup) else job.case())
            show(len(cases))
    for tally, key, case in zip(tallies(cases, paths, seed, runner, sampling=sampling), todo, cases, strict=True):
        notes, warnings = [*case.notes, *case.simulator.notes], [*case.warnings, *case.simulator.warnings]
        done[key] = text = json.dumps(
            [sampling.summary(case, tally, paths).to_dict("list"), case.start.term, notes, warnings]
        )
        runner.cache.put(key, text)
    saved = (json.loads(done[key] or "") for key in keys)
    return [_for_job(job, pd.DataFrame(table), *rest) for job, (table, *rest) in zip(jobs, saved, strict=True)]


def _for_job(job: SimulationRequest, table: pd.DataFrame, *rest: Any) -> Summary:
    """Deals that differ only in how they are rated share one simulation, but not the terms that they are rated at."""
    if isinstance(job.case, PathSetup):
        table = job.case.deal.rating.with_terms(table, job.case.deal.instrument)
    return Summary(table, *rest)
