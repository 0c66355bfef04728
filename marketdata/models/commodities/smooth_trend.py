"""Durbin and Koopman's smooth trend, by the Kalman filter: a log price is a level plus noise, and the slope walks."""

from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats
from marketdata.models.commodities.window import PriceWindow

TRADING_DAYS = 252  # a year, as the paper counts q, κ and the horizon


@dataclass(frozen=True, eq=False)
class SmoothTrend:
    """The trends at the end of a window. Time is in years, and variances are in units of `noise` squared."""

    levels: Floats  # (days, commodities), smoothed on the whole window and nothing later
    slope: Floats  # the last, filtered
    noise: Floats  # σ_ω
    state_variance: Floats  # (2, 2): of the last level and slope
    slope_variance: float  # added in a year

    def forecast_error(self, years: Floats) -> Floats:
        """Give the standard error of the trend at later times, shape (times, commodities): the paper's D."""
        (level, cross), (_, slope) = self.state_variance
        variance = level + 2 * cross * years + slope * years**2 + self.slope_variance * years**3 / 3
        return np.outer(np.sqrt(variance), self.noise)


def observations_a_year(window: PriceWindow) -> float:
    return TRADING_DAYS if window.frequency == "daily" else window.per_year


def filter_trend(window: PriceWindow, signal_to_noise: float) -> SmoothTrend:
    """Filter each commodity. `signal_to_noise` is per trading day, whatever the window's frequency.

    An observation that stands for m days has m³ times the slope variance and 1/m of the noise variance, which
    gives about the same trend and the same bounds from monthly prices as from daily ones.
    """
    from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, KalmanSmoother

    per_year = observations_a_year(window)
    days = TRADING_DAYS / per_year
    states = []
    for column in window.logs.T:
        # The variances settle too slowly for the filter's test of convergence, which a tolerance of 0 turns off.
        kalman = KalmanSmoother(
            k_endog=1, k_states=2, k_posdef=1, initialization="diffuse", tolerance=0, smoother_output=SMOOTHER_STATE
        )
        kalman.bind(column[:, None].copy())
        kalman["design"] = [[1.0, 0.0]]
        kalman["obs_cov"] = [[1 / days]]
        kalman["transition"] = [[1.0, 1.0], [0.0, 1.0]]
        kalman["selection"] = [[0.0], [1.0]]
        kalman["state_cov"] = [[signal_to_noise * days**3]]
        smoothed = kalman.smooth()
        states.append(smoothed.smoothed_state)
    levels, slopes = np.array(states).transpose(1, 2, 0)
    # The likelihood's estimate of the noise variance: squared gaps from the trend, plus the trend's own bending.
    bending = (np.diff(slopes, axis=0) ** 2).sum(axis=0) / (signal_to_noise * days**4)
    noise = np.sqrt((((window.logs - levels) ** 2).sum(axis=0) + bending) / (len(levels) - 2))
    to_years = np.array([1.0, per_year])
    # This variance does not depend on the prices, so the last commodity's serves for all.
    state_variance = smoothed.filtered_state_cov[:, :, -1] * np.outer(to_years, to_years)
    return SmoothTrend(levels, slopes[-1] * per_year, noise, state_variance, signal_to_noise * TRADING_DAYS**3)
