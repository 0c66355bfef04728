"""A user's table: named columns, read as text, numbers or dates, with all bad rows reported together."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from marketdata.arrays import Array, Floats, Ints, Mask
from marketdata.dates.days import iso
from marketdata.errors import InputError, Wording, option
from marketdata.readers.bad_rows import BadRow, refuse_rows
from marketdata.readers.cells.dates import Dates, Rival, is_dated, read_dates
from marketdata.readers.cells.grid import QUOTED_LENGTH
from marketdata.readers.cells.numbers import mark_votes, read_numbers, units_in_cells
from marketdata.readers.cells.shapes import DATE, NUMBER, TEXT
from marketdata.readers.dialect import DATE_ORDERS, Dialect
from marketdata.readers.layout.headings import read_headings, unit_of_notes
from marketdata.readers.layout.rows import Layout
from marketdata.readers.words import squeezed
from marketdata.units import RATE_UNITS, same_unit

_WORKED_OUT = Dialect()
# 1.002 beside 998 may be 1,002. That doubt needs a whole number of three digits, which is this many times as large.
_LEAST_WHOLE_NUMBER, _THOUSANDS_LEAP = 100, 20


class StatedUnit(NamedTuple):
    unit: str  # empty where the file states none
    place: str = ""  # where it is stated, in words


class InputTable:
    """`numbers` and `days` refuse a column with bad cells. `try_numbers` and `try_days` list the problems."""

    def __init__(self, path: Path, layout: Layout, dialect: Dialect | None = None, row_word: str = "") -> None:
        """A table that a deal file names has no `dialect`, since no option reaches it."""
        self.path, self.layout, self._dialect = path, layout, dialect or _WORKED_OUT
        self._imported = dialect is not None
        self.grid = layout.body
        self.source = f"sheet '{self.grid.sheet}' of {path}" if self.grid.sheet else str(path)
        self.headings = read_headings(layout)
        self.names: Sequence[str] = [heading.name for heading in self.headings]  # without their units
        self.marks: set[str] = set()  # the decimal marks that reading has met
        self.row_word = row_word or self.grid.row_word

    @cached_property
    def stated_units(self) -> Sequence[StatedUnit]:
        """Each column's unit: from its heading, or else its cells, or else the notes. No unit is guessed here."""
        of_notes = unit_of_notes(self.layout)
        has_numbers = (self.grid.kinds == NUMBER).any(axis=0)
        found = []
        for column, heading in enumerate(self.headings):
            if heading.unit:
                found.append(StatedUnit(heading.unit, "the header"))
            elif in_cells := self.cell_units(column):
                found.append(StatedUnit(in_cells[0], "the cells"))
            elif of_notes and has_numbers[column] and column != self.layout.dates:
                found.append(StatedUnit(of_notes, "the notes"))
            else:
                found.append(StatedUnit(""))
        return found

    @cached_property
    def units(self) -> Sequence[str]:
        return [stated.unit for stated in self.stated_units]

    @cached_property
    def lines(self) -> Sequence[int]:
        """Each row's line in the file."""
        return self.grid.lines.tolist()

    def find(self, *names: str) -> int | None:
        """Give the column with the first of these headings that the table has, in any case and punctuation."""
        for name in names:
            for form in (str.casefold, squeezed):
                headings = [form(heading) for heading in self.names]
                if form(name) in headings:
                    return headings.index(form(name))
        return None

    def text(self, column: int) -> list[str]:
        self.refuse_garbled(column)
        return self.grid.cells.words(self._at(column))

    def text_columns(self) -> list[int]:
        """Find the columns that hold words and no number: labels and remarks."""
        readings = (self.try_numbers(column) for column in range(len(self.names)))
        return [column for column, (values, problems) in enumerate(readings) if problems and np.isnan(values).all()]

    def refuse_broken_formulas(self, columns: Iterable[int]) -> None:
        """`#REF!` reads as a missing value. Refuse it in columns where that would bring in a default."""
        problems = []
        for column in columns:
            broken = np.array([cell.startswith("#") for cell in self.text(column)])
            problems += self.list_cells(column, broken, "is a spreadsheet's error")
        refuse_rows(self.source, problems)

    def numbers(self, column: int) -> Floats:
        """Read a column in its own unit. A missing value is NaN."""
        values, problems = self.try_numbers(column)
        refuse_rows(self.source, problems)
        return values

    def days(self, column: int) -> Ints:
        """Read a column of dates. A month, a quarter or a year stands for its last day."""
        dates, problems = self.try_days(column)
        refuse_rows(self.source, problems)
        return dates.days

    def try_numbers(self, column: int) -> tuple[Floats, list[BadRow]]:
        mark = self._decimal_mark(column)
        values, bad = read_numbers(self.grid.cells, self._at(column), mark)
        other_mark = bad & (self.grid.kinds[:, column] == NUMBER) & ~np.isinf(values)
        problems = self.list_cells(column, bad & ~other_mark, "is not a number")
        problems += self.list_cells(column, other_mark, f"is not a number with the decimal mark '{mark}'")
        if self.cell_units(column):
            odd = self._in_another_unit(column) & (np.nan_to_num(values) != 0)
            problems += self.list_cells(column, odd, f"is not in {self.units[column]} like the rest")
        return values, problems

    def try_days(self, column: int, needed: Mask | None = None) -> tuple[Dates, list[BadRow]]:
        """Only the `needed` rows must have a date; by default, all."""
        dates = read_dates(self.grid.cells, self._at(column), self._dialect.date_order)
        if dates.rival:
            settled = self._orders_elsewhere() & {dates.order, dates.rival.order}
            if len(settled) == 1:
                dates = read_dates(self.grid.cells, self._at(column), settled.pop())
        bad = ~is_dated(dates.days) if needed is None else ~is_dated(dates.days) & needed
        if dates.rival and not bad.any():
            raise self._ambiguous_dates(column, dates, dates.rival)
        if dates.wraps:
            raise InputError(
                f"the two-digit years in {self.source} run from 49 to 50, so their century is ambiguous. "
                "Write the years with four digits."
            )
        how = f" with the {DATE_ORDERS[dates.order]}" if dates.order else ""
        return dates, self.list_cells(column, bad, f"is not a date{how}")

    def cell_units(self, column: int) -> list[str]:
        return units_in_cells(self.grid.cells, self._at(column)) if self._has_cell_units else []

    def list_cells(self, column: int, rows: Mask, problem: str) -> list[BadRow]:
        """Word a problem for each of some cells."""
        if not rows.any():
            return []
        name = self.title(column)
        pairs = zip(self.grid.lines[rows].tolist(), self.grid.cells.words(self._at(column)[rows]), strict=True)
        return [BadRow.at(self.row_word, line, f"'{cell[:QUOTED_LENGTH]}' in {name} {problem}") for line, cell in pairs]

    def title(self, column: int) -> str:
        return f"column '{self.names[column]}'" if self.names[column] else f"column {column + 1}"

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.grid.lines[row]}"

    def refuse_garbled(self, column: int | None = None) -> None:
        """Refuse to use a column's text, or the header's, if its encoding was probably misjudged."""
        garbled = self.layout.garbled if column is None else self.grid.cells.garbled[self._at(column)].any()
        if garbled:
            raise InputError(
                f"{self.source} is neither UTF-8 nor Western text, so its encoding is ambiguous. ",
                self._advice([option("encoding"), " and a name such as cp1251, gbk or shift_jis"], "save it as UTF-8"),
            )

    def _advice(self, options: Wording, edit: str) -> Wording:
        """Say how to settle a doubt: by an edit to the file, or by options where there are any."""
        if self._imported:
            return ["Import it with ", options, f", or {edit}."]
        return f"{edit[0].upper()}{edit[1:]}."

    def _in_another_unit(self, column: int) -> Mask:
        """A currency sign agrees with a price's unit, and a bare number with a unit that the heading states."""
        unit, written = self.units[column], self.cell_units(column)

        def differs(beside: str) -> bool:
            if not beside:
                return unit in RATE_UNITS and not self.headings[column].unit
            if not same_unit(beside, written[0]):
                return True
            return not same_unit(beside, unit) and (beside in RATE_UNITS or unit in RATE_UNITS)

        shapes, which = self.grid.cells.shapes_at(self._at(column))
        return np.array([differs(shape.unit) for shape in shapes])[which]

    def _ambiguous_dates(self, column: int, dates: Dates, rival: Rival) -> InputError:
        row = int(np.argmax((rival.days != dates.days) & is_dated(rival.days) & is_dated(dates.days)))
        options: Wording = [option("date_order", dates.order), " or ", option("date_order", rival.order)]
        return InputError(
            f"the dates in {self.source} are ambiguous: {self._cell(column, row)} could be "
            f"{iso(dates.days[row])} or {iso(rival.days[row])}, and no row settles it. ",
            self._advice(options, "write the dates as YYYY-MM-DD"),
        )

    def _orders_elsewhere(self) -> set[str]:
        columns = np.flatnonzero((self.grid.kinds == DATE).any(axis=0)).tolist()
        readings = (read_dates(self.grid.cells, self._at(column)) for column in columns)
        return {dates.order for dates in readings if dates.settled}

    def _at(self, column: int) -> Array:
        return np.ascontiguousarray(self.grid.at[:, column])

    def _cell(self, column: int, row: int) -> str:
        return f"'{self.grid.row(row)[column]}' on {self.place(row)}"

    @cached_property
    def _has_cell_units(self) -> bool:
        return any(shape.unit for shape in self.grid.cells.shapes)

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        columns = np.flatnonzero((self.grid.kinds == NUMBER).sum(axis=0) > (self.grid.kinds == TEXT).sum(axis=0))
        winners = {_most_voted(mark_votes(self.grid.cells, self._at(column))[0]) for column in columns.tolist()}
        return winners - {""}

    def _decimal_mark(self, column: int) -> str:
        """Go by the column's own cells, then by the other columns. Only `1,234` and `1.234` leave a doubt."""
        cells, at = self.grid.cells, self._at(column)
        votes, doubtful = mark_votes(cells, at)
        if not any(votes.values()) and not len(doubtful):
            return self._dialect.decimal or "."
        mark = self._dialect.decimal or _most_voted(votes)
        if not mark and len(self._marks_elsewhere) == 1:
            (mark,) = self._marks_elsewhere
        if not mark:
            if "," in "".join(cells.words(doubtful)) or self._may_group_with_points(at, doubtful):
                raise self._ambiguous_number(column, row=int(np.argmax(at == doubtful[0])))
            mark = "."
        self.marks.add(mark)
        return mark

    def _ambiguous_number(self, column: int, row: int) -> InputError:
        sign = "," if "," in self.grid.row(row)[column] else "."
        options: Wording = [option("decimal", "point"), " or ", option("decimal", "comma")]
        return InputError(
            f"the numbers in {self.source} are ambiguous: in {self._cell(column, row)} the '{sign}' could "
            "mark decimals or thousands, and no row settles it. ",
            self._advice(options, "save it with no thousands marks and a decimal point, separated by commas"),
        )

    def _may_group_with_points(self, at: Array, doubtful: Array) -> bool:
        """A point is taken at its word, unless the file looks Continental or has 998 beside 1.002."""
        grid = self.grid
        first_date = "" if self.layout.dates is None else grid.row(0)[self.layout.dates]
        if grid.separator == ";" or (grid.separator != "," and re.match(r"\d+\.\d+\.\d", first_date)):
            return True
        if grid.separator == "," and not self._imported:
            return False  # a deal's table has no option, so this form is how its user settles the doubt
        sizes = np.abs(read_numbers(grid.cells, at, ".")[0])
        unsure = np.isin(at, doubtful)
        whole = sizes[~unsure & (sizes >= _LEAST_WHOLE_NUMBER)]
        return bool(len(whole) and sizes[unsure].min() < whole.min() / _THOUSANDS_LEAP)


def _most_voted(votes: dict[str, int]) -> str:
    return max(votes, key=votes.__getitem__) if any(votes.values()) else ""
