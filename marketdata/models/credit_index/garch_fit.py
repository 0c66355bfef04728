"""Estimate the GARCH model from a history of spreads.

Daily quotes are often stale, so that their changes understate a month's. The fit takes weekly changes instead. It
takes those that end on each of the five weekdays, so that no day is wasted and the fit does not jump from day to day.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, Day, as_dates, iso, months_of
from marketdata.errors import InputError
from marketdata.models.credit_index.garch import HIGHEST_VOLATILITY, Garch

_FEWEST_CHANGES = {"weekly": 52, "monthly": 24}
_LEAST_FREEDOM, _MOST_FREEDOM = 3.0, 100.0
_LOWEST_VOLATILITY = 1e-6
_LOWEST_VARIANCE = 1e-20  # of log spreads that move at all
_LOWEST_SLOPE = 0.5  # a spread that closes over half its gap in one period is noise, not reversion
_DAILY_SPACING, _WEEKLY_SPACING = 4, 9  # the most days between the typical quotes of such a series
_LONGEST_HALF_LIFE = 2.0  # years; with none, the variance would have no long run
_UNIT_ROOT = -2.86  # Dickey and Fuller's 5% point, with a constant


@dataclass(frozen=True, eq=False)
class SpreadChanges:
    """Log spreads at the two ends of each period, shape (periods, weekdays or 1). A gap in the data is NaN."""

    before: Floats
    after: Floats
    days: Ints  # (periods,): the day of the last observation by the end of each period
    monthly: bool

    @classmethod
    def of(cls, days: Ints, levels: Floats) -> "SpreadChanges":
        spacing = np.median(np.diff(days))
        monthly = bool(spacing > _WEEKLY_SPACING)
        # Number each observation by its weekday, week or month. A period is `lag` of those numbers long.
        if monthly:
            places, lag = months_of(days), 1
        elif spacing > _DAILY_SPACING:
            places, lag = (days - days[-1] + 3) // 7, 1  # the nearest whole week, counted from the last quote
        else:
            places, lag = np.busday_count(as_dates(0), as_dates(days + 1)), 5
        # The grid holds whole periods, and ends with the last observation.
        grid = np.arange(places[0] + (places[-1] - places[0]) % lag - lag + 1, places[-1] + 1)
        latest = places.searchsorted(grid, side="right") - 1
        fresh = (latest >= 0) & (grid - places[latest] < lag)  # a holiday takes the quote before it
        logs = np.where(fresh, np.log(levels)[latest], np.nan).reshape(-1, lag)
        last_of_each_period = latest.reshape(-1, lag)[1:, -1]
        return cls(logs[:-1], logs[1:], days[last_of_each_period], monthly)

    @property
    def frequency(self) -> str:
        return "monthly" if self.monthly else "weekly"

    @property
    def years(self) -> float:
        """The length of a period."""
        return 1 / 12 if self.monthly else 7 / DAYS_A_YEAR

    @cached_property
    def squares(self) -> Floats:
        return (self.after - self.before) ** 2 / self.years

    @property
    def count(self) -> int:
        """The number of changes that do not overlap."""
        return int(np.isfinite(self.squares).sum() // self.squares.shape[1])

    def variances(self, garch: Garch) -> Floats:
        """Give each period's variance as it was expected at its start, and then that of the period to come."""
        from scipy.signal import lfilter

        news = garch.following(0.0, np.nan_to_num(self.squares, nan=garch.long_run))
        first = np.full((1, news.shape[1]), garch.long_run)
        return lfilter([1.0], [1.0, garch.reaction - garch.persistence], np.vstack([first, news]), axis=0)

    def variance_on(self, garch: Garch, day: Day) -> float:
        """Give the variance expected for a period from `day`. It fades to the long run's once the changes end."""
        periods = max(day - self.days[-1], 0) / DAYS_A_YEAR / self.years
        return float(garch.long_run + (self.variances(garch)[-1].mean() - garch.long_run) * garch.persistence**periods)

    def log_likelihood(self, garch: Garch) -> float:
        """Give the mean log density of a change, at an annual rate."""
        from scipy.special import betaln

        scales = self.variances(garch)[:-1] * (garch.freedom - 2)
        terms = np.log(scales) + (garch.freedom + 1) * np.log1p(self.squares / scales)
        return float(-np.nanmean(terms) / 2 - betaln(garch.freedom / 2, 0.5))

    def check(self, name: str) -> None:
        fewest = _FEWEST_CHANGES[self.frequency]
        if self.count < fewest:
            raise InputError(
                f"{name} has {self.count} {self.frequency} changes up to {iso(self.days[-1])}; the garch model needs "
                f"{fewest}. Import a longer history, at least monthly, or start later."
            )
        volatility = np.sqrt(np.nanmean(self.squares))
        if not _LOWEST_VOLATILITY < volatility < HIGHEST_VOLATILITY:
            raise InputError(
                f"{name} has a volatility of {volatility:.0%} up to {iso(self.days[-1])}; the garch model needs one "
                f"above 0% and below {HIGHEST_VOLATILITY:.0%}. Check the series with 'tranchelab data check'."
            )


def fit_garch(changes: SpreadChanges) -> Garch:
    """Maximise the likelihood, with the long-run variance held at the sample's (Engle and Mezrich, 1996)."""
    from scipy.optimize import minimize

    long_run = float(np.nanmean(changes.squares))

    def garch(point: Floats) -> Garch:
        persistence, reaction_share, inverse_freedom = map(float, point)
        return Garch(changes.monthly, long_run, reaction_share * persistence, persistence, 1 / inverse_freedom)

    highest_persistence = 0.5 ** (changes.years / _LONGEST_HALF_LIFE)
    bounds = [(0, highest_persistence), (0, 1), (1 / _MOST_FREEDOM, 1 / _LEAST_FREEDOM)]
    first_guess = [0.9, 0.15, 0.15]
    best = minimize(lambda point: -changes.log_likelihood(garch(point)), first_guess, bounds=bounds, tol=1e-10)
    return garch(best.x)


class SpreadReversion(NamedTuple):
    speed: float  # a year
    mean_spread: float


def fit_reversion(changes: SpreadChanges) -> SpreadReversion | None:
    """Give the speed of mean reversion and the mean spread, or None if history cannot be told from a random walk.

    A few calm years always seem to revert quickly, which would hide the risk of a long widening. So the regression
    must pass Dickey and Fuller's test, and its slope is rid of Kendall's bias.
    """
    known = np.isfinite(changes.squares)
    before, after = changes.before[known], changes.after[known]
    count = changes.count
    if not before.var() > _LOWEST_VARIANCE:
        return None
    slope, intercept = np.polyfit(before, after, 1)
    error = np.sqrt(np.var(after - intercept - slope * before) / before.var() / (count - 2))
    unbiased = slope + (1 + 3 * slope) / count
    if slope - 1 > _UNIT_ROOT * error or not _LOWEST_SLOPE < unbiased < 1:
        return None
    return SpreadReversion(float(-np.log(unbiased) / changes.years), float(np.exp(after).mean()))


def evidence_tables(changes: SpreadChanges, garch: Garch) -> dict[str, pd.DataFrame]:
    volatilities = np.sqrt(changes.variances(garch)[1:].mean(axis=1))
    estimates = {
        "long_run_volatility": np.sqrt(garch.long_run),
        "latest_volatility": volatilities[-1],
        "reaction": garch.reaction,
        "persistence": garch.persistence,
        "degrees_of_freedom": garch.freedom,
    }
    return {
        "parameters": pd.DataFrame(estimates.items(), columns=["parameter", "estimate"]),
        "volatility": pd.DataFrame({"date": as_dates(changes.days), "volatility": volatilities}),
    }
