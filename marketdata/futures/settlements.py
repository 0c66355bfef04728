"""Gather a commodity's settlement prices from series by contract, series by nearby rank, and the deal itself."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketdata.advice import free_futures
from marketdata.arrays import Floats, Ints
from marketdata.contract_codes import MONTH_LETTERS, find_code
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.errors import InputError
from marketdata.feeds.fixings import find_all
from marketdata.feeds.view import Span
from marketdata.futures.keys import FuturesMarket
from marketdata.futures.names import bare, contract_series, rank_prefix, rank_series
from marketdata.futures.prices import in_contract_unit, refuse_unlikely
from marketdata.futures.specification import Specification
from marketdata.series import Series

_NEW_SPELL = 90  # days without a price


class _Column(NamedTuple):
    label: str
    days: Ints
    contracts: Ints
    prices: Floats
    series: str = ""


@dataclass(frozen=True)
class Settlements:
    """One row a day and contract, in that order."""

    days: Ints
    contracts: Ints
    prices: Floats
    span: Span
    warnings: tuple[str, ...]  # hold on every day
    doubts: dict[Day, list[str]]  # about one day's rows
    named: dict[int, str]  # the series of each contract that has one
    ranks: tuple[str, ...]  # the series by rank, nearest first


def gather(spec: Specification, market: FuturesMarket, data: MarketData, table: str, alone: bool) -> Settlements:
    """Where the deal's `table` names no series, take those by contract. Without two of them, take those by rank too."""
    warnings: list[str] = []
    columns = [] if market.nearby else _by_contract(spec, market, data, warnings, alone)
    named = {c: one.series for one in reversed(columns) for c in np.unique(one.contracts).tolist()}
    nearby = market.nearby
    if nearby is None and market.contracts is None and len({int(c.contracts[0]) for c in columns if len(c.days)}) < 2:
        nearby = rank_prefix(data.names, spec)
        warnings += [
            f"The series {nearby}1, {nearby}2, ... are taken to be {spec.name} by nearby rank, with no adjustment "
            f'for rolls. Set {table}.nearby = "{nearby}" to confirm it.'
        ] * bool(nearby)
    ranks = rank_series(data.names, nearby) if isinstance(nearby, str) else nearby or ()
    columns = [_stated(spec, market), *columns, *_by_rank(spec, ranks, data, warnings)]
    columns = [column for column in columns if len(column.days)]
    if not columns or (nearby and not ranks):
        raise _no_prices(spec, market, data, table)

    days, contracts, prices = (np.concatenate(arrays) for arrays in list(zip(*columns, strict=True))[1:4])
    labels = np.repeat(np.arange(len(columns)), [len(column.days) for column in columns])
    order = np.lexsort((contracts, days))
    days, contracts, prices, labels = days[order], contracts[order], prices[order], labels[order]
    first = np.append(True, (np.diff(days) != 0) | (np.diff(contracts) != 0))
    used = np.maximum.accumulate(np.where(first, np.arange(len(days)), 0))
    expiries = spec.expiries(contracts)
    late = days > expiries
    if late.all():
        raise InputError(f"{columns[0].label}: every price of {spec.code(contracts[0])} is after its last trading day.")

    doubts: dict[Day, list[str]] = {}
    for row in np.flatnonzero(late | ~np.isclose(prices, prices[used], rtol=1e-9)):
        label, code = columns[labels[row]].label, spec.code(contracts[row])
        doubts.setdefault(int(days[row]), []).append(
            f"{label} has prices after {iso(expiries[row])}, the last trading day of {code}. They "
            "are left out. If that day is wrong, set terms.commodity.last_trading_days."
            if late[row]
            else f"{columns[labels[used[row]]].label} and {label} give different prices for {code}. The first is used."
        )
    kept, label = first & ~late, ranks[0] if ranks else f"{spec.name} futures"
    unused = None if ranks else rank_prefix(data.names, spec)
    advice = f"To use the series by rank in their place, set {table}.nearby={unused}." if unused else ""
    span = Span(label, int(days[kept][0]), int(days[kept][-1]), advice)
    return Settlements(days[kept], contracts[kept], prices[kept], span, tuple(warnings), doubts, named, ranks)


def _no_prices(spec: Specification, market: FuturesMarket, data: MarketData, table: str) -> InputError:
    if isinstance(market.nearby, str):
        return InputError(f"there is no series '{market.nearby}1'. Import it with 'tranchelab data import FILE'.")
    root = spec.root if market.contracts is None else market.contracts
    named = (one for one in contract_series(data.names) if find_code(one.code) or len(one.root) > 1)
    others = sorted({one.root for one in named} - {bare(root), ""})
    hint = f" There are contracts that start with {', '.join(others[:8])}." if others else ""
    return InputError(
        f"there are no {spec.name} prices, in series named like '{root}N2012' or '{spec.root}1' and '{spec.root}2'. "
        "Import them with 'tranchelab data import FILE', under headings such as 'date,contract,settle', "
        f"or name them in {table}.contracts or {table}.nearby.{hint}",
        free_futures(spec.name, spec.root),
    )


def _stated(spec: Specification, market: FuturesMarket) -> _Column:
    prices: dict[tuple[Day, int], float] = {}
    for quote in market.quotes:
        day, contract = to_day(quote.date), spec.contract(quote.contract, to_day(quote.date))
        if prices.setdefault((day, contract), quote.price) != quote.price:
            raise InputError(f"market.quotes gives two prices for {spec.code(contract)} on {iso(day)}.")
    days, contracts = np.array(list(prices), dtype=np.int64).reshape(-1, 2).T
    return _Column("market.quotes", days, contracts, np.array(list(prices.values())))


def _by_rank(spec: Specification, names: tuple[str, ...], data: MarketData, warnings: list[str]) -> list[_Column]:
    """A contract is the first nearby up to and including its last trading day."""
    listed = spec.contracts(spec.months)
    expiries = spec.expiries(listed)
    return [
        _Column(f"'{one.name}'", one.known, listed[expiries.searchsorted(one.days) + rank], one.values)
        for rank, one in enumerate(_prices(series, spec, warnings) for series in find_all(data, names))
    ]


def _by_contract(
    spec: Specification, market: FuturesMarket, data: MarketData, warnings: list[str], alone: bool
) -> list[_Column]:
    """Series that name no commodity can be told to be this one's only if it is `alone` in its deal."""
    found = contract_series(data.names)
    roots = [bare(root) for root in ([spec.root, spec.name] if market.contracts is None else [market.contracts])]
    own = [one for one in found if one.root in roots]
    # With no root and one digit, a name such as M2 or Q1 is more likely something else.
    guessing = alone and not own and market.contracts is None
    if guessing and (own := [one for one in found if not one.root and find_code(one.code)]):
        warnings.append(
            f"Series such as '{own[0].series}' name no commodity, and are taken to be {spec.name}. "
            'Set market.contracts = "" to confirm it.'
        )
    columns = []
    for name, code, _ in own:
        if MONTH_LETTERS[_contract(code, 0) % 12] not in spec.months:
            warnings.append(f"Series '{name}' is left out: {spec.name} delivers in the months {spec.months}.")
            continue
        series = _prices(data[name], spec, warnings)
        # A short code comes round again, so each spell of prices is dated by its own first day.
        starts = np.flatnonzero(np.diff(series.days, prepend=-NEVER) > _NEW_SPELL)
        contracts = np.array([_contract(code, day) for day in series.days[starts].tolist()], dtype=np.int64)
        lengths = np.diff(starts, append=len(series.days))
        columns.append(_Column(f"'{name}'", series.known, contracts.repeat(lengths), series.values, series.name))
    return columns


def _contract(code: str, day: Day) -> int:
    if (found := find_code(code, day)) is None:
        raise InputError(f"'{code}' is no contract that could trade on {iso(day)}. Write its year with four digits.")
    return found.month


def _prices(series: Series, spec: Specification, warnings: list[str]) -> Series:
    refuse_unlikely(series, spec)
    return in_contract_unit(series, spec, warnings)
