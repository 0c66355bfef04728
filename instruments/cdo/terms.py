"""A cash CDO's [terms] and [market] tables. Amounts are in any one unit of currency."""

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from instruments.cdo.tape import read_tape
from marketdata.dates.days import to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, problems_in, refuse, unknown
from marketdata.feeds.curves import CurveKey
from marketdata.feeds.keys import MarketKeys
from marketdata.feeds.ratings import RatingAction, read_actions
from marketdata.sections import BASIS_POINT, Date, Section, Tenor, beside_deal, parse

MAX_BONDS = 2000
MAX_YEARS = 30
MAX_AMOUNT = 1e15
TOTALS = ("pool", "tranches", "tranches_less_pool")  # rows of `risk`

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


class Bond(_Paying):
    """`count` bonds alike, each of its own obligor."""

    name: Name | None = None
    count: int = Field(default=1, ge=1, le=MAX_BONDS)
    par: float = Field(gt=0, le=MAX_AMOUNT)
    rating: Name
    maturity: Tenor | None = None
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
    if not isinstance(pool, str):
        return pool
    path, bonds, problems = beside_deal(pool, info), [], []
    dated = info.data.get("tape_date")
    if len(rows := read_tape(path, dated and to_day(dated))) > MAX_BONDS:
        raise ValueError(f"{path} has {len(rows):,} bonds, over the limit of {MAX_BONDS:,}")
    for line, keys in rows.items():
        try:
            bonds.append(parse(Bond, keys, ""))
        except InputError as error:
            problems += [f"line {line}: {text}" for text in problems_in(error)]
    refuse(f"cannot read {path}", problems)
    return bonds


class CdoTerms(Section):
    maturity: Tenor = Period(48, "m")
    payment_every: Tenor = Period(12, "m")
    recovery: float = Field(default=0.5, ge=0, le=1)
    recovery_paid: Literal["as_scheduled", "on_default"] = "as_scheduled"
    tape_date: Date | None = None  # from which a tape's maturity dates count
    pool: Annotated[tuple[Bond, ...], BeforeValidator(_tape)] = Field(min_length=1)
    tranches: tuple[Tranche, ...] = Field(min_length=1, max_length=20)  # most senior first; the last is the equity
    waterfall: tuple[WaterfallStep, ...] | None = Field(default=None, max_length=100)

    @model_validator(mode="after")
    def _dates_fit(self) -> Self:
        every = self.payment_every
        if every.unit != "m" or 12 % every.count:
            raise ValueError("payment_every must be 1m, 2m, 3m, 4m, 6m or 1y")
        if self.maturity.unit != "m" or self.maturity.count % every.count or self.maturity.years > MAX_YEARS:
            raise ValueError(f"maturity must be a whole number of payment periods, up to the limit of {MAX_YEARS}y")
        for number, bond in enumerate(self.pool, 1):
            if bond.maturity and bond.maturity.years > self.maturity.years:
                raise ValueError(
                    f"bond {bond.name or number} matures in {bond.maturity}, after the deal's {self.maturity}"
                )
        return self

    @model_validator(mode="after")
    def _pool_is_sound(self) -> Self:
        if (count := sum(bond.count for bond in self.pool)) > MAX_BONDS:
            raise ValueError(f"the pool has {count:,} bonds, over the limit of {MAX_BONDS:,}")
        name, times = Counter(name.casefold() for name in self.bond_names).most_common(1)[0]
        if times > 1:
            raise ValueError(f"two bonds are named '{name}'. Give each obligor one row")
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
    return read_actions(beside_deal(actions, info)) if isinstance(actions, str) else actions


class CdoMarket(MarketKeys):
    curve: CurveKey
    default_rates: dict[str, Annotated[float, Field(ge=0, lt=1)] | str] | None = None
    migration: Literal["matrix", "static"] = "matrix"
    rating_actions: Annotated[tuple[RatingAction, ...] | None, BeforeValidator(_actions)] = None
    rating_actions_until: Date | None = None

    @model_validator(mode="after")
    def _one_history(self) -> Self:
        if self.default_rates and self.rating_actions is not None:
            raise ValueError("default_rates and rating_actions would count defaults twice; set default_rates to none")
        return self
