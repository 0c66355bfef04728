"""A note that repays a protected principal, plus a share of the gain on a basket of commodities."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instruments.cco.commodity_note import (
    MAX_COMMODITIES,
    CommodityNote,
    CommodityNoteMarket,
    CommodityNoteState,
    CommodityNoteTerms,
)
from instruments.contract import Headroom, Payoff
from instruments.events import Outcome
from marketdata.arrays import Floats
from marketdata.errors import some_of
from marketdata.feeds.fixings import weights_of
from marketdata.feeds.keys import Blend
from marketdata.models.commodities.model import CommodityModel
from marketdata.sections import BASIS_POINT

_ROUNDING = 1e-12
_HIGHEST_SHOWN = 300  # percent of par


class BasketTerms(CommodityNoteTerms):
    basket: Blend  # weights at issue
    observation: Literal["maturity", "average"] = "maturity"
    protection: float = Field(default=1, ge=0, le=1)  # the least that maturity pays
    participation: float = Field(default=1, ge=0, le=10)  # in the basket's gain
    cap: Annotated[float, Field(gt=0, le=10)] | None = None  # on the gain that is paid
    coupon_bp: float = Field(default=0, ge=0, le=10_000)  # fixed

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        names = weights_of(self.basket)
        if len(names) > MAX_COMMODITIES:
            raise ValueError(f"the basket has more commodities than the limit of {MAX_COMMODITIES}")
        if len({name.casefold() for name in names}) < len(names):
            raise ValueError("the basket names a commodity twice")
        if self.observation == "average":
            self.check_average()
        return self


class BasketNote(CommodityNote):
    terms_type = BasketTerms
    terms: BasketTerms

    def __init__(self, terms: BasketTerms, market: CommodityNoteMarket, strategy: None, model: CommodityModel) -> None:
        weights = weights_of(terms.basket)
        self.weights = np.array(list(weights.values()))
        self.averaged = terms.observation == "average"
        super().__init__(terms, market, model, list(weights))

    def coupon_rates(self, fixing: Floats) -> Floats:
        return np.array([[self.terms.coupon_bp * BASIS_POINT]])

    def basket_return(self, note: CommodityNoteState) -> Floats:
        return ((note.average if self.averaged else note.prices) - 1) @ self.weights

    def principal(self, note: CommodityNoteState) -> Floats:
        """A fall in the basket is borne in full, down to the protection."""
        terms = self.terms
        change = self.basket_return(note)[:, None]
        gain = np.clip(terms.participation * change, 0, terms.cap)
        return np.maximum(1 + np.minimum(change, 0), terms.protection) + gain

    def measures(self, state: CommodityNoteState) -> Mapping[str, Floats]:
        return {"basket_return": self.basket_return(state)}

    def headroom(self, state: CommodityNoteState) -> Sequence[Headroom]:
        if self.terms.protection == 1:
            return []
        level = 1 + float(self.basket_return(state)[0])
        return [Headroom(self.tranches[0], "basket", level, 1.0)]

    def payoff(self, state: CommodityNoteState, outcome: Outcome) -> Payoff:
        repaid = state.principal
        shortfall = 1 - repaid if outcome is Outcome.MATURED else np.zeros_like(repaid)
        return Payoff(
            loss=np.where(shortfall > _ROUNDING, shortfall, 0.0),
            pv=self.present_value(state),
            figures={"basket_return": self.basket_return(state)[:, None], "redemption": repaid},
            counts={"percent_repaid": np.minimum(100 * repaid[:, 0], _HIGHEST_SHOWN).round().astype(np.int64)},
        )

    def description(self) -> str:
        protected = f"{100 * self.terms.protection:g}% of its principal protected"
        return f"a {self.terms.maturity} note on {some_of(self.commodities)}, with {protected}"

    def assumptions(self) -> Sequence[str]:
        return (
            "The protection is only as good as the issuer, whose credit is not modelled. A loss is any repayment "
            f"below par. Percent repaid is rounded, and counts anything above {_HIGHEST_SHOWN} as {_HIGHEST_SHOWN}.",
            *super().assumptions(),
        )
