"""The one place where a tranche is given its rating, whether by a simulation, a review or a stress."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from backtest.ratings.scales import DEFAULTED, RATING_TERM, REPAID, UNRATED, RatingKeys
from instruments.events import Outcome
from marketdata.arrays import Floats
from marketdata.estimates import CONFIDENCE

RISK_FIGURES = ("pd", "pd_se", "pd_lower", "pd_upper", "expected_loss", "expected_loss_se")


@dataclass(frozen=True)
class Rating:
    grade: str
    best: str  # the grades at the two ends of the rated figure's confidence interval
    worst: str
    term: float = np.nan  # the years at which the scale was read, if it was
    limit: float = np.nan  # the highest figure that earns the grade

    @classmethod
    def certain(cls, grade: str) -> "Rating":
        return cls(grade, grade, grade)

    def columns(self) -> dict[str, Any]:
        return {
            "rating": self.grade,
            "rating_best": self.best,
            "rating_worst": self.worst,
            "rating_limit": self.limit,
            "settled": self.best == self.worst,
        }


def rate_tranche(
    keys: RatingKeys,
    figures: Mapping[str, Any],
    term: float,
    *,
    realised_loss: float = 0.0,
    outcome: str = Outcome.OPEN,
    held: str | None = None,
    buffer: float = 0.0,
) -> Rating:
    """Rate a tranche with these `RISK_FIGURES` and `term` years to run.

    It keeps the rating `held` until its figure is outside that rating's range by the fraction `buffer`.
    """
    scale = keys.resolved
    if realised_loss > 0:
        return Rating.certain(DEFAULTED)
    if scale is None:
        return Rating.certain(UNRATED)
    if outcome == Outcome.CASH_IN:  # the note is still outstanding, and is backed by cash
        return Rating.certain(scale.grades[0])
    if outcome != Outcome.OPEN:
        return Rating.certain(REPAID)

    figure = figures[keys.by]
    grade = keys.rate(figure, term)
    if held is not None:
        best_kept = scale.grades.index(keys.rate(figure / (1 + buffer), term))
        worst_kept = scale.grades.index(keys.rate(figure * (1 + buffer), term))
        if best_kept <= scale.grades.index(held) <= worst_kept:
            grade = held
    low, high = _interval(figures, keys.by)
    return Rating(grade, keys.rate(low, term), keys.rate(high, term), term, keys.limit_of(grade, term))


def with_ratings(summary: pd.DataFrame, keys: RatingKeys, term: float) -> pd.DataFrame:
    """Add each tranche's rating to a simulation's summary. A position, which has no PD, gets none."""
    if "pd" not in summary:
        return summary
    ratings = [
        rate_tranche(keys, row, row.get(RATING_TERM, term), realised_loss=row.get("realised_loss", 0.0))
        for row in summary.to_dict("records")
    ]
    return summary.join(pd.DataFrame([rating.columns() for rating in ratings], summary.index))


def certain_figures(losses: Floats) -> pd.DataFrame:
    """Give the `RISK_FIGURES` of tranches that have ended with these losses."""
    defaulted = (losses > 0).astype(float)
    known = {"pd": defaulted, "pd_lower": defaulted, "pd_upper": defaulted, "expected_loss": losses}
    return pd.DataFrame(known).reindex(columns=RISK_FIGURES, fill_value=0).astype(float)


def _interval(figures: Mapping[str, Any], measure: str) -> tuple[float, float]:
    if measure == "pd":
        return figures["pd_lower"], figures["pd_upper"]
    errors = NormalDist().inv_cdf((1 + figures.get("confidence", CONFIDENCE)) / 2)
    mean, margin = figures["expected_loss"], errors * figures["expected_loss_se"]
    if figures["pd"] > 0:
        return max(mean - margin, 0), mean + margin
    return max(mean - margin, 0), figures["pd_upper"]  # with no loss seen, any loss could be a whole one
