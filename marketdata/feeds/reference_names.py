"""The names that a synthetic deal refers to: credits that can default, and commodities that can trigger."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from marketdata.arrays import Floats, Ints
from marketdata.dates.periods import Period
from marketdata.sections import Date, Section, Tenor

T = TypeVar("T")

MAX_NAMES = 5000


def whole_quarters(tenor: Period) -> Period:
    if tenor.unit != "m" or tenor.count % 3:
        raise ValueError(f"the tenor {tenor} is not a whole number of quarters, such as 6m or 5y")
    return tenor


def _by_tenor(quotes: T) -> T | dict[str, object]:
    if not isinstance(quotes, dict):
        return quotes
    tenors = {whole_quarters(Period.parse(tenor)): quote for tenor, quote in quotes.items()}
    if not tenors or len(tenors) < len(quotes):
        raise ValueError("needs at least one tenor, and each only once")
    return {str(tenor): tenors[tenor] for tenor in sorted(tenors, key=lambda tenor: tenor.count)}


SwapTenor = Annotated[Tenor, AfterValidator(whole_quarters)]
Label = Annotated[str, BeforeValidator(lambda v: v.strip() if isinstance(v, str) else v), Field(min_length=1)]
_Spread = Annotated[float, Field(ge=0, le=1e6)]
# Choosing the form first keeps the other form's complaints out of an error.
_Spreads = Annotated[
    Annotated[_Spread, Tag("one")] | Annotated[dict[str, _Spread], Tag("curve")],
    Discriminator(lambda value: "curve" if isinstance(value, dict) else "one"),
]


class _Entry(Section):
    name: Label
    notional: float = Field(default=1, gt=0, le=1e15)  # of each of `count` names


class Credit(_Entry):
    """One credit, or `count` that are alike."""

    count: int | None = Field(default=None, ge=0, le=MAX_NAMES)
    recovery: float = Field(default=0.4, ge=0, lt=1)
    group: Label = "credit"
    hazard: float | None = Field(default=None, ge=0, le=3)
    rate_sensitivity: float | None = Field(default=None, ge=-10, le=10)
    spread_bp: Annotated[_Spreads, AfterValidator(_by_tenor)] | None = None
    series: Annotated[str | dict[str, str], AfterValidator(_by_tenor)] | None = None
    upfront: float | None = Field(default=None, gt=-1, lt=1)  # clean, paid by the buyer on top of `coupon_bp`
    price: float | None = Field(default=None, gt=2, lt=200)  # 100 × (1 − upfront)
    coupon_bp: float | None = Field(default=None, gt=0, le=10_000)

    @property
    def stated_upfront(self) -> float | None:
        return self.upfront if self.price is None else 1 - self.price / 100

    @property
    def states_a_curve(self) -> bool:
        return any(given is not None for given in (self.hazard, self.spread_bp, self.stated_upfront))

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if self.hazard is not None and self.spread_bp is not None:
            raise ValueError("give hazard or spread_bp, not both")
        if sum(given is not None for given in (self.hazard, self.spread_bp, self.upfront, self.price)) > 1:
            raise ValueError("give only one of hazard, spread_bp, upfront and price")
        if (self.stated_upfront is None) != (self.coupon_bp is None):
            raise ValueError("an upfront or a price goes with coupon_bp, the swap's fixed coupon")
        if self.rate_sensitivity and self.hazard is None:
            raise ValueError("rate_sensitivity (λ₁) goes with hazard (λ₀)")
        return self


class Commodity(_Entry):
    """A trigger swap, or `count` that are alike. It is lost when the price first falls to its strike."""

    count: int = Field(default=1, ge=0, le=MAX_NAMES)
    recovery: float = Field(default=0, ge=0, lt=1)
    group: Label = "commodity"
    volatility: float = Field(ge=0.001, le=3)
    trigger: float | None = Field(default=None, gt=0, lt=1)  # the strike, as a fraction of the price at issue
    strike: float | None = Field(default=None, gt=0)
    price: float | None = Field(default=None, gt=0)
    series: str | None = None

    @model_validator(mode="after")
    def _one_strike(self) -> Self:
        if (self.trigger is None) == (self.strike is None):
            raise ValueError("give either trigger, a fraction of the price at issue, or strike, a price")
        if self.strike and self.price is None and self.series is None:
            raise ValueError("a strike needs a price, or a series of prices")
        if self.strike and self.price and self.strike >= self.price:
            raise ValueError(f"the strike, {self.strike:g}, must be below the price, {self.price:g}")
        return self


class NamedDefault(Section):
    date: Date
    name: Label
    recovery: float | None = Field(default=None, ge=0, le=1)


@dataclass(frozen=True, eq=False)
class ReferencePool:
    """Credits and then commodities. An *entry* is one item of either list, and stands for `counts` *names*."""

    credits: tuple[Credit, ...]
    commodities: tuple[Commodity, ...]
    counts: Ints  # (entries,)

    @cached_property
    def entries(self) -> tuple[Credit | Commodity, ...]:
        return (*self.credits, *self.commodities)

    @cached_property
    def places(self) -> Mapping[str, int]:
        """Each entry's number, by its name in lower case."""
        return {entry.name.casefold(): place for place, entry in enumerate(self.entries)}

    @cached_property
    def entry_of(self) -> Ints:
        """Each name's entry, shape (names,)."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def first_names(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def shares(self) -> Floats:
        """The notional of one name of each entry, as a fraction of the pool's."""
        notionals = np.array([entry.notional for entry in self.entries])
        return notionals / (notionals @ self.counts)

    @cached_property
    def recoveries(self) -> Floats:
        return np.array([entry.recovery for entry in self.entries])

    @cached_property
    def losses(self) -> Floats:
        """What one name of each entry loses, as a fraction of the pool's notional."""
        return self.shares * (1 - self.recoveries)

    def strikes(self, prices: Floats) -> Floats:
        """Give each commodity's strike in a deal that is issued at these prices."""
        pairs = zip(self.commodities, prices, strict=True)
        return np.array([commodity.strike or (commodity.trigger or 0) * price for commodity, price in pairs])
