"""Surveillance as a nightly job: only new work, revised history reported, and an exit status for alerts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from backtest.commands.output import Output
from backtest.commands.studies import Request, stored_study
from backtest.results import About
from backtest.store.database import Database
from backtest.store.runs import complete_runs, load_run
from backtest.store.series import revised_days, stored_data
from backtest.studies.surveil import ALERTS, Surveillance, alerts
from marketdata.dates.days import as_days, iso
from marketdata.errors import unknown

ALERT_STATUS = 3


def surveil(request: Request, update: bool, fail_on: str | None, **arguments: Any) -> Output:
    if fail_on is not None and fail_on not in ALERTS:
        raise unknown("--fail-on", fail_on, ALERTS)
    deals = request.load()
    with Database(request.db) as database:
        stored, remarks = stored_study(database, "surveil", deals, arguments, request.runner, reuse=update)
        result = cast(Surveillance, stored)
        before = _last_alike(database, result.about) if update else None
        revisions = list(_revisions(database, before, result)) if before else []
    output = replace(Output.of(result), remarks=remarks, warnings=[*result.warnings, *revisions])
    if fail_on is None:
        return output
    raised = alerts(result, before, fail_on)
    remarks += [
        f"Alert: {row['deal']} {row['tranche']} moved from {row['from']} to {row['to']} on {row['date']:%Y-%m-%d}."
        for row in raised.to_dict("records")
    ]
    return replace(output, data={**output.data, "alerts": raised}, status=ALERT_STATUS if len(raised) else 0)


def _last_alike(database: Database, about: About) -> Surveillance | None:
    """Find the last surveillance of the same deals with the same options, whatever its end date."""
    for other in complete_runs(database, "surveil", about.name):
        alike = other.deals == about.deals and {**other.arguments, "as_of": 0} == {
            **about.arguments,
            "as_of": 0,
        }
        if alike and other.run is not None and other.run != about.run:
            return cast(Surveillance, load_run(database, other.run))
    return None


def _revisions(database: Database, before: Surveillance, after: Surveillance) -> Iterator[str]:
    last_review = int(as_days(before.reviews["date"].to_numpy()).max())
    old_data, new_data = (stored_data(database, result.about.series) for result in (before, after))
    revised = False
    for name, version in before.about.series.items():
        if after.about.series.get(name, version) == version:
            continue
        old, new = old_data[name], new_data[name]
        inserted = np.setdiff1d(new.days[new.days < old.days[-1]], old.days)
        days = old.days if old.unit != new.unit else np.union1d(revised_days(old, new), inserted)
        # An annual value is dated at its year's end, but is replayed from the year's start.
        if len(days := days[days <= last_review + 365 * (old.frequency == "annual")]):
            revised = True
            changes = f"{len(days):,} of its dates, from {iso(days[0])}"
            yield f"'{name}' was revised since run {before.about.run}, on {changes}."
    both = before.reviews.merge(after.reviews, on=["deal", "date", "tranche"])
    if len(changed := both[both["rating_x"] != both["rating_y"]]) or revised:
        first = f", the first on {changed['date'].min():%Y-%m-%d}" if len(changed) else ""
        yield f"The reviews that this touches were done again. {len(changed)} past ratings changed{first}."
