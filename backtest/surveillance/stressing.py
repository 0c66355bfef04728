"""One live deal under scenarios: its states up to a horizon, and its review there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.loop import run_loop
from backtest.engine.timeline import Timeline, open_lives
from backtest.history.life import DealState, Life
from backtest.surveillance.comparison import compare
from backtest.workers.runner import Runner
from instruments.events import Outcome
from instruments.step import Ledger
from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import Day
from marketdata.errors import InputError
from marketdata.feeds.credit import IndexQuote
from marketdata.feeds.history import History
from marketdata.feeds.view import Need
from marketdata.models.contract import Sample
from marketdata.scenarios import Scenario
from marketdata.series import Series


@dataclass(frozen=True)
class World:
    """A scenario's market, and the deal today and on each step in it. The last state is at the horizon or its end."""

    market: History
    states: list[DealState]


class _Rungs:
    """A feed with a lane a market. The markets differ only in the needs of `moved`."""

    def __init__(self, markets: Sequence[History], moved: set[str]) -> None:
        self._markets, self._moved = markets, moved

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        if need.role not in self._moved or len(self._markets) == 1:
            return self._markets[0].observe(need, day, lanes)
        seen = [self._markets[lane].observe(need, day, lanes) for lane in lanes]
        if isinstance(seen[0], IndexQuote):
            return replace(seen[0], level=np.concatenate([one.level for one in seen]))
        return np.concatenate(seen)


class Stresser:
    def __init__(
        self, life: Life, today: DealState, end: Day, data: MarketData, paths: int, seed: int, runner: Runner
    ) -> None:
        self.life, self.today, self.end, self.deal = life, today, end, life.deal
        self.warnings: list[str] = []
        self._data, self._simulation = data, (paths, seed, runner)
        self._read: dict[str, list[Series]] = {}
        for need in self.deal.instrument.needs():
            need.bind(own := MarketData(data.names, data.until(today.day).__getitem__))
            self._read[need.role] = own.read

    def series_like(self, pattern: str) -> list[Series]:
        """Give the series that the deal reads and a pattern names, as they stand today."""
        found = {one.name: one for own in self._read.values() for one in own if len(one.days)}
        return [one for name, one in found.items() if fnmatchcase(name.casefold(), pattern.casefold())]

    def worlds(self, scenarios: Sequence[Scenario]) -> list[World]:
        """Scenarios run as lanes where they differ only in spreads and prices, as a simulation's paths do.

        An instrument may take any other need, such as a curve, to be the same for all its lanes in a replay.
        """
        needs, first = self.deal.instrument.needs(), scenarios[0]
        markets = [History(needs, scenario.market(self._data)) for scenario in scenarios]
        shocked = {one.name for s in scenarios for key in (*s.shift, *s.scale) for one in self.series_like(key)}
        moved = [need for need in needs if any(one.name in shocked for one in self._read[need.role])]
        seen = (markets[0].observe(need, self.today.day, self.today.lane.lane) for need in moved)
        together = all(one.window == first.window for one in scenarios) and all(
            isinstance(one, IndexQuote | np.ndarray) for one in seen
        )
        groups = [markets] if together else [[market] for market in markets]
        return [world for group in groups for world in self._run(group, {need.role for need in moved})]

    def reviews(self, worlds: Sequence[World]) -> list[pd.DataFrame]:
        """Review each on common random numbers. Where there is no model to run, the value is the NAV."""
        deal, issue = self.deal, self.life.issue
        if deal.instrument.rated and deal.instrument.models:
            ends, sample = [(one.states[-1], one.market) for one in worlds], Sample(issue, self._data.known_by(issue))
            try:
                tables, warnings = compare(deal, ends, sample, *self._simulation)
            except InputError as error:
                self.warnings.append(f"{deal.name} has no PD or rating here, and its value is its NAV: {error}")
            else:
                self.warnings += warnings
                return tables
        return [pd.DataFrame({"value": deal.instrument.value(one.states[-1].lane)[0]}) for one in worlds]

    def _run(self, markets: Sequence[History], moved: set[str]) -> Iterator[World]:
        instrument, today = self.deal.instrument, self.today
        opened, states = open_lives(instrument, np.array([self.life.issue])), [[today] for _ in markets]
        timeline = Timeline(instrument, opened, instrument.step, today.day, self.end, [self.end], len(markets))
        lanes = today.lane.broadcast(len(markets))
        for day, state, outcome in run_loop(instrument, timeline, _Rungs(markets, moved), Ledger(), lanes):
            for row, lane in enumerate(state.lane.tolist() if outcome is not Outcome.OPEN else ()):
                own = state.take(np.array([row]))
                own.lane = today.lane.lane
                states[lane].append(DealState(day, own, outcome or Outcome.OPEN))
        return map(World, markets, states)
