"""A market that goes on from one day: held where it was, shocked, or moving as it did in a past window."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import NEVER, Day, month_start, months_of, period_end
from marketdata.feeds.fixings import Carried
from marketdata.series import GAP_LIMITS, PERIOD_MONTHS, Series

_HALF_YEAR_DAYS = 182


@dataclass
class Scenario:
    """The market after `day` and up to `end`. Nothing that was known only after `day` is used.

    Shocks are keyed by a series' name or a pattern such as `usd_*`, and apply from the next day on, on top
    of the window's moves: first the scale, then the shift, which is in the series' own unit.
    """

    day: Day
    end: Day
    shift: Mapping[str, float] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    window: tuple[Day, Day] | None = None
    matched: set[str] = field(default_factory=set)  # the patterns that met a series
    outside_window: set[str] = field(default_factory=set)  # series held still, as the window has no data for them

    def market(self, data: MarketData) -> MarketData:
        return ScenarioData(self, data)

    def days_ahead(self) -> Ints:
        """List the days that get a value. A window's last moves must not be lost if `end` falls on a weekend."""
        days = WEEKDAYS.between(self.day + 1, self.end + 7)
        if self.window is None or self.end <= self.day:
            return days
        return np.union1d(days, [self.end])

    def shocked(self, name: str, values: Floats, unit: float = 1.0) -> Floats:
        """Apply a series' shocks to values that have been converted from its unit by the factor `unit`."""
        return values * np.prod(self._shocks(self.scale, name)) + unit * sum(self._shocks(self.shift, name))

    def shocks(self, name: str) -> bool:
        return bool(self._shocks(self.scale, name) or self._shocks(self.shift, name))

    def continued(self, whole: Series) -> Series:
        """Give a series as it was known on `day`, followed by the scenario's values. One that has ended stays so."""
        past = whole.known_by(self.day)
        if not len(past.days) or past.frequency == "irregular":
            return past
        if past.frequency == "annual":
            # Annual rates are replayed within their year, so each year ahead takes a level and not a move.
            last_known_year = int(months_of(past.days[-1])) // 12
            final_year = int(months_of(self.end)) // 12
            days = period_end(month_start(12 * np.arange(last_known_year + 1, final_year + 1)), 12)
            values = self._levels(past, days)
        elif self.day - past.known[-1] > GAP_LIMITS[past.frequency]:
            return past
        else:
            known = self.days_ahead()
            values = self._moves(past, known)
            days = known - past.lag_days
            if past.frequency in PERIOD_MONTHS:  # the first of a month would stand for the period ahead
                kept = days != month_start(months_of(days))
                days, values = days[kept], values[kept]
        values = self.shocked(past.name, values)
        return replace(past, days=np.append(past.days, days), values=np.append(past.values, values))

    def _shocks(self, shocks: Mapping[str, float], name: str) -> list[float]:
        patterns = [pattern for pattern in shocks if fnmatchcase(name.casefold(), pattern.casefold())]
        self.matched.update(patterns)
        return [shocks[pattern] for pattern in patterns]

    def in_window(self, days: Ints) -> Ints:
        """Map days ahead onto the window. Beyond its end the market stays where the window left it."""
        assert self.window is not None
        return np.clip(days - self.day + self.window[0], *self.window)

    def _moves(self, past: Series, days: Ints) -> Floats:
        """Rates in percent, and anything that touched zero, move by differences; the rest by ratios."""
        today = past.values[-1]
        if self.window is not None:
            then = Carried(past, past.values, None).on(self.in_window(np.append(self.day, days)))
            if not np.isnan(then).any():
                if past.unit in ("%", "fraction") or min(then.min(), today) <= 0:
                    return today + then[1:] - then[0]
                return today * then[1:] / then[0]
            self.outside_window.add(past.name)
        return np.full(len(days), today)

    def _levels(self, past: Series, days: Ints) -> Floats:
        """Give each year that ends on one of `days` the rate of the year on which its middle falls in the window."""
        if self.window is not None:
            years = months_of(past.days) // 12
            wanted = months_of(self.in_window(days - _HALF_YEAR_DAYS)) // 12
            if np.isin(wanted, years).all():
                return past.values[years.searchsorted(wanted)]
            self.outside_window.add(past.name)
        return np.full(len(days), past.values[-1])


class ScenarioData(MarketData):
    """The market under a scenario, in which each series is continued on its own.

    Futures contracts expire, so a futures curve reads the history in `past`, and continues itself as a whole.
    """

    def __init__(self, scenario: Scenario, data: MarketData, last: Day = NEVER) -> None:
        super().__init__(data.names, lambda name: scenario.continued(data[name]).known_by(last))
        self.scenario, self.last, self._whole = scenario, last, data
        self.held_from = scenario.day
        self.past = data.until(min(scenario.day, last))

    def until(self, day: Day) -> MarketData:
        return ScenarioData(self.scenario, self._whole, min(day, self.last))
