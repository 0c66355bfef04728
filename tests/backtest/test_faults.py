"""Whatever goes wrong, what was stored stays whole and no partial run looks complete."""

import signal
import subprocess
import sys

import pytest
import sqlalchemy as sa

from backtest import simulation
from backtest.store import runs, schema
from backtest.store.database import Database

SIMULATE = ("simulate", "cpdo-standard", "--paths", "200", "--set", "maturity=2y", "--json")

# The command line, which sends itself a signal once a run's tables are written but not yet committed.
SIGNALLED = """
import os, sys, time, cli
from backtest.store import runs
write = runs.write_tables
def write_then_signal(*arguments):
    write(*arguments)
    os.kill(os.getpid(), {signal})
    time.sleep(30)
runs.write_tables = write_then_signal
cli.main()
"""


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
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + SIGNALLED.format(
        signal=int(number)
    )
    done = subprocess.run([sys.executable, "-c", script, *SIMULATE, "--db", db], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (code, False)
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
                "CREATE TRIGGER full_disk BEFORE INSERT ON figures FOR EACH ROW WHEN (NEW.line > 20) "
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
    # Each process imports first and then waits for a line, so that all four really start together.
    script = (
        "import sys, cli, backtest.commands.studies, backtest.studies.simulate; print(flush=True); input(); cli.main()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    writers = [subprocess.Popen([sys.executable, "-c", script, *SIMULATE, "--db", db], **pipes) for _ in range(4)]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        print(file=writer.stdin, flush=True)
    reported = set()
    while len(reported) < 4 and all(writer.poll() in (None, 0) for writer in writers):
        for run in tranchelab("runs", "list", "--json", "--db", db).json["runs"]:
            if run["status"] == "complete" and run["run"] not in reported:
                assert tranchelab("report", run["run"], "--json", "--db", db).json["summary"][0]["tranche"] == "note"
                reported.add(run["run"])
    errors = [writer.communicate()[1] for writer in writers]
    assert [writer.returncode for writer in writers] == [0] * 4, errors
    assert len(reported) == 4


def test_bad_input_leaves_no_run_behind(tranchelab, db):
    tranchelab("run", "cpdo-standard", "--issue", "2006-07-03", "--db", db, status=2)
    assert tranchelab("runs", "list", "--json", "--db", db).json["runs"] == []


@pytest.mark.parametrize(
    ("command", "table"),
    [
        (("sweep", "note.toml", "--vary", "coupon_bp=100,200,300,400"), "summary"),
        (
            ("surveil", "note.toml", "--issue", "2002-01-07", "--set", "cash_in=false", "--as-of", "2002-12-31"),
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
