"""The standard dates of credit default swaps: the 20th of March, June, September and December."""

import numpy as np

from marketdata.arrays import Ints
from marketdata.dates.calendars import Calendar
from marketdata.dates.days import Day, month_start, months_of, to_day
from marketdata.dates.periods import Period

_HALF_YEARLY_FROM = to_day("2015-12-20")
_MARCH, _TWENTIETH = 2, 19  # counted from zero
_SHORTEST_QUARTER, _LONGEST_QUARTER = 90, 92  # days


def standard_maturity(days: Ints | Day, tenor: Period) -> Ints:
    """Give the end of a swap traded on each day. It rolled quarterly until December 2015, and since twice a year."""
    months = months_of(days - _TWENTIETH)
    rolled = months - (months - _MARCH) % np.where(days >= _HALF_YEARLY_FROM, 6, 3)
    return month_start(rolled + 3 + tenor.count) + _TWENTIETH


def twentieths(first: Day, last: Day) -> Ints:
    """List the unadjusted standard dates, from the last one on or before `first` to the last one before `last`."""
    month = int(months_of(first - _TWENTIETH))
    first_month = month - (month - _MARCH) % 3
    days = month_start(np.arange(first_month, int(months_of(last)) + 1, 3)) + _TWENTIETH
    return days[days < last]


def period_ends(days: Ints, maturities: Ints, calendar: Calendar) -> Ints:
    """Give each day, and then the end of each premium period up to its maturity. Periods before the day are empty."""
    last = months_of(maturities - 1 - _TWENTIETH)[:, None]
    last_coupon_month = last - (last - _MARCH) % 3
    most_coupons = (maturities - days).max() // _SHORTEST_QUARTER + 1
    months = last_coupon_month - 3 * np.arange(most_coupons)[::-1]
    coupons = calendar.adjust(month_start(months) + _TWENTIETH, "following")
    return np.column_stack([days, np.clip(coupons, days[:, None], maturities[:, None]), maturities])


def accrual_starts(day: Day, maturity: Day, calendar: Calendar) -> Ints:
    """Give the first day of each premium period of a swap traded on `day`.

    The buyer steps in on the next day, and pays the whole coupon of the period that holds it.
    """
    starts = calendar.adjust(twentieths(day - _LONGEST_QUARTER, maturity), "following")
    starts = starts[starts < maturity]
    return starts[starts.searchsorted(day + 1, side="right") - 1 :]
