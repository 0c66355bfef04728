"""One deal's ratings: on its scheduled dates, on the latest date, and on any days that a nightly job missed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.montecarlo.ratings import rating_range
from backtest.ratings.scales import DEFAULTED, UNRATED, RatingKeys
from backtest.ratings.stability import buffered
from backtest.reports.triggers import trigger_table
from backtest.surveillance.reviews import EFFORT, FIGURES, Review, Reviewer
from backtest.workers.runner import fingerprint
from instruments.events import Outcome
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import CALENDAR_YEAR, Day, as_dates, iso, to_day
from marketdata.dates.periods import Period
from marketdata.dates.schedules import step_days

REPAID = "repaid"
CATCH_UP_DAYS = 21  # after a longer silence, only the scheduled dates are reviewed
ACTION_COLUMNS = ["date", "tranche", "from", "to", "notches", "change", "by_state", "by_market", "by_parameters"]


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
    warnings: Sequence[str]
    inputs: str  # a fingerprint of the deal, and then one of the options
    known_data: dict[Day, str]  # and of the data known on this complete day, and on the last


def scheduled_days(reviewer: Reviewer, every: Period) -> list[Day]:
    life = reviewer.life
    later = step_days(np.array([life.issue]), np.array([life.maturity]), every)[0]
    return sorted({life.issue, *later[later <= life.last].tolist()})


def rate_deal(reviewer: Reviewer, every: Period, buffer: float, asked: Day, last: LastNight | None) -> DealRatings:
    deal, life, keys = reviewer.deal, reviewer.life, reviewer.deal.rating.for_surveillance()
    days = scheduled_days(reviewer, every)
    for day in (*days, life.last) if deal.instrument.rated else ():
        if day < life.maturity:
            keys.check_term(deal.instrument, (life.maturity - day) / CALENDAR_YEAR)
    (latest,) = reviewer.reviews([life.last])
    days = [day for day in days if day < latest.day]
    missed = []
    if last and asked - last.night <= CATCH_UP_DAYS:
        missed = WEEKDAYS.between(max(last.complete + 1, life.issue), latest.day - 1).tolist()
    earlier = sorted({*days, *missed})
    # A deal that seemed to have ended, on default rates that were later restated, keeps that review's own date.
    reviews = [replace(one, day=day) for day, one in zip(earlier, reviewer.reviews(earlier), strict=True)] + [latest]
    on_schedule = {*days, *[latest.day] * (latest.ended or latest.day in scheduled_days(reviewer, every))}

    scheduled = _rated(deal, keys, [one for one in reviews if one.day in on_schedule], buffer, {})
    history, held = (
        life.history,
        scheduled[scheduled["date"] < as_dates(latest.day)].groupby("tranche")["rating"].last(),
    )
    recent = [one for one in reviews if one is latest or (last and one.day > last.complete)]
    if last and last.night <= asked:  # the buffer then holds each night's rating to the next
        again = _rated(deal, keys, [one for one in recent[:-1] if one.day <= last.night], buffer, last.ratings)
        new = _rated(deal, keys, [*(one for one in recent[:-1] if one.day > last.night), latest], buffer, last.ratings)
        table = pd.concat([again, new], ignore_index=True) if len(again) else new
    else:
        table = _rated(deal, keys, [latest], buffer, held)
    stale = f"'{history.first_to_end}' ends on {iso(history.last)}" if history.ending and not latest.ended else ""
    night = life.last if stale else asked
    complete = night if latest.ended else history.complete_until
    modelled = (text for one in reviews if one.day in on_schedule or one is latest for text in one.model_warnings)
    return DealRatings(
        deal=deal,
        keys=keys,
        issue=life.issue,
        night=night,
        complete=complete,
        stale=stale,
        scheduled=scheduled,
        since_last_night=table,
        latest=table[table["date"] == as_dates(latest.day)].reset_index(drop=True),
        review=latest,
        actions=_actions(reviewer, keys, scheduled),
        tests=trigger_table(
            [
                (one.day, t.tranche, t.test, t.level, t.trigger)
                for one in reviews
                if one.day in on_schedule
                for t in one.tests
            ]
        ),
        warnings=list(dict.fromkeys([*latest.replay_warnings, *history.carried(latest.day), *modelled])),
        inputs=f"{fingerprint(deal.behaviour, life.issue, keys.table())} {fingerprint(reviewer.options, buffer)}",
        known_data={day: reviewer.known_data(day) for day in (complete, last.complete if last else complete)},
    )


def _rated(
    deal: Deal, keys: RatingKeys, reviews: Sequence[Review], buffer: float, before: Mapping[str, str]
) -> pd.DataFrame:
    """Rate reviews in turn. The buffer holds each rating to the next review, starting from those `before`."""
    rows, scale = [], keys.resolved
    held = {tranche: rating for tranche, rating in before.items() if scale and rating in scale.grades}
    for review in reviews:
        for row in review.tranches:
            term = review.term_of(row["tranche"], keys, deal.instrument)
            if row["loss"] > 0:
                rating = DEFAULTED
            elif scale is None or not deal.instrument.rated:
                rating = UNRATED
            elif review.ended:  # a note that has cashed in is still outstanding, and is backed by cash
                rating = scale.grades[0] if review.outcome == Outcome.CASH_IN else REPAID
            else:
                rating = buffered(keys, held.get(row["tranche"]), row[keys.by], term, buffer)
            if rating != REPAID:
                held[row["tranche"]] = rating
            sure = review.ended or rating in (DEFAULTED, UNRATED)
            best, worst = (rating, rating) if sure else rating_range(row, keys, term)
            doubt = {"rating_best": best, "rating_worst": worst, "settled": best == worst}
            doubt["risk_neutral"] = deal.instrument.risk_neutral
            doubt |= {} if sure else {"rating_term": term, "rating_limit": keys.limit_of(rating, term)}
            rows.append(row | {"date": review.day, "rating": rating, "outcome": review.outcome} | doubt)
    effort = [name for name in EFFORT if any(name in row for row in rows)]
    columns = ["date", "tranche", "nav", *FIGURES, "rating", "outcome", "rating_best", "rating_worst", "settled"]
    columns += ["risk_neutral", "rating_term", "rating_limit"]
    table = pd.DataFrame(rows, columns=[*columns, *effort])
    notches = {grade: float(notch) for notch, grade in enumerate(scale.grades)} if scale else {}
    return table.assign(
        date=as_dates(table["date"].to_numpy(np.int64)), notch=table["rating"].map(notches).astype(float)
    )


def _actions(reviewer: Reviewer, keys: RatingKeys, table: pd.DataFrame) -> pd.DataFrame:
    """Split each change in the rated figure with two more simulations, which mix the old review and the new."""
    changes = [
        (before, after)
        for _, own in table.groupby("tranche", sort=False)
        for before, after in pairwise(own.itertuples())
        if after.rating not in (before.rating, REPAID)
    ]

    def mixes(before: Any, after: Any) -> list[tuple[Day, Day, Day]]:
        then, now = to_day(before.date), to_day(after.date)
        if after.outcome != Outcome.OPEN or after.rating == DEFAULTED:
            return []
        return [(now, then, then), (now, now, then)][: 1 + reviewer.refit]  # else the second is the review itself

    wanted = sorted({mix for change in changes for mix in mixes(*change)})
    found = {mix: one.set_index("tranche")[keys.by] for mix, one in zip(wanted, reviewer.mixed(wanted), strict=True)}
    rows = []
    for before, after in changes:
        old, new = getattr(before, keys.by), getattr(after, keys.by)
        aged, marked, *_ = (*(found[mix][after.tranche] for mix in mixes(before, after)), new, new)
        notches = 1 if keys.resolved is None else int(after.notch - before.notch)
        parts = (new - old, aged - old, marked - aged, new - marked)
        rows.append(
            (after.date, after.tranche, before.rating, after.rating, notches, *parts, before.settled and after.settled)
        )
    return pd.DataFrame(rows, columns=[*ACTION_COLUMNS, "settled"])
