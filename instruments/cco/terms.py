"""A CCO's [terms] table."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instruments.cco.commodity_note import MAX_COMMODITIES, CommodityNoteTerms
from marketdata.arrays import Floats
from marketdata.sections import Section

MAX_SWAPS = 1000

Observation = Literal["maturity", "average", "any_time"]
Strike = Annotated[float, Field(gt=0)]
_HIGHEST_STRIKE = 10
_ROUNDING = 1e-12


class SwapLadder(Section):
    """Trigger swaps on one commodity: a ladder, or listed strikes. A strike is a fraction of the price at issue."""

    commodity: str = Field(min_length=1, max_length=200)
    upper: Strike | None = None
    lower: Strike | None = None
    count: int | None = Field(default=None, ge=1, le=MAX_SWAPS)
    strikes: tuple[Strike, ...] | None = Field(default=None, min_length=1, max_length=MAX_SWAPS)
    direction: Literal["down", "up"] = "down"
    observation: Observation | None = None  # by default, that of [terms]
    notional: float = Field(default=1, gt=0, le=1e12)  # of each swap
    recovery: float = Field(default=0, ge=0, lt=1)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        ladder_keys = [key is not None for key in (self.upper, self.lower, self.count)]
        is_a_ladder = all(ladder_keys) and self.strikes is None
        is_a_list = self.strikes is not None and not any(ladder_keys)
        if not (is_a_ladder or is_a_list):
            raise ValueError("give either strikes, or all of upper, lower and count")
        if self.upper and self.lower and (self.lower > self.upper or (self.count == 1 and self.lower != self.upper)):
            raise ValueError("lower must not be above upper, and with a count of 1 they must be equal")
        highest = self.levels.max()
        if highest > _HIGHEST_STRIKE:
            raise ValueError(
                f"a strike is a fraction of the price at issue, up to {_HIGHEST_STRIKE}, "
                f"so {highest:g}% is {highest / 100:g}"
            )
        return self

    @property
    def levels(self) -> Floats:
        """Every swap's strike. A ladder's are evenly spaced, with both ends included."""
        if self.strikes:
            return np.array(self.strikes)
        assert self.upper and self.lower and self.count
        return np.linspace(self.upper, self.lower, self.count)


class CcoTranche(Section):
    """Its bounds are amounts of loss on the swaps: with a notional of 1 and no recovery, counts of triggers."""

    name: str = Field(min_length=1, max_length=40)
    attachment: float = Field(ge=0)
    detachment: float
    coupon_bp: float = Field(default=0, ge=0, le=10_000)  # over the floating rate

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.detachment <= self.attachment:
            raise ValueError("detachment must be above attachment")
        return self


class CcoTerms(CommodityNoteTerms):
    observation: Observation = "maturity"
    swaps: tuple[SwapLadder, ...] = Field(min_length=1, max_length=MAX_SWAPS)
    tranches: tuple[CcoTranche, ...] = Field(min_length=1, max_length=50)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        count = sum(len(ladder.levels) for ladder in self.swaps)
        if count > MAX_SWAPS:
            raise ValueError(f"{count:,} swaps are over the limit of {MAX_SWAPS:,}")
        if len({ladder.commodity.casefold() for ladder in self.swaps}) > MAX_COMMODITIES:
            raise ValueError(f"the swaps are on more commodities than the limit of {MAX_COMMODITIES}")
        if len({tranche.name.casefold() for tranche in self.tranches}) < len(self.tranches):
            raise ValueError("two tranches have the same name")
        notional = self.swap_notional
        for tranche in self.tranches:
            if tranche.detachment > notional * (1 + _ROUNDING):
                raise ValueError(
                    f"tranche {tranche.name} detaches at {tranche.detachment:g}, "
                    f"above the swaps' notional of {notional:g}"
                )
        if any(self.observation_of(ladder) == "average" for ladder in self.swaps):
            self.check_average()
        return self

    @property
    def swap_notional(self) -> float:
        return sum(len(ladder.levels) * ladder.notional for ladder in self.swaps)

    def observation_of(self, ladder: SwapLadder) -> Observation:
        return ladder.observation or self.observation
