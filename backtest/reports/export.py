"""Write a result's tables as CSV, Parquet or a workbook."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from backtest.deals.writing import flatten
from backtest.reports.formats import printable
from backtest.results import Result
from backtest.store.tables import column_type, plain_values
from marketdata.errors import InputError, unknown, writing

FORMATS = ("csv", "parquet", "xlsx")
_SHEET_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")


def export_tables(result: Result, output: Path | None, form: str | None, table: str | None) -> list[Path]:
    """Write a workbook, a folder with a file a table, or one table to a file; that is the first unless one is named."""
    suffix = output.suffix.lower().lstrip(".") if output else ""
    form = (form or (suffix if suffix in FORMATS else "csv")).lower()
    if form not in FORMATS:
        raise unknown("format", form, FORMATS)
    if suffix in FORMATS and suffix != form:
        raise InputError(f"{output} does not end in .{form}.")
    about = result.about
    inputs = {
        "deal": {deal["name"]: deal for deal in about.deals},
        "option": about.arguments,
        "data version": about.series,
    }
    inputs |= {
        "code": about.code,
        "warning": dict(enumerate(about.warnings, 1)),
        "note": dict(enumerate(about.notes, 1)),
    }
    listed = [(key, str(value)) for key, value in flatten({"version": about.version, **inputs})]
    tables = result.tables | {"inputs": pd.DataFrame(listed, columns=["key", "value"])}
    if table is not None and table not in tables:
        raise unknown("table", table, tables)
    if table is not None or (suffix == form != "xlsx"):
        tables = {(name := table or next(iter(tables))): tables[name]}

    output = output or Path(f"run-{about.run}" + ".xlsx" * (form == "xlsx"))
    with writing(output):
        if suffix != form and not (form == "xlsx" and output.suffix):
            output.mkdir(parents=True, exist_ok=True)
        if form == "xlsx":
            path = output / f"run-{about.run}.xlsx" if output.is_dir() else output
            _write_workbook(tables, path)
            return [path]
        paths = [output if suffix == form else output / f"{_plain_name(name)}.{form}" for name in tables]
        for path, frame in zip(paths, tables.values(), strict=True):
            if form == "csv":
                _write_csv(frame, path)
            else:
                frame.to_parquet(path, index=False)
    return paths


def _plain_name(name: str) -> str:
    return re.sub(r"\W", "_", name)[:31]


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    """CSV has no types, so text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: object) -> object:
        return (
            f"'{value}" if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
        )

    columns = [
        map(inert, plain_values(frame[c])) if column_type(frame[c]) == "text" else plain_values(frame[c]) for c in frame
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(inert, frame.columns))
        writer.writerows(zip(*columns, strict=True))


def _write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    for name, frame in tables.items():
        if len(frame) > _SHEET_ROWS:
            raise InputError(
                f"table '{name}' has {len(frame):,} rows, over a sheet's limit of {_SHEET_ROWS:,}. Use csv or parquet."
            )
    path.touch()
    workbook = Workbook(write_only=True)
    for name, frame in tables.items():
        sheet = workbook.create_sheet(_plain_name(name))
        sheet.freeze_panes = "A2"
        columns = [
            frame[c].dt.date.where(frame[c].notna(), None)
            if column_type(frame[c]) == "date"
            else plain_values(frame[c])
            for c in frame
        ]
        for row in [frame.columns, *zip(*columns, strict=True)]:
            row_cells = [WriteOnlyCell(sheet, printable(value)) if isinstance(value, str) else value for value in row]
            for value, cell in zip(row, row_cells, strict=True):
                if isinstance(value, str):
                    cell.data_type = "s"
            sheet.append(row_cells)
    workbook.save(path)
