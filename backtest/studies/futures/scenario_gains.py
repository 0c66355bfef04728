"""The gains of live positions in scenarios drawn from history."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backtest.studies.futures.positions import LivePosition
from marketdata.arrays import Floats
from marketdata.dates.days import Day
from marketdata.futures.strip import Strip
from marketdata.models.resampling.changes import DailyChanges
from marketdata.models.resampling.draws import Draws, draw, each_once
from marketdata.models.resampling.scenarios import MarketScenarios
from marketdata.models.resampling.volatility import volatility_scales


@dataclass(frozen=True)
class PositionScenarios:
    """A position, with a history for each of its markets, to be marked on `end`."""

    position: LivePosition
    changes: Sequence[DailyChanges]
    end: Day

    @cached_property
    def _markets(self) -> list[MarketScenarios]:
        rate_moves = self.position.deal.instrument.model.rates
        return [
            MarketScenarios(today, changes, rate_moves)
            for today, changes in zip(self.position.today, self.changes, strict=True)
        ]

    def gains(self, draws: Draws, by_part: bool) -> Floats:
        """Give shape (scenarios, parts). Without `by_part` there are two: the deterministic part, and the rest."""
        instrument = self.position.instrument
        state = self.position.state
        count = draws.shape[0]
        null: list[Strip] = [market.null(self.end) for market in self._markets]
        moved = [market.strip(self.end, draws) for market in self._markets]
        if by_part:
            return instrument.scenario_gains(state, null, moved, count) * self.position.holding
        gains = np.empty((count, 2))
        gains[:, 0] = instrument.gain(state, null, 1)
        gains[:, 1] = instrument.gain(state, moved, count) - gains[:, 0]
        return gains * self.position.holding


@dataclass(frozen=True)
class BookScenarios:
    """Positions that all meet the same past days. Gains have shape (scenarios, positions, parts).

    The filter gives each past day one scale for all factors and positions, from the volatility of what that day would
    have made on the book as it stands. So what moved together still does, and a hedge stays a hedge.
    """

    positions: Sequence[PositionScenarios]
    decay: float | None  # of the volatility filter, if there is one
    by_part: bool = True

    @property
    def count(self) -> int:
        """The number of past days."""
        return len(self.positions[0].changes[0])

    @cached_property
    def scales(self) -> Floats | None:
        """The filter's scale for each past day. The deterministic part, which comes first, is no part of it."""
        if self.decay is None:
            return None
        return volatility_scales(self._unfiltered[:, :, 1:].sum(axis=(1, 2)), self.decay)

    def each_day(self) -> Floats:
        """Give each past day a scenario. The filter scales its gains, all but the deterministic part."""
        gains = self._unfiltered.copy()
        if self.scales is not None:
            gains[:, :, 1:] *= self.scales[:, None, None]
        return gains

    def drawn(self, generator: np.random.Generator, scenarios: int, days: int) -> Floats:
        """Add up so many days' changes in each scenario, or with the filter their scaled gains.

        To scale the changes themselves would compound them: a spread that has become thirty times as volatile would
        be valued at thirty times every move in the spot.
        """
        draws = draw(generator, scenarios, days, self.count)
        if self.scales is None:
            return self._gains(draws)
        daily = self.each_day()
        gains = (draws @ daily.reshape(self.count, -1)).reshape(scenarios, *daily.shape[1:])
        gains[:, :, 0] = daily[0, :, 0]
        return gains

    @cached_property
    def _unfiltered(self) -> Floats:
        return self._gains(each_once(self.count))

    def _gains(self, draws: Draws) -> Floats:
        return np.stack([position.gains(draws, self.by_part) for position in self.positions], axis=1)
