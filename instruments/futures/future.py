"""A commodity future, settled daily: one contract held to its expiry, or a rank kept by rolling."""

from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from instruments.futures.listed import FuturesPosition
from instruments.futures.terms import FuturesTerms, Leg


class FutureTerms(FuturesTerms):
    contract: Leg

    @model_validator(mode="after")
    def _listed(self) -> Self:
        if isinstance(self.contract, str):
            self.commodity.contract(self.contract)
        return self


class Future(FuturesPosition):
    terms_type = FutureTerms
    terms: FutureTerms

    def legs(self) -> Sequence[int | str]:
        return [self.terms.contract]
