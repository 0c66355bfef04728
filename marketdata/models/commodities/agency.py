"""The agency approach that the paper describes: reversion to a constant mean, joined by a Gaussian copula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from marketdata.arrays import Floats
from marketdata.dates.days import CALENDAR_YEAR
from marketdata.models.commodities.model import CommodityModel, FittedProcess
from marketdata.models.commodities.paths import PriceProcess, price_shocks
from marketdata.models.commodities.reversion import Reversion, fit_reversion, square_root
from marketdata.models.commodities.window import PriceWindow
from marketdata.models.contract import Origin
from marketdata.models.tilting import PLAIN, Tilt

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class CopulaProcess(PriceProcess):
    """Each commodity reverts on its own. The copula joins their values at the horizon, and so their triggers."""

    reversion: Reversion
    correlation: Floats
    gap: Floats  # the log price less its mean, at the start
    horizon: float

    def moments(self, years: float) -> tuple[Floats, Floats]:
        """Give the decay and the variance over some time, shape (commodities, 1)."""
        return self.reversion.decay(years)[:, None], np.diag(self.reversion.covariance_over(years))[:, None]

    def walk(self, rng: np.random.Generator, lanes: int, tilt: Tilt = PLAIN) -> "_CopulaWalk":
        return _CopulaWalk(self, rng, lanes, tilt)


class _CopulaWalk:
    """Draws the end first. Earlier dates lie on each commodity's exact bridge to it, with correlated noise."""

    def __init__(self, process: CopulaProcess, rng: np.random.Generator, lanes: int, tilt: Tilt) -> None:
        self._process, self._rng, self._lanes, self._tilt = process, rng, lanes, tilt
        self._years = 0.0
        self._root = square_root(process.correlation)
        self._gap = process.gap[:, None]
        decay, variance = process.moments(process.horizon)
        self._end = decay * self._gap + np.sqrt(variance) * self._normals("end", 0.0)

    def to(self, years: float) -> Floats:
        process = self._process
        if years >= process.horizon:
            return self._end.T - process.gap
        decay, variance = process.moments(years - self._years)
        later_decay, later_variance = process.moments(process.horizon - years)
        expected = decay * self._gap
        end_variance = later_decay**2 * variance + later_variance
        pull = later_decay * variance / end_variance * (self._end - later_decay * expected)
        noise = np.sqrt(variance * later_variance / end_variance) * self._normals("bridge", years)
        self._gap = expected + pull + noise
        self._years = years
        return self._gap.T - process.gap

    def _normals(self, kind: str, years: float) -> Floats:
        return self._root @ price_shocks(self._rng, (len(self._root), self._lanes), self._tilt, kind, years)


class AgencyModel(CommodityModel):
    kind: Literal["agency"] = "agency"

    def _fitted(self, window: PriceWindow, origin: Origin, prices: Floats) -> FittedProcess:
        mean, reversion, correlation = _estimates(window)
        horizon = (origin.end - origin.day) / CALENDAR_YEAR
        process = CopulaProcess(reversion, correlation, np.log(prices) - mean, horizon)
        note = (
            f"Each log price reverts to its mean, fitted on {window.description}. A Gaussian copula with the "
            "correlations of those returns joins the prices at maturity."
        )
        return FittedProcess(process, [note])

    def _evidence(self, window: PriceWindow) -> tuple[dict[str, "pd.DataFrame"], Sequence[str]]:
        import pandas as pd

        from marketdata.models.commodities.rolling import correlation_table

        mean, reversion, correlation = _estimates(window)
        parameters = {
            "commodity": window.names,
            "long_term_price": np.exp(mean),
            "last_price": np.exp(window.logs[-1]),
            "mean_reversion": reversion.speed,
            "mean_reversion_se": reversion.speed_se,
            "volatility": reversion.volatility,
        }
        tables = {
            "parameters": pd.DataFrame(parameters),
            **correlation_table("correlations", window.names, correlation),
        }
        return tables, ["Reversion and volatility are a year. Reversion is biased upward in short samples."]


def _estimates(window: PriceWindow) -> tuple[Floats, Reversion, Floats]:
    """Give the mean log prices, the reversion to them, and the correlations of the returns."""
    window.require_moves()
    mean = window.logs.mean(axis=0)
    all_rows = slice(None)
    reversion = fit_reversion(window.logs - mean, 1 / window.per_year, all_rows, all_rows, joint=False)
    return mean, reversion, np.atleast_2d(np.corrcoef(window.returns.T))
