"""A window of price history, with every commodity on one regular grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import CALENDAR_YEAR, NEVER, Day, iso, month_start, months_of
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.notices import Notice
from marketdata.series import GAP_LIMITS, PERIOD_MONTHS, Series

FEWEST_RETURNS = 24
_PER_YEAR = {"daily": CALENDAR_YEAR * 5 / 7, "weekly": CALENDAR_YEAR / 7, "monthly": 12, "quarterly": 4, "annual": 1}


@dataclass(frozen=True, eq=False)
class PriceWindow:
    names: tuple[str, ...]
    days: Ints
    logs: Floats  # (days, commodities): log prices, all finite
    frequency: str
    warnings: Sequence[Notice] = ()

    @property
    def per_year(self) -> float:
        return _PER_YEAR[self.frequency]

    @property
    def returns(self) -> Floats:
        return np.diff(self.logs, axis=0)

    @property
    def description(self) -> str:
        return f"{len(self.days) - 1:,} {self.frequency} returns from {iso(self.days[0])} to {iso(self.days[-1])}"

    def recent(self, length: Period | None, key: str) -> slice:
        """Give the rows of the last stretch of this length, which the deal's `key` asked for."""
        first = 0 if length is None else int(self.days.searchsorted(length.after(int(self.days[-1]), -1)))
        count = len(self.days) - 1 - first
        if count < FEWEST_RETURNS:
            raise InputError(f"{key} = {length} holds {count} {self.frequency} returns; a fit needs {FEWEST_RETURNS}.")
        return slice(first, None)

    def require_moves(self, rows: slice = slice(None)) -> None:
        """Refuse a price that stands still, as it has no correlation with the others."""
        still = np.flatnonzero(np.ptp(self.logs[rows], axis=0) == 0)
        if len(still):
            raise InputError(
                f"series '{self.names[still[0]]}' does not move from {iso(self.days[rows][0])} to "
                f'{iso(self.days[-1])}, so it cannot be fitted. Check it, or use model.kind = "bootstrap".'
            )


@dataclass(frozen=True, eq=False)
class _LogPrices:
    """A series' positive prices, each dated at the end of its period."""

    series: Series
    days: Ints
    logs: Floats

    @classmethod
    def of(cls, series: Series, last: Day | None) -> "_LogPrices":
        days = series.known - series.lag_days
        used = (series.values > 0) & (days <= (NEVER if last is None else last))
        if not used.any():
            when = "that was known by then" if last is None else f"up to {iso(last)} that was known by then"
            raise InputError(f"series '{series.name}' has no price above zero {when}.")
        return cls(series, days[used], np.log(series.values[used]))

    def latest_rows(self, grid: Ints) -> Ints:
        """Give the row of the last price on or before each day."""
        return self.days.searchsorted(grid, side="right") - 1


def align(series: Sequence[Series], first: Day | None, last: Day | None, length: Period | None) -> PriceWindow:
    """Put prices on the grid of the least frequent series, between two days and for at most `length`.

    Each takes its last positive price, so a move over a holiday or a gap falls on the day that quotes resume.
    """
    commodities = [_LogPrices.of(prices, last) for prices in series]
    frequency = _lowest_frequency(series)
    last_to_start = max(commodities, key=lambda prices: prices.days[0])
    first_to_end = min(commodities, key=lambda prices: prices.days[-1])
    start = int(last_to_start.days[0])
    end = int(first_to_end.days[-1])
    if first is not None:
        start = max(start, first)
    if length:
        start = max(start, int(length.after(end, -1)))
    grid = _grid(start, end, frequency)
    if len(grid) <= FEWEST_RETURNS:
        raise InputError(
            f"the model needs {FEWEST_RETURNS} returns, but its window from {iso(start)} to {iso(end)} holds "
            f"{max(len(grid) - 1, 0)}. Start from a later date, or widen model.from, model.to or model.window."
        )

    gap_limit = GAP_LIMITS[frequency]
    warnings = []
    if first is not None and not length and start - first > gap_limit:
        name = last_to_start.series.name
        text = f"The window starts after model.from, with the first price of '{name}' that the fit may use."
        warnings.append(Notice("window_starts_late", text, name))
    if max(prices.days[-1] for prices in commodities) - end > gap_limit:
        name = first_to_end.series.name
        text = f"The window ends on {iso(end)}, with the last price of '{name}'."
        warnings.append(Notice("window_ends_early", text, name, occasion=iso(end)))
    for prices in commodities:
        warnings += _gap_warnings(prices, grid, gap_limit)
        warnings += _non_positive_warnings(prices.series, start, end)
    logs = np.column_stack([prices.logs[prices.latest_rows(grid)] for prices in commodities])
    return PriceWindow(tuple(prices.name for prices in series), grid, logs, frequency, warnings)


def _lowest_frequency(series: Sequence[Series]) -> str:
    frequencies = ["monthly" if prices.frequency == "irregular" else prices.frequency for prices in series]
    return min(frequencies, key=lambda frequency: _PER_YEAR[frequency])


def _gap_warnings(prices: _LogPrices, grid: Ints, gap_limit: int) -> list[Notice]:
    quoted_on = prices.days[prices.latest_rows(grid)]
    before_gaps = quoted_on[grid - quoted_on > gap_limit]
    if not len(before_gaps):
        return []
    name = prices.series.name
    date = iso(before_gaps[0])
    text = (
        f"'{name}' has a gap after {date}. The model carries its last price over every gap, which understates its "
        "correlations."
    )
    return [Notice("gap_in_window", text, name, occasion=date)]


def _non_positive_warnings(series: Series, start: Day, end: Day) -> list[Notice]:
    days = series.days[(series.values <= 0) & (series.days >= start) & (series.days <= end)]
    if not len(days):
        return []
    text = f"'{series.name}' is zero or less on {iso(days[0])}. The model treats every such price as missing."
    return [Notice("non_positive_price_in_window", text, series.name, occasion=iso(days[0]))]


def _grid(start: Day, end: Day, frequency: str) -> Ints:
    if frequency == "daily":
        return WEEKDAYS.between(start, end)
    if frequency == "weekly":
        return np.arange(end, start - 1, -7)[::-1]
    months = np.arange(int(months_of(end)), int(months_of(start)) - 1, -PERIOD_MONTHS[frequency])[::-1]
    return np.minimum(month_start(months + 1) - 1, end)
