"""A real Dask scheduler and two worker processes, on loopback."""

import json
import socket
import subprocess
import sys

import pandas as pd
import pytest

import backtest
from backtest import runner
from backtest.runner import Parts


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", str(folder / "scheduler.json")]

    def start(*arguments):
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *local], cwd=folder, stderr=subprocess.DEVNULL
        )

    processes = [
        start("scheduler", "--port", "0"),
        *(start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)),
    ]
    try:
        from distributed import Client

        with Client(scheduler_file=folder / "scheduler.json", timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads((folder / "scheduler.json").read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_cluster_gives_the_local_result_with_a_users_own_rule(cluster, stocked, tmp_path):
    (tmp_path / "mine.py").write_text("class Half:\n    def target(self, note):\n        return 7.5 * note.nav\n")
    for command, table in [
        (("simulate", "--paths", 20_000), "summary"),
        (("surveil", "--issue", "2002-01-07", "--paths", 200), "reviews"),
    ]:
        command = (*command, "note.toml", "--set", "strategy.rule=mine.py:Half", "--json")
        assert stocked(*command, "--scheduler", cluster[0]).json[table] == stocked(*command).json[table]


def test_a_worker_killed_midway_changes_nothing(cluster, short_note):
    address, workers = cluster

    class KillsAWorker(Parts):
        def put(self, key, text):
            workers[0].kill()

    options = {"vary": {"terms.coupon_bp": list(range(100, 340, 20))}, "paths": 16_000}
    remote = backtest.sweep(short_note(), runner=backtest.Runner(scheduler=address, _parts=KillsAWorker()), **options)
    assert workers[0].wait(5) == -9
    pd.testing.assert_frame_equal(remote.summary, backtest.sweep(short_note(), **options).summary, check_exact=True)


def test_a_scheduler_that_does_not_answer_is_named(tranchelab, monkeypatch):
    monkeypatch.setattr(runner, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        assert (
            f"cannot reach a Dask scheduler at {address}"
            in tranchelab("simulate", "cpdo-standard", "--scheduler", address, status=2).err
        )
