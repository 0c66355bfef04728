"""Correlated Ornstein-Uhlenbeck processes with zero mean: their fit, and their exact steps."""

from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats

SLOWEST = 1e-6  # a year: a speed at which the process is a random walk
_LEAST_PERSISTENCE = 1e-6  # from one observation to the next


@dataclass(frozen=True, eq=False)
class Reversion:
    """dX = −κX dt + dW, where W has covariance Σ. Time is in years."""

    speed: Floats  # κ
    speed_se: Floats
    covariance: Floats  # Σ

    @property
    def volatility(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def decay(self, years: float) -> Floats:
        return np.exp(-self.speed * years)

    def covariance_over(self, years: float) -> Floats:
        """The covariance of X after some time, given where it started: the paper's equation 7."""
        return self.covariance * _accumulated(self.speed, years)


def fit_reversion(gaps: Floats, years: float, speed_rows: slice, covariance_rows: slice, joint: bool) -> Reversion:
    """Regress each change on its own last level, for observations `years` apart.

    With `joint`, the equations are estimated together by feasible GLS; without, each alone by least squares.
    """
    lagged = gaps[speed_rows][:-1]
    changes = np.diff(gaps[speed_rows], axis=0)
    squares, cross = lagged.T @ lagged, lagged.T @ changes
    errors = changes - lagged * (np.diag(cross) / np.diag(squares))
    noise = errors.T @ errors / (len(errors) - 1)
    weights = np.linalg.pinv(noise if joint else np.diag(np.diag(noise)), hermitian=True)
    slope_covariance = np.linalg.pinv(weights * squares, hermitian=True)
    slope = slope_covariance @ (weights * cross).sum(axis=1)
    persistence = np.clip(1 + slope, _LEAST_PERSISTENCE, np.exp(-SLOWEST * years))
    speed = -np.log(persistence) / years

    shocks = gaps[covariance_rows][1:] - persistence * gaps[covariance_rows][:-1]
    covariance = shocks.T @ shocks / (len(shocks) - 1) / _accumulated(speed, years)
    return Reversion(speed, np.sqrt(np.diag(slope_covariance)) / persistence / years, covariance)


def leading_components(covariance: Floats, count: int) -> tuple[Floats, float]:
    """Keep the first principal components of the correlations, scaled up so that each variance stays whole.

    Also give the share of the variance that they explained.
    """
    values, vectors = np.linalg.eigh(correlation_of(covariance))
    loadings = vectors[:, -count:] * np.sqrt(np.maximum(values[-count:], 0))
    loadings *= np.sqrt(np.diag(covariance) / np.maximum((loadings**2).sum(axis=1), 1e-300))[:, None]
    return loadings @ loadings.T, float(values[-count:].sum() / values.sum())


def correlation_of(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)


def square_root(covariance: Floats) -> Floats:
    """Give the symmetric root. Unlike Cholesky's, it exists when there are fewer factors than commodities."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _accumulated(speed: Floats, years: float) -> Floats:
    pairs = speed[:, None] + speed
    return -np.expm1(-pairs * years) / pairs
