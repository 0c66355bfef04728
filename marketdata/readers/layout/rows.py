"""Tell the rows of data from the titles, headers and footers around them.

A row that holds a number is never dropped unless its label says what it is. It stays in the data, and is
reported there if it cannot be read.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from marketdata.arrays import Ints
from marketdata.readers.bad_rows import BadRow
from marketdata.readers.cells.grid import QUOTED_LENGTH, Grid
from marketdata.readers.cells.shapes import BLANK, NUMBER
from marketdata.readers.layout.date_column import HEAD_ROWS, says_date
from marketdata.readers.layout.header import dated_header, plain_header
from marketdata.readers.layout.survey import MOST_ODD_ROWS, RowSurvey

# Where this share of the rows follow an empty one, the file is double-spaced, and its gaps mean nothing.
_DOUBLE_SPACED_SHARE = 0.8
# This many rows above the data may come again on each page of a report.
_ROWS_REPEATED = 8
# Up to this many short rows were cut. If there are more, the program leaves off the empty cells at every row's end.
_MOST_CUT_ROWS = 2
_COMMENT = r"^(#( |$)|```|:?---+:?$)"


@dataclass(frozen=True)
class Layout:
    notes: list[list[str]]  # the rows above the header, without their blank cells
    footer: list[list[str]]
    header: list[list[str]]
    body: Grid
    dates: int | None  # the column that dates the rows
    problems: list[BadRow]
    garbled: bool = False  # the header is probably in another encoding


def find_layout(grid: Grid, dated: bool) -> Layout | None:
    """With `dated`, the table must have a column of dates and may lack a header. Give None if there is no table."""
    survey = _survey(grid, dated)
    if survey is None or (dated and survey.date_column is None):
        return None
    grid = survey.grid
    head = plain_header(survey) if survey.date_column is None else dated_header(survey, optional=dated)
    rows = _data_rows(survey, head.stop)
    if not len(rows):
        return None
    body = grid.rows(rows)
    header = [grid.row(row) for row in head]
    notes = _margin(grid, range(head.start)[-HEAD_ROWS:])

    problems = list(_later_tables(survey, head.stop, notes)) if dated and header else []
    if grid.widths is not None and header:
        width = int(grid.widths[head].max())
        # R writes no heading above its row names.
        if survey.date_column == 1 and says_date(header[-1][0]) and (grid.widths[rows] == width + 1).all():
            header = [["", *row[:-1]] for row in header]
            width += 1
        problems += _ragged(body, header, width)

    used = (body.kinds != BLANK).any(axis=0)
    for row in header:
        used |= np.array(row, dtype=bool)
    columns = np.flatnonzero(used)
    return Layout(
        notes=notes,
        footer=_margin(grid, range(rows[-1] + 1, survey.count)[:HEAD_ROWS]),
        header=[[row[column] for column in columns] for row in header],
        body=replace(body, at=body.at[:, columns]),
        dates=None if survey.date_column is None else int(np.searchsorted(columns, survey.date_column)),
        problems=problems,
        garbled=bool(grid.cells.garbled[grid.at[head.start : head.stop]].any()),
    )


def _survey(grid: Grid, dated: bool) -> RowSurvey | None:
    filled = (grid.kinds != BLANK).any(axis=1)
    if not filled.any():
        return None
    after_gap = np.diff(np.flatnonzero(filled), prepend=-1) > 1
    if after_gap.mean() >= _DOUBLE_SPACED_SHARE:
        after_gap[:] = False
    return RowSurvey(grid.rows(filled), after_gap, dated)


def _margin(grid: Grid, rows: range) -> list[list[str]]:
    return [list(filter(None, grid.row(row))) for row in rows]


def _data_rows(survey: RowSurvey, start: int) -> Ints:
    """Give the rows from `start` on, less comments, repeated headers and the footer."""
    grid, end = survey.grid, survey.count
    while end > start and survey.is_footer(end - 1):
        end -= 1
    rows = np.arange(start, end)
    first_cells = grid.cells.text.take(grid.at[rows, 0])
    comments = rows[pc.match_substring_regex(first_cells, _COMMENT).to_numpy(zero_copy_only=False)]
    above = [grid.row(row) for row in range(start)[-_ROWS_REPEATED:]]
    odd = rows[~survey.has_date[rows] & ((survey.values[rows] == 0) | (survey.words[rows] > 0))]
    repeats = [row for row in odd[:MOST_ODD_ROWS].tolist() if grid.row(row) in above]
    return rows[~np.isin(rows, [*comments, *repeats])]


def _later_tables(survey: RowSurvey, start: int, notes: list[list[str]]) -> Iterator[BadRow]:
    """A header that comes again under a new title starts another table, whose rows must not join the first's."""

    def letters(title: str) -> str:
        return re.sub(r"[\d\W]", "", title)

    grid = survey.grid
    known_titles = {letters(row[0]) for row in notes} | {""}
    for row in survey.rows_saying_date(before=survey.count):
        if row > start and not survey.has_date[row - 1] and survey.is_remark(row - 1):
            title = grid.row(row - 1)[0]
            if letters(title) not in known_titles and not re.search(r"(?i)\bpage\b|continued", title):
                problem = f"'{title[:QUOTED_LENGTH]}' starts another table. Give each its own file or sheet"
                yield BadRow.at(grid.row_word, grid.lines[row - 1], problem)


def _ragged(body: Grid, header: list[list[str]], width: int) -> Iterator[BadRow]:
    """Find the rows whose cells may have slipped out of their columns."""
    assert body.widths is not None
    named = max((column + 1 for row in header for column, cell in enumerate(row) if cell), default=0)
    too_long = (body.kinds[:, named:] != BLANK).any(axis=1) & (body.widths > width)
    too_short = (body.widths < named) & (body.widths > 1) & (body.kinds == NUMBER).any(axis=1)
    if body.separator.strip(" ") and too_short.sum() > _MOST_CUT_ROWS:
        too_short[:] = False
    ragged = too_long | too_short
    for line, count in zip(body.lines[ragged].tolist(), body.widths[ragged].tolist(), strict=True):
        yield BadRow("", f"line {line} has {count} cells, but the header has {named}", line, "line")
