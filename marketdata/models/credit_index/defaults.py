"""Defaults along simulated paths, as a list of dated events for the whole block."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, Day
from marketdata.models.contract import stream
from marketdata.models.credit_index.pool import IndexPool

_COUNTS, _RECOVERIES = 2, 3  # streams of random draws
_HALF_YEAR_DAYS = DAYS_A_YEAR / 2


class DrawnDefaults(NamedTuple):
    """The defaults in one block of paths, in order of time."""

    lanes: Ints
    times: Floats  # days, with their fractions
    loss_rates: Floats


NO_DEFAULTS = DrawnDefaults(np.zeros(0, int), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class DefaultProcess:
    start: Day
    end: Day
    pool: IndexPool
    six_months: Floats | None  # the distribution to resample; None draws the copula over the whole horizon
    recovery: float
    recovery_volatility: float  # above zero, each recovery is a beta variable

    def draw(self, seed: np.random.SeedSequence, lanes: int) -> DrawnDefaults:
        if self.six_months is None:
            lane, time = self._from_copula(seed, lanes)
        else:
            lane, time = self._resampled(seed, lanes, self.six_months)
        recovery = np.full(len(lane), self.recovery)
        if self.recovery_volatility:
            concentration = self.recovery * (1 - self.recovery) / self.recovery_volatility**2 - 1
            alpha, beta = self.recovery * concentration, (1 - self.recovery) * concentration
            recovery = stream(seed, _RECOVERIES).beta(alpha, beta, len(lane))
        return DrawnDefaults(lane, time, 1 - recovery)

    def _resampled(self, seed: np.random.SeedSequence, lanes: int, six_months: Floats) -> tuple[Ints, Floats]:
        """Draw each half-year afresh. They are fixed to the calendar, so later starts share the draws."""
        cumulative = np.cumsum(six_months)[:-1]
        default_lanes, default_times = [], []
        for period in range(int(self.start // _HALF_YEAR_DAYS), int(self.end // _HALF_YEAR_DAYS) + 1):
            rng = stream(seed, _COUNTS, period)
            draws = rng.random(lanes)
            hit = np.flatnonzero(draws >= cumulative[0])
            counts = cumulative.searchsorted(draws[hit], side="right")
            lane = np.repeat(hit, counts)
            # A lane's times follow from its own draws, so they stay put when a parameter changes the counts.
            nth = np.arange(len(lane)) - np.repeat(np.cumsum(counts) - counts, counts)
            first, stride = rng.random((2, lanes))
            within = (first[lane] + nth * stride[lane]) % 1
            order = np.argsort(within)
            default_lanes.append(lane[order])
            default_times.append((period + within[order]) * _HALF_YEAR_DAYS)
        return np.concatenate(default_lanes), np.concatenate(default_times)

    def _from_copula(self, seed: np.random.SeedSequence, lanes: int) -> tuple[Ints, Floats]:
        times, curves = self.pool.curves((self.end - self.start) / DAYS_A_YEAR)
        ratings = self.pool.ratings
        lane, name, uniform = self.pool.copula.below(stream(seed, _COUNTS), lanes, curves[ratings, -1])
        years = np.empty(len(lane))
        for rating, curve in enumerate(curves):
            has_rating = ratings[name] == rating
            years[has_rating] = np.interp(uniform[has_rating], curve, times)
        order = np.argsort(years)
        return lane[order], self.start + years[order] * DAYS_A_YEAR


@dataclass(slots=True)
class StepDefaults:
    """The defaults of one simulated step. All lanes of a block step together."""

    defaulted: Floats
    lost: Floats
    counted: bool = True

    def since(self, last_step: Ints) -> tuple[Floats, Floats]:
        return self.defaulted, self.lost
