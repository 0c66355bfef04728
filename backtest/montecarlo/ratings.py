"""Ratings of simulated figures, and whether sampling error leaves them in doubt."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import pandas as pd

from backtest.ratings.scales import DEFAULTED, RATING_TERM, RatingKeys
from marketdata.estimates import CONFIDENCE


def rating_range(row: Mapping[str, Any], keys: RatingKeys, term: float) -> tuple[str, str]:
    """Give the ratings at the two ends of the rated figure's confidence interval."""
    low, high = row["pd_lower"], row["pd_upper"]
    if keys.by == "expected_loss":
        mean, margin = (
            row[keys.by],
            NormalDist().inv_cdf((1 + row.get("confidence", CONFIDENCE)) / 2) * row[f"{keys.by}_se"],
        )
        low, high = max(mean - margin, 0), mean + margin if row["pd"] > 0 else high
    return keys.rate(low, term), keys.rate(high, term)


def with_ratings(summary: pd.DataFrame, keys: RatingKeys, term: float) -> pd.DataFrame:
    """Add each tranche's rating, the best and worst within the confidence interval, and whether those agree."""
    if "pd" not in summary:
        return summary
    terms = summary.get(RATING_TERM, [term] * len(summary))
    rows = [
        (DEFAULTED,) * 3
        if row.get("realised_loss", 0) > 0
        else (keys.rate(row[keys.by], years), *rating_range(row, keys, years))
        for row, years in zip(summary.to_dict("records"), terms, strict=True)
    ]
    ratings = pd.DataFrame(rows, summary.index, ["rating", "rating_best", "rating_worst"])
    ratings["rating_limit"] = list(map(keys.limit_of, ratings["rating"], terms))
    return summary.join(ratings.assign(settled=ratings["rating_best"] == ratings["rating_worst"]))


def sampling_warnings(summary: pd.DataFrame, paths: int) -> list[str]:
    """Say where the paths are too few to settle a rating or to show a default."""
    found = []
    for row in summary.to_dict("records") if "pd" in summary else ():
        used, confidence = row.get("paths", paths), f"{100 * row.get('confidence', CONFIDENCE):.3g}%"
        if row["pd"] == 0:
            found.append(
                f"{row['tranche']}: no default in {used:,} paths, so the PD is below "
                f"{100 * row['pd_upper']:.2g}% with {confidence} confidence."
            )
        if not row["settled"]:
            advice = (
                "More paths would narrow it."
                if "paths" in row
                else "More paths, or --sampling importance, would narrow it."
            )
            found.append(
                f"{row['tranche']}: the {confidence} interval spans the ratings {row['rating_best']} to "
                f"{row['rating_worst']}. {advice}"
            )
    return found
