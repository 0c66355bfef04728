"""The one place where VaR and shortfall are estimated, whole or split into parts that add up."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketdata.arrays import Floats
from marketdata.errors import InputError
from marketdata.estimates import quantile_rank

MAX_LEVELS = 20


class Split(NamedTuple):
    values: Floats  # (parts,)
    errors: Floats


def check_levels(*levels: float) -> None:
    if not 1 <= len(levels) <= MAX_LEVELS:
        raise InputError(f"give from 1 to the limit of {MAX_LEVELS} levels.")
    for level in levels:
        if not 0.5 <= level < 1:
            raise InputError(f"a level is a fraction from 0.5 to below 1, such as 0.99, not {level:g}.")


@dataclass(frozen=True)
class Losses:
    """A distribution of losses, in rising order. They are equally likely, unless `probabilities` says otherwise.

    The VaR is the smallest loss that the share `level` of all do not exceed. The shortfall is the VaR plus the mean
    excess over it, divided by 1 - level, which stays right where many losses tie. How far to
    trust either depends on how the losses were drawn, so each study gives its own standard errors.
    """

    ordered: Floats
    probabilities: Floats | None = None
    slack: float = 0.0  # by which rounding may leave a sum of probabilities short of a level that it reaches

    def place(self, level: float) -> int:
        """Give the place of the VaR among the losses."""
        if self.probabilities is None:
            return quantile_rank(len(self.ordered), level)
        below = np.clip(self.probabilities, 0, 1).cumsum()
        return min(int(below.searchsorted(level - self.slack)), len(self.ordered) - 1)

    def var(self, level: float) -> float:
        return float(self.ordered[self.place(level)])

    def shortfall(self, level: float) -> float:
        var = self.var(level)
        excess = np.maximum(self.ordered - var, 0)
        mean = excess.mean() if self.probabilities is None else (self.probabilities * excess).sum()
        return float(var + mean / (1 - level))


class Tail:
    """The worst scenarios, which split the VaR and shortfall of `Losses` by part. For the upside, pass the gain.

    Where the scenarios are a random sample, the parts of the one scenario at the quantile are mostly noise. They
    are then averaged over its neighbours within a standard error, and moved along their regression on the total
    until they add up to the quantile again. Where the scenarios are all there are, nothing is averaged or has an error.
    """

    def __init__(self, losses: Floats, level: float, sampled: bool) -> None:
        count = len(losses)
        self._level, self._sampled = level, sampled
        width = max(round(math.sqrt(count * level * (1 - level))), 1) if sampled else 0
        rank = quantile_rank(count, level)
        lowest = max(rank - width, 0)
        worst = np.flatnonzero(losses >= np.partition(losses, lowest)[lowest])
        order, rank = worst[np.argsort(losses[worst], kind="stable")][lowest - count :], rank - lowest
        self._near, self._beyond = order[: rank + width + 1], order[rank + 1 :]
        self._gap = losses[order[rank]] - losses[self._near].mean()
        self._error = (losses[self._near[-1]] - losses[self._near[0]]) / 2
        centred = losses - losses.mean()
        self._slopes = centred / np.square(centred).sum() if np.ptp(losses) else np.zeros(count)

    def split(self, parts: Floats) -> tuple[Split, Split]:
        """Give the quantile and the mean beyond it, of parts of the loss, shape (scenarios, parts)."""
        count, share = len(parts), 1 - self._level
        # Not `@`: BLAS starts threads for it, which cost far more than the sum on a busy machine.
        near, slopes = parts[self._near], np.einsum("i,ij->j", self._slopes, parts - parts[0])
        quantile = near.mean(axis=0) + slopes * self._gap
        excess = parts[self._beyond] - quantile
        mean = excess.sum(axis=0) / count
        scatter = (near - np.outer(near.sum(axis=1), slopes)).var(axis=0) / max(len(near) - 1, 1)
        quantile_error = np.sqrt(scatter + (slopes * self._error) ** 2)
        mean_error = np.sqrt(np.maximum((excess**2).sum(axis=0) / count - mean**2, 0) / count) / share
        if not self._sampled:
            quantile_error, mean_error = np.zeros_like(quantile), np.zeros_like(quantile)
        return Split(quantile, quantile_error), Split(quantile + mean / share, mean_error)
