"""Lengths of time as the market writes them: 1d, 2w, 6m, 10y, 5.25y."""

import re
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Ints
from marketdata.dates.days import DAYS_A_YEAR, Day, add_months, as_dates, as_days
from marketdata.errors import InputError

MAX_YEARS = 100
_YEARS_A_UNIT = {"d": 1.4 / DAYS_A_YEAR, "w": 7 / DAYS_A_YEAR, "m": 1 / 12}  # five weekdays take seven days


@dataclass(frozen=True)
class Period:
    """A whole number of weekdays (`d`), weeks (`w`) or months (`m`)."""

    count: int
    unit: str

    @classmethod
    def parse(cls, text: object) -> "Period":
        if isinstance(text, Period):
            return text
        match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([dwmy])", str(text).strip().lower())
        count, unit = 0.0, ""
        if match:
            count, unit = float(match[1]), match[2]
        if unit == "y":
            count, unit = 12 * count, "m"
        if count < 1 or not count.is_integer():
            raise InputError(f"'{text}' is not a period. Write one such as 1d, 2w, 6m or 10y.")
        period = cls(int(count), unit)
        if period.years > MAX_YEARS:
            raise InputError(f"the period {text} is over the limit of {MAX_YEARS} years.")
        return period

    def __str__(self) -> str:
        if self.unit == "m" and self.count % 12 == 0:
            return f"{self.count // 12}y"
        return f"{self.count}{self.unit}"

    @property
    def years(self) -> float:
        """The nominal length, for counting and ordering periods."""
        return self.count * _YEARS_A_UNIT[self.unit]

    def after(self, days: Ints | Day, times: Ints | int = 1) -> Ints:
        """Move `times` periods on, in one jump, so that month ends do not drift."""
        steps = np.asarray(times) * self.count
        if self.unit == "m":
            return add_months(days, steps)
        if self.unit == "w":
            return np.asarray(days + 7 * steps)
        return as_days(np.busday_offset(as_dates(days), steps, roll="backward"))


DAILY = Period(1, "d")
