"""The [model] table of a futures position, and its paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from marketdata.arrays import Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.days import Day, to_day
from marketdata.dates.periods import Period
from marketdata.feeds.view import Feed, Need
from marketdata.futures.feed import FuturesPrices
from marketdata.futures.strip import QuotedStrip, Strip
from marketdata.models.contract import Calibration, Model, Origin, Sample, Simulator, need_of, stream
from marketdata.models.resampling.changes import daily_changes
from marketdata.models.resampling.scenarios import RateMoves, Scenarios
from marketdata.sections import Date, Tenor


class ResamplingModel(Model):
    """Plain, unfiltered resampling of past daily changes."""

    kind: Literal["resampling"] = "resampling"
    step: Tenor = Period(1, "w")

    first: Date | None = Field(default=None, alias="from")  # where the history starts; by default a window back
    window: Tenor = Period(12, "m")
    horizon: Tenor = Period(1, "d")  # of `risk`
    rates: RateMoves = "quotes"

    def history_from(self, day: Day) -> Day:
        return int(self.window.after(day, -1)) if self.first is None else to_day(self.first)

    def prepare(self, origin: Origin) -> "ResampledPaths":
        assert origin.market is not None and origin.sample is not None
        need, last = need_of(origin.needs, FuturesPrices), origin.sample.day
        today = origin.market[need]
        assert isinstance(today, QuotedStrip)
        today.require_curve()
        (changes,), warnings = daily_changes([need.bind(origin.sample.data)], self.history_from(last), last)
        notes = [
            f"{changes.note} Each trading day of a path draws one, for spot, yields and rates alike.",
            "Paths keep the drift of that history, and yields do not revert to a mean, so long paths spread widely.",
        ]
        return ResampledPaths(origin.day, Scenarios(today, changes, self.rates), notes, warnings)

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        return Calibration(self, notes=["Resampling has no parameters to fit: it draws from the history itself."])


@dataclass(frozen=True)
class ResampledPaths(Simulator):
    start: Day
    scenarios: Scenarios
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    block = 4096

    def feed(self, seed: np.random.SeedSequence, lanes: int) -> Feed:
        return _Paths(self, stream(seed, 0), lanes)


class _Paths:
    """Draws once a trading day, whichever days are observed, so a path does not depend on the step."""

    def __init__(self, paths: ResampledPaths, generator: np.random.Generator, lanes: int) -> None:
        self._scenarios, self._generator = paths.scenarios, generator
        self._start = self._day = paths.start
        self._draws = np.zeros((lanes, len(paths.scenarios.changes)))

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Strip:
        today = self._scenarios.today
        if day == self._start:
            # A path that starts on a closed day opens at the last settlement.
            latest = today.settled == today.settled.max()
            return replace(today, day=day, trading=True, settled=np.where(latest, day, today.settled))
        count, changes = self._draws.shape
        cells, rows = self._draws.reshape(-1), np.arange(count) * changes
        for _ in calendar(today.spec.calendar).between(self._day + 1, day):
            cells[rows + self._generator.integers(changes, size=count)] += 1
        self._day = day
        return self._scenarios.strip(day, self._draws if len(lanes) == count else self._draws[lanes])
