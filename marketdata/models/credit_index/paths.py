"""The feed that answers a credit index's needs from simulated paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, Day
from marketdata.feeds.credit import IndexQuote, IndexSpread, TimeDecay
from marketdata.feeds.curves import Discounting
from marketdata.feeds.defaults import IndexDefaults
from marketdata.feeds.view import Need
from marketdata.models.contract import Simulator
from marketdata.models.credit_index.defaults import NO_DEFAULTS, DefaultProcess, StepDefaults
from marketdata.models.credit_index.spreads import SpreadProcess
from marketdata.models.rates import RateModel, RatePaths
from marketdata.models.tilting import PLAIN, Tilt


@dataclass(eq=False)
class IndexSimulator(Simulator):
    spreads: SpreadProcess
    time_decay: TimeDecay
    defaults: DefaultProcess | None  # None for an instrument that observes no defaults
    widening_per_default: float
    rates: RateModel
    held: Mapping[str, Any]  # other needs, by role, which stay at their starting values
    notes: Sequence[str]
    bridged: bool = False  # each quote then tells of the days that its step passed over

    def feed(self, seed: np.random.SeedSequence, lanes: int) -> "IndexPaths":
        return IndexPaths(self, seed, lanes, PLAIN)

    def tilted_feed(self, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> "IndexPaths":
        return IndexPaths(self, seed, lanes, tilt)


class IndexPaths:
    def __init__(self, model: IndexSimulator, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> None:
        self._model, self._lanes = model, lanes
        self._spreads = model.spreads.paths(seed, lanes, tilt)
        self._rates = RatePaths(model.rates, seed, lanes)
        self._defaults = model.defaults.draw(seed, lanes) if model.defaults else NO_DEFAULTS
        self._this_step = slice(0, 0)  # the defaults that fell within the last step

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        if day > self._spreads.day:
            self._advance(day)
        if isinstance(need, IndexSpread):
            level = self._spreads.spread(lanes)
            skipped = self._spreads.skipped(lanes) if self._model.bridged else None
            return IndexQuote(level, need.index.tenor.years, self._model.time_decay, skipped)
        if isinstance(need, Discounting):
            return self._rates.curve(day, lanes)
        if isinstance(need, IndexDefaults) and self._model.defaults:
            shares = np.full(self._this_step.stop - self._this_step.start, 1 / need.names)
            defaulted = self._by_lane(shares, lanes)
            if self._model.defaults.recovery_volatility:
                return StepDefaults(
                    defaulted, self._by_lane(self._defaults.loss_rates[self._this_step] * shares, lanes)
                )
            return StepDefaults(defaulted, defaulted * (1 - need.recovery))
        return self._model.held[need.role]

    def _by_lane(self, weights: Floats, lanes: Ints) -> Array:
        """Add up a figure of this step's defaults, lane by lane."""
        return np.bincount(self._defaults.lanes[self._this_step], weights, self._lanes).take(lanes)

    def _advance(self, day: Day) -> None:
        self._this_step = slice(*self._defaults.times.searchsorted([self._spreads.day, day], side="right"))
        self._spreads.advance(day)
        if widening := self._model.widening_per_default:
            ages = (day - self._defaults.times[self._this_step]) / DAYS_A_YEAR
            self._spreads.jump(self._defaults.lanes[self._this_step], np.full(len(ages), widening), ages)
