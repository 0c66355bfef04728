"""Summarise many simulations, saving each as it finishes so that an interrupted study can go on."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from backtest.deals.deal import Deal
from backtest.montecarlo.blocks import tallies
from backtest.montecarlo.sampling import PLAIN, Sampling
from backtest.montecarlo.start import Start
from backtest.workers.runner import Runner, fingerprint
from marketdata.notices import Notice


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


@dataclass(frozen=True)
class Simulations:
    """A simulation is known by its `key`. Ask whether its summary is `saved`, and `simulate` those that are not."""

    paths: int
    seed: int
    runner: Runner
    sampling: Sampling = PLAIN

    def key(self, inputs: Any) -> str:
        """`inputs` is JSON that changes whenever the result could."""
        return fingerprint(self.paths, self.seed, inputs, self.sampling.arguments)

    def saved(self, key: str, deal: Deal) -> Summary | None:
        if deal.reusable and (text := self.runner.cache.get(key)) is not None:
            return Summary.loads(text)
        return None

    def simulate(self, starts: Mapping[str, Start]) -> dict[str, Summary]:
        """Take and give them by key. A new summary is read back from its saved form, so that a reused one is equal."""
        simulated = tallies(list(starts.values()), self.paths, self.seed, self.runner, sampling=self.sampling)
        found = {}
        for tally, (key, start) in zip(simulated, starts.items(), strict=True):
            notes = [*start.notes, *start.simulator.notes]
            warnings = [*start.warnings, *start.simulator.warnings]
            text = Summary(self.sampling.summary(start, tally, self.paths), start.term, notes, warnings).dumps()
            self.runner.cache.put(key, text)
            found[key] = Summary.loads(text)
        return found
