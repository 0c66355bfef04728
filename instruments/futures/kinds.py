"""The term sheets of exchange-traded positions. Each is a way to write down legs, and one instrument books them all."""

from typing import Self

from pydantic import Field, model_validator

from instruments.futures.exchange_traded import FuturesPosition
from instruments.futures.legs import Leg
from instruments.futures.terms import CodeOrRank, Cost, FuturesTerms, cost_a_lot
from marketdata.futures.keys import SpreadMarket
from marketdata.futures.prices import price_factor
from marketdata.futures.specification import Specification
from marketdata.sections import Section

MAX_LEGS = 48


class FutureTerms(FuturesTerms):
    commodity: Specification
    contract: CodeOrRank

    @model_validator(mode="after")
    def _listed(self) -> Self:
        _place(self.commodity, self.contract)  # refuses a contract that is not listed
        return self

    def resolved_legs(self) -> list[Leg]:
        return [self._leg(self.commodity, self.contract, 1.0)]


class CalendarSpreadTerms(FuturesTerms):
    """Long the nearer future and short the farther, so that its price is F(T₁) − F(T₂)."""

    commodity: Specification
    near: CodeOrRank
    far: CodeOrRank

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if type(self.near) is not type(self.far):
            raise ValueError("near and far must both be contract codes, or both be ranks")
        if _place(self.commodity, self.near) >= _place(self.commodity, self.far):
            raise ValueError("near must expire before far; for the opposite position, make its size negative")
        return self

    def resolved_legs(self) -> list[Leg]:
        return [self._leg(self.commodity, self.near, 1.0), self._leg(self.commodity, self.far, -1.0)]


class LegTerms(Section):
    """What is left out comes from the spread's own keys."""

    commodity: Specification | None = None
    contract: CodeOrRank
    ratio: float = Field(ge=-1e6, le=1e6)  # its lots in one lot of the spread; below zero is short
    commission: Cost | None = None
    bid_offer: Cost | None = None  # in the unit of this leg's price


class SpreadTerms(FuturesTerms):
    commodity: Specification | None = None
    legs: tuple[LegTerms, ...] = Field(min_length=1, max_length=MAX_LEGS)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        legs = self.resolved_legs()
        if self.commodity and all(leg.commodity for leg in self.legs):
            raise ValueError("commodity is not used, as every leg names its own")
        if len({type(leg.contract) for leg in legs}) > 1:
            raise ValueError("the legs must all be contract codes, or all be ranks")
        currencies = sorted({leg.spec.currency.upper() for leg in legs})
        if len(currencies) > 1:
            raise ValueError(f"a spread needs one currency, and its legs have {' and '.join(currencies)}")
        seen: dict[tuple[str, int], int] = {}
        for number, leg in enumerate(legs, 1):
            if not leg.ratio:
                raise ValueError(f"leg {number} has a ratio of zero; leave it out")
            if self.whole_lots and not leg.ratio.is_integer():
                raise ValueError(f"whole_lots needs whole ratios, and leg {number} has {leg.ratio:g}")
            if any(other.spec.name.lower() == leg.spec.name.lower() and other.spec != leg.spec for other in legs):
                raise ValueError(f"two legs describe {leg.spec.name} differently; give each contract its own name")
            first = seen.setdefault((leg.spec.name, _place(leg.spec, leg.contract)), number)
            if first != number:
                raise ValueError(f"legs {first} and {number} hold the same contract; add their ratios up")
        return self

    def resolved_legs(self) -> list[Leg]:
        legs: list[Leg] = []
        for number, leg in enumerate(self.legs, 1):
            spec = leg.commodity or self.commodity
            if spec is None:
                raise ValueError(f"leg {number} needs a commodity, or else give one for all in terms.commodity")
            bid_offer = leg.bid_offer
            if bid_offer is None:
                first_spec = legs[0].spec if legs else spec
                bid_offer = self._bid_offer_for(number, spec, first_spec.price_unit)
            commission = self.commission if leg.commission is None else leg.commission
            legs.append(Leg(spec, leg.contract, leg.ratio, cost_a_lot(spec, commission, bid_offer)))
        return legs

    def _bid_offer_for(self, number: int, spec: Specification, unit: str) -> float:
        """Convert the spread's `bid_offer` from the first leg's `unit` to that of the leg with this number."""
        if unit == spec.price_unit or not self.bid_offer:
            return self.bid_offer
        factor = price_factor(unit, spec)
        if factor is None:
            raise ValueError(
                f"bid_offer is in {unit}, as the first leg is, which does not convert to {spec.price_unit}; "
                f"give leg {number} its own"
            )
        return self.bid_offer * factor


def _place(spec: Specification, contract: int | str) -> int:
    """Give a number that orders contracts: a rank, or the delivery month of a code."""
    return spec.contract(contract) if isinstance(contract, str) else contract


class Future(FuturesPosition):
    terms_type = FutureTerms


class CalendarSpread(FuturesPosition):
    terms_type = CalendarSpreadTerms


class Spread(FuturesPosition):
    terms_type = SpreadTerms
    market_type = SpreadMarket
