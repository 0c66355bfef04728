"""List the runs of values in a table, each under the name of the series that it belongs to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.readers import words
from marketdata.readers.cells.dates import from_parts, years_of
from marketdata.readers.cells.shapes import MONTHS
from marketdata.readers.columns import naming
from marketdata.readers.columns.currencies import is_money
from marketdata.readers.columns.naming import alias, aliases, joined, tidy_name
from marketdata.readers.columns.series_table import ALL_ROWS, RowGroup, SeriesTable
from marketdata.readers.layout.headings import Heading, stated
from marketdata.readers.limits import LIMITS, within_limit
from marketdata.readers.table import InputTable
from marketdata.readers.words import slug, squeezed

# Where more than this share of the headings have spaces, a capital is only that of a word, and is dropped from a name.
_WORDED_HEADINGS_SHARE = 0.25


@dataclass(frozen=True, kw_only=True)
class Part:
    """The values in one column, on some or all of its rows. The parts that share a name make one series."""

    name: str
    unit: str
    unit_from: str  # where the unit is stated, in words
    aliases: frozenset[str]  # what --column may call it, squeezed
    sheet: SeriesTable
    column: int
    rows: Ints | slice
    main: bool = False  # it is the main one of several fields, as the close is
    month: int = 0  # in a table with a row a year and a column a month
    asked_unit: str = ""  # the one that --unit gives it
    currency: str = ""  # of a price, from a column of its own

    @property
    def heading(self) -> str:
        return self.sheet.table.names[self.column]

    def days(self) -> Ints:
        days = self.sheet.days(self.column)[self.rows]
        return from_parts(years_of(days), np.full(len(days), self.month)) if self.month else days

    def values(self) -> Floats:
        return self.sheet.numbers(self.column)[self.rows]


def list_parts(sheet: SeriesTable, subject: str, prefix: str, wanted: Sequence[str]) -> Iterator[Part]:
    """`subject` is what the file or the sheet is called. `wanted` has the names that were given with --column."""
    if months := _month_columns(sheet):
        yield from _monthly_parts(sheet, months, prefix or subject)
        return
    groups = list(sheet.row_groups())
    namer = _Namer(sheet, subject, prefix)
    for group, columns in zip(groups, _columns_to_list(sheet, groups, wanted), strict=True):
        for column, name in namer.names(group.label, columns).items():
            heading = sheet.table.headings[column]
            unit = group.unit or sheet.table.stated_units[column]
            currency = ""
            if group.currency and is_money(name, heading.name):
                currency = group.currency
                sheet.use_currencies()
            yield Part(
                name=name,
                unit=unit.unit,
                unit_from=unit.place,
                aliases=aliases(heading) | {alias(text) for text in (name, group.label) if text},
                sheet=sheet,
                column=column,
                rows=group.rows,
                main=column in namer.main_columns,
                currency=currency,
            )


def _month_columns(sheet: SeriesTable) -> dict[int, int]:
    """Give the month of each column, if the table has a row a year and a column a month."""
    named = {column: MONTHS.get(slug(sheet.table.names[column])) for column in sheet.value_columns}
    months = {column: month for column, month in named.items() if month}
    if len(months) != 12:
        return {}
    sheet.days(sheet.value_columns[0])  # which shows whether the dates are years
    return months if sheet.is_by_year else {}


def _monthly_parts(sheet: SeriesTable, months: dict[int, int], name: str) -> Iterator[Part]:
    known_as = frozenset([squeezed(name)])
    for column, month in months.items():
        unit, place = sheet.table.stated_units[column]
        yield Part(
            name=name,
            unit=unit,
            unit_from=place,
            aliases=known_as,
            sheet=sheet,
            column=column,
            rows=ALL_ROWS,
            month=month,
        )


def _columns_to_list(sheet: SeriesTable, groups: Sequence[RowGroup], wanted: Sequence[str]) -> list[list[int]]:
    """Give the columns of each group. Where there would be too many series, keep only those that may be wanted."""
    table, every = sheet.table, sheet.value_columns
    kept = [every for _ in groups]
    if wanted and len(groups) * len(every) > LIMITS["series"]:
        keys = set(map(alias, wanted))
        named = [column for column in every if keys & aliases(table.headings[column])]
        kept = [every if any(alias(group.label) in key for key in keys) else named for group in groups]
    within_limit(table.source, sum(map(len, kept)), "series", "Choose among them with --column, or split it.")
    return kept


class _Namer:
    """Names a table's columns of values, from their headings and from what they are about."""

    def __init__(self, sheet: SeriesTable, subject: str, prefix: str) -> None:
        self._table, self._subject, self._prefix = sheet.table, subject, prefix
        self._worded = _has_worded_headings(sheet.table)
        self._places = {column: place for place, column in enumerate(sheet.value_columns, 1)}
        by_subject: dict[str, list[int]] = {}
        for column in sheet.value_columns:
            by_subject.setdefault(sheet.table.headings[column].subject, []).append(column)
        self._only_columns = {columns[0] for columns in by_subject.values() if len(columns) == 1}
        self.main_columns: set[int] = set()
        for columns in by_subject.values():
            place = naming.main_field([sheet.table.names[column] for column in columns])
            if place is not None:
                self.main_columns.add(columns[place])

    def names(self, label: str, columns: Sequence[int]) -> dict[int, str]:
        """Two columns are one series only if their whole headings are the same. Otherwise the second gains `_2`."""
        names = {}
        headings_by_name: dict[str, list[tuple[str, ...]]] = {}
        for column in columns:
            name, heading = self._name(column, label), self._table.headings[column].cells
            namesakes = headings_by_name.setdefault(name.casefold(), [])
            if heading not in namesakes:
                namesakes.append(heading)
            count = namesakes.index(heading) + 1
            names[column] = name if count == 1 else f"{name}_{count}"
        return names

    def _name(self, column: int, label: str) -> str:
        heading = self._table.headings[column]
        if subject := label or tidy_name(heading.subject):
            return self._under_subject(column, subject)
        if _is_tidy(heading) or not naming.needs_subject(heading.name):
            name = tidy_name(heading.name)
            if name.istitle() and (self._worded or self._prefix):
                name = name.lower()
            return joined(self._prefix, name)
        return self._under_table(column)

    def _under_subject(self, column: int, subject: str) -> str:
        """Name a column after a row's label, or the ticker above it."""
        heading = self._table.names[column]
        name = subject
        alone = column in self._only_columns and naming.may_take_name(heading, subject)
        if not alone and column not in self.main_columns:
            name = joined(subject, self._field(column))
        if self._prefix:
            return joined(self._prefix, name)
        return joined(self._subject, name) if naming.needs_subject(subject) else name

    def _under_table(self, column: int) -> str:
        """Name a column such as `Close` after the symbol in the table's notes, or else after its file or sheet."""
        table, heading = self._table, self._table.names[column]
        subject = naming.symbol_name(stated(table.layout, words.SUBJECT_LABEL), table.path) or self._subject
        if self._prefix:
            subject = self._prefix if naming.is_tenor(heading) else naming.under_prefix(self._prefix, subject)
        field = tidy_name(heading)
        alone = column in self._only_columns and (not field or naming.is_field(field))
        if column in self.main_columns or (alone and naming.may_take_name(field, subject)):
            return subject
        return joined(subject, self._field(column))

    def _field(self, column: int) -> str:
        return tidy_name(self._table.names[column]).lower() or str(self._places[column])


def _has_worded_headings(table: InputTable) -> bool:
    return sum(" " in name for name in table.names) > len(table.names) * _WORDED_HEADINGS_SHARE


def _is_tidy(heading: Heading) -> bool:
    """A heading such as `price (USD/t)` is a name, although `price` alone would need a subject."""
    name = tidy_name(heading.name)
    return naming.is_field(name) and name == heading.name and heading.cells[-1].endswith(")")
