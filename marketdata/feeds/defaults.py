"""Defaults in a rolling index, from annual rates or from dated events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from pydantic import Field

from marketdata.arrays import Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import FIRST_YEAR, LAST_YEAR, Day, iso, month_start, months_of, to_date, to_day
from marketdata.errors import InputError
from marketdata.feeds.fixings import find_all, weights_of
from marketdata.feeds.view import Need, Source, Span
from marketdata.sections import Date, Section
from marketdata.series import Series
from marketdata.units import RATE_UNITS

Timing = Literal["even", "start_of_year"]


class Defaults(Protocol):
    """The index's defaults up to today."""

    def since(self, last_step: Ints) -> tuple[Floats, Floats]:
        """Give the shares of the index that defaulted, and that were lost, after each lane's last step."""


class DefaultEvent(Section):
    date: Date
    names: float = Field(default=1, gt=0)
    recovery: float | None = Field(default=None, ge=0, le=1)


@dataclass(frozen=True, eq=False)
class IndexDefaults(Need[Defaults]):
    """Defaults among `names` equal names: none, annual rates, or dated events.

    An annual rate is replayed within its own year, although it is published only afterwards.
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
        if isinstance(self.annual_rate, str | Mapping):
            weights = weights_of(self.annual_rate)
            return self._from_rates(find_all(data, list(weights)), list(weights.values()))
        years = np.arange(FIRST_YEAR, LAST_YEAR + 101) - 1970
        return self._by_year(years, np.full(len(years), self.annual_rate or 0.0), ())

    def _from_rates(self, series: Sequence[Series], weights: Sequence[float]) -> "_DefaultHistory":
        by_year = [annual_rates(one) for one in series]
        years = np.arange(min(min(rates) for rates in by_year), max(max(rates) for rates in by_year) + 1)
        table = np.array([[rates.get(year, np.nan) for rates in by_year] for year in years.tolist()])
        spans = tuple(
            Span(one.name, int(month_start(12 * min(rates))), int(month_start(12 * max(rates) + 12)) - 1)
            for one, rates in zip(series, by_year, strict=True)
        )
        history = self._by_year(years, np.nan_to_num(table) @ np.array(weights), spans)
        history.gaps = {int(years[row]) + 1970: series[column].name for row, column in np.argwhere(np.isnan(table))}
        return history

    def _by_year(self, years: Ints, rates: Floats, spans: tuple[Span, ...]) -> "_DefaultHistory":
        starts = month_start(12 * np.append(years, years[-1] + 1))
        lengths = np.diff(starts)
        if self.timing == "even":
            shares = np.repeat(-np.expm1(np.log1p(-rates) / lengths), lengths)
        else:
            shares = np.zeros(lengths.sum())
            shares[starts[:-1] - starts[0]] = rates
        return _DefaultHistory(int(starts[0]), shares, shares * (1 - self.recovery), spans)

    def _from_events(self, data: MarketData) -> "_DefaultHistory":
        if isinstance(self.events, str):
            series = data[self.events]
            days, recoveries = series.days, np.full(len(series.days), self.recovery)
            shares = series.fractions() if series.unit in RATE_UNITS else _names(series) / self.names
        else:
            events = self.events or ()
            days = np.array([to_day(event.date) for event in events], dtype=np.int64)
            shares = np.array([event.names / self.names for event in events])
            recoveries = np.array([self.recovery if e.recovery is None else e.recovery for e in events])
        first = int(days.min()) if len(days) else 0
        defaulted = np.bincount(days - first, shares, minlength=1).astype(float)
        if len(bad := np.flatnonzero((defaulted < 0) | (defaulted >= 1))):
            raise InputError(f"the defaults on {iso(first + bad[0])} must be from none to under all of the index.")
        lost = np.bincount(days - first, shares * (1 - recoveries), minlength=1).astype(float)
        return _DefaultHistory(first, defaulted, lost, ())


def annual_rates(series: Series) -> dict[int, float]:
    """Give a series of annual default rates as fractions, by years since 1970."""
    years, rates = months_of(series.days) // 12, series.fractions()
    if not len(years):
        raise InputError(f"series '{series.name}' has no value that was known by then.")
    if len(repeats := np.flatnonzero(np.diff(years) == 0)):
        year = years[repeats[0]] + 1970
        raise InputError(f"series '{series.name}' has several values in {year}; annual default rates need one a year.")
    if len(bad := np.flatnonzero((rates < 0) | (rates >= 1))):
        raise InputError(
            f"series '{series.name}' is {rates[bad[0]]:.2%} in {years[bad[0]] + 1970}, which is no default rate."
        )
    return dict(zip(years.tolist(), rates.tolist(), strict=True))


def _names(series: Series) -> Floats:
    if series.unit.lower() not in ("names", "count"):
        raise InputError(
            f"series '{series.name}' lists default events, so it needs the unit 'names' (how many defaulted) "
            "or '%' (their share of the index). Import it with --unit."
        )
    return series.values


class _DefaultHistory(Source[Defaults]):
    """The shares of the index that defaulted, and that were lost, on every calendar day."""

    def __init__(self, first: Day, defaulted: Floats, lost: Floats, spans: tuple[Span, ...]) -> None:
        self._first, self._defaulted, self._lost, self.spans = first, defaulted.tolist(), lost.tolist(), spans
        self.gaps: dict[int, str] = {}  # years without a rate, and a series that lacks it

    def on(self, day: Day) -> Defaults:
        return _DefaultsToDate(self, day)

    def between(self, after: Day, day: Day) -> tuple[float, float]:
        """Compound the days after `after`, up to and including `day`."""
        for year, series in self.gaps.items():
            if after < day and to_date(after + 1).year <= year <= to_date(day).year:
                raise InputError(f"series '{series}' has no default rate for {year}, needed on {iso(day)}.")
        defaulted = lost = 0.0
        for row in range(max(after + 1 - self._first, 0), min(day + 1 - self._first, len(self._lost))):
            lost += (1 - defaulted) * self._lost[row]
            defaulted += (1 - defaulted) * self._defaulted[row]
        return defaulted, lost


@dataclass(slots=True)
class _DefaultsToDate:
    _history: _DefaultHistory
    _day: Day

    def since(self, last_step: Ints) -> tuple[Floats, Floats]:
        earliest = int(last_step[0] if len(last_step) == 1 else last_step.min())
        shares = np.array(self._history.between(earliest, self._day))
        if len(last_step) == 1 or not shares[0]:
            return shares[:1], shares[1:]
        offsets = last_step - earliest
        table = np.zeros((2, self._day - earliest + 1))
        for offset in np.bincount(offsets).nonzero()[0].tolist():
            table[:, offset] = self._history.between(earliest + offset, self._day)
        return table[0].take(offsets), table[1].take(offsets)
