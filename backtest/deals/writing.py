"""Write a resolved deal as a deal file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from backtest.files import Guard, Written, write_whole
from marketdata.errors import InputError

_SHORT_LIST = 12


def write_deal(document: Mapping[str, Any], path: Path, guard: Guard | None = None) -> Written:
    try:
        content = tomli_w.dumps({key: value for key, value in document.items() if value != {}}).encode()
    except UnicodeEncodeError:
        raise InputError(f"cannot write {path}: the deal names a file whose path is not UTF-8. Rename it.") from None
    return write_whole({path: lambda file: file.write(content)}, guard)


def flatten(node: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Give every value of a deal by its dotted key. Items of a list count from 1; a short plain list is one value."""
    if isinstance(node, Mapping):
        children = list(node.items())
    elif isinstance(node, list) and not _is_short_and_plain(node):
        children = list(enumerate(node, 1))
    else:
        yield _escaped(path), _escaped(node) if isinstance(node, str) else node
        return
    for key, value in children:
        yield from flatten(value, f"{path}.{key}" if path else str(key))


def _is_short_and_plain(items: list[Any]) -> bool:
    return len(items) <= _SHORT_LIST and not any(isinstance(item, Mapping | list) for item in items)


def _escaped(text: str) -> str:
    """A path may have bytes that are not UTF-8, which no table or file can hold."""
    return text.encode(errors="backslashreplace").decode()
