"""The default pricing function: a cubic spline in the deal's surplus, with a control variate."""

from dataclasses import dataclass

import numpy as np

from instruments.cdo.pricing.sample import FirstStage, Snapshot, least_squares
from marketdata.arrays import Floats

# Knots sit at these quantiles. They crowd into the lower tail, which is where the notes start to lose.
_FINE = (0.0005, 0.002, 0.008, 0.025, 0.07, 0.16, 0.35, 0.65, 0.95)
_COARSE = (0.005, 0.1, 0.7)
_FEWEST_PATHS = 40  # beyond a knot, or away from a balance's usual value
_CLOSEST_KNOTS = 0.1  # standard deviations
_LEAST_SCALE = 1e-4  # of the assets: it stands in for the standard deviation of a surplus that hardly varies
_PATHS_FOR_MEDIAN = 10_000
_WEAK_SHARE = 2 / 7  # of the ratings: B and CCC among the usual seven


@dataclass(frozen=True, eq=False)
class _Spline:
    """A natural cubic spline, which goes on as a straight line beyond its outer knots."""

    centre: float
    scale: float
    knots: Floats

    @classmethod
    def over(cls, values: Floats, quantiles: tuple[float, ...], least_scale: float) -> "_Spline":
        centre, scale = float(values.mean()), max(float(values.std()), least_scale)
        knots: list[float] = []
        for quantile, knot in zip(quantiles, (np.quantile(values, quantiles) - centre) / scale, strict=True):
            if quantile * len(values) >= _FEWEST_PATHS and (not knots or knot > knots[-1] + _CLOSEST_KNOTS):
                knots.append(knot)
        return cls(centre, scale, np.array(knots))

    def basis(self, values: Floats) -> Floats:
        """Give one row a basis function."""
        x, knots = (values - self.centre) / self.scale, self.knots[:, None]
        if len(knots) < 3:
            return np.array([np.ones_like(x), x])
        past = np.maximum(x - knots, 0)
        cubes = past * past * past
        bends = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1])
        return np.vstack([np.ones_like(x), x, bends[:-1] - bends[-1]])


class SplineFunction:
    """Regress each payoff, less its claim, on the state and on the control, which is zero when pricing.

    The state is a spline of the surplus, the weak share times a coarser one, and any balance that varies.
    The targets add up to the surplus plus the control, so the prices add up to the assets.
    """

    def __init__(self, stage: FirstStage) -> None:
        seen = stage.seen
        self._size = size = float(seen.assets.mean()) or 1.0
        self.forms = ["spline"] * stage.payoffs.shape[1]
        self._fine = _Spline.over(seen.surplus, _FINE, _LEAST_SCALE * size)
        self._coarse = _Spline.over(seen.surplus, _COARSE, _LEAST_SCALE * size)
        self._usual = np.median(seen.balances[:_PATHS_FOR_MEDIAN], axis=0)
        self._varying = (np.abs(seen.balances - self._usual) > 1e-9 * size).sum(axis=0) >= _FEWEST_PATHS
        design = np.vstack([self._design(seen), stage.control / size]).T
        self._weights = least_squares(design, stage.payoffs - seen.claims)[:-1]

    def __call__(self, seen: Snapshot) -> Floats:
        return floored(seen.claims + self._design(seen).T @ self._weights)

    def refitted(self, stage: FirstStage) -> "SplineFunction":
        return SplineFunction(stage)

    def _design(self, seen: Snapshot) -> Floats:
        surplus, weak = seen.surplus, weak_share(seen)
        balances = (seen.balances - self._usual)[:, self._varying].T / self._size
        return np.vstack([self._fine.basis(surplus), weak * self._coarse.basis(surplus), balances])


def weak_share(seen: Snapshot) -> Floats:
    weak = max(round(_WEAK_SHARE * (seen.shares.shape[1] - 1)), 1)
    return seen.shares[:, -1 - weak : -1].sum(axis=1)


def floored(prices: Floats) -> Floats:
    """Lift a price to zero and keep the total. The next tranche up bears the cost or, if there is none, all do."""
    prices = prices.copy()
    for tranche in range(prices.shape[1] - 2, 0, -1):
        short = np.minimum(prices[:, tranche], 0.0)
        prices[:, tranche] -= short
        prices[:, tranche - 1] += short
    lifted = np.maximum(prices, 0.0)
    totals = np.maximum(prices.sum(axis=1), 0.0) / np.maximum(lifted.sum(axis=1), np.finfo(float).tiny)
    return lifted * totals[:, None]
