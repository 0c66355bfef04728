"""One deal's ratings: on its scheduled dates, on the latest date, and on any days that a nightly job missed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.history.life import Life
from backtest.ratings.rate import RISK_FIGURES, rate_tranche
from backtest.ratings.scales import DEFAULTED, REPAID, RatingKeys
from backtest.reports.triggers import trigger_table
from backtest.surveillance.reviews import EFFORT, Mix, Review, Reviewer
from backtest.workers.runner import lasting_fingerprint
from instruments.events import Outcome
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import CALENDAR_YEAR, Day, as_dates, iso, to_day
from marketdata.dates.periods import Period
from marketdata.dates.schedules import step_days
from marketdata.notices import Notice

CATCH_UP_DAYS = 21  # after a longer silence, only the scheduled dates are reviewed
CAUSES_OF_CHANGE = ("by_state", "by_market", "by_parameters")
ACTION_COLUMNS = ["date", "tranche", "from", "to", "notches", "change", *CAUSES_OF_CHANGE]
_RATING_COLUMNS = ["rating", "outcome", "rating_best", "rating_worst", "settled", "risk_neutral"]
_REVIEW_COLUMNS = ["date", "tranche", "nav", *RISK_FIGURES, *_RATING_COLUMNS, "rating_term", "rating_limit"]


@dataclass(frozen=True)
class LastNight:
    """What the job last found of a deal."""

    night: Day
    complete: Day  # the days after this one were rated on carried values, and are rated again
    ratings: Mapping[str, str]  # by tranche


@dataclass(frozen=True)
class DealRatings:
    """The three tables of reviews have a row a date and tranche, and the same columns."""

    deal: Deal
    keys: RatingKeys
    issue: Day
    night: Day  # the day that it has been brought up to
    complete: Day  # and up to which no daily value was carried
    stale: str  # why that is short of the day asked for, if it is
    scheduled: pd.DataFrame  # and last the deal's end, if it has come
    since_last_night: pd.DataFrame  # every review after the job's last complete day, with the latest
    latest: pd.DataFrame
    review: Review  # the latest
    actions: pd.DataFrame
    tests: pd.DataFrame  # a row a scheduled date, tranche and trigger
    warnings: Sequence[Notice]
    deal_print: str  # fingerprints, by which a later night can tell what has changed
    options_print: str
    data_prints: Mapping[Day, str]  # of the data known on this complete day, and on the last night's


class _TrancheRating(NamedTuple):
    """What a change of rating needs of the reviews on either side of it."""

    date: pd.Timestamp
    tranche: str
    rating: str
    outcome: str
    settled: bool
    figure: float  # the one that is rated


def scheduled_days(life: Life, every: Period) -> list[Day]:
    later = step_days(np.array([life.issue]), np.array([life.maturity]), every)[0]
    return sorted({life.issue, *later[later <= life.last].tolist()})


def rate_deal(reviewer: Reviewer, asked: Day, last: LastNight | None) -> DealRatings:
    """Review a deal on each of its dates up to the night `asked` for, and rate each review."""
    deal, life, options = reviewer.deal, reviewer.life, reviewer.options
    keys, schedule = deal.rating.for_surveillance(), scheduled_days(life, options.period)
    _check_terms(life, keys, schedule)

    (latest,) = reviewer.review_on([life.last])
    days = sorted({day for day in schedule if day < latest.day} | _missed_days(life, latest, asked, last))
    # A deal that seemed to have ended, on default rates that were later restated, keeps that review's own date.
    earlier = [replace(review, day=day) for day, review in zip(days, reviewer.review_on(days), strict=True)]
    on_schedule = [review for review in earlier if review.day in schedule]
    if latest.ended or latest.day in schedule:
        on_schedule.append(latest)

    scheduled = _rated(deal, keys, on_schedule, options.buffer, {})
    if last and last.night <= asked:
        recent = _rated_since(deal, keys, earlier, latest, options.buffer, last)
    else:
        held = scheduled[scheduled["date"] < as_dates(latest.day)].groupby("tranche")["rating"].last()
        recent = _rated(deal, keys, [latest], options.buffer, held)

    history, night, stale = life.history, asked, ""
    if history.ending and not latest.ended:
        night, stale = life.last, f"'{history.first_to_end}' ends on {iso(history.last)}"
    complete = night if latest.ended else history.complete_until
    model_warnings = [warning for review in (*on_schedule, latest) for warning in review.model_warnings]
    tests = [
        (review.day, test.tranche, test.test, test.level, test.trigger)
        for review in on_schedule
        for test in review.tests
    ]
    return DealRatings(
        deal=deal,
        keys=keys,
        issue=life.issue,
        night=night,
        complete=complete,
        stale=stale,
        scheduled=scheduled,
        since_last_night=recent,
        latest=recent[recent["date"] == as_dates(latest.day)].reset_index(drop=True),
        review=latest,
        actions=_actions(reviewer, keys, scheduled),
        tests=trigger_table(tests),
        warnings=list(dict.fromkeys([*latest.replay_warnings, *history.carried(latest.day), *model_warnings])),
        deal_print=lasting_fingerprint(deal.behaviour, life.issue, keys.table()),
        options_print=lasting_fingerprint(options.of_a_simulation, options.buffer),
        data_prints={day: reviewer.data_print(day) for day in (complete, last.complete if last else complete)},
    )


def _check_terms(life: Life, keys: RatingKeys, schedule: Sequence[Day]) -> None:
    if not life.deal.instrument.rated:
        return
    for day in (*schedule, life.last):
        if day < life.maturity:
            keys.check_term(life.deal.instrument, (life.maturity - day) / CALENDAR_YEAR)


def _missed_days(life: Life, latest: Review, asked: Day, last: LastNight | None) -> set[Day]:
    """Give the weekdays that the job has not seen, or has seen only on carried values."""
    if last is None or asked - last.night > CATCH_UP_DAYS:
        return set()
    return set(WEEKDAYS.between(max(last.complete + 1, life.issue), latest.day - 1).tolist())


def _rated_since(
    deal: Deal, keys: RatingKeys, earlier: Sequence[Review], latest: Review, buffer: float, last: LastNight
) -> pd.DataFrame:
    """The days that are rated again and the new days each start from the last night's ratings."""
    again = [review for review in earlier if last.complete < review.day <= last.night]
    new = [review for review in earlier if review.day > max(last.complete, last.night)]
    tables = [_rated(deal, keys, reviews, buffer, last.ratings) for reviews in (again, [*new, latest]) if reviews]
    return pd.concat(tables, ignore_index=True)


def _rated(
    deal: Deal, keys: RatingKeys, reviews: Sequence[Review], buffer: float, before: Mapping[str, str]
) -> pd.DataFrame:
    """Rate reviews in turn. The buffer holds each rating to the next review, starting from those `before`."""
    if not deal.instrument.rated:
        keys = RatingKeys(scale="unrated")
    grades = keys.resolved.grades if keys.resolved else ()
    held = {tranche: grade for tranche, grade in before.items() if grade in grades}
    notches = {grade: float(notch) for notch, grade in enumerate(grades)}
    rows = []
    for review in reviews:
        for figures in review.tranches:
            tranche = figures["tranche"]
            rating = rate_tranche(
                keys,
                figures,
                review.term_of(tranche, keys, deal.instrument),
                realised_loss=figures["loss"],
                outcome=review.outcome,
                held=held.get(tranche),
                buffer=buffer,
            )
            if rating.grade != REPAID:
                held[tranche] = rating.grade
            row = {"date": review.day, "outcome": review.outcome, "risk_neutral": deal.instrument.risk_neutral}
            row |= rating.columns() | {"rating_term": rating.term, "notch": notches.get(rating.grade, np.nan)}
            rows.append(figures | row)
    effort = [name for name in EFFORT if any(name in row for row in rows)]
    table = pd.DataFrame(rows, columns=[*_REVIEW_COLUMNS, *effort, "notch"])
    table["date"] = as_dates(np.array([row["date"] for row in rows], dtype=np.int64))
    return table


def _actions(reviewer: Reviewer, keys: RatingKeys, scheduled: pd.DataFrame) -> pd.DataFrame:
    """List each change of rating, and split the change in its figure by simulations that mix the two reviews."""
    columns = [scheduled[name].tolist() for name in ("date", "tranche", "rating", "outcome", "settled", keys.by)]
    by_tranche: dict[str, list[_TrancheRating]] = {}
    for rating in map(_TrancheRating, *columns):
        by_tranche.setdefault(rating.tranche, []).append(rating)
    changes = [
        (before, after)
        for ratings in by_tranche.values()
        for before, after in pairwise(ratings)
        if after.rating not in (before.rating, REPAID)
    ]
    mixes = [_mixes(before, after, reviewer.options.refit) for before, after in changes]
    wanted = sorted({mix for of_a_change in mixes for mix in of_a_change})
    figures = {
        mix: dict(zip(summary["tranche"], summary[keys.by], strict=True))
        for mix, summary in zip(wanted, reviewer.simulate_mixes(wanted), strict=True)
    }

    rows = []
    for (before, after), of_a_change in zip(changes, mixes, strict=True):
        old, new = before.figure, after.figure
        with_new_state = figures[of_a_change[0]][after.tranche] if of_a_change else new
        with_new_market = figures[of_a_change[1]][after.tranche] if len(of_a_change) > 1 else new
        rows.append(
            {
                "date": after.date,
                "tranche": after.tranche,
                "from": before.rating,
                "to": after.rating,
                "notches": keys.notches_down(before.rating, after.rating),
                "change": new - old,
                "by_state": with_new_state - old,
                "by_market": with_new_market - with_new_state,
                "by_parameters": new - with_new_market,
                "settled": before.settled and after.settled,
            }
        )
    return pd.DataFrame(rows, columns=[*ACTION_COLUMNS, "settled"])


def _mixes(before: _TrancheRating, after: _TrancheRating, refit: bool) -> list[Mix]:
    """Give the steps from one review to the next. A loss or an ending is an event, and no simulation splits it."""
    if after.outcome != Outcome.OPEN or after.rating == DEFAULTED:
        return []
    then, now = to_day(before.date), to_day(after.date)
    mixes = [Mix(state=now, market=then, parameters=then)]
    if refit:  # otherwise the parameters never change, and this is the later review itself
        mixes.append(Mix(state=now, market=now, parameters=then))
    return mixes
