"""Futures positions as they stand on a date."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

from backtest.analytics.book import holding
from backtest.deals.deal import Deal
from backtest.history.life import Life
from instruments.capabilities.scenarios import Exposure, ValuedInScenarios
from instruments.state import State
from marketdata.dataset import MarketData
from marketdata.dates.calendars import Calendar
from marketdata.dates.days import DateLike, Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, option
from marketdata.feeds.history import History
from marketdata.futures.feed import FuturesHistory, common_days
from marketdata.futures.specification import joint_calendar
from marketdata.futures.strip import QuotedStrip
from marketdata.notices import Notice, merged

MAX_HORIZON_YEARS = 10


def position_of(deal: Deal) -> ValuedInScenarios:
    if not isinstance(deal.instrument, ValuedInScenarios):
        raise InputError(f"{deal.name} is not a future, a spread or a forward.")
    return deal.instrument


@dataclass(frozen=True)
class LivePosition:
    """A position at the end of a day, with each of its markets on that day."""

    deal: Deal
    state: State
    today: Sequence[QuotedStrip]

    @property
    def day(self) -> Day:
        return self.today[0].day

    @property
    def instrument(self) -> ValuedInScenarios:
        """The deal has already passed `position_of`, whose check is too slow to repeat for each prediction."""
        return cast(ValuedInScenarios, self.deal.instrument)

    @property
    def exposure(self) -> Exposure:
        return self.instrument.exposure(self.state)

    @property
    def holding(self) -> float:
        return holding(self.deal, self.deal.instrument.tranches[0])

    def figures(self) -> dict[str, Any]:
        exposure = self.exposure
        return {
            "deal": self.deal.name,
            "lots": exposure.lots * self.holding,
            "price": exposure.price,
            "value": exposure.worth * self.holding,
        }


@dataclass(frozen=True)
class FuturesBook:
    """Live positions, all at one day's settlement."""

    day: Day
    positions: list[LivePosition]
    sources: list[FuturesHistory]  # every market of every position, in order
    notes: list[str]
    warnings: list[Notice]
    covered: set[Notice]  # what the replays raised, before it was merged or given its deal's name


def futures_book(deals: Sequence[Deal], data: MarketData, as_of: DateLike | None) -> FuturesBook:
    """Replay each deal from its `issue` key, or else open it, up to the last day on which all their markets settled."""
    currencies = sorted({currency_of(deal) for deal in deals})
    if len(currencies) > 1:
        raise InputError(f"a book needs one currency, and this one has {' and '.join(currencies)}.")
    if as_of is not None:
        data = data.until(to_day(as_of))

    last_days = []
    sources_by_deal = []
    for deal in deals:
        with _naming(deal, deals):
            last_days.append(History(deal.instrument.needs(), data).last)
            sources_by_deal.append([need.bind(data) for need in position_of(deal).markets])
    asked = min(last_days) if as_of is None else to_day(as_of)
    for deal, sources in zip(deals, sources_by_deal, strict=True):
        with _naming(deal, deals):
            for source in sources:
                source.on(asked)  # refuses a market with no recent price
    all_sources = [source for sources in sources_by_deal for source in sources]
    day = _last_common_day(all_sources, asked)

    book = FuturesBook(day, positions=[], sources=all_sources, notes=[], warnings=[], covered=set())
    if day < asked:
        text = f"The last settlement by {iso(asked)} is of {iso(day)}."
        if any(len(calendar_of(deal).between(day + 1, asked)) for deal in deals):
            book.warnings.append(Notice("settlement_missing", text))
        else:
            book.notes.append(text)
    for deal, sources in zip(deals, sources_by_deal, strict=True):
        with _naming(deal, deals):
            today = [source.on(day) for source in sources]
            position, raised = _replayed(deal, data, today, date_given=as_of is not None)
        book.positions.append(position)
        book.covered.update(raised)
        for warning in merged(raised):
            book.warnings.append(warning.of_deals(deal.name) if len(deals) > 1 else warning)
    return book


def currency_of(deal: Deal) -> str:
    return position_of(deal).markets[0].spec.currency.upper()


def horizon_end(exchange: Calendar, day: Day, horizon: Period) -> tuple[Day, int]:
    """Give the trading day on which a horizon ends, and the trading days that it spans."""
    if horizon.years > MAX_HORIZON_YEARS:
        raise InputError(f"the horizon {horizon} is over the limit of {MAX_HORIZON_YEARS} years.")
    if horizon.unit == "d":
        return int(exchange.advance(day, horizon.count)), horizon.count
    end = int(exchange.adjust(horizon.after(day), "following"))
    return end, len(exchange.between(day + 1, end))


def calendar_of(deal: Deal) -> Calendar:
    """Give the days on which all of a position's markets trade."""
    return joint_calendar([need.spec for need in position_of(deal).markets])


def _last_common_day(sources: Sequence[FuturesHistory], asked: Day) -> Day:
    days = common_days(sources)
    days = days[days <= asked]
    if not len(days) or asked - days[-1] > min(source.gap_days for source in sources):
        raise InputError(f"the markets have no settlement day in common on or shortly before {iso(asked)}.")
    return int(days[-1])


def _replayed(
    deal: Deal, data: MarketData, today: Sequence[QuotedStrip], date_given: bool
) -> tuple[LivePosition, list[Notice]]:
    """Bring a deal up to the day of these strips, and give it with the warnings that were raised on the way."""
    day = today[0].day
    try:
        life = _life_open_on(deal, data, day)
    except InputError as error:
        if date_given:
            raise
        raise InputError(error, " The date is the last in the data; give one with ", option("as_of"), ".") from None
    life.history.require(day, day)
    for strip in today:
        strip.require_curve()
    state = life.on(day)
    position_of(deal).require_open(state.lane, today)
    position = LivePosition(deal, state.lane, today)
    warnings = list(state.warnings)
    if not position.exposure.lots:
        text = f"The position holds no lots on {iso(day)}."
        if "issue" not in deal.document:
            text += " To follow its rule from an earlier date, give the deal an issue key."
        warnings.append(Notice("no_lots_held", text, deal.name))
    return position, warnings


def _life_open_on(deal: Deal, data: MarketData, day: Day) -> Life:
    issue = to_day(deal.document.get("issue", iso(day)))
    if day < issue:
        raise InputError(option("as_of", iso(day)), f" is before the issue date {iso(issue)}.")
    life = Life(deal, data, issue, day)
    if life.maturity <= day:
        raise InputError(f"the position ended on {iso(life.maturity)}, and is not held on {iso(day)}.")
    return life


@contextmanager
def _naming(deal: Deal, deals: Sequence[Deal]) -> Iterator[None]:
    """In a book of several deals, say which one an error is about."""
    try:
        yield
    except InputError as error:
        if len(deals) == 1:
            raise
        raise error.under(deal.name) from error
