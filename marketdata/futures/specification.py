"""What a commodity's contracts deliver, how they are quoted, and when they stop trading."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from marketdata.arrays import Ints
from marketdata.contract_codes import MONTH_LETTERS, month_letters, parse_code, write_code
from marketdata.dates.calendars import Calendar, calendar
from marketdata.dates.days import FIRST_YEAR, LAST_YEAR, Day, as_dates, as_days, month_start, to_date, to_day
from marketdata.errors import InputError, unknown
from marketdata.futures.catalogue import built_in, catalogue, filled_in
from marketdata.notices import Notice
from marketdata.sections import CalendarName, Date, Section

Months = Annotated[str, AfterValidator(month_letters)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri"]

_ALL_MONTHS = np.arange((FIRST_YEAR - 1 - 1970) * 12, (LAST_YEAR + 120 - 1970) * 12)


class _AnchoredRule(Section):
    """Trading ends some business days before an anchor: the last business day on or before a day of a month."""

    months_before: int = Field(default=0, ge=0, le=12)  # from the anchor's month to the delivery month
    day: int = Field(ge=-28, le=31)  # 31 is the last day of any month, and so is -1: below zero counts back
    weekday: Weekday | None = None  # move on to this weekday first: day 15 and "wed" is the third Wednesday
    business_days_before: int = Field(default=0, ge=0, le=20)
    # NYMEX did not count the day after Thanksgiving until 2012, nor a Monday Christmas Eve until 2007.
    nymex_closures: bool = False
    not_on_eves: bool = False  # the business day before Christmas or New Year's Day gives way to the one before it

    @model_validator(mode="after")
    def _a_day(self) -> Self:
        if not self.day:
            raise ValueError("day counts from 1, or back from -1 for the month's last")
        return self


class EarlierRule(_AnchoredRule):
    before_year: int = Field(ge=FIRST_YEAR, le=LAST_YEAR)  # it holds for the contracts that deliver before this year
    before_month: int = Field(default=1, ge=1, le=12)  # or, to be exact, before this month of it


class ExpiryRule(_AnchoredRule):
    earlier: EarlierRule | None = None


class Specification(Section):
    """A commodity's futures. A built-in name supplies every key that is left out."""

    name: str = Field(min_length=1)
    root: str = Field(pattern=r"^[A-Za-z0-9_]+$")
    size: float = Field(gt=0, le=1e12)  # units a lot
    unit: str
    currency: str = "USD"
    in_cents: bool = False  # prices are in hundredths of the currency
    months: Months = MONTH_LETTERS  # listed, and so counted by a nearby rank
    active_months: Months | None = None  # held by a rolling position; by default all that are listed
    calendar: CalendarName = "nyse"
    expiry: ExpiryRule
    last_trading_days: dict[str, Date] = Field(default_factory=dict)  # by contract, where the rule does not hold
    seasonal: bool | None = None  # whether prices depend on the delivery month; by default the history decides

    @model_validator(mode="before")
    @classmethod
    def _built_in_defaults(cls, table: Any) -> Any:
        if isinstance(table, str):
            found = built_in(table)
            if found is None:
                raise InputError(unknown("commodity", table.strip().lower(), catalogue()), " Or give your own table.")
            return dict(found.keys)
        if not isinstance(table, Mapping):
            return table
        return filled_in({str(key).strip().lower(): value for key, value in table.items()})

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        self.cycle(None)  # refuses active months that are not listed
        if self.last_trading_days or self.expiry.earlier:
            expiries = self.expiries(self.contracts(self.months))
            if (np.diff(expiries) <= 0).any():
                raise ValueError(
                    "last_trading_days and expiry.earlier must leave each contract ending after the one before"
                )
        return self

    @property
    def multiplier(self) -> float:
        """What a lot gains, in the currency, when the price rises by one."""
        return self.size / 100 if self.in_cents else self.size

    @property
    def price_unit(self) -> str:
        money = f"{self.currency} cents" if self.in_cents else self.currency
        return f"{money}/{self.unit}"

    def code(self, contract: int) -> str:
        return write_code(self.root.upper(), int(contract))

    def contract(self, text: str, day: Day | None = None) -> int:
        """Read the code of one of this commodity's contracts. A day on which it traded settles its century."""
        root, month = parse_code(text, day)
        if root not in ("", self.root.upper(), self.name.upper()):
            raise InputError(f"'{text}' is not a {self.name} contract: those start with {self.root}.")
        if MONTH_LETTERS[month % 12] not in self.months:
            raise InputError(f"'{text}' is not listed: {self.name} delivers in the months {self.months}.")
        return month

    def cycle(self, months: str | None) -> str:
        """Give the months that a rolling position holds."""
        months = months or self.active_months or self.months
        if set(months) - set(self.months):
            raise InputError(f"the months {months} are not all listed: {self.name} delivers in {self.months}.")
        return months

    def contracts(self, months: str) -> Ints:
        """List every contract that delivers in one of these months."""
        return _ALL_MONTHS[np.isin(_ALL_MONTHS % 12, [MONTH_LETTERS.index(letter) for letter in months])]

    def expiries(self, contracts: Ints) -> Ints:
        """Give each contract's last trading day."""
        return self._expiries[contracts - _ALL_MONTHS[0]]

    def doubts(self, day: Day) -> list[Notice]:
        """Say what is unconfirmed about the last trading days of the contracts quoted on a day."""
        rule = self.expiry.earlier
        known = catalogue().get(self.name.lower())
        if not (rule and known and known.change_unconfirmed) or to_date(day).year > rule.before_year:
            return []
        if rule.before_year != known.keys["expiry"]["earlier"]["before_year"]:
            return []
        text = (
            f"{self.name.capitalize()} contracts before {rule.before_year} are taken to end seven business days before "
            "the month's last. The year in which that rule changed is unconfirmed. To correct a contract, set "
            "terms.commodity.last_trading_days."
        )
        return [Notice("unconfirmed_expiry_rule", text, self.name)]

    @property
    def unchecked(self) -> bool:
        """Whether it has a built-in expiry rule that could not be tested against real last trading days."""
        known = catalogue().get(self.name.lower())
        return known is not None and known.unchecked and self.expiry == ExpiryRule(**known.keys["expiry"])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Specification) and self.table() == other.table()

    @cached_property
    def _expiries(self) -> Ints:
        expiries = self._expiries_by(self.expiry)
        if earlier := self.expiry.earlier:
            change = (earlier.before_year - 1970) * 12 + earlier.before_month - 1
            expiries = np.where(change > _ALL_MONTHS, self._expiries_by(earlier), expiries)
        for code, date in self.last_trading_days.items():
            expiries[self.contract(code, to_day(date)) - _ALL_MONTHS[0]] = to_day(date)
        return expiries

    def _expiries_by(self, rule: _AnchoredRule) -> Ints:
        months = _ALL_MONTHS - rule.months_before
        anchors = _anchors(rule, months)
        days = np.arange(anchors[0] - 60, anchors[-1] + 400)  # with room to count back, and to reach the next new year
        business_days = days[calendar(self.calendar).is_open(days)]
        if rule.nymex_closures:
            business_days = business_days[~np.isin(business_days, _nymex_closures())]
        rows = business_days.searchsorted(anchors, side="right") - 1 - rule.business_days_before
        if rule.not_on_eves:
            new_years = month_start(np.unique(months // 12 + 1) * 12)
            christmases = new_years - 7
            eves = business_days.searchsorted(np.append(new_years, christmases)) - 1
            rows = np.where(np.isin(rows, eves), rows - 1, rows)
        return business_days[rows]


def _anchors(rule: _AnchoredRule, months: Ints) -> Ints:
    """Give the calendar day that a rule names in each of these months."""
    next_starts = month_start(months + 1)
    if rule.day > 0:
        starts = month_start(months)
        anchors = np.minimum(starts + rule.day, next_starts) - 1
    else:
        anchors = next_starts + rule.day
    if rule.weekday is None:
        return anchors
    weekmask = [day == rule.weekday for day in (*get_args(Weekday), "sat", "sun")]
    return as_days(np.busday_offset(as_dates(anchors), 0, roll="following", weekmask=weekmask))


def joint_calendar(specs: Sequence[Specification]) -> Calendar:
    """Give the days on which all these commodities trade."""
    centres = dict.fromkeys(centre for spec in specs for centre in spec.calendar.split("+") if centre != "weekdays")
    return calendar("+".join(centres) or "weekdays")


def _nymex_closures() -> Ints:
    novembers = as_dates(month_start(np.arange(1983 - 1970, 2013 - 1970) * 12 + 10))
    thanksgivings = as_days(np.busday_offset(novembers, 3, roll="following", weekmask="Thu"))
    eves = month_start(np.arange(1983 - 1970, 2008 - 1970) * 12 + 11) + 23
    return np.concatenate([thanksgivings + 1, eves[np.is_busday(as_dates(eves), weekmask="Mon")]])
