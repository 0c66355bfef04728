"""Turn a file, or columns of values, into series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import iso
from marketdata.errors import InputError, joined, refuse
from marketdata.lineage import Lineage
from marketdata.notices import Notice
from marketdata.readers import words
from marketdata.readers.account import doubts, understood
from marketdata.readers.bad_rows import BadRow, refuse_rows
from marketdata.readers.cells.dates import is_dated
from marketdata.readers.cells.grid import Grid
from marketdata.readers.cells.shapes import DATE
from marketdata.readers.cells.ticks import with_decimal_prices
from marketdata.readers.columns.choice import choose
from marketdata.readers.columns.intraday import by_day
from marketdata.readers.columns.naming import file_subject, tidy_name
from marketdata.readers.columns.parts import Part, list_parts
from marketdata.readers.columns.series_table import SeriesTable
from marketdata.readers.files.formats import read_grids
from marketdata.readers.layout.rows import find_layout
from marketdata.readers.limits import LIMITS, read_bytes
from marketdata.readers.options import Options
from marketdata.readers.table import InputTable
from marketdata.readers.text import legible
from marketdata.revisions import join_namesakes
from marketdata.series import Series, infer_frequency
from marketdata.units import tidy_unit


@dataclass(frozen=True)
class SeriesReading:
    """The series in some files, and the account of how they were read."""

    series: list[Series]
    understood: list[str]  # a sentence on each table
    warnings: list[Notice]

    @classmethod
    def of(cls, readings: Sequence["SeriesReading"]) -> "SeriesReading":
        return cls(
            join_namesakes(series for reading in readings for series in reading.series),
            [text for reading in readings for text in reading.understood],
            list(dict.fromkeys(warning for reading in readings for warning in reading.warnings)),
        )


def read_series(path: Path, unit: str | Sequence[str] = "", **options: Any) -> list[Series]:
    """Read every series in a file of any format and layout."""
    return read_file(read_bytes(path), path, Options.of(unit=unit, **options)).series


def read_files(paths: Sequence[Path], options: Options) -> SeriesReading:
    """Read several files, and report the faults of them all."""
    readings, faults = [], []
    for path in paths:
        try:
            readings.append(read_file(read_bytes(path), path, options))
        except InputError as error:
            faults.append(error)
    if len(faults) == 1:
        raise faults[0]
    if faults:
        raise InputError(joined("\n", faults))
    return SeriesReading.of(readings)


def read_file(raw: bytes, path: Path, options: Options) -> SeriesReading:
    """Read a file's contents. All its bad rows are reported together."""
    path = legible(path)
    tables, cell_warnings = _tables(raw, path, options)
    parts, choice_warnings = choose(_all_parts(tables, path, options), path, options)
    sheets = list(dict.fromkeys(part.sheet for part in parts))
    if not options.name:
        for sheet in sheets:
            sheet.table.refuse_garbled()
    series, intraday_warnings = _into_series(parts, path, options.lag or 0)
    refuse_rows(path, _bad_rows(sheets, name_sheets=len(tables) > 1))
    if not series:
        raise InputError(f"{path} has no numbers in the columns asked for.")

    warnings = [*cell_warnings, *intraday_warnings, *choice_warnings]
    for sheet in sheets:
        warnings += sheet.warnings
        if not options.column:
            warnings += doubts(sheet)
    accounts = [understood(sheet, [part for part in parts if part.sheet is sheet]) for sheet in sheets]
    return SeriesReading(series, accounts, warnings)


def to_series(name: str, unit: str, days: Ints, values: Floats, origin: str) -> Series:
    """Drop missing values and sort by date. Two values for one date must agree."""
    order, clashes = _in_order(days, values)
    problems = [f"{iso(days[row])} has both {values[row]:.12g} and {values[other]:.12g}" for row, other in clashes]
    problems += [f"the value on {iso(day)} is infinite" for day in days[np.isinf(values)]]
    refuse(f"series '{name}' in {origin}", problems)
    return Series(name, tidy_unit(unit), days[order], values[order], infer_frequency(days[order]), origin=origin)


def _tables(raw: bytes, path: Path, options: Options) -> tuple[list[InputTable], list[Notice]]:
    tables, warnings = [], []
    for written in read_grids(raw, path, options.dialect, options.sheet):
        grid, fraction_warnings = with_decimal_prices(written, path, options.dialect)
        if table := _table(grid, path, options):
            tables.append(table)
            warnings += fraction_warnings
    if not tables:
        raise InputError(
            f"{path} has no column of dates with rows under it, so it holds no time series. Head the dates 'date' and "
            "write them in a usual form, such as 2008-11-20. A pool tape, a matrix or one day's curve is not "
            "imported: name it in a deal file."
        )
    # A sheet of contents or notes may hold dates too, but they do not lead its rows.
    return [table for table in tables if _leads_with_dates(table)] or tables, warnings


def _table(grid: Grid, path: Path, options: Options) -> InputTable | None:
    """Find the dates down a column, or across a row. A row comes first only if no column has two dates and it has."""

    def down() -> InputTable | None:
        layout = find_layout(grid, dated=True)
        return InputTable(path, layout, options.dialect) if layout else None

    def across() -> InputTable | None:
        layout = find_layout(grid.turned(), dated=True) if len(grid.lines) <= LIMITS["columns"] else None
        return InputTable(path, layout, options.dialect, "column") if layout else None

    dates = grid.kinds == DATE
    if (dates.sum(axis=1) > 1).any() and not (dates.sum(axis=0) > 1).any():
        return across() or down()
    return down() or across()


def _leads_with_dates(table: InputTable) -> bool:
    column = table.layout.dates or 0
    return column == 0 or not table.names[column] or bool(words.DATE_HEADING.fullmatch(words.slug(table.names[column])))


def _all_parts(tables: Sequence[InputTable], path: Path, options: Options) -> list[Part]:
    sheets = [SeriesTable(table, options.date_column) for table in tables]
    parts: list[Part] = []
    for sheet in sheets:
        subject = _subject(sheet.table, several=len(tables) > 1)
        parts += list_parts(sheet, subject, options.prefix, options.column)
    if not parts:
        refuse_rows(path, sheets[0].problems)
        reasons = [doubt.text for doubt in doubts(sheets[0])]
        raise InputError(joined(" ", [f"{path} has no column of numbers beside its dates.", *reasons]))
    return parts


def _subject(table: InputTable, several: bool) -> str:
    """Say what a table is about: its sheet's name if there are several, unless that is a year; or else its file's."""
    if several and not re.fullmatch(r"\d{4}", table.grid.sheet):
        return tidy_name(table.grid.sheet) or file_subject(table.path)
    return file_subject(table.path)


def _bad_rows(sheets: Sequence[SeriesTable], name_sheets: bool) -> list[BadRow]:
    if name_sheets:
        return [row.on_sheet(sheet.table.grid.sheet) for sheet in sheets for row in sheet.problems]
    return [row for sheet in sheets for row in sheet.problems]


def _into_series(parts: Sequence[Part], path: Path, lag: int) -> tuple[list[Series], list[Notice]]:
    """Make a series of each name that has any values, and warn if some had several a day."""
    by_name: dict[str, list[Part]] = {}
    for part in parts:
        by_name.setdefault(part.name.casefold(), []).append(part)
    lineage = Lineage(sources=(path.name,))
    series = []
    examples: dict[str, str] = {}  # for each way of taking a day's value, the first series that was treated so
    for namesakes in by_name.values():
        name, unit = namesakes[0].name, namesakes[0].unit
        days, values, taken = _one_value_a_day(namesakes)
        if taken:
            examples.setdefault(taken, name)
        if len(days):
            series.append(Series(name, unit, days, values, infer_frequency(days), lag, path.name, lineage=lineage))
    if not examples:
        return series, []
    listed = "; ".join(f"the {taken} for '{name}'" for taken, name in examples.items())
    text = f"{path} has several times in a day, and a series holds one value a day: {listed}."
    return series, [Notice("several_times_a_day", text, str(path))]


def _one_value_a_day(parts: Sequence[Part]) -> tuple[Ints, Floats, str]:
    """Join the parts of one series. Of a day with several times, also say which value was taken, such as "last".

    Rows that disagree on a day, with no times to tell them apart, are added to the first part's problems.
    """
    first = parts[0]
    days = np.concatenate([part.days() for part in parts])
    values = np.where(is_dated(days), np.concatenate([part.values() for part in parts]), np.nan)
    order, clashes = _in_order(days, values)
    if len(order) < len(values) and len(order) < np.count_nonzero(~np.isnan(values)):
        times = np.concatenate([part.sheet.times(part.column)[part.rows] for part in parts])
        if daily := by_day(first.heading, days, times, values):
            return daily
    if clashes:
        lines = np.concatenate([part.sheet.table.grid.lines[part.rows] for part in parts])
        word = first.sheet.table.row_word
        for earlier, later in clashes:
            problem = (
                f"'{first.name}' has two values on {iso(days[later])}: {values[later]:.12g} here, "
                f"and {values[earlier]:.12g} on {word} {lines[earlier]}"
            )
            first.sheet.problems.append(BadRow.at(word, lines[later], problem))
    return days[order], values[order], ""


def _in_order(days: Ints, values: Floats) -> tuple[Ints, list[tuple[int, int]]]:
    """Give the places of the values by date, one a date, and the pairs of places that disagree."""
    order = np.flatnonzero(~np.isnan(values))
    if (np.diff(days) > 0).all():
        return order, []
    order = order[np.argsort(days[order], kind="stable")]
    repeat = np.diff(days[order], prepend=days[order[:1]] - 1) == 0
    clashes = np.flatnonzero(repeat & (values[order] != np.roll(values[order], 1)))
    return order[~repeat], list(zip(order[clashes - 1].tolist(), order[clashes].tolist(), strict=True))
