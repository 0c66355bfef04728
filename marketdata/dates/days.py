"""Days as integers from 1970-01-01, which is how the loop and every array hold them."""

import datetime as dt

import numpy as np

from marketdata.arrays import Array, Ints
from marketdata.errors import InputError

Day = int
DateLike = str | dt.date | np.datetime64

DAYS_A_YEAR = 365.0  # curve and model time is Act/365 Fixed
CALENDAR_YEAR = 365.25  # hazards and volatilities are per calendar year, so a four-year deal runs for exactly four
NEVER: Day = 2**31 - 1
FIRST_YEAR, LAST_YEAR = 1800, 2200

_EPOCH = dt.date(1970, 1, 1).toordinal()


def to_day(value: object) -> Day:
    """Read a date, a time stamp or text in the form YYYY-MM-DD. The word `today` is a date too."""
    if isinstance(value, str) and value.strip().lower() == "today":
        return today()
    date = value.astype("datetime64[D]").item() if isinstance(value, np.datetime64) else value
    try:
        day = dt.date.fromisoformat(date.strip()) if isinstance(date, str) else date
        if not isinstance(day, dt.date):
            raise ValueError
        ordinal = day.toordinal()
    except ValueError:
        raise InputError(f"'{value}' is not a date. Write it as YYYY-MM-DD.") from None
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise InputError(f"the date {value} is outside the limit, {FIRST_YEAR} to {LAST_YEAR}.")
    return ordinal - _EPOCH


def today() -> Day:
    return to_day(dt.date.today())


def to_date(day: Day) -> dt.date:
    return dt.date.fromordinal(int(day) + _EPOCH)


def iso(day: Day) -> str:
    return to_date(day).isoformat()


def as_dates(days: Ints | Day) -> Array:
    return np.asarray(days).astype("datetime64[D]")


def as_days(dates: Array) -> Ints:
    return np.asarray(dates).astype("datetime64[D]").astype(np.int64)


def months_of(days: Ints | Day) -> Ints:
    """Count whole months from January 1970."""
    return as_dates(days).astype("datetime64[M]").astype(np.int64)


def month_start(months: Ints | int) -> Ints:
    return as_days(np.asarray(months).astype("datetime64[M]"))


def add_months(days: Ints | Day, months: Ints | int) -> Ints:
    """Move by whole months, keeping the day of the month where the new month has it."""
    month = months_of(days)
    target = month + months
    # Looking the months' first days up in a table is quicker than converting each one.
    first = int(target.min(initial=0))
    starts = month_start(np.arange(first, target.max(initial=0) + 2))
    same_day = starts[target - first] + (days - month_start(month))
    last_day = starts[target - first + 1] - 1
    return np.minimum(same_day, last_day)


def period_end(days: Ints | Day, months: int) -> Ints:
    """Give the last day of the calendar month (1), quarter (3) or year (12) that holds each day."""
    return month_start((months_of(days) // months + 1) * months) - 1


def date_text(date: DateLike | None) -> str | None:
    """Write a date that may be left out, as a run keeps its arguments."""
    return None if date is None else iso(to_day(date))
