"""The static hedge of least variance: section 3.3 of Lamb, Peretyatkin and Perraudin (2005).

Each function takes the covariance of values at the horizon, with the tranche first and then the bonds.
"""

from typing import Literal

import numpy as np

from marketdata.arrays import Floats

Weights = Literal["equal", "free"]


def minimum_variance(covariance: Floats, weights: Weights) -> Floats:
    """Give how much of each bond to sell against one of the tranche."""
    with_tranche, bonds = covariance[0, 1:], covariance[1:, 1:]
    if weights == "free":
        return np.linalg.lstsq(bonds, with_tranche, rcond=1e-12)[0].astype(float)
    return np.full(len(bonds), with_tranche.sum() / bonds.sum() if bonds.sum() > 0 else 0.0)


def hedged_volatility(covariance: Floats, sold: Floats) -> float:
    position = np.append(1.0, -sold)
    return float(np.sqrt(max(position @ covariance @ position, 0.0)))
