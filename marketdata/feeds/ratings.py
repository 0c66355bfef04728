"""The ratings of a pool of bonds in history: from annual default rates, or from dated rating actions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from marketdata.arrays import Array, Floats, Ints, Mask
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day, iso, months_of
from marketdata.errors import InputError
from marketdata.feeds.defaults import YEAR_STARTS, YEARS, annual_rates
from marketdata.feeds.fixings import find_all
from marketdata.feeds.view import Need, Source, Span

# A year in which no rated name defaulted shows that the rate was low, and not that weaker names were safe.
LEAST_SHARE_OF_USUAL_RATE = 0.05
_MOMENT = 1e-9  # years
_DEFAULT_DRAWS, _MIGRATION_DRAWS = range(2)  # streams of random numbers


class Standing(NamedTuple):
    """Where each bond stands. The last rating is default.

    History can spread a bond over ratings, as a default rate takes a share of it. A model draws one rating
    for all that history left performing, which is much the cheaper to hold.
    """

    mix: Floats  # (lanes or 1, bonds, ratings): the shares of each bond, as history left them
    drawn: Array  # (lanes or 1, bonds), or no columns until a model has drawn


class Migration(Protocol):
    """The moves of a pool's ratings up to today."""

    def at_issue(self, stated: Ints) -> Ints:
        """Give a new pool's ratings, shape (lanes or 1, bonds), given those that its terms state."""

    def move(self, standing: Standing, since: Ints, ages: tuple[Floats, Floats], issues: Ints) -> Standing:
        """Move each lane on from the day `since`. The ages are its years from issue, then and now."""


class Move(NamedTuple):
    """A dated rating action, for all the bonds of an obligor."""

    day: Day
    obligor: int
    rating: int


@dataclass(frozen=True, eq=False)
class PoolRatings(Need[Migration]):
    """The ratings of a pool's bonds. With neither rates nor actions, only a model can move them."""

    obligors: Ints  # (bonds,), numbered from 0 as they first appear
    lives: Floats  # (bonds,): the age at which one is repaid between payment dates, and stops moving; or infinity
    starts: Floats  # (bonds,): the age at which one joins the pool, and starts moving
    purchases: Floats  # (loans, 2): for the last bonds, which are bought later, the ages of purchase and repayment
    last_age: float  # by which all the others are repaid
    loadings: Floats  # (bonds, factors), for a model
    ratings: Sequence[str]
    matrix: Floats  # a year's historical moves, which stand in where annual rates are silent
    default_rates: Mapping[int, str | float] | None = None  # by the rating's place
    migrate: bool = True
    seed: int | None = None  # with one, whole obligors default and migrate at those rates
    actions: Sequence[Move] | None = None  # in order
    actions_until: Day = NEVER

    def bind(self, data: MarketData) -> Source[Migration]:
        if self.actions is not None:
            return _Actions(self, self.actions)
        if not self.default_rates:
            return _RatingSource(self)
        if self.seed is None:
            return _AnnualRates(self, self.default_rates, data)
        return _WholeDefaults(self, self.default_rates, data)

    def opening_on(self, stated: Ints, day: Day) -> Ints:
        """Give a new pool's ratings after the actions up to a day."""
        return _Actions(self, self.actions or ()).opening(stated, day)

    def migrated_to_date(self, mix: Floats, age: Floats) -> Floats:
        """Add the moves since the last anniversary, which a replay on annual rates makes only on the next."""
        if self.actions is not None or not self.default_rates or not self.migrate:
            return mix
        performing = mix[:, :, :-1]
        share = np.clip(age[:, None] - self.starts, 0, age[:, None] % 1)[:, :, None]  # of a year
        moved = performing + share * (performing @ _among_survivors(self.matrix) - performing)
        return np.concatenate([moved, mix[:, :, -1:]], axis=2)


class _RatingSource(Source[Migration]):
    """This base knows of no moves, which is enough for a simulation to start from."""

    def __init__(self, need: PoolRatings) -> None:
        self._lives, self._starts = need.lives, need.starts

    def on(self, day: Day) -> Migration:
        return _UpTo(self, day)

    def opening(self, stated: Ints, day: Day) -> Ints:
        return stated

    def moved(self, mix: Floats, since: Ints, day: Day, ages: tuple[Floats, Floats], issues: Ints) -> Floats:
        if (since == day).all():
            return mix
        raise InputError("a replay needs the pool's history: give market.default_rates or market.rating_actions.")

    def _last_days(self, since: Ints, day: Day, ages: tuple[Floats, Floats]) -> Floats:
        """Give the last day of this step on which each bond is at risk, shape (lanes or 1, bonds or 1)."""
        if np.isinf(self._lives).all() and not self._starts.any():
            return np.array([[day]], dtype=float)
        # No step spans a payment date, so within it age is linear in days.
        before, length = ages[0][:, None], np.maximum(ages[1] - ages[0], 1e-12)[:, None]
        days: Floats = np.rint(np.clip((self._lives - before) / length, 0, 1) * (day - since)[:, None])
        return days * (self._starts < before + _MOMENT) + since[:, None]


@dataclass(slots=True)
class _UpTo:
    _source: _RatingSource
    _day: Day

    def at_issue(self, stated: Ints) -> Ints:
        return self._source.opening(stated, self._day)

    def move(self, standing: Standing, since: Ints, ages: tuple[Floats, Floats], issues: Ints) -> Standing:
        return standing._replace(mix=self._source.moved(standing.mix, since, self._day, ages, issues))


class _AnnualRates(_RatingSource):
    """Each rating defaults at a constant hazard within a calendar year. Survivors migrate on anniversaries."""

    def __init__(self, need: PoolRatings, given: Mapping[int, str | float], data: MarketData) -> None:
        super().__init__(need)
        self._names = {rating: name for rating, name in given.items() if isinstance(name, str)}
        rates = np.full((len(YEARS), len(need.ratings)), np.nan)
        for rating, rate in given.items():
            rates[:, rating] = np.nan if isinstance(rate, str) else rate
        for rating, series in zip(self._names, find_all(data, list(self._names.values())), strict=True):
            rates[:, rating], span = annual_rates(series, unknown=need.matrix[rating, -1])
            self.spans += (span,)
        self._missing = np.isnan(rates[:, list(self._names)])
        self._hazards = -np.log1p(-_filled(np.nan_to_num(rates), given, need.matrix[:-1, -1]))
        self._moves = _among_survivors(need.matrix) if need.migrate else None

    def moved(self, mix: Floats, since: Ints, day: Day, ages: tuple[Floats, Floats], issues: Ints) -> Floats:
        years, shares = self._exposure(since, day, ages)
        lost = mix[:, :, :-1] * -np.expm1(-shares @ self._hazards[years])
        performing = mix[:, :, :-1] - lost
        if self._moves is not None:
            held = self._year_held(since, day, ages)
            if held.any():
                performing = performing + held[:, :, None] * (performing @ self._moves - performing)
        defaulted = mix[:, :, -1:] + lost.sum(axis=2, keepdims=True)
        return np.concatenate([performing, np.broadcast_to(defaulted, (*performing.shape[:2], 1))], axis=2)

    def _exposure(self, since: Ints, day: Day, ages: tuple[Floats, Floats]) -> tuple[slice, Floats]:
        """Give the calendar years of a step, and the share of each for which each bond is at risk.

        Count the days from `since` to the eve of `day`, so that 1 January to 1 January is one year's rate.
        """
        first_year, last_year = months_of(np.array([since.min(), day - 1])) // 12 + 1970 - YEARS[0]
        years = slice(first_year, last_year + 1)
        starts, ends = YEAR_STARTS[:-1][years], YEAR_STARTS[1:][years]
        last, first = self._last_days(since, day, ages)[:, :, None], since[:, None, None]
        shares = np.maximum(np.minimum(ends, last) - np.maximum(starts, first), 0) / (ends - starts)
        needed_and_missing = self._missing[years] & shares.any(axis=(0, 1))[:, None]
        if needed_and_missing.any():
            year, column = np.argwhere(needed_and_missing)[0]
            name, missing = list(self._names.values())[column], YEARS[years][year]
            raise InputError(f"series '{name}' has no default rate for {missing}, needed on {iso(day)}.")
        return years, shares

    def _year_held(self, since: Ints, day: Day, ages: tuple[Floats, Floats]) -> Floats:
        """On an anniversary, give the share of the year for which the pool has had each bond; or else zero."""
        anniversary = (ages[1] % 1 == 0) & (since < day)
        return anniversary[:, None] * np.clip(ages[1][:, None] - self._starts, 0, 1)


class _WholeDefaults(_AnnualRates):
    """Whole obligors default at the annual rates.

    Each obligor has a draw for each day of a deal's life, so the result depends neither on the replay's step nor on
    which other vintages are replayed.
    """

    def __init__(self, need: PoolRatings, given: Mapping[int, str | float], data: MarketData) -> None:
        super().__init__(need, given, data)
        self._seed, self._obligors = need.seed or 0, need.obligors

    def moved(self, mix: Floats, since: Ints, day: Day, ages: tuple[Floats, Floats], issues: Ints) -> Floats:
        self._exposure(since, day, ages)  # which refuses a year that has no rate
        lanes = max(len(mix), len(since), len(issues))
        shape = (lanes, mix.shape[1])
        default = mix.shape[2] - 1
        ratings = np.array(np.broadcast_to(mix.argmax(axis=2), shape))
        last_days = np.broadcast_to(self._last_days(since, day, ages), shape)
        held = np.broadcast_to(self._year_held(since, day, ages), shape)
        first_days, issue_days = np.broadcast_to(since, lanes).tolist(), np.broadcast_to(issues, lanes).tolist()
        for lane, (first, issue) in enumerate(zip(first_days, issue_days, strict=True)):
            performing = np.minimum(ratings[lane], default - 1)  # a bond in default draws too, to no effect
            gone = self._defaults(performing, issue, first, day, last_days[lane]) | (ratings[lane] == default)
            ratings[lane] = np.where(gone, default, self._migrated(performing, issue, day, held[lane]))
        return np.eye(default + 1)[ratings]

    def _defaults(self, ratings: Ints, issue: Day, first: Day, day: Day, last_days: Floats) -> Mask:
        """Say which of one lane's bonds default on any day from `first` to the eve of `day`."""
        days = np.arange(first, day)
        years = YEAR_STARTS.searchsorted(days, side="right") - 1
        chances = -np.expm1(-self._hazards[years] / np.diff(YEAR_STARTS)[years, None])
        struck = self._uniforms(_DEFAULT_DRAWS, issue, first, len(days)) < chances[:, ratings]
        return np.any(struck & (days[:, None] < last_days), axis=0)

    def _migrated(self, ratings: Ints, issue: Day, day: Day, held: Floats) -> Ints:
        """Draw one lane's new ratings. A bond that was `held` for part of the year has that part of its chances."""
        if self._moves is None or not held.any():
            return ratings
        stay = np.eye(len(self._moves))[ratings]
        bands = (stay + held[:, None] * (self._moves[ratings] - stay)).cumsum(axis=1)[:, :-1]
        return np.count_nonzero(bands <= self._uniforms(_MIGRATION_DRAWS, issue, day, 1).T, axis=1)

    def _uniforms(self, purpose: int, issue: Day, first: Day, days: int) -> Floats:
        """Give each bond its obligor's draws, shape (days, bonds)."""
        count = int(self._obligors.max()) + 1
        bits = np.random.PCG64([self._seed, purpose, issue % 2**32])
        bits.advance((first - issue) * count)
        return np.random.Generator(bits).random((days, count))[:, self._obligors]


def _filled(rates: Floats, given: Mapping[int, str | float], usual: Floats) -> Floats:
    """Give a rating with no series the year's shift in the default threshold of the nearest that has one."""
    from scipy.special import ndtr, ndtri

    thresholds = ndtri(np.clip(usual, 1e-6, 1 - 1e-6))
    filled = rates.copy()
    for rating in set(range(len(usual))) - set(given):
        nearest = min(given, key=lambda other: (abs(other - rating), -other))
        least = 0.0
        if rating > nearest and isinstance(given[nearest], str):  # a weaker rating, which follows an observed series
            least = LEAST_SHARE_OF_USUAL_RATE * usual[nearest]
        rate = np.maximum(rates[:, nearest], least)
        shifted = ndtr(ndtri(rate) + thresholds[rating] - thresholds[nearest])
        filled[:, rating] = np.minimum(shifted, 1 - 1e-12)
    return filled


def _among_survivors(matrix: Floats) -> Floats:
    moves = matrix[:-1, :-1] + np.diag(matrix[:-1, -1] == 1)
    return moves / moves.sum(axis=1, keepdims=True)


class _Actions(_RatingSource):
    """A bond has its obligor's latest rating. A default within a deal's life is final."""

    def __init__(self, need: PoolRatings, actions: Sequence[Move]) -> None:
        super().__init__(need)
        bonds = [np.flatnonzero(need.obligors == obligor).tolist() for obligor in range(need.obligors.max() + 1)]
        rows = [(day, bond, rating) for day, obligor, rating in actions for bond in bonds[obligor]]
        self._default = len(need.ratings)
        self._days, self._bonds, self._ratings = np.array(rows, dtype=np.int64).reshape(-1, 3).T
        self.spans = (Span("market.rating_actions", last=need.actions_until),)

    def opening(self, stated: Ints, day: Day) -> Ints:
        ratings = stated.copy()
        for row in range(self._days.searchsorted(day, side="right")):
            ratings[:, self._bonds[row]] = self._ratings[row]
        return ratings

    def moved(self, mix: Floats, since: Ints, day: Day, ages: tuple[Floats, Floats], issues: Ints) -> Floats:
        ratings = np.broadcast_to(mix.argmax(axis=2), (max(len(mix), len(since)), mix.shape[1])).copy()
        last = np.broadcast_to(self._last_days(since, day, ages), ratings.shape)
        for row in range(*self._days.searchsorted([since.min(), day], side="right")):
            when, bond = self._days[row], self._bonds[row]
            moving = (since < when) & (when <= last[:, bond]) & (ratings[:, bond] != self._default)
            ratings[moving, bond] = self._ratings[row]
        return np.eye(self._default + 1)[ratings]
