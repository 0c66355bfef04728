"""One worker uses one core. Each test starts Python with two threads allowed, and asks the libraries what they use."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy  # noqa: F401 (it loads the BLAS that threadpoolctl looks for)
import pytest
from threadpoolctl import threadpool_info

from backtest.workers.threads import THREAD_VARIABLES

pytestmark = pytest.mark.skipif(
    (os.cpu_count() or 1) < 2 or not threadpool_info(), reason="one core, or a BLAS that does not tell its threads"
)

ROOT = Path(__file__).parents[2]
# A leverage rule that writes down the threads of every library in the middle of a study, with SciPy's BLAS loaded.
RULE = """
import json, pathlib

def threads():
    import scipy.linalg, threadpoolctl
    return sorted({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})

class Spy:
    def target(self, note):
        if not (log := pathlib.Path("seen.json")).exists():
            log.write_text(json.dumps(threads()))
        return 5 * note.nav
"""
DEAL = """
kind = "cpdo"
terms = { maturity = "1y" }
market = { spread = "index", curve = 0.02 }
strategy = { rule = "spy.py:Spy" }
"""
NOTEBOOK = """
import json, numpy, backtest
from spy import threads
backtest.simulate("note.toml", paths=100)
after = threads()
try:
    backtest.simulate("note.toml", paths=0)
except backtest.InputError:
    after_an_error = threads()
workers = list(backtest.Runner(2).map(threads, [()] * 2, ""))
print(json.dumps({"after": after, "after an error": after_an_error, "workers": workers}))
"""


@pytest.fixture
def python(tmp_path):
    (tmp_path / "spy.py").write_text(RULE)
    (tmp_path / "note.toml").write_text(DEAL)
    path = os.pathsep.join([str(ROOT), *sys.path])
    variables = os.environ | dict.fromkeys(THREAD_VARIABLES, "2") | {"PYTHONPATH": path, "TRANCHELAB_DB": "store.db"}

    def run(*arguments):
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout, json.loads((tmp_path / "seen.json").read_text())

    return run


def test_a_command_runs_on_one_thread(python):
    _, during = python("-m", "cli", "simulate", "note.toml", "--paths", "100")
    assert during == [1]


def test_a_study_and_its_workers_run_on_one_thread_and_the_notebook_keeps_its_own_setting(python):
    printed, during = python("-c", NOTEBOOK)
    assert during == [1]
    assert json.loads(printed) == {"after": [2], "after an error": [2], "workers": [[1], [1]]}


def test_the_suite_runs_on_one_thread():
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
