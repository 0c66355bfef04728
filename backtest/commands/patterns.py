"""Patterns such as `*.csv` among a command's files. The shells of Windows pass them on as they were typed."""

import glob
import os
from collections.abc import Sequence
from typing import Any


def with_patterns_expanded(names: Sequence[Any] | None) -> list[Any]:
    """Replace each pattern by the files that it matches. Names stay of their own type, text or `Path`."""
    expanded: list[Any] = []
    for name in names or ():
        expanded += map(type(name), _matches(os.fspath(name)))
    return expanded


def _matches(name: str) -> list[str]:
    """A name that exists, or that matches nothing, stands for itself. Only `*` and `?` are special."""
    pattern = os.path.expanduser(name)  # noqa: PTH111
    if os.path.lexists(pattern) or not ("*" in name or "?" in name):
        return [name]
    return sorted(glob.glob(pattern.replace("[", "[[]"))) or [name]  # noqa: PTH207
