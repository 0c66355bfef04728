"""Summarise many simulations, saving each as it finishes so that an interrupted study can go on."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from backtest.montecarlo.blocks import tallies
from backtest.montecarlo.sampling import PLAIN, Sampling
from backtest.montecarlo.start import Start
from backtest.workers.runner import Runner, fingerprint
from marketdata.notices import Notice


@dataclass(frozen=True)
class SimulationRequest:
    """A simulation to run unless its result is at hand. A start that is slow to prepare can come as a function."""

    inputs: Any  # JSON that changes whenever the result could
    start: Start | Callable[[], Start]
    reusable: bool  # whether `inputs` is sure to hold all of them


@dataclass(frozen=True)
class Summary:
    table: pd.DataFrame
    term: float
    notes: Sequence[str]
    warnings: Sequence[Notice]

    def dumps(self) -> str:
        warnings = [warning.saved() for warning in self.warnings]
        return json.dumps([self.table.to_dict("list"), self.term, self.notes, warnings])

    @classmethod
    def loads(cls, text: str) -> "Summary":
        table, term, notes, warnings = json.loads(text)
        return cls(pd.DataFrame(table), term, notes, [Notice.restored(warning) for warning in warnings])


def summaries(
    requests: Sequence[SimulationRequest], paths: int, seed: int, runner: Runner, sampling: Sampling = PLAIN
) -> list[Summary]:
    keys = [fingerprint(paths, seed, request.inputs, sampling.arguments) for request in requests]
    saved: dict[str, str] = {}
    to_do: dict[str, SimulationRequest] = {}
    for key, request in zip(keys, requests, strict=True):
        if request.reusable and (text := runner.cache.get(key)) is not None:
            saved[key] = text
        else:
            to_do[key] = request

    starts = []
    with runner.bar("Preparing", len(to_do)) as show:
        for request in to_do.values():
            starts.append(request.start if isinstance(request.start, Start) else request.start())
            show(len(starts))
    for tally, key, start in zip(tallies(starts, paths, seed, runner, sampling=sampling), to_do, starts, strict=True):
        notes = [*start.notes, *start.simulator.notes]
        warnings = [*start.warnings, *start.simulator.warnings]
        saved[key] = Summary(sampling.summary(start, tally, paths), start.term, notes, warnings).dumps()
        runner.cache.put(key, saved[key])
    return [_at_its_terms(Summary.loads(saved[key]), request) for key, request in zip(keys, requests, strict=True)]


def _at_its_terms(summary: Summary, request: SimulationRequest) -> Summary:
    """Deals that differ only in how they are rated share one simulation, but not the terms that they are rated at."""
    if not isinstance(request.start, Start):
        return summary
    deal = request.start.deal
    return replace(summary, table=deal.rating.with_terms(summary.table, deal.instrument))
