"""Series in immutable versions, each of which stores only what it changed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import sqlalchemy as sa

from backtest.store import old_rows, schema
from backtest.store.database import Database, insert_numbered, insert_rows, now
from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import as_dates, as_days, to_date
from marketdata.errors import InputError
from marketdata.lineage import Lineage
from marketdata.revisions import Revision, revise
from marketdata.series import Series

_DESCRIPTION = ("name", "unit", "frequency", "lag_days", "origin", "version")  # alike in a Series and in its row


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
            revision = next_version(None if row is None else _load(connection, row), new)
            done.append(revision)
            if revision.changed and not dry_run:
                _insert(connection, revision.series, revision.old)
    return done


def keep_series(database: Database, read: Sequence[Series]) -> dict[str, int]:
    """Give the stored version of each series that a study read. One that the store lacks becomes a snapshot."""
    with database.writing() as connection:
        kept = [_stored_or_snapshot(connection, series) for series in read]
    return {series.name: series.version for series in kept}


def list_versions(database: Database, name: str) -> list[dict[str, Any]]:
    with database.reading() as connection:
        rows = _imported_versions(connection, name)
        return [{key: row[key] for key in ("version", "imported", "unit", "count", "origin")} for row in rows]


def list_series(database: Database) -> list[dict[str, Any]]:
    shown = ("name", "unit", "first", "last", "count", "frequency", "version", "origin")
    with database.reading() as connection:
        return [{key: row[key] for key in shown} for _, row in sorted(_latest(connection).items())]


def list_lineages(database: Database, every_version_of: Iterable[str] = ()) -> list[tuple[str, Lineage]]:
    """Give the name and the lineage of each series' latest version, and then of all the versions of some."""
    with database.reading() as connection:
        rows = [row for _, row in sorted(_latest(connection).items())]
        for name in every_version_of:
            rows += _imported_versions(connection, name)
    return [(row["name"], _lineage(row)) for row in rows]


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
    column = schema.series.c
    newest = sa.select(column.key, sa.func.max(column.version)).where(column.version > 0).group_by(column.key)
    query = schema.series.select().where(sa.tuple_(column.key, column.version).in_(newest.correlate(None)))
    return {row["key"]: row for row in connection.execute(query).mappings()}


def _imported_versions(connection: sa.Connection, name: str) -> Sequence[sa.RowMapping]:
    version = schema.series.c.version
    query = schema.series.select().filter_by(key=name.casefold()).where(version > 0).order_by(version)
    return connection.execute(query).mappings().all()


def _version(connection: sa.Connection, name: str, version: int) -> sa.RowMapping:
    query = schema.series.select().filter_by(key=name.casefold(), version=version)
    if (row := connection.execute(query).mappings().first()) is None:
        raise InputError(f"series '{name}' has no version {version}.")
    return row


def _stored_or_snapshot(connection: sa.Connection, series: Series) -> Series:
    """Find a stored version with the same values, or else store a snapshot. Snapshots are numbered down from -1."""
    rows = connection.execute(schema.series.select().filter_by(key=series.name.casefold())).mappings().all()
    likeliest_first = sorted(rows, key=lambda row: (row["version"] != series.version, -row["version"]))
    for row in likeliest_first:
        if row["count"] == len(series.days):
            stored = _load(connection, row)
            if not revise(stored, series, whole=True).changed:
                return stored
    lowest = min([0, *(row["version"] for row in rows)])
    snapshot = replace(series, version=lowest - 1)
    _insert(connection, snapshot, None)
    return snapshot


def _load(connection: sa.Connection, row: sa.RowMapping) -> Series:
    column = schema.observations.c
    # SQLite keeps dates as text, which NumPy reads far faster than it reads Python's dates.
    date = sa.cast(column.date, sa.Text) if connection.dialect.name == "sqlite" else column.date
    query = sa.select(date, column.value).where(column.series_id == row["id"]).order_by(column.date)
    dates, values = zip(*connection.execute(query), strict=True)
    days = as_days(np.array(dates, dtype="datetime64[D]"))
    description = {key: row[key] for key in _DESCRIPTION}
    return Series(days=days, values=np.array(values), lineage=_lineage(row), **description)


def _lineage(row: sa.RowMapping) -> Lineage:
    if row["lineage"] is None:
        return old_rows.lineage_in(row["origin"])
    return Lineage.restored(row["lineage"])


def _insert(connection: sa.Connection, series: Series, old: Series | None) -> None:
    """Store a version. The values of all a series' versions are kept under the id of its first."""
    row = {key: getattr(series, key) for key in _DESCRIPTION} | {
        "key": series.name.casefold(),
        "lineage": series.lineage.saved(),
        "imported": now(),
        "first": to_date(series.days[0]),
        "last": to_date(series.days[-1]),
        "count": len(series.days),
    }
    series_id = insert_numbered(connection, schema.series, row)
    added = np.ones(len(series.days), dtype=bool)
    if old is not None:
        series_id = _version(connection, series.name, 1)["id"]
        _, old_places, new_places = np.intersect1d(old.days, series.days, assume_unique=True, return_indices=True)
        same = old.values[old_places] == series.values[new_places]
        added[new_places[same]] = False
        _remove_values(connection, series_id, np.delete(old.days, old_places[same]), series.version)
    dates = as_dates(series.days[added]).astype(str).tolist()
    rows = zip(repeat(series_id), dates, repeat(series.version), series.values[added].tolist())
    insert_rows(connection, schema.series_values, ("series_id", "date", "added_in", "value"), rows)


def _remove_values(connection: sa.Connection, series_id: int, days: Ints, version: int) -> None:
    """Mark the values of some days as gone from this version on."""
    if not len(days):
        return
    table = schema.series_values
    standing = table.update().filter_by(series_id=series_id, removed_in=None).where(table.c.date == sa.bindparam("day"))
    connection.execute(standing.values(removed_in=version), [{"day": to_date(day)} for day in days.tolist()])
