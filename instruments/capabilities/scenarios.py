"""Futures positions, valued in scenarios of their curve."""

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
    legs: list[str]
    due: Ints
    shares: Floats  # of each leg in one lot, with its sign
    prices: Floats


@runtime_checkable
class ValuedInScenarios(Protocol):
    """A position on one futures curve, for `price`, `risk` and `validate`."""

    futures: FuturesPrices

    def exposure(self, state: Any) -> Exposure: ...

    def require_open(self, state: Any, today: QuotedStrip) -> None:
        """Refuse a lane that is still waiting for prices to trade on."""

    def scenario_gains(self, state: Any, null: Strip, moved: Strip, scenarios: int) -> Floats:
        """Mark one lane in each scenario, and give its gains, shape (scenarios, `GAIN_PARTS`).

        In the `null` scenario only time has passed.
        """
