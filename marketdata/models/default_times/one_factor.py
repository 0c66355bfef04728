"""A pool's loss under one Gaussian factor, and each name's part in it, from the loss's generating function.

Given the factor, names are independent, so the generating function of the loss is a product with one term a name. It
is read at points on a small circle, from which a Fourier sum gives the probabilities up to a cap. To take one name out
of the distribution is then to divide by its term, so all the names' sensitivities cost about as much as a few prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marketdata.arrays import Array, Floats, Ints
from marketdata.errors import InputError

_REACH = 5.6  # of the factor's grid, in standard deviations
_ALIASING = 1e-10  # the weight with which losses far above the cap leak into those below it
_POINTS_A_STATE = 0.75  # on the half circle; with fewer, rounding errors grow
_MOST_PARTS = 12  # into which the smallest loss is cut, in search of a unit that divides every loss
_SHARED_PARTS = 6  # into which the median loss is cut, where there is no such unit
_MOST_STATES = 2048
_CELLS = 2**15  # of terms at a time, which keeps them in the cache
_MOST_CELLS = 2e9
SECONDS_A_CELL = 3e-9


@dataclass(frozen=True, eq=False)
class OneFactorPool:
    """What a default costs may depend on how far the name's latent variable fell (Krekel, 2008)."""

    probabilities: Floats  # (entries, times), of default
    counts: Ints  # (entries,), each above zero
    amounts: Floats  # (entries, levels), from the deepest fall
    weights: Floats  # (levels,), given a default

    @cached_property
    def most(self) -> float:
        return float(self.counts @ self.amounts.max(axis=1, initial=0.0))

    @cached_property
    def mean(self) -> Floats:
        return (self.counts * (self.amounts @ self.weights)) @ self.probabilities

    @cached_property
    def unit(self) -> float:
        """Find the largest unit that divides every amount, or failing that a fine one."""
        amounts = self.amounts[self.amounts > 0]
        for parts in range(1, _MOST_PARTS + 1):
            units = amounts * (parts / amounts.min())
            if np.abs(units - units.round()).max() < 1e-9 and units.mean() <= 2 * _MOST_PARTS:
                return float(amounts.min()) / parts
        return float(np.sort(amounts)[len(amounts) // 2]) / _SHARED_PARTS

    def binds(self, cap: float) -> bool:
        return cap < self.most * (1 - 1e-12)

    def cells(self, cap: float, correlation: float) -> float:
        """Count the terms that `capped` works out."""
        if cap <= 0 or not self.binds(cap):
            return 0.0
        points = _POINTS_A_STATE * min(cap / self.unit, _MOST_STATES) + 1
        return self.probabilities.size * len(self._nodes(correlation)) * (points + 4 * len(self.weights))

    def capped(self, caps: Floats, correlation: float) -> Floats:
        """Give E[min(L, cap)], shape (times, caps)."""
        found = np.outer(self.mean, caps > 0)
        binding = (caps > 0) & (caps < self.most * (1 - 1e-12))
        if not binding.any():
            return found
        caps = caps[binding]
        grid = _Grid(self, caps, correlation, self._nodes(correlation), self._harmless(float(caps.min())))
        steps = self.counts[:, None] * -np.diff(self.amounts, append=0.0)
        beyond = np.zeros((len(found), len(caps)))  # E[(L − cap)+], which is the mean less the cap, plus the room left
        for columns, chances, terms in grid.chunks():
            means = np.einsum("ecl,el->c", chances[..., :-1], steps)
            beyond += grid.weights[:, columns] @ ((grid.product(terms) @ grid.kernel).real + means[:, None] - caps)
        found[:, binding] = np.clip(self.mean[:, None] - np.maximum(beyond, 0.0), 0.0, caps)
        return found

    def name_effects(self, cap: float, correlation: float, moved: Floats) -> tuple[Floats, Floats]:
        """Give the change in E[min(L, cap)] if one name of an entry had the probabilities `moved`, and if it defaulted
        now at its mean amount. Each has shape (entries, times), and is exact and not a derivative.
        """
        means = (self.amounts @ self.weights)[:, None]
        if cap <= 0:
            return np.zeros_like(moved), np.zeros_like(moved)
        if not self.binds(cap):
            return means * (moved - self.probabilities), means * (1 - self.probabilities)
        grid = _Grid(self, np.array([cap]), correlation, self._nodes(correlation), harmless=0.0)
        outcomes = np.concatenate([grid.table, grid.generating(means)], axis=1).conj().view(float).transpose(0, 2, 1)
        moved_barriers = grid.barriers(moved)
        shifts, jumps = [], []
        for columns, chances, terms in grid.chunks():
            others = np.divide(grid.product(terms) * grid.kernel[:, 0], terms, out=terms)
            rooms = others.view(float) @ outcomes  # what is left below the cap, by the one name's outcome
            now = np.einsum("ecl,ecl->ec", chances, rooms[..., :-1])
            shifts.append(now - np.einsum("ecl,ecl->ec", grid.chances(moved_barriers, columns), rooms[..., :-1]))
            jumps.append(now - rooms[..., -1])
        return np.hstack(shifts) @ grid.weights.T, np.hstack(jumps) @ grid.weights.T

    def _harmless(self, cap: float) -> float:
        """Give a chance of default so low that, were it every name's, the loss would all but never pass the cap."""
        from scipy.special import betaincinv

        defaults = int(cap / self.amounts.max()) + 1
        return float(betaincinv(defaults, max(self.counts.sum() - defaults + 1, 1), _ALIASING))

    def _nodes(self, correlation: float) -> Floats:
        """The more names and the higher their correlation, the more sharply the loss turns with the factor.

        The spacing moves smoothly with the correlation, and so does the price.
        """
        if not correlation:
            return np.zeros(1)
        spacing = min(0.6, 2.6 * np.sqrt((1 - correlation) / correlation / (self.counts.sum() + 8)))
        side = int(_REACH / spacing)
        return spacing * np.arange(-side, side + 1.0)


class _Grid:
    """The points at which one pool's terms are read. A column is one time and one value of the factor.

    Columns in which every name's chance of default is below `harmless` are left out.
    """

    def __init__(self, pool: OneFactorPool, caps: Floats, correlation: float, nodes: Floats, harmless: float) -> None:
        from scipy.special import ndtri

        if pool.cells(float(caps.max()), correlation) > _MOST_CELLS:
            raise InputError(
                f"a price of these {pool.counts.sum():,} names is over the limit of about ten seconds a strike. "
                "List names that are alike as one credit with a count."
            )
        self._pool = pool
        self._noise = np.sqrt(1 - correlation)
        density = np.exp(-(nodes**2) / 2)
        shifts = nodes * (np.sqrt(correlation) / self._noise)
        highest = ndtri(pool.probabilities.max(axis=0)) / self._noise
        self._times, kept = np.nonzero(highest[:, None] - shifts >= ndtri(harmless))
        self._shifts = shifts[kept]
        # Each column's weight in each time's expectation, shape (times, columns).
        self.weights = (np.arange(len(highest))[:, None] == self._times) * (density[kept] / density.sum())

        self._unit = max(pool.unit, caps.max() / _MOST_STATES)
        states = np.arange(max(np.ceil(caps.max() / self._unit - 1e-9), 1))
        count = int(_POINTS_A_STATE * len(states)) + 1
        # The other half of the circle has the conjugates. No point is real, so no term is zero.
        self._logs = (np.log(_ALIASING) + 1j * np.pi * (2 * np.arange(count) + 1)) / (2 * count)
        room = np.maximum(caps - self._unit * states[:, None], 0.0)
        self.kernel = np.exp(-np.outer(self._logs, states)) @ room / count  # (points, caps)
        levels = self.generating(np.column_stack([pool.amounts, np.zeros(len(pool.amounts))]))
        # A name's term is this, times its chances of falling through each barrier, and then a one.
        self.table = np.concatenate([levels[:, :-1] - levels[:, 1:], levels[:, -1:]], axis=1)

    def generating(self, amounts: Floats) -> Array:
        """An amount between two points of the lattice is shared between them, which keeps its mean."""
        distinct, places = np.unique((amounts / self._unit).round(8), return_inverse=True)
        steps, parts = np.divmod(distinct[:, None], 1)
        values = np.exp(steps * self._logs) * (1 - parts + parts * np.exp(self._logs))
        return values[places.reshape(amounts.shape)]

    def barriers(self, probabilities: Floats) -> Floats:
        """Give how far a name's variable must fall for each level of recovery, shape (entries, times, levels)."""
        from scipy.special import ndtri

        return ndtri(probabilities[:, :, None] * np.minimum(self._pool.weights.cumsum(), 1.0)) / self._noise

    def chances(self, barriers: Floats, columns: slice) -> Floats:
        """Give the chance of falling through each barrier, and then a one, shape (entries, columns, levels + 1)."""
        from scipy.special import ndtr

        scaled = barriers.take(self._times[columns], axis=1) - self._shifts[columns, None]
        chances = np.ones((*scaled.shape[:2], scaled.shape[2] + 1))
        # A name that is sure to default could leave a term that rounds to zero.
        chances[..., :-1] = ndtr(np.minimum(scaled, 7.0, out=scaled), out=scaled)
        return chances

    def chunks(self) -> Iterator[tuple[slice, Floats, Array]]:
        """Give some columns, with the names' chances and their terms, shape (entries, columns, points)."""
        barriers = self.barriers(self._pool.probabilities)
        table = self.table.view(float)
        size = max(_CELLS // (len(table) * len(self._logs)), 16)
        for start in range(0, len(self._times), size):
            columns = slice(start, start + size)
            chances = self.chances(barriers, columns)
            yield columns, chances, (chances @ table).view(complex)

    def product(self, terms: Array) -> Array:
        """Raise each entry's term to its count, by repeated squaring, and multiply them all."""
        counts = self._pool.counts
        product: Array = np.array(1.0 + 0j)
        while True:
            odd = counts % 2 == 1
            product = product * (terms if odd.all() else terms[odd]).prod(axis=0)
            more = counts > 1
            if not more.any():
                return product
            counts = counts[more] // 2
            terms = terms[more] ** 2
