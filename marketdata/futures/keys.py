"""The [market] table of a futures position."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from marketdata.errors import InputError, unknown
from marketdata.feeds.curves import CurveKey
from marketdata.feeds.keys import MarketKeys
from marketdata.futures.catalogue import built_in
from marketdata.futures.convenience import Adjustment
from marketdata.futures.specification import Specification
from marketdata.sections import Date, Section


class StatedQuote(Section):
    date: Date
    contract: str
    price: float


class PriceKeys(Section):
    """Where one commodity's prices come from."""

    contracts: str | None = None  # what the contracts' series start with; by default the commodity's root or name
    # Or else series by rank: what they start with, or their names, nearest first.
    nearby: Annotated[str, Field(min_length=1)] | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    quotes: tuple[StatedQuote, ...] = ()  # prices stated in the deal, which come before any series
    spot: str | None = None  # by default the spot is implied by the first two contracts
    adjustment: Adjustment | None = None

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.nearby and self.contracts is not None:
            raise ValueError("give either contracts or nearby, not both")
        if isinstance(self.nearby, tuple) and len({name.casefold() for name in self.nearby}) < len(self.nearby):
            raise ValueError("nearby names a series twice")
        return self


class FuturesMarket(MarketKeys, PriceKeys):
    curve: CurveKey | None = None  # by default the curve named after the currency, or else a rate of zero

    def by_commodity(self, specs: Sequence[Specification]) -> dict[str, "FuturesMarket"]:
        """Give each commodity's market, in order, by the table that holds its keys."""
        return {"market": self}


class SpreadMarket(FuturesMarket):
    commodities: dict[str, PriceKeys] = Field(default_factory=dict)

    def by_commodity(self, specs: Sequence[Specification]) -> dict[str, FuturesMarket]:
        if len(specs) == 1 and not self.commodities:
            return {"market": self}
        names = [spec.name for spec in specs]
        for key in PriceKeys.model_fields:
            if getattr(self, key) not in (None, ()):
                raise InputError(f"market.{key}: say whose it is, as in market.commodities.{names[0]}.{key}.")
        stated: dict[str, PriceKeys] = {}
        for word, keys in self.commodities.items():
            name = _commodity_meant(word, names)
            if stated.setdefault(name, keys) is not keys:
                raise InputError(f"market.commodities: {name} is given twice.")
        shared = {"curve": self.curve, "max_gap_days": self.max_gap_days}
        return {f"market.commodities.{name}": FuturesMarket(**dict(stated.get(name, ())) | shared) for name in names}


def _commodity_meant(word: str, names: Sequence[str]) -> str:
    """Find one of a spread's commodities by its name, or else by a built-in root or alias."""
    spellings = [word.casefold()]
    if commodity := built_in(word):
        spellings.append(commodity.keys["name"])
    for spelling in spellings:
        for name in names:
            if name.casefold() == spelling:
                return name
    raise unknown("commodity", word, names).under("market.commodities")
