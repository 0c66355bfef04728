"""One night of many: only new work is done, revised history is reported, and each alert is delivered at least once."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from backtest.deals.book import Book, open_book
from backtest.deals.deal import DealLike
from backtest.montecarlo.sampling import Sampling
from backtest.store.api import Store
from backtest.store.database import Database
from backtest.store.nights import Nights, TrancheNight, list_alerts, mark_delivered
from backtest.store.recording import Recording
from backtest.stressing.reverse import ReverseTarget
from backtest.studies.idle_keys import KeyWatch
from backtest.surveillance.alerts import FAIL_ON, Alert, RatedDay, asked_for, find_alerts
from backtest.surveillance.book import review_book
from backtest.surveillance.options import ReviewOptions
from backtest.surveillance.ratings import ACTION_COLUMNS, CATCH_UP_DAYS, DealRatings, LastNight
from backtest.surveillance.revisions import revision_warnings
from backtest.surveillance.surveil import Surveillance, surveillance_of
from backtest.surveillance.watchlist import BEHIND
from backtest.workers.runner import HERE, Runner
from marketdata.dates.days import DateLike, Day, date_text, to_day
from marketdata.errors import option, some_of, unknown
from marketdata.notices import Notice


@dataclass(frozen=True, eq=False)
class Night:
    """What a night found. Its alerts come again on every later night, until `mark_delivered` is called."""

    result: Surveillance
    alerts: pd.DataFrame  # a row a change of rating
    remarks: Sequence[str]  # on the work that was reused
    _address: str = field(repr=False)  # of the store
    _waiting: Sequence[int] = field(repr=False)  # the alerts' numbers there

    @property
    def behind(self) -> list[str]:
        """The deals that could not be brought up to date."""
        watchlist = self.result.watchlist
        return list(watchlist.loc[watchlist["status"].isin(BEHIND), "deal"].unique())

    def mark_delivered(self) -> None:
        """Record that the alerts have reached whoever must know of them.

        >>> backtest.nightly("cpdo-sample", issue="2006-07-03", as_of="2007-01-03", paths=500).mark_delivered()
        """
        if self._waiting:
            with Database(self._address) as database:
                mark_delivered(database, self._waiting)


def nightly(
    deal: DealLike | Sequence[DealLike],
    store: Store | None = None,
    *,
    fail_on: str = "downgrade",
    issue: DateLike | None = None,
    every: str = "3m",
    as_of: DateLike | None = None,
    paths: int = 10_000,
    seed: int = 0,
    refit: bool = False,
    buffer: float = 0.0,
    sampling: str = "plain",
    settle: bool = False,
    reverse: str | None = None,
    to: str | None = None,
    runner: Runner = HERE,
) -> Night:
    """Run the nightly job on a store's data, as `tranchelab surveil --update --fail-on` does, and store its run.

    `fail_on` chooses the alerts to give: a `downgrade`, a `default` or any `change`. The rest is as for `surveil`.

    >>> night = backtest.nightly("cpdo-sample", issue="2006-07-03", as_of="2008-03-31", every="1y", paths=1000)
    >>> night.alerts
    """
    options = ReviewOptions(
        issue=issue,
        every=every,
        as_of=as_of,
        paths=paths,
        seed=seed,
        refit=refit,
        buffer=buffer,
        sampling=Sampling.of(sampling, settle),
        reverse=ReverseTarget.of(reverse, to),
    )
    book = open_book(deal)
    with Database((store or Store()).address) as database:
        return run_night(database, book, options, runner, update=True, fail_on=fail_on)


def run_night(
    database: Database,
    book: Book,
    options: ReviewOptions,
    runner: Runner,
    *,
    update: bool,
    fail_on: str | None,
    warnings: Sequence[Notice] = (),
) -> Night:
    """Review a book and store the run, with any `warnings` of the caller's. With `update`, earlier work is reused.

    With `fail_on` too it is the job, whose alerts are stored until they are delivered. Any other surveillance is
    remembered only for the watchlist's changes, and not at all if it is a what-if, with keys set.
    """
    if fail_on is not None and fail_on not in FAIL_ON:
        raise unknown(option("fail_on"), fail_on, FAIL_ON)
    is_job = update and fail_on is not None
    remembered = is_job or not any(deal.keys_set for deal in book.deals)
    issue, folders = date_text(options.issue) or "", _folders_print(book)

    with database.reading() as connection:
        nights = Nights(connection, issue)
        last_nights = _last_nights(nights, book) if remembered else {}
        expected = nights.deals_last_in(folders) if is_job and folders else set()

    with Recording(database, "surveil", book.deals, runner, reuse=update) as recording, KeyWatch(book.deals) as watch:
        reviewed = review_book(replace(book, deals=watch.deals), recording.data, options, recording.runner, last_nights)
        result = surveillance_of(reviewed, recording.data, _nights_before(database, issue, reviewed.rated))
        result = recording.save(result.with_warnings(first=[*warnings, *watch.idle_keys(result, recording.runner)]))

    if remembered:
        with database.writing() as connection:  # one transaction, so that no alert is lost or doubled
            for ratings in reviewed.rated:
                _remember(Nights(connection, issue), ratings, folders, is_job)

    watched = set(result.watchlist["deal"])
    later_warnings: list[Notice] = []
    if update:
        later_warnings += revision_warnings(database, result)
    if is_job:
        later_warnings += _lapses(reviewed.rated, last_nights, expected - watched)
    wanted = _wanted_alerts(database, reviewed.rated, is_job, fail_on)
    alerts = [alert for alert in wanted if alert["deal"] in watched and alert.get("issue", issue) == issue]
    if others := sorted({alert["deal"] for alert in wanted if alert not in alerts}):
        text = f"Alerts are waiting for deals outside this book: {some_of(others)}. See 'tranchelab alerts'."
        later_warnings.append(Notice("alerts_elsewhere", text, ", ".join(others)))

    table = pd.DataFrame(alerts, columns=["deal", *ACTION_COLUMNS, "cause"]).astype({"date": "datetime64[s]"})
    waiting = [alert["id"] for alert in alerts] if is_job else []
    return Night(result.with_warnings(last=later_warnings), table, recording.remarks, database.address, waiting)


def _folders_print(book: Book) -> str:
    if not book.folders:
        return ""
    return hashlib.sha256(ascii(sorted(book.folders)).encode()).hexdigest()[:16]


def _last_nights(nights: Nights, book: Book) -> dict[str, LastNight]:
    """Give what the job last found of each deal that it has seen."""
    found = {}
    for deal in book.deals:
        if tranches := nights.last(deal.name, alerting=True).values():
            found[deal.name] = LastNight(
                night=max(last.night for last in tranches),
                complete=max(last.complete for last in tranches),
                ratings={last.tranche: last.rating for last in tranches},
            )
    return found


def _nights_before(database: Database, issue: str, rated: Sequence[DealRatings]) -> dict[tuple[str, str], TrancheNight]:
    """Give each tranche's last night before this one: the job's, or else that of any surveillance."""
    found: dict[tuple[str, str], TrancheNight] = {}
    with database.reading() as connection:
        nights = Nights(connection, issue)
        for ratings in rated:
            name = ratings.deal.name
            tranches = nights.last(name, False, ratings.night) | nights.last(name, True, ratings.night)
            found |= {(name, tranche): last for tranche, last in tranches.items()}
    return found


def _remember(nights: Nights, ratings: DealRatings, folders: str, is_job: bool) -> None:
    """Keep one deal's night. The job also raises its alerts, against the last night as the store has it now."""
    name, night = ratings.deal.name, ratings.night
    standing: Mapping[str, RatedDay] = {}
    if is_job:
        last = nights.last(name, alerting=True)
        reported = {tranche: nights.ratings_alerted(name, tranche, last[tranche].complete) for tranche in last}
        alerts, standing = find_alerts(ratings, last, reported)
        for alert in alerts:
            nights.add_alert(alert)
        newest = max((tranche.night for tranche in last.values()), default=night)
        if newest > night and not alerts:
            return
        night = max(newest, night)
    nights.put(name, is_job, folders, list(_tranche_nights(ratings, night, standing)))


def _tranche_nights(ratings: DealRatings, night: Day, standing: Mapping[str, RatedDay]) -> Iterator[TrancheNight]:
    for row in ratings.latest.itertuples():
        stands = standing.get(row.tranche)
        yield TrancheNight(
            tranche=row.tranche,
            night=night,
            date=to_day(row.date),
            complete=ratings.complete,
            rating=row.rating,
            nav=row.nav,
            pd=row.pd,
            expected_loss=row.expected_loss,
            standing=stands.rating if stands else row.rating,
            standing_best=stands.best if stands else row.rating,
            standing_worst=stands.worst if stands else row.rating,
            deal_print=ratings.deal_print,
            options_print=ratings.options_print,
            data_print=ratings.data_prints[ratings.complete],
        )


def _wanted_alerts(database: Database, rated: Sequence[DealRatings], is_job: bool, fail_on: str | None) -> list[Alert]:
    """The job has every alert that is waiting. Any other surveillance has those of a first night."""
    if fail_on is None:
        return []
    raised: list[Alert] = []
    if is_job:
        raised += list_alerts(database, pending=True)
    else:
        for ratings in rated:
            raised += find_alerts(ratings, {}, {})[0]
    return [alert for alert in raised if asked_for(alert, fail_on)]


def _lapses(rated: Sequence[DealRatings], last_nights: Mapping[str, LastNight], gone: set[str]) -> Iterator[Notice]:
    """Say where the job has not looked at every weekday, has gone back in time, or has lost sight of a deal."""
    days_since = {
        ratings.deal.name: ratings.night - last_nights[ratings.deal.name].night
        for ratings in rated
        if ratings.deal.name in last_nights and not ratings.stale
    }
    if late := [name for name, days in days_since.items() if days > CATCH_UP_DAYS]:
        text = (
            f"The job last saw {some_of(late)} over {CATCH_UP_DAYS} days ago. Of the days between, only the scheduled "
            "ones were reviewed."
        )
        yield Notice("nights_missed", text, ", ".join(late))
    if early := [name for name, days in days_since.items() if days < 0]:
        text = f"The job has already seen {some_of(early)} on a later date, so this one raises no alert."
        yield Notice("earlier_night", text, ", ".join(early))
    if gone:
        text = f"No longer in the book, and so not watched: {some_of(sorted(gone))}."
        yield Notice("deal_gone", text, ", ".join(sorted(gone)))
