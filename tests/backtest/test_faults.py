"""Whatever goes wrong, what was stored stays whole and no partial run looks complete."""

import multiprocessing
import signal
from pathlib import Path

import pytest
import sqlalchemy as sa

from backtest.montecarlo import blocks as simulation
from backtest.store import runs, schema
from backtest.store.database import Database

SIMULATE = ("simulate", "cpdo-standard", "--paths", "200", "--set", "maturity=2y", "--json")

# Makes the command line send itself a signal once a run's tables are written but not yet committed.
SIGNALLED = """
import signal, time
from backtest.store import runs
signal.signal(signal.SIGINT, signal.default_int_handler)
write = runs.write_tables
def write_then_signal(*arguments):
    write(*arguments)
    os.kill(os.getpid(), {signal})
    time.sleep(30)
runs.write_tables = write_then_signal
"""
MAIN = """
import os, sys, cli
os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
sys.argv = ["tranchelab", *arguments]
{prelude}
cli.main()
"""
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["cli", "alembic.command", "backtest.commands.studies", "scipy.special"])


def simulating(db, prelude, **names):
    """Start the command in a process of its own, whose standard error goes to errors.log."""
    names |= {"arguments": [*SIMULATE, "--db", db], "log": "errors.log"}
    process = PROCESSES.Process(target=exec, args=(MAIN.format(prelude=prelude), names))
    process.start()
    return process


def assert_only_the_first_run_is_whole(tranchelab, db, first, status):
    listed = tranchelab("runs", "list", "--json", "--db", db).json["runs"]
    assert [run["status"] for run in listed] == ["complete", status]
    assert tranchelab("report", 1, "--json", "--db", db).json == first
    assert f"marked '{status}'" in tranchelab("report", listed[1]["run"], "--db", db, status=2).err
    with Database(db) as database, database.reading() as connection:
        assert connection.execute(sa.select(schema.figures.c.run_id).distinct()).scalars().all() == [1]
    tranchelab(*SIMULATE, "--db", db)


@pytest.mark.parametrize(
    ("number", "code", "status"), [(signal.SIGKILL, -9, "running"), (signal.SIGINT, 1, "interrupted")]
)
def test_a_kill_or_ctrl_c_in_mid_write(tranchelab, db, number, code, status):
    first = tranchelab(*SIMULATE, "--db", db).json
    process = simulating(db, SIGNALLED.format(signal=int(number)))
    process.join()
    assert (process.exitcode, "Traceback" in Path("errors.log").read_text()) == (code, False)
    assert_only_the_first_run_is_whole(tranchelab, db, first, status)


def test_a_full_disk(tranchelab, db, monkeypatch):
    """SQLite is capped at its present size. PostgreSQL raises its own disk-full error from a trigger."""
    first, write = tranchelab(*SIMULATE, "--db", db).json, runs.write_tables

    def write_to_a_full_disk(connection, *arguments):
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql("PRAGMA max_page_count = 1")
        else:
            connection.exec_driver_sql(
                "CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS "
                "$$ BEGIN RAISE disk_full USING MESSAGE = 'disk is full'; END $$; "
                "CREATE TRIGGER full_disk BEFORE INSERT ON block_figures FOR EACH ROW WHEN (NEW.line > 20) "
                "EXECUTE FUNCTION full_disk()"
            )
        return write(connection, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(runs, "write_tables", write_to_a_full_disk)
        assert "disk is full" in tranchelab(*SIMULATE, "--db", db, status=1).err
    assert_only_the_first_run_is_whole(tranchelab, db, first, "failed")


def test_a_connection_lost_in_mid_write(tranchelab, postgres, monkeypatch):
    first, write = tranchelab(*SIMULATE, "--db", postgres).json, runs.write_tables

    def write_and_lose_the_connection(connection, *arguments):
        layout = write(connection, *arguments)
        backend = connection.exec_driver_sql("SELECT pg_backend_pid()").scalar()
        with Database(postgres) as other, other.reading() as second:
            second.exec_driver_sql(f"SELECT pg_terminate_backend({backend}, 5000)")
        return layout

    with monkeypatch.context() as patch:
        patch.setattr(runs, "write_tables", write_and_lose_the_connection)
        assert "What it held before is unchanged" in tranchelab(*SIMULATE, "--db", postgres, status=1).err
    assert_only_the_first_run_is_whole(tranchelab, postgres, first, "failed")


def test_four_runs_start_at_once_on_a_new_database_while_reports_read_it(tranchelab, db, tmp_path):
    together = PROCESSES.Barrier(5)
    writers = [simulating(db, "together.wait(60)", together=together) for _ in range(4)]
    together.wait(60)
    reported = set()
    while len(reported) < 4 and all(writer.exitcode in (None, 0) for writer in writers):
        for run in tranchelab("runs", "list", "--json", "--db", db).json["runs"]:
            if run["status"] == "complete" and run["run"] not in reported:
                assert tranchelab("report", run["run"], "--json", "--db", db).json["summary"][0]["tranche"] == "note"
                reported.add(run["run"])
    for writer in writers:
        writer.join()
    assert [writer.exitcode for writer in writers] == [0] * 4, Path("errors.log").read_text()
    assert len(reported) == 4


def test_bad_input_leaves_no_run_behind(tranchelab, db):
    tranchelab("run", "cpdo-standard", "--issue", "2006-07-03", "--db", db, status=2)
    assert tranchelab("runs", "list", "--json", "--db", db).json["runs"] == []


@pytest.mark.parametrize(
    ("command", "table"),
    [
        (("sweep", "note.toml", "--vary", "coupon_bp=100,200,300,400"), "summary"),
        (
            (
                "surveil",
                "note.toml",
                "--issue",
                "2002-01-07",
                "--set",
                "cash_in=false",
                "--every",
                "1m",
                "--as-of",
                "2002-04-08",
            ),
            "reviews",
        ),
    ],
)
def test_an_interrupted_study_resumes_from_its_finished_parts(stocked, db, monkeypatch, command, table):
    stocked("data", "import", "daily.csv", "annual.csv", "--db", db)
    command, tally, calls = (*command, "--paths", 200, "--json", "--db", db), simulation.tally_block, []

    def two_then_ctrl_c(*task):
        if len(calls) == 2:
            raise KeyboardInterrupt
        calls.append(task)
        return tally(*task)

    with monkeypatch.context() as patch:
        patch.setattr(simulation, "tally_block", two_then_ctrl_c)
        stocked(*command, status=1)
    resumed = stocked(*command, "--resume")
    assert "took 2 from earlier runs" in resumed.err
    assert resumed.json[table] == stocked(*command).json[table]
