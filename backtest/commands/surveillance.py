"""Print a night's surveillance and its alerts, and give its exit status."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.commands.guards import guard_deals
from backtest.commands.output import Output
from backtest.commands.studies import Request
from backtest.deals.book import open_book
from backtest.files import check_target, write_whole
from backtest.reports.blocks import Table, Text
from backtest.store.database import Database
from backtest.store.nights import list_alerts
from backtest.surveillance.alerts import FIRST_NIGHT, NEW_DATA, Alert
from backtest.surveillance.job import Night, run_night
from backtest.surveillance.options import ReviewOptions

BAD_INPUT_STATUS, ALERT_STATUS, BEHIND_STATUS = 2, 3, 4


def one_night(request: Request, options: ReviewOptions, fail_on: str | None, detail: bool, html: Path | None) -> Output:
    book = open_book(request.deals, request.overrides)
    with Database(request.db) as database:
        guard = guard_deals(database, request.deals, book.deals)
        if html is not None:
            check_target(html, guard)
        night = run_night(
            database, book, options, request.runner, update=request.reuse, fail_on=fail_on, warnings=request.warnings
        )

    remarks = list(night.remarks)
    if html is not None:
        written = write_whole({html: lambda file: file.write(night.result.to_html().encode())}, guard)
        remarks += [f"Wrote {html}.", *written.remarks]
    remarks += map(_announced, night.alerts.to_dict("records"))
    output = Output.of(night.result, detail)
    data: dict[str, Any] = dict(output.data)
    if fail_on is not None:
        data["alerts"] = night.alerts
    return replace(
        output, data=data, remarks=remarks, status=_status(night, fail_on), once_printed=night.mark_delivered
    )


def alerts(db: str, pending: bool) -> Output:
    with Database(db, create=False) as database:
        rows = list_alerts(database, pending)
    if not rows:
        return Output({"alerts": rows}, lambda: [Text(f"No alerts are {'waiting' if pending else 'stored'}.")])
    tranches = [" ".join(filter(None, (row["deal"], row["issue"], row["tranche"]))) for row in rows]
    table = pd.DataFrame(rows)[["date", "from", "to", "cause"]].assign(sent=[bool(row["delivered"]) for row in rows])
    table.insert(0, "tranche", tranches)
    return Output({"alerts": rows}, lambda: [Table("", table, most_rows=None, one_line=True)])


def _status(night: Night, fail_on: str | None) -> int:
    if fail_on is None:
        nothing_reviewed = (night.result.watchlist["status"] == "failed").all()
        return BAD_INPUT_STATUS if nothing_reviewed else 0
    if len(night.alerts):
        return ALERT_STATUS
    return BEHIND_STATUS if night.behind else 0


def _announced(alert: Alert) -> str:
    when = "by" if alert["cause"] == FIRST_NIGHT else "on"
    text = f"Alert: {alert['deal']} {alert['tranche']} moved from {alert['from']} to {alert['to']}"
    text += f" {when} {alert['date']:%Y-%m-%d}"
    if alert["cause"] not in (FIRST_NIGHT, NEW_DATA):
        text += f" ({alert['cause']})"
    return f"{text}."
