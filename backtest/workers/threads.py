"""One worker uses one core. Our matrices are small, so further BLAS or OpenMP threads only spin and take others' time.

The command line loads this before NumPy, so it imports little.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def start_with_one_thread() -> None:
    """Give this process and its children one thread each. A library reads these variables once, as it loads."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def on_one_thread(function: Callable[P, T]) -> Callable[P, T]:
    """Limit the threads during each call, in a process that is someone else's, such as a notebook or a Dask worker."""

    @wraps(function)
    def limited(*arguments: P.args, **options: P.kwargs) -> T:
        if _started_with_one_thread():
            return function(*arguments, **options)
        with _LIMIT.held():
            return function(*arguments, **options)

    return limited


def _started_with_one_thread() -> bool:
    return os.environ.get("OMP_NUM_THREADS") == "1" and os.environ.get("OPENBLAS_NUM_THREADS") == "1"


class _SharedLimit:
    """The limit is the whole process's, so the first call to begin sets it and the last to end lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._restore = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._restore.enter_context(_thread_pools().limit(limits=1))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._restore.close()


@cache
def _thread_pools() -> Any:
    """SciPy has a BLAS of its own beside NumPy's. It is loaded first, or it would start midway with every thread."""
    import_module("scipy.linalg")
    return import_module("threadpoolctl").ThreadpoolController()


_LIMIT = _SharedLimit()
