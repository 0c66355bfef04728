"""Mistyped addresses, other people's databases, unusual servers and locks."""

import logging
import signal
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

from backtest.store import locks, recording
from backtest.store.address import parse_address, shown_address
from backtest.store.database import Database
from marketdata.errors import InputError

SIMULATE = ("simulate", "cpdo-standard", "--paths", 20, "--set", "maturity=1y")


def outsider(db):
    """Another program's connection, which commits each statement unless it begins a transaction."""
    if db.endswith(".db"):
        return closing(sqlite3.connect(db, isolation_level=None, check_same_thread=False))
    return closing(psycopg.connect(db, autocommit=True))


@pytest.mark.parametrize(
    "address",
    [
        "postgresql:/me:s3cret@/w",
        "postgresql//me:s3cret@here/w",
        "postgress:me:s3cret@here/w",
        "me:s3cret@here/w",
        "postgresql://me:s3cret/w",
        "postgresql://me:x@s3cret@here/w",
        "postgresql://me:x@s3cret?y@here/w",
        "postgresql://here:5432/w?password=x@s3cret",
        "postgresql://me@here/w?password=x&s3cret=y",
        "postgresql://me@here/w?pasword=s3cret",
        "postgresql://me@here/w;password=s3cret",
        "postgresql://me@here/w?sslmode=require;password=s3cret",
        "postgresql://me:s3cret@a..b/w",
        "sqlite://me:s3cret@here/w",
        "sqlite:///w.db?password=s3cret",
        "sqlite:/w.db",
        "host=here dbname=w",
        "dbname = w password = s3cret",
        "Server=here;Pwd=s3cret",
        "~no-such-user/w.db",
    ],
)
def test_a_mistyped_address_is_refused_and_not_repeated(address):
    with pytest.raises(InputError, match="--db") as refusal:
        parse_address(address)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("path", ["10:30.db", r"C:\me@firm\w.db", "/data/a:b/me@firm.db", "postgres.db", "n=5.db"])
def test_an_unusual_path_is_still_a_file(path):
    assert parse_address(path).database == path


@pytest.mark.parametrize(
    "address",
    ["postgresql://me:a?b/c@here/w", "postgresql://me@here/w?PASSWORD=a?b/c", "POSTGRES://me@here/w?password=a?b/c"],
)
def test_a_password_is_used_and_not_shown(address):
    url = parse_address(address)
    assert (url.password or url.query["password"]) == "a?b/c"
    assert shown_address(url).replace(":***", "") == "postgresql://me@here/w"


def test_a_sqlite_url_may_start_at_the_home_folder(tranchelab, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    tranchelab("db", "upgrade", "--db", "sqlite:///~/x.db")
    assert (home / "x.db").is_file()


def test_a_port_that_is_no_number_is_refused(tranchelab, tmp_path):
    assert "one port" in tranchelab("runs", "list", "--db", f"postgresql:///w?host={tmp_path}&port=abc", status=2).err


def test_a_command_that_reads_adds_nothing_to_someone_elses_database(tranchelab, db):
    Path("a.csv").write_text("date,a (bp)\n2020-01-02,1\n2020-01-03,2\n")
    with outsider(db) as other:
        other.execute("CREATE TABLE trades (price REAL)")
    for command in ("runs list", "data list", "alerts", "data import a.csv --dry-run"):
        assert "no tranchelab store" in " ".join(tranchelab(*command.split(), "--db", db).err.split())
    tranchelab("runs", "delete", 1, "--db", db, status=2)
    engine = sa.create_engine(parse_address(db), poolclass=sa.NullPool)
    assert sa.inspect(engine).get_table_names() == ["trades"]


def test_postgres_in_sql_ascii_keeps_any_name(tranchelab, postgres_server):
    with outsider(postgres_server.get_uri()) as admin:
        admin.execute("CREATE DATABASE in_ascii ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0")
    db = postgres_server.get_uri("in_ascii")
    tranchelab(*SIMULATE, "--set", "name=Société 日本", "--db", db)
    assert "Société 日本" in tranchelab("runs", "list", "--db", db).out


def test_a_writer_sees_the_one_before_it_whatever_the_servers_isolation(postgres):
    name = sa.make_url(postgres).database
    with outsider(postgres) as other:
        other.execute(f"ALTER DATABASE {name} SET default_transaction_isolation = 'repeatable read'")
        other.execute("CREATE TABLE turns (turn INT PRIMARY KEY)")
    together = threading.Barrier(4)

    def take_a_turn(_):
        together.wait(10)
        with Database(postgres) as database, database.writing() as connection:
            connection.exec_driver_sql("INSERT INTO turns SELECT count(*) FROM turns")
            time.sleep(0.02)

    Database(postgres).close()
    with ThreadPoolExecutor(4) as pool, outsider(postgres) as other:
        list(pool.map(take_a_turn, range(4)))
        assert other.execute("SELECT max(turn) FROM turns").fetchone() == (3,)


@contextmanager
def once_waiting(action):
    handler = logging.Handler()
    handler.emit = lambda record: action()
    logging.getLogger(locks.__name__).addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger(locks.__name__).removeHandler(handler)


def ctrl_c():
    """Press it a moment later, when the wait has gone back to the database."""
    threading.Timer(0.15, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)).start()


def test_a_wait_for_a_lock_is_announced_and_ends_with_the_lock_a_limit_or_ctrl_c(tranchelab, db, monkeypatch):
    monkeypatch.setattr(locks, "QUIET_SECONDS", 0.05)
    monkeypatch.setattr(locks, "WAIT_SECONDS", 20)
    monkeypatch.setenv("TRANCHELAB_DB", db)
    Path("a.csv").write_text("date,a (bp)\n2020-01-02,1\n2020-01-03,2\n")
    tranchelab("db", "upgrade")
    on_sqlite, start, begin = db.endswith(".db"), time.monotonic(), recording.begin_run

    def keep_writers_out():
        other.execute("BEGIN")
        other.execute("SELECT * FROM series" if on_sqlite else "LOCK series, runs IN SHARE MODE")

    def release():
        other.execute("ROLLBACK")

    with outsider(db) as other:
        # A study meets the lock when it saves. Marking it as interrupted must not wait all over again.
        monkeypatch.setattr(recording, "begin_run", lambda *arguments: (begin(*arguments), keep_writers_out())[0])
        for command in (SIMULATE, ("data", "import", "a.csv")):
            with once_waiting(ctrl_c):
                said = tranchelab(*command, status=1).err
            assert (said.count("Waiting up to"), "Interrupted" in said) == (1, True)
        assert time.monotonic() - start < locks.WAIT_SECONDS
        with monkeypatch.context() as patch:
            patch.setattr(locks, "WAIT_SECONDS", 0.1)
            assert "is still locked" in tranchelab("data", "import", "a.csv", status=1).err
        with once_waiting(release):
            assert tranchelab("data", "import", "a.csv", "--json").json["series"][0]["added"] == 2
        other.execute("BEGIN EXCLUSIVE" if on_sqlite else "BEGIN; LOCK runs")
        with once_waiting(release):
            assert [run["status"] for run in tranchelab("runs", "list", "--json").json["runs"]] == ["running"]
