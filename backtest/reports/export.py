"""Write a result's tables as CSV, Parquet or a workbook."""

import codecs
import csv
import io
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from backtest.analytics.columns import column_type, plain_values
from backtest.files import Guard, Written, write_whole
from backtest.reports.formats import printable
from marketdata.errors import InputError, unknown

FORMATS = ("csv", "parquet", "xlsx")
_SHEET_ROWS = 1_048_575
_LONGEST_SHEET_NAME = 31
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")


def export_tables(
    tables: Mapping[str, pd.DataFrame],
    stem: str,
    output: Path | None,
    form: str | None,
    table: str | None,
    guard: Guard | None = None,
) -> Written:
    """Write a workbook, a folder with a file a table, or one table to a file; that is the first unless one is named."""
    suffix = output.suffix.lower().lstrip(".") if output else ""
    form = _format(form, suffix, output)
    if table is not None and table not in tables:
        raise unknown("table", table, tables)
    if table is not None:
        tables = {table: tables[table]}
    if form == "xlsx":
        return _export_workbook(tables, stem, output, guard)

    write = _write_csv if form == "csv" else _write_parquet
    if output and suffix == form:
        first_table = next(iter(tables.values()))
        return write_whole({output: partial(write, first_table)}, guard)
    folder = output or Path(stem)
    writers = {folder / f"{_plain_name(name)}.{form}": partial(write, frame) for name, frame in tables.items()}
    return write_whole(writers, guard, make_folders=True)


def _format(asked: str | None, suffix: str, output: Path | None) -> str:
    """Give the format that was asked for, or else that of the output's suffix, or else CSV."""
    if not asked:
        return suffix if suffix in FORMATS else "csv"
    form = asked.lower()
    if form not in FORMATS:
        raise unknown("format", form, FORMATS)
    if suffix in FORMATS and suffix != form:
        raise InputError(f"{output} does not end in .{form}.")
    return form


def _export_workbook(
    tables: Mapping[str, pd.DataFrame], stem: str, output: Path | None, guard: Guard | None
) -> Written:
    """An output with no suffix is a folder, which is made if need be."""
    path = output or Path(f"{stem}.xlsx")
    names_a_folder = not path.suffix
    if names_a_folder or path.is_dir():
        path = path / f"{stem}.xlsx"
    return write_whole({path: partial(_write_workbook, tables)}, guard, make_folders=names_a_folder)


def _plain_name(name: str) -> str:
    return re.sub(r"\W", "_", name)[:_LONGEST_SHEET_NAME]


def _write_csv(frame: pd.DataFrame, file: BinaryIO) -> None:
    columns = []
    for _, column in frame.items():
        values = plain_values(column)
        columns.append([_inert(value) for value in values] if column_type(column) == "text" else values)
    writer = csv.writer(codecs.getwriter("utf-8")(file))
    writer.writerow(map(_inert, frame.columns))
    writer.writerows(zip(*columns, strict=True))


def _inert(value: object) -> object:
    """CSV has no types, so text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def _write_parquet(frame: pd.DataFrame, file: BinaryIO) -> None:
    file.write(frame.to_parquet(index=False))


def _write_workbook(tables: Mapping[str, pd.DataFrame], file: BinaryIO) -> None:
    from openpyxl import Workbook

    for name, frame in tables.items():
        if len(frame) > _SHEET_ROWS:
            raise InputError(
                f"table '{name}' has {len(frame):,} rows, over a sheet's limit of {_SHEET_ROWS:,}. Use csv or parquet."
            )
    workbook = Workbook(write_only=True)
    try:
        for name, frame in tables.items():
            _fill_sheet(workbook.create_sheet(_plain_name(name)), frame)
    except BaseException:
        # A sheet streams to a temporary file. Left open, it would fail again when collected, and print a traceback.
        for sheet in workbook.worksheets:
            for stream in filter(None, (sheet._rows, sheet._writer)):
                with suppress(Exception):
                    stream.close()
        raise
    packed = io.BytesIO()
    workbook.save(packed)
    file.write(packed.getvalue())


def _fill_sheet(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell

    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"  # and so never a formula
        return text

    columns = [_sheet_values(column) for _, column in frame.items()]
    for row in [frame.columns, *zip(*columns, strict=True)]:
        sheet.append([cell(value) for value in row])
    sheet.close()


def _sheet_values(column: pd.Series) -> list[Any]:
    if column_type(column) == "date":
        return column.dt.date.where(column.notna(), None).tolist()
    return plain_values(column)
