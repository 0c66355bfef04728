"""Regular schedules, for many start dates at once."""

import math

import numpy as np

from marketdata.arrays import Ints
from marketdata.dates.calendars import WEEKDAYS, Calendar
from marketdata.dates.days import DAYS_A_YEAR, NEVER, Day
from marketdata.dates.periods import DAILY, Period

_ROUNDING = 1e-9


def payment_days(starts: Ints, term: Period, every: Period, calendar: Calendar) -> Ints:
    """Give each start's period ends, shape (starts, periods), by modified following.

    Periods run forward from the start. Where they do not divide the term, the last is short.
    """
    periods = math.ceil(term.years / every.years - _ROUNDING)
    ends = every.after(starts[:, None], np.arange(1, periods + 1))
    maturity = term.after(starts)
    ends[:, -1] = maturity
    return calendar.adjust(np.minimum(ends, maturity[:, None]))


def step_days(starts: Ints, ends: Ints, every: Period, calendar: Calendar = WEEKDAYS) -> Ints:
    """Give the business days a whole number of periods after each start and up to its end.

    The shape is (starts, steps), padded with `NEVER`.
    """
    steps = int((ends - starts).max() / DAYS_A_YEAR / every.years) + 2
    days = calendar.adjust(every.after(starts[:, None], np.arange(1, steps + 1)))
    return np.where((days > starts[:, None]) & (days <= ends[:, None]), days, NEVER)


def date_range(first: Day, last: Day, every: Period) -> Ints:
    """List weekdays from `first` to `last`, a period apart. One on a weekend moves within its month."""
    if every == DAILY:
        return WEEKDAYS.between(first, last)
    days = every.after(first, np.arange(int((last - first) / DAYS_A_YEAR / every.years) + 2))
    days = WEEKDAYS.adjust(days[days <= last])
    return np.unique(np.where(days < first, WEEKDAYS.adjust(first, "following"), days))
