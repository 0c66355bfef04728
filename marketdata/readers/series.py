"""Turn a file, or columns of values, into series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import iso
from marketdata.errors import InputError, refuse
from marketdata.lineage import Lineage
from marketdata.readers import words
from marketdata.readers.bad_rows import refuse_rows
from marketdata.readers.cells.dates import is_dated
from marketdata.readers.cells.grid import Grid
from marketdata.readers.cells.shapes import DATE, NUMBER, TEXT
from marketdata.readers.cells.ticks import with_decimal_prices
from marketdata.readers.columns.choice import choose
from marketdata.readers.columns.intraday import by_day
from marketdata.readers.columns.naming import file_subject, tidy_name
from marketdata.readers.columns.roles import Part, Roles
from marketdata.readers.dialect import DATE_ORDERS
from marketdata.readers.files.formats import read_grids
from marketdata.readers.layout.rows import find_layout
from marketdata.readers.limits import LIMITS, read_bytes
from marketdata.readers.options import Options
from marketdata.readers.table import Table
from marketdata.readers.text import legible
from marketdata.revisions import join_namesakes
from marketdata.series import Series, infer_frequency
from marketdata.units import tidy_unit


@dataclass(frozen=True)
class SeriesReading:
    series: list[Series]
    understood: list[str]  # how each table was read, in words
    warnings: list[str]

    @classmethod
    def of(cls, readings: Sequence["SeriesReading"]) -> "SeriesReading":
        return cls(
            join_namesakes(series for one in readings for series in one.series),
            [text for one in readings for text in one.understood],
            list(dict.fromkeys(text for one in readings for text in one.warnings)),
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
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    return SeriesReading.of(readings)


def read_file(raw: bytes, path: Path, options: Options) -> SeriesReading:
    """Read a file's contents. All its bad rows are reported together."""
    path, notes = legible(path), list[str]()
    tables = _tables(raw, path, options, notes)
    several = len(tables) > 1
    sheets = [Roles(table, _subject(table, several), options.prefix, options.date_column) for table in tables]
    if not (parts := [part for sheet in sheets for part in sheet.parts(options.column)]):
        refuse_rows(path, sheets[0].problems)
        raise InputError(" ".join([f"{path} has no column of numbers beside its dates.", *_doubts(sheets[0])]))
    parts, warnings = choose(parts, path, options)
    sheets = list(dict.fromkeys(part.roles for part in parts))
    for sheet in [] if options.name else sheets:
        sheet.table.refuse_garbled()
    by_name: dict[str, list[Part]] = {}
    for part in parts:
        by_name.setdefault(part.name.casefold(), []).append(part)
    daily: dict[str, str] = {}
    series = [_join(namesakes, path, options.lag or 0, daily) for namesakes in by_name.values()]
    if daily:
        taken = "; ".join(f"the {which} for '{name}'" for which, name in daily.items())
        notes.append(f"{path} has several times in a day, and a series holds one value a day: {taken}.")
    refuse_rows(path, [f"sheet '{one.table.grid.sheet}', " * several + text for one in sheets for text in one.problems])
    if not (series := [one for one in series if len(one.days)]):
        raise InputError(f"{path} has no numbers in the columns asked for.")
    warnings += [text for sheet in sheets for text in sheet.warnings + ([] if options.column else _doubts(sheet))]
    return SeriesReading(series, [_understood(sheet) for sheet in sheets], notes + warnings)


def to_series(name: str, unit: str, days: Ints, values: Floats, origin: str) -> Series:
    """Drop missing values and sort by date. Two values for one date must agree."""
    order, clashes = _in_order(days, values)
    problems = [f"{iso(days[one])} has both {values[one]:.12g} and {values[other]:.12g}" for one, other in clashes]
    problems += [f"the value on {iso(day)} is infinite" for day in days[np.isinf(values)]]
    refuse(f"series '{name}' in {origin}", problems)
    return Series(name, tidy_unit(unit), days[order], values[order], infer_frequency(days[order]), origin=origin)


def _in_order(days: Ints, values: Floats) -> tuple[Ints, list[tuple[int, int]]]:
    """Give the places of the values by date, one a date, and the pairs of places that disagree."""
    order = np.flatnonzero(~np.isnan(values))
    if (np.diff(days) > 0).all():
        return order, []
    order = order[np.argsort(days[order], kind="stable")]
    repeat = np.diff(days[order], prepend=days[order[:1]] - 1) == 0
    clashes = np.flatnonzero(repeat & (values[order] != np.roll(values[order], 1)))
    return order[~repeat], list(zip(order[clashes - 1].tolist(), order[clashes].tolist(), strict=True))


def _tables(raw: bytes, path: Path, options: Options, notes: list[str]) -> list[Table]:
    tables = []
    for written in read_grids(raw, path, options.dialect, options.sheet):
        grid, fractions = with_decimal_prices(written, path, options.dialect)
        if table := _table(grid, path, options):
            tables.append(table)
            notes += fractions
    if not tables:
        raise InputError(
            f"{path} has no column of dates with rows under it, so it holds no time series. Head the dates 'date' and "
            "write them in a usual form, such as 2008-11-20. A pool tape, a matrix or one day's curve is not "
            "imported: name it in a deal file."
        )
    # A sheet of contents or notes may hold dates too, but they do not lead its rows.
    return [table for table in tables if _leads_with_dates(table)] or tables


def _table(grid: Grid, path: Path, options: Options) -> Table | None:
    """Find the dates down a column, or else across a row."""
    dates = grid.kinds == DATE
    across = dates.sum(axis=0).max(initial=0) < 2 < dates.sum(axis=1).max(initial=0) + 1
    if not across and (layout := find_layout(grid, dated=True)):
        return Table(path, layout, options.dialect)
    if len(grid.lines) <= LIMITS["columns"] and (layout := find_layout(grid.turned(), dated=True)):
        return Table(path, layout, options.dialect, "column")
    return Table(path, layout, options.dialect) if across and (layout := find_layout(grid, dated=True)) else None


def _leads_with_dates(table: Table) -> bool:
    column = table.layout.dates or 0
    return column == 0 or not table.names[column] or bool(words.DATE_HEADING.fullmatch(words.slug(table.names[column])))


def _subject(table: Table, several: bool) -> str:
    named = several and not re.fullmatch(r"\d{4}", table.grid.sheet)
    return (tidy_name(table.grid.sheet) if named else "") or file_subject(table.path)


def _join(parts: list[Part], path: Path, lag: int, daily: dict[str, str]) -> Series:
    """Make one series of the parts that share a name, and note the rows that disagree.

    `daily` gains each way in which a day's several values were made one, with the first series treated so.
    """
    first, word = parts[0], parts[0].roles.table.row_word
    days = np.concatenate([part.days() for part in parts])
    values = np.where(is_dated(days), np.concatenate([part.values() for part in parts]), np.nan)
    order, clashes = _in_order(days, values)
    if len(order) < len(values) and len(order) < np.count_nonzero(~np.isnan(values)):
        times = np.concatenate([part.roles.times(part.column)[part.rows] for part in parts])
        if reduced := by_day(first.roles.table.names[first.column], days, times, values):
            days, values, which = reduced
            daily.setdefault(which, first.name)
            order, clashes = np.arange(len(days)), []
    if clashes:
        lines = np.concatenate([part.roles.table.grid.lines[part.rows] for part in parts])
        first.roles.problems += [
            f"{word} {lines[other]}: '{first.name}' has two values on {iso(days[other])}: {values[other]:.12g} here, "
            f"and {values[one]:.12g} on {word} {lines[one]}"
            for one, other in clashes
        ]
    return Series(
        first.name,
        first.unit,
        days[order],
        values[order],
        infer_frequency(days[order]),
        lag,
        path.name,
        lineage=Lineage(sources=(path.name,)),
    )


def _doubts(roles: Roles) -> list[str]:
    """Warn of a column that is left out although it may hold values, or may tell one series from the next."""
    table, warnings = roles.table, []
    for column in filter(roles.is_text, roles.left_out):
        left_out = f"{table.title(column)} of {table.source} is left out"
        cells = table.grid.cells.words(table.grid.at[:, column])
        filled = list(islice(filter(None, cells), 200))
        numeric = [cell for cell in filled if re.fullmatch(r"\W{0,2}\d[\d.,/' -]*\D{0,4}", cell)]
        blocks = [cell for cell, _ in groupby(cells)]
        if len(numeric) > len(filled) / 2 or (table.grid.kinds[:, column] == NUMBER).any():
            example = table.grid.row(int(np.argmax(table.grid.kinds[:, column] == TEXT)))[column]
            warnings.append(f"{left_out}: its cells, such as '{example[:60]}', are not numbers.")
        elif not roles.labels and all(blocks) and 1 < len(blocks) == len(set(blocks)) <= len(cells) / 2:
            warnings.append(
                f"{left_out}, so the rows of '{blocks[0][:60]}' and '{blocks[1][:60]}' make one series. "
                "To keep them apart, head that column 'series'."
            )
    return warnings


def _understood(roles: Roles) -> str:
    table = roles.table
    lines, forms = table.grid.lines, (DATE_ORDERS.get(form, form) for form in dict.fromkeys(roles.forms))
    facts = [
        table.grid.form,
        f"data on {table.row_word}s {lines[0]:,} to {lines[-1]:,}",
        f"dated by {table.title(roles.date)} ({', '.join(forms)})",
        *(f"decimal {'point' if mark == '.' else 'comma'}" for mark in sorted(table.marks)),
    ]
    if roles.labels:
        facts.append(f"one series for each value of {' and '.join(map(table.title, roles.labels))}")
    if roles.left_out:
        facts.append(f"left out: {', '.join(map(table.title, roles.left_out[:12]))}")
    return f"{table.source}: {'; '.join(facts)}."
