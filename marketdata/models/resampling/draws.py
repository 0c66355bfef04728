"""Which past daily changes each lane has drawn."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from marketdata.arrays import Floats, Ints

_LARGEST_WEIGHT = 1e100


class Draws(Protocol):
    """Acts as a matrix of counts, shape (lanes, changes): `draws @ table` adds up each lane's rows of a table."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __matmul__(self, table: Floats, /) -> Floats: ...


def draw(generator: np.random.Generator, lanes: int, days: int, changes: int) -> Draws:
    """Draw `days` daily changes for each lane, with replacement."""
    if days > changes:
        return generator.multinomial(days, np.full(changes, 1 / changes), size=lanes).astype(float)
    return _counted(generator.integers(changes, size=(lanes, days), dtype=np.int32), changes)


def each_once(changes: int) -> Draws:
    """Give every daily change a lane of its own."""
    return _EachOnce((changes, changes))


@dataclass(frozen=True)
class _EachOnce:
    shape: tuple[int, int]

    def __matmul__(self, table: Floats) -> Floats:
        return table


@dataclass(frozen=True)
class Centred:
    """The draws of some `days`, less what they add up to on average."""

    draws: Draws
    days: int
    memory: float = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.draws.shape

    def __matmul__(self, table: Floats) -> Floats:
        return self.draws @ table - faded_days(self.days, self.memory) * table.mean(axis=0)


def faded_days(days: int, memory: float) -> float:
    """Add up the weights that are left to so many days' draws."""
    return days if memory == 1 else (1 - memory**days) / (1 - memory)


def _counted(picks: Any, changes: int) -> Draws:
    from scipy.sparse import csr_array

    starts = np.arange(0, picks.size + 1, picks.shape[1])
    return csr_array((np.ones(picks.size), picks.ravel(), starts), shape=(len(picks), changes))


class RunningDraws:
    """Draws that grow along paths. Each day, those before it fade to a share `memory` of their weight.

    The sum of a table that is asked for on every step is brought up to date, not worked out again.
    """

    def __init__(self, lanes: int, changes: int, memory: float = 1.0) -> None:
        self.shape = (lanes, changes)
        self._memory = memory
        # Rather than fade every count each day, each new draw weighs more, and sums are divided by that weight.
        self._counts = np.zeros(self.shape)
        self._weight = 1.0
        self._picks: Ints = np.zeros((0, lanes), dtype=np.int64)
        self._before: dict[bytes, Floats] = {}  # the sums of the step before, by table
        self._sums: dict[bytes, Floats] = {}

    def add(self, picks: Ints) -> None:
        """Take one step's draws, shape (days, lanes)."""
        self._picks = picks
        self._before = self._sums
        self._sums = {}
        cells = self._counts.reshape(-1)
        starts = np.arange(self.shape[0]) * self.shape[1]
        for day in picks:
            self._weight /= self._memory
            cells[starts + day] += self._weight
            if self._weight > _LARGEST_WEIGHT:
                cells /= self._weight
                self._weight = 1.0

    def __matmul__(self, table: Floats) -> Floats:
        key = table.tobytes()
        if key in self._sums:
            return self._sums[key]
        if key in self._before:
            total = self._before[key]
            for day in self._picks:
                total = total * self._memory + table.take(day, axis=0)
        else:
            total = self._counts @ (table / self._weight)
        self._sums[key] = total
        return total
