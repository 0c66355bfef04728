"""The index's names: their default curves, their copula, and the six-month distribution of defaults."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.errors import InputError
from marketdata.models.copula import Copula

# Cumulative default probabilities in %, years 1 to 10, of a name in an index that rolls: the paper's Table 2.
ROLL_ADJUSTED = {
    "AAA": (0.02, 0.04, 0.07, 0.10, 0.14, 0.19, 0.24, 0.29, 0.35, 0.41),
    "AA (high)": (0.04, 0.08, 0.12, 0.17, 0.23, 0.28, 0.34, 0.41, 0.48, 0.56),
    "AA": (0.04, 0.09, 0.14, 0.19, 0.25, 0.32, 0.39, 0.47, 0.55, 0.64),
    "AA (low)": (0.05, 0.11, 0.17, 0.24, 0.32, 0.40, 0.49, 0.58, 0.69, 0.79),
    "A (high)": (0.06, 0.13, 0.20, 0.28, 0.37, 0.46, 0.57, 0.68, 0.80, 0.92),
    "A": (0.07, 0.15, 0.24, 0.34, 0.45, 0.57, 0.70, 0.84, 0.99, 1.15),
    "A (low)": (0.08, 0.18, 0.31, 0.46, 0.63, 0.80, 1.00, 1.19, 1.40, 1.61),
    "BBB (high)": (0.19, 0.40, 0.62, 0.85, 1.10, 1.35, 1.60, 1.85, 2.11, 2.36),
    "BBB": (0.28, 0.61, 0.95, 1.29, 1.62, 1.94, 2.25, 2.55, 2.83, 3.11),
    "BBB (low)": (0.76, 1.34, 1.81, 2.21, 2.57, 2.89, 3.20, 3.50, 3.78, 4.05),
}
_HALF_YEAR = 0.5
_QUADRATURE_NODES = 12
# The distribution is worked out for 64 counts of defaults, and 80 more for each default expected in a year.
_FEWEST_COUNTS, _COUNTS_A_MEAN_DEFAULT = 64, 80


@dataclass(frozen=True)
class IndexPool:
    """Names dealt in turn to sectors and then regions, so that each group has much the same mix of ratings."""

    names: int
    mix: tuple[tuple[str, float], ...]
    regions: int
    sectors: int
    variance_shares: tuple[float, float, float]  # global, region, sector
    defaults_per_year: float | None  # scales the curves to this mean

    @property
    def ratings(self) -> Ints:
        """Each name's row in `curves`."""
        edges = np.cumsum([weight for _, weight in self.mix])
        return np.searchsorted(edges / edges[-1], (np.arange(self.names) + 0.5) / self.names)

    @property
    def groups(self) -> tuple[Ints, Ints]:
        """Each name's region and sector."""
        name = np.arange(self.names)
        round_dealt, sector = np.divmod(name, self.sectors)
        return (sector + round_dealt) % self.regions, sector

    @property
    def copula(self) -> Copula:
        groupings = (np.zeros(self.names, dtype=np.int64), *self.groups)
        return Copula.of_groups(list(zip(groupings, self.variance_shares, strict=True)))

    def curves(self, horizon: float) -> tuple[Floats, Floats]:
        """Give times up to the horizon, and each rating's default probability by then, shape (ratings, times).

        Curves are linear between years, and go on past the tenth at its rate.
        """
        times = np.append(np.arange(np.ceil(horizon)), horizon)
        table = np.array([(0.0, *ROLL_ADJUSTED[rating]) for rating, _ in self.mix]) / 100
        beyond = np.maximum(times - 10, 0) * (table[:, -1:] - table[:, -2:-1])
        curves = np.array([np.interp(times, np.arange(11), row) for row in table]) + beyond
        if self.defaults_per_year is not None:
            curves *= self.defaults_per_year * horizon / curves[self.ratings, -1].sum()
        if curves.max() >= 1:
            raise InputError("model.defaults_per_year is more than a pool of this size and mix can give.")
        return times, curves

    def mean_defaults(self, horizon: float) -> float:
        """The expected number of defaults a year, up to the horizon."""
        _, curves = self.curves(horizon)
        return float(curves[self.ratings, -1].sum() / horizon)


@lru_cache(maxsize=32)
def six_month_distribution(pool: IndexPool) -> Floats:
    """Give P(k defaults in six months) under the pool's copula, by quadrature, so with no sampling noise.

    The global and regional factors reach a region's names as one sum. Given those sums, sectors are
    independent, and each sector's generating function is one integral over its own factor.
    """
    roots, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
    weights = weights / weights.sum()
    grid = np.indices((_QUADRATURE_NODES,) * pool.regions).reshape(pool.regions, -1)  # (regions, nodes)
    grid_weights = weights[grid].prod(axis=0)
    chances = _conditional_chances(pool, roots[grid], roots)

    # Sectors with the same number of names of each rating in each region have the same generating function.
    regions, sectors = pool.groups
    names_by_sector = np.zeros((pool.sectors, len(pool.mix), pool.regions), dtype=np.int64)
    np.add.at(names_by_sector, (sectors, pool.ratings, regions), 1)
    make_ups, sectors_alike = np.unique(names_by_sector, axis=0, return_counts=True)

    size = min(pool.names + 1, _FEWEST_COUNTS + int(_COUNTS_A_MEAN_DEFAULT * pool.mean_defaults(_HALF_YEAR)))
    points = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    transform = np.empty(len(points), dtype=complex)
    for index, point in enumerate(points):
        of_a_name = 1 + chances * (point - 1)
        factors = []
        for names, alike in zip(make_ups, sectors_alike, strict=True):
            held = names > 0
            of_a_sector = (of_a_name[held] ** names[held, None, None]).prod(axis=0) @ weights
            factors.append(of_a_sector**alike)
        transform[index] = np.prod(factors, axis=0) @ grid_weights
    chance = np.maximum(np.fft.irfft(transform, size), 0)
    return chance / chance.sum()


def _conditional_chances(pool: IndexPool, region_normals: Floats, sector_normals: Floats) -> Floats:
    """Give a name's six-month default probability given its factors, shape (ratings, regions, nodes, sector nodes)."""
    from scipy.special import ndtr, ndtri

    global_share, region_share, sector_share = pool.variance_shares
    values, vectors = np.linalg.eigh(global_share + region_share * np.eye(pool.regions))
    regional = (vectors * np.sqrt(np.maximum(values, 0))) @ region_normals
    shifts = regional[:, :, None] + np.sqrt(sector_share) * sector_normals
    noise = np.sqrt(1 - global_share - region_share - sector_share)
    _, curves = pool.curves(_HALF_YEAR)
    barriers = ndtri(curves[:, -1])
    return ndtr((barriers[:, None, None, None] - shifts) / noise)
