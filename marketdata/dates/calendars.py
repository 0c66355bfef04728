"""Business-day calendars."""

import datetime as dt
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np

from marketdata.arrays import Ints, Mask
from marketdata.dates.days import Day, as_dates, as_days
from marketdata.errors import unknown

Roll = Literal["following", "preceding", "modifiedfollowing"]

_HOLIDAY_YEARS = range(1950, 2101)
_CENTRES: dict[str, tuple[str, dict[str, Any]]] = {
    "us": ("US", {}),
    "uk": ("GB", {"subdiv": "ENG"}),
    "target": ("XECB", {}),
    "nyse": ("XNYS", {}),
    "sifma": ("XSIF", {}),
    "sofr": ("XSIF", {}),
    "tokyo": ("JP", {"categories": ("public", "bank")}),
    "zurich": ("XSWX", {}),
}
_FRIDAY = 4
_SIFMA_FROM = 1996  # its record starts here. Before, a day is closed if it was a federal or a stock-exchange holiday.


class Calendar:
    """Weekdays less the holidays of every centre in the name, such as `us+uk`.

    Holidays are known from 1950 to 2100; outside those years only weekends are closed.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return calendar, (self.name,)

    @cached_property
    def _open(self) -> np.busdaycalendar:
        if self.name == "weekdays":
            return np.busdaycalendar()
        closed = [date for centre in self.name.split("+") for date in _holidays(centre, _HOLIDAY_YEARS)]
        return np.busdaycalendar(holidays=np.array(closed, dtype="datetime64[D]"))

    def is_open(self, days: Ints | Day) -> Mask:
        return np.is_busday(as_dates(days), busdaycal=self._open)

    def adjust(self, days: Ints | Day, roll: Roll = "modifiedfollowing") -> Ints:
        """Move each closed day to a business day."""
        return as_days(np.busday_offset(as_dates(days), 0, roll=roll, busdaycal=self._open))

    def advance(self, days: Ints | Day, business_days: int) -> Ints:
        """Count business days on or back. From a closed day, the next open day is the first."""
        roll: Roll = "preceding" if business_days > 0 else "following"
        return as_days(np.busday_offset(as_dates(days), business_days, roll=roll, busdaycal=self._open))

    def between(self, first: Day, last: Day) -> Ints:
        """List the business days from `first` to `last`, both included."""
        days = np.arange(first, last + 1)
        return days[self.is_open(days)]


def _holidays(centre: str, years: range) -> list[dt.date]:
    import holidays

    code, options = _CENTRES[centre]
    closed = list(holidays.country_holidays(code, years=years, **options))
    if centre == "sifma":
        early_years = range(years.start, _SIFMA_FROM)
        closed += _holidays("us", early_years) + _holidays("nyse", early_years)
    if centre == "sofr":  # it has no fixing on any Good Friday, though the bond market opens on some
        closed += [date for date in _holidays("nyse", years) if date.month in (3, 4) and date.weekday() == _FRIDAY]
    return closed


@cache
def calendar(name: str) -> Calendar:
    """Look up `weekdays`, a centre such as `us` or `target`, or centres joined by `+`."""
    centres = [centre.strip() for centre in name.lower().split("+")]
    strangers = [centre for centre in centres if centre not in _CENTRES]
    if strangers and centres != ["weekdays"]:
        raise unknown("calendar", strangers[0], ["weekdays", *_CENTRES])
    tidy = "+".join(centres)
    if name != tidy:
        return calendar(tidy)  # so that all spellings share one calendar
    return Calendar(name)


WEEKDAYS = calendar("weekdays")
