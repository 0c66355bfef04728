"""Paths joined from blocks of past returns. All commodities take the same blocks, which keeps their dependence."""

from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Array, Floats, Ints
from marketdata.models.commodities.paths import Process


@dataclass(frozen=True, eq=False)
class FixedBlocks(Process):
    """The moving block bootstrap; with a `reach`, the local one of Paparoditis and Politis (2002).

    A local path follows the window from a random date, round from its end to its start, and takes each block
    from within `reach` observations of where it has come to.
    """

    levels: Floats  # (returns + 1, commodities): the running sum of log returns
    per_year: float
    length: int
    reach: int | None = None

    def sums(self, count: int) -> Array:
        """Give the first `count` returns of every block, summed. Single precision halves the memory traffic."""
        blocks = len(self.levels) - self.length
        return (self.levels[count : count + blocks] - self.levels[:blocks]).astype(np.float32)

    def walk(self, rng: np.random.Generator, lanes: int) -> "_FixedWalk":
        return _FixedWalk(self, rng, lanes)


class _FixedWalk:
    """Blocks are drawn in order, so a path is the same whichever of its days are observed."""

    def __init__(self, process: FixedBlocks, rng: np.random.Generator, lanes: int) -> None:
        self._process, self._rng, self._lanes = process, rng, lanes
        self._sums = process.sums(process.length)
        self._total = np.zeros((lanes, self._sums.shape[1]), dtype=np.float32)
        self._anchor = None if process.reach is None else rng.integers(len(self._sums), size=lanes)
        self._done = 0
        self._starts = self._draw()

    def to(self, years: float) -> Array:
        whole, rest = divmod(round(years * self._process.per_year), self._process.length)
        block = np.empty_like(self._total)
        while self._done < whole:
            self._total += self._sums.take(self._starts, 0, block, "clip")
            self._done += 1
            self._starts = self._draw()
        self._process.sums(rest).take(self._starts, 0, block, "clip")
        return np.add(block, self._total, out=block)

    def _draw(self) -> Ints:
        blocks, reach = len(self._sums), self._process.reach
        if self._anchor is None or reach is None:
            return self._below(blocks)
        # Reflecting at the window's ends keeps blocks near, and every block as likely as any other.
        near = (self._anchor + self._done * self._process.length) % blocks + self._below(2 * reach + 1) - reach
        near %= 2 * blocks
        return np.minimum(near, 2 * blocks - 1 - near)

    def _below(self, limit: int) -> Ints:
        """Scale 32 random bits a lane: quicker than `integers`, and uneven by under `limit` parts in 2^32."""
        bits = self._rng.bit_generator.random_raw((self._lanes + 1) // 2).view(np.uint32)[: self._lanes]
        scaled = bits.astype(np.int64)
        scaled *= limit
        return np.right_shift(scaled, 32, out=scaled)


@dataclass(frozen=True, eq=False)
class RandomBlocks(Process):
    """The stationary bootstrap of Politis and Romano: geometric lengths, on a window whose ends are joined."""

    levels: Floats  # (returns + 1, commodities)
    per_year: float
    length: int  # the mean

    def walk(self, rng: np.random.Generator, lanes: int) -> "_RandomWalk":
        return _RandomWalk(self, rng, lanes)


class _RandomWalk:
    def __init__(self, process: RandomBlocks, rng: np.random.Generator, lanes: int) -> None:
        self._process, self._rng, self._position = process, rng, 0
        levels = process.levels - process.levels[0]
        self._count = len(levels) - 1
        self._twice = np.concatenate([levels, levels[1:] + levels[-1]])
        self._total = np.zeros((lanes, levels.shape[1]))
        self._at = np.zeros(lanes, dtype=np.int64)  # each lane's place in the window
        self._left = np.zeros(lanes, dtype=np.int64)  # of its block

    def to(self, years: float) -> Floats:
        position = round(years * self._process.per_year)
        wanted = np.full(len(self._at), position - self._position)
        while wanted.any():
            ended = np.flatnonzero((self._left == 0) & (wanted > 0))
            self._at[ended] = self._rng.integers(self._count, size=len(ended))
            self._left[ended] = self._rng.geometric(1 / self._process.length, len(ended))
            run = np.minimum(np.minimum(self._left, wanted), self._count)
            self._total += self._twice.take(self._at + run, 0) - self._twice.take(self._at, 0)
            self._at, self._left, wanted = (self._at + run) % self._count, self._left - run, wanted - run
        self._position = position
        return self._total
