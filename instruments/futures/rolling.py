"""Which contracts a rolling position holds, and when it trades them."""

from functools import cached_property, reduce

import numpy as np

from instruments.futures.legs import Legs
from instruments.futures.rules import Chain, RollRule
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import NEVER, Day, iso, month_start
from marketdata.errors import InputError


class RollSchedule:
    """Every step of every roll, in order. The number of steps behind a position fixes what it holds.

    All legs leave a delivery month together, by the first of their expiries. Rank 1 is a commodity's first contract
    in a month that has not been left. Where cycles differ, a leg with no contract in that month stays as it is.
    """

    def __init__(self, legs: Legs, rule: RollRule) -> None:
        self._legs, self._rule = legs, rule
        self._cycles = [leg.spec.contracts(leg.spec.cycle(rule.months)) for leg in legs.each]
        self._offsets = np.array([int(leg.contract) for leg in legs.each]) - 1
        months = reduce(np.union1d, self._cycles)
        last = min(cycle[-1 - offset] for cycle, offset in zip(self._cycles, self._offsets, strict=True))
        self._months = months[months <= last]
        self._held = self._contracts(self._offsets)  # (months, legs)

    def _contracts(self, offsets: Ints) -> Ints:
        """Give each leg's contract until each delivery month is left, shape (months, legs). Offset 0 is rank 1."""
        pairs = zip(self._cycles, offsets, strict=True)
        return np.column_stack([cycle[cycle.searchsorted(self._months) + offset] for cycle, offset in pairs])

    def _leaving(self, contracts: Ints) -> Ints:
        """Give the expiries of the contracts that each roll leaves, and `NEVER` for those that it keeps."""
        return np.where(np.diff(contracts, axis=0) > 0, self._legs.expiries(contracts[:-1]), NEVER)

    @cached_property
    def _days(self) -> Ints:
        """The day of each step of each roll, shape (rolls, steps)."""
        # A position in later ranks rolls when one in the first rank would.
        expiries = self._leaving(self._contracts(self._offsets - self._offsets.min())).min(axis=1)
        # Where a month is left with no trade, it is left by the next expiry that does need one.
        expiries = np.minimum.accumulate(expiries[::-1])[::-1]
        days = self._rule.roll_days(Chain(month_start(self._months[:-1]), expiries, self._legs.calendar))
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
        leaving = self._leaving(self._held)
        expiries = leaving.min(axis=1)
        ends = self._days[:, -1]
        too_late = (ends > expiries) & (ends > first) & (expiries < last)
        if too_late.any():
            roll = too_late.argmax()
            code = self._legs.codes(self._held[roll])[leaving[roll].argmin()]
            raise InputError(
                f"strategy.roll: the roll out of {code} would end on {iso(ends[roll])}, after its last trading day, "
                f"{iso(expiries[roll])}. Roll earlier."
            )
        days = self._days.ravel()
        return days[(days > first) & (days <= last)]

    def traded(self, rolled: int) -> tuple[Ints, Ints]:
        """Give each leg's contract before the roll that the next step is part of, and after it."""
        roll = rolled // self.steps
        return self._held[roll], self._held[roll + 1]

    def legs(self, rolled: Ints) -> tuple[Ints, Floats]:
        """Give each lane's contracts and their signed shares. A roll in several steps holds old and new together."""
        roll, steps_taken = np.divmod(rolled, self.steps)
        old = self._held[roll]
        ratios = self._legs.ratios
        if self.steps == 1:
            return old, ratios[None]
        new = self._held[np.where(steps_taken > 0, roll + 1, roll)]
        moved = steps_taken[:, None] / self.steps
        return np.hstack([old, new]), np.hstack([ratios * (1 - moved), ratios * moved])
