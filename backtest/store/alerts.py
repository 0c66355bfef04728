"""What each night found of each tranche, and the alerts that it raised. Neither belongs to a run or to a book.

A deal is known by its name, and by the issue date too where that came from the command and not from its file.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import pandas as pd
import sqlalchemy as sa

from backtest.store import schema
from backtest.store.database import Database, now
from backtest.surveillance.alerts import STANDING, new_alerts
from backtest.surveillance.ratings import DealRatings, LastNight
from marketdata.dates.days import NEVER, Day, to_date, to_day

Row = dict[str, Any]


def last_nights(database: Database, issue: str, deals: Iterable[str]) -> dict[str, LastNight]:
    """Give what the job last found of each deal that it has seen."""
    found = {}
    with database.reading() as connection:
        for deal in deals:
            if rows := _last_night(connection, issue, deal, True, NEVER):
                night, complete = (max(to_day(row[day]) for row in rows.values()) for day in ("night", "complete"))
                found[deal] = LastNight(night, complete, {tranche: row["rating"] for tranche, row in rows.items()})
    return found


def last_in_folders(database: Database, folders: str) -> set[str]:
    """Give the deals that the job found in these folders on its last night there."""
    nights, key = schema.nights.c, {"folders": folders, "alerting": True}
    last = sa.select(sa.func.max(nights.night)).filter_by(**key).correlate(None).scalar_subquery()
    with database.reading() as connection:
        return set(connection.execute(sa.select(nights.deal).filter_by(**key, night=last)).scalars())


def nights_before(database: Database, issue: str, rated: Sequence[DealRatings]) -> dict[tuple[str, str], Row]:
    """Give each tranche's last night before this one: the job's, or else that of any surveillance."""
    with database.reading() as connection:
        return {
            (one.deal.name, tranche): row
            for one in rated
            for alerting in (False, True)
            for tranche, row in _last_night(connection, issue, one.deal.name, alerting, one.night).items()
        }


def record_night(database: Database, issue: str, folders: str, rated: Sequence[DealRatings], alerting: bool) -> None:
    """Keep tonight's ratings, and raise the job's alerts in the same transaction, so that none is lost or doubled."""
    with database.writing() as connection:
        for one in rated:
            key: Row = {"deal": one.deal.name, "issue": issue, "alerting": alerting, "night": to_date(one.night)}
            standing: dict[str, Any] = {}
            if alerting:
                last = _last_night(connection, issue, one.deal.name, alerting, NEVER)
                for row in last.values():
                    moves = sa.select(*schema.alerts.c["from", "to"]).where(schema.alerts.c.date > row["complete"])
                    moves = moves.filter_by(deal=one.deal.name, issue=issue, tranche=row["tranche"])
                    row["seen"] = [row["standing"], *chain.from_iterable(connection.execute(moves))]
                alerts, standing = new_alerts(one, last)
                for alert in alerts:
                    connection.execute(schema.alerts.insert().values(_plain(alert | {"issue": issue, "raised": now()})))
                if (newest := max((row["night"] for row in last.values()), default=key["night"])) > key["night"]:
                    if not alerts:
                        continue
                    key["night"] = newest
            prints: Row = {"inputs": one.inputs, "known_data": one.known_data[one.complete]}
            prints |= {"complete": to_date(one.complete), "folders": folders}
            rows = one.latest[["tranche", "date", "rating", "nav", "pd", "expected_loss"]].to_dict("records")
            rows = [row | standing.get(row["tranche"], dict.fromkeys(STANDING, row["rating"])) for row in rows]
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
