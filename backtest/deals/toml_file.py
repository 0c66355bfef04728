"""Read a deal file's TOML, and say what to do about a Windows path that its escapes have spoilt."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from marketdata.errors import InputError
from marketdata.readers.text import read_text

_BACKSLASH_IN_QUOTES = re.compile(r'"[^"\n]*\\')
# "C:\temp\new.csv" is valid TOML, for a name with a tab and a new line in it.
_FILE_WITH_A_CONTROL_CHARACTER = re.compile(
    r"[\b\t\n\f\r].*\.(csv|tsv|txt|xls[xm]?|parquet|py)(:\w+)?\Z", re.IGNORECASE
)
_HINT = (
    "Between double quotes a backslash starts an escape. Write a Windows path between single quotes, as in "
    r"'C:\deals\tape.csv', or with forward slashes."
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        problem = f"{path} is not a valid TOML deal file: {error}"
        if _BACKSLASH_IN_QUOTES.search(text):
            problem += f". {_HINT}"
        raise InputError(problem) from None
    for value in _texts_in(document):
        if _FILE_WITH_A_CONTROL_CHARACTER.search(value):
            raise InputError(f"{path}: the file name {value!r} has a control character in it. {_HINT}")
    return document


def _texts_in(node: Any) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict):
        yield from _texts_in(list(node.values()))
    elif isinstance(node, list):
        for item in node:
            yield from _texts_in(item)
