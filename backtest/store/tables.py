"""A result's tables to and from plain rows."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from backtest.store import schema
from backtest.store.database import insert_rows

Layout = dict[str, Any]  # by table: its number of rows, and each column's name and type

_CHUNK = 100_000
_BLOCK_ROWS = 24
_SQL_TYPES = {"date": sa.Date, "text": sa.Text, "number": sa.Double}
# These rows of `pnl` are also the rows of `nav`, so its keys are stored once.
_BORROWED = {"pnl": ("nav", ("deal", "issue", "tranche", "date"))}


def column_type(column: pd.Series) -> str:
    if pd.api.types.is_datetime64_any_dtype(column):
        return "date"
    if pd.api.types.is_bool_dtype(column):
        return "boolean"
    if pd.api.types.is_integer_dtype(column):
        return "integer"
    return "number" if pd.api.types.is_float_dtype(column) else "text"


def plain_values(column: pd.Series) -> list[Any]:
    """Give Python values, with dates as ISO text and None for whatever is missing."""
    if (kind := column_type(column)) == "date":
        values = column.to_numpy().astype("datetime64[D]").astype(str).astype(object)
    else:
        values = (column.astype(str) if kind == "text" else column).to_numpy(dtype=object, copy=True)
    values[column.isna().to_numpy()] = None
    return values.tolist()


def write_tables(connection: sa.Connection, run: int, tables: Mapping[str, pd.DataFrame], share: bool) -> Layout:
    """With `share`, rows go in small blocks, and a block that an earlier run stored is not stored again."""
    layout: Layout = {}
    for name, frame in tables.items():
        types = {str(column): column_type(frame[column]) for column in frame}
        layout[name] = {"rows": len(frame), "columns": list(types.items())}
        shared = _shared_columns(name, types)
        if shared and name != "reviews":
            rows = ((run, *row) for row in _rows(frame[shared]))
            insert_rows(connection, schema.SHARED[name], ["run_id", "line", *shared], rows)
        cells = [column for column in types if column not in shared and column not in _borrowed(name, layout)]
        plain = [plain_values(frame[column]) for column in frame] if share else []
        links = []
        for first, stop in pairwise([*(_block_starts(frame) if share else [0] * bool(len(frame))), len(frame)]):
            content = json.dumps([name, types, [values[first:stop] for values in plain]])
            digest = hashlib.sha256(content.encode()).hexdigest()[:32] if share else None
            block = digest and connection.execute(sa.select(schema.blocks.c.id).filter_by(digest=digest)).scalar()
            block = block or _write_block(
                connection, digest, frame.iloc[first:stop], shared * (name == "reviews"), cells
            )
            links.append((run, name, first, block))
        insert_rows(connection, schema.run_blocks, ["run_id", "table_name", "first_line", "block_id"], links)
    return layout


def delete_unused_blocks(connection: sa.Connection) -> None:
    used = sa.exists().where(schema.run_blocks.c.block_id == schema.blocks.c.id)
    connection.execute(schema.blocks.delete().where(~used))


def _block_starts(frame: pd.DataFrame) -> list[int]:
    """Each deal starts a block, so that its new rows leave the blocks of the others as they were."""
    firsts = [0]
    if "deal" in frame:
        changes = np.flatnonzero(frame["deal"] != frame["deal"].shift()).tolist()
        firsts = changes if len(changes) == frame["deal"].nunique() else firsts
    return [start for first, stop in pairwise([*firsts, len(frame)]) for start in range(first, stop, _BLOCK_ROWS)]


def _write_block(
    connection: sa.Connection, digest: str | None, frame: pd.DataFrame, ratings: list[str], cells: list[str]
) -> int:
    block = connection.execute(schema.blocks.insert().values(digest=digest).returning(schema.blocks.c.id)).scalar_one()
    if ratings:
        rows = ((block, *row) for row in _rows(frame[ratings]))
        insert_rows(connection, schema.block_ratings, ["block_id", "line", *ratings], rows)
    for column in cells:
        is_text = column_type(frame[column]) in ("date", "text")
        values = frame[[column]] if is_text else frame[[column]].astype(float)
        rows = ((block, column, line, cell) for line, cell in _rows(values) if cell is not None)
        names = ["block_id", "column_name", "line", "text" if is_text else "number"]
        insert_rows(connection, schema.block_figures, names, rows)
    return block


def read_tables(connection: sa.Connection, run: int, layout: Layout) -> dict[str, pd.DataFrame]:
    tables: dict[str, pd.DataFrame] = {}
    for name, shape in layout.items():
        types = dict(shape["columns"])
        columns: dict[str, Any] = {}
        if (shared := _shared_columns(name, types)) and shape["rows"]:
            table = schema.SHARED[name]
            query = sa.select(*(table.c[c] for c in shared)).where(table.c.run_id == run).order_by(table.c.line)
            columns = dict(zip(shared, zip(*connection.execute(query), strict=True), strict=True))
        for column, kind in types.items():
            if column in _borrowed(name, layout):
                columns[column] = tables[_BORROWED[name][0]][column]
            elif column not in columns:
                cell = schema.figures.c.text if kind in ("date", "text") else schema.figures.c.number
                query = sa.select(schema.figures.c.line, cell).filter_by(
                    run_id=run, table_name=name, column_name=column
                )
                columns[column] = values = [None] * shape["rows"]
                for line, value in connection.execute(query).all():
                    values[line] = value
        tables[name] = pd.DataFrame({column: _typed(columns[column], kind) for column, kind in types.items()})
    return tables


def _shared_columns(name: str, types: Mapping[str, str]) -> list[str]:
    """The columns that have a place of their own, by both name and type."""
    own = {column.name: type(column.type) for column in schema.SHARED[name].c} if name in schema.SHARED else {}
    return [column for column, kind in types.items() if column in own and own[column] is _SQL_TYPES.get(kind)]


def _borrowed(name: str, layout: Layout) -> tuple[str, ...]:
    lender, columns = _BORROWED.get(name, ("", ()))
    return columns if lender in layout and layout[lender]["rows"] == layout[name]["rows"] else ()


def _rows(frame: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    for first in range(0, len(frame), _CHUNK):
        chunk = frame.iloc[first : first + _CHUNK]
        yield from zip(range(first, first + len(chunk)), *(plain_values(chunk[c]) for c in chunk), strict=True)


def _typed(values: Any, kind: str) -> pd.Series:
    if kind == "date":
        return pd.Series(pd.to_datetime(pd.Series(values, dtype=object)), dtype="datetime64[s]")
    if kind == "text":
        return pd.Series(list(values), dtype=None if len(values) else object)
    return pd.Series(
        np.array(values, dtype=float).astype({"boolean": bool, "integer": np.int64, "number": float}[kind])
    )
