"""Which moves are alerts, on reviews that are written out. Days are in March 2021, and the last night is the 10th."""

import datetime as dt
import math
from types import SimpleNamespace

import pandas as pd
import pytest

from backtest.ratings.scales import RatingKeys
from backtest.store.nights import TrancheNight
from backtest.surveillance.alerts import RatedDay, asked_for, find_alerts
from marketdata.dates.days import to_day

KEYS = RatingKeys(scale="sp-2005")  # AAA, AA, A, BBB, below BBB, D
PRINTS = {"deal_print": "deal", "options_print": "options"}


def march(day):
    return to_day(dt.date(2021, 3, day))


def review(day, rating, best=None, worst=None, tranche="senior"):
    grades = {"rating": rating, "rating_best": best or rating, "rating_worst": worst or rating}
    return {"date": pd.Timestamp(2021, 3, day), "tranche": tranche, "pd": 0.75, **grades}


def last_night(rating, best=None, worst=None):
    days = {"night": march(10), "date": march(10), "complete": march(7)}
    standing = {"standing": rating, "standing_best": best or rating, "standing_worst": worst or rating}
    figures = {"nav": 1.0, "pd": 0.25, "expected_loss": 0.125}
    return TrancheNight(tranche="senior", rating=rating, data_print="data", **days, **standing, **figures, **PRINTS)


def tonight(reviews, last=None, reported=(), scheduled=(), actions=(), **changes):
    ratings = {
        "deal": SimpleNamespace(name="note"),
        "keys": KEYS,
        "night": to_day(reviews[-1]["date"]),
        "stale": "",
        "since_last_night": pd.DataFrame(reviews),
        "scheduled": pd.DataFrame(scheduled),
        "actions": pd.DataFrame(actions),
        "data_prints": {march(7): "data"},
    }
    last_nights = {"senior": last} if last else {}
    return find_alerts(SimpleNamespace(**ratings | PRINTS | changes), last_nights, dict(reported))


def moves(*arguments, **keywords):
    return [(alert["date"].day, alert["from"], alert["to"]) for alert in tonight(*arguments, **keywords)[0]]


@pytest.mark.parametrize(
    ("to", "notches", "asked_by"),
    [
        ("D", 1, ["default", "downgrade", "change"]),
        ("A", 1, ["downgrade", "change"]),
        ("NR", 0, ["change"]),
        ("A", -1, ["change"]),
    ],
)
def test_a_default_is_a_downgrade_and_every_move_is_a_change(to, notches, asked_by):
    alert = {"to": to, "notches": notches}
    assert [kind for kind in ("default", "downgrade", "change") if asked_for(alert, kind)] == asked_by


def test_an_alert_has_the_move_its_size_and_its_cause():
    (alert,), standing = tonight([review(11, "BBB", "A", "below BBB")], last_night("AAA"))
    assert all(math.isnan(alert.pop(part)) for part in ("by_state", "by_market", "by_parameters"))
    assert alert == {
        "deal": "note",
        "date": dt.date(2021, 3, 11),
        "tranche": "senior",
        "from": "AAA",
        "to": "BBB",
        "notches": 3,
        "change": 0.75 - 0.25,
        "cause": "new data",
    }
    assert standing == {"senior": RatedDay(march(11), "BBB", "A", "below BBB", 0.75)}


@pytest.mark.parametrize("rating", ["AA", "repaid"])
def test_the_same_rating_or_a_repayment_is_no_alert_and_stands(rating):
    standing = RatedDay(march(11), rating, rating, rating, 0.75)
    assert tonight([review(11, rating)], last_night("AA")) == ([], {"senior": standing})


@pytest.mark.parametrize(
    ("before", "after", "alerts"),
    [
        (("AA", "AA", "AA"), ("A", "A", "A"), 1),
        (("AA", "AAA", "AA"), ("A", "A", "BBB"), 1),
        (("A", "A", "BBB"), ("AA", "AAA", "AA"), 1),
        (("AA", "AA", "AA"), ("A", "AA", "A"), 0),
        (("AA", "AA", "A"), ("A", "A", "A"), 0),
        (("A", "AA", "A"), ("AA", "AA", "AA"), 0),
        (("A", "A", "A"), ("AA", "AA", "A"), 0),
        (("AA", "AA", "AA"), ("NR", "NR", "NR"), 1),
    ],
)
def test_a_move_is_an_alert_once_its_range_is_clear_of_the_last_reported(before, after, alerts):
    assert len(moves([review(11, *after)], last_night(*before))) == alerts


def test_a_move_within_the_noise_leaves_the_last_reported_rating_standing():
    _, standing = tonight([review(11, "A", "AA", "A")], last_night("AA", "AAA", "A"))
    assert standing == {"senior": RatedDay(march(10), "AA", "AAA", "A", 0.25)}


def test_a_downgrade_on_a_missed_day_is_reported_though_it_has_been_undone():
    days = [review(11, "A"), review(12, "A"), review(15, "AA")]
    assert moves(days, last_night("AA")) == [(11, "AA", "A"), (15, "A", "AA")]


def test_of_the_days_that_are_rated_again_only_new_lows_are_alerts():
    days = [review(5, "AAA"), review(8, "BBB"), review(9, "A"), review(10, "below BBB"), review(11, "below BBB")]
    assert moves(days, last_night("AA")) == [(8, "AA", "BBB"), (10, "BBB", "below BBB")]
    assert moves(days, last_night("AA"), {"senior": ["BBB", "AA"]}) == [(10, "AA", "below BBB")]
    assert moves([review(9, "A"), review(10, "AAA"), review(11, "A")], last_night("AA")) == [(9, "AA", "A")]


def test_a_night_that_is_run_again_reports_a_move():
    assert moves([review(10, "A")], last_night("AA")) == [(10, "AA", "A")]


@pytest.mark.parametrize(("rating", "stale", "alerts"), [("D", "", 0), ("A", "ends", 0), ("D", "ends", 1)])
def test_an_earlier_night_raises_no_alert_but_for_a_default_on_data_that_ends_there(rating, stale, alerts):
    assert len(moves([review(9, rating)], last_night("AA"), stale=stale)) == alerts


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"deal_print": "other"}, "deal edited"),
        ({"options_print": "other"}, "options changed"),
        ({"data_prints": {march(7): "other"}}, "history revised"),
        ({"data_prints": {march(11): "other"}}, "new data"),
    ],
)
def test_the_cause_is_what_has_changed_since_the_last_night(changes, cause):
    (alert,), _ = tonight([review(10, "A")], last_night("AA"), **changes)
    assert alert["cause"] == cause


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ("AAA AA AA AA", [(11, "AAA", "A")]),
        ("A A AAA AA", [(11, "AAA", "A")]),
        ("A A A AA", [(11, "AA", "A")]),
        ("A AAA AAA A A", []),
        ("BBB A A A", [(11, "BBB", "A")]),
    ],
)
def test_a_first_night_compares_with_the_best_of_the_issue_and_the_last_two_reviews(history, expected):
    scheduled = [review(day, rating) for day, rating in enumerate(history.split(), 1)]
    scheduled.append(review(4, "AAA", tranche="other"))
    assert moves([review(8, "BBB"), review(9, "AAA"), review(11, "A")], scheduled=scheduled) == expected


def test_each_tranche_has_its_own_last_night_and_alerts_come_by_seniority():
    reviews = [review(11, "A"), review(11, "D", tranche="junior")]
    alerts, _ = tonight(reviews, last_night("AA"), scheduled=[review(1, "BBB", tranche="junior")])
    found = [(alert["tranche"], alert["from"], alert["cause"]) for alert in alerts]
    assert found == [("senior", "AA", "new data"), ("junior", "BBB", "first night")]


def test_an_alert_takes_the_split_of_the_scheduled_action_that_is_the_same_move():
    split = {"by_state": 0.1, "by_market": 0.15, "by_parameters": 0.25}
    same = {"date": pd.Timestamp(2021, 3, 11), "tranche": "senior", "from": "AA", "change": 0.5}
    differences = [{"date": pd.Timestamp(2021, 3, 1)}, {"tranche": "junior"}, {"from": "AAA"}, {"change": 0.4}]
    others = [same | dict.fromkeys(split, 0.0) | difference for difference in differences]
    (alert,), _ = tonight([review(11, "A")], last_night("AA"), actions=[same | split, *others])
    assert {part: alert[part] for part in split} == split
