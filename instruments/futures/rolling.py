"""Which contracts a rolling position holds, and when it trades them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from instruments.futures.rules import Chain, RollRule
from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.days import Day, iso, month_start
from marketdata.errors import InputError
from marketdata.futures.specification import Specification


class RollSchedule:
    """Every step of every roll, in order. The number of steps behind a position fixes what it holds.

    Rank 1 is the first contract of the cycle that the rule has not yet left.
    """

    def __init__(self, spec: Specification, rule: RollRule, ranks: Sequence[int], signs: Floats) -> None:
        self._spec, self._rule, self._signs = spec, rule, signs
        self._offsets = np.array(ranks) - 1
        self.chain = spec.contracts(spec.cycle(rule.months))

    @cached_property
    def _days(self) -> Ints:
        spec = self._spec
        chain = Chain(month_start(self.chain), spec.expiries(self.chain), calendar(spec.calendar))
        days = self._rule.roll_days(chain)
        if (np.diff(days.ravel()) < 0).any():
            raise InputError("strategy.roll: each roll must end before the next starts. Roll over fewer days.")
        return days

    @property
    def steps(self) -> int:
        """The steps of one roll."""
        return self._days.shape[1]

    def due(self, days: Ints | Day) -> Ints:
        """Count the steps that are due by the end of each day."""
        return np.asarray(self._days.ravel().searchsorted(days, side="right"))

    def days_between(self, first: Day, last: Day) -> Ints:
        """List the roll days after `first` and up to `last`, and refuse any that a contract does not live to see."""
        held = self.chain[self._offsets[0] :]
        expiries, ends = self._spec.expiries(held), self._days[: len(held), -1]
        if len(late := np.flatnonzero((ends > expiries) & (ends > first) & (expiries < last))):
            raise InputError(
                f"strategy.roll: the roll out of {self._spec.code(held[late[0]])} would end on {iso(ends[late[0]])}, "
                f"after its last trading day, {iso(expiries[late[0]])}. Roll earlier."
            )
        days = self._days.ravel()
        return days[(days > first) & (days <= last)]

    def traded(self, rolled: int) -> tuple[Ints, Ints]:
        """Give the contracts that the next step leaves, and those that it enters."""
        places = rolled // self.steps + self._offsets
        return self.chain[places], self.chain[places + 1]

    def legs(self, rolled: Ints) -> tuple[Ints, Floats]:
        """Give each lane's contracts and their signed shares. A roll in several steps holds old and new together."""
        place, step = np.divmod(rolled[:, None], self.steps)
        old = self.chain[place + self._offsets]
        if self.steps == 1:
            return old, self._signs[None]
        moved = step / self.steps
        new = self.chain[place + self._offsets + (step > 0)]
        return np.hstack([old, new]), np.hstack([self._signs * (1 - moved), self._signs * moved])
