"""One day's futures market, as an instrument sees it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints, Mask
from marketdata.dates.days import DAYS_A_YEAR, Day, iso
from marketdata.errors import InputError
from marketdata.futures.convenience import CommodityCurve
from marketdata.futures.specification import Specification
from marketdata.notices import Notice


def years_to(due: Ints, day: Day | Ints) -> Floats:
    return np.maximum(due - day, 0) / DAYS_A_YEAR


def unlisted_prices(contracts: Ints, prices: Floats, later: Ints) -> Floats:
    """Price each `later` contract as the last one quoted for its month of the year, or else as the last of all."""
    by_month = np.full(12, prices[-1])
    for contract, price in zip(contracts.tolist(), prices.tolist(), strict=True):
        by_month[contract % 12] = price
    return by_month[later % 12]


@dataclass(frozen=True, eq=False)
class Strip(ABC):
    """One commodity's prices and curve on a day. Contracts have shape (lanes or 1, legs), and so do the answers."""

    day: Day
    spec: Specification
    curve: CommodityCurve
    cash_price: Floats  # (lanes or 1,): what a delivery today is settled at
    trading: bool  # whether any contract settled today
    warnings: tuple[Notice, ...]

    @abstractmethod
    def prices(self, contracts: Ints) -> Floats:
        """Give the last settlement prices, or raise an error that names a contract with none."""

    @abstractmethod
    def fresh(self, contracts: Ints) -> Mask:
        """Tell which contracts settled today, and so can be traded."""


@dataclass(frozen=True, eq=False)
class QuotedStrip(Strip):
    """The last price of each contract that has settled lately."""

    contracts: Ints  # rising
    settlements: Floats
    settled: Ints  # the day of each price
    on_curve: Mask  # whether the curve was fitted to each price
    gap_days: int  # for which a last price may stand

    @property
    def reach(self) -> float:
        """The years to the last contract on the curve. Yields beyond it are extrapolated."""
        return float(years_to(self.spec.expiries(self.contracts[self.on_curve]), self.day).max(initial=0))

    def find(self, contracts: Ints) -> tuple[Ints, Mask]:
        """Give each contract's row, and whether it has one."""
        rows = np.minimum(self.contracts.searchsorted(contracts), len(self.contracts) - 1)
        return rows, self.contracts[rows] == contracts

    def prices(self, contracts: Ints) -> Floats:
        rows, found = self.find(contracts)
        if not found.all():
            raise InputError(
                f"{self.spec.code(contracts[~found][0])} has no price on {iso(self.day)}, nor in the "
                f"{self.gap_days} days before. Import its prices, or state one in market.quotes."
            )
        return self.settlements[rows]

    def fresh(self, contracts: Ints) -> Mask:
        rows, found = self.find(contracts)
        return found & (self.settled[rows] == self.day) & (self.spec.expiries(contracts) >= self.day)

    def require_curve(self) -> None:
        if not self.on_curve.any():
            raise InputError(
                f"{self.spec.name} has no convenience-yield curve on {iso(self.day)}: "
                "no contract that trades beyond that day has a price above zero."
            )
