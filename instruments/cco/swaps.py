"""The pool of trigger swaps, resolved into arrays."""

import numpy as np

from instruments.cco.commodity_note import CommodityNoteState
from instruments.cco.terms import CcoTerms
from marketdata.arrays import Array, Floats

_ROUNDING = 1e-9  # so that a price at 30% of its start triggers a strike of 30%
# The field of the note's state that a swap compares with its strike, by its observation and its direction.
_READS = {
    "maturity": {"down": "prices", "up": "prices"},
    "average": {"down": "average", "up": "average"},
    "any_time": {"down": "lowest", "up": "highest"},
}


class SwapPool:
    """A row is one entry of `terms.swaps`. Up triggers change sign, so that every row triggers at or below."""

    def __init__(self, terms: CcoTerms) -> None:
        ladders = terms.swaps
        names: dict[str, str] = {}  # each commodity as it is first spelt
        for ladder in ladders:
            names.setdefault(ladder.commodity.casefold(), ladder.commodity)
        self.commodities = tuple(names.values())
        self.columns = np.array([list(names).index(ladder.commodity.casefold()) for ladder in ladders])
        self.reads = [_READS[terms.observation_of(ladder)][ladder.direction] for ladder in ladders]
        # The loss on a trigger, the number of swaps, and whether a trigger can never be undone.
        self.severity = np.array([ladder.notional * (1 - ladder.recovery) for ladder in ladders])
        self.sizes = np.array([len(ladder.levels) for ladder in ladders])
        self.locked = np.array([terms.observation_of(ladder) == "any_time" for ladder in ladders])

        self._signs = np.array([[1.0 if ladder.direction == "down" else -1.0] for ladder in ladders])
        self._rungs = np.full((self.sizes.max(), len(ladders), 1), -np.inf)  # (strikes, rows, 1)
        for row, ladder in enumerate(ladders):
            self._rungs[: self.sizes[row], row, 0] = self._signs[row] * ladder.levels + _ROUNDING
        self._members = np.eye(len(names))[:, self.columns]  # (commodities, rows)
        # In the usual deal, one field of the state already holds every row's level, in order and with its sign.
        one_row_a_commodity = len(names) == len(ladders)
        self._rows_are_one_field = one_row_a_commodity and len(set(self.reads)) == 1 and self._signs.min() > 0

    def triggers(self, note: CommodityNoteState) -> Array:
        """Count each row's triggers if prices stay where they are, shape (rows, lanes)."""
        if self._rows_are_one_field:
            levels = np.ascontiguousarray(getattr(note, self.reads[0]).T)
        else:
            rows = (getattr(note, read)[:, column] for read, column in zip(self.reads, self.columns, strict=True))
            levels = np.array(np.broadcast_arrays(*rows)) * self._signs
        counts = np.zeros(levels.shape, dtype=np.min_scalar_type(len(self._rungs)))
        for strikes in self._rungs:
            counts += (levels <= strikes).view(np.uint8)
        return counts

    def by_commodity(self, amounts: Floats) -> Floats:
        """Add up rows' amounts, from shape (rows, lanes) to (lanes, commodities)."""
        if len(self.commodities) == len(amounts):
            return amounts.T
        return (self._members @ amounts).T
