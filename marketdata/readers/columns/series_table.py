"""A table of time series, with its columns sorted into dates, labels and values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints, Mask
from marketdata.notices import Notice
from marketdata.readers import words
from marketdata.readers.cells.shapes import BLANK, MISSING, NUMBER
from marketdata.readers.columns.census import Census
from marketdata.readers.columns.currencies import CURRENCY_HEADING
from marketdata.readers.columns.date_columns import further_date_columns, main_date_column, within_years
from marketdata.readers.columns.intraday import times_of_day
from marketdata.readers.columns.label_columns import Labels, find_labels, rows_alike
from marketdata.readers.columns.naming import joined, symbol_name
from marketdata.readers.columns.value_columns import holds_values, missing_marks
from marketdata.readers.table import InputTable, StatedUnit
from marketdata.readers.words import slug
from marketdata.units import split_unit, tidy_unit

ALL_ROWS = slice(None)


@dataclass(frozen=True)
class RowGroup:
    """The rows that share a label, a unit and a currency. A wide table has one group, with none of those."""

    rows: Ints | slice
    label: str = ""
    unit: StatedUnit | None = None
    currency: str = ""


class SeriesTable:
    """Columns are read when they are first asked for. That adds their bad rows to `problems`."""

    def __init__(self, table: InputTable, date_column: str = "") -> None:
        self.table = table
        self.census = census = Census(table)
        self.problems = list(table.layout.problems)
        self.warnings: list[Notice] = []
        self.date_forms: list[str] = []  # how each column of dates that has been read is written
        self._days: dict[int, Ints] = {}
        self._times: dict[int, Floats] = {}
        self._numbers: dict[int, Floats] = {}

        self.date_column = main_date_column(census, date_column)
        self._date_columns = sorted({self.date_column, *further_date_columns(census, self.date_column)})
        others = [column for column in census.columns if column not in self._date_columns]
        self.value_columns = [column for column in others if holds_values(census, column, self.date_column)]
        self.labels = Labels()
        if self.value_columns and len(self._date_columns) == 1:
            days = self.days(self.value_columns[0])
            self.labels = find_labels(census, self.date_column, self.value_columns, days, self.is_by_year)
            self.value_columns = [column for column in self.value_columns if column not in self.labels.columns]
        self._unit_column = next(filter(self._holds_units, census.columns), None)
        self._currency_column = next(filter(self._holds_currencies, census.columns), None)
        used = {*self.value_columns, *self.labels.columns}
        filled = (table.grid.kinds > MISSING).sum(axis=0)
        self.left_out = [column for column in others if column not in used and filled[column]]

    @property
    def is_by_year(self) -> bool:
        return "years" in self.date_forms

    def days(self, column: int) -> Ints:
        """Give the dates of a column of values: those of the nearest column of dates on its left."""
        date_column = self._date_column_of(column)
        if date_column not in self._days:
            self._days[date_column] = self._read_days(date_column)
        return self._days[date_column]

    def times(self, column: int) -> Floats:
        date_column = self._date_column_of(column)
        if date_column not in self._times:
            self._times[date_column] = times_of_day(self.table, date_column)
        return self._times[date_column]

    def numbers(self, column: int) -> Floats:
        if column not in self._numbers:
            self._numbers[column] = self._read_numbers(column)
        return self._numbers[column]

    def use_currencies(self) -> None:
        """Note that the column of currencies gave some price its unit."""
        if self._currency_column in self.left_out:
            self.left_out.remove(self._currency_column)

    def row_groups(self) -> Iterator[RowGroup]:
        table, labels = self.table, self.labels.columns
        columns = [column for column in (*labels, self._unit_column, self._currency_column) if column is not None]
        if not columns:
            yield RowGroup(ALL_ROWS)
            return
        live = np.any(table.grid.kinds[:, self.value_columns] > MISSING, axis=1)
        for column in columns:
            table.refuse_garbled(column)
        for column in labels:
            blank = live & (table.grid.kinds[:, column] == BLANK)
            self.problems += table.list_cells(column, blank, "does not say which series the row belongs to")
        usual_currency = self._only_currency(live)
        for rows in rows_alike(self.census, columns, live):
            cells = dict(zip(columns, table.grid.cells.words(table.grid.at[rows[0], columns]), strict=True))
            currency = "" if self._currency_column is None else cells[self._currency_column] or usual_currency
            yield RowGroup(rows, self._label(cells, rows), self._unit(cells), tidy_unit(currency))

    def _holds_units(self, column: int) -> bool:
        return bool(words.UNIT_LABEL.fullmatch(slug(self.table.names[column])) and self.census.texts[column])

    def _holds_currencies(self, column: int) -> bool:
        return bool(CURRENCY_HEADING.fullmatch(self.census.keys[column])) and self.census.is_text(column)

    def _date_column_of(self, column: int) -> int:
        return max((date for date in self._date_columns if date < column), default=self._date_columns[0])

    def _read_days(self, date_column: int) -> Ints:
        dated = [column for column in self.value_columns if self._date_column_of(column) == date_column]
        has_a_number = (self.table.grid.kinds[:, dated] == NUMBER).any(axis=1)
        dates, problems = self.table.try_days(date_column, needed=has_a_number)
        self.date_forms.append(dates.order or dates.form)
        self.problems += problems
        if dates.form != "years":
            return dates.days
        days, problems = within_years(self.census, dates.days)
        self.problems += problems
        return days

    def _read_numbers(self, column: int) -> Floats:
        table = self.table
        values, problems = table.try_numbers(column)
        self.problems += problems
        marks = missing_marks(values)
        if marks.any():
            text = (
                f"{values[marks][0]:g} in {table.title(column)} of {table.source} is taken to mean no value, "
                f"first on {table.place(int(marks.argmax()))} and {marks.sum():,} in all."
            )
            self.warnings.append(Notice("missing_value_mark", text, table.source))
            values[marks] = np.nan
        return values

    def _only_currency(self, live: Mask) -> str:
        """A currency that is written on some rows only holds for the rest, if it is the only one."""
        if self._currency_column is None:
            return ""
        grid = self.table.grid
        written = set(grid.cells.words(np.unique(grid.at[live, self._currency_column]))) - {""}
        return written.pop() if len(written) == 1 else ""

    def _unit(self, cells: dict[int, str]) -> StatedUnit | None:
        """Find the unit that a row states: in a column of units, or else in a label such as `oas (bp)`."""
        if self._unit_column is None:
            units = {column: split_unit(cells[column])[1] for column in self.labels.columns}
        else:
            units = {self._unit_column: tidy_unit(cells[self._unit_column])}
        return next((StatedUnit(unit, self.table.title(column)) for column, unit in units.items() if unit), None)

    def _label(self, cells: dict[int, str], rows: Ints) -> str:
        table, delivery = self.table, self.labels.delivery
        names = {column: split_unit(cells[column])[0] for column in self.labels.columns}
        code = ""
        if delivery:
            code = delivery.code([names[column] for column in delivery.columns])
            if code:
                names = {column: name for column, name in names.items() if column not in delivery.columns}
            else:
                in_group = np.isin(np.arange(len(table.grid.lines)), rows)
                self.problems += table.list_cells(delivery.when[0], in_group, "does not make a delivery month and year")
        return joined(*(symbol_name(name, table.path) for name in names.values()), code)
