"""The changing part of a deal: plain arrays over lanes."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from marketdata.arrays import Array, Ints


@dataclass(kw_only=True, eq=False)
class State:
    """Subclass this with one array a field. The first axis has one row a lane, or one row for them all.

    A field stays at one row, and so costs next to nothing, until it meets a value that differs by lane.
    Handlers therefore assign (`state.cash = state.cash + x`) and never change an array in place, which
    also lets a saved state share its arrays with the running one.
    """

    issue: Ints
    maturity: Ints
    lane: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))  # rising; set by the loop

    @classmethod
    def zero_but(cls, given: dict[str, Any]) -> Self:
        """Build a state whose other fields are one row of zero."""
        zeros: dict[str, Any] = {member.name: np.zeros(1) for member in fields(cls) if member.name != "lane"}
        return cls(**(zeros | given))

    def __len__(self) -> int:
        return len(self.lane)

    def arrays(self) -> dict[str, Array]:
        return self.__dict__

    def copy(self) -> Self:
        return self._of(dict(self.__dict__))

    def broadcast(self, lanes: int) -> Self:
        """Turn one lane into many that start alike."""
        return self._of(self.__dict__ | {"lane": np.arange(lanes)})

    def take(self, rows: Ints) -> Self:
        taken = {name: a if len(a) == 1 else a.take(rows, 0) for name, a in self.__dict__.items()}
        taken["lane"] = self.lane[rows]
        return self._of(taken)

    def keep(self, rows: Ints) -> None:
        self.__dict__.update(self.take(rows).__dict__)

    def put(self, rows: Ints, arrays: dict[str, Array]) -> None:
        """Replace some rows of some fields."""
        current, lanes = self.__dict__, len(self.lane)
        for name, new in arrays.items():
            whole = current[name].copy() if len(current[name]) == lanes else current[name].repeat(lanes, axis=0)
            if whole.dtype != new.dtype:
                whole = whole.astype(np.result_type(whole, new))
            whole[rows] = new
            current[name] = whole

    def joined(self, later: Self) -> Self:
        ours, theirs, joined = len(self.lane), len(later.lane), {}
        for name, first in self.__dict__.items():
            second = later.__dict__[name]
            if len(first) == 1 == len(second) and first.tobytes() == second.tobytes():
                joined[name] = first
                continue
            first = first if len(first) == ours else first.repeat(ours, 0)
            joined[name] = np.concatenate((first, second if len(second) == theirs else second.repeat(theirs, 0)))
        return self._of(joined)

    def _of(self, arrays: dict[str, Array]) -> Self:
        state = object.__new__(type(self))
        state.__dict__.update(arrays)
        return state
