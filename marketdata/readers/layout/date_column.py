"""Find the column that dates a grid's rows, before its header is known."""

import numpy as np

from marketdata.arrays import Ints, Mask
from marketdata.readers import words
from marketdata.readers.cells.dates import PACKED, in_sequence, is_dated, numeric_dates
from marketdata.readers.cells.grid import Grid
from marketdata.readers.cells.shapes import DATE, NUMBER, TEXT
from marketdata.readers.words import slug
from marketdata.units import split_unit

HEAD_ROWS = 200  # how far down a header is looked for, where no date marks the start of the data

# The longest column of numbers may have up to this many for each date. Beyond that, the dates are in titles or notes.
_MOST_NUMBERS_A_DATE = 50
# The same where no heading says that they are dates.
_MOST_NUMBERS_AN_UNHEADED_DATE = 10
# Beside the numbers, a column of dates may have this many words for each date, as bad cells. With more it is text.
_MOST_WORDS_A_DATE = 2
# Numbers with no heading to say so may be dates in the first two columns only, as row numbers may come first.
_LEADING_COLUMNS = 2
# A number with no heading is a spreadsheet's date only after 1928, or above 10,569. Smaller ones are likelier prices.
_EARLIEST_UNHEADED_DAY = -15_000
# A heading is shorter than this. Longer text that ends in "date" is a title.
_TITLE_LENGTH = 40


def find_date_column(grid: Grid, dated: bool) -> tuple[int | None, Mask]:
    """Give the column, and which rows have a date in it. Unless the table must be `dated`, a heading has to say so."""
    headed = _headed_as_dates(grid)
    column = _written_dates(grid, headed, dated)
    if column is not None:
        return column, grid.kinds[:, column] == DATE
    has_values = ((grid.kinds == NUMBER) | (grid.kinds == DATE)).any(axis=0)
    leading = np.flatnonzero(has_values)[:_LEADING_COLUMNS].tolist() if dated else []
    for column in [*headed, *leading]:
        numeric = grid.kinds[:, column] == NUMBER
        if not numeric.any():
            continue
        form, days = numeric_dates(grid.cells, grid.at[numeric, column])
        mostly_dates = is_dated(days).mean() > 0.5
        if mostly_dates and (column in headed or _can_only_be_dates(grid, column, form, days)):
            rows = grid.kinds[:, column] == DATE
            rows[numeric] = is_dated(days)
            return column, rows
    return None, np.zeros(len(grid.lines), dtype=bool)


def says_date(cell: str) -> bool:
    return len(cell) < _TITLE_LENGTH and bool(words.DATE_HEADING.fullmatch(slug(split_unit(cell)[0])))


def _written_dates(grid: Grid, headed: list[int], dated: bool) -> int | None:
    """Find the fullest column of cells that are plainly dates, and prefer one that is headed as such."""
    kinds = grid.kinds
    dates, numbers = (kinds == DATE).sum(axis=0), (kinds == NUMBER).sum(axis=0)
    words_beside_numbers = (kinds[(kinds == NUMBER).any(axis=1)] == TEXT).sum(axis=0)
    likely = (
        (dates >= numbers)
        & (dates * _MOST_WORDS_A_DATE >= words_beside_numbers)
        & (dates * _MOST_NUMBERS_A_DATE > numbers.max())
    )
    may_be_unheaded = dated and not likely[headed].any()
    for column in sorted(np.flatnonzero(likely).tolist(), key=lambda column: -dates[column]):
        if column in headed or (may_be_unheaded and dates[column] * _MOST_NUMBERS_AN_UNHEADED_DATE > numbers.max()):
            return column
    return None


def _can_only_be_dates(grid: Grid, column: int, form: str, days: Ints) -> bool:
    """With no heading to say so, numbers are dates only if nothing else is likely: prices can look like serials."""
    if form == PACKED or len(days) < 2 or not in_sequence(days) or not is_dated(days).all():
        return False
    if form in ("YYYYMMDD", "YYYYMM"):
        return True
    first_number = int(np.argmax(grid.kinds[:, column] == NUMBER))
    has_heading = any(grid.cells.words(grid.at[:first_number, column][-1:]))
    if not has_heading:
        return form == "years" or bool(days.min() > _EARLIEST_UNHEADED_DAY)
    return form == "years" and len(days) > 2 and bool(np.isin(np.abs(np.diff(days)), (365, 366)).all())


def _headed_as_dates(grid: Grid) -> list[int]:
    rows, columns = np.nonzero(grid.kinds[:HEAD_ROWS] == TEXT)
    found = grid.cells.text.take(grid.at[rows, columns]).dictionary_encode()
    says = np.array([says_date(word) for word in found.dictionary.to_pylist()], dtype=bool)
    return np.unique(columns[says[found.indices.to_numpy()]]).tolist()
