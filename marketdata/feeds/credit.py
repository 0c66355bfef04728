"""A rolling credit index: its series, and the local slope of its spread curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from marketdata.arrays import Floats, Ints, Mask
from marketdata.dataset import MarketData
from marketdata.dates.calendars import Calendar
from marketdata.dates.days import DAYS_A_YEAR, FIRST_YEAR, LAST_YEAR, Day, iso, month_start
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.feeds.fixings import Rate, weights_of
from marketdata.feeds.view import Need, Source
from marketdata.sections import BASIS_POINT, Section

LATEST_ROLL_DAYS = 21  # so that a late roll comes before the next, however often the index rolls

Quoting = Literal["on_the_run", "constant_maturity"]


class SlopeRegression(Section):
    """α = max(0, intercept + slope / ln S), with S in basis points: the paper's Model 1."""

    intercept: float
    slope: float


TimeDecay = Annotated[float, Field(ge=0, le=3)] | Literal["aggregate"] | SlopeRegression

_AGGREGATE = (-1.79, 9.0)
_LOWEST_SPREAD_BP = 5.0  # 1 / ln S has a pole at 1 bp, so tighter spreads take the slope of this one


def time_decay_at(spread: Floats, model: TimeDecay) -> Floats | float:
    """Give α in S(T) = S(T_index)·(T / T_index)^α."""
    if isinstance(model, float):
        return model
    intercept, slope = _AGGREGATE if isinstance(model, str) else (model.intercept, model.slope)
    return np.maximum(intercept + slope / np.log(np.maximum(spread / BASIS_POINT, _LOWEST_SPREAD_BP)), 0.0)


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
        januaries = (np.arange(FIRST_YEAR - 1, LAST_YEAR + 102) - 1970) * 12
        return month_start(januaries[:, None] + np.sort(self.roll_months) - 1).ravel() + self.roll_day - 1

    @cached_property
    def rolls(self) -> Ints:
        rolls = self._nominal.copy()
        for place, day in self._late_places.items():
            rolls[place] = day
        return self.calendar.adjust(rolls, "following")

    @cached_property
    def _late_places(self) -> dict[int, Day]:
        places = ((int(self._nominal.searchsorted(day, side="right")) - 1, day) for day in sorted(self.late))
        return {place: day for place, day in places if day - self._nominal[place] <= LATEST_ROLL_DAYS}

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

    def bind(self, data: MarketData) -> Source[IndexQuote]:
        return _IndexHistory(self, Rate(self.role, self.blend, self.max_gap_days).bind(data))


class _IndexHistory(Source[IndexQuote]):
    def __init__(self, need: IndexSpread, levels: Source[Floats]) -> None:
        self._need, self._levels, self.spans = need, levels, levels.spans

    def on(self, day: Day) -> IndexQuote:
        need, level = self._need, self._levels.on(day)
        if level[0] <= 0:
            names = ", ".join(weights_of(need.blend))
            raise InputError(
                f"the index spread ({names}) is {level[0] / BASIS_POINT:g} bp on {iso(day)}. It must be above zero."
            )
        life = need.index.life(day) if need.quoting == "on_the_run" else need.index.tenor.years
        return IndexQuote(level, life, need.time_decay)
