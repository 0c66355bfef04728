"""Write a resolved deal as a deal file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from backtest.files import Guard, Written, write_whole
from marketdata.errors import InputError


def write_deal(document: Mapping[str, Any], path: Path, guard: Guard | None = None) -> Written:
    try:
        content = tomli_w.dumps({key: value for key, value in document.items() if value != {}}).encode()
    except UnicodeEncodeError:
        raise InputError(f"cannot write {path}: the deal names a file whose path is not UTF-8. Rename it.") from None
    return write_whole({path: lambda file: file.write(content)}, guard)


def flatten(node: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Give every value of a deal by its dotted key. Items of a list count from 1; a short plain list is one value."""
    plain = isinstance(node, list) and len(node) <= 12 and not any(isinstance(one, Mapping | list) for one in node)
    if isinstance(node, Mapping | list) and not plain:
        for key, value in node.items() if isinstance(node, Mapping) else enumerate(node, 1):
            yield from flatten(value, f"{path}.{key}" if path else str(key))
    else:
        yield _escaped(path), _escaped(node) if isinstance(node, str) else node


def _escaped(text: str) -> str:
    """A path may have bytes that are not UTF-8, which no table or file can hold."""
    return text.encode(errors="backslashreplace").decode()
