"""The parts of a cash CDO's terms: a bond, a tranche, a step of the waterfall, and a trustee's report."""

import datetime as dt
import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, field_validator, model_validator

from marketdata.dates.days import to_date, to_day
from marketdata.dates.periods import Period
from marketdata.sections import BASIS_POINT, Date, Section

MAX_BONDS = 5000
MAX_AMOUNT = 1e15
MAX_PRICE = 2.0

NO_FLOOR = -1.0  # no floating rate is this low

Account = Literal["interest", "principal", "reserve"]
Action = Literal[
    "fee",
    "interest",
    "deferred_interest",
    "oc_test",
    "ic_test",
    "diversion_test",
    "reserve",
    "reinvest",
    "principal",
    "incentive_fee",
    "residual",
]
Name = Annotated[str, BeforeValidator(lambda name: str(name).strip()), Field(min_length=1, max_length=200)]
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT)]
Price = Annotated[float, Field(ge=0, le=MAX_PRICE)]  # a fraction of par


class _StepForm(NamedTuple):
    draws_on: tuple[Account, ...]  # unless the step says `from`
    needs: tuple[str, ...] = ()  # keys
    may_have: tuple[str, ...] = ()


_STEPS: dict[Action, _StepForm] = {
    "fee": _StepForm(("interest", "principal"), may_have=("rate_bp", "amount")),
    "interest": _StepForm(("interest", "principal"), needs=("tranche",)),
    "deferred_interest": _StepForm(("interest",), needs=("tranche",)),
    "oc_test": _StepForm(("interest", "principal"), needs=("tranche", "level")),
    "ic_test": _StepForm(("interest", "principal"), needs=("tranche", "level")),
    "diversion_test": _StepForm(("interest",), needs=("tranche", "level"), may_have=("share",)),
    "reserve": _StepForm(("interest",), needs=("amount",)),
    "reinvest": _StepForm(("principal",)),
    "principal": _StepForm(("principal",), may_have=("tranche",)),
    "incentive_fee": _StepForm(("interest", "principal"), needs=("hurdle", "share")),
    "residual": _StepForm(("interest",), may_have=("share",)),
}
_FILLS: dict[Action, Account] = {"reserve": "reserve", "diversion_test": "principal"}


def time_or_date(value: object) -> Period | dt.date:
    return to_date(to_day(value)) if re.match(r"\s*\d{4}-", str(value)) else Period.parse(value)


TimeOrDate = Annotated[Period | dt.date, PlainValidator(time_or_date), PlainSerializer(str)]


class _Paying(Section):
    """A fixed `coupon`, or `spread_bp` over the floating rate, which counts as `floor` at least."""

    coupon: float | None = Field(default=None, ge=0)
    spread_bp: float | None = Field(default=None, ge=-500, le=5000)
    floor: float | None = Field(default=None, ge=-0.1, le=0.2)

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
        if self.floor is not None and not self.floating:
            raise ValueError("a floor is on the floating rate, so it goes with spread_bp")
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

    @property
    def lowest_fixing(self) -> float:
        return NO_FLOOR if self.floor is None else self.floor


class Bond(_Paying):
    """`count` bonds alike. Those with one `obligor`, or else with one name, default together."""

    name: Name | None = None
    obligor: Name | None = None
    id: Name | None = None  # a CUSIP or the like, by which a rating action may name it
    industry: Name | None = None
    count: int = Field(default=1, ge=1, le=MAX_BONDS)
    par: float = Field(gt=0, le=MAX_AMOUNT)
    rating: Name
    maturity: TimeOrDate | None = None
    recovery: float | None = Field(default=None, ge=0, le=1)
    price: Price | None = None  # in the market, on the tape's date
    purchase_price: Price | None = None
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
    share: float | None = Field(default=None, gt=0, le=1)  # of the pool's par, in place of `par`
    rank: int | None = Field(default=None, ge=1)  # neighbours with the same one are paid pro rata
    deferrable: bool | None = None  # it is, unless this is false
    deferred: Amount | None = None  # interest that a seasoned note is owed, on top of its par

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.par is not None and self.share is not None:
            raise ValueError("give par, or share for a fraction of the pool's par, not both")
        return self


class WaterfallStep(Section):
    step: Action
    name: Name | None = None
    tranche: Name | None = None
    level: float | None = Field(default=None, gt=0, le=10)
    rate_bp: float | None = Field(default=None, ge=0, le=5000)
    amount: Amount | None = None
    share: float | None = Field(default=None, ge=0, le=1)
    hurdle: float | None = Field(default=None, ge=0, le=1)
    accounts: tuple[Account, ...] | None = Field(default=None, alias="from", min_length=1, max_length=3)

    @field_validator("accounts", mode="before")
    @classmethod
    def _listed(cls, accounts: object) -> object:
        return [accounts] if isinstance(accounts, str) else accounts

    @model_validator(mode="after")
    def _keys_fit_the_step(self) -> Self:
        needed, allowed = set(_STEPS[self.step].needs), set(_STEPS[self.step].may_have)
        given = set(self.table()) - {"step", "name", "from"}
        if needed - given or (self.step == "fee" and not given):
            raise ValueError(f"the step '{self.step}' needs {' and '.join(sorted(needed)) or 'rate_bp or amount'}")
        if given - needed - allowed:
            raise ValueError(f"the step '{self.step}' takes no {' or '.join(sorted(given - needed - allowed))}")
        if len(set(self.sources)) < len(self.sources) or _FILLS.get(self.step) in self.sources:
            raise ValueError("from must name each account once, and an account cannot fill itself")
        return self

    @property
    def sources(self) -> tuple[Account, ...]:
        return self.accounts or _STEPS[self.step].draws_on

    @property
    def portion(self) -> float:
        return 1.0 if self.share is None else self.share


class TrusteeReport(Section):
    """A seasoned deal's accounts on the tape's date."""

    next_payment: Date
    fixing: float | None = Field(default=None, ge=-0.1, le=0.5)  # the floating rate of the period under way
    interest_cash: Amount | None = None  # the period's interest so far; without it, the pool pays the whole period's
    principal_cash: Amount = 0.0
    reserve_cash: Amount = 0.0
    hurdle_balance: Amount | None = None
