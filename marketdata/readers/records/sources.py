"""Where a table of records comes from: a file, one sheet of a workbook, or a DataFrame."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo, field_validator

from marketdata.errors import InputError, joined, problems_in, some_of, unknown
from marketdata.readers.bad_rows import refuse_rows
from marketdata.readers.cells.grid import Grid
from marketdata.readers.cells.shapes import BLANK, DATE, NUMBER
from marketdata.readers.dialect import Dialect
from marketdata.readers.files.formats import read_grids
from marketdata.readers.layout.rows import Layout, find_layout
from marketdata.readers.limits import read_bytes
from marketdata.readers.records.matched import Records
from marketdata.readers.records.schema import Schema, full_headings, words
from marketdata.readers.table import Table
from marketdata.sections import Section, parse


class TableKey(Section):
    """The long form of a key that names a file."""

    file: Any  # a path, or a DataFrame
    sheet: str | int | None = None
    columns: dict[str, str] | None = None  # the heading of each key, where the schema would not find it

    @field_validator("file")
    @classmethod
    def _a_source(cls, file: object) -> object:
        if not _is_source(file):
            raise ValueError("must be a path or a DataFrame")
        return file


class NoRows(InputError):
    """A header and nothing else, which is how a list of events starts."""


class DealTables(list[Records]):
    """The tables that one deal has opened, and its issue date, from which the dates in them may count."""

    def __init__(self, issue: dt.date | None) -> None:
        self.issue = issue


def names_a_table(value: object) -> bool:
    """Say whether a key's value is a path, a DataFrame or the long form, and not the records themselves."""
    if isinstance(value, Mapping):
        given = {str(key).strip().lower(): one for key, one in value.items()}
        return _is_source(given.get("file")) or (bool(given) and given.keys() <= TableKey.model_fields.keys())
    return _is_source(value)


def open_records(value: object, info: ValidationInfo, schema: Schema) -> Records:
    """Read the table that a deal's key names. The deal keeps the account of it, and every run reports that."""
    context = info.context or {}
    key = ".".join(filter(None, (context.get("table"), info.field_name)))
    records = read_records(value, schema, key, context.get("folder"))
    if context.get("opened") is not None:
        context["opened"].append(records)
    return records


def read_records(value: object, schema: Schema, key: str, folder: Path | None = None) -> Records:
    """Read a path, a DataFrame or the long form. `key` is what the user knows the table as."""
    try:
        given = parse(TableKey, value if isinstance(value, Mapping) else {"file": value}, "")
    except InputError as error:
        raise InputError(joined("; ", problems_in(error))) from None
    source = given.file
    if isinstance(source, str | PathLike):
        source = (folder or Path()) / Path(source).expanduser()
    mapped = {name.strip().lower(): heading for name, heading in (given.columns or {}).items()}
    tables, advice = _tables(source, given.sheet), f'Name one, as in {key} = {{ file = "...", sheet = "SHEET" }}.'
    table, *rivals = _likeliest(tables, schema, mapped)
    if rivals and any(one.required for one in schema.columns):
        raise InputError(f"{table.path}: the sheets {_sheets([table, *rivals])} could each be {key}. {advice}")
    records = Records(_checked(table), schema, key, mapped)
    if rivals:
        records.warn(
            "unread_sheets", f"it is the first sheet with figures, and {_sheets(rivals)} went unread. {advice}"
        )
    elif others := [one for one in tables if one is not table]:
        records.remarks.append(f"Sheets passed over: {_sheets(others)}.")
    return records


def read_table(source: Any) -> Table:
    """Read a DataFrame, or the table in a file of any format. Of a workbook, it is the first sheet with figures."""
    return _checked(_likeliest(_tables(source, None), Schema(()), {})[0])


def _is_source(value: object) -> bool:
    return isinstance(value, str | PathLike) or hasattr(value, "to_csv")


def _tables(source: Any, sheet: str | int | None) -> list[Table]:
    if isinstance(source, Path):
        path, content = source, read_bytes(source)
    else:
        labelled = any(source.index.names) or source.index.dtype.kind != "i"
        path, content = Path("the DataFrame"), source.to_csv(index=labelled).encode()
    grids = list(read_grids(content, path, Dialect()))
    if sheet is not None:
        if not (names := [one.sheet for one in grids if one.sheet]):
            raise InputError(f"{path} is not a workbook, so it has no sheet '{sheet}'.")
        named = [one for one in grids if one.sheet.strip().casefold() == str(sheet).strip().casefold()]
        if not (grids := named or [one for place, one in enumerate(grids, 1) if str(place) == str(sheet)]):
            raise InputError(f"{path}: {unknown('sheet', str(sheet), names)}")
    if not (tables := [Table(path, layout) for grid in grids if (layout := _layout(grid))]):
        headed = [int((grid.kinds != BLANK).any(axis=1).sum()) for grid in grids] == [1] and not (
            grids[0].kinds == DATE
        ).any()
        raise (NoRows if headed else InputError)(f"{path} has no rows under a header.")
    return tables


def _layout(grid: Grid) -> Layout | None:
    """A header that is repeated after a gap would make notes of the rows above it, so close the gaps."""
    layout = find_layout(grid, dated=False)
    if layout and any([cell for cell in row if cell] in layout.notes for row in layout.header):
        return find_layout(grid.rows((grid.kinds != BLANK).any(axis=1)), dated=False)
    return layout


def _likeliest(tables: Sequence[Table], schema: Schema, mapped: Mapping[str, str]) -> list[Table]:
    """Give the sheets that fit best: by their names, then by the columns that they must have, then by any figures."""

    def fit(table: Table) -> tuple[bool, int, float]:
        found = {*schema.match(full_headings(table), {})}
        found |= {key for key, heading in mapped.items() if table.find(heading) is not None}
        needed = sum(one.key in found for one in schema.columns if one.required or one.key in mapped)
        named = bool(schema.sheets and needed and re.search(schema.sheets, words(table.grid.sheet)))
        kinds = table.grid.kinds
        figures = kinds.shape[1] > 1 and (kinds == NUMBER).sum() > 2
        complete = 0 < needed >= sum(one.required for one in schema.columns)
        return named, needed, float("inf") if figures or complete else (kinds != BLANK).sum()

    fits = [fit(table) for table in tables] if tables[1:] else [()]
    return [table for table, own in zip(tables, fits, strict=True) if own == max(fits)]


def _checked(table: Table) -> Table:
    refuse_rows(table.source, table.layout.problems)
    table.refuse_garbled()
    return table


def _sheets(tables: Sequence[Table]) -> str:
    return some_of([table.grid.sheet for table in tables])
