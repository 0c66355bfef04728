"""How steady a path of ratings is."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from backtest.ratings.scales import Scale
from marketdata.arrays import Ints
from marketdata.dates.days import DAYS_A_YEAR, as_dates

_ONE_YEAR_DAYS = 369  # review dates move off weekends, so a year apart can be a few days more


def stability(scale: Scale, days: Ints, ratings: Sequence[str]) -> dict[str, Any]:
    """Sum up one note's ratings. A reversal is a move against the direction of the move before it."""
    notches = np.array([scale.grades.index(rating) for rating in ratings])
    moves = np.diff(notches)
    moves, years = moves[moves != 0], (days[-1] - days[0]) / DAYS_A_YEAR
    within_a_year = days.searchsorted(days + _ONE_YEAR_DAYS, side="right")
    lowest = scale.lowest_investment_grade
    below = days[notches > scale.grades.index(lowest)] if lowest else days[:0]
    return {
        "reviews": len(days),
        "first_rating": ratings[0],
        "last_rating": ratings[-1],
        "upgrades": int((moves < 0).sum()),
        "downgrades": int((moves > 0).sum()),
        "notches_per_year": np.abs(moves).sum() / years if years else 0.0,
        "worst_one_year_downgrade": max(int(notches[i:end].max() - notches[i]) for i, end in enumerate(within_a_year)),
        "reversals": int((np.diff(np.sign(moves)) != 0).sum()),
        "first_below_investment_grade": as_dates(below[0])[()] if len(below) else pd.NaT,
    }


def time_in_grade(scale: Scale, days: Ints, ratings: Sequence[str]) -> list[dict[str, Any]]:
    """Give the years for which each rating stood, from one review to the next."""
    years = pd.Series(np.diff(days) / DAYS_A_YEAR).groupby(list(ratings[:-1])).sum()
    total, by_grade = years.sum(), years.to_dict()
    return [
        {"rating": grade, "years": by_grade[grade], "share": by_grade[grade] / total}
        for grade in scale.grades
        if grade in by_grade
    ]


def transitions(paths: Sequence[tuple[Scale, Sequence[str]]]) -> pd.DataFrame:
    """Count the moves from each review to the next, over all notes. Shares add to one for each `from`."""
    order = {grade: place for scale, _ in paths for place, grade in enumerate(scale.grades)}
    pairs = sorted(
        (pair for _, ratings in paths for pair in pairwise(ratings)), key=lambda p: (order[p[0]], order[p[1]])
    )
    counts, leaving = Counter(pairs), Counter(before for before, _ in pairs)
    table = pd.DataFrame(list(counts), columns=["from", "to"])
    table["count"] = np.array(list(counts.values()), dtype=np.int64)
    table["share"] = np.array([count / leaving[before] for (before, _), count in counts.items()])
    return table
