"""Excel workbooks, old and new."""

import datetime as dt
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from marketdata.errors import InputError, unknown
from marketdata.readers.cells.grid import Cells, Grid
from marketdata.readers.limits import MEGABYTE, within_limit, within_size

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")
_STYLE = re.compile(rb"""\ss=["'](\d+)""")
_BUILT_IN_PERCENTS = {"9", "10"}  # the ids of the formats 0% and 0.00%
_Places = set[tuple[int, int]]


def read_workbook(raw: bytes, source: object, sheet: str = "") -> Iterator[Grid]:
    """Give each visible sheet, or the one asked for by its name or number."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        package = _Package(raw, source) if raw.startswith(b"PK") else _OldBook(raw, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
        visible = [about.name for about in sheets if about.visible == SheetVisibleEnum.Visible]
        cells = 0
        wanted = [_choose(sheet, [about.name for about in sheets], visible)] if sheet else visible
        for name in wanted:
            percents = package.survey(name)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            cells += sum(map(len, rows))
            within_limit(source, cells, "cells")
            yield _grid(rows, percents, name)
    except InputError:
        raise
    except BaseException as error:
        damage = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, OSError, EOFError)
        # A panic in calamine's Rust arrives as a BaseException.
        if not isinstance(error, (*damage, LookupError, ValueError, RuntimeError)) and "Panic" not in repr(type(error)):
            raise
        raise InputError(f"{source} is damaged, has a password or is not a workbook: {error}") from None


def _choose(sheet: str, names: list[str], visible: list[str]) -> str:
    for name in names:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    if sheet.isdecimal() and 1 <= int(sheet) <= len(visible):
        return visible[int(sheet) - 1]
    raise unknown("sheet", sheet, visible)


def _grid(rows: list[list[Any]], percents: _Places, sheet: str) -> Grid:
    """A cell that is shown in percent is read as it is shown: 0.0525 becomes `5.25%`."""
    for row, column in percents:
        value = rows[row][column] if row < len(rows) and column < len(rows[row]) else None
        if type(value) in (int, float):
            shown = f"{Decimal(f'{value:.15g}').scaleb(2):f}"
            rows[row][column] = shown + ("0%" if re.search(r"\.\d{3}$", shown) else "%")  # not a group of thousands
    flat = [cell for row in rows for cell in row]
    typed = np.array([type(cell) in (int, float) for cell in flat], dtype=bool)
    text = pa.array([cell if type(cell) is str else _text(cell) for cell in flat], pa.string())
    at = np.arange(1, len(flat) + 1, dtype=np.int32).reshape(len(rows), len(rows[0]) if rows else 0)
    return Grid(Cells.of([text], typed), at, np.arange(1, len(rows) + 1), sheet=sheet, form="a workbook")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def _shows_percent(number_format: str) -> bool:
    """A sign that is quoted or escaped is only printed, and scales nothing."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


class _OldBook:
    """What calamine does not tell of an xls file: which cells are shown in percent."""

    def __init__(self, raw: bytes, source: object) -> None:
        self._raw, self._source = raw, source

    @cached_property
    def _book(self) -> Any:
        import xlrd

        options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "ignore_workbook_corruption": True}
        return xlrd.open_workbook(file_contents=self._raw, logfile=io.StringIO(), **options)

    def survey(self, sheet: str) -> _Places:
        try:
            formats = {key for key, form in self._book.format_map.items() if _shows_percent(form.format_str or "")}
            styles = {xf.xf_index for xf in self._book.xf_list if xf.format_key in formats and not xf.is_style}
            if not styles:
                return set()
            cells = self._book.sheet_by_name(sheet)
            places = ((row, column) for row in range(cells.nrows) for column in range(cells.row_len(row)))
            return {place for place in places if cells.cell_xf_index(*place) in styles}
        except ImportError:
            raise
        except Exception as error:  # on a damaged file xlrd raises errors of every kind
            raise InputError(
                f"cannot tell which cells of {self._source} are in percent: {error}. Save it as xlsx or CSV."
            ) from None


class _Package:
    """What calamine does not tell of an xlsx file: how large it will be, and which cells are shown in percent."""

    def __init__(self, raw: bytes, source: object) -> None:
        self._zip, self._source = zipfile.ZipFile(io.BytesIO(raw)), source
        within_limit(source, sum(part.file_size for part in self._zip.infolist()) / MEGABYTE, "MB unpacked")
        if "xl/workbook.xml" not in self._zip.namelist():
            raise InputError(f"{source} is an archive, not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        targets = {link.get("Id"): link.get("Target", "") for link in self._xml("xl/_rels/workbook.xml.rels")}
        self._parts = {
            sheet.get("name"): "xl/" + targets[link].lstrip("/").removeprefix("xl/")
            for sheet in self._xml("xl/workbook.xml").iterfind(".//{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        styles = self._xml("xl/styles.xml")
        formats = _BUILT_IN_PERCENTS | {
            form.get("numFmtId", "")
            for form in styles.iterfind("{*}numFmts/{*}numFmt")
            if _shows_percent(form.get("formatCode", ""))
        }
        used = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        self._percent_styles = {str(index).encode() for index, style in used if style.get("numFmtId") in formats}

    def survey(self, sheet: str) -> _Places:
        """Refuse a sheet whose cells lie too far apart, since it is unpacked as a full rectangle."""
        percents = set()
        columns = {}  # the number of each column, by its letters
        last_row = 0
        rest = b""  # of a tag that the last chunk cut
        with self._zip.open(self._parts[sheet]) as part:
            while chunk := part.read(4 * MEGABYTE):
                whole, _, rest = (rest + chunk).rpartition(b">")
                for cell in _CELL.finditer(whole + b">"):
                    letters, row = cell[1], int(cell[2])
                    if letters not in columns:
                        columns[letters] = sum((code - 64) * 26**place for place, code in enumerate(letters[::-1]))
                    last_row = max(last_row, row)
                    style = _STYLE.search(cell[0]) if self._percent_styles else None
                    if style and style[1] in self._percent_styles:
                        percents.add((row - 1, columns[letters] - 1))
                within_size(f"sheet '{sheet}' of {self._source}", last_row, max(columns.values(), default=0))
        return percents

    def _xml(self, name: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._zip.read(name) if name in self._zip.namelist() else b"<none/>")
