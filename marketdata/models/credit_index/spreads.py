"""Log mean-reverting spreads, stepped exactly: equation (3), without its stray −1."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, Day, as_dates
from marketdata.feeds.credit import SkippedDays
from marketdata.models.contract import stream
from marketdata.models.tilting import PLAIN, Tilt
from marketdata.sections import Section

_DIFFUSION, _JUMPS, _BRIDGE = 0, 1, 4  # streams of random draws
_WEEKDAYS_A_YEAR = 261
_OVERSHOOT = 0.5826  # −ζ(½)/√(2π): Broadie, Glasserman and Kou's (1997) correction, in daily volatilities


class Jumps(Section):
    """Normal jumps in the log spread, shared by all the indices."""

    per_year: float = Field(gt=0, le=50)
    mean: float = Field(default=0.3, ge=-2, le=2)
    volatility: float = Field(default=0.0, ge=0, le=2)

    def lift(self, speed: Floats) -> Floats:
        """The log of the factor by which jumps raise the long-run mean spread: λ/β ∫ (E[exp(uJ)] − 1)/u du."""
        roots, weights = np.polynomial.legendre.leggauss(16)
        u = (roots + 1) / 2
        return self.per_year / speed * (weights / 2 @ (np.expm1(u * self.mean + (u * self.volatility) ** 2 / 2) / u))


@dataclass(frozen=True, eq=False)
class SpreadProcess:
    """One or more indices; each array has shape (indices, 1)."""

    start: Day
    initial: Floats
    level: Floats  # θ, the mean of the log spread
    speed: Floats  # β
    volatility: Floats  # σ
    weights: Floats  # (indices,)
    correlation: Floats  # (indices, indices)
    jumps: Jumps | None

    def paths(self, seed: np.random.SeedSequence, lanes: int, tilt: Tilt = PLAIN) -> "SpreadPaths":
        return SpreadPaths(self, seed, lanes, tilt)

    def shock_root(self, years: float) -> Floats:
        """Give a root of the covariance of the log spreads' shocks over one step."""
        speeds = self.speed + self.speed.T
        covariance = self.correlation * self.volatility * self.volatility.T * -np.expm1(-speeds * years) / speeds
        if len(covariance) == 1:
            return np.sqrt(covariance)
        values, vectors = np.linalg.eigh(covariance)
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


class SpreadPaths:
    """One block's spreads. Draws are keyed by date, so runs that start on other days share the later ones."""

    def __init__(self, process: SpreadProcess, seed: np.random.SeedSequence, lanes: int, tilt: Tilt = PLAIN) -> None:
        self._process, self._seed, self._tilt = process, seed, tilt
        self.day = process.start
        self._logs = np.repeat(np.log(process.initial), lanes, axis=1)  # (indices, lanes)
        self._day_before = self.day

    def advance(self, day: Day) -> None:
        process = self._process
        years = (day - self.day) / DAYS_A_YEAR
        decay = np.exp(-process.speed * years)
        root = process.shock_root(years)
        draws = stream(self._seed, _DIFFUSION, day).standard_normal(self._logs.shape)
        draws = self._tilt.moved(draws.T, "spreads", day, process.weights).T
        self._logs *= decay
        self._logs += process.level * (1 - decay)
        self._logs += root * draws if len(root) == 1 else root @ draws
        self._day_before, self.day = self.day, day
        if jumps := process.jumps:
            rng = stream(self._seed, _JUMPS, day)
            lanes = self._logs.shape[1]
            count = rng.poisson(jumps.per_year * years * lanes)
            sizes = rng.normal(jumps.mean, jumps.volatility, count)
            self.jump(rng.integers(lanes, size=count), sizes, rng.random(count) * years)

    def jump(self, lanes: Ints, sizes: Floats, ages: Floats) -> None:
        """Add jumps in the log spread that happened `ages` years ago and have decayed since."""
        for logs, speed in zip(self._logs, self._process.speed[:, 0], strict=True):
            np.add.at(logs, lanes, sizes * np.exp(-speed * ages))

    def spread(self, lanes: Ints) -> Floats:
        if len(self._logs) == 1:
            return np.exp(self._logs[0].take(lanes))
        return self._process.weights @ np.exp(self._logs.take(lanes, axis=1))

    def skipped(self, lanes: Ints) -> SkippedDays | None:
        """Draw for the weekdays that the last step passed over, if there were any."""
        if np.busday_count(as_dates(self._day_before + 1), as_dates(self.day)) < 1:
            return None
        variance = self._step_variance(lanes)
        years = (self.day - self._day_before) / DAYS_A_YEAR
        draws = stream(self._seed, _BRIDGE, self.day).standard_exponential(size=int(self._logs.shape[1])).take(lanes)
        return SkippedDays(variance * years / 2 * draws, _OVERSHOOT * (variance / _WEEKDAYS_A_YEAR) ** 0.5)

    def _step_variance(self, lanes: Ints) -> Floats | float:
        """Give the log spread's annual variance over the last step: one number, or one a lane."""
        exposures = self._process.weights * self._process.volatility[:, 0]
        return float(exposures @ self._process.correlation @ exposures)
