"""The alerts that a night's ratings raise."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from backtest.ratings.scales import DEFAULTED
from backtest.surveillance.ratings import REPAID, DealRatings
from backtest.surveillance.watchlist import notches_down
from marketdata.dates.days import to_day

FAIL_ON = ("downgrade", "default", "change")
STANDING = {"standing": "rating", "standing_best": "rating_best", "standing_worst": "rating_worst"}
_SPLIT = ("by_state", "by_market", "by_parameters")

Row = Mapping[str, Any]


def asked_for(alert: Row, fail_on: str) -> bool:
    """A default is a downgrade too, and both are changes."""
    return alert["to"] == DEFAULTED if fail_on == "default" else fail_on == "change" or alert["notches"] > 0


def new_alerts(one: DealRatings, last_nights: Mapping[str, Row]) -> tuple[list[dict[str, Any]], dict[str, Row]]:
    """Give each move since a tranche's last night, by name in `last_nights`, and the `STANDING` that it then has.

    A rating stands until a review's range of ratings is clear of its own, so noise alone raises no alert. A first
    night has one move at most. A last night has the tranche's row of `nights`, and in `seen` the ratings that it has
    had since its complete day.
    """
    alerts, standing = [], dict[str, Row]()
    for tranche, own in one.since_last_night.groupby("tranche", sort=False):
        *between, latest = own.to_dict("records")
        if (last := last_nights.get(tranche)) is None:
            before, path, cause = _first_baseline(one, latest), [latest], "first night"
        else:
            before, path, cause = (
                {**last, **{name: last[column] for column, name in STANDING.items()}},
                [],
                _cause(one, last),
            )
            if (night := to_day(last["night"])) <= one.night or (one.stale and latest["rating"] == DEFAULTED):
                again = [row for row in between if to_day(row["date"]) <= night]
                path = [*_new_lows(one, again, last["seen"]), *between[len(again) :], latest]
        for row in path:
            if row["rating"] not in (before["rating"], REPAID):
                if _within_noise(one, before, row):
                    continue
                alerts.append(_alert(one, before, row) | {"cause": cause})
            before = row
        standing[tranche] = {column: before[name] for column, name in STANDING.items()}
    return alerts, standing


def _within_noise(one: DealRatings, before: Row, after: Row) -> bool:
    if after["settled"] and before["rating_best"] == before["rating_worst"]:
        return False
    least = notches_down(one.keys, before["rating_worst"], after["rating_best"])
    return least <= 0 <= notches_down(one.keys, before["rating_best"], after["rating_worst"])


def _new_lows(one: DealRatings, again: Sequence[Row], seen: Sequence[str]) -> Iterator[Row]:
    """Of the days that are rated again now that their data has come, keep those that are worse than any reported."""
    for row in again:
        if all(notches_down(one.keys, rating, row["rating"]) > 0 for rating in seen):
            seen = [row["rating"]]
            yield row


def _cause(one: DealRatings, last: Row) -> str:
    if last["inputs"] != one.inputs:
        return "options changed" if last["inputs"].split()[0] == one.inputs.split()[0] else "deal edited"
    revised = last["known_data"] != one.known_data.get(to_day(last["complete"]), last["known_data"])
    return "history revised" if revised else "new data"


def _first_baseline(one: DealRatings, latest: Row) -> Row:
    """Set today's rating against the best of the issue's and the last two scheduled reviews', if that is better."""
    own = one.scheduled[one.scheduled["tranche"] == latest["tranche"]].to_dict("records")
    return max([own[0], *own[-2:]], key=lambda row: max(notches_down(one.keys, row["rating"], latest["rating"]), 0))


def _alert(one: DealRatings, before: Row, after: Row) -> dict[str, Any]:
    """A move that is also a scheduled rating action carries that action's split by cause."""
    alert = {"deal": one.deal.name, "date": after["date"], "tranche": after["tranche"]}
    alert |= {"from": before["rating"], "to": after["rating"]}
    alert |= {"notches": notches_down(one.keys, before["rating"], after["rating"])}
    alert |= {"change": after[one.keys.by] - before[one.keys.by]} | dict.fromkeys(_SPLIT, np.nan)
    for action in one.actions[one.actions["date"] == after["date"]].to_dict("records"):
        if all(action[key] == alert[key] for key in ("tranche", "from", "change")):
            alert |= {key: action[key] for key in _SPLIT}
    return alert
