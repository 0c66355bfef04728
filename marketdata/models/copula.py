"""The factor copula that joins the defaults of many names."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.errors import InputError
from marketdata.models.tilting import PLAIN, Tilt

_CHUNK = 2**18  # latent variables drawn at a time
_ROUNDING = 1e-10
_MOST_BLAMED = 5  # groups that an error names
_NEVER = 1e-30  # stands for a probability of zero, whose t quantile is not a number


@dataclass(frozen=True, eq=False)
class Copula:
    """V = loadings · F + idiosyncratic noise, with unit variance and independent normal factors F.

    With `freedom`, it is the t copula: all of a lane's V are divided by one draw of √(χ²/ν).
    """

    loadings: Floats  # (names, factors)
    freedom: float | None = None

    @classmethod
    def of_groups(cls, groupings: Sequence[tuple[Ints, float]]) -> "Copula":
        """Give each group its own factor. A grouping is each name's group number, and its share of variance."""
        return cls(np.hstack([np.eye(groups.max() + 1)[groups] * np.sqrt(share) for groups, share in groupings]))

    @classmethod
    def of_blocks(cls, groups: Ints, correlations: Floats, freedom: float | None = None) -> "Copula":
        """Correlate any two names as `correlations[g, h]` says of their groups. A full matrix has a name a group."""
        values, vectors = np.linalg.eigh(correlations)
        if values[0] >= -_ROUNDING:
            return cls(_root(values, vectors)[groups], freedom)
        # A finite pool can hold negative correlations that no set of group factors gives.
        matrix = correlations[np.ix_(groups, groups)]
        np.fill_diagonal(matrix, 1.0)
        return cls(correlation_root(matrix), freedom)

    @cached_property
    def _noise(self) -> Floats:
        variance = 1 - (self.loadings**2).sum(axis=1)
        return np.sqrt(variance * (variance > _ROUNDING))

    def latent(self, rng: np.random.Generator, lanes: int) -> Floats:
        """Draw the standard normal variables V, shape (lanes, names)."""
        names, factors = self.loadings.shape
        common = np.dot(rng.standard_normal((lanes, factors)), self.loadings.T)
        if not self._noise.any():
            return common
        latent = rng.standard_normal((lanes, names))
        latent *= self._noise
        latent += common
        return latent

    def _tilted(self, rng: np.random.Generator, lanes: int, tilt: Tilt) -> tuple[Floats, Floats]:
        """Draw the factors, and the mean of the names' own noise, which matters where they are little correlated."""
        factors = rng.standard_normal((lanes, self.loadings.shape[1]))
        factors = tilt.moved(factors, "factors", 0.0, -self.loadings.sum(axis=0))
        towards_defaults = -1.0 if self._noise.any() else 0.0
        return factors, tilt.moved(rng.standard_normal((lanes, 1)), "names", 0.0, towards_defaults)

    def _given(self, rng: np.random.Generator, factors: Floats, mean_noise: Floats) -> Floats:
        """Draw the variables V, given the factors and the mean of the names' own noise."""
        noise = rng.standard_normal((len(factors), len(self.loadings)))
        noise += mean_noise / np.sqrt(noise.shape[1]) - noise.mean(axis=1, keepdims=True)
        noise *= self._noise
        return np.add(noise, np.dot(factors, self.loadings.T), out=noise)

    def _mixing(self, rng: np.random.Generator, lanes: int, tilt: Tilt) -> Floats | None:
        """Draw χ²/ν, on a stream of its own so that both copulas share their normals."""
        from scipy.special import gammaincinv, ndtr

        if self.freedom is None:
            return None
        if not tilt.active:
            return rng.spawn(1)[0].chisquare(self.freedom, (lanes, 1)) / self.freedom
        normals = tilt.moved(rng.spawn(1)[0].standard_normal((lanes, 1)), "mixing", 0.0, -1.0)
        return np.maximum(gammaincinv(self.freedom / 2, ndtr(normals)) * 2 / self.freedom, _NEVER)

    def quantile(self, probabilities: Floats) -> Floats:
        """Give the level that a name's variable falls below with each probability."""
        from scipy.special import ndtri, stdtrit

        if self.freedom is None:
            return ndtri(probabilities)
        return stdtrit(self.freedom, np.clip(probabilities, _NEVER, 1 - 1e-16))

    def below(
        self, rng: np.random.Generator, lanes: int, limits: Floats, tilt: Tilt = PLAIN
    ) -> tuple[Ints, Ints, Floats]:
        """Draw uniforms, and list the lane, name and value of each that is below its name's limit.

        With a limit set to the default probability at the horizon, these are the names that default.
        Only they pass through the distribution function, which is where the time would otherwise go.
        """
        from scipy.special import ndtr, stdtr

        names = len(self.loadings)
        barriers = self.quantile(limits)
        mixing = self._mixing(rng, lanes, tilt)
        tilted = self._tilted(rng, lanes, tilt) if tilt.active else None
        chunk = max(_CHUNK // names, 1)
        places, values = [], []
        for first in range(0, lanes, chunk):
            rows = slice(first, first + chunk)
            if tilted is None:
                latent = self.latent(rng, min(chunk, lanes - first))
            else:
                factors, mean_noise = tilted
                latent = self._given(rng, factors[rows], mean_noise[rows])
            if mixing is not None:
                latent *= mixing[rows] ** -0.5
            fallen = np.flatnonzero(latent < barriers)
            places.append(fallen + first * names)
            values.append(latent.take(fallen))
        lane, name = np.divmod(np.concatenate(places), names)
        levels = np.concatenate(values)
        return lane, name, ndtr(levels) if self.freedom is None else stdtr(self.freedom, levels)


def correlation_root(matrix: Floats) -> Floats:
    """Give the symmetric square root of a correlation matrix, or say why it is not one."""
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise InputError("a correlation matrix must be symmetric, with ones on its diagonal")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING:
        raise InputError(f"the correlations are not positive semi-definite: the lowest eigenvalue is {values[0]:.3g}")
    return _root(values, vectors)


def check_blocks(correlations: Floats, sizes: Ints, labels: Sequence[str]) -> None:
    """Refuse correlations between groups of these sizes that no pool can have, and name the groups at fault."""
    # The names' matrix has the eigenvalues of this one, and 1 − ρ for each group.
    reduced = correlations * np.sqrt(np.outer(sizes, sizes)) + np.diag((1 - np.diag(correlations)) * (sizes > 0))
    values, vectors = np.linalg.eigh(reduced)
    if values[0] < -_ROUNDING:
        weights = np.abs(vectors[:, 0])
        blamed = sorted(index for index in np.argsort(-weights)[:_MOST_BLAMED] if weights[index] > weights.max() / 3)
        raise InputError(
            f"the correlations are not positive semi-definite: the lowest eigenvalue is {values[0]:.3g}. "
            f"Those among {', '.join(labels[index] for index in blamed)} cannot all hold at once."
        )


def _root(values: Floats, vectors: Floats) -> Floats:
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
