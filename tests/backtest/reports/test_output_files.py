"""An output is written whole or not at all, and never over the store or an input."""

import gc
import os
import resource
import stat
from contextlib import contextmanager
from pathlib import Path

import pytest

from backtest.commands.guards import guard_run
from backtest.files import write_whole
from backtest.store import old_rows
from backtest.store.database import Database
from backtest.studies.provenance import Provenance
from marketdata.errors import OutputError

RULE = "class Half:\n    def target(self, note):\n        return 7.5 * note.nav\n"
SHORT_RUN = ("--issue", "2002-01-07", "--as-of", "2002-03-01")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@contextmanager
def room_for(size):
    """No file can grow past this many bytes, as on a disk that is nearly full."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_no_output_replaces_the_store_or_an_input_by_any_name(stocked):
    Path("mine.py").write_text(RULE)
    Path("other.db").write_bytes(Path("tranchelab.db").read_bytes())
    Path("deal.txt").write_text(Path("note.toml").read_text())
    Path("link.csv").symlink_to("tranchelab.db")
    Path("twin.toml").hardlink_to("note.toml")
    stocked("run", "note.toml", *SHORT_RUN, "--set", "strategy.rule=mine.py:Half")
    before = contents()
    for command, what in {
        "report 1 --html tranchelab.db": "the store",
        "report 1 --html tranchelab.db-journal": "the store",
        "report 1 --html other.db": "a database",
        "report 1 --html note.toml": "a deal file",
        "report 1 --html deal.txt": "a deal file",
        "report 1 --html mine.py": "your own code",
        "runs export 1 -o link.csv": "the store",
        "runs export 1 -o daily.csv": "was imported from",
        "calibrate note.toml -o twin.toml": "the deal file",
        "calibrate note.toml -o tranchelab.db": "the store",
        "calibrate note.toml -o annual.csv": "'defaults' was imported from",
    }.items():
        assert what in stocked(*command.split(), status=2).err, command
    assert contents() == before


@pytest.mark.parametrize("sheet", ["", "sheet 'Loans' of "])
def test_a_table_that_a_run_read_is_known_by_its_whole_path(tmp_path, sheet):
    (tmp_path / "out").mkdir()
    tape, namesake = tmp_path / "my pool (v2).csv", tmp_path / "out" / "my pool (v2).csv"
    for file in (tape, namesake):
        file.touch()
    note = f"terms.pool is {sheet}{tape}. Used: 'Par' for par."  # as a run from before schema 0003 has it
    with Database(str(tmp_path / "absent.db"), create=False) as database:
        guard = guard_run(database, Provenance([], files=old_rows.files_in([note])))
    assert (guard(tape), guard(namesake)) == ("the file that was read for terms.pool", None)


def test_a_command_says_when_it_replaces_a_file(tranchelab):
    for command in ("calibrate cco-oil-sample -o fit.toml", "report 1 --html a.html", "runs export 1 -o folder"):
        assert "Replaced" not in tranchelab(*command.split()).err
        assert f"Replaced the earlier '{command.split()[-1]}" in tranchelab(*command.split()).err


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_full_disk_leaves_every_file_as_it_was(tranchelab):
    tranchelab("run", "cpdo-sample", "--issue", "2006-07-03", "--as-of", "2006-12-29")
    for name in ("old.html", "old.xlsx", "results.csv"):
        Path(name).write_text("yesterday's")
    before = contents()
    commands = ["report 1 --html old.html", "new cpdo-standard", "runs export 1 -o old.xlsx", "runs export 1 -o ."]
    commands += ["runs export 1 --format parquet -o new/folder", "runs export 1 --table summary -o old.xlsx"]
    for command in commands:
        with room_for(1000):
            said = tranchelab(*command.split(), status=1).err
            gc.collect(1)
        assert said.startswith("Error: cannot write "), command
    assert contents() == before


def test_a_link_stays_a_link_and_a_private_file_stays_private(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    write_whole({link: lambda file: file.write(b"new")})
    assert (link.is_symlink(), real.read_bytes(), stat.S_IMODE(real.stat().st_mode)) == (True, b"new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_whole({pipe: lambda file: file.write(b"page")})
        assert (reader.read(), pipe.is_fifo()) == (b"page", True)


@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, ""), OutputError)]
)
def test_no_file_of_a_set_arrives_unless_all_do(tmp_path, fault, raised):
    def fail(file):
        raise fault

    with pytest.raises(raised):
        write_whole({tmp_path / "first": lambda file: file.write(b"1"), tmp_path / "second": fail})
    assert list(tmp_path.iterdir()) == []


def test_a_run_from_a_folder_whose_name_is_not_utf8_is_shown_and_written(stocked):
    (folder := Path(os.fsdecode(b"caf\xe9"))).mkdir()
    (folder / "mine.py").write_text(RULE)
    stocked("run", "note.toml", *SHORT_RUN, "--set", f"strategy.rule={folder}/mine.py:Half")
    stocked("runs", "show", 1)
    assert r"caf\udce9/a.html" in stocked("report", 1, "--html", folder / "a.html").out
    stocked("runs", "export", 1, "-o", folder)
    assert r"caf\udce9/mine.py" in (folder / "inputs.csv").read_text()
    assert r"no series 'caf\udce9'" in stocked("data", "show", folder, "--version", 1, status=2).err
