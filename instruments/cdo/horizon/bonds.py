"""Single bonds held beside a CDO, valued along the same paths."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from instruments.cdo.pool import Pool
from instruments.cdo.state import CdoState
from marketdata.arrays import Array, Floats, Ints
from marketdata.errors import InputError
from marketdata.grades import place


@dataclass(frozen=True)
class Holdings:
    """Some of the pool's own bonds, and then others: each has another obligor, and a pool bond's terms and loadings."""

    in_pool: list[int] = field(default_factory=list)
    modelled_on: list[int] = field(default_factory=list)
    ratings: list[int] = field(default_factory=list)


def largest_first(pool: Pool) -> Ints:
    return np.argsort(-pool.par, kind="stable")


def performing_rating(text: str, ratings: Sequence[str], key: str) -> int:
    try:
        if (found := place(text, ratings)) == len(ratings):
            raise InputError("a bond in default has no risk to take or to hedge with.")
    except InputError as error:
        raise InputError(f"strategy.{key}: {error}") from None
    return found


class BondValues:
    """Follows 1 of par of each bond, the pool's own first, through one block of paths."""

    def __init__(self, pool: Pool, holdings: Holdings, start: CdoState) -> None:
        self._columns = [*holdings.in_pool, *range(len(pool.par), len(pool.par) + len(holdings.ratings))]
        self._kind = pool.kind[[*holdings.in_pool, *holdings.modelled_on]]
        self._kinds, self._default = pool.kinds.take(self._kind), start.mix.shape[2] - 1
        self._period, self._growth = start.period, start.growth
        self._received = self._recovered = np.zeros((1, len(self._kind)))

    def collect(self, state: CdoState, ratings: Array) -> None:
        """Take the bonds' cash, if the day has ended a period."""
        if state.period[0] > self._period[0]:
            defaulted = (ratings[:, self._columns] == self._default) * 1.0
            *flows, self._recovered = self._kinds.collect(
                1 - defaulted, defaulted, self._recovered, state.period, self._growth
            )
            self._received = self._received + sum(flows) * state.deflator[:, None]
            self._period, self._growth = state.period, state.growth

    def values(self, prices: Floats, ratings: Array) -> Floats:
        """Add the cash so far to discounted prices by kind and rating, for shape (lanes, bonds)."""
        held = prices[self._kind, ratings[:, self._columns]] - self._recovered * prices[self._kind, -1]
        return self._received + held
