"""Maximum likelihood for equation (1), dx = (a + b·x)dt + σ·x^γ dW, with x in percent as in Table 3.

The drift is stepped exactly and the volatility is held over each step (Nowman's approximation).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marketdata.arrays import Floats
from marketdata.errors import InputError

_GAMMA_RANGE = (-1.0, 4.0)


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


def fit_spreads(levels: Floats, step: float, gamma: float | None) -> SpreadFit:
    """Fit observations `step` years apart. A `gamma` of None is estimated too."""
    from scipy.optimize import minimize_scalar

    before, after = levels[:-1], levels[1:]
    if gamma is None:
        profile = minimize_scalar(lambda g: -_weighted_fit(before, after, g)[2], bounds=_GAMMA_RANGE, method="bounded")
    power = float(profile.x) if gamma is None else gamma
    (intercept, decay), variance, log_likelihood, covariance = _weighted_fit(before, after, power)
    if decay <= 0 or variance < 1e-20:
        raise InputError("the spreads do not move like a diffusion, so equation (1) cannot be fitted to them.")

    def natural(p: Floats) -> Floats:
        b = np.log(p[1]) / step
        return np.array([p[0] * b / (p[1] - 1), b, np.sqrt(np.exp(p[2]) * 2 * b / (p[1] ** 2 - 1)), p[3]])

    # The information matrix has one block for the mean and one for the log variance and γ.
    regression = np.array([intercept, decay, np.log(variance), power])
    spread = np.zeros((4, 4))
    spread[:2, :2] = covariance
    slopes = np.column_stack([np.ones(len(before)), 2 * np.log(before)])[:, : 2 if gamma is None else 1]
    spread[2 : 2 + slopes.shape[1], 2 : 2 + slopes.shape[1]] = 2 * np.linalg.inv(slopes.T @ slopes)
    jacobian = np.column_stack([(natural(regression + h) - natural(regression - h)) / 2e-7 for h in 1e-7 * np.eye(4)])
    return SpreadFit(natural(regression), jacobian @ spread @ jacobian.T, log_likelihood)


def _weighted_fit(before: Floats, after: Floats, gamma: float) -> tuple[Floats, float, float, Any]:
    """For a given γ the maximum is a weighted regression of each level on the last."""
    scale = before**gamma
    design = np.column_stack([1 / scale, before / scale])
    coefficients: Any = np.linalg.lstsq(design, after / scale)[0]
    variance = max(float(np.mean((after / scale - design @ coefficients) ** 2)), 1e-300)
    log_likelihood = -len(after) / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(scale).sum()
    return coefficients, variance, float(log_likelihood), variance * np.linalg.pinv(design.T @ design)
