"""The measures of a pool that a trustee reports. Each is of the performing par, and is NaN once there is none."""

import numpy as np

from instruments.cdo.collateral import Collateral
from instruments.cdo.kinds import share_of, total
from instruments.cdo.pool import added_by, first_bonds
from instruments.cdo.schedule import days_at
from instruments.cdo.state import CdoState
from marketdata.arrays import Floats
from marketdata.dates.days import DAYS_A_YEAR
from marketdata.grades import moodys_factor, sp_factor
from marketdata.sections import BASIS_POINT

# Moody's diversity score of an industry, by its number of obligors of the mean size.
_DIVERSITY = ((0, 1, 3, 6, 10, 20), (0, 1, 2, 3, 4, 5))
_LARGEST = 10


class PoolMeasures:
    """For a replay or a scenario, which hold each bond's mix of ratings."""

    def __init__(self, collateral: Collateral, ratings: tuple[str, ...]) -> None:
        pool = collateral.pool
        self._collateral = collateral
        self._industries = pool.industry[first_bonds(pool.obligor)]
        self._factors = {}
        for name, factor in (("warf", moodys_factor), ("sp_warf", sp_factor)):
            # A bond keeps its own notch, which the matrix may lack, for as long as its rating has not moved.
            table = np.tile([*map(factor, ratings), 0.0], (len(pool.par), 1))
            table[np.arange(len(table)), pool.rating] = [factor(text) for text in pool.written]
            self._factors[name] = table[:, :-1]

    def __call__(self, deal: CdoState) -> dict[str, Floats]:
        collateral, kinds = self._collateral, self._collateral.pool.kinds
        par = total(deal.performing)
        held, by_obligor = self._held(deal), self.by_obligor(deal)
        largest = np.sort(by_obligor, axis=1)[:, -_LARGEST:]
        days = days_at(deal.period_days, kinds.periods - 1 + kinds.stub) - deal.last_step[:, None]
        # Each measure is first worked out times the par.
        sums = {name: total(held, (deal.mix[:, :, :-1] * table).sum(axis=2)) for name, table in self._factors.items()}
        sums |= {
            "spread_bp": total(deal.performing, collateral.spreads(deal).round(12)) / BASIS_POINT,
            "pool_wal": total(deal.performing, np.maximum(days, 0.0)) / DAYS_A_YEAR,
            "diversity": self._diversity(by_obligor) * par,
            "ccc_share": total(collateral.ccc_par(deal)),
            "largest_obligor": largest[:, -1],
            "ten_largest": total(largest),
        }
        measures = {name: share_of(weighted, par, collateral.rounding, np.nan) for name, weighted in sums.items()}
        return {"pool_par": par, **measures}

    def by_obligor(self, deal: CdoState) -> Floats:
        """Give the performing par, shape (lanes, obligors)."""
        return added_by(self._collateral.pool.obligor, self._held(deal) * deal.mix[:, :, :-1].sum(axis=2))

    def _held(self, deal: CdoState) -> Floats:
        pool = self._collateral.pool
        return deal.unit[:, pool.kind] * pool.par

    def _diversity(self, par: Floats) -> Floats:
        """Give Moody's score. Obligors with no industry make one more industry. If none has one, the score is NaN."""
        if not self._industries.any():
            return np.array([np.nan])
        mean = share_of(total(par), np.count_nonzero(par > self._collateral.rounding, axis=1) * 1.0)
        units = added_by(self._industries, np.minimum(share_of(par, mean[:, None]), 1.0))
        return total(np.interp(np.floor(10 * units + 0.5 + 1e-9) / 10, *_DIVERSITY))
