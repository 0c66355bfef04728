"""Score predicted distributions against outcomes."""

from itertools import pairwise

import numpy as np
import pandas as pd

from marketdata import estimates
from marketdata.arrays import Floats, Ints

PD_BANDS = (0.0, 0.001, 0.01, 0.05, 0.2, 0.5, 1.0)
PERCENTILE_BANDS = np.linspace(0, 1, 6)
_ROUNDING = 1e-9
_ROLL_DAYS = 4  # a life that ends on a business day can overlap the next by a long weekend


def independent_periods(issues: Ints, ends: Ints) -> int:
    """Count the most lives that can be picked with no two overlapping."""
    count, free_from = 0, -np.inf
    for end, issue in sorted(zip(ends.tolist(), issues.tolist(), strict=True)):
        if issue >= free_from:
            count += 1
            free_from = max(end - _ROLL_DAYS, issue + 1)
    return count


def scores(predictions: pd.DataFrame, periods: int) -> dict[str, float]:
    """Score one tranche. Dates share their random numbers, so errors are averaged, which is an upper bound."""
    defaulted = (predictions["loss"] > 0).astype(float)
    miss = predictions["pd"] - defaulted
    frequency = defaulted.mean()
    lower, upper = estimates.share_interval(frequency * periods, periods)
    return {
        **predictions[["pd", "pd_se"]].mean(),
        "loss_frequency": frequency,
        "frequency_lower": lower,
        "frequency_upper": upper,
        "brier": (miss**2).mean(),
        "brier_se": (2 * miss.abs() * predictions["pd_se"]).mean(),
        "brier_hindsight": frequency * (1 - frequency),
        **predictions[["expected_loss", "expected_loss_se"]].mean(),
        "mean_loss": predictions["loss"].mean(),
    }


def calibration(predictions: pd.DataFrame) -> pd.DataFrame:
    """Set the mean PD beside the frequency of loss, for each tranche and band of PD."""
    names = np.array([f"{100 * low:g} to {100 * high:g}%" for low, high in pairwise(PD_BANDS)])
    bands = np.searchsorted(PD_BANDS[1:-1], predictions["pd"], side="right")
    rows = []
    for tranche, of_tranche in predictions.assign(band=bands).groupby("tranche", sort=False):
        for band, notes in of_tranche.groupby("band"):
            frequency = (notes["loss"] > 0).mean()
            rows.append((tranche, names[band], len(notes), notes["pd"].mean(), notes["pd_se"].mean(), frequency))
    return pd.DataFrame(rows, columns=["tranche", "band", "issues", "pd", "pd_se", "loss_frequency"])


def placing(values: Floats | Ints, counts: Floats, outcome: float) -> dict[str, float]:
    """Place an outcome among paths, given as counts of rising values. Paths that tie with it count half."""
    paths = counts.sum()
    ties = np.abs(values - outcome) <= _ROUNDING
    below = counts[(values < outcome) & ~ties].sum() / paths
    tied = counts[ties].sum() / paths
    middle = below + tied / 2
    low, median, high = values[np.cumsum(counts).searchsorted(np.array([0.05, 0.5, 0.95]) * paths)]
    return {
        "realised": float(outcome),
        "low": float(low),
        "median": float(median),
        "high": float(high),
        "below": below,
        "at_or_below": below + tied,
        "percentile": middle,
        "percentile_se": np.sqrt(max(below + tied / 4 - middle**2, 0) / paths),
    }


def ranked_probability_score(ordered: Floats, outcome: float) -> float:
    """Give the continuous ranked probability score of sorted draws: E|X − y| − ½ E|X − X′|.

    It is the mean absolute error of a whole distribution. Unlike a count of misses, it also punishes a wide one.
    """
    count = len(ordered)
    half_mean_gap = (2 * np.arange(count) + 1 - count) @ ordered / count**2
    return float(np.abs(ordered - outcome).mean() - half_mean_gap)


def percentile_shares(outcomes: pd.DataFrame) -> pd.DataFrame:
    """Give the share of outcomes in each fifth of their predicted distribution. A true model gives 20% each.

    An outcome that ties with many paths, as no loss does, is spread evenly over the percentiles that they hold.
    """
    names = [f"{100 * low:.0f}-{100 * high:.0f}%" for low, high in pairwise(PERCENTILE_BANDS)]
    rows = []
    for measure, placings in outcomes.groupby("measure", sort=False):
        low = placings["below"].to_numpy()[:, None]
        high = placings["at_or_below"].to_numpy()[:, None]
        reached = np.clip((PERCENTILE_BANDS[1:-1] - low) / np.maximum(high - low, 1e-12), 0, 1).mean(axis=0)
        rows.append((measure, *np.diff(reached, prepend=0, append=1)))
    return pd.DataFrame(rows, columns=["measure", *names])
