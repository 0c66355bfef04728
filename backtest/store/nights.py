"""What each night found of each tranche, and the alerts that it raised. Neither belongs to a run or to a book."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import sqlalchemy as sa

from backtest.store import schema
from backtest.store.database import Database, now
from marketdata.dates.days import NEVER, Day, to_date, to_day

Row = dict[str, Any]

_DAYS = ("night", "date", "complete")
_FIGURES = ("nav", "pd", "expected_loss")
_WORDS = ("tranche", "rating", "standing", "standing_best", "standing_worst")


@dataclass(frozen=True)
class TrancheNight:
    tranche: str
    night: Day
    date: Day  # of the review, which is earlier if the deal has ended
    complete: Day  # the days after this one were rated on carried values
    rating: str
    nav: float
    pd: float
    expected_loss: float
    standing: str  # the rating that was last reported, with the range that it then had
    standing_best: str
    standing_worst: str
    deal_print: str  # fingerprints of the deal, of the options, and of the data known on the complete day
    options_print: str
    data_print: str


class Nights:
    """The nights and alerts in one transaction.

    A deal is known by its name, and by `issue` too, which is the issue date if the command gave one and else empty.
    The job's nights are `alerting`, and are kept apart from those of any other surveillance.
    """

    def __init__(self, connection: sa.Connection, issue: str) -> None:
        self._connection, self._issue = connection, issue

    def last(self, deal: str, alerting: bool, before: Day = NEVER) -> dict[str, TrancheNight]:
        """Give each tranche's own last night, so that one which leaves the deal and comes back is remembered."""
        nights, key = schema.nights, {"deal": deal, "issue": self._issue, "alerting": alerting}
        last = sa.select(nights.c.tranche, sa.func.max(nights.c.night)).filter_by(**key)
        if before != NEVER:
            last = last.where(nights.c.night < to_date(before))
        last = last.group_by(nights.c.tranche).correlate(None)
        query = nights.select().filter_by(**key).where(sa.tuple_(nights.c.tranche, nights.c.night).in_(last))
        return {row["tranche"]: _night_of(row) for row in self._connection.execute(query).mappings()}

    def deals_last_in(self, folders: str) -> set[str]:
        """Give the deals that the job found in these folders on its last night there."""
        nights, key = schema.nights.c, {"folders": folders, "alerting": True}
        last = sa.select(sa.func.max(nights.night)).filter_by(**key).correlate(None).scalar_subquery()
        return set(self._connection.execute(sa.select(nights.deal).filter_by(**key, night=last)).scalars())

    def ratings_alerted(self, deal: str, tranche: str, after: Day) -> list[str]:
        """List the ratings that a tranche's alerts have moved from or to, on the days after one."""
        query = sa.select(*schema.alerts.c["from", "to"]).where(schema.alerts.c.date > to_date(after))
        moves = self._connection.execute(query.filter_by(deal=deal, issue=self._issue, tranche=tranche))
        return [rating for move in moves for rating in move]

    def put(self, deal: str, alerting: bool, folders: str, tranches: Sequence[TrancheNight]) -> None:
        """Keep one night of a deal, in place of any that was kept for that date."""
        key: Row = {"deal": deal, "issue": self._issue, "alerting": alerting}
        self._connection.execute(schema.nights.delete().filter_by(**key, night=to_date(tranches[0].night)))
        rows = [key | {"folders": folders} | _row_of(night) for night in tranches]
        self._connection.execute(schema.nights.insert(), rows)

    def add_alert(self, alert: Mapping[str, Any]) -> None:
        row = _with_nulls({**alert, "issue": self._issue, "raised": now()})
        self._connection.execute(schema.alerts.insert().values(row))


def list_alerts(database: Database, pending: bool = False) -> list[Row]:
    query = schema.alerts.select().order_by(schema.alerts.c.id)
    if pending:
        query = query.filter_by(delivered=None)
    with database.reading() as connection:
        return [dict(row) for row in connection.execute(query).mappings()]


def mark_delivered(database: Database, numbers: Iterable[int]) -> None:
    with database.writing() as connection:
        for number in numbers:
            connection.execute(schema.alerts.update().filter_by(id=number, delivered=None).values(delivered=now()))


def _night_of(row: sa.RowMapping) -> TrancheNight:
    fields: Row = {name: row[name] for name in _WORDS}
    fields |= {name: to_day(row[name]) for name in _DAYS}
    fields |= {name: float("nan") if row[name] is None else row[name] for name in _FIGURES}
    deal_print, options_print = row["inputs"].split()
    return TrancheNight(**fields, deal_print=deal_print, options_print=options_print, data_print=row["known_data"])


def _row_of(night: TrancheNight) -> Row:
    row = {name: getattr(night, name) for name in (*_WORDS, *_FIGURES)}
    row |= {name: to_date(getattr(night, name)) for name in _DAYS}
    return _with_nulls(row | {"inputs": f"{night.deal_print} {night.options_print}", "known_data": night.data_print})


def _with_nulls(row: Row) -> Row:
    return {name: None if pd.isna(value) else value for name, value in row.items()}
