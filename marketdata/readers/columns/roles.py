"""Sort a table's columns into dates, labels and values, and list the series that they make."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Floats, Ints
from marketdata.errors import unknown
from marketdata.readers import words
from marketdata.readers.cells.dates import from_parts, is_dated, read_dates
from marketdata.readers.cells.shapes import BLANK, DATE, MISSING, MONTHS, NUMBER, TEXT
from marketdata.readers.columns import naming
from marketdata.readers.columns.currencies import CURRENCY_HEADING, is_money
from marketdata.readers.columns.deliveries import Delivery, find_delivery
from marketdata.readers.columns.intraday import clock_column, times_of_day
from marketdata.readers.columns.naming import alias, aliases, joined, tidy_name
from marketdata.readers.layout.headings import stated
from marketdata.readers.limits import LIMITS, within_limit
from marketdata.readers.table import Table
from marketdata.readers.words import slug, squeezed
from marketdata.units import is_unit, split_unit, tidy_unit

# Headings of columns that say which series a row belongs to: those that name it, and those that only narrow it.
_NAMING = re.compile(r"contract(?:code|name|symbol)?|series(?:id|name|code|key)?|symbol|ticker|ric|security|instrument")
_NARROWING = re.compile(
    r"name|id|code|root|variable|commodity|tenor|term|maturity|rank|nearby|position|field|expiry|expiration(?:date)?"
    r"|(?:delivery|contract)(?:month|year)?|year|month|tier|seniority|doc(?:clause)?|restructuring|ccy|currency|exchange"
)
_ROW_NUMBERS = re.compile(r"|n|no|nr|row|rownumber|index|id|obs|x|s[lr]?no|seq|line|num|unnamed\d+")
ALL = slice(None)
_CALENDAR = ("year", "quarter", "month", "week", "day", "period", "time")
_BOOKKEEPING = ("decimals", "unitmult")
# Numbers that some vendors write for a missing value.
_STAND_INS = (-99.99, -999.0, -999.9, -999.99, -9999.0, -9999.99, -99999.0, -999999.0)


@dataclass(frozen=True)
class Part:
    """The values in one column, on some or all of its rows."""

    name: str
    unit: str
    aliases: frozenset[str]  # what --column may call it, squeezed
    roles: "Roles"
    column: int
    rows: Ints | slice
    main: bool  # it is the main one of several fields, as the close is
    month: int = 0  # in a table with a row a year and a column a month
    asked: str = ""  # the unit that --unit gives it
    currency: str = ""  # of a price, from a column of its own

    def days(self) -> Ints:
        days = self.roles.days(self.column)[self.rows]
        return from_parts(_years_of(days), np.full(len(days), self.month)) if self.month else days

    def values(self) -> Floats:
        return self.roles.numbers(self.column)[self.rows]


class Roles:
    """Reading a column adds its bad rows to `problems`."""

    def __init__(self, table: Table, subject: str, prefix: str = "", date_column: str = "") -> None:
        self.table, self._subject, self._prefix = table, subject, prefix
        self._keys = [squeezed(name) for name in table.names]
        self._worded = sum(" " in name for name in table.names) > len(table.names) / 4
        kinds = table.grid.kinds
        self._count = {kind: (kinds == kind).sum(axis=0) for kind in (NUMBER, DATE, TEXT)}
        self.date = self._choose_date(date_column)
        self._blocks = sorted({self.date, *self._more_dates()})
        self.problems = list(table.layout.problems)
        self.warnings: list[str] = []
        self.forms: list[str] = []
        self._days: dict[int, Ints] = {}
        self._times: dict[int, Floats] = {}
        self._numbers: dict[int, Floats] = {}
        self._values = [column for column in range(len(self._keys)) if self._holds_values(column)]
        self.labels: list[int] = []
        self._delivery: Delivery | None = None
        self._currency = [c for c, key in enumerate(self._keys) if CURRENCY_HEADING.fullmatch(key) and self.is_text(c)]
        if self._values:
            self.labels = self._choose_labels() if len(self._blocks) == 1 else []
            self._values = [column for column in self._values if column not in self.labels]
        taken = {*self._blocks, *self._values, *self.labels}
        self.left_out = [c for c in range(len(self._keys)) if c not in taken and (kinds[:, c] > MISSING).any()]

    def parts(self, wanted: Sequence[str] = ()) -> Iterator[Part]:
        """Where there would be too many, list only those that may be `wanted`, as --column names them."""
        table, values = self.table, self._values
        months = [MONTHS.get(slug(table.names[column]), 0) for column in values]
        if np.count_nonzero(months) == 12 and self.days(values[0]) is not None and "years" in self.forms:
            name = self._prefix or self._subject
            for column, month in zip(values, months, strict=True):
                if month:
                    yield Part(name, table.units[column], frozenset([squeezed(name)]), self, column, ALL, False, month)
            return
        groups = list(self._groups())
        kept = self._narrowed([label for label, *_ in groups], wanted)
        subjects = [table.headings[column].subject for column in values]
        alike = {one: [c for c, other in zip(values, subjects, strict=True) if other == one] for one in set(subjects)}
        places = {column: place for place, column in enumerate(values, 1)}
        mains = {one: self._main(columns) for one, columns in alike.items()}
        for (label, unit, currency, rows), columns in zip(groups, kept, strict=True):
            taken: dict[str, list[tuple[str, ...]]] = {}
            for column in columns:
                heading, place = table.headings[column], places[column]
                main = mains[heading.subject] == column
                name = self._name(column, place, label, main, len(alike[heading.subject]) == 1)
                # Two columns are one series only if their whole headings are the same.
                if heading.cells not in (namesakes := taken.setdefault(name.casefold(), [])):
                    namesakes.append(heading.cells)
                name += f"_{count + 1}" if (count := namesakes.index(heading.cells)) else ""
                keys = aliases(heading) | set(map(alias, filter(None, (name, label))))
                if money := currency if currency and is_money(name, heading.name) else "":
                    self.left_out = [other for other in self.left_out if other != self._currency[0]]
                yield Part(name, unit or table.units[column], keys, self, column, rows, main, currency=money)

    def days(self, column: int) -> Ints:
        """Give the dates of a column of values: those of the nearest column of dates on its left."""
        date = self._block_of(column)
        if date not in self._days:
            kinds = self.table.grid.kinds
            own = [value for value in self._values if self._block_of(value) == date]
            dates, problems = self.table.try_days(date, (kinds[:, own] == NUMBER).any(axis=1))
            self.forms.append(dates.order or dates.form)
            self.problems += problems
            self._days[date] = self._within_years(dates.days) if dates.form == "years" else dates.days
        return self._days[date]

    def times(self, column: int) -> Floats:
        if (date := self._block_of(column)) not in self._times:
            self._times[date] = times_of_day(self.table, date)
        return self._times[date]

    def numbers(self, column: int) -> Floats:
        if column not in self._numbers:
            values, problems = self.table.try_numbers(column)
            self.problems += problems
            marks = values <= max(_STAND_INS)
            marks[marks] = np.isin(values[marks], _STAND_INS)
            if marks.any() and not (values[~marks] < values[marks].max() / 2).any():
                self.warnings.append(
                    f"{values[marks][0]:g} in {self.table.title(column)} of {self.table.source} is taken to mean "
                    f"no value, first on {self.table.place(int(marks.argmax()))} and {marks.sum():,} in all."
                )
                values[marks] = np.nan
            self._numbers[column] = values
        return self._numbers[column]

    def is_text(self, column: int) -> bool:
        return bool(self._count[TEXT][column] > self._count[NUMBER][column] + self._count[DATE][column])

    def _narrowed(self, labels: list[str], wanted: Sequence[str]) -> list[list[int]]:
        """Give the columns to read for each label."""
        kept = [self._values] * len(labels)
        if wanted and len(labels) * len(self._values) > LIMITS["series"]:
            keys = set(map(alias, wanted))
            columns = [column for column in self._values if keys & aliases(self.table.headings[column])]
            kept = [self._values if any(alias(label) in key for key in keys) else columns for label in labels]
        within_limit(self.table.source, sum(map(len, kept)), "series", "Choose among them with --column, or split it.")
        return kept

    def _block_of(self, column: int) -> int:
        return max((date for date in self._blocks if date < column), default=self._blocks[0])

    def _choose_date(self, asked: str) -> int:
        """Prefer a plain date to a time stamp, which may be in another zone, and either to an expiry."""
        table = self.table
        if asked:
            if (column := table.find(asked)) is None:
                raise unknown("--date-column", asked, filter(None, table.names))
            return column
        assert table.layout.dates is not None
        written = np.flatnonzero(self._count[DATE] >= max(self._count[DATE][table.layout.dates] / 2, 1)).tolist()

        def rank(column: int) -> tuple[bool, ...]:
            name = slug(table.names[column])
            other, named = bool(words.OTHER_DATE.fullmatch(name)), bool(words.DATE_HEADING.fullmatch(name))
            return other, not named, "time" in name, name not in ("date", "dates")

        return min(written or [table.layout.dates], key=rank)

    def _more_dates(self) -> Iterator[int]:
        """Find tables that stand side by side, each with its own dates under the same heading."""
        own = self._keys[self.date].rstrip("0123456789")
        for column in np.flatnonzero(self._count[DATE] + self._count[NUMBER] > self._count[TEXT]).tolist():
            key, written = self._keys[column].rstrip("0123456789"), self._count[DATE][column] > 0
            says = words.DATE_HEADING.fullmatch(name := slug(self.table.names[column]))
            if (key == own and (written or says)) or (
                written and not words.OTHER_DATE.fullmatch(name) and (says or not key)
            ):
                low, high = sorted((column, self.date))
                if (self._count[NUMBER][low + 1 : high] > 0).any() and self._count[NUMBER][high + 1 :].any():
                    yield column

    def _within_years(self, days: Ints) -> Ints:
        """Join a column of years with any columns of quarters, months and days."""
        periods = ["quarter", "month", "day"]
        columns = {name: self._keys.index(name) for name in periods if name in self._keys}
        if "period" in self._keys:  # M01 or Q1
            period = self._keys.index("period")
            if name := {"m": "month", "q": "quarter"}.get(self.table.grid.row(0)[period][:1].lower()):
                columns.setdefault(name, period)
        parts = {}
        for name, column in columns.items():
            cells = map(slug, self.table.text(column))
            found = (re.fullmatch(r"[qm]?(\d\d?)(?:_0)?", cell) or MONTHS.get(cell, 0) for cell in cells)
            parts[name] = np.array([one if isinstance(one, int) else int(one[1]) for one in found])
        if "month" not in parts and "quarter" not in parts:
            return days
        month = parts["month"] if "month" in parts else 3 * parts["quarter"]
        within = from_parts(_years_of(days), month, parts.get("day"))
        column = columns["month" if "month" in parts else "quarter"]
        self.problems += self.table.list_cells(column, is_dated(days) & ~is_dated(within), "does not make a date")
        return within

    def _holds_values(self, column: int) -> bool:
        numbers, others = self._count[NUMBER][column], self._count[TEXT][column] + self._count[DATE][column]
        key, table = self._keys[column], self.table
        if column in self._blocks or key in (*_CALENDAR, *_BOOKKEEPING) or _NAMING.fullmatch(key):
            return False
        if not (numbers and 4 * numbers >= others) and not (others and is_unit(table.headings[column].unit)):
            return False
        if (
            numbers
            and re.search("date|day$|timestamp", key)
            and words.DATE_HEADING.fullmatch(slug(table.names[column]))
        ):
            return not is_dated(read_dates(table.grid.cells, table.grid.at[:, column]).days).any()
        if _ROW_NUMBERS.fullmatch(key) and (column < self.date or not key) and self._counts_rows(column):
            return False
        beside = any(
            name for other, name in enumerate(table.names) if other != self.date and self._count[NUMBER][other]
        )
        return bool(table.names[column] or table.headings[column].subject or not beside)

    def _counts_rows(self, column: int) -> bool:
        cells = self.table.grid.cells.text.take(np.ascontiguousarray(self.table.grid.at[:, column]))
        if not pc.all(pc.match_substring_regex(cells, r"^\d{1,9}(\.0)?$")).as_py() or len(self._keys) < 3:
            return False
        steps = np.diff(cells.cast(pa.float64()).to_numpy())
        return bool((np.abs(steps) == 1).all() or (column < self.date and (steps != 0).all()))

    def _choose_labels(self) -> list[int]:
        """A table is long if a column names its series, or if its dates repeat and other columns tell rows apart."""
        days = self.days(self._values[0])
        live = is_dated(days) & (self.table.grid.kinds[:, self._values] == NUMBER).any(axis=1)
        filled = [c for c in range(len(self._keys)) if c != self.date and (self.table.grid.kinds[:, c] != BLANK).any()]
        labels = [column for column in filled if _NAMING.fullmatch(self._keys[column])][:1]
        if "years" not in self.forms and (delivery := find_delivery(self.table, self.date, days, live)):
            self._delivery, labels = delivery, delivery.columns if delivery.root else [*labels, *delivery.columns]
        clock = clock_column(self.table)
        spare = [column for column in filled if column not in (*labels, clock) and [column] != self._values]
        narrowing = [
            column
            for column in spare
            if _NARROWING.fullmatch(self._keys[column]) or _NAMING.fullmatch(self._keys[column])
        ]
        if "years" in self.forms:
            narrowing = [column for column in narrowing if self._keys[column] not in _CALENDAR]
        texts = [column for column in spare if self._count[TEXT][column] >= live.sum() and column not in narrowing]
        rows = reduce(_combined, map(self._codes, labels), np.ones(len(days), dtype=np.int64))
        distinct = _distinct(days[live], rows[live])
        for column in narrowing + texts:
            if distinct == live.sum():
                break
            codes = self._codes(column)
            finer = _combined(rows, codes)
            count = _distinct(days[live], finer[live])
            # Remarks that happen to differ on a repeated date do not make two series.
            if count > distinct and (column in narrowing or count >= 1.3 * distinct):
                labels, rows, distinct = [*labels, column], finer, count
        if not labels and len(self._values) == 1 and naming.is_field(self.table.names[self._values[0]]):
            # One series after another, on dates that do not overlap; or one series with its name on every row.
            labels = [c for c in narrowing if self._keys[c] in ("name", "variable", "commodity")][:1]
        # A file of volumes alone may say so in a column, and not in a heading.
        fields = [
            column for column in narrowing if self._keys[column] in ("field", "variable") and column not in labels
        ]
        labels += [column for column in fields if words.NOT_A_PRICE.search(slug(self.table.grid.row(0)[column]))]
        return sorted(labels, key=lambda column: self._count[TEXT][column] == 0)

    def _codes(self, column: int) -> Ints:
        cells = self.table.grid.cells.text.take(np.ascontiguousarray(self.table.grid.at[:, column]))
        return pc.utf8_lower(cells).dictionary_encode().indices.to_numpy().astype(np.int64)

    def _groups(self) -> Iterator[tuple[str, str, str, Ints | slice]]:
        """Give each label with its unit, its currency and its rows."""
        table = self.table
        units = [
            c for c, name in enumerate(table.names) if words.UNIT_LABEL.fullmatch(slug(name)) and self._count[TEXT][c]
        ]
        if not (columns := [*self.labels, *units[:1], *self._currency[:1]]):
            yield "", "", "", ALL
            return
        codes = np.zeros(len(table.grid.lines), dtype=np.int64)
        live = np.any(table.grid.kinds[:, self._values] > MISSING, axis=1)
        for column in columns:
            table.refuse_garbled(column)
            codes = _combined(codes, self._codes(column))
        for column in self.labels:
            blank = live & (table.grid.kinds[:, column] == BLANK)
            self.problems += table.list_cells(column, blank, "does not say which series the row belongs to")
        within_limit(table.source, codes.max(), "series")
        order = np.flatnonzero(live)[np.argsort(codes[live], kind="stable")]
        # A currency that is written on some rows only holds for the rest, if it is the only one.
        written = (table.grid.cells.words(np.unique(table.grid.at[live, c])) for c in self._currency[:1])
        currencies = set(filter(None, next(written, [])))
        usual = currencies.pop() if len(currencies) == 1 else ""
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else []:
            cells = dict(zip(columns, table.grid.cells.words(table.grid.at[rows[0], columns]), strict=True))
            labels = {column: split_unit(cells[column]) for column in self.labels}
            unit = tidy_unit(cells[units[0]]) if units else next((unit for _, unit in labels.values() if unit), "")
            currency = tidy_unit(cells[self._currency[0]] or usual) if self._currency else ""
            yield self._label({column: name for column, (name, _) in labels.items()}, rows), unit, currency, rows

    def _label(self, cells: dict[int, str], rows: Ints) -> str:
        table, code = self.table, ""
        if delivery := self._delivery:
            if code := delivery.code([cells[column] for column in delivery.columns]):
                cells = {column: cell for column, cell in cells.items() if column not in delivery.columns}
            else:
                own = np.isin(np.arange(len(table.grid.lines)), rows)
                self.problems += table.list_cells(delivery.when[0], own, "does not make a delivery month and year")
        return joined(*(naming.symbol_name(cell, table.path) for cell in cells.values()), code)

    def _main(self, columns: list[int]) -> int | None:
        place = naming.main_field([self.table.names[column] for column in columns])
        return None if place is None else columns[place]

    def _name(self, column: int, place: int, label: str, main: bool, alone: bool) -> str:
        heading = self.table.headings[column]
        own = tidy_name(heading.name)
        if subject := label or tidy_name(heading.subject):
            bare = main or (alone and naming.may_take_name(heading.name, subject))
            name = subject if bare else joined(subject, own.lower() or str(place))
            return joined(self._prefix or (self._subject if naming.needs_subject(subject) else ""), name)
        # A tidy heading, `name (unit)`, is a name whatever it says.
        tidy = naming.is_field(own) and own == heading.name and heading.cells[-1].endswith(")")
        if tidy or not naming.needs_subject(heading.name):
            return joined(self._prefix, own.lower() if own.istitle() and (self._worded or self._prefix) else own)
        subject = naming.symbol_name(stated(self.table.layout, words.SUBJECT_LABEL), self.table.path) or self._subject
        if self._prefix:
            subject = self._prefix if naming.is_tenor(heading.name) else naming.under_prefix(self._prefix, subject)
        bare = main or (alone and (not own or naming.is_field(own)) and naming.may_take_name(own, subject))
        return joined(subject, "" if bare else own.lower() or str(place))


def _years_of(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970


def _combined(first: Ints, second: Ints) -> Ints:
    """Number the distinct pairs, in the order in which they first appear."""
    return pa.array((first << 32) + second).dictionary_encode().indices.to_numpy().astype(np.int64)


def _distinct(first: Ints, second: Ints) -> int:
    return min(len(first), 1) + int(np.count_nonzero(np.diff(np.sort((first << 32) + second))))
