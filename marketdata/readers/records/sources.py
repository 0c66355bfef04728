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
from marketdata.readers.table import InputTable
from marketdata.sections import Section, parse

# A sheet with fewer numbers than this is a cover or a note, whose only figures are such as a date or a version.
_LEAST_FIGURES = 3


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
        given = {str(key).strip().lower(): item for key, item in value.items()}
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
    tables = _tables(source, given.sheet)
    advice = f'Name one, as in {key} = {{ file = "...", sheet = "SHEET" }}.'
    table, *rivals = _likeliest(tables, schema, mapped)
    if rivals and any(column.required for column in schema.columns):
        raise InputError(f"{table.path}: the sheets {_sheets([table, *rivals])} could each be {key}. {advice}")
    records = Records(_checked(table), schema, key, mapped)
    if rivals:
        records.warn(
            "unread_sheets", f"it is the first sheet with figures, and {_sheets(rivals)} went unread. {advice}"
        )
    elif others := [other for other in tables if other is not table]:
        records.remarks.append(f"Sheets passed over: {_sheets(others)}.")
    return records


def read_table(source: Any) -> InputTable:
    """Read a DataFrame, or the table in a file of any format. Of a workbook, it is the first sheet with figures."""
    return _checked(_likeliest(_tables(source, None), Schema(()), {})[0])


def _is_source(value: object) -> bool:
    return isinstance(value, str | PathLike) or hasattr(value, "to_csv")


def _tables(source: Any, sheet: str | int | None) -> list[InputTable]:
    if isinstance(source, Path):
        path, content = source, read_bytes(source)
    else:
        labelled = any(source.index.names) or source.index.dtype.kind != "i"
        path, content = Path("the DataFrame"), source.to_csv(index=labelled).encode()
    grids = list(read_grids(content, path, Dialect()))
    if sheet is not None:
        grids = _sheets_called(str(sheet), grids, path)
    tables = [InputTable(path, layout) for layout in map(_layout, grids) if layout]
    if not tables:
        error = NoRows if _is_header_alone(grids) else InputError
        raise error(f"{path} has no rows under a header.")
    return tables


def _sheets_called(sheet: str, grids: Sequence[Grid], path: Path) -> list[Grid]:
    """Find a sheet by its name, or else by its number."""
    names = [grid.sheet for grid in grids if grid.sheet]
    if not names:
        raise InputError(f"{path} is not a workbook, so it has no sheet '{sheet}'.")
    found = [grid for grid in grids if grid.sheet.strip().casefold() == sheet.strip().casefold()]
    found = found or [grid for number, grid in enumerate(grids, 1) if str(number) == sheet]
    if not found:
        raise unknown("sheet", sheet, names).under(str(path))
    return found


def _is_header_alone(grids: Sequence[Grid]) -> bool:
    if len(grids) != 1:
        return False
    kinds = grids[0].kinds
    return bool((kinds != BLANK).any(axis=1).sum() == 1 and not (kinds == DATE).any())


def _layout(grid: Grid) -> Layout | None:
    """A header that is repeated after a gap would make notes of the rows above it, so close the gaps."""
    layout = find_layout(grid, dated=False)
    if layout and any([cell for cell in row if cell] in layout.notes for row in layout.header):
        return find_layout(grid.rows((grid.kinds != BLANK).any(axis=1)), dated=False)
    return layout


def _likeliest(tables: Sequence[InputTable], schema: Schema, mapped: Mapping[str, str]) -> list[InputTable]:
    """Give the sheets that fit best: by their names, then by the columns that they must have, then by any figures."""

    if len(tables) == 1:
        return list(tables)
    required = [column.key for column in schema.columns if column.required]

    def fit(table: InputTable) -> tuple[bool, int, float]:
        found = {*schema.match(full_headings(table), {})}
        found |= {key for key, heading in mapped.items() if table.find(heading) is not None}
        needed = sum(column.key in found for column in schema.columns if column.required or column.key in mapped)
        named = bool(schema.sheets and needed and re.search(schema.sheets, words(table.grid.sheet)))
        kinds = table.grid.kinds
        has_figures = kinds.shape[1] > 1 and (kinds == NUMBER).sum() >= _LEAST_FIGURES
        complete = needed >= max(len(required), 1)
        # Sheets with figures tie, whatever their size, so that the choice among them is reported.
        return named, needed, float("inf") if has_figures or complete else (kinds != BLANK).sum()

    fits = [fit(table) for table in tables]
    return [table for table, its_fit in zip(tables, fits, strict=True) if its_fit == max(fits)]


def _checked(table: InputTable) -> InputTable:
    refuse_rows(table.source, table.layout.problems)
    table.refuse_garbled()
    return table


def _sheets(tables: Sequence[InputTable]) -> str:
    return some_of([table.grid.sheet for table in tables])
