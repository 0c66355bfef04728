"""Defaults in a rolling index, from annual rates or from dated events."""

import math
from abc import abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from pydantic import Field

from marketdata.arrays import Array, Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import FIRST_YEAR, LAST_YEAR, NEVER, Day, iso, month_start, months_of, to_day
from marketdata.dates.periods import MAX_YEARS
from marketdata.errors import InputError, option
from marketdata.feeds.fixings import find_all, weights_of
from marketdata.feeds.view import Need, Source, Span
from marketdata.sections import Date, Section
from marketdata.series import Series
from marketdata.units import RATE_UNITS

Timing = Literal["even", "start_of_year"]

YEARS = np.arange(FIRST_YEAR, LAST_YEAR + MAX_YEARS + 2)
YEAR_STARTS = month_start(12 * (np.append(YEARS, YEARS[-1] + 1) - 1970))
_YEAR_STARTS: list[Day] = YEAR_STARTS.tolist()


class Defaults(Protocol):
    """The index's defaults up to today."""

    @property
    def counted(self) -> bool:
        """Whether the shares count names out of a whole series. A rate's are shares of the names that are left."""

    def since(self, last_step: Ints) -> tuple[Floats, Floats]:
        """Give the shares of the index that defaulted, and that were lost, after each lane's last step."""


class DefaultEvent(Section):
    date: Date
    names: float = Field(default=1, gt=0)
    recovery: float | None = Field(default=None, ge=0, le=1)


@dataclass(frozen=True, eq=False)
class IndexDefaults(Need[Defaults]):
    """Defaults among `names` equal names: none, annual rates, or dated events.

    An annual rate is replayed within its own year. The last that is known stands for the years after it.
    """

    names: int
    recovery: float
    annual_rate: str | Mapping[str, float] | float | None = None
    timing: Timing = "even"
    events: str | Sequence[DefaultEvent] | None = None

    @property
    def lumpy(self) -> bool:
        """Whether history's defaults come on dates of their own, and not a little every day."""
        return self.events is not None or self.timing == "start_of_year"

    def bind(self, data: MarketData) -> Source[Defaults]:
        if self.events is not None:
            return self._from_events(data)
        if not isinstance(self.annual_rate, str | Mapping):
            return _AnnualDefaults(self, np.full(len(YEARS), self.annual_rate or 0.0), {}, ())
        weights = weights_of(self.annual_rate)
        series = find_all(data, list(weights))
        columns, spans = zip(*(annual_rates(rates, unknown=0.0) for rates in series), strict=True)
        table = np.column_stack(columns)
        gaps = {int(year): series[column].name for year, column in np.argwhere(np.isnan(table))}
        return _AnnualDefaults(self, np.nan_to_num(table) @ np.array(list(weights.values())), gaps, spans)

    def _from_events(self, data: MarketData) -> "_DefaultHistory":
        if isinstance(self.events, str):
            series = data[self.events]
            days = series.days
            recoveries = np.full(len(series.days), self.recovery)
            shares = series.fractions() if series.unit in RATE_UNITS else _names_defaulted(series) / self.names
        else:
            events = self.events or ()
            days = np.array([to_day(event.date) for event in events], dtype=np.int64)
            shares = np.array([event.names / self.names for event in events])
            recoveries = np.array([self.recovery if event.recovery is None else event.recovery for event in events])
        dates, places = np.unique(days, return_inverse=True)
        defaulted = np.bincount(places, shares, len(dates))
        bad = np.flatnonzero((defaulted < 0) | (defaulted >= 1))
        if len(bad):
            raise InputError(f"the defaults on {iso(dates[bad[0]])} must be from none to under all of the index.")
        return _DatedDefaults(dates, defaulted, np.bincount(places, shares * (1 - recoveries), len(dates)))


def annual_rates(series: Series, unknown: float) -> tuple[Floats, Span]:
    """Give a default rate for each of `YEARS`, and the days that the series itself covers.

    The last rate is carried on. A year before or between the rates is NaN. With no rate at all, `unknown` stands in.
    """
    years = months_of(series.days) // 12 + 1970
    rates = series.fractions()
    if not len(years):
        return np.full(len(YEARS), unknown), Span(series.name, last=-NEVER, annual_rates=True)
    repeats = np.flatnonzero(np.diff(years) == 0)
    if len(repeats):
        year = years[repeats[0]]
        raise InputError(f"series '{series.name}' has several values in {year}; annual default rates need one a year.")
    bad = np.flatnonzero((rates < 0) | (rates >= 1))
    if len(bad):
        raise InputError(f"series '{series.name}' is {rates[bad[0]]:.2%} in {years[bad[0]]}, which is no default rate.")
    places = years - YEARS[0]
    by_year = np.full(len(YEARS), np.nan)
    by_year[places] = rates
    by_year[places[-1] :] = rates[-1]
    return by_year, Span(series.name, _YEAR_STARTS[places[0]], _YEAR_STARTS[places[-1] + 1] - 1, annual_rates=True)


def _names_defaulted(series: Series) -> Floats:
    if series.unit.lower() not in ("names", "count"):
        raise InputError(
            f"series '{series.name}' lists default events, so it needs the unit 'names' (how many defaulted) "
            "or '%' (their share of the index). Import it with ",
            option("unit"),
            ".",
        )
    return series.values


class _DefaultHistory(Source[Defaults]):
    counted = False

    def on(self, day: Day) -> Defaults:
        return _DefaultsToDate(self, day)

    @abstractmethod
    def between(self, after: Day, day: Day) -> tuple[float, float]:
        """Give the shares of the index that defaulted, and that were lost, after `after` and up to `day`."""


class _AnnualDefaults(_DefaultHistory):
    def __init__(self, need: IndexDefaults, rates: Floats, gaps: Mapping[int, str], spans: tuple[Span, ...]) -> None:
        """`gaps` has the place in `YEARS` of each year with no rate, and a series that lacks it."""
        self._need, self._gaps, self.spans = need, gaps, spans
        self._log_survival = np.log1p(-rates).tolist()

    def between(self, after: Day, day: Day) -> tuple[float, float]:
        if after >= day:
            return 0.0, 0.0
        log_survival = 0.0
        first_year = bisect_right(_YEAR_STARTS, after + 1) - 1
        last_year = bisect_right(_YEAR_STARTS, day) - 1
        for year in range(first_year, last_year + 1):
            if year in self._gaps:
                raise InputError(
                    f"series '{self._gaps[year]}' has no default rate for {YEARS[year]}, needed on {iso(day)}."
                )
            start, end = _YEAR_STARTS[year : year + 2]
            if self._need.timing == "even":
                share = (min(day + 1, end) - max(after + 1, start)) / (end - start)
                log_survival += self._log_survival[year] * share
            elif after < start:
                log_survival += self._log_survival[year]
        defaulted = -math.expm1(log_survival)
        return defaulted, defaulted * (1 - self._need.recovery)


class _DatedDefaults(_DefaultHistory):
    counted = True

    def __init__(self, days: Ints, defaulted: Array, lost: Array) -> None:
        self._days, self._defaulted, self._lost = days.tolist(), defaulted.tolist(), lost.tolist()

    def between(self, after: Day, day: Day) -> tuple[float, float]:
        rows = slice(bisect_left(self._days, after + 1), bisect_right(self._days, day))
        return sum(self._defaulted[rows], 0.0), sum(self._lost[rows], 0.0)


@dataclass(slots=True)
class _DefaultsToDate:
    _history: _DefaultHistory
    _day: Day

    @property
    def counted(self) -> bool:
        return self._history.counted

    def since(self, last_step: Ints) -> tuple[Floats, Floats]:
        earliest = int(last_step[0] if len(last_step) == 1 else last_step.min())
        shares = np.array(self._history.between(earliest, self._day))
        if len(last_step) == 1 or not shares[0]:
            return shares[:1], shares[1:]
        # Lanes share a few last steps, so work out the defaults since each of those days once.
        offsets = last_step - earliest
        table = np.zeros((2, self._day - earliest + 1))
        for offset in np.bincount(offsets).nonzero()[0].tolist():
            table[:, offset] = self._history.between(earliest + offset, self._day)
        return table[0].take(offsets), table[1].take(offsets)
