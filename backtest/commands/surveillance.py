"""Surveillance as a nightly job: only new work, revised history reported, and each alert delivered at least once."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, cast

import numpy as np
import pandas as pd

from backtest.commands.guards import guard_deals
from backtest.commands.output import Output
from backtest.commands.studies import Request, stored_result
from backtest.deals.book import open_book
from backtest.files import check_target, write_whole
from backtest.history.inputs import Data
from backtest.reports.blocks import Table, Text
from backtest.store.alerts import last_in_folders, last_nights, list_alerts, mark_delivered, nights_before, record_night
from backtest.store.database import Database
from backtest.store.runs import complete_runs, load_run
from backtest.store.series import revised_days, stored_data
from backtest.studies.provenance import Provenance
from backtest.studies.surveil import Night, Surveillance
from backtest.surveillance.alerts import FAIL_ON, asked_for, new_alerts
from backtest.surveillance.ratings import ACTION_COLUMNS, CATCH_UP_DAYS, DealRatings, LastNight
from backtest.surveillance.watchlist import BEHIND
from backtest.workers.runner import Runner
from marketdata.dataset import MarketData
from marketdata.dates.days import date_text, iso, to_day
from marketdata.errors import some_of, unknown

BAD_INPUT_STATUS, ALERT_STATUS, BEHIND_STATUS = 2, 3, 4
_ALERT_COLUMNS = ["deal", *ACTION_COLUMNS, "cause"]
_RUNS_SEARCHED = 20

P = ParamSpec("P")
Alert = Mapping[str, Any]


def watch(
    request: Request,
    fail_on: str | None,
    detail: bool,
    html: Path | None,
    study: Callable[Concatenate[Any, Data, P], Surveillance],
    *_: P.args,
    **options: P.kwargs,
) -> Output:
    """Do the `study` as one night of many. With reuse and `fail_on` it is the job, which delivers the alerts."""
    update, given = request.reuse, dict[str, Any](options)
    if fail_on is not None and fail_on not in FAIL_ON:
        raise unknown("--fail-on", fail_on, FAIL_ON)
    book, job = open_book(request.deals, request.overrides), update and fail_on is not None
    issue, rated = date_text(given["issue"]) or "", list[DealRatings]()
    with Database(request.db) as database:
        guard = guard_deals(database, request.deals, book.deals)
        if html is not None:
            check_target(html, guard)
        nightly = job or not request.settings  # a what-if is no night of the deal's
        seen = last_nights(database, issue, [deal.name for deal in book.deals]) if nightly else {}
        folders = hashlib.sha256(ascii(sorted(book.folders)).encode()).hexdigest()[:16] * bool(book.folders)
        expected = last_in_folders(database, folders) if job and folders else set()

        def review(data: MarketData, runner: Runner) -> Surveillance:
            night = Night(book, data, **given)
            night.review(runner, seen)
            rated.extend(night.rated)
            return night.result(nights_before(database, issue, rated))

        work = request.checked(study, given, review)
        result, remarks = stored_result(database, "surveil", book.deals, work, request.runner, update)
        before = _last_alike(database, result.about) if update else None
        warnings = [
            *result.warnings,
            *(_revisions(database, before, result) if before else ()),
            *_gaps(rated, seen if job else {}),
        ]
        if gone := sorted(expected - set(result.watchlist["deal"])):
            warnings.append(f"No longer in the book, and so not watched: {some_of(gone)}.")
        if nightly:
            record_night(database, issue, folders, rated, alerting=job)
        raised = (
            list_alerts(database, pending=True) if job else [row for one in rated for row in new_alerts(one, {})[0]]
        )

    if html is not None:
        page = replace(result, about=replace(result.about, warnings=warnings)).to_html().encode()
        remarks += [f"Wrote {html}.", *write_whole({html: lambda file: file.write(page)}, guard).remarks]
    output, statuses = replace(Output.of(result, detail), remarks=remarks), result.watchlist["status"]
    if fail_on is None:
        return replace(output, warnings=warnings, status=BAD_INPUT_STATUS * bool((statuses == "failed").all()))
    names, wanted = set(result.watchlist["deal"]), [alert for alert in raised if asked_for(alert, fail_on)]
    alerts = [alert for alert in wanted if alert["deal"] in names and alert.get("issue", issue) == issue]
    if others := sorted({alert["deal"] for alert in wanted if alert not in alerts}):
        warnings.append(f"Alerts are waiting for deals outside this book: {some_of(others)}. See 'tranchelab alerts'.")
    return replace(
        output,
        data={**output.data, "alerts": pd.DataFrame(alerts, columns=_ALERT_COLUMNS).astype({"date": "datetime64[s]"})},
        warnings=warnings,
        remarks=[*remarks, *map(_announced, alerts)],
        status=ALERT_STATUS if alerts else BEHIND_STATUS * bool(statuses.isin(BEHIND).any()),
        once_printed=partial(_deliver, request.db, alerts) if job and alerts else None,
    )


def alerts(db: str, pending: bool) -> Output:
    with Database(db, create=False) as database:
        rows = list_alerts(database, pending)
    if not rows:
        return Output({"alerts": rows}, lambda: [Text(f"No alerts are {'waiting' if pending else 'stored'}.")])
    notes = [" ".join(filter(None, (row["deal"], row["issue"], row["tranche"]))) for row in rows]
    table = pd.DataFrame(rows)[["date", "from", "to", "cause"]].assign(sent=[bool(row["delivered"]) for row in rows])
    table.insert(0, "tranche", notes)
    return Output({"alerts": rows}, lambda: [Table("", table, most_rows=None, one_line=True)])


def _announced(alert: Alert) -> str:
    when = f"{'by' if alert['cause'] == 'first night' else 'on'} {alert['date']:%Y-%m-%d}"
    why = f" ({alert['cause']})" * (alert["cause"] not in ("first night", "new data"))
    return f"Alert: {alert['deal']} {alert['tranche']} moved from {alert['from']} to {alert['to']} {when}{why}."


def _deliver(db: str, alerts: Sequence[Alert]) -> None:
    with Database(db) as database:
        mark_delivered(database, [alert["id"] for alert in alerts])


def _gaps(rated: Sequence[DealRatings], seen: Mapping[str, LastNight]) -> Iterator[str]:
    """Say where the job has not looked at every weekday, or has gone back in time."""
    live = [one for one in rated if one.deal.name in seen and not one.stale]
    if late := [one.deal.name for one in live if one.night - seen[one.deal.name].night > CATCH_UP_DAYS]:
        yield (
            f"The job last saw {some_of(late)} over {CATCH_UP_DAYS} days ago. Of the days between, only the scheduled "
            "ones were reviewed."
        )
    if early := [one.deal.name for one in live if one.night < seen[one.deal.name].night]:
        yield f"The job has already seen {some_of(early)} on a later date, so this one raises no alert."


def _last_alike(database: Database, about: Provenance) -> Surveillance | None:
    """Find the last surveillance of the same deals with the same options, whatever its end date."""
    for other in islice(complete_runs(database, "surveil", about.name), _RUNS_SEARCHED):
        alike = other.deals == about.deals and {**other.arguments, "as_of": 0} == {**about.arguments, "as_of": 0}
        if alike and other.run is not None and other.run != about.run:
            return cast(Surveillance, load_run(database, other.run, only=("reviews", "watchlist")))
    return None


def _revisions(database: Database, before: Surveillance, after: Surveillance) -> Iterator[str]:
    if before.reviews.empty or after.reviews.empty:
        return
    last_review = to_day(pd.concat([before.reviews, before.watchlist])["date"].max())
    old_data, new_data = (stored_data(database, result.about.series) for result in (before, after))
    revised = False
    for name, version in before.about.series.items():
        if after.about.series.get(name, version) == version:
            continue
        old, new = old_data[name], new_data[name]
        inserted = np.setdiff1d(new.days[new.days < old.days[-1]], old.days)
        changed = np.union1d(revised_days(old, new), np.setdiff1d(old.days, new.days))
        days = old.days if old.unit != new.unit else np.union1d(changed, inserted)
        if len(days := days[days <= last_review]):
            revised = True
            changes = f"{len(days):,} of its dates, from {iso(days[0])}"
            yield f"'{name}' was revised since run {before.about.run}, on {changes}."
    both = before.reviews.merge(after.reviews, on=["deal", "date", "tranche"])
    if len(moved := both[both["rating_x"] != both["rating_y"]]) or revised:
        first = f", the first on {moved['date'].min():%Y-%m-%d}" if len(moved) else ""
        yield f"The reviews that this touches were done again. {len(moved)} past ratings changed{first}."
