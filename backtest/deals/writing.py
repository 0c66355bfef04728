"""Write a resolved deal as a deal file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from marketdata.errors import writing


def write_deal(document: Mapping[str, Any], path: Path) -> None:
    with writing(path):
        path.write_text(tomli_w.dumps({key: value for key, value in document.items() if value != {}}), "utf-8")


def flatten(node: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Give every value of a deal by its dotted key. Items of a list count from 1; a short plain list is one value."""
    plain = isinstance(node, list) and len(node) <= 12 and not any(isinstance(one, Mapping | list) for one in node)
    if isinstance(node, Mapping | list) and not plain:
        for key, value in node.items() if isinstance(node, Mapping) else enumerate(node, 1):
            yield from flatten(value, f"{path}.{key}" if path else str(key))
    else:
        yield path, node
