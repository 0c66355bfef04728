"""Connections, transactions and schema versions, alike on SQLite and PostgreSQL."""

import datetime as dt
import logging
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import resources
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.pool import StaticPool

from backtest.store import locks
from backtest.store.address import DB_OPTION, parse_address, shown_address, without_secrets
from marketdata.errors import InputError, StoreError

Group = tuple[Sequence[Any], Iterable[Sequence[Any]]]  # the values that its rows share, and the rest of each row

VERSION_TABLE = "tranchelab_version"
OLDEST_SQLITE = (3, 25, 0)  # the first with window functions, which schema 0002 is built with
_NOWHERE = sa.make_url("sqlite://")
_MOST_VALUES = 999  # that every build of SQLite takes in one statement
_log = logging.getLogger(__name__)


class _NoDatabaseError(StoreError):
    """SQLite cannot open the file, or finds no database in it."""


class Database:
    """A SQLite file or a PostgreSQL URL. An empty database is given the schema; an older one must be upgraded.

    Without `create`, a missing file or a database with no store in it reads as an empty store, and is left as it is.
    """

    def __init__(self, address: str, *, create: bool = True, upgrade: bool = False) -> None:
        self._url = url = parse_address(address)
        self.address, self.name = address, shown_address(url)
        self.file = Path(self.name) if url.get_backend_name() == "sqlite" else None
        self._engine = _engine(url if create or self.file is None or os.path.lexists(self.file) else _NOWHERE)
        try:
            self.found_version = self._open(create, upgrade)
        except _NoDatabaseError:
            self.close()
            raise InputError(f"{self.name} cannot be opened as a SQLite database.") from None
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """Read from one consistent snapshot."""
        with self._transaction(write=False) as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Write all or nothing. Writers take turns."""
        with self._transaction(write=True) as connection:
            yield connection

    @contextmanager
    def _transaction(self, write: bool) -> Iterator[sa.Connection]:
        try:
            with self._engine.begin() as connection, locks.taken(connection, write, self.name):
                yield connection
        except (sa.exc.DBAPIError, self._engine.dialect.loaded_dbapi.Error) as error:
            cause = getattr(error, "orig", error)
            reason = without_secrets(str(cause).strip(), self._url).partition("\n")[0]
            problem = "is still locked by another connection" if locks.refused(cause) else f"failed: {reason}"
            unopened = getattr(cause, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CANTOPEN)
            failure = _NoDatabaseError if unopened else StoreError
            raise failure(f"the database {self.name} {problem}. What it held before is unchanged.") from None

    def _open(self, create: bool, upgrade: bool) -> str | None:
        known = revisions()
        with self.reading() as connection:
            found = _version(connection)
            foreign = self._foreign_tables(connection) if found is None else set()
        if found is None and not create:
            if foreign:
                _log.warning("%s holds other tables, and no tranchelab store.", self.name)
            self.close()
            self._engine = _engine(_NOWHERE)
        if found is not None and found not in known:
            raise InputError(
                f"{self.name} has schema {found}, from a newer tranchelab; this one knows up to {known[-1]}. "
                "Upgrade tranchelab to open it."
            )
        if found != known[-1]:
            if found is not None and not upgrade:
                raise InputError(
                    f"{self.name} has the older schema {found}. Back it up, then run 'tranchelab db upgrade'."
                )
            with self.writing() as connection:
                self._migrate(connection)
        return found

    def _foreign_tables(self, connection: sa.Connection) -> set[str]:
        """List the tables of a database that holds no store, and refuse it if a store would clash with them."""
        from backtest.store.schema import metadata, views

        inspector = sa.inspect(connection)
        names = {name.lower() for name in (*inspector.get_table_names(), *inspector.get_view_names())}
        if taken := sorted(names & {*metadata.tables, *views.tables}):
            raise InputError(
                f"{self.name} has a table '{taken[0]}' that tranchelab did not make. Choose another ", DB_OPTION, "."
            )
        return names

    def _migrate(self, connection: sa.Connection) -> None:
        from alembic import command
        from alembic.config import Config

        config = Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
        config.set_main_option("script_location", str(resources.files("migrations")).replace("%", "%%"))
        command.upgrade(config, "head")


def revisions() -> list[str]:
    """List the schema versions, oldest first. A revision's file name starts with its number."""
    files = resources.files("migrations").joinpath("versions").iterdir()
    return sorted(file.name[:4] for file in files if file.name[:4].isdigit() and file.name.endswith(".py"))


def insert_numbered(connection: sa.Connection, table: sa.Table, row: Mapping[str, Any]) -> int:
    """Insert one row and give its `id`. It asks for no RETURNING, which SQLite has only from 3.35."""
    key: Any = connection.execute(table.insert().values(row)).inserted_primary_key
    return key.id


def insert_rows(
    connection: sa.Connection, table: sa.Table, columns: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Insert many rows through the driver's fastest path. Dates come as ISO text."""
    insert_groups(connection, table, columns, [((), rows)])


def insert_groups(connection: sa.Connection, table: sa.Table, columns: Sequence[str], groups: Iterable[Group]) -> None:
    """Insert groups of rows that are alike in their first columns."""
    names = ", ".join(f'"{table.c[column].name}"' for column in columns)
    cursor: Any = connection.connection.cursor()
    try:
        if connection.dialect.name == "sqlite":
            for alike, rows in groups:
                for query, values in _selections(alike, rows, len(columns) - len(alike)):
                    cursor.execute(f"INSERT INTO {table.name} ({names}) {query}", values)
            return
        with cursor.copy(f"COPY {table.name} ({names}) FROM STDIN") as copy:
            for alike, rows in groups:
                for row in rows:
                    copy.write_row((*alike, *row))
    finally:
        cursor.close()


def _selections(alike: Sequence[Any], rows: Iterable[Sequence[Any]], width: int) -> Iterator[tuple[str, list[Any]]]:
    """A statement costs SQLite several times what a row does, so each takes as many rows as it can."""
    rows, marks, most = iter(rows), f"({', '.join('?' * width)})", (_MOST_VALUES - len(alike)) // width
    while values := list(chain.from_iterable(islice(rows, most))):
        listed = ", ".join([marks] * (len(values) // width))
        yield f"SELECT {'?, ' * len(alike)}* FROM (VALUES {listed})", [*alike, *values]


def now() -> dt.datetime:
    """The time in UTC, which is how the store keeps it."""
    return dt.datetime.now(dt.UTC).replace(tzinfo=None, microsecond=0)


def _version(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()


def _check_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise StoreError(
            f"tranchelab needs SQLite {'.'.join(map(str, OLDEST_SQLITE))} or later, and this Python has "
            f"{sqlite3.sqlite_version}. Use a Python with a newer SQLite, or give --db a PostgreSQL URL."
        )


def _engine(url: sa.URL) -> sa.Engine:
    if url.get_backend_name() == "sqlite":
        _check_sqlite()
        options = {"timeout": locks.ATTEMPT_SECONDS, "isolation_level": None}
        engine = sa.create_engine(url, poolclass=StaticPool, connect_args=options)
        sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA foreign_keys = ON"))
        return engine
    # The server's own encoding may be SQL_ASCII, in which the driver would give bytes for text.
    settings = {"connect_timeout": "10", **url.query, "client_encoding": "utf8"}
    try:
        return sa.create_engine(url.set(query=settings), pool_pre_ping=True)
    except sa.exc.ArgumentError:
        raise InputError(DB_OPTION, " must give one port, as a number, for each host.") from None
