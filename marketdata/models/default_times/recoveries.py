"""Stochastic recovery (Krekel, 2008): the latent variable that causes a default also sets its recovery."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from marketdata.arrays import Floats, Ints
from marketdata.sections import Section


class Recoveries(Section):
    """Levels of recovery, and the weight of each given a default. The deeper the fall, the lower the level."""

    levels: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(min_length=2, max_length=10)
    weights: tuple[Annotated[float, Field(gt=0, le=1)], ...]

    @model_validator(mode="after")
    def _a_distribution(self) -> Self:
        if len(self.weights) != len(self.levels) or len(set(self.levels)) < len(self.levels):
            raise ValueError("give each level once, and one weight a level")
        total = sum(self.weights)
        if not math.isclose(total, 1, abs_tol=1e-6):
            raise ValueError(f"the weights add up to {total:g}; they must add up to 1")
        return self

    @property
    def rising_weights(self) -> Floats:
        return np.array(self.weights)[np.argsort(self.levels)] / sum(self.weights)

    @property
    def mean(self) -> float:
        return float(np.sort(self.levels) @ self.rising_weights)

    def rising_levels(self, means: Floats) -> Floats:
        """Give each entry's levels, shape (entries, levels), drawn towards 0 or 1 so that they keep its own mean."""
        levels = np.sort(self.levels)
        wanted = means[:, None]
        towards_zero = levels * wanted / self.mean
        towards_one = 1 - (1 - levels) * (1 - wanted) / (1 - self.mean)
        return np.where(wanted <= self.mean, towards_zero, towards_one)

    def drawn(self, means: Floats, entries: Ints, depths: Floats) -> Floats:
        """Give the recovery of each default, from its uniform as a share of its probability."""
        return self.rising_levels(means)[entries, self.rising_weights.cumsum()[:-1].searchsorted(depths)]
