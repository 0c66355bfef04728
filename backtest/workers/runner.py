"""Where a study's work runs, and how its progress is shown."""

import hashlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from backtest.reports.notebook import in_notebook, progress_bar
from backtest.version import __version__
from marketdata.errors import InputError
from marketdata.key_reads import NAMES_READ, with_reads

T = TypeVar("T")

MAX_WORKERS = 256
_FIRST_WITH_NIGHTS = "0.2.0"  # its version is part of the fingerprints that it stored


class WorkCache:
    """Finished parts of a study, by a fingerprint of their inputs. This base remembers nothing."""

    keeps = False
    answered = False  # whether any part has been taken from it

    def get(self, key: str, simulated: bool = True) -> str | None:
        return None

    def put(self, key: str, text: str, simulated: bool = True) -> None: ...


def fingerprint(*inputs: Any) -> str:
    """Give the key of a part, from JSON that changes whenever its content could."""
    return _digest([__version__, *inputs])


def lasting_fingerprint(*inputs: Any) -> str:
    """The same for what is compared from night to night, which an upgrade must not change."""
    return _digest([_FIRST_WITH_NIGHTS, *inputs])


def _digest(inputs: list[Any]) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Runner:
    """Runs work here, on local processes, or on a Dask cluster. The choice never changes a result.

    `scheduler` is the address of a Dask scheduler. A bar shows the `progress` of long work in a notebook, unless that
    is False; with True there is one in a terminal too.

    >>> backtest.simulate("cpdo-standard", paths=20_000, runner=backtest.Runner(workers=2))
    """

    workers: int = 1
    scheduler: str | None = None
    progress: bool | None = None

    cache = WorkCache()

    def __post_init__(self) -> None:
        if not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to the limit of {MAX_WORKERS}.")

    def map(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], label: str) -> Iterator[T]:
        """Give the results in the order of the tasks."""
        with self.bar(label, len(tasks)) as show:
            for done, result in enumerate(self._results_with_reads(function, tasks), 1):
                show(done)
                yield result

    @contextmanager
    def bar(self, label: str, total: int) -> Iterator[Callable[[int], None]]:
        """Give a function that is told how much is done."""
        if self.progress is not False and in_notebook():
            with progress_bar(label, total) as show:
                yield show
            return
        if not (self.progress and sys.stderr and sys.stderr.isatty()):
            yield lambda done: None
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as progress:
            task = progress.add_task(label, total=total)
            yield lambda done: progress.update(task, completed=done)

    def _results_with_reads(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """While the reading of keys is recorded, that of the workers counts too."""
        if (names_read := NAMES_READ.get()) is None:
            yield from self._results(function, tasks)
            return
        for result, read in self._results(partial(with_reads, function), tasks):
            names_read |= read
            yield result

    def _results(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterable[T]:
        if self.scheduler and tasks:
            from backtest.workers.cluster import on_cluster

            return on_cluster(self.scheduler, function, tasks)
        if self.workers == 1 or len(tasks) < 2:
            return (function(*task) for task in tasks)
        from backtest.workers.local import on_processes

        return on_processes(min(self.workers, len(tasks)), function, tasks)


@dataclass(frozen=True, kw_only=True)
class CachingRunner(Runner):
    cache: WorkCache = field(repr=False)


HERE = Runner()
