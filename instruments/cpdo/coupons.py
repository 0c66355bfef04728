"""Coupon dates as places in one table, so that vintages which share their dates are valued together."""

from functools import cache

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import Curve
from marketdata.dates.calendars import Calendar
from marketdata.dates.days import DAYS_A_YEAR, FIRST_YEAR, LAST_YEAR, Day, month_start, months_of
from marketdata.dates.periods import MAX_YEARS, Period

_FIRST_MONTH = (FIRST_YEAR - 1970) * 12
_PLACES_A_MONTH = 31


@cache
def _business_days(calendar: Calendar) -> Ints:
    """Give the 1st to the 31st of every month, cut back to its last day and moved by modified following."""
    starts = month_start(np.arange(_FIRST_MONTH, (LAST_YEAR + 2 * MAX_YEARS + 2 - 1970) * 12))
    return calendar.adjust(np.minimum(starts[:-1, None] + np.arange(_PLACES_A_MONTH), starts[1:, None] - 1)).ravel()


class CouponDates:
    """The dates that `payment_days` gives, looked up in a table that has 31 places for each month.

    A place stands for a day of a month before it is adjusted, so a quarterly note's dates are 93 places apart.
    """

    def __init__(self, term: Period, every: Period, calendar: Calendar) -> None:
        self._term = term.count * _PLACES_A_MONTH
        self._stride = every.count * _PLACES_A_MONTH
        self._calendar = calendar

    def places(self, issues: Ints) -> tuple[Ints, Ints]:
        """Give the places of each issue and of its maturity."""
        months = months_of(issues)
        first = (months - _FIRST_MONTH) * _PLACES_A_MONTH + issues - month_start(months)
        return first, first + self._term

    def following(self, place: Ints, last: Ints) -> Ints:
        """Give the place of the next coupon date, which is the maturity's at the latest."""
        return np.minimum(place + self._stride, last)

    def days(self, places: Ints) -> Ints:
        return _business_days(self._calendar).take(places)

    def discounted_days(self, curve: Curve, today: Day, place: Ints, last: Ints) -> Floats:
        """Add up the days of each period after `place`, times the discount factor of its end."""
        stride = self._stride
        if len(place) == len(last) == 1:
            ends = self.days(np.minimum(np.arange(place[0], last[0] + stride, stride), last[0]))
            return curve.discount((ends[None, 1:] - today) / DAYS_A_YEAR).dot(ends[1:] - ends[:-1])

        def discounted(starts: Ints, ends: Ints) -> Floats:
            return curve.discount((ends[None] - today) / DAYS_A_YEAR)[0] * (ends - starts)

        # Lanes with their own dates share one curve. Each column below is one run of coupon dates.
        first = int(place.min())
        rows = (int(last.max()) - first) // stride + 1
        days = _business_days(self._calendar)[first : first + rows * stride]
        totals = np.zeros((rows, stride))
        discounted(days[:-stride], days[stride:]).reshape(-1, stride).cumsum(axis=0, out=totals[1:])
        if not self._term % stride:
            return totals.take(last - first) - totals.take(place - first)
        last_regular = last - (last - place) % stride
        short_period = discounted(self.days(last_regular), self.days(last))
        return totals.take(last_regular - first) - totals.take(place - first) + short_period
