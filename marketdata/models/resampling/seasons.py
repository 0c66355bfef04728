"""Tell from a history whether a curve's shape belongs to delivery months, and not to times to maturity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats
from marketdata.futures.strip import QuotedStrip

SEASONAL_BEND = 0.0015  # a yearly wave of 1.5% in price bends a monthly curve by about this much
_FEWEST_SIGHTINGS = 5


@dataclass(frozen=True)
class Bends:
    """How far each contract's log price stands from the line through its neighbours'. Shape (days, delivery months)."""

    sums: Floats
    counts: Floats

    @classmethod
    def of(cls, strips: Sequence[QuotedStrip]) -> "Bends":
        """The first contract is left out, as any market's can stray in its last weeks."""
        rows = np.repeat(np.arange(len(strips)), [np.count_nonzero(strip.on_curve) for strip in strips])
        months = np.concatenate([strip.contracts[strip.on_curve] for strip in strips])
        logs = np.log(np.concatenate([strip.settlements[strip.on_curve] for strip in strips]))
        middle = 2 + np.flatnonzero(rows[3:] == rows[:-3])  # with two contracts of its day before it, and one after
        share = (months[middle] - months[middle - 1]) / (months[middle + 1] - months[middle - 1])
        bends = logs[middle] - (1 - share) * logs[middle - 1] - share * logs[middle + 1]
        cells = rows[middle] * 12 + months[middle] % 12
        sums = np.bincount(cells, weights=bends, minlength=12 * len(strips)).reshape(-1, 12)
        counts = np.bincount(cells, minlength=12 * len(strips)).reshape(-1, 12)
        return cls(sums.astype(float), counts.astype(float))

    def __getitem__(self, days: slice) -> "Bends":
        return Bends(self.sums[days], self.counts[days])

    @property
    def size(self) -> float:
        """The deviation, across delivery months, of their mean bends. A bend that they all share is no season."""
        sums, counts = self.sums.sum(axis=0), self.counts.sum(axis=0)
        seen = counts >= _FEWEST_SIGHTINGS
        return float(np.std(sums[seen] / counts[seen])) if seen.any() else 0.0
