"""The factor copula that joins the defaults of many names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.errors import InputError

_CHUNK = 2**18  # latent variables drawn at a time


@dataclass(frozen=True, eq=False)
class Copula:
    """V = loadings · F + idiosyncratic noise, with unit variance and independent normal factors F."""

    loadings: Floats  # (names, factors)

    @classmethod
    def of_groups(cls, groupings: Sequence[tuple[Ints, float]]) -> "Copula":
        """Give each group its own factor. A grouping is each name's group number, and its share of variance."""
        return cls(np.hstack([np.eye(groups.max() + 1)[groups] * np.sqrt(share) for groups, share in groupings]))

    def latent(self, rng: np.random.Generator, lanes: int) -> Floats:
        """Draw the standard normal variables V, shape (lanes, names)."""
        names, factors = self.loadings.shape
        latent = rng.standard_normal((lanes, factors)) @ self.loadings.T
        latent += rng.standard_normal((lanes, names)) * np.sqrt(np.maximum(1 - (self.loadings**2).sum(axis=1), 0))
        return latent

    def below(self, rng: np.random.Generator, lanes: int, limits: Floats) -> tuple[Ints, Ints, Floats]:
        """Draw uniforms, and list the lane, name and value of each that is below its name's limit.

        With a limit set to the default probability at the horizon, these are the names that default.
        """
        from scipy.special import ndtr, ndtri

        found, chunk, barriers = [], max(_CHUNK // len(self.loadings), 1), ndtri(limits)
        for first in range(0, lanes, chunk):
            latent = self.latent(rng, min(chunk, lanes - first))
            lane, name = np.nonzero(latent < barriers)
            found.append((lane + first, name, ndtr(latent[lane, name])))
        lane, name, uniform = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return lane, name, uniform


def correlation_root(matrix: Floats) -> Floats:
    """Give the symmetric square root of a correlation matrix, or say why it is not one."""
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise InputError("a correlation matrix must be symmetric, with ones on its diagonal")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-10:
        raise InputError(f"the correlations are not positive semi-definite: the lowest eigenvalue is {values[0]:.3g}")
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
