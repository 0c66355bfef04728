"""The pool of trigger swaps, resolved into arrays."""

import numpy as np

from instruments.cco.commodity_note import CommodityNoteState
from instruments.cco.terms import CcoTerms
from marketdata.arrays import Array, Floats

_ROUNDING = 1e-9  # so that a price at 30% of its start triggers a strike of 30%
_READS = {"maturity": ("prices", "prices"), "average": ("average", "average"), "any_time": ("lowest", "highest")}


class SwapPool:
    """A row is one entry of `terms.swaps`. Up triggers change sign, so that every row triggers at or below."""

    def __init__(self, terms: CcoTerms) -> None:
        swaps = terms.swaps
        names: dict[str, str] = {}
        for one in swaps:
            names.setdefault(one.commodity.casefold(), one.commodity)
        self.commodities = tuple(names.values())
        self.columns = np.array([list(names).index(one.commodity.casefold()) for one in swaps])
        self.reads = [_READS[one.observation or terms.observation][one.direction == "up"] for one in swaps]
        self.severity = np.array([one.notional * (1 - one.recovery) for one in swaps])  # the loss on a trigger
        self.sizes = np.array([len(one.levels) for one in swaps])
        self.locked = np.array([read in _READS["any_time"] for read in self.reads])  # a trigger cannot be undone
        self._signs = np.array([[1.0 if one.direction == "down" else -1.0] for one in swaps])
        self._rungs = np.full((self.sizes.max(), len(swaps), 1), -np.inf)
        for row, one in enumerate(swaps):
            self._rungs[: self.sizes[row], row, 0] = self._signs[row] * one.levels + _ROUNDING
        self._plain = len(set(self.reads)) == 1 and len(names) == len(swaps) and self._signs.min() > 0
        self._members = np.eye(len(names))[:, self.columns]  # (commodities, rows)

    def triggers(self, note: CommodityNoteState) -> Array:
        """Count each row's triggers if prices stay where they are, shape (rows, lanes)."""
        if self._plain:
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
        return (amounts if len(self.commodities) == len(amounts) else self._members @ amounts).T
