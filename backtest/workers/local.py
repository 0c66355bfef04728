"""Tasks on local processes. One that dies is replaced, and none outlives the process that started it."""

import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.backend import resource_tracker as loky_tracker

from marketdata.errors import WorkerError

T = TypeVar("T")

MOST_DEATHS = 3  # with no result in between
_WATCH_SECONDS = 0.2
_log = logging.getLogger(__name__)


def on_processes(count: int, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
    """Give the results in order. A task depends on its arguments alone, so doing it again changes nothing."""
    done = deaths = 0
    while done < len(tasks):
        try:
            with _started(count, function, tasks[done:]) as results:
                for result in results:
                    done, deaths = done + 1, 0
                    yield result
        except BrokenExecutor:
            deaths += 1
            if deaths == MOST_DEATHS:
                raise WorkerError(
                    f"a worker process died {deaths} times running, perhaps for lack of memory. Try fewer --workers."
                ) from None
            _log.warning("A worker process died. Its work goes to a new one, and the result will be the same.")


@contextmanager
def _started(count: int, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[Iterator[T]]:
    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(
            count, return_as="generator", batch_size=1, max_nbytes=None, initializer=_serve, initargs=(os.getpid(),)
        )
    results = None
    try:
        with _born_deaf_to_ctrl_c():
            results = pool(delayed(function)(*task) for task in tasks)
        yield results
    finally:
        if results is not None:
            with warnings.catch_warnings(action="ignore"):  # of the tasks that an early end cancels
                results.close()


@contextmanager
def _born_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. Each would print a traceback, even before it had loaded our code."""
    if os.name != "posix":
        yield
        return
    _start_trackers()  # starting one later would clear the mask
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _start_trackers() -> None:
    """These processes free the semaphores of a command that is killed. They need not warn of each one."""
    sys.warnoptions.append("ignore")
    try:
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


def _serve(parent: int) -> None:
    """In a worker: leave as soon as the parent has gone, since one that is killed cannot say so."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an orphan is given no new parent
        threading.Thread(target=watch, daemon=True).start()
