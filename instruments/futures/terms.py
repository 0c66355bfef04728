"""Keys that the [terms] tables of commodity positions share."""

from abc import abstractmethod
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from instruments.futures.legs import Leg
from marketdata.futures.specification import Specification
from marketdata.sections import Section, Tenor

MAX_RANK = 120


def _code_or_rank(leg: Any) -> Any:
    leg = int(leg) if isinstance(leg, str) and leg.strip().isdecimal() else leg
    if not (isinstance(leg, str) or (isinstance(leg, int) and 1 <= leg <= MAX_RANK)):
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
    def held(self) -> list[Leg]:
        """Give the legs."""

    def _leg(self, spec: Specification, contract: int | str, ratio: float) -> Leg:
        return Leg(spec, contract, ratio, cost_a_lot(spec, self.commission, self.bid_offer))


class FuturesTerms(PositionTerms):
    maturity: Tenor | None = None  # how long the position is kept; a named contract ends it at its expiry
    whole_lots: bool = False
