"""Day counts: the year fraction between two days."""

from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day, month_start, months_of
from marketdata.errors import unknown


@dataclass(frozen=True)
class DayCount:
    """Act/360, Act/365 Fixed, 30/360 (bond basis) or 30E/360."""

    name: str
    basis: float  # days a year
    thirty_day_months: bool = False
    european: bool = False  # a period that ends on a 31st ends on the 30th, wherever it starts

    def __call__(self, start: Ints | Day, end: Ints | Day) -> Floats:
        if not self.thirty_day_months:
            return np.subtract(end, start) / self.basis
        first_month, last_month = months_of(start), months_of(end)
        first = np.minimum(start - month_start(first_month) + 1, 30)
        last = end - month_start(last_month) + 1
        last = np.where((first == 30) | self.european, np.minimum(last, 30), last)
        return (30 * (last_month - first_month) + last - first) / self.basis


_DAY_COUNTS = {
    "act/360": DayCount("act/360", 360.0),
    "act/365": DayCount("act/365", 365.0),
    "30/360": DayCount("30/360", 360.0, thirty_day_months=True),
    "30e/360": DayCount("30e/360", 360.0, thirty_day_months=True, european=True),
}


def day_count(name: str) -> DayCount:
    if name.lower() not in _DAY_COUNTS:
        raise unknown("day count", name, _DAY_COUNTS)
    return _DAY_COUNTS[name.lower()]
