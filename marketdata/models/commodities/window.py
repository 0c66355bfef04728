"""A window of price history, with every commodity on one regular grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import CALENDAR_YEAR, NEVER, Day, iso, month_start, months_of
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.series import GAP_LIMITS, PERIOD_MONTHS, Series

FEWEST_RETURNS = 24
_PER_YEAR = {"daily": CALENDAR_YEAR * 5 / 7, "weekly": CALENDAR_YEAR / 7, "monthly": 12, "quarterly": 4, "annual": 1}


@dataclass(frozen=True, eq=False)
class Window:
    names: tuple[str, ...]
    days: Ints
    logs: Floats  # (days, commodities): log prices, all finite
    frequency: str
    warnings: Sequence[str] = ()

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
        if (count := len(self.days) - 1 - first) < FEWEST_RETURNS:
            raise InputError(f"{key} = {length} holds {count} {self.frequency} returns; a fit needs {FEWEST_RETURNS}.")
        return slice(first, None)

    def require_moves(self, rows: slice = slice(None)) -> None:
        """Refuse a price that stands still, as it has no correlation with the others."""
        if len(still := np.flatnonzero(np.ptp(self.logs[rows], axis=0) == 0)):
            raise InputError(
                f"series '{self.names[still[0]]}' does not move from {iso(self.days[rows][0])} to "
                f'{iso(self.days[-1])}, so it cannot be fitted. Check it, or use model.kind = "bootstrap".'
            )


def align(series: Sequence[Series], first: Day | None, last: Day | None, length: Period | None) -> Window:
    """Put prices on the grid of the least frequent series, between two days and for at most `length`.

    Each takes its last positive price, so a move over a holiday or a gap falls on the day that quotes resume.
    """
    quotes = [_log_quotes(one, last) for one in series]
    frequency = min(
        ("monthly" if one.frequency == "irregular" else one.frequency for one in series), key=_PER_YEAR.__getitem__
    )
    starts, ends = (np.array([days[end] for days, _ in quotes]) for end in (0, -1))
    end = int(ends.min())
    wanted = [day for day in (first, int(length.after(end, -1)) if length else None) if day is not None]
    start = max([int(starts.max()), *wanted])
    grid = _grid(start, end, frequency)
    if len(grid) <= FEWEST_RETURNS:
        raise InputError(
            f"the model needs {FEWEST_RETURNS} returns, but its window from {iso(start)} to {iso(end)} holds "
            f"{max(len(grid) - 1, 0)}. Start from a later date, or widen model.from, model.to or model.window."
        )

    slack, warnings = GAP_LIMITS[frequency], []
    if first is not None and not length and start - first > slack:
        late = series[int(starts.argmax())].name
        warnings.append(f"The window starts after model.from, with the first price of '{late}' that the fit may use.")
    if ends.max() - end > slack:
        warnings.append(f"The window ends on {iso(end)}, with the last price of '{series[int(ends.argmin())].name}'.")
    columns = []
    for one, (days, logs) in zip(series, quotes, strict=True):
        latest = days.searchsorted(grid, side="right") - 1
        columns.append(logs[latest])
        if len(stale := np.flatnonzero(grid - days[latest] > slack)):
            warnings.append(
                f"'{one.name}' has a gap after {iso(days[latest[stale[0]]])}. The model carries its last price over "
                "every gap, which understates its correlations."
            )
        if len(bad := one.days[(one.values <= 0) & (one.days >= start) & (one.days <= end)]):
            warnings.append(
                f"'{one.name}' is zero or less on {iso(bad[0])}. The model treats every such price as missing."
            )
    return Window(tuple(one.name for one in series), grid, np.column_stack(columns), frequency, warnings)


def _log_quotes(series: Series, last: Day | None) -> tuple[Ints, Floats]:
    """Date each positive price at the end of its period."""
    days = series.known - series.lag_days
    used = (series.values > 0) & (days <= (NEVER if last is None else last))
    if not used.any():
        when = "that was known by then" if last is None else f"up to {iso(last)} that was known by then"
        raise InputError(f"series '{series.name}' has no price above zero {when}.")
    return days[used], np.log(series.values[used])


def _grid(start: Day, end: Day, frequency: str) -> Ints:
    if frequency == "daily":
        return WEEKDAYS.between(start, end)
    if frequency == "weekly":
        return np.arange(end, start - 1, -7)[::-1]
    months = np.arange(int(months_of(end)), int(months_of(start)) - 1, -PERIOD_MONTHS[frequency])[::-1]
    return np.minimum(month_start(months + 1) - 1, end)
