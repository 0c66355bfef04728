"""Which changes of rating are alerts. This decides; the store only keeps what it is given."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.ratings.scales import DEFAULTED, REPAID, RatingKeys
from backtest.store.nights import TrancheNight
from backtest.surveillance.ratings import CAUSES_OF_CHANGE, DealRatings
from marketdata.dates.days import Day, to_date, to_day

FAIL_ON = ("downgrade", "default", "change")
FIRST_NIGHT, NEW_DATA = "first night", "new data"

Alert = Mapping[str, Any]  # a row of the store's `alerts`


@dataclass(frozen=True)
class RatedDay:
    """One tranche's rating on one day, with the range that sampling error allows."""

    day: Day
    rating: str
    best: str
    worst: str
    figure: float  # the PD or the expected loss, whichever it is rated by

    @classmethod
    def of(cls, row: Mapping[str, Any], keys: RatingKeys) -> "RatedDay":
        return cls(to_day(row["date"]), row["rating"], row["rating_best"], row["rating_worst"], row[keys.by])

    @property
    def settled(self) -> bool:
        return self.best == self.worst


def asked_for(alert: Alert, fail_on: str) -> bool:
    """A default is a downgrade too, and both are changes."""
    if fail_on == "default":
        return alert["to"] == DEFAULTED
    if fail_on == "downgrade":
        return alert["notches"] > 0
    return True


def find_alerts(
    ratings: DealRatings, last_nights: Mapping[str, TrancheNight], reported: Mapping[str, Sequence[str]]
) -> tuple[list[Alert], dict[str, RatedDay]]:
    """Compare each tranche's rating with the one last reported. Give the moves, and the rating that then stands.

    A rating stands until a review's range of ratings is clear of its own, so noise alone raises no alert. By tranche,
    `reported` has the ratings that alerts have named for the days that are now rated again.
    """
    keys, alerts, standing = ratings.keys, [], {}
    for tranche, rows in ratings.since_last_night.groupby("tranche", sort=False):
        days = [RatedDay.of(row, keys) for row in rows.to_dict("records")]
        if (last := last_nights.get(tranche)) is None:
            before, path, cause = _first_baseline(ratings, tranche, days[-1]), days[-1:], FIRST_NIGHT
        else:
            before = RatedDay(last.date, last.standing, last.standing_best, last.standing_worst, getattr(last, keys.by))
            path = _path_since(ratings, last, days, reported.get(tranche, ()))
            cause = _cause(ratings, last)
        for after in path:
            if after.rating in (before.rating, REPAID):
                before = after
            elif not _within_noise(keys, before, after):
                alerts.append(_alert(ratings, tranche, before, after, cause))
                before = after
        standing[tranche] = before
    return alerts, standing


def _first_baseline(ratings: DealRatings, tranche: str, latest: RatedDay) -> RatedDay:
    """The first time that the job sees a deal, it raises at most one alert a tranche.

    Today's rating is set against the best of those at the issue and at the last two scheduled reviews. If none of
    them is better than today's, it is set against the issue's.
    """
    rows = ratings.scheduled[ratings.scheduled["tranche"] == tranche].to_dict("records")
    earlier = [RatedDay.of(row, ratings.keys) for row in (rows[0], *rows[-2:])]
    return max(earlier, key=lambda day: max(ratings.keys.notches_down(day.rating, latest.rating), 0))


def _path_since(
    ratings: DealRatings, last: TrancheNight, days: Sequence[RatedDay], reported: Sequence[str]
) -> list[RatedDay]:
    """Give the days whose ratings may be alerts, in order."""
    *between, latest = days
    late_default = bool(ratings.stale) and latest.rating == DEFAULTED
    if ratings.night < last.night and not late_default:  # the job has gone back in time
        return []
    again = [day for day in between if day.day <= last.night]
    new = [day for day in between if day.day > last.night]
    return [*_new_lows(ratings.keys, again, [last.standing, *reported]), *new, latest]


def _new_lows(keys: RatingKeys, again: Sequence[RatedDay], reported: Sequence[str]) -> Iterator[RatedDay]:
    """Of the days that are rated again now that their data has come, keep those that are worse than any reported."""
    for day in again:
        if all(keys.notches_down(rating, day.rating) > 0 for rating in reported):
            reported = [day.rating]
            yield day


def _within_noise(keys: RatingKeys, before: RatedDay, after: RatedDay) -> bool:
    if before.settled and after.settled:
        return False
    least_fall = keys.notches_down(before.worst, after.best)
    greatest_fall = keys.notches_down(before.best, after.worst)
    return least_fall <= 0 <= greatest_fall


def _cause(ratings: DealRatings, last: TrancheNight) -> str:
    if last.deal_print != ratings.deal_print:
        return "deal edited"
    if last.options_print != ratings.options_print:
        return "options changed"
    if last.data_print != ratings.data_prints.get(last.complete, last.data_print):
        return "history revised"
    return NEW_DATA


def _alert(ratings: DealRatings, tranche: str, before: RatedDay, after: RatedDay, cause: str) -> Alert:
    """A move that is also a scheduled rating action carries that action's split by cause."""
    change = after.figure - before.figure
    split = dict.fromkeys(CAUSES_OF_CHANGE, np.nan)
    for action in ratings.actions.to_dict("records"):
        same_move = (action["tranche"], action["from"], action["change"]) == (tranche, before.rating, change)
        if same_move and to_day(action["date"]) == after.day:
            split = {part: action[part] for part in CAUSES_OF_CHANGE}
    return {
        "deal": ratings.deal.name,
        "date": to_date(after.day),
        "tranche": tranche,
        "from": before.rating,
        "to": after.rating,
        "notches": ratings.keys.notches_down(before.rating, after.rating),
        "change": change,
        **split,
        "cause": cause,
    }
