"""Series in immutable versions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np
import sqlalchemy as sa

from backtest.store import schema
from backtest.store.database import Database, insert_rows, now
from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import as_dates, as_days, to_date
from marketdata.errors import InputError
from marketdata.series import Series, infer_frequency


@dataclass(frozen=True)
class Imported:
    """A series as it now stands in the store, and what an import changed in it."""

    series: Series
    added: int
    revised: int


def import_series(database: Database, incoming: Sequence[Series]) -> list[Imported]:
    """Lay each series over its last version, and store the result as a new one unless nothing changed."""
    done = []
    with database.writing() as connection:
        for new in incoming:
            row = _latest(connection, new.name).get(new.name.casefold())
            old = None if row is None else _load(connection, row)
            merged = new if old is None else _overlay(old, new)
            added = len(merged.days) - (0 if old is None else len(old.days))
            revised = 0 if old is None else len(revised_days(old, merged))
            if old is None or added or revised or (old.unit, old.lag_days) != (merged.unit, merged.lag_days):
                old = replace(merged, version=1 if old is None else old.version + 1)
                _insert(connection, old)
            done.append(Imported(old, added, revised))
    return done


def revised_days(old: Series, new: Series) -> Ints:
    """Give the days of an older version whose values a newer one changed."""
    days, ours, theirs = np.intersect1d(old.days, new.days, assume_unique=True, return_indices=True)
    return days[old.values[ours] != new.values[theirs]]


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


def _overlay(old: Series, new: Series) -> Series:
    kept = ~np.isin(old.days, new.days)
    if kept.any() and old.unit and new.unit and old.unit != new.unit:
        raise InputError(
            f"series '{old.name}' is stored in {old.unit}, and {new.origin} gives only some of its dates in "
            f"{new.unit}. Import it under another name, or in the stored unit."
        )
    days = np.concatenate([old.days[kept], new.days])
    order = np.argsort(days)
    values = np.concatenate([old.values[kept], new.values])[order]
    return replace(
        new,
        name=old.name,
        unit=new.unit or old.unit,
        days=days[order],
        values=values,
        frequency=infer_frequency(days[order]),
    )


def _latest(connection: sa.Connection, name: str | None = None) -> dict[str, sa.RowMapping]:
    query = schema.series.select().order_by(schema.series.c.version)
    if name is not None:
        query = query.where(schema.series.c.key == name.casefold())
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


def _insert(connection: sa.Connection, series: Series) -> None:
    row = {key: getattr(series, key) for key in _DESCRIPTION} | {
        "key": series.name.casefold(),
        "imported": now(),
    }
    row |= {"first": to_date(series.days[0]), "last": to_date(series.days[-1]), "count": len(series.days)}
    number = connection.execute(schema.series.insert().values(row).returning(schema.series.c.id)).scalar_one()
    rows = zip(repeat(number), as_dates(series.days).astype(str).tolist(), series.values.tolist())
    insert_rows(connection, schema.observations, ("series_id", "date", "value"), rows)
