"""Record which keys of a deal some work reads, so that a key which a user set in vain can be pointed out.

A key is known by its own name alone, without its table. That name survives a copy of the table, and the rebuilding
of a deal on a worker. Two keys of one name are both taken as read, so a key that is called unread surely is.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

NAMES_READ: ContextVar[set[str] | None] = ContextVar("names_read", default=None)  # None while nothing is recorded


@contextmanager
def recording_reads() -> Iterator[set[str]]:
    names: set[str] = set()
    token = NAMES_READ.set(names)
    try:
        yield names
    finally:
        NAMES_READ.reset(token)


@contextmanager
def unrecorded() -> Iterator[None]:
    """For code that reads a key only to check it or to describe it, which changes no figure."""
    with recording_reads():
        yield


def with_reads(function: Callable[..., T], *arguments: Any) -> tuple[T, set[str]]:
    """Do a task on a worker, and bring back what it read."""
    with recording_reads() as names:
        return function(*arguments), names
