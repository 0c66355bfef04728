"""Keys that the [market] tables of all products share."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from marketdata.feeds.curve_keys import CurveKey
from marketdata.sections import Section


def _adds_to_one(blend: str | dict[str, float]) -> str | dict[str, float]:
    if isinstance(blend, str):
        return blend
    total = sum(blend.values())
    if not math.isclose(total, 1, abs_tol=1e-6):
        raise ValueError(f"the weights add up to {total:g}; they must add up to 1")
    return blend


QuotedAs = Literal["spread", "upfront", "price"]
Blend = Annotated[str | dict[str, Annotated[float, Field(gt=0)]], AfterValidator(_adds_to_one)]


class MarketKeys(Section):
    """The base of every [market] table."""

    max_gap_days: int | None = Field(default=None, ge=0, le=3660)


class IndexKeys(MarketKeys):
    """The keys of a deal that trades a credit index."""

    quoted_as: QuotedAs | None = None  # what the series in `spread` holds; by default, a spread
    index_coupon_bp: float | None = Field(default=None, gt=0, le=5000)
    discount_curve: CurveKey | None = None

    @model_validator(mode="after")
    def _coupon_of_a_price(self) -> Self:
        if self.quoted_as in ("upfront", "price") and self.index_coupon_bp is None:
            raise ValueError(f"an index that is quoted as its {self.quoted_as} needs index_coupon_bp, such as 500")
        return self
