"""A cash CDO's payment dates, and where other dates fall among them."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import Day, to_day
from marketdata.dates.periods import Period

MAX_YEARS = 30
SLACK_DAYS = 7  # by which a stated date may miss the payment date that it stands for


@dataclass(frozen=True)
class Schedule:
    """Periods run from the issue. A seasoned deal's run from the payment date before its report."""

    every: Period
    tape_day: Day | None = None
    next_payment: Day | None = None

    def days(self, issues: Ints, periods: int) -> Ints:
        """Give the first period's start and then each payment date, shape (issues, periods + 1)."""
        return self._dates(issues, periods)[1]

    @property
    def opening(self) -> float:
        """The share of the first period that has passed when the deal opens."""
        if self.tape_day is None or self.next_payment is None:
            return 0.0
        start, end = self._from_tape(1)[1].tolist()
        return float((self.tape_day - start) / (end - start))

    def count(self, end: Period | dt.date | None) -> int:
        """Count the payment dates up to and including a date, or within a time."""
        if not isinstance(end, dt.date):
            return int(end.years / self.every.years + 1e-9) if end else 0
        due = self._from_tape(round(MAX_YEARS / self.every.years) + 1)[0]
        return int(np.count_nonzero(due[1:] <= to_day(end) + SLACK_DAYS))

    def is_payment_date(self, date: dt.date) -> bool:
        count = self.count(date)
        return count > 0 and abs(int(self._from_tape(count)[0][-1]) - to_day(date)) <= SLACK_DAYS

    def ages(self, ends: Sequence[Period | dt.date], periods: int) -> list[float]:
        """Give the deal's nominal age at each end. A date after the last payment date is at infinity."""
        if self.tape_day is None:
            return [end.years for end in ends if isinstance(end, Period)]
        due, paid = self._from_tape(periods)
        found: dict[Period | dt.date, float] = {}
        for end in set(ends):
            if isinstance(end, Period) and self.next_payment is None:
                found[end] = end.years
            else:
                day = int(end.after(self.tape_day)) if isinstance(end, Period) else to_day(end)
                found[end] = _periods_to(day, due, paid) * self.every.years if day > self.tape_day else 0.0
        return [found[end] for end in ends]

    def _from_tape(self, periods: int) -> tuple[Ints, Ints]:
        due, paid = self._dates(np.array([self.tape_day]), periods)
        return due[0], paid[0]

    def _dates(self, issues: Ints, periods: int) -> tuple[Ints, Ints]:
        """Give the dates as they fall due, and as they are paid."""
        # Dates count from an anchor, which is never moved off a weekend.
        if self.next_payment is None:
            anchors, anchor_column = issues, 0
        else:
            anchors, anchor_column = np.full(len(issues), self.next_payment), 1
        due = self.every.after(anchors[:, None], np.arange(periods + 1) - anchor_column)
        paid = np.array(WEEKDAYS.adjust(due))
        paid[:, anchor_column] = anchors
        paid[:, 0] = np.minimum(paid[:, 0], issues)
        return due, paid


def _periods_to(day: Day, due: Ints, paid: Ints) -> float:
    # A bond due on a payment date that moves off a weekend moves with it.
    on_payment = ((np.minimum(paid, due) <= day) & (day <= np.maximum(paid, due)))[1:]
    if on_payment.any():
        return float(on_payment.argmax() + 1)
    return float(np.interp(day, paid, np.arange(len(paid)), right=np.inf))


def period_bounds(period_days: Ints, period: Ints) -> tuple[Ints, Ints]:
    """Give the first and last days of the period that follows `period` whole ones, for each lane."""
    rows = np.arange(len(period_days))
    return period_days[rows, period], period_days[rows, period + 1]


def days_at(period_days: Ints, periods: Floats) -> Floats:
    """Give the day on which each number of periods has passed, shape (lanes, numbers)."""
    whole = np.minimum(periods.astype(np.int64), period_days.shape[1] - 2)
    return period_days[:, whole] + (periods - whole) * np.diff(period_days)[:, whole]
