"""The latest state of every tranche in a book, worst first."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from backtest.analytics.book import holding
from backtest.ratings.scales import DEFAULTED, UNRATED, RatingKeys
from backtest.surveillance.ratings import REPAID, DealRatings
from marketdata.grades import rank

BEHIND = ("failed", "stale")  # the statuses of a deal that could not be brought up to date
SINCE_LAST_NIGHT = ["previous_date", "previous_rating", "notches", "pd_change", "nav_change"]
_COLUMNS = ["deal", "tranche", "date", "nav", "pd", "pd_se", "pd_upper", "rating", "status", *SINCE_LAST_NIGHT]
_COLUMNS += [
    "outcome",
    "rating_best",
    "rating_worst",
    "room",
    "test",
    "headroom",
    "holding",
    "problem",
    "settled",
    "risk_neutral",
]
_COLUMNS += ["rating_term", "rating_limit", "expected_loss", "expected_loss_se"]
_WORDS = ("tranche", "rating", "rating_best", "rating_worst", "outcome", "previous_rating", "test", "problem")
_COMMON_SCALE, _ITS_YEARS = RatingKeys(), 10.0


@dataclass(frozen=True)
class Unreviewed:
    deal: str
    status: Literal["failed", "not_issued"]
    problem: str


def notches_down(keys: RatingKeys, before: str, after: str) -> int:
    """Count the notches of a move, above zero for a downgrade.

    A rating that is not on the deal's scale comes from one that it had before. It is compared by its letters, and a
    move that cannot be compared at all counts as a downgrade, so that it is not missed.
    """
    grades = keys.resolved.grades if keys.resolved else (UNRATED, DEFAULTED)
    if before in grades and after in grades:
        return grades.index(after) - grades.index(before)
    if after in (before, REPAID) or (UNRATED in (before, after) and after != DEFAULTED):
        return 0
    old, new = rank(before), rank(after)
    if old is None or new is None:
        return -1 if before == DEFAULTED else 1
    return 3 * (new[0] - old[0]) + new[1] - old[1]


def watchlist(
    rated: Sequence[DealRatings],
    unreviewed: Sequence[Unreviewed],
    buffer: float,
    last_nights: Mapping[tuple[str, str], Mapping[str, Any]],
) -> pd.DataFrame:
    """Changes are since the tranche's last night, or else since its last scheduled review."""
    rows = [row for one in rated for row in _rows(one, buffer, last_nights)]
    rows += [vars(one) | {"order": (0 if one.status == "failed" else 4,)} for one in unreviewed]
    table = pd.DataFrame(sorted(rows, key=lambda row: row["order"]), columns=_COLUMNS)
    numbers = [
        name
        for name in _COLUMNS
        if name not in (*_WORDS, "deal", "status", "settled", "risk_neutral") and not name.endswith("date")
    ]
    dates = {name: pd.to_datetime(table[name]).astype("datetime64[s]") for name in ("date", "previous_date")}
    return table.astype(dict.fromkeys(numbers, float) | dict.fromkeys(_WORDS, object)).assign(
        **dates, settled=table["settled"].ne(False), risk_neutral=table["risk_neutral"].eq(True)
    )


def headroom(rated: Sequence[DealRatings]) -> pd.DataFrame:
    rows = [
        (one.deal.name, test.tranche, test.test, test.level, test.trigger, test.room)
        for one in rated
        for test in one.review.tests
    ]
    return pd.DataFrame(rows, columns=["deal", "tranche", "test", "level", "trigger", "headroom"])


def _rows(
    one: DealRatings, buffer: float, last_nights: Mapping[tuple[str, str], Mapping[str, Any]]
) -> Iterator[dict[str, Any]]:
    status, tests = "ended" if one.review.ended else "stale" if one.stale else "ok", one.review.tests
    earlier = one.scheduled[one.scheduled["date"] < one.latest["date"][0]]
    reviewed = {row["tranche"]: row for row in earlier.to_dict("records") if one.review.day == one.night}
    for row in one.latest.to_dict("records"):
        name = row["tranche"]
        row |= {"deal": one.deal.name, "status": status, "holding": holding(one.deal, name)}
        row |= {"room": _room(one, row, buffer), "problem": one.stale or None}
        # A tranche with no test of its own, such as an equity, is the first to feel any of the others.
        if own := [test for test in tests if test.tranche == name] or tests:
            tightest = min(own, key=lambda test: test.room)
            row |= {"test": tightest.test, "headroom": tightest.room}
        if before := last_nights.get((one.deal.name, name)) or reviewed.get(name):
            row |= {"previous_date": before["date"], "previous_rating": before["rating"]}
            row |= {f"{key}_change": row[key] - before[key] for key in ("pd", "nav")}
            row["notches"] = notches_down(one.keys, before["rating"], row["rating"])
        yield row | {"order": _order(one, row)}


def _room(one: DealRatings, row: Mapping[str, Any], buffer: float) -> float:
    """Give the rise in the rated figure that would bring a downgrade."""
    scale = one.keys.resolved
    if one.review.ended or scale is None or row["rating"] not in scale.ratings:
        return np.nan
    term = one.review.term_of(row["tranche"], one.keys, one.deal.instrument)
    return one.keys.limits_at(term)[scale.ratings.index(row["rating"])] * (1 + buffer) - row[one.keys.by]


def _order(one: DealRatings, row: Mapping[str, Any]) -> tuple[float, ...]:
    """What is unknown comes first, and what is over comes last. A rating with no letters is placed by its PD."""
    if row["rating"] == DEFAULTED:
        return 1 + (not one.stale), -np.inf, one.review.ended, -row["expected_loss"]
    if one.review.ended or not one.deal.instrument.rated:
        return (1, np.inf) if one.stale else (3, one.review.ended)
    letters = rank(row["rating"]) or rank(_COMMON_SCALE.rate(row["pd"], min(one.review.term, _ITS_YEARS)))
    assert letters is not None
    return 1 + (not one.stale), -3 * letters[0] - letters[1], -row["pd"], row.get("headroom", np.inf)
