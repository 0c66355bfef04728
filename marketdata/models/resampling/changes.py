"""The daily changes of spot, convenience yields and rates over a stretch of history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from marketdata.arrays import Floats, Ints, Mask
from marketdata.curves.conventions import Conventions, Pillar
from marketdata.curves.discount import Curve, LogLinearCurve
from marketdata.dates.days import DAYS_A_YEAR, Day, iso
from marketdata.errors import InputError
from marketdata.feeds.curves import CurveHistory
from marketdata.futures.feed import FuturesHistory, common_days
from marketdata.futures.returns import ContractReturns, contract_returns
from marketdata.futures.strip import QuotedStrip
from marketdata.models.resampling.seasons import SEASONAL_BEND, Bends
from marketdata.notices import Notice

FEWEST_CHANGES = 5
_LONGEST_STEP_DAYS = 7  # any longer, and it is a hole in the data, not a day's change
_HOLES_NAMED = 5


@dataclass(frozen=True)
class RateHistory:
    pillars: Sequence[Pillar]
    conventions: Conventions
    quotes: Floats  # (days, pillars); NaN before a pillar starts
    curves: LogLinearCurve


@dataclass(frozen=True)
class DailyChanges:
    """Levels on rising days. Each table of changes has one row a pair of neighbouring days.

    The slides compare two days' curves at equal time to maturity. On a seasonal curve that takes the passing of time
    for a move, so there each contract is compared with itself, and its change is placed at its time to maturity.
    """

    days: Ints
    log_spots: Floats
    yields: LogLinearCurve  # one curve a day, by time to maturity
    reaches: Floats  # the years to each curve's last contract
    usable: Mask  # one a day: whether the change from the day before counts
    rates: RateHistory | None  # None for a flat rate, which does not move
    returns: ContractReturns  # a row a pair of days
    bends: Bends
    seasonal: bool | None  # None leaves it to the bends
    quoted_spot: bool
    whole: "DailyChanges | None" = None  # a longer history, whose tables this one's are cut from
    _columns: dict[tuple[str, float], Floats] = field(default_factory=dict, init=False)

    def between(self, first: Day, last: Day, sharing: bool = False) -> "DailyChanges":
        """Cut out a window of days. Windows that overlap can save work by `sharing` this history's tables."""
        start, stop = self.days.searchsorted([first, last + 1])
        rows = slice(start, stop)
        rates = self.rates
        if rates is not None:
            rates = replace(rates, quotes=rates.quotes[rows], curves=rates.curves[rows])
        part = DailyChanges(
            days=self.days[rows],
            log_spots=self.log_spots[rows],
            yields=self.yields[rows],
            reaches=self.reaches[rows],
            usable=self.usable[rows],
            rates=rates,
            returns=self.returns[start : stop - 1],
            bends=self.bends[rows],
            seasonal=self.seasonal,
            quoted_spot=self.quoted_spot,
            whole=self if sharing else None,
        )
        _require(len(part), first, last)
        return part

    def __len__(self) -> int:
        return int(np.count_nonzero(self.usable[1:]))

    @cached_property
    def by_contract(self) -> bool:
        return self.bends.size > SEASONAL_BEND if self.seasonal is None else self.seasonal

    def of(self, levels: Floats) -> Floats:
        """Give the daily changes of levels that have one row a day."""
        return np.diff(levels, axis=0)[self.usable[1:]]

    @cached_property
    def of_spot(self) -> Floats:
        """The daily changes of ln S."""
        return (self._spot_returns if self.by_contract else np.diff(self.log_spots))[self.usable[1:]]

    def of_yields(self, years: Floats) -> Floats:
        """Give the daily changes of ln D^c at some times to maturity, shape (changes, times)."""
        return self._table(DailyChanges._by_contract if self.by_contract else DailyChanges._by_maturity, years)

    def of_zero_rates(self, years: Floats) -> Floats:
        """Give the daily changes of ln D^r, likewise."""
        return self._table(DailyChanges._of_rates, years)

    def _table(self, change: Callable[["DailyChanges", Floats], Floats], years: Floats) -> Floats:
        """Give one kind of `change` at each time. A column is worked out once, over the whole history, and kept."""
        whole = self if self.whole is None else self.whole
        start = whole.days.searchsorted(self.days[0])
        columns = []
        for time in years[0].tolist():
            key = (change.__name__, time)
            if key not in whole._columns:
                whole._columns[key] = change(whole, np.array([[time]]))[:, 0]
            columns.append(whole._columns[key][start : start + len(self.days) - 1][self.usable[1:]])
        return np.column_stack(columns)

    def _by_maturity(self, years: Floats) -> Floats:
        """Beyond the last contract that both days quote, the yield moves as it does there.

        To compare the curves' extrapolations would magnify the noise in the last two contracts, and take a new listing
        for a move.
        """
        common = np.clip(self.reaches[:-1] - np.diff(self.days) / DAYS_A_YEAR, 0, self.reaches[1:])
        shared = np.minimum(years, common[:, None])
        change = self.yields[1:].log_discount(shared) - self.yields[:-1].log_discount(shared)
        return change * years / np.where(shared > 0, shared, 1.0)

    def _by_contract(self, years: Floats) -> Floats:
        """The yield takes the part of a contract's return that neither the spot nor rates explain."""
        change = self.returns.at(years) - self._spot_returns[:, None]
        return change if self.rates is None else change + self._of_rates(years)

    def _of_rates(self, years: Floats) -> Floats:
        assert self.rates is not None
        return np.diff(self.rates.curves.log_discount(years), axis=0)

    @property
    def _spot_returns(self) -> Floats:
        return np.diff(self.log_spots) if self.quoted_spot else self.returns.lines.logs[:, 0]

    @property
    def note(self) -> str:
        return f"The history is {len(self):,} daily changes from {iso(self.days[0])} to {iso(self.days[-1])}."

    @property
    def hole_warnings(self) -> list[Notice]:
        holes = np.flatnonzero(~self.usable[1:])
        warnings = []
        for row in holes[:_HOLES_NAMED]:
            before, after = iso(self.days[row]), iso(self.days[row + 1])
            text = f"The change from {before} to {after} is left out, as prices are missing."
            warnings.append(Notice("change_left_out", text, occasion=before))
        if len(holes) > _HOLES_NAMED:
            warnings.append(Notice("more_changes_left_out", f"So are {len(holes) - _HOLES_NAMED:,} more changes."))
        return warnings


def daily_changes(sources: Sequence[FuturesHistory], first: Day, last: Day) -> tuple[list[DailyChanges], list[Notice]]:
    """Give each market's changes over the days on which they all have a curve, and warnings about those days."""
    start = max(first, *(span.first for source in sources for span in (*source.spans, *source.rates.spans)))
    days = common_days(sources)
    days = days[(days >= start) & (days <= last)]

    warnings: list[Notice] = []
    strips_by_market = []
    have_curves = np.ones(len(days), dtype=bool)
    for source in sources:
        strips = [source.on(day) for day in days.tolist()]
        strips_by_market.append(strips)
        warnings.extend(warning for strip in strips for warning in strip.warnings)
        have_curves &= np.array([strip.on_curve.any() for strip in strips], dtype=bool)
    days = days[have_curves]
    strips_by_market = [list(compress(strips, have_curves)) for strips in strips_by_market]
    _require(len(days) - 1, first, last)

    usable = np.append(False, np.diff(days) <= _LONGEST_STEP_DAYS)
    for strips in strips_by_market:
        # A curve on one contract has no shape, so it can be compared only with another on the same contract.
        usable[1:] &= np.diff([_lone_contract(strip) for strip in strips]) == 0
    changes = [
        _market_changes(source, strips, days, usable) for source, strips in zip(sources, strips_by_market, strict=True)
    ]
    _require(len(changes[0]), first, last)
    if start > first + _LONGEST_STEP_DAYS:
        text = f"The history was to start on {iso(first)}, but the data starts on {iso(start)}."
        warnings.append(Notice("short_history", text))
    return changes, list(dict.fromkeys([*warnings, *changes[0].hole_warnings]))


def _market_changes(source: FuturesHistory, strips: Sequence[QuotedStrip], days: Ints, usable: Mask) -> DailyChanges:
    need = source.need
    rates = None
    if isinstance(source.rates, CurveHistory):
        quotes = np.array([source.rates.quotes(day) for day in days.tolist()])
        curves = _stacked([strip.curve.rates for strip in strips])
        rates = RateHistory(source.rates.pillars, source.rates.conventions, quotes, curves)
    seasonal = need.spec.seasonal
    if seasonal is None and not need.alone:
        # Commodities expire on different days, so what an expiry does to one curve would pass for a move between them.
        seasonal = True
    return DailyChanges(
        days=days,
        log_spots=np.log([strip.curve.spot[0] for strip in strips]),
        yields=_stacked([strip.curve.yields for strip in strips]),
        reaches=np.array([strip.reach for strip in strips]),
        usable=usable,
        rates=rates,
        returns=contract_returns(source.settlements, need.spec, days),
        bends=Bends.of(strips),
        seasonal=seasonal,
        quoted_spot=bool(need.market.spot),
    )


def _lone_contract(strip: QuotedStrip) -> int:
    """Give the only contract on a curve, or -1 if it has several."""
    return int(strip.contracts[strip.on_curve][0]) if np.count_nonzero(strip.on_curve) == 1 else -1


def _require(count: int, first: Day, last: Day) -> None:
    if count < FEWEST_CHANGES:
        raise InputError(
            f"there are {max(count, 0)} daily changes from {iso(first)} to {iso(last)}, and at least "
            f"{FEWEST_CHANGES} are needed. Start the history earlier (model.from or model.window), or import more."
        )


def _stacked(curves: Sequence[Curve]) -> LogLinearCurve:
    """Put single curves one under another. A curve with fewer nodes gains some beyond its far end."""
    fitted = [curve for curve in curves if isinstance(curve, LogLinearCurve)]
    nodes = max(curve.times.shape[1] for curve in fitted)
    times = np.tile(fitted[0].times[0, -1] + np.arange(nodes), (len(curves), 1))
    logs = np.zeros_like(times)
    for row, curve in enumerate(fitted):
        count = curve.times.shape[1]
        times[row, :count], logs[row, :count] = curve.times[0], curve.logs[0]
    return LogLinearCurve(times, logs)
