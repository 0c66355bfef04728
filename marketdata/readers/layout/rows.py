"""Tell the rows of data from the titles, headers and footers around them.

A row that holds a number is never dropped unless its label says what it is. It stays in the data, and is
reported there if it cannot be read.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from marketdata.arrays import Array, Ints, Mask
from marketdata.readers import words
from marketdata.readers.cells.dates import PACKED, is_dated, numeric_dates
from marketdata.readers.cells.grid import Grid
from marketdata.readers.cells.shapes import BLANK, DATE, MISSING, NUMBER, TEXT
from marketdata.readers.words import slug
from marketdata.units import is_unit, split_unit

_HEAD_ROWS = 200  # how far down a header is looked for, where no date marks the start of the data


@dataclass(frozen=True)
class Layout:
    notes: list[list[str]]  # the rows above the header, without their blank cells
    footer: list[list[str]]
    header: list[list[str]]
    body: Grid
    dates: int | None  # the column that dates the rows
    problems: list[str]
    garbled: bool = False  # the header is probably in another encoding


def find_layout(grid: Grid, dated: bool) -> Layout | None:
    """With `dated`, the table must have a column of dates and may lack a header. Give None if there is no table."""
    filled = (grid.kinds != BLANK).any(axis=1)
    gaps = np.diff(np.flatnonzero(filled), prepend=-1) > 1
    if not len(gaps):
        return None
    survey = _Survey(grid.rows(filled), gaps & (gaps.mean() < 0.8), dated)  # some files are double-spaced
    if survey.key is None and dated:
        return None
    top, start = survey.plain_header() if survey.key is None else survey.dated_header(dated)
    grid, body = survey.grid, survey.body(start)
    if not len(body):
        return None
    header = [grid.row(row) for row in range(top, start)]
    notes = [[cell for cell in grid.row(row) if cell] for row in range(max(top - _HEAD_ROWS, 0), top)]
    footer = [[cell for cell in grid.row(row) if cell] for row in range(body[-1] + 1, len(grid.lines))[:_HEAD_ROWS]]
    problems = survey.later_tables(start, notes) if dated and header else []
    if grid.widths is not None and header:
        width = int(grid.widths[top:start].max())
        # R writes no heading above its row names.
        if survey.key == 1 and _says_date(header[-1][0]) and (grid.widths[body] == width + 1).all():
            header, width = [["", *row[:-1]] for row in header], width + 1
        problems += _ragged(grid.rows(body), header, width)
    garbled = bool(grid.cells.garbled[grid.at[top:start]].any())
    used = np.flatnonzero((grid.kinds[body] != BLANK).any(axis=0) | np.array(header or [[""]], dtype=bool).any(axis=0))
    rows = grid.rows(body)
    return Layout(
        notes,
        footer,
        [[row[column] for column in used] for row in header],
        replace(rows, at=rows.at[:, used]),
        None if survey.key is None else int(np.searchsorted(used, survey.key)),
        problems,
        garbled,
    )


class _Survey:
    """Counts of what each row holds, against what each column mostly holds."""

    def __init__(self, grid: Grid, gaps: Mask, dated: bool) -> None:
        self.grid, self.gaps, kinds = grid, gaps, grid.kinds
        values = (kinds == NUMBER) | (kinds == DATE)
        self.filled = (kinds != BLANK).sum(axis=1)
        self.key, self.dated = self._find_key(dated)
        records = self.dated if self.key is not None else values.any(axis=1) & (self.filled > 1)
        records = records if records.any() else self.filled > 0
        self.used = (kinds[records] != BLANK).any(axis=0)
        self.valued = values[records].sum(axis=0) >= np.maximum((kinds[records] == TEXT).sum(axis=0), 1)
        self.typical = float(np.median(self.filled[records]))
        if self.key is not None:
            self.used[self.key] = self.valued[self.key] = False
        self.fits = values[:, self.valued].sum(axis=1)
        self.clashes = (kinds[:, self.valued] == TEXT).sum(axis=1)
        self.covers = (kinds[:, self.used] != BLANK).sum(axis=1)

    def dated_header(self, optional: bool) -> tuple[int, int]:
        """Give the first row of the header and the first row of the data, in a table with dates."""
        assert self.key is not None
        dated = np.flatnonzero(self.dated)
        middle = int(dated[len(dated) // 2])
        named = [row for row in self._says_date(self.key, middle) if not (self.grid.kinds[row] == DATE).any()]
        # A date above the first header, as in a title or an export's time stamp, is not data.
        heads = named or np.flatnonzero(
            (self.clashes > self.fits)[:middle] & self._full()[:middle] & ~self.dated[:middle]
        )
        head = int(heads[0]) if len(heads) else -1
        if head > 0 and (self.dated[:head] & (self.fits[:head] > 0)).sum() > 1:
            head = -1
        start = int(dated[dated > head][0])
        while start - 1 > head and start - 1 not in named and self._misdated(start - 1):
            start -= 1
        headers = [row for row in range(max(start - _HEAD_ROWS, 0), start) if self.covers[row] or row in named]
        headers = [row for row in headers if row in named or not self._is_remark(row)]
        if not headers:
            return (start, start) if optional else (start, start + 1)
        # An empty row ends the header, unless the row above it spans the table too.
        full = [row for row in headers if row in named] or [row for row in headers if self._full()[row]] or headers
        top = full[-1]
        while top - 1 in headers and (not self.gaps[top] or self.covers[top - 1] > max(self.used.sum() / 2, 1)):
            top -= 1
        return top, start

    def plain_header(self) -> tuple[int, int]:
        """The same with no dates to go by: the header is the first full row of the block that the data follows."""
        records = np.flatnonzero((self.fits > self.clashes) & (self.filled > self.typical / 2) & (self.filled > 1))
        rows = np.arange(min(len(self.filled), _HEAD_ROWS))
        # A corner cell may be blank, so the first column does not count.
        spans = (self.grid.kinds[rows][:, self.used][:, int(self.used.sum() > 1) :] != BLANK).sum(axis=1)
        wide = [row for row in rows[spans >= 0.75 * spans.max()].tolist() if not self._is_remark(row)] or [0]
        wide = [row for row in wide if not self._label(row).endswith(":")] or wide
        last = int(records[len(records) // 2]) if len(records) else wide[0]
        headed = [row for row in wide if row < last and self.clashes[row] > self.fits[row]]
        top = headed[0] if headed and not (records < headed[0]).sum() > 3 else wide[0]
        for row in headed[1:]:
            fresh = self.gaps[top + 1 : row + 1].any() and self.clashes[row] == self.valued.sum() and not self.fits[row]
            wider = self.covers[row] > self.covers[top] and not self.fits[top : row + 1].any()
            if ((fresh and (records < row).sum() <= 3) or wider) and not self._is_units(row):
                top = row
        if top + 2 < len(self.filled) and self._is_group(top):
            top += 1
        start = top + 1
        while start < len(self.filled) and self._is_units(start):
            start += 1
        return top, start

    def body(self, start: int) -> Ints:
        """Give the rows of data: those from `start` on, less comments, repeated headers and the footer."""
        end = len(self.filled)
        while end > start and self._is_footer(end - 1):
            end -= 1
        rows = np.arange(start, end)
        heads = [self.grid.row(row) for row in range(max(start - 8, 0), start)]
        odd = rows[~self.dated[rows] & ((self.fits[rows] == 0) | (self.clashes[rows] > 0))]
        first = self.grid.cells.text.take(self.grid.at[rows, 0])
        comments = rows[pc.match_substring_regex(first, r"^(#( |$)|```|:?---+:?$)").to_numpy(zero_copy_only=False)]
        repeats = [row for row in odd[: 10 * _HEAD_ROWS].tolist() if self.grid.row(row) in heads]
        return rows[~np.isin(rows, [*comments, *repeats])]

    def later_tables(self, start: int, notes: list[list[str]]) -> list[str]:
        """A header that comes again under a new title starts another table, whose rows must not join the first's."""
        assert self.key is not None
        grid, problems = self.grid, []
        titles = {re.sub(r"[\d\W]", "", row[0]) for row in notes} | {""}
        for row in self._says_date(self.key, len(self.filled)):
            if row > start and not self.dated[row - 1] and self._is_remark(row - 1):
                title = grid.row(row - 1)[0]
                if re.sub(r"[\d\W]", "", title) not in titles and not re.search(r"(?i)\bpage\b|continued", title):
                    place = f"{'line' if grid.separator else 'row'} {grid.lines[row - 1]}"
                    problems.append(f"{place}: '{title[:60]}' starts another table. Give each its own file or sheet")
        return problems

    def _find_key(self, dated: bool) -> tuple[int | None, Mask]:
        """Find the column of dates. Numbers pass for dates under a heading that says so, or in the first column."""
        kinds, nothing = self.grid.kinds, np.zeros(len(self.filled), dtype=bool)
        dates, numbers = (kinds == DATE).sum(axis=0), (kinds == NUMBER).sum(axis=0)
        beside = (kinds[(kinds == NUMBER).any(axis=1)] == TEXT).sum(axis=0)
        written = (dates > 0) & (dates >= numbers) & (2 * dates >= beside) & (dates > numbers.max() / 50)
        headed = self._headed_as_dates()
        counts = np.where(written, dates, 0)
        for column in np.argsort(-counts, kind="stable")[: written.sum()].tolist():
            if column in headed or (dated and not written[headed].any() and counts[column] > numbers.max() / 10):
                return column, kinds[:, column] == DATE
        leading = np.flatnonzero(numbers + dates)[:2].tolist()
        for column in [*headed, *(leading if dated else [])]:
            if (rows := kinds[:, column] == NUMBER).any():
                form, days = numeric_dates(self.grid.cells, self.grid.at[rows, column])
                if is_dated(days).mean() > 0.5 and (column in headed or self._reads_as_dates(column, form, days)):
                    nothing[rows] = is_dated(days)
                    return column, nothing | (kinds[:, column] == DATE)
        return None, nothing

    def _reads_as_dates(self, column: int, form: str, days: Ints) -> bool:
        """With no heading to say so, numbers are dates only if nothing else is likely: prices can look like serials."""
        steps, kinds = np.diff(days), self.grid.kinds[:, column]
        if form == PACKED:
            return False
        if not (is_dated(days).all() and len(steps) and ((steps >= 0).all() or (steps <= 0).all())):
            return False
        above = self.grid.at[: int(np.argmax(kinds == NUMBER)), column][-1:]
        unnamed = not any(self.grid.cells.words(above))
        yearly = unnamed or (len(steps) > 1 and np.isin(np.abs(steps), (365, 366)).all())
        recent = unnamed and days.min() > -15_000
        return bool(form in ("YYYYMMDD", "YYYYMM") or recent or (form == "years" and yearly))

    def _headed_as_dates(self) -> list[int]:
        at = self.grid.at[:_HEAD_ROWS]
        rows, columns = np.nonzero(self.grid.kinds[:_HEAD_ROWS] == TEXT)
        found = self.grid.cells.text.take(at[rows, columns]).dictionary_encode()
        says = np.array([_says_date(word) for word in found.dictionary.to_pylist()], dtype=bool)
        return np.unique(columns[says[found.indices.to_numpy()]]).tolist()

    def _says_date(self, column: int, before: int) -> list[int]:
        rows = np.flatnonzero(self.grid.kinds[:before, column] == TEXT)[: 10 * _HEAD_ROWS]
        cells = self.grid.cells.words(self.grid.at[rows, column])
        return [row for row, cell in zip(rows.tolist(), cells, strict=True) if _says_date(cell)]

    def _full(self) -> Array:
        return self.covers > self.used.sum() / 2

    def _label(self, row: int) -> str:
        """Give the row's cell in the column of dates, or else its first text."""
        cells, kinds = self.grid.row(row), self.grid.kinds[row]
        if self.key is not None and cells[self.key]:
            return cells[self.key]
        return next((cell for cell, kind in zip(cells, kinds, strict=True) if kind == TEXT), "")

    def _misdated(self, row: int) -> bool:
        """Say whether a row just above the first date is data whose date cannot be read."""
        label = self._label(row)
        known = (words.MULTIPLIER_LABEL, words.OTHER_LABEL, words.UNIT_LABEL, words.CODE_LABEL, words.SUBJECT_LABEL)
        if (
            self.fits[row] <= self.clashes[row]
            or label.endswith(":")
            or any(one.fullmatch(slug(label)) for one in known)
        ):
            return False
        if not (self.grid.kinds[row] == NUMBER).any() or self._is_remark(row):
            return False
        return bool(self._full()[:row].any()) or any(map(str.isdigit, label))

    def _is_remark(self, row: int) -> bool:
        first = next(cell for cell in self.grid.row(row) if cell)
        if first.startswith(("# ", "```")):
            return True
        if self.key and self.used.sum() == 1 and self.used[0] and self.dated[row + 1 : row + 2].any():
            return False  # the heading of a lone column of values, to the left of dates that have none
        return bool(self.filled[row] == 1 and self.grid.kinds[row, 0] != BLANK and self.typical > 1)

    def _is_units(self, row: int) -> bool:
        cells = [cell for cell, valued in zip(self.grid.row(row), self.valued, strict=True) if valued and cell]
        dashes = np.isin(self.grid.kinds[row], (BLANK, MISSING)).all()
        marks = [is_unit(cell.strip("()[]")) for cell in cells if cell != "-"]
        return bool(dashes or (marks and all(marks)))

    def _is_group(self, row: int) -> bool:
        """Say whether a row only names groups of the columns that the next row names."""
        return (
            bool(not self.fits[row : row + 2].any() and self.clashes[row + 1] and not self._is_units(row + 1))
            and (self.filled[row] < self.filled[row + 1] or self.fits[row + 2] > 0 == self.clashes[row + 2])
            and bool(self.clashes[row + 1] == self.valued.sum() and not any(map(str.isdigit, self._label(row + 1))))
        )

    def _is_footer(self, row: int) -> bool:
        if self.dated[row]:
            return False
        label = self._label(row)
        if self.key is not None and words.SUMMARY_WORD.search(slug(label)):
            return True
        if (
            words.FOOTER_LABEL.fullmatch(slug(label.partition(":")[0]))
            or label.endswith(":")
            or label.startswith("```")
        ):
            # A class of loans or of ratings may be named Low or High.
            return self.key is not None or not slug(label).startswith(("low", "high"))
        if self.fits[row] or self.typical < 2:
            return not label and self.key is None and bool(self.gaps[row] and self.filled[row] < self.typical)
        prose = " " in label and self.filled[row] <= max(self.typical / 2, 1)
        return bool(prose or (self.gaps[row] and self.filled[row] < self.typical))


def _says_date(cell: str) -> bool:
    return len(cell) < 40 and bool(words.DATE_HEADING.fullmatch(slug(split_unit(cell)[0])))


def _ragged(body: Grid, header: list[list[str]], width: int) -> list[str]:
    """List the rows whose cells may have slipped out of their columns."""
    assert body.widths is not None
    named = max((column + 1 for row in header for column, cell in enumerate(row) if cell), default=0)
    beyond = (body.kinds[:, named:] != BLANK).any(axis=1) & (body.widths > width)
    short = (body.widths < named) & (body.widths > 1) & (body.kinds == NUMBER).any(axis=1)
    # Some programs leave off the empty cells at the end of every row. One or two short rows were cut.
    if body.separator.strip(" ") and short.sum() > 2:
        short[:] = False
    rows = np.flatnonzero(beyond | short)
    pairs = zip(body.lines[rows].tolist(), body.widths[rows].tolist(), strict=True)
    return [f"line {line} has {count} cells, but the header has {named}" for line, count in pairs]
