"""Turn any process of log returns into a feed of prices and curves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.days import CALENDAR_YEAR, Day
from marketdata.feeds.curves import Discounting
from marketdata.feeds.view import Need
from marketdata.models.contract import Simulator, stream
from marketdata.models.rates import RateModel, RatePaths
from marketdata.models.tilting import PLAIN, Tilt
from marketdata.notices import Notice

_HIGHEST_LOG_RETURN = 80.0  # beyond any market, but short of an overflow in single precision


class PriceWalk(Protocol):
    """One block of paths."""

    def to(self, years: float) -> Array:
        """Move on to a later time, and give the log returns since the start, shape (lanes, commodities)."""


class PriceProcess(ABC):
    """A fitted law of joint log returns. It is pickled to workers."""

    @abstractmethod
    def walk(self, rng: np.random.Generator, lanes: int, tilt: Tilt = PLAIN) -> PriceWalk: ...


def price_shocks(rng: np.random.Generator, shape: tuple[int, int], tilt: Tilt, kind: str, years: float) -> Floats:
    """Draw standard normals, shape (commodities, lanes). A fall in all of them is the adverse direction."""
    return tilt.moved(rng.standard_normal(shape).T, kind, years, -1.0).T


@dataclass(frozen=True, eq=False)
class PriceSimulator(Simulator):
    start: Day
    prices: Floats  # (1, commodities)
    process: PriceProcess
    rates: RateModel
    notes: Sequence[str] = ()
    warnings: Sequence[Notice] = ()

    def feed(self, seed: np.random.SeedSequence, lanes: int) -> "PricePaths":
        return PricePaths(self, seed, lanes, PLAIN)

    def tilted_feed(self, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> "PricePaths":
        return PricePaths(self, seed, lanes, tilt)


class PricePaths:
    """Draws prices only for the days on which they are observed."""

    def __init__(self, model: PriceSimulator, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> None:
        self._model, self._day, self._prices = model, model.start, model.prices
        self._walk = model.process.walk(stream(seed, 0), lanes, tilt)
        self._rates = RatePaths(model.rates, seed, lanes)

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        if isinstance(need, Discounting):
            return self._rates.curve(day, lanes)
        if day > self._day:
            growth = np.minimum(self._walk.to((day - self._model.start) / CALENDAR_YEAR), _HIGHEST_LOG_RETURN)
            np.exp(growth, out=growth)
            # Each commodity's prices lie together in memory, as payoffs read them a commodity at a time.
            self._prices = np.asfortranarray(growth, dtype=float)
            self._prices *= self._model.prices
            self._day = day
        return self._prices if len(self._prices) in (1, len(lanes)) else self._prices[lanes]
