"""Gather a commodity's settlement prices from series by contract, series by nearby rank, and the deal itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketdata.advice import free_futures, how_to_import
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
from marketdata.notices import Notice
from marketdata.series import Series

_NEW_SPELL = 90  # days without a price, after which a short code may be the next decade's contract
_ROOTS_SHOWN = 8


class _Column(NamedTuple):
    """The prices from one series, or from the deal's own quotes."""

    label: str  # as a message names it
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
    warnings: tuple[Notice, ...]  # hold on every day
    doubts: dict[Day, list[Notice]]  # about one day's rows
    named: dict[int, str]  # the series of each contract that has one
    ranks: tuple[str, ...]  # the series by rank, nearest first


def gather(spec: Specification, market: FuturesMarket, data: MarketData, table: str, alone: bool) -> Settlements:
    """Collect a commodity's prices from the series that the deal's `table` names.

    Where it names none, take the series by contract. If those hold fewer than two contracts, take those by rank too.
    """
    warnings: list[Notice] = []
    by_contract = [] if market.nearby else _by_contract(spec, market, data, warnings, alone)
    nearby = market.nearby
    if nearby is None and market.contracts is None and _count_contracts(by_contract) < 2:
        nearby = _guess_rank_prefix(spec, data, table, warnings)
    ranks = rank_series(data.names, nearby) if isinstance(nearby, str) else nearby or ()
    columns = [_stated(spec, market), *by_contract, *_by_rank(spec, ranks, data, warnings)]
    columns = [column for column in columns if len(column.days)]
    if not columns or (nearby and not ranks):
        raise _no_prices(spec, market, data, table)

    days, contracts, prices, doubts = _combined(spec, columns)
    advice = ""
    if not ranks and (unused := rank_prefix(data.names, spec)):
        advice = f"To use the series by rank in their place, set {table}.nearby={unused}."
    span = Span(ranks[0] if ranks else f"{spec.name} futures", int(days[0]), int(days[-1]), advice)
    return Settlements(days, contracts, prices, span, tuple(warnings), doubts, _series_names(by_contract), ranks)


def _count_contracts(columns: Sequence[_Column]) -> int:
    return len({int(column.contracts[0]) for column in columns if len(column.days)})


def _series_names(columns: Sequence[_Column]) -> dict[int, str]:
    """Name the first series that holds each contract."""
    names: dict[int, str] = {}
    for column in columns:
        for contract in np.unique(column.contracts).tolist():
            names.setdefault(contract, column.series)
    return names


def _guess_rank_prefix(spec: Specification, data: MarketData, table: str, warnings: list[Notice]) -> str | None:
    prefix = rank_prefix(data.names, spec)
    if prefix:
        text = (
            f"The series {prefix}1, {prefix}2, ... are taken to be {spec.name} by nearby rank, with no adjustment "
            f'for rolls. Set {table}.nearby = "{prefix}" to confirm it.'
        )
        warnings.append(Notice("ranks_guessed", text, f"{table}.nearby"))
    return prefix


def _combined(spec: Specification, columns: Sequence[_Column]) -> tuple[Ints, Ints, Floats, dict[Day, list[Notice]]]:
    """Give the days, contracts and prices of all the columns, with warnings by day of the prices that are left out.

    Where several columns price a contract on one day, the first wins. A price after the last trading day is left out.
    """
    days = np.concatenate([column.days for column in columns])
    contracts = np.concatenate([column.contracts for column in columns])
    prices = np.concatenate([column.prices for column in columns])
    sources = np.repeat(np.arange(len(columns)), [len(column.days) for column in columns])
    order = np.lexsort((contracts, days))
    days, contracts, prices, sources = days[order], contracts[order], prices[order], sources[order]

    is_first = np.append(True, (np.diff(days) != 0) | (np.diff(contracts) != 0))
    winners = np.maximum.accumulate(np.where(is_first, np.arange(len(days)), 0))  # the row used in place of each
    expiries = spec.expiries(contracts)
    late = days > expiries
    if late.all():
        raise InputError(f"{columns[0].label}: every price of {spec.code(contracts[0])} is after its last trading day.")

    doubts: dict[Day, list[Notice]] = {}
    for row in np.flatnonzero(late | ~np.isclose(prices, prices[winners], rtol=1e-9)):
        label = columns[sources[row]].label
        code = spec.code(contracts[row])
        if late[row]:
            text = (
                f"{label} has prices after {iso(expiries[row])}, the last trading day of {code}. They "
                "are left out. If that day is wrong, set terms.commodity.last_trading_days."
            )
            doubt = Notice("prices_after_expiry", text, spec.name, occasion=code)
        else:
            winner = columns[sources[winners[row]]].label
            text = f"{winner} and {label} give different prices for {code}. The first is used."
            doubt = Notice("prices_disagree", text, spec.name, occasion=code)
        doubts.setdefault(int(days[row]), []).append(doubt)
    kept = is_first & ~late
    return days[kept], contracts[kept], prices[kept], doubts


def _no_prices(spec: Specification, market: FuturesMarket, data: MarketData, table: str) -> InputError:
    if isinstance(market.nearby, str):
        return InputError(f"there is no series '{market.nearby}1'. ", how_to_import("it"), ".")
    root = spec.root if market.contracts is None else market.contracts
    roots = {found.root for found in contract_series(data.names) if find_code(found.code) or len(found.root) > 1}
    others = sorted(roots - {bare(root), ""})
    hint = f" There are contracts that start with {', '.join(others[:_ROOTS_SHOWN])}." if others else ""
    return InputError(
        f"there are no {spec.name} prices, in series named like '{root}N2012' or '{spec.root}1' and '{spec.root}2'. ",
        how_to_import("them"),
        f", under headings such as 'date,contract,settle', or name them in {table}.contracts or {table}.nearby.{hint}",
        free_futures(spec.name, spec.root),
    )


def _stated(spec: Specification, market: FuturesMarket) -> _Column:
    prices: dict[tuple[Day, int], float] = {}
    for quote in market.quotes:
        day = to_day(quote.date)
        contract = spec.contract(quote.contract, day)
        if prices.setdefault((day, contract), quote.price) != quote.price:
            raise InputError(f"market.quotes gives two prices for {spec.code(contract)} on {iso(day)}.")
    days, contracts = np.array(list(prices), dtype=np.int64).reshape(-1, 2).T
    return _Column("market.quotes", days, contracts, np.array(list(prices.values())))


def _by_rank(spec: Specification, names: tuple[str, ...], data: MarketData, warnings: list[Notice]) -> list[_Column]:
    """A contract is the first nearby up to and including its last trading day."""
    listed = spec.contracts(spec.months)
    expiries = spec.expiries(listed)
    columns = []
    for offset, stored in enumerate(find_all(data, names)):
        series = _prices(stored, spec, warnings)
        contracts = listed[expiries.searchsorted(series.days) + offset]
        columns.append(_Column(f"'{series.name}'", series.known, contracts, series.values))
    return columns


def _by_contract(
    spec: Specification, market: FuturesMarket, data: MarketData, warnings: list[Notice], alone: bool
) -> list[_Column]:
    """Series that name no commodity can be told to be this one's only if it is `alone` in its deal."""
    candidates = contract_series(data.names)
    roots = [bare(spec.root), bare(spec.name)] if market.contracts is None else [bare(market.contracts)]
    chosen = [candidate for candidate in candidates if candidate.root in roots]
    if not chosen and alone and market.contracts is None:
        # With no root and one digit, a name such as M2 or Q1 is more likely something else.
        chosen = [candidate for candidate in candidates if not candidate.root and find_code(candidate.code)]
        if chosen:
            text = (
                f"Series such as '{chosen[0].series}' name no commodity, and are taken to be {spec.name}. "
                'Set market.contracts = "" to confirm it.'
            )
            warnings.append(Notice("commodity_guessed", text, "market.contracts"))
    columns = []
    for name, code, _ in chosen:
        if MONTH_LETTERS[_contract(code, 0) % 12] not in spec.months:
            text = f"Series '{name}' is left out: {spec.name} delivers in the months {spec.months}."
            warnings.append(Notice("month_not_listed", text, spec.name, occasion=code))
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


def _prices(series: Series, spec: Specification, warnings: list[Notice]) -> Series:
    refuse_unlikely(series, spec)
    return in_contract_unit(series, spec, warnings)
