"""Judge each row of a grid by how its cells compare with what their columns mostly hold."""

from functools import cached_property

import numpy as np

from marketdata.arrays import Mask
from marketdata.readers import words
from marketdata.readers.cells.grid import Grid
from marketdata.readers.cells.shapes import BLANK, DATE, MISSING, NUMBER, TEXT
from marketdata.readers.layout.date_column import find_date_column, says_date
from marketdata.readers.words import slug
from marketdata.units import is_unit

MOST_ODD_ROWS = 2000  # how many rows of text among the data are read one by one, which is slow

_KNOWN_LABELS = (words.MULTIPLIER_LABEL, words.OTHER_LABEL, words.UNIT_LABEL, words.CODE_LABEL, words.SUBJECT_LABEL)


class RowSurvey:
    """The grid has no empty rows. A record is a row with a date, or else with several cells and a value."""

    def __init__(self, grid: Grid, after_gap: Mask, dated: bool) -> None:
        kinds = grid.kinds
        is_value = (kinds == NUMBER) | (kinds == DATE)
        self.grid = grid
        self.count = len(grid.lines)
        self.after_gap = after_gap  # by row: an empty row came just before it
        self.filled = (kinds != BLANK).sum(axis=1)  # by row: its cells that are not blank
        self.date_column, self.has_date = find_date_column(grid, dated)

        records = self.has_date if self.date_column is not None else is_value.any(axis=1) & (self.filled > 1)
        if not records.any():
            records = self.filled > 0
        self.usual_width = float(np.median(self.filled[records]))
        # By column, leaving out the dates: whether any record uses it, and whether it mostly holds values.
        self.used = (kinds[records] != BLANK).any(axis=0)
        self.of_values = is_value[records].sum(axis=0) >= np.maximum((kinds[records] == TEXT).sum(axis=0), 1)
        if self.date_column is not None:
            self.used[self.date_column] = self.of_values[self.date_column] = False

        # By row: its values and its words in the columns of values, and its cells in the columns that are used.
        self.values = is_value[:, self.of_values].sum(axis=1)
        self.words = (kinds[:, self.of_values] == TEXT).sum(axis=1)
        self.covered = (kinds[:, self.used] != BLANK).sum(axis=1)

    @cached_property
    def spans_table(self) -> Mask:
        """By row: whether it has a cell in most of the columns that are used."""
        return self.covered > self.used.sum() / 2

    def rows_saying_date(self, before: int) -> list[int]:
        """Find the rows that have a heading such as `Date` in the column of dates."""
        assert self.date_column is not None
        rows = np.flatnonzero(self.grid.kinds[:before, self.date_column] == TEXT)[:MOST_ODD_ROWS]
        cells = self.grid.cells.words(self.grid.at[rows, self.date_column])
        return [row for row, cell in zip(rows.tolist(), cells, strict=True) if says_date(cell)]

    def label(self, row: int) -> str:
        """Give the row's cell in the column of dates, or else its first text."""
        cells, kinds = self.grid.row(row), self.grid.kinds[row]
        if self.date_column is not None and cells[self.date_column]:
            return cells[self.date_column]
        return next((cell for cell, kind in zip(cells, kinds, strict=True) if kind == TEXT), "")

    def has_only_words(self, row: int) -> bool:
        """Say whether the row has a word in every column of values, as a header does."""
        return bool(self.words[row] == self.of_values.sum())

    def is_misdated(self, row: int) -> bool:
        """Say whether a row just above the first date is data whose date cannot be read."""
        label = self.label(row)
        if label.endswith(":") or any(known.fullmatch(slug(label)) for known in _KNOWN_LABELS):
            return False
        if self.values[row] <= self.words[row] or not (self.grid.kinds[row] == NUMBER).any() or self.is_remark(row):
            return False
        return bool(self.spans_table[:row].any()) or any(map(str.isdigit, label))

    def is_remark(self, row: int) -> bool:
        first = next(cell for cell in self.grid.row(row) if cell)
        if first.startswith(("# ", "```")):
            return True
        values_left_of_dates = self.date_column and self.used.sum() == 1 and self.used[0]
        if values_left_of_dates and self.has_date[row + 1 : row + 2].any():
            return False  # the heading of a lone column of values, beside dates that have none
        return bool(self.filled[row] == 1 and self.grid.kinds[row, 0] != BLANK and self.usual_width > 1)

    def is_units(self, row: int) -> bool:
        if np.isin(self.grid.kinds[row], (BLANK, MISSING)).all():
            return True
        cells = self.grid.cells.words(self.grid.at[row, self.of_values])
        written = [cell for cell in cells if cell not in ("", "-")]
        return bool(written) and all(is_unit(cell.strip("()[]")) for cell in written)

    def names_groups(self, row: int) -> bool:
        """Say whether a row only names groups of the columns that the next row names."""
        names, record = row + 1, row + 2
        if self.values[row] or self.values[names] or not self.words[names] or not self.has_only_words(names):
            return False
        if self.is_units(names) or any(map(str.isdigit, self.label(names))):
            return False
        data_follows = self.values[record] > 0 and self.words[record] == 0
        return bool(self.filled[row] < self.filled[names] or data_follows)

    def is_footer(self, row: int) -> bool:
        if self.has_date[row]:
            return False
        label, has_dates = self.label(row), self.date_column is not None
        if has_dates and words.SUMMARY_WORD.search(slug(label)):
            return True
        if (
            words.FOOTER_LABEL.fullmatch(slug(label.partition(":")[0]))
            or label.endswith(":")
            or label.startswith("```")
        ):
            # A class of loans or of ratings may be named Low or High.
            return has_dates or not slug(label).startswith(("low", "high"))
        stands_apart = bool(self.after_gap[row] and self.filled[row] < self.usual_width)
        if self.values[row] or self.usual_width < 2:
            return stands_apart and not label and not has_dates  # totals with no label
        is_prose = " " in label and self.filled[row] <= max(self.usual_width / 2, 1)
        return bool(is_prose or stands_apart)
