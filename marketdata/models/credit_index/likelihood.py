"""Maximum likelihood for equation (1), dx = (a + b·x)dt + σ·x^γ dW, with x in percent as in Table 3.

The drift is stepped exactly and the volatility is held over each step (Nowman's approximation).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marketdata.arrays import Floats
from marketdata.errors import InputError

_GAMMA_RANGE = (-1.0, 4.0)
_LOWEST_VARIANCE = 1e-20  # of the shocks to a series that moves at all
_BUMP = 1e-7  # for a derivative by central differences


@dataclass(frozen=True, eq=False)
class SpreadFit:
    estimates: Floats  # a, b, σ, γ
    covariance: Floats  # (4, 4); γ's row is zero where it was fixed
    log_likelihood: float

    @property
    def long_term(self) -> tuple[float, float]:
        """Give −a/b, in percent, and its standard error by the delta method."""
        a, b = self.estimates[:2]
        gradient = np.array([-1 / b, a / b**2])
        return float(-a / b), float(np.sqrt(gradient @ self.covariance[:2, :2] @ gradient))


@dataclass(frozen=True, eq=False)
class _Regression:
    """Each level on the one before it: x' = intercept + decay·x + x^γ·ε."""

    intercept: float
    decay: float
    variance: float  # of ε
    covariance: Floats  # (2, 2), of the intercept and the decay
    log_likelihood: float


def fit_spreads(levels: Floats, step: float, gamma: float | None) -> SpreadFit:
    """Fit observations `step` years apart. A `gamma` of None is estimated too."""
    before, after = levels[:-1], levels[1:]
    power = _likeliest_gamma(before, after) if gamma is None else gamma
    regression = _weighted_fit(before, after, power)
    if regression.decay <= 0 or regression.variance < _LOWEST_VARIANCE:
        raise InputError("the spreads do not move like a diffusion, so equation (1) cannot be fitted to them.")

    estimates = np.array([regression.intercept, regression.decay, np.log(regression.variance), power])
    covariance = _covariance(regression, before, gamma_is_free=gamma is None)
    # The delta method carries that covariance over to a, b, σ and γ.
    differences = [
        _in_equation(estimates + bump, step) - _in_equation(estimates - bump, step) for bump in _BUMP * np.eye(4)
    ]
    jacobian = np.column_stack(differences) / (2 * _BUMP)
    return SpreadFit(_in_equation(estimates, step), jacobian @ covariance @ jacobian.T, regression.log_likelihood)


def _likeliest_gamma(before: Floats, after: Floats) -> float:
    from scipy.optimize import minimize_scalar

    def misfit(gamma: float) -> float:
        return -_weighted_fit(before, after, gamma).log_likelihood

    return float(minimize_scalar(misfit, bounds=_GAMMA_RANGE, method="bounded").x)


def _weighted_fit(before: Floats, after: Floats, gamma: float) -> _Regression:
    """For a given γ the maximum is a weighted regression of each level on the last."""
    scale = before**gamma
    design = np.column_stack([1 / scale, before / scale])
    coefficients: Any = np.linalg.lstsq(design, after / scale)[0]
    variance = max(float(np.mean((after / scale - design @ coefficients) ** 2)), 1e-300)
    log_likelihood = -len(after) / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(scale).sum()
    intercept, decay = coefficients
    return _Regression(intercept, decay, variance, variance * np.linalg.pinv(design.T @ design), float(log_likelihood))


def _covariance(regression: _Regression, before: Floats, gamma_is_free: bool) -> Floats:
    """Give the covariance of the intercept, the decay, the log variance and γ.

    The information matrix has one block for the first two, and one for the last two.
    """
    covariance = np.zeros((4, 4))
    covariance[:2, :2] = regression.covariance
    if gamma_is_free:
        slopes = np.column_stack([np.ones(len(before)), 2 * np.log(before)])
        covariance[2:, 2:] = 2 * np.linalg.inv(slopes.T @ slopes)
    else:
        covariance[2, 2] = 2 / len(before)
    return covariance


def _in_equation(estimates: Floats, step: float) -> Floats:
    """Turn a regression's intercept, decay, log variance and γ into the a, b, σ and γ of equation (1)."""
    intercept, decay, log_variance, gamma = estimates
    b = np.log(decay) / step
    a = intercept * b / (decay - 1)
    sigma = np.sqrt(np.exp(log_variance) * 2 * b / (decay**2 - 1))
    return np.array([a, b, sigma, gamma])
