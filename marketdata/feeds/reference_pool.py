"""A reference pool's spreads and prices, and the defaults and triggers that history holds for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from marketdata.advice import how_to_import
from marketdata.arrays import Floats, Ints, Mask
from marketdata.curves.discount import Curve
from marketdata.dataset import MarketData
from marketdata.dates.days import Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.feeds.credit import TradedIndex
from marketdata.feeds.fixings import Carried, Rate, find_all, weights_of
from marketdata.feeds.reference_names import NamedDefault, ReferencePool
from marketdata.feeds.tranche_quotes import QuoteHistory, SliceQuote, StoredQuotes
from marketdata.feeds.view import Need, Source, Span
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

    @property
    def has_spreads(self) -> bool:
        """Say whether any spread is the day's own, and not the one that the deal states."""
        return self.index is not None or bool(self.spreads)


class PastDefault(NamedTuple):
    day: Day
    entry: int
    recovery: float  # the event's, or else the name's own


@dataclass(frozen=True, eq=False)
class QuotedDay:
    """Tranche quotes with the market of their own day, on which they are fitted."""

    day: Day
    slices: tuple[SliceQuote, ...]
    market: PoolQuotes
    curve: Curve
    defaults: Sequence[PastDefault]  # up to that day
    points: Sequence[tuple[float, float]]  # of every tranche that has a series, with a quote that day or not
    doubts: Sequence[Notice]  # about how the quotes are read


class LossEvents(NamedTuple):
    """Defaults and triggers, in order of lane and then of time."""

    row: Ints  # among the lanes that were asked for
    day: Floats  # a simulated event falls within a day
    name: Ints
    amount: Floats  # as a fraction of the pool's notional

    def where(self, kept: Mask) -> "LossEvents":
        return LossEvents._make(column[kept] for column in self)


class PoolView(Protocol):
    """The pool up to today."""

    @property
    def quotes(self) -> PoolQuotes: ...

    def losses(self, issue: Ints, after: Ints, strikes: Floats) -> LossEvents:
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

    @property
    def spread_series(self) -> dict[int, Mapping[str, str]]:
        """Name the stored series of the credits that have any, by entry and then by tenor."""
        found: dict[int, Mapping[str, str]] = {}
        for entry, credit in enumerate(self.pool.credits):
            if credit.series and self.pool.counts[entry]:
                found[entry] = credit.series if isinstance(credit.series, dict) else {str(self.tenor): credit.series}
        return found

    def stated_quotes(self) -> PoolQuotes:
        """Give the market of a deal that runs with no history. A trigger is relative, so any price serves it."""
        prices = [commodity.price or (1.0 if commodity.trigger else np.nan) for commodity in self.pool.commodities]
        return PoolQuotes(np.array(prices))

    def bind(self, data: MarketData) -> "PoolHistory":
        return PoolHistory(self, data)


class _Loss(NamedTuple):
    """One row of `LossEvents`."""

    row: int
    day: Day
    name: int
    amount: float


class PoolHistory(Source[PoolView]):
    def __init__(self, need: PoolMarket, data: MarketData) -> None:
        self.need = need
        pool, gap = need.pool, need.max_gap_days
        spread_series = need.spread_series
        price_series = {
            place: commodity.series
            for place, commodity in enumerate(pool.commodities)
            if commodity.series and commodity.count
        }
        wanted = list(weights_of(need.index or {}))
        for by_tenor in spread_series.values():
            wanted += by_tenor.values()
        find_all(data, list(dict.fromkeys([*wanted, *price_series.values()])))

        self.index: Source[Floats] | None = None
        if need.index and need.traded:
            self.index = need.traded.spreads(need.index, data, gap)
        elif need.index:
            self.index = Rate(need.role, need.index, gap).bind(data)
        self.prices = {place: Carried(data[name], data[name].values, gap) for place, name in price_series.items()}
        self.spreads = {
            entry: {tenor: Carried(data[name], data[name].fractions(), gap) for tenor, name in by_tenor.items()}
            for entry, by_tenor in spread_series.items()
        }
        self.defaults = _past_defaults(need)
        # The day on which each entry of a single name defaults.
        self.gone = {default.entry: default.day for default in self.defaults[::-1] if pool.counts[default.entry] == 1}
        self.tranches: QuoteHistory | None = None
        if need.tranche_quotes and need.traded:
            self.tranches = QuoteHistory(need.tranche_quotes, data, gap)
            self._curves = need.traded.discounting.bind(data)
        self.spans = self._spans()
        self._markets: dict[Day, tuple[PoolQuotes, Curve]] = {}

    def _spans(self) -> tuple[Span, ...]:
        spans = list(self.index.spans) if self.index else []
        for entry, by_tenor in self.spreads.items():
            if entry not in self.gone:  # a name's quotes stop when it defaults, and that must not end the replay
                spans += [column.span for column in by_tenor.values()]
        spans += [column.span for column in self.prices.values()]
        if self.tranches:
            spans += self.tranches.spans
        return tuple(spans)

    def on(self, day: Day) -> PoolView:
        return _PoolToDate(self, day)

    def spreads_on(self, day: Day) -> PoolQuotes:
        """Give the day's market without its tranche quotes."""
        return _PoolToDate(self, day).spreads

    def quoted_days(self, today: Day) -> list[QuotedDay]:
        """Give the last few days that have tranche quotes, latest first.

        An earlier day is only a stand-in, so the list ends at the first of those whose market is missing.
        """
        quotes = self.tranches
        if quotes is None:
            return []
        found: list[QuotedDay] = []
        for day, slices in quotes.recent(today):
            try:
                if day not in self._markets:
                    self._markets[day] = self.spreads_on(day), self._curves.on(day)
            except InputError:
                if found:
                    break
                raise
            defaults = [default for default in self.defaults if default.day <= day]
            found.append(QuotedDay(day, slices, *self._markets[day], defaults, quotes.points, quotes.doubts))
        return found


def _past_defaults(need: PoolMarket) -> list[PastDefault]:
    defaults = []
    for event in need.defaults:
        entry = need.pool.places[event.name.casefold()]
        recovery = need.pool.recoveries[entry] if event.recovery is None else event.recovery
        defaults.append(PastDefault(to_day(event.date), entry, recovery))
    return sorted(defaults, key=lambda default: default.day)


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
            entry: {tenor: 0.0 if entry in defaulted else self._spread(column) for tenor, column in by_tenor.items()}
            for entry, by_tenor in history.spreads.items()
        }
        index = float(history.index.on(self._day)[0]) if history.index else None
        if index is not None and index <= 0:
            raise InputError(f"market.spread is {index / BASIS_POINT:g} bp on {iso(self._day)}. It must be above zero.")
        return PoolQuotes(prices, index, spreads, defaulted)

    def losses(self, issue: Ints, after: Ints, strikes: Floats) -> LossEvents:
        rows = max(len(issue), len(after), len(strikes))
        issue, after = np.broadcast_to(issue, rows), np.broadcast_to(after, rows)
        found = [event for row in range(rows) for event in self._defaults(row, issue[row], after[row])]
        found += self._triggers(after, strikes)
        row, day, name, amount = np.array(sorted(found), dtype=float).reshape(-1, 4).T
        return LossEvents(row.astype(np.int64), day, name.astype(np.int64), amount)

    def _spread(self, column: Carried) -> float:
        spread = float(_observed(column, np.array([self._day]))[0])
        if spread < 0:
            raise InputError(f"series '{column.series.name}' is a spread, but is below zero on {iso(self._day)}.")
        return spread

    def _defaults(self, row: int, issue: Day, after: Day) -> list[_Loss]:
        """An entry of many names is whole at each issue, and loses them in turn."""
        pool = self._history.need.pool
        found = []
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
                name = pool.first_names[entry] + taken[entry]
                found.append(_Loss(row, day, name, pool.shares[entry] * (1 - recovery)))
            taken[entry] += 1
        return found

    def _triggers(self, after: Ints, strikes: Floats) -> list[_Loss]:
        """Look at every day's price, however far apart the steps are."""
        pool = self._history.need.pool
        found = []
        days = np.arange(min(after.min() + 1, self._day), self._day + 1)
        for place, commodity in enumerate(pool.commodities):
            if not commodity.count:
                continue
            if place not in self._history.prices:
                raise InputError(
                    f"the commodity '{commodity.name}' has no prices to replay. "
                    f"Name a stored series in terms.commodities.{place + 1}.series. ",
                    how_to_import("it"),
                    ", under headings such as 'date,NAME (UNIT)'.",
                )
            prices = _observed(self._history.prices[place], days)
            touched = (prices <= strikes[:, [place]]) & (days > after[:, None])
            entry = len(pool.credits) + place
            names = range(pool.first_names[entry], pool.first_names[entry] + commodity.count)
            for row in np.flatnonzero(touched.any(axis=1)).tolist():
                day = days[touched[row].argmax()]
                found += [_Loss(row, day, name, pool.losses[entry]) for name in names]
        return found


def _observed(column: Carried, days: Ints) -> Floats:
    values = column.on(days)
    if np.isnan(values).any():
        raise column.missing(int(days[np.isnan(values).argmax()]))
    return values
