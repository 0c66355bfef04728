"""Workers that die, and a command that is told to."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from backtest import Runner
from backtest.commands.process import INTERRUPTED
from backtest.workers import local
from marketdata.errors import WorkerError

ROOT = Path(__file__).parents[2]

# A command whose two workers say when they have begun, and then stay busy.
BUSY = """
import os, time
from backtest import Runner
from backtest.commands import process
def work():
    os.write(1, b"begun\\n")
    time.sleep(60)
process.run(lambda: list(Runner(2).map(work, [()] * 4, "")))
"""
# Presses Ctrl-C just as the command line's library is imported.
EARLY = """
import signal, sys
class Keyboard:
    def find_spec(self, name, *_):
        if name == "typer":
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Keyboard())
import cli
cli.main()
"""


def python(code, *arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{code}"
    return subprocess.Popen([sys.executable, "-c", code, *arguments], cwd=ROOT, **options)


def test_a_killed_worker_is_replaced_and_every_result_comes_once_in_order(tmp_path):
    (alive := tmp_path / "alive").touch()

    def square(number):
        if number == 5 and alive.exists():
            alive.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    assert list(Runner(2).map(square, [(number,) for number in range(9)], "")) == [0, 1, 4, 9, 16, 25, 36, 49, 64]
    assert not alive.exists()


def test_work_that_kills_every_worker_is_given_up(monkeypatch):
    monkeypatch.setattr(local, "MOST_DEATHS", 1)
    with pytest.raises(WorkerError, match="Try fewer --workers"):
        list(Runner(2).map(os._exit, [(1,)] * 2, ""))


@pytest.mark.parametrize(
    ("send", "number", "status", "message"),
    [(os.killpg, signal.SIGINT, 1, f"{INTERRUPTED}\n"), (os.kill, signal.SIGKILL, -9, "")],
)
def test_no_worker_outlives_its_command(send, number, status, message):
    with python(BUSY, start_new_session=True) as command:
        try:
            assert [command.stdout.readline() for _ in range(2)] == ["begun\n"] * 2
            send(command.pid, number)
            _, said = command.communicate(timeout=20)  # the pipes end only when every process that has them has gone
        finally:
            with suppress(ProcessLookupError):
                os.killpg(command.pid, signal.SIGKILL)
    assert (command.returncode, said) == (status, message)


def test_ctrl_c_at_start_up_is_one_line():
    command = python(EARLY, "new")
    assert (*command.communicate(), command.returncode) == ("", f"{INTERRUPTED}\n", 1)


@pytest.mark.parametrize("load", ["__import__('greedy')", "list(Runner().map(__import__, [('greedy',)], ''))"])
def test_a_request_to_terminate_is_not_lost_in_a_library_that_swallows_errors_as_it_loads(tmp_path, load):
    (tmp_path / "greedy.py").write_text("import signal\ntry: signal.raise_signal(signal.SIGTERM)\nexcept: pass\n")
    code = f"import sys, time; sys.path.append({str(tmp_path)!r}); from backtest import Runner\n"
    command = python(code + f"from backtest.commands import process; process.run(lambda: ({load}, time.sleep(10)))")
    assert (command.communicate()[1], command.returncode) == (f"{INTERRUPTED}\n", 1)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device that is always full")
def test_a_full_standard_output_is_one_line():
    with Path("/dev/full").open("w") as full:
        command = python("import cli; cli.main()", "--help", stdout=full)
    assert (command.communicate()[1], command.returncode) == ("Error: No space left on device.\n", 1)


def test_a_usage_error_does_not_repeat_a_password():
    _, said = python("import cli; cli.main()", "alerts", "postgresql://me:s3cret@/w?PASSWORD=s3cret").communicate()
    assert "postgresql://me:***@/w?PASSWORD=***" in said
