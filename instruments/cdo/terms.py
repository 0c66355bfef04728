"""A cash CDO's [terms] and [market] tables. Amounts are in any one unit of currency."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from instruments.capabilities.horizon import TOTALS
from instruments.cdo.parts import MAX_BONDS, Bond, Name, TimeOrDate, Tranche, TrusteeReport, WaterfallStep
from instruments.cdo.schedule import MAX_YEARS, SLACK_DAYS, Schedule
from instruments.cdo.tape import TAPE, own_date, read_tape
from marketdata.dates.days import to_day
from marketdata.dates.periods import Period
from marketdata.errors import some_of, unknown
from marketdata.feeds.curves import CurveKey
from marketdata.feeds.keys import Blend, MarketKeys
from marketdata.feeds.rating_actions import ACTIONS, RatingAction, read_actions
from marketdata.grades import is_default
from marketdata.readers.records import NoRows, names_a_table, open_records
from marketdata.sections import Date, DayCountName, Section, Tenor

_ENDS = ("maturity", "reinvestment_period", "non_call")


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
    maturity: TimeOrDate = Period(48, "m")
    payment_every: Tenor = Period(12, "m")
    day_count: DayCountName | None = None  # without one, every period has its nominal length
    reinvestment_period: TimeOrDate | None = None
    non_call: TimeOrDate | None = None
    recovery: float = Field(default=0.5, ge=0, le=1)
    recovery_paid: Literal["as_scheduled", "on_default"] = "as_scheduled"
    recovery_lag: Tenor | None = None
    ccc_limit: float | None = Field(default=None, ge=0, le=1)  # a share of the performing par
    ccc_price: float = Field(default=0.7, ge=0, le=1)  # of a CCC loan that the tape does not price as one
    discount_below: float = Field(default=0.8, ge=0, le=1)  # a loan bought for less counts at its purchase price
    all_in_over: float | None = Field(default=None, ge=-0.1, le=0.5)  # the fixing within the pool's coupons
    unrated_as: Name | None = None  # the rating of a bond that has none
    report: TrusteeReport | None = None
    pool: Annotated[tuple[Bond, ...], BeforeValidator(_tape)] = Field(min_length=1)
    tape_date: Date | None = None  # from which dates count
    tranches: tuple[Tranche, ...] = Field(min_length=1, max_length=20)  # most senior first; the last is the equity
    waterfall: tuple[WaterfallStep, ...] | None = Field(default=None, max_length=100)

    @field_validator("tape_date")
    @classmethod
    def _dated(cls, day: dt.date | None, info: ValidationInfo) -> dt.date | None:
        """Where the terms hold dates, fall back on the deal's issue, and then on the day that the tape states."""
        context, known = info.context or {}, info.data
        in_pool = any(isinstance(bond.maturity, dt.date) for bond in known.get("pool", ()))
        dated = in_pool or known.get("report") or any(isinstance(known.get(key), dt.date) for key in _ENDS)
        if dated and day is None:
            day = getattr(context.get("opened"), "issue", None)
        if tape := context.get("tape"):
            if dated and day is None:
                day = own_date(tape)
            elif "date" in tape:
                tape.release(tape.columns["date"])
        if dated and day is None and "pool" in known:
            what = "the pool's maturities are dates" if in_pool else "the terms hold dates"
            raise ValueError(f"{what}, so give the day that they count from, or the deal's issue")
        return day

    @model_validator(mode="after")
    def _dates_fit(self) -> Self:
        every, end = self.payment_every, self.maturity
        if every.unit != "m" or 12 % every.count:
            raise ValueError("payment_every must be 1m, 2m, 3m, 4m, 6m or 1y")
        if self.report:
            day, following = to_day(self.tape_date), self.report.next_payment
            if not day < to_day(following) <= every.after(day) + SLACK_DAYS:
                raise ValueError(
                    f"report.next_payment must be within {every} after {self.tape_date}, the report's date. That "
                    "is tape_date, or else the deal's issue"
                )
            if timed := [key for key in _ENDS if isinstance(getattr(self, key), Period)]:
                raise ValueError(f"a deal that starts from a report has no issue to count from: date {some_of(timed)}")
        if isinstance(end, dt.date):
            if not self.schedule.is_payment_date(end) or self.term.years > MAX_YEARS:
                first = self.report.next_payment if self.report else self.tape_date
                raise ValueError(f"maturity must be a payment date, every {every} from {first}, within {MAX_YEARS}y")
        elif end.unit != "m" or end.count % every.count or end.years > MAX_YEARS:
            raise ValueError(f"maturity must be a whole number of payment periods, up to the limit of {MAX_YEARS}y")
        for key in _ENDS[1:]:
            if self.schedule.count(getattr(self, key)) >= self.periods:
                raise ValueError(f"{key} must end before the maturity")
        if self.recovery_lag and self.recovery_paid != "on_default":
            raise ValueError('recovery_lag goes with recovery_paid = "on_default"')
        if self.recovery_lag and self.recovery_lag.years > MAX_YEARS:
            raise ValueError(f"recovery_lag is over the limit of {MAX_YEARS}y")
        return self

    @model_validator(mode="after")
    def _pool_is_sound(self) -> Self:
        count = sum(bond.count for bond in self.pool)
        if count > MAX_BONDS:
            raise ValueError(f"the pool has {count:,} bonds, over the limit of {MAX_BONDS:,}")
        labels = [bond.name or str(row) for row, bond in enumerate(self.pool, 1)]
        lives = np.array(self.lives)
        if late := np.flatnonzero(lives > self.term.years + 1e-9).tolist():
            last = max(late, key=lambda row: (lives[row], str(self.pool[row].maturity)))
            end = self.pool[last].maturity
            when = f"in {end}" if isinstance(end, Period) else f"on {end}"
            others = f", and is the last of {len(late):,} that do" if len(late) > 1 else ""
            raise ValueError(f"bond {labels[last]} matures {when}, after the deal's {self.maturity}{others}")
        if past := [label for label, life in zip(labels, lives, strict=True) if life <= 0]:
            raise ValueError(f"some bonds have matured by {self.tape_date}, the tape_date: {some_of(past)}")
        return self

    @model_validator(mode="after")
    def _tranches_are_sound(self) -> Self:
        names = [tranche.name.casefold() for tranche in self.tranches]
        equity = self.tranches[-1]
        if len({*names, *TOTALS}) < len(names) + len(TOTALS):
            raise ValueError(f"each tranche needs a name of its own, other than {', '.join(TOTALS)}")
        for note in self.notes:
            if not ((note.par or note.share) and note.has_rate):
                raise ValueError(f"the tranche '{note.name}' needs par, and coupon or spread_bp")
            if note.deferred and not self.report:
                raise ValueError(f"the tranche '{note.name}' can start with deferred interest only in a report")
        if equity.has_rate or equity.rank:
            raise ValueError(f"the last tranche, '{equity.name}', is the equity and takes no coupon or rank")
        if equity.deferrable is not None or equity.deferred is not None:
            raise ValueError(f"the last tranche, '{equity.name}', is the equity and has nothing to defer")
        leaders = [self.notes[notes[0]] for notes in self.ranks]
        stated = [note.rank for note in leaders if note.rank]
        if stated != sorted(set(stated)):
            raise ValueError("list the tranches by rank, with those of one rank next to each other")
        if self.pars[-1] <= 0:
            raise ValueError(
                f"the notes' par, {sum(self.pars[:-1]):g}, leaves none of the pool's {self.pool_par:g} for the equity"
            )
        return self

    @model_validator(mode="after")
    def _waterfall_pays_every_note(self) -> Self:
        steps = self.ranked_steps
        if [rank for step, rank in steps if step.step == "interest"] != list(range(len(self.ranks))):
            listed = ", ".join(" with ".join(self.notes[note].name for note in notes) for notes in self.ranks)
            raise ValueError(f"the waterfall needs one interest step for each of {listed}, in that order")
        actions = [step.step for step, _ in steps]
        for action in ("reinvest", "incentive_fee"):
            if actions.count(action) > 1:
                raise ValueError(f"the waterfall may have one {action} step at most")
        if self.reinvestment_dates and "reinvest" not in actions:
            raise ValueError('a reinvestment_period needs { step = "reinvest" } in the waterfall')
        return self

    @property
    def schedule(self) -> Schedule:
        following = to_day(self.report.next_payment) if self.report else None
        return Schedule(self.payment_every, to_day(self.tape_date) if self.tape_date else None, following)

    @property
    def periods(self) -> int:
        return self.schedule.count(self.maturity)

    @property
    def term(self) -> Period:
        return Period(self.periods * self.payment_every.count, "m")

    @property
    def reinvestment_dates(self) -> int:
        return self.schedule.count(self.reinvestment_period)

    @property
    def notes(self) -> tuple[Tranche, ...]:
        return self.tranches[:-1]

    @property
    def ranks(self) -> list[list[int]]:
        """The notes by seniority, with those that are paid pro rata together."""
        ranks: list[list[int]] = []
        for place, note in enumerate(self.notes):
            if ranks and note.rank is not None and note.rank == self.notes[place - 1].rank:
                ranks[-1].append(place)
            else:
                ranks.append([place])
        return ranks

    @property
    def pool_par(self) -> float:
        return sum(bond.par * bond.count for bond in self.pool)

    @property
    def pars(self) -> list[float]:
        """The equity's par is, unless stated, what the notes leave of the pool's."""
        whole = self.pool_par
        *notes, equity = (tranche.par or (tranche.share or 0.0) * whole for tranche in self.tranches)
        return [*notes, equity or round(whole - sum(notes), 9)]

    @property
    def lives(self) -> list[float]:
        """Give the deal's nominal age at each row's maturity. A defaulted bond that is past it gets one period."""
        ages = self.schedule.ages([bond.maturity or self.maturity for bond in self.pool], self.periods)
        return [
            self.payment_every.years if age == 0 and is_default(bond.rating) else age
            for age, bond in zip(ages, self.pool, strict=True)
        ]

    @property
    def bond_names(self) -> list[str]:
        """A bond with no name has its place in the pool, from 1. Those of a named row are `name-1`, `name-2`, ..."""
        names: list[str] = []
        for bond in self.pool:
            for copy in range(1, bond.count + 1):
                if not bond.name:
                    names.append(str(len(names) + 1))
                elif bond.count == 1:
                    names.append(bond.name)
                else:
                    names.append(f"{bond.name}-{copy}")
        return names

    @property
    def ranked_steps(self) -> list[tuple[WaterfallStep, int | None]]:
        """Give the waterfall's steps, each with the rank that it names.

        A deal that states no waterfall has the paper's, which only pays interest by seniority. A step pays a whole
        rank, so it is dropped if it repeats the step before it for another class of that rank.
        """
        steps = self.waterfall
        if steps is None:
            steps = tuple(WaterfallStep(step="interest", tranche=note.name) for note in self.notes)
        ranks = self.ranks
        rank_of = {self.notes[note].name.casefold(): rank for rank, notes in enumerate(ranks) for note in notes}
        ranked: list[tuple[WaterfallStep, int | None]] = []
        for step in steps:
            rank = None
            if step.tranche is not None:
                rank = rank_of.get(step.tranche.casefold())
                if rank is None:
                    raise unknown("note", step.tranche, [note.name for note in self.notes]).under("waterfall")
            if ranked and rank is not None and len(ranks[rank]) > 1:
                previous, previous_rank = ranked[-1]
                if previous_rank == rank and previous.model_copy(update={"tranche": step.tranche}) == step:
                    continue
            ranked.append((step, rank))
        return ranked


def _actions(actions: Any, info: ValidationInfo) -> Any:
    try:
        return read_actions(open_records(actions, info, ACTIONS)) if names_a_table(actions) else actions
    except NoRows:
        return []


class CdoMarket(MarketKeys):
    curve: CurveKey
    spread: Blend | None = None  # which marks and purchase prices follow
    spread_rating: Name | None = None  # that the spread is quoted for
    prepayment: float | None = Field(default=None, ge=0, lt=1)  # a year
    default_rates: dict[str, Annotated[float, Field(ge=0, lt=1)] | str] | None = None
    default_seed: int | None = Field(default=None, ge=0, lt=2**63)  # with one, whole obligors default at those rates
    migration: Literal["matrix", "static"] = "matrix"
    rating_actions: Annotated[tuple[RatingAction, ...] | None, BeforeValidator(_actions)] = None
    rating_agency: Name | None = None
    rating_actions_until: Date | None = None

    @model_validator(mode="after")
    def _one_history(self) -> Self:
        if self.default_rates and self.rating_actions is not None:
            raise ValueError("default_rates and rating_actions would count defaults twice; set default_rates to none")
        if self.default_seed is not None and not self.default_rates:
            raise ValueError("default_seed draws defaults at the default_rates, so give those too")
        return self
