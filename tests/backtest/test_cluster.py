"""A real Dask scheduler and two worker processes, on loopback. The tests run in order, and wear the cluster down."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import backtest
from backtest.workers import cluster as dask_cluster
from backtest.workers.runner import CachingRunner, WorkCache
from backtest.workers.threads import THREAD_VARIABLES
from marketdata.errors import ClusterError


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", str(folder / "scheduler.json")]

    two_threads = os.environ | dict.fromkeys(THREAD_VARIABLES, "2")

    def start(*arguments):
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *local], cwd=folder, stderr=subprocess.DEVNULL, env=two_threads
        )

    processes = [
        start("scheduler", "--port", "0"),
        *(start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)),
    ]
    try:
        from distributed import Client

        with Client(scheduler_file=folder / "scheduler.json", timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads((folder / "scheduler.json").read_text())["address"], processes[1:], processes[0]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_cluster_gives_the_local_result_with_a_users_own_rule(cluster, stocked, tmp_path):
    (tmp_path / "mine.py").write_text("class Half:\n    def target(self, note):\n        return 7.5 * note.nav\n")
    for command, table in [
        (("simulate", "--paths", 20_000), "summary"),
        (("surveil", "--issue", "2002-01-07", "--as-of", "2002-07-08", "--paths", 200), "reviews"),
    ]:
        command = (*command, "note.toml", "--set", "strategy.rule=mine.py:Half", "--json")
        assert stocked(*command, "--scheduler", cluster[0]).json[table] == stocked(*command).json[table]


def test_a_worker_that_was_started_with_more_threads_does_its_tasks_on_one(cluster):
    for pools in backtest.Runner(scheduler=cluster[0]).map(threadpool_info, [()] * 2, ""):
        assert {pool["num_threads"] for pool in pools} <= {1}
        assert pools or sys.platform == "darwin"  # whose own BLAS does not tell


def test_a_tasks_own_error_is_not_blamed_on_the_cluster(cluster, tmp_path):
    with pytest.raises(FileNotFoundError):
        list(backtest.Runner(scheduler=cluster[0]).map(open, [(tmp_path / "absent",)], ""))


def test_another_version_of_dask_is_named(cluster, tranchelab, monkeypatch):
    from distributed import __version__, versions

    real = versions.get_package_info
    monkeypatch.setattr(versions, "get_package_info", lambda packages: real(packages) | {"distributed": "2019.1.0"})
    said = tranchelab("simulate", "cpdo-standard", "--paths", 50, "--scheduler", cluster[0], status=1).err
    assert f"distributed is 2019.1.0 here and {__version__} on the scheduler" in said


def test_only_versions_that_bear_on_the_work_must_agree():
    def machine(**changes):
        return {"packages": {"python": "3.11.7.final.0", "dask": "1", "tranchelab": "0.2.0", "lz4": "4"} | changes}

    workers = {"a": machine(python="3.11.9.final.0", lz4=None), "b": machine(tranchelab="0.1.0")}
    assert dask_cluster.version_differences({"client": machine(), "scheduler": machine(), "workers": workers}) == [
        "tranchelab is 0.2.0 here and 0.1.0 on a worker"
    ]


def test_a_worker_killed_midway_changes_nothing(cluster, short_note):
    address, workers, _ = cluster

    class KillsAWorker(WorkCache):
        def put(self, key, text):
            workers[0].kill()

    options = {"vary": {"terms.coupon_bp": list(range(100, 340, 20))}, "paths": 16_000}
    remote = backtest.sweep(short_note(), runner=CachingRunner(scheduler=address, cache=KillsAWorker()), **options)
    assert workers[0].wait(5) == (-signal.SIGKILL if os.name == "posix" else 1)
    pd.testing.assert_frame_equal(remote.summary, backtest.sweep(short_note(), **options).summary, check_exact=True)


@pytest.mark.skipif(os.name != "posix", reason="it stops processes with signals")
@pytest.mark.parametrize(
    ("victims", "signal_name", "message"),
    [
        ("scheduler", "SIGSTOP", "has stopped answering"),
        ("workers", "SIGSTOP", "has lost its last worker"),
        ("scheduler", "SIGKILL", "has stopped answering"),
    ],
)
def test_a_cluster_lost_midway_is_an_error_and_not_a_wait(cluster, monkeypatch, victims, signal_name, message):
    """A stopped process is like a machine that has dropped off the network: nothing closes its connections."""
    address, workers, scheduler = cluster
    processes = workers if victims == "workers" else [scheduler]
    results = backtest.Runner(scheduler=address).map(time.sleep, [(0.05,)] * 100, "")
    next(results)
    limits = {"POLL_SECONDS": 0.05, "WORKER_SECONDS" if victims == "workers" else "ANSWER_SECONDS": 0.4}
    for name, seconds in limits.items():
        monkeypatch.setattr(dask_cluster, name, seconds)
    try:
        for process in processes:
            process.send_signal(signal.Signals[signal_name])
        with pytest.raises(ClusterError, match=message):
            list(results)
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)


def test_a_scheduler_that_does_not_answer_is_named(tranchelab, monkeypatch):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        assert (
            f"cannot reach a Dask scheduler at {address}"
            in tranchelab("simulate", "cpdo-standard", "--scheduler", address, status=2).err
        )
