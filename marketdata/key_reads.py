"""Record which keys of a deal some work reads, so that a key which a user set in vain can be pointed out.

A key is known by its own name alone, without its table. That name survives a copy of the table, and the rebuilding
of a deal on a worker. Two keys of one name are both taken as read, so a key that is called unread surely is.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

NAMES_READ: ContextVar[set[str] | None] = ContextVar("names_read", default=None)  # None while nothing is recorded


class Watched:
    """The base of a deal's tables. Their attributes are read in hot loops, so are watched only during a recording."""

    __slots__ = ()


def _noting_the_name(table: object, name: str) -> Any:
    if (names := NAMES_READ.get()) is not None:
        names.add(name)
    return object.__getattribute__(table, name)


_recordings = 0  # that are open, in any thread
_lock = threading.Lock()


@contextmanager
def recording_reads() -> Iterator[set[str]]:
    global _recordings
    names: set[str] = set()
    token = NAMES_READ.set(names)
    with _lock:
        _recordings += 1
        Watched.__getattribute__ = _noting_the_name  # type: ignore[method-assign]
    try:
        yield names
    finally:
        NAMES_READ.reset(token)
        with _lock:
            _recordings -= 1
            if not _recordings:
                del Watched.__getattribute__


@contextmanager
def unrecorded() -> Iterator[None]:
    """For code that reads a key only to check it or to describe it, which changes no figure."""
    token = NAMES_READ.set(None)
    try:
        yield
    finally:
        NAMES_READ.reset(token)


def count_as_read(names: Iterable[str]) -> None:
    """For a study that passes keys on to its result without looking at them."""
    if (names_read := NAMES_READ.get()) is not None:
        names_read.update(names)


def with_reads(function: Callable[..., T], *arguments: Any) -> tuple[T, set[str]]:
    """Do a task on a worker, and bring back what it read."""
    with recording_reads() as names:
        return function(*arguments), names
