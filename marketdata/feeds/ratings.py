"""The ratings of a pool of bonds in history: from annual default rates, or from dated rating actions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from marketdata.arrays import Array, Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day, iso, months_of, to_day
from marketdata.errors import InputError, refuse
from marketdata.feeds.defaults import YEAR_STARTS, YEARS, annual_rates
from marketdata.feeds.fixings import find_all
from marketdata.feeds.view import Need, Source, Span
from marketdata.grades import is_withdrawn, place
from marketdata.readers.records import read_table
from marketdata.sections import Date, Section

MAX_ACTIONS = 200_000
NAME_HEADINGS = ("name", "bond", "id", "obligor", "issuer", "customerid", "customer id", "isin", "cusip")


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

    def move(self, standing: Standing, since: Ints, ages: tuple[Floats, Floats]) -> Standing:
        """Move each lane on from the day `since`. The ages are its years from issue, then and now."""


class RatingAction(Section):
    date: Date
    name: str
    rating: str


def read_actions(path: Path) -> list[dict[str, str]]:
    """Read the columns `date`, `name` and `rating`."""
    table = read_table(path)
    date, name = table.find("date", "rating date", "action date"), table.find(*NAME_HEADINGS)
    rating = table.find("rating", "new rating", "to")
    if date is None or name is None or rating is None:
        raise InputError(f"{path} needs the columns date, name and rating, but has {', '.join(table.names)}")
    if len(table.lines) > MAX_ACTIONS:
        raise InputError(f"{path} has {len(table.lines):,} rows, over the limit of {MAX_ACTIONS:,}")
    rows = list(zip(table.lines, table.days(date).tolist(), table.text(name), table.text(rating), strict=True))
    refuse(f"cannot read {path}", [f"line {row[0]} has no name or no rating" for row in rows if not all(row[2:])])
    return [{"date": iso(day), "name": name, "rating": rating} for _, day, name, rating in rows]


@dataclass(frozen=True, eq=False)
class PoolRatings(Need[Migration]):
    """The ratings of named bonds. With neither rates nor actions, only a model can move them."""

    names: Sequence[str]
    loadings: Floats  # (bonds, factors), for a model
    ratings: Sequence[str]
    matrix: Floats  # a year's historical moves, which stand in where annual rates are silent
    default_rates: Mapping[int, str | float] | None = None  # by the rating's place
    migrate: bool = True
    actions: Sequence[RatingAction] | None = None
    actions_until: Day = NEVER

    def bind(self, data: MarketData) -> Source[Migration]:
        if self.actions is not None:
            return _Actions(self, self.actions)
        return _AnnualRates(self, self.default_rates, data) if self.default_rates else _RatingSource()

    def migrated_to_date(self, mix: Floats, age: Floats) -> Floats:
        """Add the moves since the last anniversary, which a replay on annual rates makes only on the next."""
        if self.actions is not None or not self.default_rates or not self.migrate:
            return mix
        performing, share = mix[:, :, :-1], (age % 1)[:, None, None]
        moved = performing + share * (performing @ _among_survivors(self.matrix) - performing)
        return np.concatenate([moved, mix[:, :, -1:]], axis=2)


class _RatingSource(Source[Migration]):
    """This base knows of no moves, which is enough for a simulation to start from."""

    def on(self, day: Day) -> Migration:
        return _UpTo(self, day)

    def opening(self, stated: Ints, day: Day) -> Ints:
        return stated

    def moved(self, mix: Floats, since: Ints, day: Day, age: Floats) -> Floats:
        if (since == day).all():
            return mix
        raise InputError("a replay needs the pool's history: give market.default_rates or market.rating_actions.")


@dataclass(slots=True)
class _UpTo:
    _source: _RatingSource
    _day: Day

    def at_issue(self, stated: Ints) -> Ints:
        return self._source.opening(stated, self._day)

    def move(self, standing: Standing, since: Ints, ages: tuple[Floats, Floats]) -> Standing:
        return standing._replace(mix=self._source.moved(standing.mix, since, self._day, ages[1]))


class _AnnualRates(_RatingSource):
    """Each rating defaults at a constant hazard within a calendar year. Survivors migrate on anniversaries."""

    def __init__(self, need: PoolRatings, given: Mapping[int, str | float], data: MarketData) -> None:
        self._names = {rating: name for rating, name in given.items() if isinstance(name, str)}
        rates = np.full((len(YEARS), len(need.ratings)), np.nan)
        for rating, rate in given.items():
            rates[:, rating] = np.nan if isinstance(rate, str) else rate
        for rating, series in zip(self._names, find_all(data, list(self._names.values())), strict=True):
            rates[:, rating], span = annual_rates(series, unknown=need.matrix[rating, -1])
            self.spans += (span,)
        self._missing = np.isnan(rates[:, list(self._names)])
        self._hazards = -np.log1p(-_filled(np.nan_to_num(rates), list(given), need.matrix[:-1, -1]))
        self._moves = _among_survivors(need.matrix) if need.migrate else None

    def moved(self, mix: Floats, since: Ints, day: Day, age: Floats) -> Floats:
        """Count the days from `since` to the eve of `day`, so that 1 January to 1 January is one year's rate."""
        years = slice(*(months_of(np.array([since.min(), day - 1])) // 12 + 1970 - YEARS[0] + [0, 1]))
        starts, ends = YEAR_STARTS[:-1][years], YEAR_STARTS[1:][years]
        shares = np.maximum(np.minimum(ends, day) - np.maximum(starts, since[:, None]), 0) / (ends - starts)
        for year, column in np.argwhere(self._missing[years] & shares.any(axis=0)[:, None]):
            name, missing = list(self._names.values())[column], YEARS[years][year]
            raise InputError(f"series '{name}' has no default rate for {missing}, needed on {iso(day)}.")
        lost = mix[:, :, :-1] * -np.expm1(-shares @ self._hazards[years])[:, None]
        performing = mix[:, :, :-1] - lost
        if self._moves is not None and (anniversary := (age % 1 == 0) & (since < day)).any():
            performing = np.where(anniversary[:, None, None], performing @ self._moves, performing)
        defaulted = mix[:, :, -1:] + lost.sum(axis=2, keepdims=True)
        return np.concatenate([performing, np.broadcast_to(defaulted, (*performing.shape[:2], 1))], axis=2)


def _filled(rates: Floats, given: Sequence[int], usual: Floats) -> Floats:
    """Give a rating with no series the year's shift in the default threshold of the nearest that has one."""
    from scipy.special import ndtr, ndtri

    thresholds, filled = ndtri(np.clip(usual, 1e-6, 1 - 1e-6)), rates.copy()
    for rating in set(range(len(usual))) - set(given):
        nearest = min(given, key=lambda other: (abs(other - rating), -other))
        shifted = ndtr(ndtri(rates[:, nearest]) + thresholds[rating] - thresholds[nearest])
        filled[:, rating] = np.minimum(shifted, 1 - 1e-12)
    return filled


def _among_survivors(matrix: Floats) -> Floats:
    moves = matrix[:-1, :-1] + np.diag(matrix[:-1, -1] == 1)
    return moves / moves.sum(axis=1, keepdims=True)


class _Actions(_RatingSource):
    """A bond has its latest rating. One withdrawn is kept, and a default within a deal's life is final."""

    def __init__(self, need: PoolRatings, actions: Sequence[RatingAction]) -> None:
        bonds = {name.casefold(): index for index, name in enumerate(need.names)}
        rows = [
            (to_day(action.date), bonds[action.name.casefold()], place(action.rating, need.ratings))
            for action in actions
            if action.name.casefold() in bonds and not is_withdrawn(action.rating)
        ]
        self._default = len(need.ratings)
        # Of a bond's actions on one day the last listed stands, unless one is a default.
        rows.sort(key=lambda row: (row[0], row[2] == self._default))
        self._days, self._bonds, self._ratings = np.array(rows, dtype=np.int64).reshape(-1, 3).T
        self.spans = (Span("market.rating_actions", last=need.actions_until),)

    def opening(self, stated: Ints, day: Day) -> Ints:
        ratings = stated.copy()
        for row in range(self._days.searchsorted(day, side="right")):
            ratings[:, self._bonds[row]] = self._ratings[row]
        return ratings

    def moved(self, mix: Floats, since: Ints, day: Day, age: Floats) -> Floats:
        ratings = np.broadcast_to(mix.argmax(axis=2), (max(len(mix), len(since)), mix.shape[1])).copy()
        for row in range(*self._days.searchsorted([since.min(), day], side="right")):
            moving = (since < self._days[row]) & (ratings[:, self._bonds[row]] != self._default)
            ratings[moving, self._bonds[row]] = self._ratings[row]
        return np.eye(self._default + 1)[ratings]
