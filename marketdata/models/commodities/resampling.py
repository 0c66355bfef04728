"""Paths joined from blocks of past returns. All commodities take the same blocks, which keeps their dependence."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from marketdata.arrays import Array, Floats, Ints
from marketdata.models.commodities.paths import PriceProcess
from marketdata.models.tilting import PLAIN, Tilt


@dataclass(frozen=True, eq=False)
class FixedBlocks(PriceProcess):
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

    @cached_property
    def worst_first(self) -> Ints:
        """The blocks' starts, in order from the most adverse."""
        return _worst_first(self.sums(self.length))

    @cached_property
    def neighbours(self) -> Array:
        """For each block, the places in `worst_first` of the blocks within reach of it, in rising order."""
        blocks = len(self.worst_first)
        reach = self.reach or 0
        places = self.worst_first.argsort().astype(np.int32)
        padded = places[_reflected(np.arange(-reach, blocks + reach), blocks)]
        return np.sort(sliding_window_view(padded, 2 * reach + 1))

    def walk(self, rng: np.random.Generator, lanes: int, tilt: Tilt = PLAIN) -> "_FixedWalk":
        return _FixedWalk(self, rng, lanes, tilt)


def _worst_first(returns: Array) -> Ints:
    """Order blocks by the sum of their returns, each in units of its commodity's deviation."""
    return np.argsort((returns / np.maximum(returns.std(axis=0), 1e-12)).sum(axis=1), kind="stable")


def _reflected(places: Ints, blocks: int) -> Ints:
    """Reflecting at the window's ends keeps blocks near, and every block as likely as any other."""
    places = places % (2 * blocks)
    return np.minimum(places, 2 * blocks - 1 - places)


class _FixedWalk:
    """Blocks are drawn in order, so a path is the same whichever of its days are observed."""

    def __init__(self, process: FixedBlocks, rng: np.random.Generator, lanes: int, tilt: Tilt) -> None:
        self._process, self._rng, self._lanes, self._tilt = process, rng, lanes, tilt
        self._sums = process.sums(process.length)
        self._total = np.zeros((lanes, self._sums.shape[1]), dtype=np.float32)
        self._anchor = None if process.reach is None else rng.integers(len(self._sums), size=lanes)
        self._done = 0  # the number of whole blocks in `_total`
        self._starts = self._draw()  # of the block that each lane is in

    def to(self, years: float) -> Array:
        whole, rest = divmod(round(years * self._process.per_year), self._process.length)
        block = np.empty_like(self._total)
        while self._done < whole:
            self._total += self._sums.take(self._starts, axis=0, out=block, mode="clip")
            self._done += 1
            self._starts = self._draw()
        self._process.sums(rest).take(self._starts, axis=0, out=block, mode="clip")
        return np.add(block, self._total, out=block)

    def _draw(self) -> Ints:
        """Draw the start of each lane's next block."""
        if self._anchor is None or self._process.reach is None:
            return self._draw_anywhere()
        return self._draw_nearby(self._anchor, self._process.reach)

    def _draw_anywhere(self) -> Ints:
        blocks = len(self._sums)
        if self._tilt.active:
            ranks = self._tilt.ranks(self._rng, self._lanes, blocks, "blocks", self._done)
            return self._process.worst_first.take(ranks)
        return self._below(blocks)

    def _draw_nearby(self, anchor: Ints, reach: int) -> Ints:
        blocks = len(self._sums)
        centres = (anchor + self._done * self._process.length) % blocks
        if self._tilt.active:
            ranks = self._tilt.ranks(self._rng, self._lanes, 2 * reach + 1, "blocks", self._done)
            return self._process.worst_first.take(self._process.neighbours[centres, ranks])
        return _reflected(centres + self._below(2 * reach + 1) - reach, blocks)

    def _below(self, limit: int) -> Ints:
        """Draw a whole number below `limit` for each lane.

        Scaling 32 random bits is quicker than `integers`, and is uneven by under `limit` parts in 2^32.
        """
        bits = self._rng.bit_generator.random_raw((self._lanes + 1) // 2).view(np.uint32)[: self._lanes]
        scaled = bits.astype(np.int64)
        scaled *= limit
        return np.right_shift(scaled, 32, out=scaled)


@dataclass(frozen=True, eq=False)
class RandomBlocks(PriceProcess):
    """The stationary bootstrap of Politis and Romano: geometric lengths, on a window whose ends are joined."""

    levels: Floats  # (returns + 1, commodities)
    per_year: float
    length: int  # the mean

    def walk(self, rng: np.random.Generator, lanes: int, tilt: Tilt = PLAIN) -> "_RandomWalk":
        return _RandomWalk(self, rng, lanes, tilt)


class _RandomWalk:
    def __init__(self, process: RandomBlocks, rng: np.random.Generator, lanes: int, tilt: Tilt) -> None:
        self._process, self._rng, self._tilt = process, rng, tilt
        levels = process.levels - process.levels[0]
        self._count = len(levels) - 1  # of the window's returns
        self._twice = np.concatenate([levels, levels[1:] + levels[-1]])  # so that a block can run past the end
        self._position = 0  # the number of returns in `_total`
        self._total = np.zeros((lanes, levels.shape[1]))
        self._at = np.zeros(lanes, dtype=np.int64)  # each lane's place in the window
        self._left = np.zeros(lanes, dtype=np.int64)  # of its block
        if tilt.active:
            self._tilted_ranks = np.zeros((0, lanes), dtype=np.int32)  # (blocks, lanes)
            self._blocks_begun = np.zeros(lanes, dtype=np.int64)
            # Row n orders the starts by the returns of a block of length 2^n.
            lengths = 2 ** np.arange(self._count.bit_length())
            block_returns = (self._twice[length : length + self._count] - levels[:-1] for length in lengths)
            self._worst_first = np.array([_worst_first(returns) for returns in block_returns])

    def to(self, years: float) -> Floats:
        position = round(years * self._process.per_year)
        wanted = np.full(len(self._at), position - self._position)
        while wanted.any():
            self._begin_blocks(np.flatnonzero((self._left == 0) & (wanted > 0)))
            run = np.minimum(np.minimum(self._left, wanted), self._count)
            self._total += self._twice.take(self._at + run, 0) - self._twice.take(self._at, 0)
            self._at = (self._at + run) % self._count
            self._left -= run
            wanted -= run
        self._position = position
        return self._total

    def _begin_blocks(self, lanes: Ints) -> None:
        """Draw a start and a length for each of these lanes. A tilted start depends on the length, so it comes last."""
        chance_of_ending = 1 / self._process.length
        if self._tilt.active:
            self._left[lanes] = self._rng.geometric(chance_of_ending, len(lanes))
            self._at[lanes] = self._tilted_starts(lanes)
        else:
            self._at[lanes] = self._rng.integers(self._count, size=len(lanes))
            self._left[lanes] = self._rng.geometric(chance_of_ending, len(lanes))

    def _tilted_starts(self, lanes: Ints) -> Ints:
        """Each lane's nth block is one tilted draw, among starts ranked over about that block's length."""
        nth = self._blocks_begun[lanes]
        self._blocks_begun[lanes] += 1
        while nth.max(initial=-1) >= len(self._tilted_ranks):
            ranks = self._tilt.ranks(self._rng, len(self._at), self._count, "blocks", len(self._tilted_ranks))
            self._tilted_ranks = np.vstack([self._tilted_ranks, ranks.astype(np.int32)])
        power = np.minimum(np.log2(self._left[lanes]).round().astype(np.int64), len(self._worst_first) - 1)
        return self._worst_first[power, self._tilted_ranks[nth, lanes]]
