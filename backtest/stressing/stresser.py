"""One live deal under scenarios: its states up to a horizon, and its review there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.loop import run_loop
from backtest.engine.timeline import Timeline, open_lives
from backtest.history.life import DealState, Life
from backtest.stressing.paired import paired_reviews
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
from marketdata.notices import Notice
from marketdata.scenarios import Scenario
from marketdata.series import Series


@dataclass(frozen=True)
class ScenarioRun:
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
        quotes = [self._markets[lane].observe(need, day, lanes) for lane in lanes]
        if isinstance(quotes[0], IndexQuote):
            return replace(quotes[0], level=np.concatenate([quote.level for quote in quotes]))
        return np.concatenate(quotes)


class Stresser:
    def __init__(
        self, life: Life, today: DealState, end: Day, data: MarketData, paths: int, seed: int, runner: Runner
    ) -> None:
        self.life, self.today, self.end, self.deal = life, today, end, life.deal
        self.warnings: list[Notice] = []
        self._data, self._paths, self._seed, self._runner = data, paths, seed, runner
        self._read: dict[str, list[Series]] = {}
        for need in self.deal.instrument.needs():
            view = data.until(today.day)  # a view of its own, which then holds only what this need reads
            need.bind(view)
            self._read[need.role] = view.read

    def series_like(self, pattern: str) -> list[Series]:
        """Give the series that the deal reads and a pattern names, as they stand today."""
        read = {series.name: series for of_a_need in self._read.values() for series in of_a_need if len(series.days)}
        return [series for name, series in read.items() if fnmatchcase(name.casefold(), pattern.casefold())]

    def runs(self, scenarios: Sequence[Scenario]) -> list[ScenarioRun]:
        """Scenarios run as lanes where they differ only in spreads and prices, as a simulation's paths do.

        An instrument may take any other need, such as a curve, to be the same for all its lanes in a replay.
        """
        needs = self.deal.instrument.needs()
        markets = [History(needs, scenario.market(self._data)) for scenario in scenarios]
        patterns = {pattern for scenario in scenarios for pattern in (*scenario.shift, *scenario.scale)}
        shocked = {series.name for pattern in patterns for series in self.series_like(pattern)}
        moved = [need for need in needs if any(series.name in shocked for series in self._read[need.role])]
        roles = {need.role for need in moved}

        same_window = all(scenario.window == scenarios[0].window for scenario in scenarios)
        observed = (markets[0].observe(need, self.today.day, self.today.lane.lane) for need in moved)
        if same_window and all(isinstance(quote, IndexQuote | np.ndarray) for quote in observed):
            return self._run_as_lanes(markets, roles)
        return [run for market in markets for run in self._run_as_lanes([market], roles)]

    def reviews(self, runs: Sequence[ScenarioRun]) -> list[pd.DataFrame]:
        """Review each on common random numbers. Where there is no model to run, the value is the NAV."""
        deal, issue = self.deal, self.life.issue
        if deal.instrument.rated and deal.instrument.models:
            ends = [(run.states[-1], run.market) for run in runs]
            sample = Sample(issue, self._data.known_by(issue))
            try:
                tables, warnings = paired_reviews(deal, ends, sample, self._paths, self._seed, self._runner)
            except InputError as error:
                text = f"{deal.name} has no PD or rating here, and its value is its NAV: {error}"
                self.warnings.append(Notice("not_simulated", text, deal.name))
            else:
                self.warnings += warnings
                return tables
        return [pd.DataFrame({"value": deal.instrument.value(run.states[-1].lane)[0]}) for run in runs]

    def _run_as_lanes(self, markets: Sequence[History], moved: set[str]) -> list[ScenarioRun]:
        instrument, today = self.deal.instrument, self.today
        opened, states = open_lives(instrument, np.array([self.life.issue])), [[today] for _ in markets]
        timeline = Timeline(instrument, opened, instrument.step, today.day, self.end, [self.end], len(markets))
        lanes = today.lane.broadcast(len(markets))
        for day, state, outcome in run_loop(instrument, timeline, _Rungs(markets, moved), Ledger(), lanes):
            if outcome is Outcome.OPEN:  # the loop's closing record, which repeats the last step
                continue
            for row, lane in enumerate(state.lane.tolist()):
                alone = state.take(np.array([row]))
                alone.lane = today.lane.lane
                states[lane].append(DealState(day, alone, outcome or Outcome.OPEN))
        return list(map(ScenarioRun, markets, states))
