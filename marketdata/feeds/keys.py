"""Keys that the [market] tables of all products share."""

import math
from typing import Annotated

from pydantic import AfterValidator, Field

from marketdata.sections import Section


def _adds_to_one(blend: str | dict[str, float]) -> str | dict[str, float]:
    if isinstance(blend, dict) and not math.isclose(total := sum(blend.values()), 1, abs_tol=1e-6):
        raise ValueError(f"the weights add up to {total:g}; they must add up to 1")
    return blend


Blend = Annotated[str | dict[str, Annotated[float, Field(gt=0)]], AfterValidator(_adds_to_one)]


class MarketKeys(Section):
    """The base of every [market] table."""

    max_gap_days: int | None = Field(default=None, ge=0, le=3660)
