"""The legs of a position, and the commodity that each column of its state belongs to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from marketdata.arrays import Floats, Ints
from marketdata.futures.specification import Specification, joint_calendar


@dataclass(frozen=True)
class Leg:
    spec: Specification
    contract: int | str  # a rank to keep by rolling, or a contract to hold
    ratio: float  # its lots in one lot of the position; below zero is short
    cost_a_lot: float


@dataclass(frozen=True)
class Columns:
    """What each column of a table of legs stands for. The arrays have one figure a column."""

    markets: Ints  # the place of its commodity
    multipliers: Floats
    scales: Floats  # from its price to the position's
    costs: Floats  # of trading a lot
    by_market: Sequence[Ints]  # the columns of each commodity


class Legs:
    """A position's legs, and how its tables of contracts, shares and prices are laid out.

    A table has a column a leg. In mid-roll it has two a leg: first every old contract, and then every new one.

    The position's price is per unit of its first leg, so a 3-2-1 crack that starts with crude is priced by the barrel.
    """

    def __init__(self, legs: Sequence[Leg]) -> None:
        self.each = legs
        self.specs = list({leg.spec.name: leg.spec for leg in legs}.values())
        self.calendar = joint_calendar(self.specs)
        self.ratios = np.array([leg.ratio for leg in legs])
        self.multiplier = legs[0].spec.multiplier * abs(legs[0].ratio)
        self._columns = {len(legs): self._layout(legs), 2 * len(legs): self._layout([*legs, *legs])}

    def columns(self, table: NDArray[Any]) -> Columns:
        return self._columns[table.shape[-1]]

    def across(self, answer: Callable[[int, Any], NDArray[Any]], table: NDArray[Any]) -> NDArray[Any]:
        """Ask each commodity, by its place, about its own columns of a table, and put the answers side by side."""
        if len(self.specs) == 1:
            return answer(0, table)
        by_market = self.columns(table).by_market
        answers = [answer(market, table[:, columns]) for market, columns in enumerate(by_market)]
        whole = np.empty((max(map(len, answers)), table.shape[1]), dtype=answers[0].dtype)
        for columns, part in zip(by_market, answers, strict=True):
            whole[:, columns] = part
        return whole

    def expiries(self, contracts: Ints) -> Ints:
        return self.across(lambda market, part: self.specs[market].expiries(part), contracts)

    def codes(self, contracts: Ints) -> list[str]:
        """Name the contracts of one row."""
        markets = self.columns(contracts).markets.tolist()
        return [self.specs[market].code(month) for market, month in zip(markets, contracts.tolist(), strict=True)]

    def netted(self, contracts: Ints, lots: Floats) -> Floats:
        """Give the lots to trade, unsigned. Columns that hold one contract are netted, and share the net equally."""
        markets = self.columns(contracts).markets
        same = (contracts[:, :, None] == contracts[:, None, :]) & (markets[:, None] == markets)
        return np.abs((same * lots[:, None, :]).sum(axis=2)) / same.sum(axis=2)

    def _layout(self, legs: Sequence[Leg]) -> Columns:
        names = [spec.name for spec in self.specs]
        markets = np.array([names.index(leg.spec.name) for leg in legs])
        multipliers = np.array([leg.spec.multiplier for leg in legs], dtype=float)
        costs = np.array([leg.cost_a_lot for leg in legs], dtype=float)
        by_market = [np.flatnonzero(markets == market) for market in range(len(names))]
        return Columns(markets, multipliers, multipliers / self.multiplier, costs, by_market)
