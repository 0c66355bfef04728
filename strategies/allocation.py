"""The mean-variance frontier: section 3.5 of Lamb, Peretyatkin and Perraudin (2005)."""

from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats
from marketdata.nonnegative import nonnegative_least_squares

_BINDING = 1e6  # the weight of a constraint within a least-squares problem
_WIDENINGS, _HALVINGS = 40, 50  # of the range of means that is searched


@dataclass(frozen=True, eq=False)
class Frontier:
    """Fully invested portfolios of assets with these returns. Weights are shares of wealth."""

    means: Floats
    covariance: Floats
    long_only: bool

    def volatility(self, weights: Floats) -> float:
        return float(np.sqrt(np.maximum(weights @ self.covariance @ weights, 0.0)))

    def least_variance(self, mean: float | None = None) -> Floats:
        """Give the portfolio of least variance, at a given mean return or at any."""
        spread = float(np.ptp(self.means))
        rows, wanted = np.ones((1, len(self.means))), np.ones(1)
        if mean is not None and spread > 0:
            rows, wanted = np.vstack([rows, (self.means - mean) / spread]), np.array([1.0, 0.0])
        scaled = self.covariance / (np.diag(self.covariance).max() or 1.0)
        if not self.long_only:
            system = np.block([[scaled, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
            return np.linalg.lstsq(system, np.append(np.zeros(len(scaled)), wanted), rcond=1e-14)[0][: len(scaled)]
        values, vectors = np.linalg.eigh(scaled)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        targets = np.append(wanted * _BINDING, np.zeros(len(root)))
        weights = nonnegative_least_squares(np.vstack([rows * _BINDING, root]), targets)
        return weights / weights.sum()

    def trace(self, points: int) -> Floats:
        """Give portfolios from the least variance up, at even steps of mean return, shape (points, assets).

        They end at the best asset's mean or, with short sales, at the riskiest asset's volatility.
        """
        top = self.most_return(float(np.sqrt(np.diag(self.covariance).max())))
        means = np.linspace(self.least_variance() @ self.means, top @ self.means, points)
        return np.array([self.least_variance(mean) for mean in means])

    def efficient_at(self, mean: float) -> Floats:
        """Give the portfolio of least variance among those with at least this mean."""
        safest = self.least_variance()
        return safest if safest @ self.means >= mean else self.least_variance(mean)

    def most_return(self, volatility: float) -> Floats:
        """Give the portfolio of highest mean among those with at most this volatility."""
        low, high = float(self.least_variance() @ self.means), float(self.means.max())
        if not self.long_only:  # short sales reach beyond the best asset's mean
            for _ in range(_WIDENINGS):
                if self.volatility(self.least_variance(high)) >= volatility:
                    break
                high += float(np.ptp(self.means)) + high - low
        top = self.least_variance(high)
        if self.volatility(top) <= volatility:
            return top
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            if self.volatility(self.least_variance(middle)) <= volatility:
                low = middle
            else:
                high = middle
        return self.least_variance(low)
