"""The agency approach that the paper describes: reversion to a constant mean, joined by a Gaussian copula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from marketdata.arrays import Floats
from marketdata.dates.days import CALENDAR_YEAR
from marketdata.models.commodities.model import CommodityModel, Fitted
from marketdata.models.commodities.paths import Process, price_shocks
from marketdata.models.commodities.reversion import Reversion, fit_reversion, square_root
from marketdata.models.commodities.window import Window
from marketdata.models.contract import Origin
from marketdata.models.tilting import PLAIN, Tilt

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class CopulaProcess(Process):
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
        self._tilt = tilt
        self._process, self._rng, self._lanes, self._years = process, rng, lanes, 0.0
        self._root, self._gap = square_root(process.correlation), process.gap[:, None]
        decay, variance = process.moments(process.horizon)
        self._end = decay * self._gap + np.sqrt(variance) * self._normals("end", 0.0)

    def to(self, years: float) -> Floats:
        process = self._process
        if years >= process.horizon:
            return self._end.T - process.gap
        decay, variance = process.moments(years - self._years)
        later_decay, later_variance = process.moments(process.horizon - years)
        expected, whole = decay * self._gap, later_decay**2 * variance + later_variance
        pull = later_decay * variance / whole * (self._end - later_decay * expected)
        self._gap, self._years = (
            expected + pull + np.sqrt(variance * later_variance / whole) * self._normals("bridge", years),
            years,
        )
        return self._gap.T - process.gap

    def _normals(self, kind: str, years: float) -> Floats:
        return self._root @ price_shocks(self._rng, (len(self._root), self._lanes), self._tilt, kind, years)


class AgencyModel(CommodityModel):
    kind: Literal["agency"] = "agency"

    def _fitted(self, window: Window, origin: Origin, prices: Floats) -> Fitted:
        mean, reversion, correlation = _estimates(window)
        process = CopulaProcess(
            reversion, correlation, np.log(prices) - mean, (origin.end - origin.day) / CALENDAR_YEAR
        )
        note = (
            f"Each log price reverts to its mean, fitted on {window.description}. A Gaussian copula with the "
            "correlations of those returns joins the prices at maturity."
        )
        return Fitted(process, [note])

    def _evidence(self, window: Window) -> tuple[dict[str, "pd.DataFrame"], Sequence[str]]:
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


def _estimates(window: Window) -> tuple[Floats, Reversion, Floats]:
    window.require_moves()
    mean, whole = window.logs.mean(axis=0), slice(None)
    reversion = fit_reversion(window.logs - mean, 1 / window.per_year, whole, whole, joint=False)
    return mean, reversion, np.atleast_2d(np.corrcoef(window.returns.T))
