"""A calendar spread: long the nearer future and short the farther, so that its price is F(T₁) − F(T₂)."""

from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from instruments.futures.listed import FuturesPosition
from instruments.futures.terms import FuturesTerms, Leg


class SpreadTerms(FuturesTerms):
    near: Leg
    far: Leg

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if type(self.near) is not type(self.far):
            raise ValueError("near and far must both be contract codes, or both be ranks")
        near, far = (self.commodity.contract(leg) if isinstance(leg, str) else leg for leg in (self.near, self.far))
        if near >= far:
            raise ValueError("near must expire before far; for the opposite position, make its size negative")
        return self


class CalendarSpread(FuturesPosition):
    terms_type = SpreadTerms
    terms: SpreadTerms

    def legs(self) -> Sequence[int | str]:
        return [self.terms.near, self.terms.far]
