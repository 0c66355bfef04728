"""Estimates from paths that each have a weight w, whose true mean is 1. In plain sampling every weight is 1."""

from dataclasses import dataclass

import numpy as np

from backtest.analytics.tails import Losses
from marketdata import estimates
from marketdata.arrays import Array, Floats, Ints


def weighted_sums(values: Array, weights: Floats | None) -> Floats:
    """Give Σwx, Σw²x² and Σw²x down the lanes."""
    values = values.astype(float, copy=False)
    if weights is None:
        return estimates.mean_sums(values)[[0, 1, 0]]
    # A matrix product would round by the number of threads, which is not the same in a worker.
    pairs = ((weights, values), (weights**2, values**2), (weights**2, values))
    return np.array([np.einsum("i,i...->...", *pair) for pair in pairs])


def binned(places: Ints, weights: Floats | None, length: int = 0) -> Floats:
    """Give Σw and Σw² in each bin."""
    if weights is None:
        return np.tile(np.bincount(places, minlength=length).astype(float), (2, 1))
    return np.array([np.bincount(places, powers, length) for powers in (weights, weights**2)])


def weighted_quantiles(values: Floats, weights: Floats | None, levels: Floats) -> tuple[Floats, Floats]:
    """Give each column's quantiles and their errors, both of shape (levels, columns)."""
    if weights is None:
        return estimates.quantile_estimate(np.sort(values.T).T, levels)
    found = []
    for column in values.T:
        order = column.argsort()
        shares = weights[order] / weights.sum()
        below, squares, last = shares.cumsum(), (shares**2).cumsum(), len(order) - 1
        lower = squares[np.minimum(below.searchsorted(levels), last)]
        width = np.sqrt(lower * (1 - levels) ** 2 + (squares[-1] - lower) * levels**2)
        found.append(
            [column[order[np.minimum(below.searchsorted(levels + side * width), last)]] for side in (-1, 0, 1)]
        )
    low, middle, high = np.array(found).transpose(1, 2, 0)
    return middle, (high - low) / 2


@dataclass(frozen=True)
class PathWeights:
    """The weights' own mean is a control variate. So probabilities add up to 1, and a constant has no error."""

    paths: int
    total: float
    squares: float
    largest: float  # that any weight could be

    def __add__(self, other: "PathWeights") -> "PathWeights":
        return PathWeights(
            self.paths + other.paths, self.total + other.total, self.squares + other.squares, self.largest
        )

    @property
    def effective(self) -> float:
        """Kish's effective sample size."""
        return self.total**2 / self.squares

    def mean(self, sums: Floats) -> tuple[Floats, Floats]:
        """Give the estimate and its standard error, from `weighted_sums`."""
        mean, error = estimates.mean_estimate(sums, self.paths)
        weight = self.total / self.paths
        if (variance := self.squares / self.paths - weight**2) < 1e-12:
            return mean, error
        covariance = sums[2] / self.paths - mean * weight
        left = error**2 - covariance**2 / variance / (self.paths - 1)
        return mean - covariance / variance * (weight - 1), np.sqrt(np.where(left > 1e-9 * error**2, left, 0.0))

    def share(self, bins: Floats) -> tuple[Floats, Floats]:
        """The same for a probability, from Σw and Σw² over the paths that count."""
        share, error = self.mean(bins[[0, 1, 1]])
        return np.clip(share, 0, 1), error

    def interval(self, bins: Floats, confidence: float) -> tuple[float, float]:
        """Give the exact interval of as many plain paths as would have the same error (Korn and Graubard, 1998)."""
        share, error = map(float, self.share(bins))
        if self.largest == 1:
            return estimates.share_interval(bins[0], self.paths, confidence)
        count = share * (1 - share) / error**2 if 0 < share < 1 and error else self.paths / self.largest
        return estimates.share_interval(share * count, count, confidence)

    def tail(self, bins: Floats, level: float) -> tuple[float, float, float, float]:
        """Give VaR and expected shortfall, each with its error, from Σw, Σw² and the weighted loss in fine bins."""
        bins = bins[:, bins[0] > 0]
        losses = Losses(bins[2] / bins[0], self.mean(bins[[0, 1, 1]])[0], slack=1e-6 / self.paths)
        var = losses.var(level)

        # Near the VaR, weights are taken to be as they are beyond it.
        first_beyond = min(losses.place(level) + 1, len(losses.ordered) - 1)
        weight, square = bins[:2, first_beyond:].sum(axis=1)
        width = np.sqrt((1 - level) * max(square / weight - (1 - level), 0.0) / self.paths)
        var_error = (losses.var(level + width) - losses.var(level - width)) / 2
        excess = np.maximum(losses.ordered - var, 0)
        _, excess_error = self.mean(np.array([bins[0] @ excess, bins[1] @ excess**2, bins[1] @ excess]))
        return var, var_error, losses.shortfall(level), float(excess_error / (1 - level))
