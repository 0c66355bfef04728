"""Futures positions, valued in scenarios of their curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from marketdata.arrays import Floats, Ints
from marketdata.futures.feed import FuturesPrices
from marketdata.futures.strip import QuotedStrip, Strip

GAIN_PARTS = ("deterministic", "futures", "convenience_yield", "rates", "non_linear")


@dataclass(frozen=True)
class Exposure:
    """What one lane of a position holds. Amounts are in its currency, and the arrays have one figure a leg."""

    lots: float
    price: float  # of one unit
    worth: float
    costs: float  # paid so far
    lots_traded: float  # so far, of all contracts
    turnover: float  # the value of those lots
    legs: list[str]
    markets: Ints  # the place of each leg's commodity
    due: Ints
    shares: Floats  # of each leg in one lot, with its sign
    prices: Floats
    multipliers: Floats  # what a lot of the leg gains when its price rises by one


@runtime_checkable
class ValuedInScenarios(Protocol):
    """A position on futures curves, for `price`, `risk` and `validate`. Strips come in the order of `markets`."""

    markets: Sequence[FuturesPrices]

    def exposure(self, state: Any) -> Exposure: ...

    def require_open(self, state: Any, today: Sequence[QuotedStrip]) -> None:
        """Refuse a lane that is still waiting for prices to trade on."""

    def gain(self, state: Any, strips: Sequence[Strip], scenarios: int) -> Floats:
        """Mark one lane in each scenario, and give its gain, shape (scenarios or 1,)."""

    def scenario_gains(self, state: Any, null: Sequence[Strip], moved: Sequence[Strip], scenarios: int) -> Floats:
        """Give the same by part, shape (scenarios, `GAIN_PARTS`). In the `null` scenario only time has passed."""
