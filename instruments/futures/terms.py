"""Keys that the [terms] tables of commodity positions share."""

from abc import abstractmethod
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from instruments.futures.legs import Leg
from marketdata.futures.specification import Specification
from marketdata.sections import Section, Tenor

MAX_RANK = 120


def _code_or_rank(leg: Any) -> Any:
    if isinstance(leg, str) and leg.strip().isdecimal():
        leg = int(leg)
    is_rank = isinstance(leg, int) and 1 <= leg <= MAX_RANK
    if not (is_rank or isinstance(leg, str)):
        raise ValueError(f"must be a contract code such as 2012N, or a rank from 1 to {MAX_RANK}")
    return leg


CodeOrRank = Annotated[int | str, BeforeValidator(_code_or_rank)]  # a contract to hold, or a rank to keep by rolling
Cost = Annotated[float, Field(ge=0, le=1e9)]


def cost_a_lot(spec: Specification, commission: float, bid_offer: float) -> float:
    return commission + bid_offer / 2 * spec.multiplier


class PositionTerms(Section):
    commission: Cost = 0  # in the currency, for each lot of each contract traded
    bid_offer: Cost = 0  # in the unit of the price; each trade pays half

    @abstractmethod
    def resolved_legs(self) -> list[Leg]:
        """Give the legs, each with its own commodity and costs filled in."""

    def _leg(self, spec: Specification, contract: int | str, ratio: float) -> Leg:
        return Leg(spec, contract, ratio, cost_a_lot(spec, self.commission, self.bid_offer))


class FuturesTerms(PositionTerms):
    maturity: Tenor | None = None  # how long the position is kept; a named contract ends it at its expiry
    whole_lots: bool = False
