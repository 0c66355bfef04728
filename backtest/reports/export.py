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
    form = (form or (suffix if suffix in FORMATS else "csv")).lower()
    if form not in FORMATS:
        raise unknown("format", form, FORMATS)
    if suffix in FORMATS and suffix != form:
        raise InputError(f"{output} does not end in .{form}.")
    if table is not None and table not in tables:
        raise unknown("table", table, tables)
    if table is not None or (suffix == form != "xlsx"):
        tables = {(name := table or next(iter(tables))): tables[name]}

    output = output or Path(stem + ".xlsx" * (form == "xlsx"))
    in_folder = suffix != form and not (form == "xlsx" and output.suffix)
    if form == "xlsx":
        path = output / f"{stem}.xlsx" if in_folder or output.is_dir() else output
        return write_whole({path: partial(_write_workbook, tables)}, guard, make_folders=in_folder)
    write = _write_csv if form == "csv" else _write_parquet
    writers = {
        output / f"{_plain_name(name)}.{form}" if in_folder else output: partial(write, frame)
        for name, frame in tables.items()
    }
    return write_whole(writers, guard, make_folders=in_folder)


def _plain_name(name: str) -> str:
    return re.sub(r"\W", "_", name)[:31]


def _write_csv(frame: pd.DataFrame, file: BinaryIO) -> None:
    """CSV has no types, so text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: object) -> object:
        return (
            f"'{value}" if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
        )

    columns = [
        map(inert, plain_values(frame[c])) if column_type(frame[c]) == "text" else plain_values(frame[c]) for c in frame
    ]
    writer = csv.writer(codecs.getwriter("utf-8")(file))
    writer.writerow(map(inert, frame.columns))
    writer.writerows(zip(*columns, strict=True))


def _write_parquet(frame: pd.DataFrame, file: BinaryIO) -> None:
    file.write(frame.to_parquet(index=False))


def _write_workbook(tables: Mapping[str, pd.DataFrame], file: BinaryIO) -> None:
    from openpyxl import Workbook

    for name, frame in tables.items():
        if len(frame) > _SHEET_ROWS:
            raise InputError(
                f"table '{name}' has {len(frame):,} rows, over a sheet's limit of {_SHEET_ROWS:,}. Use csv or parquet."
            )
    workbook, packed = Workbook(write_only=True), io.BytesIO()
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
    workbook.save(packed)
    file.write(packed.getvalue())


def _fill_sheet(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell

    sheet.freeze_panes = "A2"
    columns = [
        frame[c].dt.date.where(frame[c].notna(), None) if column_type(frame[c]) == "date" else plain_values(frame[c])
        for c in frame
    ]
    for row in [frame.columns, *zip(*columns, strict=True)]:
        row_cells = [WriteOnlyCell(sheet, printable(value)) if isinstance(value, str) else value for value in row]
        for value, cell in zip(row, row_cells, strict=True):
            if isinstance(value, str):
                cell.data_type = "s"
        sheet.append(row_cells)
    sheet.close()
