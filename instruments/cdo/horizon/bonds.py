"""Single bonds held beside a CDO, valued along the same paths."""

from dataclasses import dataclass, field

import numpy as np

from instruments.cdo.pool import Pool
from instruments.cdo.state import CdoState
from marketdata.arrays import Array, Floats, Ints


@dataclass(frozen=True)
class Holdings:
    """Some of the pool's own bonds, and then bonds from outside it, each of which has an obligor of its own."""

    in_pool: list[int] = field(default_factory=list)
    modelled_on: list[int] = field(default_factory=list)  # the pool bond whose terms and loadings each outsider has
    ratings: list[int] = field(default_factory=list)  # of the outsiders


def largest_first(pool: Pool) -> Ints:
    return np.argsort(-pool.par, kind="stable")


class BondValues:
    """Follows 1 of par of each bond, the pool's own first, through one block of paths."""

    def __init__(self, pool: Pool, holdings: Holdings, start: CdoState) -> None:
        self._columns = [*holdings.in_pool, *range(len(pool.par), len(pool.par) + len(holdings.ratings))]
        self._kind = pool.kind[[*holdings.in_pool, *holdings.modelled_on]]
        self._kinds = pool.kinds.take(self._kind)
        self._default = start.mix.shape[2] - 1
        self._period, self._growth = start.period, start.growth
        self._received = self._recovered = np.zeros((1, len(self._kind)))

    def collect(self, state: CdoState, ratings: Array) -> None:
        """Take the bonds' cash, if the day has ended a period."""
        if state.period[0] > self._period[0]:
            defaulted = (ratings[:, self._columns] == self._default) * 1.0
            kinds, years = self._kinds, np.array([self._kinds.period_years])
            promised = sum(kinds.flows(state.period, self._growth, years, kinds.rate, np.zeros(1)))
            if kinds.settle_on_default:
                recoveries = (defaulted - self._recovered) * kinds.outstanding(state.period - 1)
                self._recovered = defaulted
            else:
                recoveries = defaulted * promised
            cash = (1 - defaulted) * promised + recoveries * kinds.recovery
            self._received = self._received + cash * state.deflator[:, None]
            self._period, self._growth = state.period, state.growth

    def values(self, prices: Floats, ratings: Array) -> Floats:
        """Add the cash so far to discounted prices by kind and rating, for shape (lanes, bonds)."""
        held = prices[self._kind, ratings[:, self._columns]] - self._recovered * prices[self._kind, -1]
        return self._received + held
