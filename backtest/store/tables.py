"""A result's tables to and from plain rows."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import compress, count, pairwise, repeat
from operator import is_not
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from backtest.analytics.columns import column_type, plain_values
from backtest.store import schema
from backtest.store.database import insert_groups, insert_numbered, insert_rows

Layout = dict[str, Any]  # by table: its number of rows, and each column's name and type

_CHUNK = 100_000
_BLOCK_ROWS = 24
_SQL_TYPES = {"date": sa.Date, "text": sa.Text, "number": sa.Double}
_CELL_KINDS = {"number": ("number", "integer", "boolean"), "text": ("date", "text")}  # by their column of `figures`
# These rows of `pnl` are also the rows of `nav`, so its keys are stored once.
_BORROWED = {"pnl": ("nav", ("deal", "issue", "tranche", "date"))}


def write_tables(connection: sa.Connection, run: int, tables: Mapping[str, pd.DataFrame], share: bool) -> Layout:
    """With `share`, rows go in small blocks, and a block that an earlier run stored is not stored again."""
    layout: Layout = {}
    for name, frame in tables.items():
        types = {str(column): column_type(frame[column]) for column in frame}
        layout[name] = {"rows": len(frame), "columns": list(types.items())}
        stored = {column: kind for column, kind in types.items() if column not in _borrowed(name, layout)}
        shared, links = _shared_columns(name, types), []
        for first, values in _blocks(frame, list(stored), share):
            if shared and name != "reviews":  # whose shared columns are kept with their blocks
                rows = zip(count(first), *(values.pop(column) for column in shared))
                insert_groups(connection, schema.SHARED[name], ["run_id", "line", *shared], [([run], rows)])
            digest, block = None, None
            if share:
                digest = hashlib.sha256(json.dumps([name, stored, values]).encode()).hexdigest()[:32]
                block = connection.execute(sa.select(schema.blocks.c.id).filter_by(digest=digest)).scalar()
            if block is None:
                block = _write_block(connection, digest, values, stored, shared)
            links.append((run, name, first, block))
        insert_rows(connection, schema.run_blocks, ["run_id", "table_name", "first_line", "block_id"], links)
    return layout


def delete_unused_blocks(connection: sa.Connection) -> None:
    used = sa.exists().where(schema.run_blocks.c.block_id == schema.blocks.c.id)
    connection.execute(schema.blocks.delete().where(~used))


def _blocks(frame: pd.DataFrame, columns: list[str], small: bool) -> Iterator[tuple[int, dict[str, list[Any]]]]:
    """Give each block's first line and its columns. Each deal starts a small one, so that it moves no other's."""
    size = _BLOCK_ROWS if small else _CHUNK
    for offset in range(0, len(frame), _CHUNK):
        chunk = frame.iloc[offset : offset + _CHUNK]
        values = {column: _plain(chunk[column]) for column in columns}
        firsts = _first_lines(values["deal"]) if small and values.get("deal") else [0]
        for first, stop in pairwise([*firsts, len(chunk)]):
            for start in range(first, stop, size):
                lines = slice(start, min(start + size, stop))
                yield offset + start, {column: cells[lines] for column, cells in values.items()}


def _first_lines(deals: list[str]) -> list[int]:
    """Give the line on which each deal starts, if each has its rows together."""
    changes = [0, *(line for line, (before, deal) in enumerate(pairwise(deals), 1) if deal != before)]
    return changes if len(changes) == len(set(deals)) else [0]


def _plain(column: pd.Series) -> list[Any]:
    """Dates and names come many times over in a long table, so each is written out once."""
    if column_type(column) != "date" and not isinstance(column.dtype, pd.CategoricalDtype):
        return plain_values(column)
    places, distinct = column.factorize(use_na_sentinel=False)
    return np.array(plain_values(pd.Series(distinct)), dtype=object)[places].tolist()


def _write_block(
    connection: sa.Connection,
    digest: str | None,
    values: Mapping[str, list[Any]],
    types: Mapping[str, str],
    shared: list[str],
) -> int:
    block = insert_numbered(connection, schema.blocks, {"digest": digest})
    if ratings := [column for column in shared if column in values]:
        rows = zip(repeat(block), count(), *(values[column] for column in ratings))
        insert_rows(connection, schema.block_ratings, ["block_id", "line", *ratings], rows)
    for place, kinds in _CELL_KINDS.items():
        if columns := sorted(column for column in values if column not in ratings and types[column] in kinds):
            cells = (((block, column), _cells(values[column], types[column])) for column in columns)
            insert_groups(connection, schema.block_figures, ["block_id", "column_name", "line", place], cells)
    return block


def _cells(values: list[Any], kind: str) -> Iterator[tuple[int, Any]]:
    """Give the line and value of each cell that is not missing."""
    if kind in ("boolean", "integer"):
        values = [None if value is None else float(value) for value in values]
    return compress(enumerate(values), map(is_not, values, repeat(None)))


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
                cells = _cells_query("text" if kind in _CELL_KINDS["text"] else "number")
                columns[column] = values = [None] * shape["rows"]
                for line, value in connection.execute(cells, {"run": run, "table": name, "column": column}).all():
                    values[line] = value
        tables[name] = pd.DataFrame({column: _typed(columns[column], kind) for column, kind in types.items()})
    return tables


@cache
def _cells_query(place: str) -> sa.Executable:
    """Select the line and value of each cell of one column. The query takes longer to build than to run."""
    return sa.select(schema.figures.c.line, schema.figures.c[place]).filter_by(
        run_id=sa.bindparam("run"), table_name=sa.bindparam("table"), column_name=sa.bindparam("column")
    )


def _shared_columns(name: str, types: Mapping[str, str]) -> list[str]:
    """The columns that have a place of their own, by both name and type."""
    if name not in schema.SHARED:
        return []
    places = {column.name: type(column.type) for column in schema.SHARED[name].c}
    return [column for column, kind in types.items() if column in places and places[column] is _SQL_TYPES.get(kind)]


def _borrowed(name: str, layout: Layout) -> tuple[str, ...]:
    lender, columns = _BORROWED.get(name, ("", ()))
    return columns if lender in layout and layout[lender]["rows"] == layout[name]["rows"] else ()


def _typed(values: Any, kind: str) -> pd.Series | np.ndarray:
    if kind == "date":
        return pd.Series(pd.to_datetime(pd.Series(values, dtype=object)), dtype="datetime64[s]")
    if kind == "text":
        return pd.Series(list(values), dtype=None if len(values) else object)
    return np.array(values, dtype=float).astype({"boolean": bool, "integer": np.int64, "number": float}[kind])
