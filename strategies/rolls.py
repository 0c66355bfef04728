"""Roll rules: the days on which a position leaves each futures contract for the next."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from instruments.futures.rules import Chain, RollRule
from marketdata.arrays import Ints
from marketdata.contract_codes import month_letters
from marketdata.dates.days import as_days, month_start, months_of
from marketdata.errors import InputError
from marketdata.futures.specification import Months
from marketdata.sections import Section
from strategies.choice import choose_rule
from strategies.user_code import UserCode, blamed_on


class _BuiltIn(Section):
    months: Months | None = None
    over_days: int = Field(default=1, ge=1, le=60)  # business days, each of which moves an equal share


class BeforeExpiry(_BuiltIn):
    """Be out of each contract some business days before its last trading day."""

    days: int = Field(default=5, ge=0, le=250)

    def roll_days(self, chain: Chain) -> Ints:
        days_before = range(self.days + self.over_days - 1, self.days - 1, -1)
        return np.column_stack([chain.calendar.advance(chain.expiries, -count) for count in days_before])


class Cycle(_BuiltIn):
    """Start on a fixed business day of a month before delivery, as commodity indices do."""

    business_day: int = Field(default=5, ge=1, le=20)
    months_before: int = Field(default=1, ge=0, le=12)  # the delivery month

    def roll_days(self, chain: Chain) -> Ints:
        eves = month_start(months_of(chain.deliveries) - self.months_before) - 1
        business_days = range(self.business_day, self.business_day + self.over_days)
        return np.column_stack([chain.calendar.advance(eves, count) for count in business_days])


class _Guarded:
    """Runs a user's rule on copies, and checks its answer."""

    def __init__(self, rule: Any, reference: str) -> None:
        if not callable(getattr(rule, "roll_days", None)):
            raise InputError(f"{reference} needs a method 'roll_days(self, chain)'.")
        self._rule, self._reference = rule, reference
        self.months = month_letters(str(rule.months)) if getattr(rule, "months", None) else None

    def roll_days(self, chain: Chain) -> Ints:
        copy = Chain(chain.deliveries.copy(), chain.expiries.copy(), chain.calendar)
        with blamed_on(self._reference):
            days = np.asarray(self._rule.roll_days(copy))
        if days.ndim == 1:
            days = days[:, None]
        are_days = days.dtype.kind in "iM"  # whole numbers or dates
        if not are_days or days.ndim != 2 or len(days) != len(chain.expiries) or not days.size:
            raise InputError(f"{self._reference} must give a day, or a row of days, for each contract of the chain.")
        return chain.calendar.adjust(as_days(days), "preceding")


def build(table: Mapping[str, Any], code: UserCode) -> tuple[RollRule, dict[str, Any]]:
    return choose_rule(table, {"before_expiry": BeforeExpiry, "cycle": Cycle}, code, _Guarded, "strategy.roll")
