"""Simulated rating histories, by the ordered probit of the paper's equations (3) and (4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.days import Day
from marketdata.feeds.curves import Discounting
from marketdata.feeds.loans import Conditions, LoanMarket
from marketdata.feeds.ratings import Migration, Standing
from marketdata.feeds.view import Need
from marketdata.models.contract import Simulator, stream
from marketdata.models.copula import Copula
from marketdata.models.rates import RateModel, RatePaths
from marketdata.models.tilting import PLAIN, Tilt
from marketdata.notices import Notice

_LATENT, _TIMING, _START, _BOUGHT = range(4)
_CELLS = 2**19  # lanes times bonds in a block
_MANY_BONDS = 200  # a larger pool has quicker draws and blocks twice the size, which are part of what a seed means
_FEWEST_LANES = 64
_PIECE = 2**16  # draws that fit the processor's cache
_MOMENT = 1e-9  # years


@dataclass(frozen=True, eq=False)
class Probit:
    """A matrix as thresholds on a standard normal. A low draw is a downgrade."""

    cuts: Array  # (ratings, ratings − 1): a draw below column k ends worse than rating k

    @classmethod
    def of(cls, matrix: Floats) -> "Probit":
        from scipy.special import ndtri

        worse = np.cumsum(matrix[:, :0:-1], axis=1)[:, ::-1]
        return cls(ndtri(np.where(np.cumsum(matrix[:, :-1], axis=1) == 0, 1.0, np.minimum(worse, 1.0))))

    def matrix(self, shift: float = 0.0) -> Floats:
        """Give the matrix again, with every threshold raised by `shift`."""
        from scipy.special import ndtr

        return np.maximum(-np.diff(ndtr(self.cuts + shift), prepend=1.0, append=0.0), 0.0)

    def migrate(self, ratings: Array, latent: Array) -> Array:
        """Most bonds stay where they are, so only the others are looked up."""
        # A bond keeps its rating if its draw is from that rating's floor up to its ceiling.
        infinity = np.full(1, np.inf, self.cuts.dtype)
        floor = np.concatenate([np.diag(self.cuts), -infinity])
        ceiling = np.concatenate([infinity, np.diag(self.cuts, -1)])
        before, draws = ratings.astype(np.intp).ravel(), latent.ravel()
        moving = np.flatnonzero((draws < floor.take(before)) | (draws >= ceiling.take(before)))
        before, draws = before.take(moving), draws.take(moving)
        after = ratings.flatten()
        after[moving] = sum((draws < column.take(before)).view(np.int8) for column in self.cuts.T)
        return after.reshape(ratings.shape)


@dataclass(eq=False)
class MigrationSimulator(Simulator):
    """Ratings follow the historical matrix for `real_years`, and the risk-adjusted one after that."""

    copula: Copula  # the pool's bonds, then any outsiders or else any loans to be bought
    historical: Probit
    risk_adjusted: Probit
    rates: RateModel
    real_years: float = math.inf
    outsiders: Sequence[int] = ()  # the ratings of bonds outside the pool, which share its factors
    obligors: Ints | None = None  # of the pool's bonds, where some may share one; see `PoolRatings`
    lives: Floats | None = None
    purchases: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    last_age: float = math.inf
    known: Migration | None = None  # history on the first day, which may know better than the terms
    known_spread: float = math.nan  # and that day's spread
    real_conditions: Conditions = field(default_factory=Conditions)
    priced_conditions: Conditions = field(default_factory=Conditions)
    notes: Sequence[str] = ()
    warnings: Sequence[Notice] = ()

    def __post_init__(self) -> None:
        bonds = len(self.copula.loadings)
        cells = 2 * _CELLS if bonds > _MANY_BONDS else _CELLS
        self.block = min(max(cells // bonds, _FEWEST_LANES), Simulator.block)
        self.held = bonds - len(self.purchases)
        # Any bond beyond those listed is an outsider, which has an obligor of its own.
        owners = np.arange(bonds)
        if self.obligors is not None:
            owners[: len(self.obligors)] = self.obligors
        self.ends = np.full(bonds, np.inf)
        if self.lives is not None:
            self.ends[: len(self.lives)] = self.lives
        _, first, owners = np.unique(owners[: self.held], return_index=True, return_inverse=True)
        self.shared = self.copula.loadings[first], owners  # each obligor's loadings, and each bond's obligor

    def opening(self, stated: Ints) -> Ints:
        return stated if self.known is None else self.known.at_issue(stated)

    def feed(self, seed: np.random.SeedSequence, lanes: int) -> "MigrationPaths":
        return MigrationPaths(self, seed, lanes, PLAIN)

    def tilted_feed(self, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> "MigrationPaths":
        return MigrationPaths(self, seed, lanes, tilt)


class MigrationPaths:
    """One block. An obligor moves once a year at most, at a uniform time within it.

    So the correlation is that of a year's moves, however often the deal pays or is observed.
    """

    ratings: Array  # (lanes, bonds and outsiders), once the first move has been asked for

    def __init__(self, model: MigrationSimulator, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> None:
        self._model = model
        self._seed = seed
        self._lanes = lanes
        self._tilt = tilt
        self._rates = RatePaths(model.rates, seed, lanes)
        self._first_age: float | None = None
        self._year = 0
        self._year_start = 0.0  # in years from the first age
        self._real = model.real_years > 0  # whether the year follows the historical matrix
        self._moves: tuple[Array, Array, Array] | None = None  # the year's first ratings, their changes, and when
        self._live: Ints | slice = slice(None)
        self._cycle: Floats | None = None
        self.priced_cycles: list[Floats] = []  # the first factor of each risk-adjusted year so far

    def common_factors(self, rng: np.random.Generator) -> Floats:
        """Draw a year's factors as standard normals, shape (lanes, factors). Nothing else is common to obligors.

        All bonds load on the first, bought loans too, and recoveries follow it. A low draw is a bad year.
        """
        loadings = self._model.copula.loadings
        factors = rng.standard_normal((self._lanes, loadings.shape[1]))
        return self._tilt.moved(factors, "factors", self._year, -loadings.sum(axis=0))

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        if isinstance(need, Discounting):
            return self._rates.curve(day, lanes)
        self._live = slice(None) if len(lanes) == self._lanes else lanes
        if not isinstance(need, LoanMarket):
            return self
        conditions = self._model.real_conditions if self._real else self._model.priced_conditions
        if self._cycle is None or not conditions.sensitivity:
            return conditions
        return replace(conditions, cycle=self._cycle[self._live])

    def at_issue(self, stated: Ints) -> Ints:
        return self._model.opening(stated)

    def move(self, standing: Standing, since: Ints, ages: tuple[Floats, Floats], issues: Ints) -> Standing:
        """All the lanes of a block share one age."""
        if self._first_age is None:
            self._first_age = float(ages[0][0])
            self.ratings = self._starting_ratings(standing)
        self._advance(float(ages[1][0]) - self._first_age)
        return standing._replace(drawn=self.ratings[self._live, : standing.mix.shape[1]])

    def _starting_ratings(self, standing: Standing) -> Array:
        """A bond that history spread over ratings takes one of them at random."""
        mix = standing.mix[0]
        performing = mix[:, :-1].cumsum(axis=1)
        if standing.drawn.size:
            ratings = standing.drawn
        elif np.count_nonzero(mix[:, :-1], axis=1).max() <= 1:
            ratings = np.count_nonzero(performing == 0, axis=1)[None]
        else:
            precision = np.float32 if len(mix) > _MANY_BONDS else np.float64
            draws = stream(self._seed, _START).random((self._lanes, len(mix)), precision)
            performing = performing.astype(precision)
            draws = (draws if self._model.obligors is None else draws[:, self._model.obligors]) * performing[:, -1]
            ratings = np.zeros(draws.shape, np.int8)
            for column in np.ascontiguousarray(performing.T):
                ratings += (draws >= column).view(np.int8)
        parts = (ratings, np.array([self._model.outsiders]))
        return np.hstack([np.broadcast_to(part.astype(np.int8), (self._lanes, part.shape[1])) for part in parts])

    def _advance(self, years: float) -> None:
        model = self._model
        while years > self._year_start + _MOMENT:
            self._real = self._year_start < model.real_years - _MOMENT
            age = (self._first_age or 0.0) + self._year_start
            if self._moves is None:
                self._moves = self._draw_year(age)
            first, changes, times = self._moves
            # A change of matrix cuts the year short, and starts a new one.
            end = min(self._year_start + 1, model.real_years if self._real else math.inf)
            at_risk = np.minimum(min(years, end) - self._year_start, model.ends - age)
            self.ratings = first + changes * (times < at_risk.astype(np.float32)).view(np.int8)
            if years < end - _MOMENT:
                return
            self._year += 1
            self._year_start = end
            self._moves = None

    def _draw_year(self, age: float) -> tuple[Array, Array, Array]:
        """Only the bonds that the pool may hold in the year are drawn."""
        model, first = self._model, self.ratings
        probit = model.historical if self._real else model.risk_adjusted
        rng = stream(self._seed, _LATENT, self._year)
        factors = self.common_factors(rng)
        self._cycle = factors[:, 0]
        if not self._real:
            self.priced_cycles.append(self._cycle)
        changes, times = np.zeros(first.shape, np.int8), np.zeros(first.shape, np.float32)
        if age < model.last_age - _MOMENT:
            held = np.s_[:, : model.held]
            if model.held > _MANY_BONDS:
                changes[held], times[held] = _quick_moves(rng, factors, probit, first[held], *model.shared)
            else:
                loadings, owners = model.shared
                noise = rng.standard_normal((self._lanes, len(loadings))) * _noise_weights(loadings)
                latent = _by_bond(noise + np.dot(factors, loadings.T), owners)
                changes[held] = probit.migrate(first[held], latent) - first[held]
                times[held] = _by_bond(stream(self._seed, _TIMING, self._year).random(noise.shape, np.float32), owners)
        bought, repaid = (model.purchases - age).T
        some = np.flatnonzero((bought < 1 - _MOMENT) & (repaid > _MOMENT))
        if len(some):
            new = slice(model.held + some[0], model.held + some[-1] + 1)
            rng = stream(self._seed, _BOUGHT, self._year)
            moves, times[:, new] = _quick_moves(rng, factors, probit, first[:, new], model.copula.loadings[new], None)
            # A loan is bought at its rating of that day, so a move before then never reaches the pool.
            changes[:, new] = moves * (times[:, new] >= bought[some].astype(np.float32)).view(np.int8)
        return first, changes, times


def _quick_moves(
    rng: np.random.Generator, factors: Floats, probit: Probit, ratings: Array, loadings: Floats, owners: Ints | None
) -> tuple[Array, Array]:
    """Give each bond's change of rating and its time, in single precision and in pieces that fit the cache.

    An obligor's own noise is by Box and Muller, which NumPy does several times faster than its own normals.
    """
    changes, times = np.empty(ratings.shape, np.int8), np.empty(ratings.shape, np.float32)
    factor_weights = np.ascontiguousarray(loadings.T, np.float32)
    noise_weights = _noise_weights(loadings).astype(np.float32)
    single = Probit(probit.cuts.astype(np.float32))
    step = max(_PIECE // len(loadings), 1)
    for first in range(0, len(ratings), step):
        rows = slice(first, first + step)
        shape = len(ratings[rows]), len(loadings)
        size = shape[0] * shape[1]
        pairs = (size + 1) // 2
        lengths, angles = (rng.bit_generator.random_raw(pairs).view(np.uint32) >> 1).view(np.int32).reshape(2, -1)
        radius = np.sqrt(-2 * np.log((lengths.astype(np.float32) + 0.5) * 2.0**-31))
        angle = angles.astype(np.float32) * (math.tau * 2.0**-31)
        latent = np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[:size].reshape(shape)
        latent *= noise_weights
        latent += np.dot(factors[rows].astype(np.float32), factor_weights)
        changes[rows] = single.migrate(ratings[rows], _by_bond(latent, owners)) - ratings[rows]
        ticks = rng.bit_generator.random_raw((size + 3) // 4).view(np.uint16)[:size].reshape(shape)
        times[rows] = (_by_bond(ticks, owners).astype(np.float32) + 0.5) * 2.0**-16
    return changes, times


def _noise_weights(loadings: Floats) -> Floats:
    return np.sqrt(1 - (loadings**2).sum(axis=1))


def _by_bond(draws: Array, owners: Ints | None) -> Array:
    """Give each bond its obligor's draw, so that they move together."""
    return draws if owners is None or draws.shape[1] == len(owners) else draws.take(owners, axis=1)
