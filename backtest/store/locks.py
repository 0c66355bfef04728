"""Begin a transaction. A wait for another connection's lock is announced, has a limit, and ends at Ctrl-C."""

import logging
import sqlite3
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa

from marketdata.errors import StoreError

WAIT_SECONDS = 600.0
QUIET_SECONDS = 2.0  # a shorter wait is only writers taking turns
ATTEMPT_SECONDS = 0.1  # SQLite's own wait is deaf to Ctrl-C, so it is kept short and repeated

_WRITER_LOCK = 0x7472616E  # PostgreSQL advisory lock; any constant will do
_LOCK_NOT_AVAILABLE = "55P03"
_log = logging.getLogger(__name__)


@contextmanager
def taken(connection: sa.Connection, write: bool, name: str) -> Iterator[None]:
    # Marking a run as stopped must not begin again the wait that has just been ended.
    tidying_up = isinstance(sys.exception(), KeyboardInterrupt | StoreError)
    limit = min(QUIET_SECONDS / 2, WAIT_SECONDS) if tidying_up else WAIT_SECONDS
    if connection.dialect.name == "sqlite":
        _lock_file(connection, write, name, limit)
        yield
        return
    # A writer must see what the writer before it committed, whatever level the server starts with.
    level = "READ COMMITTED" if write else "REPEATABLE READ"
    connection.exec_driver_sql(f"SET TRANSACTION ISOLATION LEVEL {level}")
    backend, own_limit = connection.exec_driver_sql("SELECT pg_backend_pid(), current_setting('lock_timeout')").one()
    if tidying_up or own_limit == "0":
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = {limit * 1000:.0f}")
    over = threading.Event()
    threading.Thread(target=_watch_server, args=(connection.engine, backend, name, over), daemon=True).start()
    try:
        if write:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})")
        yield
    finally:
        over.set()


def refused(error: BaseException | None) -> bool:
    """Say whether a driver's error means that a lock was not to be had."""
    busy = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
    return busy or getattr(error, "sqlstate", None) == _LOCK_NOT_AVAILABLE


def _lock_file(connection: sa.Connection, write: bool, name: str, limit: float) -> None:
    """Take at the start the strongest lock that will be needed, so that no later statement or commit waits."""
    if not write:
        connection.exec_driver_sql("BEGIN")
    start, announced = time.monotonic(), False
    while True:
        try:
            connection.exec_driver_sql("BEGIN EXCLUSIVE" if write else "PRAGMA schema_version").close()
            return
        except sa.exc.OperationalError as error:
            waited = time.monotonic() - start
            if not refused(error.orig) or waited > limit:
                raise
        if waited > QUIET_SECONDS and not announced:
            announced = True
            _announce(name, "another program, such as a database browser with a transaction open")
        time.sleep(ATTEMPT_SECONDS)  # an attempt to write keeps new readers out, and this lets them in


def _watch_server(engine: sa.Engine, backend: int, name: str, over: threading.Event) -> None:
    """Any statement may wait on PostgreSQL, so a second connection asks whether a slow one is blocked."""
    with suppress(sa.exc.SQLAlchemyError):
        while not over.wait(QUIET_SECONDS):
            with engine.connect() as second:
                blockers = second.exec_driver_sql(f"SELECT pg_blocking_pids({backend})").scalar()
            if blockers:
                _announce(name, f"the server's process {blockers[0]}")
                return


def _announce(name: str, holder: str) -> None:
    _log.warning(
        "Waiting up to %g minutes for %s, which is locked by %s. Ctrl-C stops.", WAIT_SECONDS / 60, name, holder
    )
