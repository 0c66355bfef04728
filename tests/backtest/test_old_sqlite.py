"""The store needs no SQL newer than the oldest SQLite that it accepts, and it refuses an older one by name."""

import sqlite3

import pytest
import sqlalchemy as sa

from tests.released.releases import RELEASES


@pytest.fixture
def pretend_sqlite(monkeypatch):
    """SQLAlchemy chooses its SQL by the version that the driver states."""

    def pretend(version):
        for module in (sqlite3, sqlite3.dbapi2):
            monkeypatch.setattr(module, "sqlite_version", version)
            monkeypatch.setattr(module, "sqlite_version_info", tuple(map(int, version.split("."))))

    return pretend


@pytest.fixture
def statements():
    sent = []

    def keep(connection, cursor, statement, *_):
        sent.append(statement)

    sa.event.listen(sa.Engine, "before_cursor_execute", keep)
    yield sent
    sa.event.remove(sa.Engine, "before_cursor_execute", keep)


def test_sqlite_3_25_is_sent_no_returning_by_an_upgrade_an_import_or_a_run(
    tranchelab, pretend_sqlite, statements, tmp_path
):
    pretend_sqlite("3.25.0")
    RELEASES["0.1.0"].restore("tranchelab.db", tmp_path)
    RELEASES["0.1.0"].write_files()
    tranchelab("db", "upgrade")
    tranchelab("data", "import", "daily.csv", "--prefix", "again")
    run = tranchelab("simulate", "cpdo.toml", "--paths", 100, "--json").json
    assert tranchelab("runs", "show", run["run"], "--json").json["summary"] == run["summary"]
    assert {"series", "runs", "blocks"} <= {sql.split()[2] for sql in statements if sql.startswith("INSERT INTO")}
    assert [sql for sql in statements if "RETURNING" in sql] == []


def test_an_older_sqlite_is_refused_by_name_before_any_file_is_made(tranchelab, pretend_sqlite, tmp_path):
    pretend_sqlite("3.24.0")
    refusal = " ".join(tranchelab("db", "upgrade", status=1).err.split())
    assert "needs SQLite 3.25.0 or later, and this Python has 3.24.0" in refusal
    assert list(tmp_path.iterdir()) == []
