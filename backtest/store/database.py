"""Connections, transactions and schema versions, alike on SQLite and PostgreSQL."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.pool import StaticPool

from marketdata.errors import InputError, StoreError

VERSION_TABLE = "tranchelab_version"
_WAIT_SECONDS = 600  # for another writer of a SQLite file
_WRITER_LOCK = 0x7472616E  # PostgreSQL advisory lock; any constant will do


class Database:
    """A SQLite file or a PostgreSQL URL. An empty database is given the schema; an older one must be upgraded."""

    def __init__(self, address: str, *, create: bool = True, upgrade: bool = False) -> None:
        self._url = url = _parse(address)
        self._sqlite = url.get_backend_name() == "sqlite"
        hidden = url.difference_update_query([key for key in url.query if "password" in key])
        self.name = str(url.database) if self._sqlite else hidden.set(drivername="postgresql").render_as_string()
        self._engine = self._connect(create)
        try:
            self.found_version = self._open(upgrade)
        except BaseException as error:
            self.close()
            if isinstance(error, StoreError) and any(
                word in str(error) for word in ("not a database", "unable to open")
            ):
                raise InputError(f"{self.name} cannot be opened as a SQLite database.") from None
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
        with self._transaction("BEGIN", "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ") as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Write all or nothing. Writers take turns."""
        with self._transaction("BEGIN IMMEDIATE", f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})") as connection:
            yield connection

    @contextmanager
    def _transaction(self, on_sqlite: str, on_postgres: str) -> Iterator[sa.Connection]:
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(on_sqlite if self._sqlite else on_postgres)
                yield connection
        except (sa.exc.DBAPIError, self._engine.dialect.loaded_dbapi.Error) as error:
            reason = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            passwords = [
                self._url.password,
                *(value for key, value in self._url.query.items() if "password" in key),
            ]
            for password in filter(None, passwords):
                reason = reason.replace(str(password), "***")
            raise StoreError(f"the database {self.name} failed: {reason}. What it held before is unchanged.") from None

    def _connect(self, create: bool) -> sa.Engine:
        if not self._sqlite:
            try:
                timeout = {} if "connect_timeout" in self._url.query else {"connect_timeout": 10}
                return sa.create_engine(self._url, pool_pre_ping=True, connect_args=timeout)
            except ImportError:
                raise InputError(
                    "PostgreSQL needs its extra: pip install '.[postgres]' in tranchelab's folder."
                ) from None
        # A command that only reads sees a missing file as an empty store, and leaves no file behind.
        url = self._url if create or Path(self.name).exists() else sa.make_url("sqlite://")
        engine = sa.create_engine(
            url, poolclass=StaticPool, connect_args={"timeout": _WAIT_SECONDS, "isolation_level": None}
        )
        sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA foreign_keys = ON"))
        return engine

    def _open(self, upgrade: bool) -> str | None:
        known = revisions()
        with self.reading() as connection:
            found = _version(connection)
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

    def _migrate(self, connection: sa.Connection) -> None:
        from alembic import command
        from alembic.config import Config

        from backtest.store.schema import metadata, views

        taken = sorted(set(sa.inspect(connection).get_table_names()) & {*metadata.tables, *views.tables})
        if taken and _version(connection) is None:
            raise InputError(f"{self.name} has a table '{taken[0]}' that tranchelab did not make. Choose another --db.")
        config = Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
        config.set_main_option("script_location", str(resources.files("migrations")).replace("%", "%%"))
        command.upgrade(config, "head")


def revisions() -> list[str]:
    """List the schema versions, oldest first. A revision's file name starts with its number."""
    files = resources.files("migrations").joinpath("versions").iterdir()
    return sorted(file.name[:4] for file in files if file.name[:4].isdigit() and file.name.endswith(".py"))


def insert_rows(
    connection: sa.Connection, table: sa.Table, columns: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Insert many rows through the driver's fastest path. Dates come as ISO text."""
    names = ", ".join(f'"{table.c[column].name}"' for column in columns)
    cursor: Any = connection.connection.cursor()
    try:
        if connection.dialect.name == "sqlite":
            cursor.executemany(f"INSERT INTO {table.name} ({names}) VALUES ({', '.join('?' * len(columns))})", rows)
            return
        with cursor.copy(f"COPY {table.name} ({names}) FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
    finally:
        cursor.close()


def now() -> dt.datetime:
    """The time in UTC, which is how the store keeps it."""
    return dt.datetime.now(dt.UTC).replace(tzinfo=None, microsecond=0)


def _version(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()


def _parse(address: str) -> sa.URL:
    problem = "--db must be a file's path, sqlite:///FILE or postgresql://USER@HOST/NAME."
    if "://" not in address:
        if not address.strip() or "password=" in address.lower():
            raise InputError(problem)
        return sa.URL.create("sqlite", database=str(Path(address).expanduser()))
    try:
        url = sa.make_url(address)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(problem) from None
    if "@" in f"{url.host or ''}{url.database or ''}" and not url.drivername.startswith("sqlite"):
        raise InputError("--db has more than one '@'. Write one in a password as %40.")
    if url.drivername.partition("+")[0] in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or not url.database:
        raise InputError(problem)
    return url.set(drivername="sqlite")
