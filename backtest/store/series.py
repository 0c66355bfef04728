"""Series in immutable versions, each of which stores only what it changed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import sqlalchemy as sa

from backtest.store import schema
from backtest.store.database import Database, insert_numbered, insert_rows, now
from marketdata.dataset import MarketData
from marketdata.dates.days import as_dates, as_days, to_date
from marketdata.errors import InputError
from marketdata.revisions import Revision, revise
from marketdata.revisions import revised_days as revised_days
from marketdata.series import Series


def import_series(
    database: Database,
    incoming: Sequence[Series],
    next_version: Callable[[Series | None, Series], Revision] = revise,
    dry_run: bool = False,
) -> list[Revision]:
    """Store the next version of each series that changes, all or none. The names must differ."""
    done = []
    with database.reading() if dry_run else database.writing() as connection:
        rows = _latest(connection)
        for new in incoming:
            row = rows.get(new.name.casefold())
            done.append(revision := next_version(None if row is None else _load(connection, row), new))
            if revision.changed and not dry_run:
                _insert(connection, revision.series, revision.old)
    return done


def keep_series(database: Database, read: Sequence[Series]) -> dict[str, int]:
    """Give the stored version of each series that a study read. One that the store lacks becomes a snapshot."""
    versions = {}
    with database.writing() as connection:
        for one in read:
            rows = connection.execute(schema.series.select().filter_by(key=one.name.casefold())).mappings().all()
            likeliest = sorted(rows, key=lambda row: (row["version"] != one.version, -row["version"]))
            alike = (_load(connection, row) for row in likeliest if row["count"] == len(one.days))
            if (kept := next((other for other in alike if not revise(other, one, whole=True).changed), None)) is None:
                kept = replace(one, version=min([0, *(row["version"] for row in rows)]) - 1)
                _insert(connection, kept, None)
            versions[kept.name] = kept.version
    return versions


def list_versions(database: Database, name: str) -> list[dict[str, Any]]:
    version = schema.series.c.version
    query = schema.series.select().filter_by(key=name.casefold()).where(version > 0).order_by(version)
    with database.reading() as connection:
        rows = connection.execute(query).mappings()
        return [{key: row[key] for key in ("version", "imported", "unit", "count", "origin")} for row in rows]


def list_series(database: Database) -> list[dict[str, Any]]:
    shown = ("name", "unit", "first", "last", "count", "frequency", "version", "origin")
    with database.reading() as connection:
        return [{key: row[key] for key in shown} for _, row in sorted(_latest(connection).items())]


def stored_data(database: Database, versions: Mapping[str, int] | None = None) -> MarketData:
    """Give the latest version of every series as of now, or else exactly the versions named."""
    with database.reading() as connection:
        if versions is None:
            rows = _latest(connection)
        else:
            rows = {name.casefold(): _version(connection, name, version) for name, version in versions.items()}

    def load(name: str) -> Series:
        with database.reading() as connection:
            return _load(connection, rows[name.casefold()])

    return MarketData((row["name"] for row in rows.values()), load)


def series_ids(connection: sa.Connection, versions: Mapping[str, int]) -> list[int]:
    return [_version(connection, name, version)["id"] for name, version in versions.items()]


def _latest(connection: sa.Connection) -> dict[str, sa.RowMapping]:
    own = schema.series.c
    newest = sa.select(own.key, sa.func.max(own.version)).where(own.version > 0).group_by(own.key).correlate(None)
    query = schema.series.select().where(sa.tuple_(own.key, own.version).in_(newest))
    return {row["key"]: row for row in connection.execute(query).mappings()}


def _version(connection: sa.Connection, name: str, version: int) -> sa.RowMapping:
    query = schema.series.select().filter_by(key=name.casefold(), version=version)
    if (row := connection.execute(query).mappings().first()) is None:
        raise InputError(f"series '{name}' has no version {version}.")
    return row


def _load(connection: sa.Connection, row: sa.RowMapping) -> Series:
    table = schema.observations
    query = sa.select(
        sa.cast(table.c.date, sa.Text) if connection.dialect.name == "sqlite" else table.c.date, table.c.value
    )
    dates, values = zip(
        *connection.execute(query.where(table.c.series_id == row["id"]).order_by(table.c.date)), strict=True
    )
    days = as_days(np.array(dates, dtype="datetime64[D]"))
    return Series(days=days, values=np.array(values), **{key: row[key] for key in _DESCRIPTION})


_DESCRIPTION = ("name", "unit", "frequency", "lag_days", "origin", "version")


def _insert(connection: sa.Connection, series: Series, old: Series | None) -> None:
    row = {key: getattr(series, key) for key in _DESCRIPTION} | {
        "key": series.name.casefold(),
        "imported": now(),
    }
    row |= {"first": to_date(series.days[0]), "last": to_date(series.days[-1]), "count": len(series.days)}
    number = insert_numbered(connection, schema.series, row)
    new, values = np.ones(len(series.days), dtype=bool), schema.series_values
    if old is not None:
        number = _version(connection, series.name, 1)["id"]
        _, theirs, ours = np.intersect1d(old.days, series.days, assume_unique=True, return_indices=True)
        same = old.values[theirs] == series.values[ours]
        new[ours[same]] = False
        standing = values.update().filter_by(series_id=number, removed_in=None).values(removed_in=series.version)
        if gone := [{"day": to_date(day)} for day in np.delete(old.days, theirs[same]).tolist()]:
            connection.execute(standing.where(values.c.date == sa.bindparam("day")), gone)
    days = as_dates(series.days[new]).astype(str).tolist()
    rows = zip(repeat(number), days, repeat(series.version), series.values[new].tolist())
    insert_rows(connection, values, ("series_id", "date", "added_in", "value"), rows)
