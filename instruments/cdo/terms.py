"""A cash CDO's [terms] and [market] tables. Amounts are in any one unit of currency."""

import datetime as dt
import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from instruments.capabilities.horizon import TOTALS
from instruments.cdo.tape import TAPE, own_date, read_tape
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import Day, to_date, to_day
from marketdata.dates.periods import Period
from marketdata.dates.schedules import payment_days
from marketdata.errors import some_of, unknown
from marketdata.feeds.curves import CurveKey
from marketdata.feeds.keys import MarketKeys
from marketdata.feeds.rating_actions import ACTIONS, RatingAction, read_actions
from marketdata.readers.records import NoRows, names_a_table, open_records
from marketdata.sections import BASIS_POINT, Date, Section, Tenor

MAX_BONDS = 2000
MAX_YEARS = 30
MAX_AMOUNT = 1e15

Account = Literal["interest", "principal", "reserve"]
Action = Literal["fee", "interest", "oc_test", "ic_test", "reserve", "principal", "residual"]
Name = Annotated[str, BeforeValidator(lambda name: str(name).strip()), Field(min_length=1, max_length=200)]

# For each step of a waterfall: the keys that it needs, those that it may have, and the accounts that it draws on.
_STEPS: dict[Action, tuple[set[str], set[str], tuple[Account, ...]]] = {
    "fee": (set(), {"rate_bp", "amount"}, ("interest", "principal")),
    "interest": ({"tranche"}, set(), ("interest", "principal")),
    "oc_test": ({"tranche", "level"}, set(), ("interest", "principal")),
    "ic_test": ({"tranche", "level"}, set(), ("interest", "principal")),
    "reserve": ({"amount"}, set(), ("interest",)),
    "principal": (set(), {"tranche"}, ("principal",)),
    "residual": (set(), {"share"}, ("interest",)),
}


class _Paying(Section):
    """A fixed `coupon`, or `spread_bp` over the floating rate."""

    coupon: float | None = Field(default=None, ge=0)
    spread_bp: float | None = Field(default=None, ge=-500, le=5000)

    @field_validator("coupon")
    @classmethod
    def _a_fraction(cls, coupon: float | None) -> float | None:
        if coupon is not None and coupon > 0.5:
            raise ValueError(f"is a fraction up to 0.5, so {coupon:g}% is {coupon / 100:g}")
        return coupon

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        if self.coupon is not None and self.spread_bp is not None:
            raise ValueError("give coupon for a fixed rate or spread_bp for a floating one, not both")
        return self

    @property
    def floating(self) -> bool:
        return self.spread_bp is not None

    @property
    def has_rate(self) -> bool:
        return self.floating or self.coupon is not None

    @property
    def rate(self) -> float:
        return self.coupon or (self.spread_bp or 0.0) * BASIS_POINT


def _time_or_date(value: object) -> Period | dt.date:
    return to_date(to_day(value)) if re.match(r"\s*\d{4}-", str(value)) else Period.parse(value)


class Bond(_Paying):
    """`count` bonds alike. Those with one `obligor`, or else with one name, default together."""

    name: Name | None = None
    obligor: Name | None = None
    id: Name | None = None  # a CUSIP or the like, by which a rating action may name it
    count: int = Field(default=1, ge=1, le=MAX_BONDS)
    par: float = Field(gt=0, le=MAX_AMOUNT)
    rating: Name
    maturity: Annotated[Period | dt.date, PlainValidator(_time_or_date), PlainSerializer(str)] | None = None
    recovery: float | None = Field(default=None, ge=0, le=1)
    loadings: tuple[float, ...] | None = Field(default=None, min_length=1, max_length=100)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if not self.has_rate:
            raise ValueError("give a coupon, or spread_bp for a floating rate")
        if (shared := sum(loading**2 for loading in self.loadings or ())) >= 1:
            raise ValueError(f"the squares of the loadings add up to {shared:.3g}; they must add up to less than 1")
        return self


class Tranche(_Paying):
    name: Name
    par: float | None = Field(default=None, gt=0, le=MAX_AMOUNT)
    deferrable: bool | None = None  # it is, unless this is false


class WaterfallStep(Section):
    step: Action
    name: Name | None = None
    tranche: Name | None = None
    level: float | None = Field(default=None, gt=0, le=10)
    rate_bp: float | None = Field(default=None, ge=0, le=5000)
    amount: float | None = Field(default=None, ge=0, le=MAX_AMOUNT)
    share: float | None = Field(default=None, ge=0, le=1)
    accounts: tuple[Account, ...] | None = Field(default=None, alias="from", min_length=1, max_length=3)

    @field_validator("accounts", mode="before")
    @classmethod
    def _listed(cls, accounts: object) -> object:
        return [accounts] if isinstance(accounts, str) else accounts

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        needed, allowed, _ = _STEPS[self.step]
        given = set(self.table()) - {"step", "name", "from"}
        if needed - given or (self.step == "fee" and not given):
            raise ValueError(f"the step '{self.step}' needs {' and '.join(sorted(needed)) or 'rate_bp or amount'}")
        if given - needed - allowed:
            raise ValueError(f"the step '{self.step}' takes no {' or '.join(sorted(given - needed - allowed))}")
        if len(set(self.sources)) < len(self.sources) or (self.step == "reserve" and "reserve" in self.sources):
            raise ValueError("from must name each account once, and the reserve cannot fill itself")
        return self

    @property
    def sources(self) -> tuple[Account, ...]:
        return self.accounts or _STEPS[self.step][2]


def _tape(pool: object, info: ValidationInfo) -> object:
    if not names_a_table(pool):
        return pool
    records = open_records(pool, info, TAPE)
    records.limit(MAX_BONDS)
    bonds = records.parsed(Bond, read_tape(records))
    if info.context is not None:
        info.context["tape"] = records
    return bonds


class CdoTerms(Section):
    maturity: Tenor = Period(48, "m")
    payment_every: Tenor = Period(12, "m")
    recovery: float = Field(default=0.5, ge=0, le=1)
    recovery_paid: Literal["as_scheduled", "on_default"] = "as_scheduled"
    unrated_as: Name | None = None  # the rating of a bond that has none
    pool: Annotated[tuple[Bond, ...], BeforeValidator(_tape)] = Field(min_length=1)
    tape_date: Date | None = None  # from which the bonds' maturity dates count
    tranches: tuple[Tranche, ...] = Field(min_length=1, max_length=20)  # most senior first; the last is the equity
    waterfall: tuple[WaterfallStep, ...] | None = Field(default=None, max_length=100)

    @field_validator("tape_date")
    @classmethod
    def _dated(cls, day: dt.date | None, info: ValidationInfo) -> dt.date | None:
        """Where maturities are dates, fall back on the deal's issue, and then on the day that the tape states."""
        context, dated = info.context or {}, any(isinstance(one.maturity, dt.date) for one in info.data.get("pool", ()))
        day = day or (getattr(context.get("opened"), "issue", None) if dated else None)
        if tape := context.get("tape"):
            if dated and day is None:
                day = own_date(tape)
            elif "date" in tape:
                tape.release(tape.columns["date"])
        if dated and day is None:
            raise ValueError(
                "the pool's maturities are dates, so give the day that they count from, or the deal's issue"
            )
        return day

    @model_validator(mode="after")
    def _dates_fit(self) -> Self:
        every = self.payment_every
        if every.unit != "m" or 12 % every.count:
            raise ValueError("payment_every must be 1m, 2m, 3m, 4m, 6m or 1y")
        if self.maturity.unit != "m" or self.maturity.count % every.count or self.maturity.years > MAX_YEARS:
            raise ValueError(f"maturity must be a whole number of payment periods, up to the limit of {MAX_YEARS}y")
        return self

    @model_validator(mode="after")
    def _pool_is_sound(self) -> Self:
        if (count := sum(bond.count for bond in self.pool)) > MAX_BONDS:
            raise ValueError(f"the pool has {count:,} bonds, over the limit of {MAX_BONDS:,}")
        labels, lives = [bond.name or str(row) for row, bond in enumerate(self.pool, 1)], np.array(self.lives)
        if late := np.flatnonzero(lives > self.maturity.years + 1e-9).tolist():
            last = max(late, key=lambda row: (lives[row], str(self.pool[row].maturity)))
            when = f"{'in' if isinstance(end := self.pool[last].maturity, Period) else 'on'} {end}"
            others = f", and is the last of {len(late):,} that do" * (len(late) > 1)
            raise ValueError(f"bond {labels[last]} matures {when}, after the deal's {self.maturity}{others}")
        if past := [label for label, life in zip(labels, lives, strict=True) if life <= 0]:
            raise ValueError(f"some bonds have matured by {self.tape_date}, the tape_date: {some_of(past)}")
        return self

    @model_validator(mode="after")
    def _tranches_are_sound(self) -> Self:
        names = [tranche.name.casefold() for tranche in self.tranches]
        if len({*names, *TOTALS}) < len(names) + len(TOTALS):
            raise ValueError(f"each tranche needs a name of its own, other than {', '.join(TOTALS)}")
        for note in self.notes:
            if note.par is None or not note.has_rate:
                raise ValueError(f"the tranche '{note.name}' needs par, and coupon or spread_bp")
        if self.tranches[-1].has_rate:
            raise ValueError(f"the last tranche, '{self.tranches[-1].name}', is the equity and takes no coupon")
        if self.tranches[-1].deferrable is not None:
            raise ValueError(f"the last tranche, '{self.tranches[-1].name}', is the equity and has nothing to defer")
        if self.pars[-1] <= 0:
            raise ValueError(
                f"the notes' par, {sum(self.pars[:-1]):g}, leaves none of the pool's {self.pool_par:g} for the equity"
            )
        return self

    @model_validator(mode="after")
    def _waterfall_pays_every_note(self) -> Self:
        paid = [self.note_number(step) for step in self.steps if step.step == "interest"]
        if paid != list(range(len(self.notes))):
            listed = ", ".join(note.name for note in self.notes)
            raise ValueError(f"the waterfall needs one interest step for each of {listed}, in that order")
        for step in self.steps:
            self.note_number(step)
        return self

    @property
    def notes(self) -> tuple[Tranche, ...]:
        return self.tranches[:-1]

    @property
    def periods(self) -> int:
        return self.maturity.count // self.payment_every.count

    @property
    def pool_par(self) -> float:
        return sum(bond.par * bond.count for bond in self.pool)

    @property
    def pars(self) -> list[float]:
        """The equity's par is, unless stated, what the notes leave of the pool's."""
        notes = [note.par or 0.0 for note in self.notes]
        return [*notes, self.tranches[-1].par or round(self.pool_par - sum(notes), 9)]

    @property
    def lives(self) -> list[float]:
        """Give the nominal years to each row's maturity."""
        ends = [bond.maturity or self.maturity for bond in self.pool]
        return [end.years if isinstance(end, Period) else self._age_on(to_day(end)) for end in ends]

    def _age_on(self, day: Day) -> float:
        """Place a day among the payment dates of an issue on the tape's date."""
        start, every = np.array([to_day(self.tape_date)]), self.payment_every
        paid = np.append(start, payment_days(start, self.maturity, every, WEEKDAYS))
        due = every.after(start, np.arange(len(paid)))
        # A bond due on a payment date that moves off a weekend moves with it.
        if (on := (np.minimum(paid, due) <= day) & (day <= np.maximum(paid, due))).any():
            return int(on.argmax()) * every.years
        return float(np.interp(day, paid, np.arange(len(paid)), right=np.inf)) * every.years

    @property
    def bond_names(self) -> list[str]:
        """A bond with no name has its place in the pool, from 1. Those of a named row are `name-1`, `name-2`, ..."""
        names: list[str] = []
        for bond in self.pool:
            for copy in range(1, bond.count + 1):
                names.append(bond.name + f"-{copy}" * (bond.count > 1) if bond.name else str(len(names) + 1))
        return names

    @property
    def steps(self) -> tuple[WaterfallStep, ...]:
        """The waterfall. The paper's pays interest by seniority, and keeps the rest until maturity."""
        if self.waterfall is not None:
            return self.waterfall
        return tuple(WaterfallStep(step="interest", tranche=note.name) for note in self.notes)

    def note_number(self, step: WaterfallStep) -> int | None:
        names = [note.name.casefold() for note in self.notes]
        if step.tranche is not None and step.tranche.casefold() not in names:
            raise ValueError(f"waterfall: {unknown('note', step.tranche, [note.name for note in self.notes])}")
        return None if step.tranche is None else names.index(step.tranche.casefold())


def _actions(actions: Any, info: ValidationInfo) -> Any:
    try:
        return read_actions(open_records(actions, info, ACTIONS)) if names_a_table(actions) else actions
    except NoRows:
        return []


class CdoMarket(MarketKeys):
    curve: CurveKey
    default_rates: dict[str, Annotated[float, Field(ge=0, lt=1)] | str] | None = None
    migration: Literal["matrix", "static"] = "matrix"
    rating_actions: Annotated[tuple[RatingAction, ...] | None, BeforeValidator(_actions)] = None
    rating_agency: Name | None = None
    rating_actions_until: Date | None = None

    @model_validator(mode="after")
    def _one_history(self) -> Self:
        if self.default_rates and self.rating_actions is not None:
            raise ValueError("default_rates and rating_actions would count defaults twice; set default_rates to none")
        return self
