"""The [model] table of a futures position, and its paths."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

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
from marketdata.models.resampling.scenarios import MarketScenarios, RateMoves
from marketdata.notices import Notice, merged
from marketdata.sections import Date, Tenor

_LONG_PATH_DAYS = 92
_WEEKDAYS_A_YEAR = 1 / DAILY.years
_TRADING_DAYS = 252
_STILL = 1e-10  # a standard deviation below this is rounding
_DRIVING_DRIFT = 0.5  # in standard deviations of the paths at their end
_DRIVING_GROWTH = 3.0  # the factor on a mean price
_MONTHS_AHEAD = np.array([[1, 2]]) / 12
_THREE_MONTHS = np.array([[0.25]])
_LEAST_VARIANCE_KEPT = 0.25  # after a day, so that a fitted half-life is a day or more


class _Market(NamedTuple):
    """One commodity on simulated paths."""

    need: FuturesPrices
    scenarios: MarketScenarios
    memory: float  # the share of a change in yields that is left a trading day later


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
        needs = [need for need in origin.needs if isinstance(need, FuturesPrices)]
        sources = [need.bind(origin.sample.data) for need in needs]
        histories, warnings = daily_changes(sources, self.history_from(origin.sample.day), origin.sample.day)
        markets = []
        for need, changes in zip(needs, histories, strict=True):
            today = origin.market[need]
            assert isinstance(today, QuotedStrip)
            today.require_curve()
            scenarios = MarketScenarios(today, changes, self.rates, self.remove_drift)
            markets.append(_Market(need, scenarios, self._memory(changes)))
        warnings.extend(self._warnings(markets, origin.end - origin.day))
        return ResampledPaths(origin.day, markets, list(self._notes(markets)), merged(warnings))

    def _warnings(self, markets: Sequence[_Market], calendar_days: int) -> Iterator[Notice]:
        is_long = calendar_days > _LONG_PATH_DAYS
        if is_long and self.half_life is None:
            text = (
                "Yields wander without limit on these paths, while real ones revert. Over months that overstates the "
                'risk of a spread or a rolling position. Set model.half_life = "fitted" to hold them in.'
            )
            yield Notice("yields_wander", text, "model.half_life")
        if is_long and len(markets) > 1:
            text = (
                "Nothing draws the commodities' prices back together on these paths. Over months that overstates the "
                "risk of a spread between them."
            )
            yield Notice("commodities_wander_apart", text)
        if not self.remove_drift:
            effect = _drift_effect(markets, calendar_days / DAYS_A_YEAR * _TRADING_DAYS)
            if effect:
                text = f"The history's drift drives this result: {effect}. Set model.remove_drift = true to drop it."
                yield Notice("drift_drives_result", text, "model.remove_drift")

    def _notes(self, markets: Sequence[_Market]) -> Iterator[str]:
        if self.remove_drift:
            drift = "The history's drift is removed, so each contract's mean price stays at today's."
        else:
            drift = "Paths keep that history's drift."
        for need, scenarios, memory in markets:
            changes, name = scenarios.changes, need.spec.name
            yield f"{changes.note} Each trading day of a path draws one, for spot, yields and rates alike. {drift}"
            if changes.by_contract:
                yield f"Changes in {name} are each contract's own, and those of its yields have their mean taken out."
            if memory < 1:
                yields = f"{name} yields" if len(markets) > 1 else "yields"
                half_life = "fitted half-life" if self.half_life == "fitted" else "half-life"
                days = math.log(0.5) / math.log(memory)
                yield f"Changes in {yields} fade with a {half_life} of {days:,.1f} trading days."
        if self.volatility_filter:
            yield "The volatility filter is for risk and validate. These paths draw the changes as they were."

    def _memory(self, changes: DailyChanges) -> float:
        """Give the share of a change in yields that is left a trading day later."""
        if self.half_life is None:
            return 1.0
        if isinstance(self.half_life, Period):
            return 0.5 ** (1 / (self.half_life.years * _WEEKDAYS_A_YEAR))
        return _fitted_memory(changes)

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        return Calibration(self, notes=["Resampling has no parameters to fit: it draws from the history itself."])


def _fitted_memory(changes: DailyChanges) -> float:
    """Find the memory that gives the three-month yield, in the long run, the variance that it had in the history."""
    if changes.by_contract:  # the seasons would pass for variance, so the level is built from the changes
        moves = changes.of_yields(_THREE_MONTHS)[:, 0]
        steps = np.zeros(len(changes.days))
        steps[1:][changes.usable[1:]] = moves - moves.mean()
        levels = steps.cumsum()
    else:
        levels = changes.yields.zero_rate(_THREE_MONTHS)[:, 0]
    if levels.std() < _STILL:
        return 1.0
    return math.sqrt(max(1 - changes.of(levels).var() / levels.var(), _LEAST_VARIANCE_KEPT))


def _drift_effect(markets: Sequence[_Market], days: float) -> str:
    """Say what the drift does over so many trading days, or nothing if that is little.

    A drift that leaves a spread's mean alone may still multiply its prices, and so the size of its moves.
    """
    drift = _drift(markets, days)
    if abs(drift) > _DRIVING_DRIFT:
        way = "up" if drift > 0 else "down"
        return f"it moves the position's price {way} by {abs(drift):.1f} standard deviations of the paths"
    for market in markets:
        growth = np.exp(market.scenarios.changes.of_spot).mean() ** days
        if not 1 / _DRIVING_GROWTH < growth < _DRIVING_GROWTH:
            return f"it multiplies the mean price of {market.need.spec.name} by {growth:,.2f}"
    return ""


def _drift(markets: Sequence[_Market], days: float) -> float:
    """Give the mean move of the position's price over so many days, in standard deviations.

    It is that of the spots, at the lots held net. With none held, it is that of the first calendar spread.
    """
    if any(market.need.net_lots for market in markets):
        sizes = [need.net_lots * need.spec.multiplier * scenarios.today.curve.spot[0] for need, scenarios, _ in markets]
        moves = np.array(sizes) @ np.expm1([market.scenarios.changes.of_spot for market in markets])
    else:
        changes = markets[0].scenarios.changes
        if markets[0].memory < 1 or changes.by_contract:  # its drift fades, or has been taken out
            return 0.0
        moves = changes.of_yields(_MONTHS_AHEAD) @ np.array([1.0, -1.0])
    return float(moves.mean() / moves.std()) * math.sqrt(days) if moves.std() > _STILL else 0.0


@dataclass(frozen=True)
class ResampledPaths(Simulator):
    start: Day
    markets: Sequence[_Market]
    notes: Sequence[str] = ()
    warnings: Sequence[Notice] = ()

    block = 4096

    def feed(self, seed: np.random.SeedSequence, lanes: int) -> Feed:
        return _Paths(self, stream(seed, 0), lanes)


class _Paths:
    """Draws once a trading day, whichever days are observed, so a path does not depend on the step.

    A position's lanes all live to its end, so every lane is answered.
    """

    def __init__(self, paths: ResampledPaths, generator: np.random.Generator, lanes: int) -> None:
        self._markets = {market.need.role: market for market in paths.markets}
        self._generator = generator
        self._calendar = joint_calendar([market.need.spec for market in paths.markets])
        self._lanes = lanes
        self._changes = len(paths.markets[0].scenarios.changes)
        self._start = paths.start
        self._drawn_until = paths.start
        self._days_drawn = 0
        memories = {1.0, *(market.memory for market in paths.markets)}
        self._draws = {memory: RunningDraws(lanes, self._changes, memory) for memory in memories}

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Strip:
        _, scenarios, memory = self._markets[need.role]
        if day == self._start:
            # A path that starts on a closed day opens at the last settlement.
            today = scenarios.today
            latest = today.settled == today.settled.max()
            return replace(today, day=day, trading=True, settled=np.where(latest, day, today.settled))
        if day > self._drawn_until:
            self._draw_until(day)
        return scenarios.along_paths(day, self._draws[1.0], self._draws[memory], self._days_drawn, memory)

    def _draw_until(self, day: Day) -> None:
        days = self._calendar.between(self._drawn_until + 1, day)
        picks = np.array([self._generator.integers(self._changes, size=self._lanes) for _ in days], dtype=np.int64)
        for draws in self._draws.values():
            draws.add(picks.reshape(-1, self._lanes))
        self._drawn_until = day
        self._days_drawn += len(days)
