"""Futures positions as they stand on a date."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from backtest.analytics.book import holding
from backtest.deals.deal import Deal
from backtest.history.life import Life
from instruments.capabilities.scenarios import Exposure, ValuedInScenarios
from instruments.state import State
from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.calendars import Calendar
from marketdata.dates.days import DateLike, Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, option
from marketdata.feeds.history import History
from marketdata.futures.feed import FuturesHistory
from marketdata.futures.specification import joint_calendar
from marketdata.futures.strip import QuotedStrip
from marketdata.notices import merged

MAX_HORIZON_YEARS = 10


def position_of(deal: Deal) -> ValuedInScenarios:
    if not isinstance(deal.instrument, ValuedInScenarios):
        raise InputError(f"{deal.name} is not a future, a spread or a forward.")
    return deal.instrument


@dataclass(frozen=True)
class Held:
    """One live lane at the end of a day, with each of its markets on that day."""

    deal: Deal
    state: State
    today: Sequence[QuotedStrip]

    @property
    def day(self) -> Day:
        return self.today[0].day

    @property
    def exposure(self) -> Exposure:
        return position_of(self.deal).exposure(self.state)

    @property
    def holding(self) -> float:
        return holding(self.deal, self.deal.instrument.tranches[0])

    def figures(self) -> dict[str, Any]:
        own, held = self.exposure, self.holding
        return {"deal": self.deal.name, "lots": own.lots * held, "price": own.price, "value": own.worth * held}


@dataclass(frozen=True)
class Book:
    """Positions at one settlement."""

    day: Day
    held: list[Held]
    sources: list[FuturesHistory]  # every market of every position, in order
    notes: list[str]
    warnings: list[str]


def hold(deals: Sequence[Deal], data: MarketData, as_of: DateLike | None) -> Book:
    """Replay each deal from its `issue` key, or else open it, up to the last day on which all their markets settled."""
    positions = [position_of(deal) for deal in deals]
    if len(currencies := sorted({currency_of(deal) for deal in deals})) > 1:
        raise InputError(f"a book needs one currency, and this one has {' and '.join(currencies)}.")
    ends, by_deal, data = [], [], data if as_of is None else data.until(to_day(as_of))
    for deal, position in zip(deals, positions, strict=True):
        with _naming(deal, deals):
            ends.append(History(deal.instrument.needs(), data).last)
            by_deal.append([need.bind(data) for need in position.markets])
    asked = min(ends) if as_of is None else to_day(as_of)
    for deal, own in zip(deals, by_deal, strict=True):
        with _naming(deal, deals):
            for source in own:
                source.on(asked)
    sources = [source for own in by_deal for source in own]
    days = (days := common_days(sources))[days <= asked]
    if not len(days) or asked - days[-1] > min(source.gap_days for source in sources):
        raise InputError(f"the markets have no settlement day in common on or shortly before {iso(asked)}.")

    book = Book(int(days[-1]), [], sources, [], [])
    if book.day < asked:
        missed = any(len(_calendar(deal).between(book.day + 1, asked)) for deal in deals)
        (book.warnings if missed else book.notes).append(f"The last settlement by {iso(asked)} is of {iso(book.day)}.")
    for deal, own in zip(deals, by_deal, strict=True):
        with _naming(deal, deals):
            held, warnings = _replayed(deal, data, [source.on(book.day) for source in own], as_of is None)
        book.held.append(held)
        book.warnings.extend(f"{deal.name}: " * (len(deals) > 1) + text for text in warnings)
    return book


def currency_of(deal: Deal) -> str:
    return position_of(deal).markets[0].spec.currency.upper()


def common_days(sources: Sequence[FuturesHistory]) -> Ints:
    """List the days on which all these markets settled."""
    return reduce(np.intersect1d, [source.days for source in sources])


def horizon_end(deal: Deal, day: Day, horizon: Period) -> tuple[Day, int]:
    """Give the trading day on which a horizon ends, and the trading days that it spans."""
    if horizon.years > MAX_HORIZON_YEARS:
        raise InputError(f"the horizon {horizon} is over the limit of {MAX_HORIZON_YEARS} years.")
    exchange = _calendar(deal)
    if horizon.unit == "d":
        return int(exchange.advance(day, horizon.count)), horizon.count
    end = int(exchange.adjust(horizon.after(day), "following"))
    return end, len(exchange.between(day + 1, end))


def _calendar(deal: Deal) -> Calendar:
    return joint_calendar([need.spec for need in position_of(deal).markets])


def _replayed(deal: Deal, data: MarketData, today: Sequence[QuotedStrip], by_default: bool) -> tuple[Held, list[str]]:
    day = today[0].day
    try:
        issue = to_day(deal.document.get("issue", iso(day)))
        if day < issue:
            raise InputError(option("as_of", iso(day)), f" is before the issue date {iso(issue)}.")
        life = Life(deal, data, issue, day)
        if life.maturity <= day:
            raise InputError(f"the position ended on {iso(life.maturity)}, and is not held on {iso(day)}.")
    except InputError as error:
        raise InputError(f"{error}{' The date is the last in the data; give one with --as-of.' * by_default}") from None
    life.history.require(day, day)
    for strip in today:
        strip.require_curve()
    held = life.on(day)
    state, warnings = held.lane, merged(held.warnings)
    position_of(deal).require_open(state, today)
    if not position_of(deal).exposure(state).lots:
        hint = " To follow its rule from an earlier date, give the deal an issue key." * ("issue" not in deal.document)
        warnings.append(f"The position holds no lots on {iso(day)}.{hint}")
    return Held(deal, state, today), warnings


@contextmanager
def _naming(deal: Deal, deals: Sequence[Deal]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{deal.name}: " * (len(deals) > 1) + str(error)) from error
