"""Keys that the [terms] tables of commodity positions share."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from marketdata.futures.specification import Specification
from marketdata.sections import Section, Tenor

MAX_RANK = 120


def _code_or_rank(leg: Any) -> Any:
    leg = int(leg) if isinstance(leg, str) and leg.strip().isdecimal() else leg
    if not (isinstance(leg, str) or (isinstance(leg, int) and 1 <= leg <= MAX_RANK)):
        raise ValueError(f"must be a contract code such as 2012N, or a rank from 1 to {MAX_RANK}")
    return leg


Leg = Annotated[int | str, BeforeValidator(_code_or_rank)]  # a contract to hold, or a rank to keep by rolling


class PositionTerms(Section):
    commodity: Specification
    commission: float = Field(default=0, ge=0, le=1e9)  # in the currency, for each lot of each contract traded
    bid_offer: float = Field(default=0, ge=0, le=1e9)  # in the unit of the price; each trade pays half


class FuturesTerms(PositionTerms):
    maturity: Tenor | None = None  # how long the position is kept; a named contract ends it at its expiry
    whole_lots: bool = False
