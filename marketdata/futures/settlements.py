"""Gather a commodity's settlement prices from series by contract, series by nearby rank, and the deal itself."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import Day, iso, to_day
from marketdata.errors import InputError
from marketdata.feeds.fixings import find_all
from marketdata.feeds.view import Span
from marketdata.futures.codes import MONTH_LETTERS
from marketdata.futures.keys import FuturesMarket
from marketdata.futures.names import bare, contract_series, rank_prefix, rank_series
from marketdata.futures.specification import Specification
from marketdata.series import Series
from marketdata.units import RATE_UNITS

_CENTS, _DOLLARS = re.compile(r"cent|¢|\bus[cx]\b|^c/", re.IGNORECASE), re.compile(r"dollar|\$|usd", re.IGNORECASE)


class _Column(NamedTuple):
    label: str
    days: Ints
    contracts: Ints
    prices: Floats


@dataclass(frozen=True)
class Settlements:
    """One row a day and contract, in that order."""

    days: Ints
    contracts: Ints
    prices: Floats
    span: Span
    warnings: tuple[str, ...]  # hold on every day
    doubts: dict[Day, list[str]]  # about one day's rows


def gather(spec: Specification, market: FuturesMarket, data: MarketData) -> Settlements:
    """Where the deal names no series, take those by contract. Without two of them, take those by rank too."""
    warnings: list[str] = []
    columns = [] if market.nearby else _by_contract(spec, market, data, warnings)
    nearby = market.nearby
    if nearby is None and market.contracts is None and len({int(c.contracts[0]) for c in columns if len(c.days)}) < 2:
        nearby = rank_prefix(data.names, spec)
        warnings += [
            f"The series {nearby}1, {nearby}2, ... are taken to be {spec.name} by nearby rank, with no adjustment "
            f'for rolls. Set market.nearby = "{nearby}" to confirm it.'
        ] * bool(nearby)
    ranks = rank_series(data.names, nearby) if isinstance(nearby, str) else nearby or ()
    columns = [column for column in (_stated(spec, market), *columns, *_by_rank(spec, ranks, data)) if len(column.days)]
    if not columns or (nearby and not ranks):
        raise _no_prices(spec, market, data)

    days, contracts, prices = (np.concatenate(arrays) for arrays in list(zip(*columns, strict=True))[1:])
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
    advice = f"To use the series by rank in their place, set market.nearby={unused}." if unused else ""
    span = Span(label, int(days[kept][0]), int(days[kept][-1]), advice)
    return Settlements(days[kept], contracts[kept], prices[kept], span, tuple(warnings), doubts)


def _no_prices(spec: Specification, market: FuturesMarket, data: MarketData) -> InputError:
    if isinstance(market.nearby, str):
        return InputError(f"there is no series '{market.nearby}1'. Import it with 'tranchelab data import FILE'.")
    root = spec.root if market.contracts is None else market.contracts
    others = sorted({code.root for _, code in contract_series(data.names)} - {bare(root), ""})
    hint = f" There are contracts that start with {', '.join(others[:8])}." if others else ""
    return InputError(
        f"there are no {spec.name} prices, in series named like '{root}N2012' or '{spec.root}1' and '{spec.root}2'. "
        f"Import them with 'tranchelab data import FILE', or name them in market.contracts or market.nearby.{hint}"
    )


def check_unit(series: Series, spec: Specification) -> Series:
    """Refuse a series whose stated unit shows that it is not the contract's price."""
    cents = bool(_CENTS.search(series.unit))
    if series.unit in RATE_UNITS or (cents != spec.in_cents and (cents or _DOLLARS.search(series.unit))):
        raise InputError(
            f"series '{series.name}' is in {series.unit}, but {spec.name} is quoted in {spec.price_unit}. "
            "Import it in that unit, or set terms.commodity.in_cents to match."
        )
    return series


def _stated(spec: Specification, market: FuturesMarket) -> _Column:
    prices: dict[tuple[Day, int], float] = {}
    for quote in market.quotes:
        day, contract = to_day(quote.date), spec.contract(quote.contract)
        if prices.setdefault((day, contract), quote.price) != quote.price:
            raise InputError(f"market.quotes gives two prices for {spec.code(contract)} on {iso(day)}.")
    days, contracts = np.array(list(prices), dtype=np.int64).reshape(-1, 2).T
    return _Column("market.quotes", days, contracts, np.array(list(prices.values())))


def _by_rank(spec: Specification, names: tuple[str, ...], data: MarketData) -> list[_Column]:
    """A contract is the first nearby up to and including its last trading day."""
    listed = spec.contracts(spec.months)
    expiries = spec.expiries(listed)
    return [
        _Column(f"'{one.name}'", one.known, listed[expiries.searchsorted(one.days) + rank], one.values)
        for rank, one in enumerate(check_unit(series, spec) for series in find_all(data, names))
    ]


def _by_contract(spec: Specification, market: FuturesMarket, data: MarketData, warnings: list[str]) -> list[_Column]:
    found = contract_series(data.names)
    roots = [bare(root) for root in ([spec.root, spec.name] if market.contracts is None else [market.contracts])]
    own = [(name, code) for name, code in found if code.root in roots]
    if not own and market.contracts is None and (own := [(name, code) for name, code in found if not code.root]):
        warnings.append(
            f"Series such as '{own[0][0]}' name no commodity, and are taken to be {spec.name}. "
            'Set market.contracts = "" to confirm it.'
        )
    columns = []
    for name, code in own:
        if MONTH_LETTERS[code.month % 12] not in spec.months:
            warnings.append(f"Series '{name}' is left out: {spec.name} delivers in the months {spec.months}.")
            continue
        series = check_unit(data[name], spec)
        columns.append(_Column(f"'{name}'", series.known, np.full(len(series.days), code.month), series.values))
    return columns
