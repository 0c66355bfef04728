"""Parquet files."""

import json
import re

import numpy as np
import pyarrow as pa

from marketdata.errors import InputError
from marketdata.readers.cells.grid import Cells, Grid
from marketdata.readers.limits import MEGABYTE, within_limit, within_size


def read_parquet(raw: bytes, source: object) -> Grid:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(raw))
        about = file.metadata
        within_size(source, about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        within_limit(source, unpacked / MEGABYTE, "MB unpacked")
        table = file.read()
        periods = _periods(table.schema)
        chunks, typed = [], []
        for name, column in zip(table.column_names, table.columns, strict=True):
            if pa.types.is_nested(column.type):
                continue
            text, number = _text(column.combine_chunks(), periods.get(name))
            chunks += [pa.array(["" if name.startswith("__index_level_") else name], pa.string()), text.fill_null("")]
            typed += [[False], text.is_valid().to_numpy(zero_copy_only=False) & number]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError) as error:
        raise InputError(f"{source} is not a Parquet file that can be read: {error}") from None
    rows = table.num_rows + 1
    at = np.arange(1, rows * len(chunks) // 2 + 1, dtype=np.int32).reshape(-1, rows).T
    return Grid(Cells.of(chunks, np.concatenate(typed) if typed else None), at, np.arange(rows), form="Parquet")


def _periods(schema: pa.Schema) -> dict[str, str]:
    """Give the frequency of each column of pandas' periods, which are stored as plain counts from 1970.

    pyarrow knows their type only once pandas has registered it, so the file's own notes are read too.
    """
    found = {
        column["field_name"]: match[1]
        for column in (schema.pandas_metadata or {}).get("columns", ())
        if (match := re.fullmatch(r"period\[(.+)\]", str(column.get("numpy_type"))))
    }
    for field in schema:
        notes = field.metadata or {}
        if getattr(field.type, "extension_name", "") == "pandas.period":
            found[field.name] = field.type.freq
        elif notes.get(b"ARROW:extension:name") == b"pandas.period":
            found[field.name] = json.loads(notes[b"ARROW:extension:metadata"])["freq"]
    return found


def _text(column: pa.Array, frequency: str | None) -> tuple[pa.Array, bool]:
    """Write a column as text, which keeps every digit, and say whether it held numbers."""
    kind = column.type
    counts = getattr(column, "storage", column)
    if frequency and pa.types.is_integer(counts.type):
        import pandas as pd

        frequency = re.sub(r"^A\b", "Y", frequency)  # as pandas wrote years before version 2.2
        periods = pd.PeriodIndex.from_ordinals(counts.fill_null(0).to_numpy(), freq=frequency)
        ends = periods.to_timestamp(how="end").strftime("%Y-%m-%d").tolist()
        return pa.array(ends, pa.string(), mask=column.is_null().to_numpy(zero_copy_only=False)), False
    number = pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)
    return column.cast(pa.string()), number
