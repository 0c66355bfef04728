"""What each night found of each tranche, and the alerts that it raised. Neither belongs to a run or to a book.

A deal is known by its name, and by the issue date too where that came from the command and not from its file.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import sqlalchemy as sa

from backtest.store import schema
from backtest.store.database import Database, now
from backtest.surveillance.alerts import new_alerts
from backtest.surveillance.ratings import DealRatings
from marketdata.dates.days import NEVER, Day, to_date, to_day

Row = dict[str, Any]


def last_nights(database: Database, issue: str) -> dict[str, Day]:
    """Give the last night on which the job saw each deal."""
    nights = schema.nights.c
    query = (
        sa.select(nights.deal, sa.func.max(nights.night)).filter_by(issue=issue, alerting=True).group_by(nights.deal)
    )
    with database.reading() as connection:
        return {deal: to_day(night) for deal, night in connection.execute(query)}


def nights_before(database: Database, issue: str, rated: Sequence[DealRatings]) -> dict[tuple[str, str], Row]:
    """Give each tranche's last night before this one: the job's, or else that of any surveillance."""
    with database.reading() as connection:
        return {
            (one.deal.name, tranche): row
            for one in rated
            for alerting in (False, True)
            for tranche, row in _last_night(connection, issue, one.deal.name, alerting, one.night).items()
        }


def record_night(database: Database, issue: str, rated: Sequence[DealRatings], alerting: bool) -> None:
    """Keep tonight's ratings, and raise the job's alerts in the same transaction, so that none is lost or doubled."""
    with database.writing() as connection:
        for one in rated:
            key: Row = {"deal": one.deal.name, "issue": issue, "alerting": alerting, "night": to_date(one.night)}
            if alerting:
                last = _last_night(connection, issue, one.deal.name, alerting, NEVER)
                alerts = [_plain(alert | {"issue": issue, "raised": now()}) for alert in new_alerts(one, last)]
                for alert in alerts:
                    connection.execute(schema.alerts.insert().values(alert))
                if (newest := max((row["night"] for row in last.values()), default=key["night"])) > key["night"]:
                    if not alerts:
                        continue
                    key["night"] = newest
            prints = {"inputs": one.inputs, "known_data": one.known_data[one.night]}
            rows = one.latest[["tranche", "date", "rating", "nav", "pd", "expected_loss"]].to_dict("records")
            connection.execute(schema.nights.delete().filter_by(**key))
            connection.execute(schema.nights.insert(), [_plain(key | prints | row) for row in rows])


def list_alerts(database: Database, pending: bool = False) -> list[Row]:
    alerts = schema.alerts.c
    query = schema.alerts.select().where(alerts.delivered.is_(None) if pending else sa.true()).order_by(alerts.id)
    with database.reading() as connection:
        return [dict(row) for row in connection.execute(query).mappings()]


def mark_delivered(database: Database, numbers: Iterable[int]) -> None:
    with database.writing() as connection:
        for number in numbers:
            connection.execute(schema.alerts.update().filter_by(id=number, delivered=None).values(delivered=now()))


def _last_night(connection: sa.Connection, issue: str, deal: str, alerting: bool, before: Day) -> dict[str, Row]:
    """Give each tranche's own last night, so that one which leaves the deal and comes back is remembered."""
    nights, key = schema.nights, {"deal": deal, "issue": issue, "alerting": alerting}
    earlier = sa.true() if before == NEVER else nights.c.night < to_date(before)
    last = sa.select(nights.c.tranche, sa.func.max(nights.c.night)).filter_by(**key).where(earlier)
    query = nights.select().filter_by(**key)
    query = query.where(
        sa.tuple_(nights.c.tranche, nights.c.night).in_(last.group_by(nights.c.tranche).correlate(None))
    )
    return {
        row["tranche"]: {name: float("nan") if value is None else value for name, value in row.items()}
        for row in connection.execute(query).mappings()
    }


def _plain(row: Row) -> Row:
    return {name: None if pd.isna(value) else value for name, value in row.items()} | {"date": row["date"].date()}
