"""The [model] table of a futures position, and its paths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from marketdata.arrays import Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.days import Day, to_day
from marketdata.dates.periods import DAILY, Period
from marketdata.feeds.view import Feed, Need
from marketdata.futures.feed import FuturesPrices
from marketdata.futures.strip import QuotedStrip, Strip
from marketdata.models.contract import Calibration, Model, Origin, Sample, Simulator, need_of, stream
from marketdata.models.resampling.changes import DailyChanges, daily_changes
from marketdata.models.resampling.draws import RunningDraws
from marketdata.models.resampling.scenarios import RateMoves, Scenarios
from marketdata.sections import Date, Tenor

_LONG_PATH_DAYS = 92
_WEEKDAYS_A_YEAR = 1 / DAILY.years
_STILL = 1e-10


class ResamplingModel(Model):
    """Plain, unfiltered resampling of past daily changes."""

    kind: Literal["resampling"] = "resampling"

    first: Date | None = Field(default=None, alias="from")  # where the history starts; by default a window back
    window: Tenor = Period(12, "m")
    horizon: Tenor = DAILY  # of `risk`
    rates: RateMoves = "quotes"
    # On simulated paths, how fast changes in yields fade. By default they never do.
    half_life: Literal["fitted"] | Tenor | None = None

    def history_from(self, day: Day) -> Day:
        return int(self.window.after(day, -1)) if self.first is None else to_day(self.first)

    def prepare(self, origin: Origin) -> "ResampledPaths":
        assert origin.market is not None and origin.sample is not None
        need, last = need_of(origin.needs, FuturesPrices), origin.sample.day
        today = origin.market[need]
        assert isinstance(today, QuotedStrip)
        today.require_curve()
        (changes,), warnings = daily_changes([need.bind(origin.sample.data)], self.history_from(last), last)
        memory = self._memory(changes)
        notes = [
            f"{changes.note} Each trading day of a path draws one, for spot, yields and rates alike, so paths keep "
            "that history's drift."
        ]
        if memory < 1:
            notes.append(
                f"Changes in yields fade with a {'fitted ' * (self.half_life == 'fitted')}half-life of "
                f"{math.log(0.5) / math.log(memory):,.1f} trading days."
            )
        elif self.half_life is None and origin.end - origin.day > _LONG_PATH_DAYS:
            warnings.append(
                "Yields wander without limit on these paths, while real ones revert. Over months that overstates the "
                'risk of a spread or a rolling position. Set model.half_life = "fitted" to hold them in.'
            )
        return ResampledPaths(origin.day, Scenarios(today, changes, self.rates), memory, notes, warnings)

    def _memory(self, changes: DailyChanges) -> float:
        """The share of a change in yields that is left a trading day later.

        Fitted, it gives the three-month yield the variance in the long run that it had in the history.
        """
        if isinstance(self.half_life, Period):
            return 0.5 ** (1 / (self.half_life.years * _WEEKDAYS_A_YEAR))
        levels = changes.yields.zero_rate(np.array([[0.25]]))[:, 0]
        if self.half_life is None or levels.std() < _STILL:
            return 1.0
        return math.sqrt(max(1 - changes.of(levels).var() / levels.var(), 0.25))

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        return Calibration(self, notes=["Resampling has no parameters to fit: it draws from the history itself."])


@dataclass(frozen=True)
class ResampledPaths(Simulator):
    start: Day
    scenarios: Scenarios
    memory: float
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    block = 4096

    def feed(self, seed: np.random.SeedSequence, lanes: int) -> Feed:
        return _Paths(self, stream(seed, 0), lanes)


class _Paths:
    """Draws once a trading day, whichever days are observed, so a path does not depend on the step.

    A position's lanes all live to its end, so every lane is answered.
    """

    def __init__(self, paths: ResampledPaths, generator: np.random.Generator, lanes: int) -> None:
        self._scenarios, self._generator = paths.scenarios, generator
        self._start = self._day = paths.start
        self._draws = RunningDraws(lanes, len(paths.scenarios.changes))
        self._fading = RunningDraws(*self._draws.shape, paths.memory) if paths.memory < 1 else None

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Strip:
        today = self._scenarios.today
        if day == self._start:
            # A path that starts on a closed day opens at the last settlement.
            latest = today.settled == today.settled.max()
            return replace(today, day=day, trading=True, settled=np.where(latest, day, today.settled))
        if day > self._day:
            count, changes = self._draws.shape
            days = calendar(today.spec.calendar).between(self._day + 1, day)
            picks = np.array([self._generator.integers(changes, size=count) for _ in days], dtype=np.int64)
            for draws in filter(None, (self._draws, self._fading)):
                draws.add(picks.reshape(-1, count))
            self._day = day
        return self._scenarios.strip(day, self._draws, self._fading)
