"""What a command gives back, for a terminal or as JSON."""

import datetime as dt
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TextIO

import pandas as pd

from backtest.analytics.columns import plain_values
from backtest.reports.blocks import Block
from backtest.studies.result import Result
from marketdata.errors import OutputError
from marketdata.notices import Notice, Severity


@dataclass(frozen=True)
class Output:
    data: Mapping[str, Any]  # the JSON object; a DataFrame becomes a list of rows
    blocks: Callable[[], Sequence[Block]]
    notices: Sequence[Notice] = ()
    remarks: Sequence[str] = field(default_factory=list)  # about the work done, for standard error
    status: int = 0
    once_printed: Callable[[], None] | None = None

    @classmethod
    def of(cls, result: Result, detail: bool = False) -> "Output":
        tables = {name: result.tables[name] for name in result.json_tables} | dict(result.extra)
        data = {"run": result.about.run, "kind": result.kind, **tables, "notes": result.about.notes}
        return cls(data, lambda: result.blocks(detail), result.notices)

    def print(self, as_json: bool) -> None:
        """Results go to standard output; warnings and remarks go to standard error. Either all arrives, or it fails."""
        from backtest.reports.terminal import not_yet_seen, print_blocks, print_notice

        warnings = [notice.text for notice in self.notices if notice.severity is not Severity.NOTE]
        blocks = () if as_json else self.blocks()
        with _delivered(sys.stdout, "standard output"):
            if as_json:
                notices = [notice.published() for notice in self.notices]
                answer = {**self.data, "warnings": warnings, "notices": notices}
                print(json.dumps(_plain(answer), allow_nan=False))
            else:
                print_blocks(blocks)
        for text in not_yet_seen(warnings, blocks):
            with _delivered(sys.stderr, "standard error"):
                print_notice("Warning", text)
        for text in self.remarks:
            with _delivered(sys.stderr, "standard error"):
                print_notice("", text)
        if self.once_printed:
            self.once_printed()


@contextmanager
def _delivered(stream: TextIO | None, name: str) -> Iterator[None]:
    if stream is None:
        raise OutputError(f"cannot write to {name}: it is closed.")
    try:
        yield
        stream.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write to {name}: {error.strerror or error}.") from None


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _rows(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, dt.date) else value


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    names, columns = list(table.columns), []
    for _, column in table.items():
        values = plain_values(column)
        if math.inf in values or -math.inf in values:  # JSON has no infinity
            values = _plain(values)
        columns.append(values)
    rows = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if any(str(name).startswith("parts.") for name in names):
        return [_nested(row) for row in rows]
    return rows


def _nested(row: dict[str, Any]) -> dict[str, Any]:
    """Gather the columns named `parts.x` into one object, `parts`."""
    parts = {key.removeprefix("parts."): row.pop(key) for key in list(row) if str(key).startswith("parts.")}
    return row | {"parts": parts}
