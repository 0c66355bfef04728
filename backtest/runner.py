"""Where a study's work runs, and how its progress is shown."""

import hashlib
import json
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from backtest import __version__
from marketdata.errors import InputError

T = TypeVar("T")

MAX_WORKERS = 256
_CONNECT_SECONDS = 10


class Parts:
    """Finished parts of a study, by a fingerprint of their inputs. This base remembers nothing."""

    keeps = False

    def get(self, key: str, simulated: bool = True) -> str | None:
        return None

    def put(self, key: str, text: str, simulated: bool = True) -> None: ...


def fingerprint(*inputs: Any) -> str:
    """Give the key of a part, from JSON that changes whenever its content could."""
    return hashlib.sha256(json.dumps([__version__, *inputs], sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Runner:
    """Runs work here, on local processes, or on a Dask cluster. The choice never changes a result."""

    workers: int = 1
    scheduler: str | None = None  # the address of a Dask scheduler
    progress: bool = False  # a bar on standard error, when that is a terminal
    _parts: Parts = field(default_factory=Parts, repr=False)

    def __post_init__(self) -> None:
        if not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to the limit of {MAX_WORKERS}.")

    def map(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], label: str) -> Iterator[T]:
        """Give the results in the order of the tasks."""
        with self.bar(label, len(tasks)) as show:
            for done, result in enumerate(self._results(function, tasks), 1):
                show(done)
                yield result

    @contextmanager
    def bar(self, label: str, total: int) -> Iterator[Callable[[int], None]]:
        """Give a function that is told how much is done."""
        if not (self.progress and sys.stderr.isatty()):
            yield lambda done: None
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as progress:
            task = progress.add_task(label, total=total)
            yield lambda done: progress.update(task, completed=done)

    def _results(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterable[T]:
        if self.scheduler and tasks:
            return _on_cluster(self.scheduler, function, tasks)
        if self.workers == 1 or len(tasks) < 2:
            return (function(*task) for task in tasks)
        from joblib import Parallel, delayed

        pool = Parallel(min(self.workers, len(tasks)), return_as="generator", batch_size=1, max_nbytes=None)
        return pool(delayed(function)(*task) for task in tasks)


def _on_cluster(address: str, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
    """Tasks go as pickled bytes, so that only workers, and not the scheduler, load a deal's code."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs the cluster extra: pip install '.[cluster]' in tranchelab's folder."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the scheduler at {address} has no workers. Start one with 'dask worker {address}'."
            ) from None
        window = 4 * max(sum(client.nthreads().values()), 1)
        running = []
        for task in tasks:
            running.append(client.submit(_call_pickled, pickle.dumps((function, task)), pure=False))
            if len(running) > window:
                yield running.pop(0).result()
        yield from (future.result() for future in running)


def _call_pickled(task: bytes) -> Any:
    function, arguments = pickle.loads(task)
    return function(*arguments)


HERE = Runner()
