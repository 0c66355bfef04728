"""A CDCO's [terms] and [market] tables."""

import datetime as dt
import re
from collections import Counter
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from instruments.cdco.files import from_file
from marketdata.dates.days import to_date, to_day
from marketdata.dates.periods import Period
from marketdata.feeds.curves import CurveKey
from marketdata.feeds.keys import Blend, IndexKeys
from marketdata.feeds.reference_names import MAX_NAMES, Commodity, Credit, Label, NamedDefault, ReferencePool, SwapTenor
from marketdata.feeds.tranche_quotes import QuoteSeries
from marketdata.sections import CalendarName, Date, Section

MAX_TRANCHES = 20
_DAYS_A_YEAR = {"act/360": 360.0, "act/365": 365.0, "act/365.25": 365.25}


def _months(value: object) -> Period:
    period = Period.parse(value)
    if period.unit != "m":
        raise ValueError("must be in months or years")
    return period


def _term_or_date(value: object) -> Period | dt.date:
    return to_date(to_day(value)) if re.match(r"\s*\d{4}-", str(value)) else _months(value)


def _period_or_continuous(value: object) -> Period | str:
    return "continuous" if str(value).strip().lower() == "continuous" else _months(value)


class PoolTranche(Section):
    name: Label
    attachment: float = Field(ge=0, lt=1)
    detachment: float = Field(gt=0, le=1)
    coupon_bp: Annotated[float, Field(ge=0, le=1e7)] | Literal["fair"] = "fair"

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.detachment - self.attachment < 1e-6:
            raise ValueError("the detachment must be above the attachment")
        return self


_PAPER_TRANCHES = (
    PoolTranche(name="equity", attachment=0, detachment=0.3),
    PoolTranche(name="mezzanine", attachment=0.3, detachment=0.6),
    PoolTranche(name="senior", attachment=0.6, detachment=1),
)


class CdcoTerms(Section):
    convention: Literal["paper", "isda"] = "paper"
    maturity: Annotated[Period | dt.date, PlainValidator(_term_or_date), PlainSerializer(str)] = Period(60, "m")
    premium_every: Annotated[Period | str, PlainValidator(_period_or_continuous), PlainSerializer(str)] = Period(3, "m")
    day_count: Literal["act/360", "act/365", "act/365.25"] = "act/360"
    calendar: CalendarName = "weekdays"
    tranches: tuple[PoolTranche, ...] = Field(default=_PAPER_TRANCHES, min_length=1, max_length=MAX_TRANCHES)
    names: int | None = Field(default=None, ge=1, le=MAX_NAMES)  # the one credit with no count fills the pool to this
    credits: Annotated[tuple[Credit, ...], BeforeValidator(from_file(Credit))] = ()
    commodities: Annotated[tuple[Commodity, ...], BeforeValidator(from_file(Commodity))] = ()
    roll_day: int | None = Field(default=None, ge=20, le=28)  # of March and September, when a new series starts
    late_rolls: tuple[Date, ...] | None = Field(default=None, max_length=1000)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for what, items in (("tranches", self.tranches), ("names", (*self.credits, *self.commodities))):
            for name, count in Counter(item.name.casefold() for item in items).items():
                if count > 1:
                    raise ValueError(f"two {what} are called '{name}'")
        total = int(self.pool().counts.sum())
        if not 1 <= total <= MAX_NAMES:
            raise ValueError(f"credits and commodities hold {total:,} names; the limit is 1 to {MAX_NAMES:,}")
        if self.names not in (None, total):
            raise ValueError(
                f"names is {self.names}, but credits and commodities hold {total}. Leave one credit's count out, "
                "and it fills the pool; or leave names out"
            )
        return self

    @property
    def days_a_year(self) -> float:
        return _DAYS_A_YEAR[self.day_count]

    @property
    def pays_continuously(self) -> bool:
        return self.premium_every == "continuous"

    def pool(self) -> ReferencePool:
        given = [credit.count for credit in self.credits] + [commodity.count for commodity in self.commodities]
        filling = 1
        if self.names is not None and given.count(None) == 1:
            filling = max(self.names - sum(count or 0 for count in given), 0)
        counts = np.array([filling if count is None else count for count in given], dtype=np.int64)
        return ReferencePool(self.credits, self.commodities, counts)


class CdcoMarket(IndexKeys):
    curve: CurveKey
    spread: Blend | None = None
    spread_tenor: SwapTenor = Period(60, "m")
    spread_quoting: Literal["on_the_run", "own_series"] | None = None
    quotes: Label | tuple[QuoteSeries, ...] | None = None
    # Left out, a replay warns that it has no defaults. An empty list says that there were none.
    default_events: Annotated[tuple[NamedDefault, ...] | None, BeforeValidator(from_file(NamedDefault))] = None
