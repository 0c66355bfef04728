"""The [model] table of a futures position, and its paths."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from marketdata.arrays import Ints
from marketdata.dates.days import DAYS_A_YEAR, Day, to_day
from marketdata.dates.periods import DAILY, Period
from marketdata.feeds.view import Feed, Need
from marketdata.futures.feed import FuturesPrices
from marketdata.futures.specification import joint_calendar
from marketdata.futures.strip import QuotedStrip, Strip
from marketdata.models.contract import Calibration, Model, Origin, Sample, Simulator, need_of, stream
from marketdata.models.resampling.changes import DailyChanges, daily_changes
from marketdata.models.resampling.draws import RunningDraws
from marketdata.models.resampling.scenarios import RateMoves, Scenarios
from marketdata.notices import merged
from marketdata.sections import Date, Tenor

_LONG_PATH_DAYS = 92
_WEEKDAYS_A_YEAR = 1 / DAILY.years
_TRADING_DAYS = 252
_STILL = 1e-10
_DRIVING_DRIFT = 0.5  # in standard deviations of the paths at their end
_DRIVING_GROWTH = 3.0  # the factor on a mean price
_MONTHS_AHEAD = np.array([[1, 2]]) / 12

Markets = Mapping[str, tuple[Scenarios, float]]  # by role: the scenarios, and the daily memory of their yields


class ResamplingModel(Model):
    """Resampling of past daily changes."""

    kind: Literal["resampling"] = "resampling"

    first: Date | None = Field(default=None, alias="from")  # where the history starts; by default a window back
    window: Tenor = Period(12, "m")
    horizon: Tenor = DAILY  # of `risk`
    rates: RateMoves = "quotes"
    # On simulated paths, how fast changes in yields fade. By default they never do.
    half_life: Literal["fitted"] | Tenor | None = None
    remove_drift: bool = False  # on simulated paths, every contract's mean price is then today's
    # For `risk` and `validate`: the daily decay of the variance to which past changes are scaled. By default none are.
    volatility_filter: float | None = Field(default=None, ge=0.5, lt=1)

    def history_from(self, day: Day) -> Day:
        return int(self.window.after(day, -1)) if self.first is None else to_day(self.first)

    def prepare(self, origin: Origin) -> "ResampledPaths":
        assert origin.market is not None and origin.sample is not None
        need_of(origin.needs, FuturesPrices)
        needs, last = [need for need in origin.needs if isinstance(need, FuturesPrices)], origin.sample.day
        histories, warnings = daily_changes(
            [need.bind(origin.sample.data) for need in needs], self.history_from(last), last
        )
        markets = {}
        for need, changes in zip(needs, histories, strict=True):
            today = origin.market[need]
            assert isinstance(today, QuotedStrip)
            today.require_curve()
            markets[need.role] = Scenarios(today, changes, self.rates, self.remove_drift), self._memory(changes)

        long = origin.end - origin.day > _LONG_PATH_DAYS
        if long and self.half_life is None:
            warnings.append(
                "Yields wander without limit on these paths, while real ones revert. Over months that overstates the "
                'risk of a spread or a rolling position. Set model.half_life = "fitted" to hold them in.'
            )
        if long and len(needs) > 1:
            warnings.append(
                "Nothing draws the commodities' prices back together on these paths. Over months that overstates the "
                "risk of a spread between them."
            )
        days = (origin.end - origin.day) / DAYS_A_YEAR * _TRADING_DAYS
        if not self.remove_drift and (effect := _drift_effect(needs, markets, days)):
            warnings.append(
                f"The history's drift drives this result: {effect}. Set model.remove_drift = true to drop it."
            )
        return ResampledPaths(origin.day, markets, list(self._notes(markets)), merged(warnings))

    def _notes(self, markets: Markets) -> Iterator[str]:
        drift = (
            "The history's drift is removed, so each contract's mean price stays at today's."
            if self.remove_drift
            else "Paths keep that history's drift."
        )
        for scenarios, memory in markets.values():
            changes, name = scenarios.changes, scenarios.today.spec.name
            yield f"{changes.note} Each trading day of a path draws one, for spot, yields and rates alike. {drift}"
            if changes.by_contract:
                yield f"Changes in {name} are each contract's own, and those of its yields have their mean taken out."
            if memory < 1:
                yield (
                    f"Changes in {f'{name} ' * (len(markets) > 1)}yields fade with a "
                    f"{'fitted ' * (self.half_life == 'fitted')}half-life of {math.log(0.5) / math.log(memory):,.1f} "
                    "trading days."
                )
        if self.volatility_filter:
            yield "The volatility filter is for risk and validate. These paths draw the changes as they were."

    def _memory(self, changes: DailyChanges) -> float:
        """The share of a change in yields that is left a trading day later.

        Fitted, it gives the three-month yield the variance in the long run that it had in the history.
        """
        if isinstance(self.half_life, Period):
            return 0.5 ** (1 / (self.half_life.years * _WEEKDAYS_A_YEAR))
        levels = changes.yields.zero_rate(np.array([[0.25]]))[:, 0]
        if changes.by_contract:  # the seasons would pass for variance, so the level is built from the changes
            moves = changes.of_yields(np.array([[0.25]]))[:, 0]
            levels = np.zeros(len(changes.days))
            levels[1:][changes.usable[1:]] = moves - moves.mean()
            levels = levels.cumsum()
        if self.half_life is None or levels.std() < _STILL:
            return 1.0
        return math.sqrt(max(1 - changes.of(levels).var() / levels.var(), 0.25))

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        return Calibration(self, notes=["Resampling has no parameters to fit: it draws from the history itself."])


def _drift_effect(needs: Sequence[FuturesPrices], markets: Markets, days: float) -> str:
    """Say what the drift does over so many days, if that is much. It also scales a spread's moves, with the prices."""
    if abs(drift := _drift(needs, markets, days)) > _DRIVING_DRIFT:
        way = "up" if drift > 0 else "down"
        return f"it moves the position's price {way} by {abs(drift):.1f} standard deviations of the paths"
    for scenarios, _ in markets.values():
        if not 1 / _DRIVING_GROWTH < (growth := np.exp(scenarios.changes.of_spot).mean() ** days) < _DRIVING_GROWTH:
            return f"it multiplies the mean price of {scenarios.today.spec.name} by {growth:,.2f}"
    return ""


def _drift(needs: Sequence[FuturesPrices], markets: Markets, days: float) -> float:
    """Give the mean move of the position's price over so many days, in standard deviations.

    It is that of the spots, at the lots held net. With none held, it is that of the first calendar spread.
    """
    pairs = [(need, markets[need.role][0]) for need in needs]
    if any(need.net_lots for need in needs):
        sizes = [need.net_lots * need.spec.multiplier * own.today.curve.spot[0] for need, own in pairs]
        moves = np.array(sizes) @ np.expm1([own.changes.of_spot for _, own in pairs])
    else:
        scenarios, memory = markets[needs[0].role]
        if memory < 1 or scenarios.changes.by_contract:  # its drift fades, or has been taken out
            return 0.0
        moves = scenarios.changes.of_yields(_MONTHS_AHEAD) @ np.array([1.0, -1.0])
    return float(moves.mean() / moves.std()) * math.sqrt(days) if moves.std() > _STILL else 0.0


@dataclass(frozen=True)
class ResampledPaths(Simulator):
    start: Day
    markets: Markets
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
        self._markets, self._generator = paths.markets, generator
        self._start = self._day = paths.start
        self._calendar = joint_calendar([scenarios.today.spec for scenarios, _ in paths.markets.values()])
        self._shape, self._days = (lanes, len(next(iter(paths.markets.values()))[0].changes)), 0
        memories = {1.0, *(memory for _, memory in paths.markets.values())}
        self._draws = {memory: RunningDraws(*self._shape, memory) for memory in memories}

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Strip:
        scenarios, memory = self._markets[need.role]
        if day == self._start:
            # A path that starts on a closed day opens at the last settlement.
            today = scenarios.today
            latest = today.settled == today.settled.max()
            return replace(today, day=day, trading=True, settled=np.where(latest, day, today.settled))
        if day > self._day:
            count, changes = self._shape
            days = self._calendar.between(self._day + 1, day)
            picks = np.array([self._generator.integers(changes, size=count) for _ in days], dtype=np.int64)
            for draws in self._draws.values():
                draws.add(picks.reshape(-1, count))
            self._day, self._days = day, self._days + len(days)
        return scenarios.along_paths(day, self._draws[1.0], self._draws[memory], self._days, memory)
