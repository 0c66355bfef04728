"""Runs in the store. A run's tables and its `complete` mark are written in one transaction."""

import time
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import sqlalchemy as sa

from backtest.store import old_rows, schema
from backtest.store.database import Database, insert_numbered, now
from backtest.store.series import series_ids
from backtest.store.tables import delete_unused_blocks, read_tables, write_tables
from backtest.studies.provenance import Provenance
from backtest.studies.registry import result_type, stored_name
from backtest.studies.result import Result
from backtest.workers.runner import WorkCache
from marketdata.errors import ByCaller, InputError
from marketdata.notices import Notice

R = TypeVar("R", bound=Result)

_LARGEST_ID = 2**31 - 1
_SAVE_SECONDS = 2


def begin_run(database: Database, kind: str, about: Provenance) -> int:
    row = _description(about) | {"kind": kind, "study": kind, "status": "running", "started": now(), "layout": {}}
    with database.writing() as connection:
        return insert_numbered(connection, schema.runs, row)


def save_run(database: Database, result: R, run: int | None = None) -> R:
    """Complete a run that was begun, or store a new one. Series that are not in the store are not linked."""
    run = begin_run(database, result.kind, result.about) if run is None else run
    with database.writing() as connection:
        started = _row(connection, database, run)["started"]
        stored = {name: version for name, version in result.about.series.items() if version}
        if links := [{"run_id": run, "series_id": number} for number in series_ids(connection, stored)]:
            connection.execute(schema.run_series.insert(), links)
        layout = write_tables(connection, run, result.tables, result.repeats_rows)
        done = _description(result.about) | {"status": "complete", "finished": now(), "layout": layout}
        done |= {"kind": result.kind, "study": stored_name(result)}
        connection.execute(schema.runs.update().filter_by(id=run).values(done))
    return replace(result, about=replace(result.about, run=run, date=f"{started:%Y-%m-%d}"))


def abandon_run(database: Database, run: int, status: str) -> None:
    with database.writing() as connection:
        connection.execute(
            schema.runs.update().filter_by(id=run, status="running").values(status=status, finished=now())
        )


def delete_run(database: Database, run: int) -> None:
    with database.writing() as connection:
        _row(connection, database, run)
        connection.execute(schema.runs.delete().filter_by(id=run))
        delete_unused_blocks(connection)


def list_runs(database: Database) -> list[dict[str, Any]]:
    runs = schema.runs.c
    query = sa.select(runs.id.label("run"), runs.kind, runs.status, runs.name.label("deal"), runs.started)
    with database.reading() as connection:
        return [dict(row) for row in connection.execute(query.order_by(runs.id)).mappings()]


def load_about(database: Database, run: int) -> tuple[str, Provenance]:
    """Give a complete run's study and inputs."""
    with database.reading() as connection:
        row = _complete(connection, database, run)
        return row["study"], _about(connection, row)


def load_run(database: Database, run: int, only: Collection[str] | None = None) -> Result:
    """With `only`, the other tables are left empty."""
    with database.reading() as connection:
        row = _complete(connection, database, run)
        layout = {name: shape for name, shape in row["layout"].items() if only is None or name in only}
        return result_type(row["study"]).of_tables(_about(connection, row), read_tables(connection, run, layout))


def complete_runs(database: Database, kind: str, name: str) -> Iterator[Provenance]:
    """Give the inputs of the complete runs of one kind and deal name, newest first."""
    query = sa.select(schema.runs.c.id).filter_by(kind=kind, name=name, status="complete")
    with database.reading() as connection:
        numbers = connection.execute(query.order_by(schema.runs.c.id.desc())).scalars().all()
    return (load_about(database, number)[1] for number in numbers)


class StoredWork(WorkCache):
    """Saves a run's finished parts. With `reuse`, it also takes any earlier run's part that has the same inputs."""

    keeps = True

    def __init__(self, database: Database, run: int, reuse: bool) -> None:
        self._database, self._run, self._reuse = database, run, reuse
        self.reused = 0
        self.computed = 0
        self._unsaved: dict[str, str] = {}
        self._saved_at = time.monotonic()

    def get(self, key: str, simulated: bool = True) -> str | None:
        if not self._reuse:
            return None
        with self._database.reading() as connection:
            text = connection.execute(sa.select(schema.parts.c.content).filter_by(key=key).limit(1)).scalar()
        if text is not None:
            self.answered = True
            if simulated:
                self.reused += 1
        return text

    def put(self, key: str, text: str, simulated: bool = True) -> None:
        self._unsaved[key] = text
        if simulated:
            self.computed += 1
        if time.monotonic() - self._saved_at > _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        """Parts are written a batch at a time, since a commit can take longer than a small simulation."""
        if self._unsaved:
            rows = [{"run_id": self._run, "key": key, "content": text} for key, text in self._unsaved.items()]
            with self._database.writing() as connection:
                earlier = schema.parts.delete().where(schema.parts.c.key == sa.bindparam("part"))
                connection.execute(earlier, [{"part": key} for key in self._unsaved])
                connection.execute(schema.parts.insert(), rows)
        self._unsaved, self._saved_at = {}, time.monotonic()


def _description(about: Provenance) -> dict[str, Any]:
    return {
        "name": about.name,
        "product_version": about.version,
        "seed": about.arguments.get("seed"),
        "deals": about.deals,
        "arguments": about.arguments,
        "code": about.code,
        "files": about.files,
        "notices": [notice.saved() for notice in about.notices],
        "notes": about.notes,
        "warnings": about.warnings,
    }


def _about(connection: sa.Connection, row: sa.RowMapping) -> Provenance:
    query = sa.select(schema.series.c.name, schema.series.c.version).join(schema.run_series).filter_by(run_id=row["id"])
    if row["notices"] is None:
        notices = old_rows.notices_in(row["warnings"], row["notes"], [deal["name"] for deal in row["deals"]])
        files = old_rows.files_in(row["notes"])
    else:
        notices, files = [Notice.restored(notice) for notice in row["notices"]], row["files"]
    return Provenance(
        deals=row["deals"],
        arguments=row["arguments"],
        series=dict(sorted((name, version) for name, version in connection.execute(query))),
        code=row["code"],
        files=files,
        notices=notices,
        version=row["product_version"],
        run=row["id"],
        date=f"{row['started']:%Y-%m-%d}",
    )


def _row(connection: sa.Connection, database: Database, run: int) -> sa.RowMapping:
    row = None
    if 0 < run <= _LARGEST_ID:
        row = connection.execute(schema.runs.select().filter_by(id=run)).mappings().first()
    if row is None:
        listing = ByCaller("'tranchelab runs list'", "`Store.runs()`")
        raise InputError(f"there is no run {run} in {database.name}. ", listing, " shows the stored runs.")
    return row


def _complete(connection: sa.Connection, database: Database, run: int) -> sa.RowMapping:
    if (row := _row(connection, database, run))["status"] != "complete":
        raise InputError(f"run {run} is marked '{row['status']}', so it has no results.")
    return row
