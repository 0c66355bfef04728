"""A rolling credit index: its series, how it is quoted, and the local slope of its spread curve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from marketdata.arrays import Floats, Ints, Mask
from marketdata.curves.cds import Swap
from marketdata.curves.discount import Curve
from marketdata.dataset import MarketData
from marketdata.dates.calendars import Calendar
from marketdata.dates.days import DAYS_A_YEAR, FIRST_YEAR, LAST_YEAR, Day, iso, month_start
from marketdata.dates.periods import MAX_YEARS, Period
from marketdata.errors import InputError
from marketdata.feeds.curves import Discounting
from marketdata.feeds.fixings import Carried, Panel, Rate, find_all, weights_of
from marketdata.feeds.keys import QuotedAs
from marketdata.feeds.view import Need, Source
from marketdata.sections import BASIS_POINT, Section
from marketdata.series import Series

LATEST_ROLL_DAYS = 21  # so that a late roll comes before the next, however often the index rolls
_LOWEST_PRICE, _HIGHEST_PRICE = 10, 200  # of an index whose par is 100

Quoting = Literal["on_the_run", "constant_maturity"]


class SlopeRegression(Section):
    """α = max(0, intercept + slope / ln S), with S in basis points: the paper's Model 1."""

    intercept: float
    slope: float


TimeDecay = Annotated[float, Field(ge=0, le=3)] | Literal["aggregate"] | SlopeRegression

_AGGREGATE_INTERCEPT, _AGGREGATE_SLOPE = -1.79, 9.0  # the paper's fit
_LOWEST_SPREAD_BP = 5.0  # 1 / ln S has a pole at 1 bp, so tighter spreads take the slope of this one


def time_decay_at(spread: Floats, model: TimeDecay) -> Floats | float:
    """Give α in S(T) = S(T_index)·(T / T_index)^α."""
    if isinstance(model, float):
        return model
    if isinstance(model, SlopeRegression):
        intercept, slope = model.intercept, model.slope
    else:
        intercept, slope = _AGGREGATE_INTERCEPT, _AGGREGATE_SLOPE
    spread_bp = np.maximum(spread / BASIS_POINT, _LOWEST_SPREAD_BP)
    return np.maximum(intercept + slope / np.log(spread_bp), 0.0)


@dataclass(frozen=True)
class IndexCalendar:
    """When a new series of the index starts, and when each matures."""

    tenor: Period
    roll_months: tuple[int, ...]
    roll_day: int
    calendar: Calendar
    late: tuple[Day, ...] = ()  # days on which a series started after its usual one; it matures as if it had not

    @cached_property
    def _nominal(self) -> Ints:
        """The usual day of every roll that a deal can meet, before holidays and late starts move it."""
        januaries = (np.arange(FIRST_YEAR - 1, LAST_YEAR + MAX_YEARS + 2) - 1970) * 12
        return month_start(januaries[:, None] + np.sort(self.roll_months) - 1).ravel() + self.roll_day - 1

    @cached_property
    def rolls(self) -> Ints:
        rolls = self._nominal.copy()
        for place, day in self._late_places.items():
            rolls[place] = day
        return self.calendar.adjust(rolls, "following")

    @cached_property
    def _late_places(self) -> dict[int, Day]:
        """The day of each late roll, by its place among the rolls. Of two days for one roll, the later stands."""
        late_rolls = {}
        for day in sorted(self.late):
            place = int(self._nominal.searchsorted(day, side="right")) - 1
            if day - self._nominal[place] <= LATEST_ROLL_DAYS:
                late_rolls[place] = day
        return late_rolls

    @property
    def unused(self) -> list[Day]:
        """The days in `late` that stand for no roll."""
        return sorted(set(self.late) - set(self._late_places.values()))

    @cached_property
    def _maturities(self) -> Ints:
        return self.tenor.after(self._nominal)

    def maturity(self, day: Day) -> Day:
        """The maturity of the series that is on the run on `day`. On a roll date that is the new one."""
        return int(self._maturities[self.rolls.searchsorted(day, side="right") - 1])

    def series_start(self, days: Ints) -> Ints:
        return self.rolls[self.rolls.searchsorted(days, side="right") - 1]

    def life(self, day: Day) -> float:
        return (self.maturity(day) - day) / DAYS_A_YEAR


@dataclass(frozen=True, eq=False)
class TradedIndex:
    """The standard swap that an index's quotes are for."""

    series: IndexCalendar
    coupon: float
    recovery: float  # at which quotes are converted
    discounting: Discounting
    quoted_as: QuotedAs = "spread"
    ends: Day | None = None  # the maturity of the one series that is quoted; otherwise the quotes roll

    def maturity(self, day: Day) -> Day:
        return self.series.maturity(day) if self.ends is None else self.ends

    def swap(self, day: Day, curve: Curve, maturity: Day | None = None) -> Swap:
        maturity = self.maturity(day) if maturity is None else maturity
        return Swap.standard(day, max(maturity, day + 1), curve, self.series.calendar)

    def spread(self, day: Day, curve: Curve, upfront: float) -> float:
        """Give the quoted spread of an upfront."""
        try:
            return self.swap(day, curve).quoted_spread(upfront, self.coupon, self.recovery)
        except InputError:
            raise InputError(
                f"no spread gives the index a price of {100 * (1 - upfront):g} on {iso(day)}, at a coupon of "
                f"{self.coupon / BASIS_POINT:g} bp. Check market.quoted_as and market.index_coupon_bp."
            ) from None

    def spreads(self, blend: str | Mapping[str, float], data: MarketData, max_gap_days: int | None) -> Source[Floats]:
        """Give each day's quoted spread, whatever the series hold."""
        if self.quoted_as == "spread":
            return Rate("spread", blend, max_gap_days).bind(data)
        weights = weights_of(blend)
        quoted = find_all(data, list(weights))
        upfronts = Panel([Carried(series, self._upfronts(series), max_gap_days) for series in quoted])
        return _SpreadsFromUpfronts(self, upfronts, np.array(list(weights.values())), self.discounting.bind(data))

    def as_spreads(self, series: Series, data: MarketData) -> Series:
        """Convert a whole series, from the day on which the discount curve starts."""
        curves = self.discounting.bind(data)
        kept = series.days >= max((span.first for span in curves.spans), default=series.days.min(initial=0))
        days, upfronts = series.days[kept], self._upfronts(series)[kept]
        spreads = [
            self.spread(day, curves.on(day), upfront) for day, upfront in zip(days.tolist(), upfronts, strict=True)
        ]
        return replace(series, unit="bp", days=days, values=np.array(spreads) / BASIS_POINT)

    def _upfronts(self, series: Series) -> Floats:
        if self.quoted_as == "upfront":
            return series.fractions()
        plausible = (series.values > _LOWEST_PRICE) & (series.values < _HIGHEST_PRICE)
        if series.unit in ("bp", "fraction") or not plausible.all():
            raise InputError(
                f"series '{series.name}' is not a price with a par of 100, as market.quoted_as says it is."
            )
        return 1 - series.values / 100


class _SpreadsFromUpfronts(Source[Floats]):
    def __init__(self, index: TradedIndex, upfronts: Panel, weights: Floats, curves: Source[Curve]) -> None:
        self._index, self._upfronts, self._weights, self._curves = index, upfronts, weights, curves
        self.spans = (*upfronts.spans, *curves.spans)
        self._days: dict[Day, Floats] = {}

    def on(self, day: Day) -> Floats:
        if day not in self._days:
            upfronts = self._upfronts.on(day)[0]
            spreads = [self._index.spread(day, self._curves.on(day), upfront) for upfront in upfronts]
            self._days[day] = np.array([spreads]) @ self._weights
        return self._days[day]


@dataclass(slots=True)
class SkippedDays:
    """What a simulated log spread did on the days within a step, as a Brownian bridge between its ends."""

    reach: Floats  # (lanes,): half the step's variance, times a standard exponential draw
    overshoot: Floats | float  # how far a daily close is, on average, past a level on the day that it first passes it

    def crossed(self, before: Floats, after: Floats) -> Mask:
        """Say which lanes closed above a level that lay these distances above the two ends of the step."""
        return (before + self.overshoot) * (after + self.overshoot) < self.reach


@dataclass(slots=True)
class IndexQuote:
    """One point of the index's spread curve, and the rule for its slope."""

    level: Floats  # (lanes or 1,)
    life: float  # the years to maturity for which `level` is quoted
    time_decay: TimeDecay
    skipped: SkippedDays | None = None  # given by a model whose step passes over some days

    def at(self, life: Floats) -> Floats:
        """The spread of a series with `life` years left."""
        if len(life) == 1 and life[0] == self.life:
            return self.level
        return self.level * np.exp(time_decay_at(self.level, self.time_decay) * np.log(life / self.life))


@dataclass(frozen=True, eq=False)
class IndexSpread(Need[IndexQuote]):
    """The index's spread.

    A constant-maturity series is quoted for the index's full tenor, so a position rolls down every day. An
    on-the-run quote already ages with the position, so the slope only prices the old series on a roll date.
    """

    blend: str | Mapping[str, float]
    quoting: Quoting
    time_decay: TimeDecay
    index: IndexCalendar
    max_gap_days: int | None = None
    traded: TradedIndex | None = None  # where the series hold prices or upfronts

    def bind(self, data: MarketData) -> Source[IndexQuote]:
        if self.traded:
            return _IndexHistory(self, self.traded.spreads(self.blend, data, self.max_gap_days))
        return _IndexHistory(self, Rate(self.role, self.blend, self.max_gap_days).bind(data))

    def quoted_life(self, day: Day) -> float:
        """Give the years to maturity that the series' quote on a day is for."""
        return self.index.life(day) if self.quoting == "on_the_run" else self.index.tenor.years

    def in_spreads(self, data: MarketData) -> MarketData:
        """Give the data with the index's own series as spreads, for a model to be fitted on."""
        traded = self.traded
        if traded is None:
            return data
        index_names = {name.casefold() for name in weights_of(self.blend)}

        def read(name: str) -> Series:
            if name.casefold() in index_names:
                return traded.as_spreads(data[name], data)
            return data[name]

        return MarketData(data.names, read)


class _IndexHistory(Source[IndexQuote]):
    def __init__(self, need: IndexSpread, levels: Source[Floats]) -> None:
        self._need, self._levels = need, levels
        self.spans = levels.spans

    def on(self, day: Day) -> IndexQuote:
        need = self._need
        level = self._levels.on(day)
        if level[0] <= 0:
            names = ", ".join(weights_of(need.blend))
            raise InputError(
                f"the index spread ({names}) is {level[0] / BASIS_POINT:g} bp on {iso(day)}. It must be above zero."
            )
        return IndexQuote(level, need.quoted_life(day), need.time_decay)
