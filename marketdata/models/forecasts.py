"""What a model offers so that its forecasts of the market itself can be scored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from marketdata.arrays import Floats
from marketdata.dates.days import Day
from marketdata.feeds.view import Need
from marketdata.models.contract import Origin, Simulator


@dataclass(frozen=True)
class MarketLevel:
    """A figure above zero that is read in the same way from history and from paths. It is pickled to workers."""

    name: str  # with its unit, as in `spread_bp`
    need: Need[Any]
    read: Callable[[Any, Day], Floats]  # from a feed's answer to the need on a day, shape (lanes or 1,)


@runtime_checkable
class Forecaster(Protocol):
    def market_level(self, needs: Sequence[Need[Any]]) -> MarketLevel:
        """Say what the model forecasts, among an instrument's needs."""

    def prepare_forecast(self, origin: Origin) -> Simulator:
        """Start paths of that level. `origin.market` answers its need alone, as other series may end sooner."""
