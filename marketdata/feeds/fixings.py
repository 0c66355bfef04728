"""Series observed day by day, with gaps carried forward up to a limit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.advice import how_to_get
from marketdata.arrays import Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import Day, iso
from marketdata.errors import InputError
from marketdata.feeds.view import Need, Source, Span
from marketdata.series import GAP_LIMITS, Series


class Carried:
    """One series on every calendar day: its last known value, or NaN once that is too old."""

    def __init__(self, series: Series, values: Floats, max_gap_days: int | None) -> None:
        if not len(series.days):
            raise InputError(f"series '{series.name}' has no value that was known by then.")
        self.series, self._values = series, values
        self.limit = GAP_LIMITS[series.frequency] if max_gap_days is None else max_gap_days
        self.span = Span(series.name, int(series.known[0]), int(series.known[-1]), "", self.limit, series.frequency)

    def on(self, days: Ints) -> Floats:
        latest = np.searchsorted(self.series.known, days, side="right") - 1
        fresh = (latest >= 0) & (days - self.series.known[latest] <= self.limit)
        return np.where(fresh, self._values[latest], np.nan)

    def missing(self, day: Day) -> InputError:
        """Build the error for a day on which `on` gives NaN."""
        name, known = self.series.name, self.series.known
        if day < self.span.first:
            return InputError(f"series '{name}' has no value on {iso(day)}: it starts on {iso(known[0])}.")
        latest = known[np.searchsorted(known, day, side="right") - 1]
        remedy = "Import the missing dates, or raise market.max_gap_days."
        if name.startswith("sample_"):
            remedy = "It is built in. Name a series of your own in [market], or leave an optional key out."
        return InputError(
            f"series '{name}' has no value for {iso(day)}. Its last is from {iso(latest)}, and a "
            f"{self.series.frequency} series is carried forward for {self.limit} days at most. {remedy}"
        )


class Panel(Source[Floats]):
    """Several series side by side; a day's answer has shape (1, series)."""

    def __init__(self, columns: Sequence[Carried]) -> None:
        self._columns = columns
        self.spans = tuple(column.span for column in columns)
        self._first = max(span.first for span in self.spans)
        days = np.arange(self._first, max(span.last for span in self.spans) + 1)
        self._table = np.column_stack([column.on(days) for column in columns])
        self._complete: list[bool] = (np.isnan(self._table).sum(axis=1) == 0).tolist()

    def on(self, day: Day) -> Floats:
        row = day - self._first
        if 0 <= row < len(self._complete) and self._complete[row]:
            return self._table[row : row + 1]
        values = np.column_stack([column.on(np.array([day])) for column in self._columns])
        for column, value in zip(self._columns, values[0], strict=True):
            if np.isnan(value):
                raise column.missing(day)
        return values


@dataclass(frozen=True, eq=False)
class Prices(Need[Floats]):
    """Prices in their own units, shape (lanes or 1, names)."""

    names: tuple[str, ...]
    max_gap_days: int | None = None

    def bind(self, data: MarketData) -> Panel:
        return Panel([Carried(series, series.values, self.max_gap_days) for series in find_all(data, self.names)])


@dataclass(frozen=True, eq=False)
class Rate(Need[Floats]):
    """A rate or spread as a fraction, shape (lanes or 1,): one series, or a weighted sum of several."""

    blend: str | Mapping[str, float]
    max_gap_days: int | None = None

    def bind(self, data: MarketData) -> Source[Floats]:
        weights = weights_of(self.blend)
        columns = [Carried(series, series.fractions(), self.max_gap_days) for series in find_all(data, list(weights))]
        return _Blend(Panel(columns), np.array(list(weights.values())))


class _Blend(Source[Floats]):
    def __init__(self, panel: Panel, weights: Floats) -> None:
        self._panel, self._weights = panel, weights
        self.spans = panel.spans

    def on(self, day: Day) -> Floats:
        return self._panel.on(day).dot(self._weights)


def weights_of(blend: str | Mapping[str, float]) -> Mapping[str, float]:
    return {blend: 1.0} if isinstance(blend, str) else blend


def find_all(data: MarketData, names: Sequence[str]) -> list[Series]:
    """Read several series, naming all those that are missing."""
    missing = [name for name in names if name not in data]
    if len(missing) > 1:
        listed = ", ".join(f"'{name}'" for name in missing)
        raise InputError(f"there are no series {listed}. ", how_to_get(missing))
    return [data[name] for name in names]
