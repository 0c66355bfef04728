"""Tell the columns that hold a series' values from row numbers, dates and remarks."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Floats, Mask
from marketdata.readers import words
from marketdata.readers.cells.dates import is_dated, read_dates
from marketdata.readers.columns.census import Census
from marketdata.units import is_unit

_BOOKKEEPING = ("decimals", "unitmult")
_ROW_NUMBER_HEADING = re.compile(r"|n|no|nr|row|rownumber|index|id|obs|x|s[lr]?no|seq|line|num|unnamed\d+")
# With more words than this to each number, a column holds remarks. With fewer, the words are bad cells to be reported.
_MOST_WORDS_A_NUMBER = 4
# Row numbers need dates and values beside them. In a narrower table, 1, 2, 3 are the values.
_LEAST_COLUMNS_WITH_ROW_NUMBERS = 3
# Numbers that some vendors write for a missing value.
_MISSING_MARKS = (-99.99, -999.0, -999.9, -999.99, -9999.0, -9999.99, -99999.0, -999999.0)
# Where other values fall to this share of such a number, as in a profit and loss, it may be a true value.
_NEAR_A_MARK = 0.5


def holds_values(census: Census, column: int, date_column: int) -> bool:
    table, key = census.table, census.keys[column]
    if key in (*words.CALENDAR_KEYS, *_BOOKKEEPING) or words.NAMING_KEY.fullmatch(key):
        return False
    if not _is_numeric(census, column):
        return False
    if census.numbers[column] and re.search("date|day$|timestamp", key) and census.is_headed_as_dates(column):
        return not is_dated(read_dates(table.grid.cells, table.grid.at[:, column]).days).any()
    if _numbers_the_rows(census, column, date_column):
        return False
    if table.names[column] or table.headings[column].subject:
        return True
    # A column with no heading is a stray, if other numbers have one.
    return not any(table.names[other] for other in census.columns if other != date_column and census.numbers[other])


def missing_marks(values: Floats) -> Mask:
    """Find the numbers, such as -999, that stand for a missing value."""
    marks = values <= max(_MISSING_MARKS)
    marks[marks] = np.isin(values[marks], _MISSING_MARKS)
    if marks.any() and (values[~marks] < values[marks].max() * _NEAR_A_MARK).any():
        marks[:] = False
    return marks


def _is_numeric(census: Census, column: int) -> bool:
    """A heading that states a unit promises numbers, so its column counts whatever it holds."""
    numbers, others = census.numbers[column], census.texts[column] + census.dates[column]
    if numbers and others <= _MOST_WORDS_A_NUMBER * numbers:
        return True
    return bool(others) and is_unit(census.table.headings[column].unit)


def _numbers_the_rows(census: Census, column: int, date_column: int) -> bool:
    key, before_dates = census.keys[column], column < date_column
    if not _ROW_NUMBER_HEADING.fullmatch(key) or (key and not before_dates):
        return False
    if len(census.columns) < _LEAST_COLUMNS_WITH_ROW_NUMBERS:
        return False
    cells = census.cells(column)
    if not pc.all(pc.match_substring_regex(cells, r"^\d{1,9}(\.0)?$")).as_py():
        return False
    steps = np.diff(cells.cast(pa.float64()).to_numpy())
    # The index of a frame that was filtered or sorted has gaps.
    return bool((np.abs(steps) == 1).all() or (before_dates and (steps != 0).all()))
