"""Simulated rating histories, by the ordered probit of the paper's equations (3) and (4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.days import Day
from marketdata.feeds.curves import Discounting
from marketdata.feeds.ratings import Migration, Standing
from marketdata.feeds.view import Need
from marketdata.models.contract import Simulator, stream
from marketdata.models.copula import Copula
from marketdata.models.rates import RateModel, RatePaths

_LATENT, _TIMING, _START = range(3)
_CELLS = 2**19  # lanes times bonds in a block
_MOMENT = 1e-9  # years


@dataclass(frozen=True, eq=False)
class Probit:
    """A matrix as thresholds on a standard normal. A low draw is a downgrade."""

    cuts: Floats  # (ratings, ratings − 1): a draw below column k ends worse than rating k

    @classmethod
    def of(cls, matrix: Floats) -> "Probit":
        from scipy.special import ndtri

        worse = np.cumsum(matrix[:, :0:-1], axis=1)[:, ::-1]
        return cls(ndtri(np.where(np.cumsum(matrix[:, :-1], axis=1) == 0, 1.0, np.minimum(worse, 1.0))))

    def migrate(self, ratings: Array, latent: Floats) -> Array:
        """Most bonds stay where they are, so only the others are looked up."""
        floor, ceiling = np.append(np.diag(self.cuts), -np.inf), np.append(np.inf, np.diag(self.cuts, -1))
        before, draws = ratings.ravel().astype(np.intp), latent.ravel()
        moving = np.flatnonzero((draws < floor.take(before)) | (draws >= ceiling.take(before)))
        before, draws, after = before.take(moving), draws.take(moving), ratings.flatten()
        after[moving] = sum((draws < column.take(before)).view(np.int8) for column in self.cuts.T)
        return after.reshape(ratings.shape)


@dataclass(eq=False)
class MigrationSimulator(Simulator):
    """Ratings follow the historical matrix for `real_years`, and the risk-adjusted one after that."""

    copula: Copula  # the pool's bonds, then any outsiders
    historical: Probit
    risk_adjusted: Probit
    rates: RateModel
    real_years: float = math.inf
    outsiders: Sequence[int] = ()  # the ratings of bonds outside the pool, which share its factors
    obligors: Ints | None = None  # of the pool's bonds, where some may share one; see `PoolRatings`
    lives: Floats | None = None
    known: Migration | None = None  # history on the first day, which may know better than the terms
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.block = min(max(_CELLS // len(self.copula.loadings), 64), Simulator.block)
        bonds = len(self.copula.loadings)
        # Any bond beyond those listed is an outsider, which has an obligor of its own.
        owners, self.ends = np.arange(bonds), np.full(bonds, np.inf)
        if self.obligors is not None:
            owners[: len(self.obligors)] = self.obligors
        if self.lives is not None:
            self.ends[: len(self.lives)] = self.lives
        _, first, self._owners = np.unique(owners, return_index=True, return_inverse=True)
        self.by_obligor = Copula(self.copula.loadings[first])

    def by_bond(self, draws: Array) -> Array:
        """Give each bond its obligor's draw, so that they move together."""
        return draws if draws.shape[1] == len(self._owners) else draws.take(self._owners, axis=1)

    def opening(self, stated: Ints) -> Ints:
        return stated if self.known is None else self.known.at_issue(stated)

    def feed(self, seed: np.random.SeedSequence, lanes: int) -> "MigrationPaths":
        return MigrationPaths(self, seed, lanes)


class MigrationPaths:
    """One block. An obligor moves once a year at most, at a uniform time within it.

    So the correlation is that of a year's moves, however often the deal pays or is observed.
    """

    ratings: Array  # (lanes, bonds and outsiders), once the first move has been asked for

    def __init__(self, model: MigrationSimulator, seed: np.random.SeedSequence, lanes: int) -> None:
        self._model, self._seed, self._lanes = model, seed, lanes
        self._rates = RatePaths(model.rates, seed, lanes)
        self._first_age: float | None = None
        self._year, self._year_start = 0, 0.0
        self._year_end_ratings: Array | None = None
        self._times: Array | None = None

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        return self._rates.curve(day, lanes) if isinstance(need, Discounting) else self

    def at_issue(self, stated: Ints) -> Ints:
        return self._model.opening(stated)

    def move(self, standing: Standing, since: Ints, ages: tuple[Floats, Floats]) -> Standing:
        """All the lanes of a block share one age, and live to maturity."""
        if self._first_age is None:
            self._first_age, self.ratings = float(ages[0][0]), self._starting_ratings(standing)
        self._advance(float(ages[1][0]) - self._first_age)
        return standing._replace(drawn=self.ratings[:, : standing.mix.shape[1]])

    def _starting_ratings(self, standing: Standing) -> Array:
        """A bond that history spread over ratings takes one of them at random."""
        mix = standing.mix[0]
        performing = mix[:, :-1].cumsum(axis=1)
        if standing.drawn.size:
            ratings = standing.drawn
        elif np.count_nonzero(mix[:, :-1], axis=1).max() <= 1:
            ratings = np.count_nonzero(performing == 0, axis=1)[None]
        else:
            draws = stream(self._seed, _START).random((self._lanes, len(mix)))
            draws = (draws if self._model.obligors is None else draws[:, self._model.obligors]) * performing[:, -1]
            ratings = np.stack([draws >= column for column in performing.T]).sum(axis=0, dtype=np.int8)
        parts = (ratings, np.array([self._model.outsiders]))
        return np.hstack([np.broadcast_to(part.astype(np.int8), (self._lanes, part.shape[1])) for part in parts])

    def _advance(self, years: float) -> None:
        model = self._model
        while years > self._year_start + _MOMENT:
            real = self._year_start < model.real_years - _MOMENT
            if self._year_end_ratings is None:
                latent = model.by_bond(model.by_obligor.latent(stream(self._seed, _LATENT, self._year), self._lanes))
                probit = model.historical if real else model.risk_adjusted
                self._year_end_ratings = probit.migrate(self.ratings, latent)
            # A change of matrix cuts the year short, and starts a new one.
            end = min(self._year_start + 1, model.real_years if real else math.inf)
            elapsed = min(years, end) - self._year_start
            at_risk = np.minimum(elapsed, model.ends - (self._first_age or 0.0) - self._year_start)
            if at_risk.min() > 1 - _MOMENT:
                self.ratings = self._year_end_ratings
            else:
                if self._times is None:
                    shape = self._lanes, len(model.by_obligor.loadings)
                    self._times = model.by_bond(stream(self._seed, _TIMING, self._year).random(shape, np.float32))
                self.ratings = np.where(self._times < at_risk.astype(np.float32), self._year_end_ratings, self.ratings)
            if years < end - _MOMENT:
                return
            self._year, self._year_start, self._year_end_ratings, self._times = self._year + 1, end, None, None
