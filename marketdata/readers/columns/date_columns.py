"""Find the columns that date a table's values."""

import re
from collections.abc import Iterator

import numpy as np

from marketdata.arrays import Ints
from marketdata.errors import option, unknown
from marketdata.readers.bad_rows import BadRow
from marketdata.readers.cells.dates import from_parts, is_dated, years_of
from marketdata.readers.cells.shapes import MONTHS
from marketdata.readers.columns.census import Census
from marketdata.readers.words import slug

# A column with fewer dates than this share of the fullest one's holds occasional dates, and does not date the rows.
_RIVAL_DATES_SHARE = 0.5


def main_date_column(census: Census, asked: str) -> int:
    """Prefer a plain date to a time stamp, which may be in another zone, and either to an expiry."""
    table = census.table
    if asked:
        column = table.find(asked)
        if column is None:
            raise unknown(option("date_column"), asked, filter(None, table.names))
        return column
    assert table.layout.dates is not None
    enough = max(census.dates[table.layout.dates] * _RIVAL_DATES_SHARE, 1)
    candidates = np.flatnonzero(census.dates >= enough).tolist() or [table.layout.dates]

    def drawbacks(column: int) -> tuple[bool, ...]:
        name = slug(table.names[column])
        return (
            census.is_headed_as_other_dates(column),
            not census.is_headed_as_dates(column),
            "time" in name,
            name not in ("date", "dates"),
        )

    return min(candidates, key=drawbacks)


def further_date_columns(census: Census, main: int) -> Iterator[int]:
    """Find tables that stand side by side, each with its own dates and then its own numbers."""
    for column in np.flatnonzero(census.dates + census.numbers > census.texts).tolist():
        left, right = sorted((column, main))
        numbers_after_each = census.numbers[left + 1 : right].any() and census.numbers[right + 1 :].any()
        if numbers_after_each and _dates_rows_too(census, column, main):
            yield column


def _dates_rows_too(census: Census, column: int, main: int) -> bool:
    heading = census.keys[column].rstrip("0123456789")  # pandas writes a second `date` as `date.1`
    has_dates, headed = census.dates[column] > 0, census.is_headed_as_dates(column)
    if heading == census.keys[main].rstrip("0123456789") and (has_dates or headed):
        return True
    return bool(has_dates and not census.is_headed_as_other_dates(column) and (headed or not heading))


def within_years(census: Census, year_ends: Ints) -> tuple[Ints, list[BadRow]]:
    """Join a column of years with any columns of quarters, months and days."""
    table = census.table
    columns = {part: census.keys.index(part) for part in ("quarter", "month", "day") if part in census.keys}
    if "period" in census.keys:  # M01 or Q1
        column = census.keys.index("period")
        letter = table.grid.row(0)[column][:1].lower()
        if letter in ("m", "q"):
            columns.setdefault("month" if letter == "m" else "quarter", column)
    numbers = {part: np.array(list(map(_period_number, table.text(column)))) for part, column in columns.items()}
    if "month" in numbers:
        column, months = columns["month"], numbers["month"]
    elif "quarter" in numbers:
        column, months = columns["quarter"], 3 * numbers["quarter"]
    else:
        return year_ends, []
    days = from_parts(years_of(year_ends), months, numbers.get("day"))
    return days, table.list_cells(column, is_dated(year_ends) & ~is_dated(days), "does not make a date")


def _period_number(cell: str) -> int:
    """Read `7`, `7.0`, `M07`, `Q3` or `July`. Anything else is 0."""
    number = re.fullmatch(r"[qm]?(\d\d?)(?:_0)?", slug(cell))
    return int(number[1]) if number else MONTHS.get(slug(cell), 0)
