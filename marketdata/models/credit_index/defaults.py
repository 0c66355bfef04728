"""Defaults along simulated paths, as a list of dated events for the whole block."""

from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, Day
from marketdata.models.contract import stream
from marketdata.models.credit_index.pool import Pool

_COUNTS, _RECOVERIES = 2, 3
_HALF_YEAR_DAYS = DAYS_A_YEAR / 2


@dataclass(frozen=True, eq=False)
class DefaultProcess:
    start: Day
    end: Day
    pool: Pool
    six_months: Floats | None  # the distribution to resample; None draws the copula over the whole horizon
    recovery: float
    recovery_volatility: float  # above zero, each recovery is a beta variable

    def draw(self, seed: np.random.SeedSequence, lanes: int) -> tuple[Ints, Floats, Floats]:
        """Give the lane, the time in days and the loss rate of each default, in order of time."""
        lane, time = self._from_copula(seed, lanes) if self.six_months is None else self._resampled(seed, lanes)
        recovery = np.full(len(lane), self.recovery)
        if self.recovery_volatility:
            size = self.recovery * (1 - self.recovery) / self.recovery_volatility**2 - 1
            recovery = stream(seed, _RECOVERIES).beta(self.recovery * size, (1 - self.recovery) * size, len(lane))
        return lane, time, 1 - recovery

    def _resampled(self, seed: np.random.SeedSequence, lanes: int) -> tuple[Ints, Floats]:
        """Draw each half-year afresh. They are fixed to the calendar, so later starts share the draws."""
        assert self.six_months is not None
        cumulative = np.cumsum(self.six_months)[:-1]
        found = []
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
            found.append((lane[order], (period + within[order]) * _HALF_YEAR_DAYS))
        lane, time = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return lane, time

    def _from_copula(self, seed: np.random.SeedSequence, lanes: int) -> tuple[Ints, Floats]:
        times, curves = self.pool.curves((self.end - self.start) / DAYS_A_YEAR)
        ratings = self.pool.ratings
        lane, name, uniform = self.pool.copula.below(stream(seed, _COUNTS), lanes, curves[ratings, -1])
        years = np.empty(len(lane))
        for rating, curve in enumerate(curves):
            these = ratings[name] == rating
            years[these] = np.interp(uniform[these], curve, times)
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
