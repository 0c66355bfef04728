"""Mean reversion around a stochastic trend: the paper's parametric model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from marketdata.arrays import Floats
from marketdata.dates.days import CALENDAR_YEAR, add_months, as_dates, iso
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.models.commodities.model import CommodityModel, FittedProcess
from marketdata.models.commodities.paths import PriceProcess, price_shocks
from marketdata.models.commodities.reversion import (
    Reversion,
    correlation_of,
    fit_reversion,
    leading_components,
    square_root,
)
from marketdata.models.commodities.smooth_trend import TRADING_DAYS, SmoothTrend, filter_trend, observations_a_year
from marketdata.models.commodities.window import PriceWindow
from marketdata.models.contract import Origin
from marketdata.models.tilting import PLAIN, Tilt
from marketdata.notices import Notice
from marketdata.sections import Tenor
from marketdata.series import GAP_LIMITS

if TYPE_CHECKING:
    import pandas as pd

_FORECAST_YEARS = 5
_BOUND = NormalDist().inv_cdf(0.975)  # standard errors, for 95%


@dataclass(frozen=True, eq=False)
class TrendProcess(PriceProcess):
    trend: SmoothTrend
    correlation: Floats  # R, of the trends
    reversion: Reversion
    gap: Floats  # the log price less the trend, at the start

    def walk(self, rng: np.random.Generator, lanes: int, tilt: Tilt = PLAIN) -> "_TrendWalk":
        return _TrendWalk(self, rng, lanes, tilt)


class _TrendWalk:
    """Every step is exact, so a single one to maturity has the law of the paper's equations 4 and 7.

    Arrays have shape (commodities, lanes).
    """

    def __init__(self, process: TrendProcess, rng: np.random.Generator, lanes: int, tilt: Tilt) -> None:
        self._process, self._rng, self._tilt = process, rng, tilt
        self._years = 0.0
        self._shape = (len(process.gap), lanes)
        self._root = process.trend.noise[:, None] * square_root(process.correlation)
        level_error, slope_error = self._trend_shocks(process.trend.state_variance, 0.0)
        # Today's price is known, so an error in the trend's level is the opposite error in the gap.
        self._gap = process.gap[:, None] - level_error
        self._level = -self._gap
        self._slope = process.trend.slope[:, None] + slope_error

    def to(self, years: float) -> Floats:
        reversion = self._process.reversion
        step = years - self._years
        variance = np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]]) * self._process.trend.slope_variance
        level_shock, slope_shock = self._trend_shocks(variance, years)
        self._level += self._slope * step + level_shock
        self._slope += slope_shock
        self._gap *= reversion.decay(step)[:, None]
        normals = price_shocks(self._rng, self._shape, self._tilt, "gap", years)
        self._gap += square_root(reversion.covariance_over(step)) @ normals
        self._years = years
        return (self._level + self._gap).T

    def _trend_shocks(self, variance: Floats, years: float) -> Floats:
        normals = [price_shocks(self._rng, self._shape, self._tilt, kind, years) for kind in ("level", "slope")]
        return np.tensordot(square_root(variance), self._root @ np.array(normals), 1)


class TrendModel(CommodityModel):
    kind: Literal["trend"] = "trend"

    signal_to_noise: float = Field(default=2e-9, ge=1e-14, le=1e-4)  # q, per trading day
    reversion_window: Tenor | None = None  # for κ; by default the whole window
    covariance_window: Tenor = Period(60, "m")  # for Σ
    components: int | None = Field(default=None, ge=1)

    def process(self, window: PriceWindow) -> tuple[TrendProcess, list[str]]:
        """Fit the window. The notes say how."""
        speed_rows = window.recent(self.reversion_window, "model.reversion_window")
        covariance_rows = window.recent(self.covariance_window, "model.covariance_window")
        window.require_moves(speed_rows)
        window.require_moves(covariance_rows)
        trend = filter_trend(window, self.signal_to_noise)
        gaps = window.logs - trend.levels
        reversion = fit_reversion(gaps, 1 / observations_a_year(window), speed_rows, covariance_rows, joint=True)
        notes = [
            f"Speeds of reversion are fitted by GLS from {iso(window.days[speed_rows][0])}, and the covariance of "
            f"shocks from {iso(window.days[covariance_rows][0])}. Trend correlations are those of the trends' levels."
        ]
        if self.components is not None:
            if self.components > len(window.names):
                raise InputError(f"model.components is over the limit of {len(window.names)}, one a commodity.")
            covariance, share = leading_components(reversion.covariance, self.components)
            reversion = replace(reversion, covariance=covariance)
            notes.append(
                f"The first {self.components} of {len(window.names)} principal components explain {share:.0%} of "
                "the shocks. They are scaled up to keep each volatility."
            )
        return TrendProcess(trend, np.atleast_2d(np.corrcoef(trend.levels.T)), reversion, gaps[-1]), notes

    def _fitted(self, window: PriceWindow, origin: Origin, prices: Floats) -> FittedProcess:
        process, notes = self.process(window)
        notes.insert(
            0,
            f"Trends are filtered with q = {self.signal_to_noise:g} from {window.description}. Paths take each "
            "trend's slope, and the price's gap from it, at the end of that window.",
        )
        window_end = int(window.days[-1])
        age = origin.day - window_end
        if age <= GAP_LIMITS[window.frequency]:
            return FittedProcess(process, notes)
        text = (
            f"The trends keep their slopes of {iso(window_end)}, and move with the later prices. To filter them "
            "up to the start of the paths, leave out model.to, and give --refit where the command takes it."
        )
        decayed_gap = process.gap * process.reversion.decay(age / CALENDAR_YEAR)
        stale = Notice("stale_trends", text, occasion=iso(window_end))
        return FittedProcess(replace(process, gap=decayed_gap), notes, [stale])

    def _evidence(self, window: PriceWindow) -> tuple[dict[str, "pd.DataFrame"], Sequence[str]]:
        import pandas as pd

        from marketdata.models.commodities.rolling import correlation_table

        process, notes = self.process(window)
        trend, reversion, names = process.trend, process.reversion, window.names
        ahead = _log_forecast(trend)
        parameters = {
            "commodity": names,
            "noise": trend.noise,
            "daily_reversion": reversion.speed / TRADING_DAYS,
            "daily_reversion_se": reversion.speed_se / TRADING_DAYS,
            "volatility": reversion.volatility,
            "trend_factor": np.exp(ahead["trend"][-1]),
            "lower": np.exp(ahead["lower"][-1]),
            "upper": np.exp(ahead["upper"][-1]),
        }
        tables = {
            "parameters": pd.DataFrame(parameters),
            "forecast": _forecast_table(window, trend, ahead),
            **correlation_table("trend_correlations", names, process.correlation),
            **correlation_table("shock_correlations", names, correlation_of(reversion.covariance)),
        }
        return tables, [
            f"The trend factor is the trend in {_FORECAST_YEARS} years over the last, with its 95% bounds. Noise is "
            "the deviation of log prices from their trend. Reversion is a trading day, and volatility a year.",
            *notes,
        ]


def _log_forecast(trend: SmoothTrend) -> dict[str, Floats]:
    """Give the log growth of each trend, and its 95% bounds, from the window's end: shape (months, commodities)."""
    years = np.arange(12 * _FORECAST_YEARS + 1) / 12
    growth = np.outer(years, trend.slope)
    margin = _BOUND * trend.forecast_error(years)
    return {"trend": growth, "lower": growth - margin, "upper": growth + margin}


def _forecast_table(window: PriceWindow, trend: SmoothTrend, ahead: dict[str, Floats]) -> "pd.DataFrame":
    """Lay out each commodity's month-end prices and trend, followed by the trend's forecast and its bounds."""
    import pandas as pd

    from marketdata.models.commodities.rolling import period_ends

    month_ends = period_ends(window, 1)
    earlier = month_ends[:-1]  # the forecast's first row is the window's last day
    months_ahead = np.arange(1, len(ahead["trend"]))
    dates = as_dates(np.concatenate([window.days[month_ends], add_months(int(window.days[-1]), months_ahead)]))
    no_prices = np.full((len(months_ahead), len(window.names)), np.nan)
    no_bounds = np.full((len(earlier), len(window.names)), np.nan)
    last_level = trend.levels[-1]
    lines = {
        "price": np.vstack([window.logs[month_ends], no_prices]),
        "trend": np.vstack([trend.levels[earlier], last_level + ahead["trend"]]),
        "lower": np.vstack([no_bounds, last_level + ahead["lower"]]),
        "upper": np.vstack([no_bounds, last_level + ahead["upper"]]),
    }
    keys = {"date": np.tile(dates, len(window.names)), "commodity": np.repeat(window.names, len(dates))}
    return pd.DataFrame(keys | {name: np.exp(logs.T.ravel()) for name, logs in lines.items()})
