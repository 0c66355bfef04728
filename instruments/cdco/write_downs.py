"""What one step's events take from each tranche, event by event, so that each counts from its own day."""

import numpy as np

from instruments.tranching import tranche_loss
from marketdata.arrays import Array, Floats, Ints


class WriteDowns:
    """Events come in order of lane and then of time. `points` are the attachments and detachments."""

    def __init__(self, lanes: int, row: Ints, amounts: Floats, pool_before: Floats, points: Floats) -> None:
        self._lanes = lanes
        self._row = row
        before = by_row(pool_before, lanes)[row]
        firsts = np.flatnonzero(np.diff(row, prepend=-1))  # each lane's first event
        reached = tranche_loss(before + _running_totals(amounts, firsts), *points)
        self._taken = np.diff(reached, axis=0, prepend=0.0)
        self._taken[firsts] = reached[firsts] - tranche_loss(before[firsts], *points)
        self.of_pool: Floats = pool_before + np.bincount(row, amounts, lanes)
        self.of_tranches = tranche_loss(self.of_pool, *points)

    def by_lane(self, weights: Array) -> Floats:
        """Add up what each event took, times its weight. The shape is (lanes, tranches)."""
        return np.column_stack([np.bincount(self._row, column * weights, self._lanes) for column in self._taken.T])


def by_row(field: Array, lanes: int) -> Array:
    """View a field of the state with one row a lane, though it may hold one row for them all."""
    return np.broadcast_to(field, (lanes, *field.shape[1:]))


def _running_totals(amounts: Floats, firsts: Ints) -> Floats:
    """Add up within each run that starts at one of `firsts`. Restarting the sum keeps rounding small."""
    restarted = amounts.copy()
    restarted[firsts[1:]] -= np.add.reduceat(amounts, firsts)[:-1]
    totals = restarted.cumsum()
    return totals - np.repeat(totals[firsts] - amounts[firsts], np.diff(firsts, append=len(amounts)))
