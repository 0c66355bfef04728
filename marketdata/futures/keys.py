"""The [market] table of a futures position."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from marketdata.feeds.curves import CurveKey
from marketdata.feeds.keys import MarketKeys
from marketdata.futures.convenience import Adjustment
from marketdata.sections import Date, Section


class StatedQuote(Section):
    date: Date
    contract: str
    price: float


class FuturesMarket(MarketKeys):
    contracts: str | None = None  # what the contracts' series start with; by default the commodity's root or name
    # Or else series by rank: what they start with, or their names, nearest first.
    nearby: Annotated[str, Field(min_length=1)] | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    quotes: tuple[StatedQuote, ...] = ()  # prices stated in the deal, which come before any series
    spot: str | None = None  # by default the spot is implied by the first two contracts
    curve: CurveKey | None = None  # by default the curve named after the currency, or else a rate of zero
    adjustment: Adjustment | None = None

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.nearby and self.contracts is not None:
            raise ValueError("give either contracts or nearby, not both")
        if isinstance(self.nearby, tuple) and len({name.casefold() for name in self.nearby}) < len(self.nearby):
            raise ValueError("nearby names a series twice")
        return self
