"""A CPDO's [terms] and [market] tables."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from marketdata.dates.periods import Period
from marketdata.feeds.credit import Quoting
from marketdata.feeds.curves import CurveKey
from marketdata.feeds.defaults import DefaultEvent, Timing
from marketdata.feeds.keys import Blend, IndexKeys
from marketdata.sections import CalendarName, Date, Section, Tenor


class CpdoTerms(Section):
    """The defaults are the paper's standard note. It omits the running fees and the band: those are fitted."""

    maturity: Tenor = Period(120, "m")
    coupon_bp: float = Field(default=200, ge=0, le=5000)
    coupon_every: Tenor = Period(3, "m")
    day_count: Literal["act/360", "act/365"] = "act/360"
    calendar: CalendarName = "us"

    max_leverage: float = Field(default=15, gt=0, le=100)
    rebalance_band: float = Field(default=0.25, ge=0, lt=1)
    rebalance_on_roll: bool = True  # the new series is opened at the rule's leverage, whatever the band
    cash_out_level: float = Field(default=0.10, ge=0, lt=1)
    cash_in: bool = True

    upfront_fee: float = Field(default=0.01, ge=0, lt=0.5)
    running_fee_bp: float = Field(default=60, ge=0, le=5000)
    exposure_fee_bp: float = Field(default=3.5, ge=0, le=5000)
    bid_offer_bp: float = Field(default=1, ge=0, le=5000)
    bid_offer_share: float = Field(default=0, ge=0, lt=1)
    bid_offer_on_rebalance: bool = False

    names: int = Field(default=250, ge=1, le=5000)
    recovery: float = Field(default=0.40, ge=0, lt=1)
    index_tenor: Tenor = Period(63, "m")
    roll_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(default=(3, 9), min_length=1)
    roll_day: int = Field(default=20, ge=1, le=28)
    late_rolls: tuple[Date, ...] = Field(default=(), max_length=1000)  # each stands for the roll just before it
    hazard_from: Literal["contractual", "current"] = "contractual"

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.coupon_every.unit != "m" or self.maturity.unit != "m":
            raise ValueError("maturity and coupon_every must be in months or years")
        months = sorted(set(self.roll_months))
        if len(months) < len(self.roll_months):
            raise ValueError("roll_months names a month twice")
        longest_wait = max(later - month for month, later in pairwise([*months, months[0] + 12]))
        if self.index_tenor.years * 12 < longest_wait + 1:
            raise ValueError("index_tenor must outlast the time between rolls by a month or more")
        return self


class CpdoMarket(IndexKeys):
    spread: Blend
    spread_quoting: Quoting = "on_the_run"
    curve: CurveKey
    default_rate: Annotated[float, Field(ge=0, lt=0.2)] | Blend | None = None
    default_timing: Timing = "even"
    default_events: str | tuple[DefaultEvent, ...] | None = None
    bid_offer: str | None = None

    @model_validator(mode="after")
    def _one_source_of_defaults(self) -> Self:
        if self.default_events is not None and self.default_rate:
            raise ValueError("default_rate and default_events would count defaults twice; set default_rate to 0")
        return self

    @model_validator(mode="after")
    def _price_of_a_traded_series(self) -> Self:
        priced = self.quoted_as in ("upfront", "price")
        if priced and self.spread_quoting != "on_the_run":
            raise ValueError(
                f"the {self.quoted_as} of an index is that of its series on the run; leave spread_quoting out"
            )
        if self.index_coupon_bp and not priced:
            raise ValueError('index_coupon_bp goes with quoted_as = "price" or "upfront"')
        return self
