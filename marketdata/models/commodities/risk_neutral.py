"""The law under which a mean PV is a price: prices grow at the interest rate, and history gives only their risk."""

from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats
from marketdata.curves.discount import Curve
from marketdata.dates.days import CALENDAR_YEAR, DAYS_A_YEAR
from marketdata.models.commodities.paths import PriceProcess, price_shocks
from marketdata.models.commodities.reversion import square_root
from marketdata.models.commodities.window import PriceWindow
from marketdata.models.tilting import PLAIN, Tilt

_FEWEST_SPANS = 24


@dataclass(frozen=True, eq=False)
class RiskNeutralProcess(PriceProcess):
    """Correlated geometric Brownian motions. A change of measure takes away any trend and reversion with the drift."""

    covariance: Floats  # of log returns, a year
    curve: Curve

    @classmethod
    def of(cls, window: PriceWindow, curve: Curve) -> "RiskNeutralProcess":
        """Measure overlapping returns of up to a month, as markets that close at different hours blur daily ones."""
        count = len(window.days) - 1
        span = max(min(round(window.per_year / 12), count // _FEWEST_SPANS), 1)
        returns = window.logs[span:] - window.logs[:-span]
        # Lo and MacKinlay's (1988) correction, for the mean that overlapping returns share.
        covariance = np.atleast_2d(np.cov(returns.T, ddof=0)) / (1 - span / count)
        return cls(covariance * window.per_year / span, curve)

    def walk(self, rng: np.random.Generator, lanes: int, tilt: Tilt = PLAIN) -> "_RiskNeutralWalk":
        return _RiskNeutralWalk(self, rng, lanes, tilt)


class _RiskNeutralWalk:
    def __init__(self, process: RiskNeutralProcess, rng: np.random.Generator, lanes: int, tilt: Tilt) -> None:
        self._process, self._rng, self._tilt = process, rng, tilt
        self._years = 0.0
        self._root = square_root(process.covariance)
        self._shocks = np.zeros((len(process.covariance), lanes))  # since the start

    def to(self, years: float) -> Floats:
        normals = price_shocks(self._rng, (len(self._root), self._shocks.shape[1]), self._tilt, "prices", years)
        self._shocks += np.sqrt(years - self._years) * self._root @ normals
        self._years = years
        interest = -self._process.curve.log_discount(np.array([[years * CALENDAR_YEAR / DAYS_A_YEAR]]))[0, 0]
        return self._shocks.T + (interest - np.diag(self._process.covariance) * years / 2)
