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
from marketdata.futures.codes import MONTH_LETTERS, find_code
from marketdata.futures.keys import FuturesMarket
from marketdata.futures.specification import Specification
from marketdata.series import Series
from marketdata.units import RATE_UNITS

# Where a contract has several series, the first of these endings wins.
_FIELDS = ("settle", "settlement", "", "close", "last", "price")
_NAME = re.compile(rf"(.+?)(?:[ _.]({'|'.join(filter(None, _FIELDS))}))?", re.IGNORECASE)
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
    label: str  # names the data in a message
    warnings: tuple[str, ...]  # hold on every day
    clashes: dict[Day, str]  # where two sources differ


def gather(spec: Specification, market: FuturesMarket, data: MarketData) -> Settlements:
    warnings: list[str] = []
    columns = _by_rank(spec, market.nearby, data) if market.nearby else _by_contract(spec, market, data, warnings)
    columns = [column for column in (_stated(spec, market), *columns) if len(column.days)]
    if not columns:
        example = f"{spec.root if market.contracts is None else market.contracts}N2012"
        raise InputError(
            f"there are no {spec.name} prices, in series named like '{example}'. Import them with "
            "'tranchelab data import FILE', or list series by rank in market.nearby."
        )
    days, contracts, prices = (np.concatenate(arrays) for arrays in list(zip(*columns, strict=True))[1:])
    sources = np.repeat(np.arange(len(columns)), [len(column.days) for column in columns])
    order = np.lexsort((contracts, days))
    days, contracts, prices, sources = days[order], contracts[order], prices[order], sources[order]
    first = np.append(True, (np.diff(days) != 0) | (np.diff(contracts) != 0))
    used = np.maximum.accumulate(np.where(first, np.arange(len(days)), 0))
    clashes = {
        int(days[row]): f"{columns[sources[used[row]]].label} and {columns[sources[row]].label} give different "
        f"prices for {spec.code(contracts[row])}. The first is used."
        for row in np.flatnonzero(~np.isclose(prices, prices[used], rtol=1e-9))
    }
    label = market.nearby[0] if market.nearby else f"{spec.name} futures"
    return Settlements(days[first], contracts[first], prices[first], label, tuple(warnings), clashes)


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
    found = []
    for name in data.names:
        if (match := _NAME.fullmatch(name)) and (code := find_code(match[1])):
            found.append((_FIELDS.index((match[2] or "").lower()), name, code))
    roots = [spec.root, spec.name] if market.contracts is None else [market.contracts]
    own = [one for one in found if one[2].root in [root.upper().rstrip(" _.-") for root in roots]]
    if not own and market.contracts is None and (own := [one for one in found if not one[2].root]):
        warnings.append(
            f"Series such as '{own[0][1]}' name no commodity, and are taken to be {spec.name}. "
            'Set market.contracts = "" to confirm it.'
        )
    columns = []
    for _, name, code in sorted(own):
        if MONTH_LETTERS[code.month % 12] not in spec.months:
            warnings.append(f"Series '{name}' is left out: {spec.name} delivers in the months {spec.months}.")
            continue
        series = check_unit(data[name], spec)
        columns.append(_Column(f"'{name}'", series.known, np.full(len(series.days), code.month), series.values))
    return columns
