"""Tasks on a Dask cluster. Dask replaces a lost worker; a cluster that can do no more is an error, and not a wait."""

import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from backtest.workers.threads import on_one_thread
from marketdata.errors import ClusterError, InputError, NoClusterError, WorkerError

try:
    import distributed
except ImportError:
    raise NoClusterError(
        "--scheduler needs the cluster extra: pip install '.[cluster]' in tranchelab's folder."
    ) from None

T = TypeVar("T")

CONNECT_SECONDS = 10.0
ANSWER_SECONDS = 15.0  # for the scheduler to answer a question
WORKER_SECONDS = 30.0  # for a worker to join, or to show that it is alive
POLL_SECONDS = 1.0

_ALIKE = ("python", "dask", "distributed", "tranchelab")
_SAME_VERSIONS = "Install the same versions of Python, Dask and tranchelab on every machine."
_reached: set[str] = set()  # a study may connect many times, and only the first failure can be a wrong address


def on_cluster(address: str, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
    """Tasks go as pickled bytes, so that only workers, and not the scheduler, load a deal's code."""
    with _dask_silenced(), _connected(address) as client:
        cluster, running = _Cluster(client, address), deque[Any]()
        window = 4 * cluster.threads()
        for task in tasks:
            running.append(cluster.submit(pickle.dumps((function, task))))
            if len(running) > window:
                yield cluster.result(running.popleft())
        while running:
            yield cluster.result(running.popleft())


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._heartbeats: set[tuple[str, float]] = set()
        self._last_heard = time.monotonic()

    def threads(self) -> int:
        """Wait for a first worker, check every machine's versions, and count the threads."""
        with self._failures_named():
            while not (workers := self._workers()):
                time.sleep(POLL_SECONDS / 10)
            versions = self._ask(self._client.get_versions, packages=["tranchelab"])
        if differences := version_differences(versions):
            raise ClusterError(f"the cluster at {self._address} differs: {'; '.join(differences)}. {_SAME_VERSIONS}")
        _reached.add(self._address)
        return max(sum(worker["nthreads"] for worker in workers.values()), 1)

    def submit(self, task: bytes) -> Any:
        with self._failures_named():
            return self._client.submit(_call_pickled, task, pure=False)

    def result(self, future: Any) -> Any:
        with self._failures_named():
            while True:
                with suppress(TimeoutError), self._client.as_current():
                    distributed.wait(future, POLL_SECONDS)
                with suppress(TimeoutError):
                    if future.done():
                        value, error = future.result(WORKER_SECONDS)
                        break
                self._workers()
        if error is not None:
            raise error
        return value

    def _ask(self, question: Callable[..., Any], **options: Any) -> Any:
        return self._client.sync(question, callback_timeout=ANSWER_SECONDS, **options)

    def _workers(self) -> Mapping[str, Any]:
        """Fail if none is alive. The scheduler goes on listing a worker for minutes after its machine has gone."""
        workers = self._ask(self._client.scheduler.identity)["workers"]
        heartbeats = {(name, worker["last_seen"]) for name, worker in workers.items()}
        if heartbeats - self._heartbeats:
            self._heartbeats, self._last_heard = heartbeats, time.monotonic()
        elif time.monotonic() - self._last_heard > WORKER_SECONDS:
            advice = f"Start one with 'dask worker {self._address}'."
            if self._address not in _reached:
                raise NoClusterError(f"the scheduler at {self._address} has no workers. {advice}")
            raise ClusterError(f"the cluster at {self._address} has lost its last worker. {advice}")
        return workers

    @contextmanager
    def _failures_named(self) -> Iterator[None]:
        """A task's own error comes back as a value, so whatever is raised here is the cluster's."""
        try:
            yield
        except WorkerError:
            raise
        except distributed.KilledWorker:
            raise WorkerError(
                f"one task killed several workers of the cluster at {self._address}, perhaps for lack of memory."
            ) from None
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise _lost(self._address) from None
            raise _unfit(self._address, error) from None


def version_differences(versions: Mapping[str, Any]) -> list[str]:
    """Compare the scheduler and each worker with this machine, from what `Client.get_versions` gives."""

    def version(machine: Mapping[str, Any], package: str) -> str | None:
        found = machine["packages"].get(package)
        return ".".join(found.split(".")[:2]) if package == "python" and found else found

    machines = [
        ("the scheduler", versions["scheduler"]),
        *(("a worker", worker) for worker in versions["workers"].values()),
    ]
    differences = []
    for package in _ALIKE:
        for name, machine in machines:
            ours, theirs = version(versions["client"], package), version(machine, package)
            if ours and theirs and ours != theirs:
                differences.append(f"{package} is {ours} here and {theirs} on {name}")
    return list(dict.fromkeys(differences))


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of versions, which are checked next
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        if address in _reached:
            raise _lost(address) from None
        raise NoClusterError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    except Exception as error:
        raise _unfit(address, error) from None
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(2 * POLL_SECONDS)


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs a traceback for each fault that is also raised here."""
    logs = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client", "tornado"))}
    for log in logs:
        log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for log, level in logs.items():
            log.setLevel(level)


def _lost(address: str) -> ClusterError:
    return ClusterError(
        f"the Dask scheduler at {address} has stopped answering. Restart it, and run the command again."
    )


def _unfit(address: str, error: Exception) -> ClusterError:
    reason = f"{type(error).__name__}: {error}".partition("\n")[0].rstrip(".")
    return ClusterError(f"the cluster at {address} cannot run the work ({reason}). {_SAME_VERSIONS}")


def _call_pickled(task: bytes) -> tuple[Any, Exception | None]:
    try:
        function, arguments = pickle.loads(task)
    except InputError as error:  # a deal is loaded again here, with any code that it names
        return None, error
    try:
        return on_one_thread(function)(*arguments), None
    except Exception as error:
        return None, error
