"""What a pricing function sees of a deal, and the simulated paths that it is fitted on."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from marketdata.arrays import Floats, Mask


class Snapshot(NamedTuple):
    """Lanes of one age, with one row each. The claimants are the tranches, and then all the fees as one."""

    assets: Floats  # the pool at model prices, and the cash; only a guide to a pool that is not static
    claims: Floats  # (lanes, claimants): a note's balance with accrued interest; nothing for the others
    shares: Floats  # (lanes, ratings): of the par that has not matured, with default last
    balances: Floats  # (lanes, any): all else that the waterfall remembers
    received_pv: Floats  # (lanes, claimants): payments so far, at the issue date
    deflator: Floats  # from the issue date to today

    @property
    def surplus(self) -> Floats:
        return self.assets - self.claims.sum(axis=1)

    def rows(self, rows: slice | Mask) -> "Snapshot":
        return Snapshot(*(array[rows] for array in self))

    @classmethod
    def joined(cls, parts: Sequence["Snapshot"]) -> "Snapshot":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class FirstStage(NamedTuple):
    """Paths that are risk-adjusted from the horizon on."""

    seen: Snapshot
    payoffs: Floats  # (paths, claimants): payments after the horizon, discounted to it
    defaulted: Mask  # (paths, claimants): a note that was paid less than it was owed
    # Whatever the state, its mean is zero: all the payoffs less the assets, or else a sum of the common factors.
    control: Floats

    def section(self, number: int, sections: int) -> "FirstStage":
        rows = slice(number, None, sections)
        return FirstStage(self.seen.rows(rows), self.payoffs[rows], self.defaulted[rows], self.control[rows])

    @classmethod
    def joined(cls, parts: Sequence["FirstStage"]) -> "FirstStage":
        seen, *arrays = zip(*parts, strict=True)
        return cls(Snapshot.joined(seen), *map(np.concatenate, arrays))


class PricingFunction(Protocol):
    forms: list[str]  # for each claimant, the kind of regression

    def __call__(self, seen: Snapshot) -> Floats:
        """Value the payments to come, shape (lanes, claimants)."""

    def refitted(self, stage: FirstStage) -> "PricingFunction":
        """Fit again, on much the same paths."""


def least_squares(design: Floats, targets: Floats) -> Floats:
    """Of equally good fits give the smallest, so that a column which never varies does no harm."""
    return np.linalg.lstsq(design, targets, rcond=1e-10)[0].astype(float)
