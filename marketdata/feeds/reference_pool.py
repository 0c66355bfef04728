"""A reference pool's spreads and prices, and the defaults and triggers that history holds for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import Curve
from marketdata.dataset import MarketData
from marketdata.dates.days import Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.feeds.credit import TradedIndex
from marketdata.feeds.fixings import Carried, Rate, find_all, weights_of
from marketdata.feeds.reference_names import NamedDefault, ReferencePool
from marketdata.feeds.tranche_quotes import QuoteHistory, SliceQuote, StoredQuotes
from marketdata.feeds.view import Need, Source
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT


@dataclass(frozen=True, eq=False)
class PoolQuotes:
    """One day's market. A credit that has no spreads here keeps the curve that the deal states."""

    prices: Floats  # (commodities,)
    index: float | None = None
    spreads: Mapping[int, Mapping[str, float]] = field(default_factory=dict)  # by entry, then by tenor
    defaulted: Mapping[int, Day] = field(default_factory=dict)  # the single names that are gone, by entry
    tranches: Sequence["QuotedDay"] = ()  # the last few days with tranche quotes, latest first


@dataclass(frozen=True, eq=False)
class QuotedDay:
    """Tranche quotes with the market of their own day, on which they are fitted."""

    day: Day
    slices: tuple[SliceQuote, ...]
    market: PoolQuotes
    curve: Curve
    defaults: Sequence[tuple[Day, int, float]]  # up to that day: each with its entry and recovery
    points: Sequence[tuple[float, float]]  # of every tranche that has a series, with a quote that day or not
    doubts: Sequence[Notice]  # about how the quotes are read


class Losses(NamedTuple):
    """Defaults and triggers, in order of lane and then of time."""

    row: Ints  # among the lanes that were asked for
    day: Floats  # a simulated event falls within a day
    name: Ints
    amount: Floats  # as a fraction of the pool's notional


class PoolView(Protocol):
    """The pool up to today."""

    @property
    def quotes(self) -> PoolQuotes: ...

    def losses(self, issue: Ints, after: Ints, strikes: Floats) -> Losses:
        """List what happened after each lane's day `after`. A name that had gone by then may be listed again."""


@dataclass(frozen=True, eq=False)
class PoolMarket(Need[PoolView]):
    pool: ReferencePool
    index: str | Mapping[str, float] | None
    tenor: Period  # of the index, and of any other spread that is given without one
    defaults: Sequence[NamedDefault]
    max_gap_days: int | None = None
    ends_on_a_date: bool = False  # then the term depends on the start, and a nominal start needs a warning
    traded: TradedIndex | None = None  # with it, every swap follows ISDA's conventions
    tranche_quotes: StoredQuotes | None = None

    def stated_quotes(self) -> PoolQuotes:
        """Give the market of a deal that runs with no history. A trigger is relative, so any price serves it."""
        return PoolQuotes(np.array([one.price or (1.0 if one.trigger else np.nan) for one in self.pool.commodities]))

    def bind(self, data: MarketData) -> "PoolHistory":
        return PoolHistory(self, data)


class PoolHistory(Source[PoolView]):
    def __init__(self, need: PoolMarket, data: MarketData) -> None:
        self.need, pool, gap = need, need.pool, need.max_gap_days
        spreads = {
            entry: one.series if isinstance(one.series, dict) else {str(need.tenor): one.series}
            for entry, one in enumerate(pool.credits)
            if one.series and pool.counts[entry]
        }
        prices = {place: one.series for place, one in enumerate(pool.commodities) if one.series and one.count}
        wanted = [*weights_of(need.index or {}), *(name for own in spreads.values() for name in own.values())]
        find_all(data, list(dict.fromkeys([*wanted, *prices.values()])))

        self.index: Source[Floats] | None = None
        if need.index and need.traded:
            self.index = need.traded.spreads(need.index, data, gap)
        elif need.index:
            self.index = Rate(need.role, need.index, gap).bind(data)
        self.prices = {place: Carried(data[name], data[name].values, gap) for place, name in prices.items()}
        self.spreads = {
            entry: {tenor: Carried(data[name], data[name].fractions(), gap) for tenor, name in own.items()}
            for entry, own in spreads.items()
        }
        self.defaults = sorted(
            ((to_day(one.date), pool.places[one.name.casefold()], one.recovery) for one in need.defaults),
            key=lambda event: event[0],
        )
        self.gone = {entry: day for day, entry, _ in self.defaults[::-1] if pool.counts[entry] == 1}
        # A name's quotes stop when it defaults, and that must not end the replay.
        lasting = [one for entry, own in self.spreads.items() if entry not in self.gone for one in own.values()]
        self.spans = (*(self.index.spans if self.index else ()), *(c.span for c in (*lasting, *self.prices.values())))
        self.tranches: QuoteHistory | None = None
        if need.tranche_quotes and need.traded:
            self.tranches = QuoteHistory(need.tranche_quotes, data, gap)
            self.spans, self._curves = (*self.spans, *self.tranches.spans), need.traded.discounting.bind(data)
        self._markets: dict[Day, tuple[PoolQuotes, Curve]] = {}

    def on(self, day: Day) -> PoolView:
        return _PoolToDate(self, day)

    def spreads_on(self, day: Day) -> PoolQuotes:
        """Give the day's market without its tranche quotes."""
        return _PoolToDate(self, day).spreads

    def quoted_days(self, today: Day) -> list[QuotedDay]:
        """An earlier day is only a stand-in, so one whose market is missing is left out."""
        if (quotes := self.tranches) is None:
            return []
        found, recoveries = list[QuotedDay](), self.need.pool.recoveries
        for day, slices in quotes.recent(today):
            try:
                if day not in self._markets:
                    self._markets[day] = self.spreads_on(day), self._curves.on(day)
            except InputError:
                if found:
                    break
                raise
            defaults = [(d, e, recoveries[e] if own is None else own) for d, e, own in self.defaults if d <= day]
            found.append(QuotedDay(day, slices, *self._markets[day], defaults, quotes.points, quotes.doubts))
        return found


@dataclass(slots=True)
class _PoolToDate:
    _history: PoolHistory
    _day: Day

    @property
    def quotes(self) -> PoolQuotes:
        return replace(self.spreads, tranches=self._history.quoted_days(self._day))

    @property
    def spreads(self) -> PoolQuotes:
        history, today = self._history, np.array([self._day])
        prices = history.need.stated_quotes().prices
        for place, column in history.prices.items():
            prices[place] = _observed(column, today)[0]
        defaulted = {entry: day for entry, day in history.gone.items() if day <= self._day}
        spreads = {
            entry: {tenor: 0.0 if entry in defaulted else self._spread(column) for tenor, column in own.items()}
            for entry, own in history.spreads.items()
        }
        index = float(history.index.on(self._day)[0]) if history.index else None
        if index is not None and index <= 0:
            raise InputError(f"market.spread is {index / BASIS_POINT:g} bp on {iso(self._day)}. It must be above zero.")
        return PoolQuotes(prices, index, spreads, defaulted)

    def losses(self, issue: Ints, after: Ints, strikes: Floats) -> Losses:
        rows = max(len(issue), len(after), len(strikes))
        issue, after = np.broadcast_to(issue, rows), np.broadcast_to(after, rows)
        found = [event for row in range(rows) for event in self._defaults(row, issue[row], after[row])]
        found += self._triggers(after, strikes)
        row, day, name, amount = np.array(sorted(found), dtype=float).reshape(-1, 4).T
        return Losses(row.astype(np.int64), day, name.astype(np.int64), amount)

    def _spread(self, column: Carried) -> float:
        if (spread := float(_observed(column, np.array([self._day]))[0])) < 0:
            raise InputError(f"series '{column.series.name}' is a spread, but is below zero on {iso(self._day)}.")
        return spread

    def _defaults(self, row: int, issue: Day, after: Day) -> list[tuple[int, Day, int, float]]:
        """An entry of many names is whole at each issue, and loses them in turn."""
        pool, found = self._history.need.pool, []
        taken = np.zeros(len(pool.credits), dtype=int)
        for day, entry, recovery in self._history.defaults:
            if day > self._day:
                break
            if day <= issue:
                continue
            if taken[entry] == pool.counts[entry]:
                label = pool.credits[entry].name
                raise InputError(f"market.default_events: '{label}' has no name left to default on {iso(day)}.")
            if day > after:
                amount = pool.losses[entry] if recovery is None else pool.shares[entry] * (1 - recovery)
                found.append((row, day, pool.first_names[entry] + taken[entry], amount))
            taken[entry] += 1
        return found

    def _triggers(self, after: Ints, strikes: Floats) -> list[tuple[int, Day, int, float]]:
        """Look at every day's price, however far apart the steps are."""
        pool, found = self._history.need.pool, []
        days = np.arange(min(after.min() + 1, self._day), self._day + 1)
        for place, one in enumerate(pool.commodities):
            if not one.count:
                continue
            if place not in self._history.prices:
                raise InputError(
                    f"the commodity '{one.name}' has no prices to replay. "
                    f"Name a stored series in terms.commodities.{place + 1}.series. "
                    "Import it with 'tranchelab data import FILE', under headings such as 'date,NAME (UNIT)'."
                )
            touched = (_observed(self._history.prices[place], days) <= strikes[:, [place]]) & (days > after[:, None])
            entry = len(pool.credits) + place
            for row in np.flatnonzero(touched.any(axis=1)).tolist():
                day, first = days[touched[row].argmax()], pool.first_names[entry]
                found += [(row, day, name, pool.losses[entry]) for name in range(first, first + one.count)]
        return found


def _observed(column: Carried, days: Ints) -> Floats:
    values = column.on(days)
    if np.isnan(values).any():
        raise column.missing(int(days[np.isnan(values).argmax()]))
    return values
