"""The latest state of every tranche in a book, worst first."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.book import holding
from backtest.ratings.scales import DEFAULTED, RatingKeys
from backtest.store.nights import TrancheNight
from backtest.surveillance.book import BookReview
from backtest.surveillance.ratings import DealRatings
from marketdata.dates.days import as_dates
from marketdata.grades import rank

BEHIND = ("failed", "stale")  # the statuses of a deal that could not be brought up to date
SINCE_LAST_NIGHT = ["previous_date", "previous_rating", "notches", "pd_change", "nav_change"]
# Each column, with its type.
_COLUMNS: dict[str, Any] = {
    **{"deal": None, "tranche": object, "date": "datetime64[s]", "nav": float},
    **{"pd": float, "pd_se": float, "pd_upper": float, "rating": object, "status": None},
    **{"previous_date": "datetime64[s]", "previous_rating": object},
    **{"notches": float, "pd_change": float, "nav_change": float},
    **{"outcome": object, "rating_best": object, "rating_worst": object},
    **{"room": float, "test": object, "headroom": float, "holding": float, "problem": object},
    **{"settled": None, "risk_neutral": None, "rating_term": float, "rating_limit": float},
    **{"expected_loss": float, "expected_loss_se": float},
}
_COMMON_SCALE, _ITS_YEARS = RatingKeys(), 10.0
# The groups of rows, in their order: what is unknown comes first, and what is over comes last.
_FAILED, _STALE, _RATED, _OVER_OR_UNRATED, _NOT_ISSUED = range(5)

NightsBefore = Mapping[tuple[str, str], TrancheNight]  # by deal and tranche


def watchlist(reviewed: BookReview, nights_before: NightsBefore) -> pd.DataFrame:
    """Changes are since the tranche's last night, or else since its last scheduled review."""
    rows = [row for ratings in reviewed.rated for row in _rows(ratings, reviewed.options.buffer, nights_before)]
    for deal in reviewed.unreviewed:
        rows.append(vars(deal) | {"order": (_FAILED if deal.status == "failed" else _NOT_ISSUED,)})
    table = pd.DataFrame(sorted(rows, key=lambda row: row["order"]), columns=list(_COLUMNS))
    table = table.assign(
        date=pd.to_datetime(table["date"]),
        previous_date=pd.to_datetime(table["previous_date"]),
        settled=table["settled"].ne(False),
        risk_neutral=table["risk_neutral"].eq(True),
    )
    table = table.astype({name: kind for name, kind in _COLUMNS.items() if kind})
    if reviewed.options.reverse:
        tranches = zip(table["deal"], table["tranche"], strict=True)
        table["distance"] = [reviewed.distances.get(tranche, np.nan) for tranche in tranches]
    return table


def headroom(rated: Sequence[DealRatings]) -> pd.DataFrame:
    rows = [
        (ratings.deal.name, test.tranche, test.test, test.level, test.trigger, test.room)
        for ratings in rated
        for test in ratings.review.tests
    ]
    return pd.DataFrame(rows, columns=["deal", "tranche", "test", "level", "trigger", "headroom"])


def _rows(ratings: DealRatings, buffer: float, nights_before: NightsBefore) -> Iterator[dict[str, Any]]:
    deal, tests = ratings.deal, ratings.review.tests
    for row in ratings.latest.to_dict("records"):
        tranche = row["tranche"]
        row |= {"deal": deal.name, "status": _status(ratings), "holding": holding(deal, tranche)}
        row |= {"room": _room(ratings, row, buffer), "problem": ratings.stale or None}
        # A tranche with no test of its own, such as an equity, is the first to feel any of the others.
        if its_tests := [test for test in tests if test.tranche == tranche] or tests:
            tightest = min(its_tests, key=lambda test: test.room)
            row |= {"test": tightest.test, "headroom": tightest.room}
        if before := _previous(ratings, tranche, nights_before):
            row |= {"previous_date": before["date"], "previous_rating": before["rating"]}
            row |= {"pd_change": row["pd"] - before["pd"], "nav_change": row["nav"] - before["nav"]}
            row["notches"] = ratings.keys.notches_down(before["rating"], row["rating"])
        yield row | {"order": _order(ratings, row)}


def _status(ratings: DealRatings) -> str:
    if ratings.review.ended:
        return "ended"
    return "stale" if ratings.stale else "ok"


def _previous(ratings: DealRatings, tranche: str, nights_before: NightsBefore) -> Mapping[str, Any] | None:
    if night := nights_before.get((ratings.deal.name, tranche)):
        return vars(night) | {"date": pd.Timestamp(as_dates(night.date)[()])}
    if ratings.review.day != ratings.night:  # it ended on an earlier day, so nothing has changed
        return None
    reviews = ratings.scheduled
    earlier = reviews[(reviews["tranche"] == tranche) & (reviews["date"] < ratings.latest["date"][0])]
    return earlier.iloc[-1].to_dict() if len(earlier) else None


def _room(ratings: DealRatings, row: Mapping[str, Any], buffer: float) -> float:
    """Give the rise in the rated figure that would bring a downgrade. It is NaN for a rating that has no limit."""
    return row["rating_limit"] * (1 + buffer) - row[ratings.keys.by]


def _order(ratings: DealRatings, row: Mapping[str, Any]) -> tuple[float, ...]:
    """Within a group the worst comes first. A rating with no letters is placed by its PD."""
    group = _STALE if ratings.stale else _RATED
    if row["rating"] == DEFAULTED:
        return group, -np.inf, ratings.review.ended, -row["expected_loss"]
    if ratings.review.ended or not ratings.deal.instrument.rated:
        return (_STALE, np.inf) if ratings.stale else (_OVER_OR_UNRATED, ratings.review.ended)
    letters = rank(row["rating"]) or rank(_COMMON_SCALE.rate(row["pd"], min(ratings.review.term, _ITS_YEARS)))
    assert letters is not None
    return group, -3 * letters[0] - letters[1], -row["pd"], row.get("headroom", np.inf)
