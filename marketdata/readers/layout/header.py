"""Find the rows of a table's header. Each function gives them as a range, which stops at the first row of data."""

import numpy as np

from marketdata.arrays import Ints
from marketdata.readers.cells.shapes import BLANK, DATE
from marketdata.readers.layout.date_column import HEAD_ROWS
from marketdata.readers.layout.survey import RowSurvey

# One dated row with a number above a header is a title or an export's time stamp. More of them are data.
_MOST_DATED_ROWS_ABOVE = 1
# With no dates, this many rows with numbers may stand above the header, as a summary. More of them are data.
_MOST_RECORDS_ABOVE = 3
# A header has at least this share of the widest row's cells. A title or a summary has fewer.
_HEADER_WIDTH_SHARE = 0.75


def dated_header(survey: RowSurvey, optional: bool) -> range:
    """Find the header of a table with dates. Unless it is `optional`, the first row is one if no other is."""
    dated = np.flatnonzero(survey.has_date)
    middle = int(dated[len(dated) // 2])
    saying_date = [row for row in survey.rows_saying_date(middle) if not (survey.grid.kinds[row] == DATE).any()]
    first_heading = _first_heading(survey, saying_date, middle)
    start = int(dated[dated > first_heading][0])
    while start - 1 > first_heading and start - 1 not in saying_date and survey.is_misdated(start - 1):
        start -= 1

    above = range(max(start - HEAD_ROWS, 0), start)
    candidates = [row for row in above if row in saying_date or (survey.covered[row] and not survey.is_remark(row))]
    if not candidates:
        return range(start, start if optional else start + 1)
    best = [row for row in candidates if row in saying_date] or [row for row in candidates if survey.spans_table[row]]
    top = (best or candidates)[-1]
    while top - 1 in candidates and _continues_header(survey, top - 1):
        top -= 1
    return range(top, start)


def plain_header(survey: RowSurvey) -> range:
    """With no dates to go by, the header is the first full row of the block that the data follows."""
    full_enough = (survey.filled > survey.usual_width / 2) & (survey.filled > 1)
    records = np.flatnonzero((survey.values > survey.words) & full_enough)
    wide = _wide_rows(survey)
    middle = int(records[len(records) // 2]) if len(records) else wide[0]
    worded = [row for row in wide if row < middle and survey.words[row] > survey.values[row]]
    top = worded[0] if worded and _precedes_data(worded[0], records) else wide[0]
    for row in worded[1:]:
        if _is_better_header(survey, row, top, records):
            top = row
    if top + 2 < survey.count and survey.names_groups(top):
        top += 1
    start = top + 1
    while start < survey.count and survey.is_units(start):
        start += 1
    return range(top, start)


def _first_heading(survey: RowSurvey, saying_date: list[int], middle: int) -> int:
    """Give the first row of headings, or -1 if the data starts before any. A date above it is not data."""
    worded = (survey.words > survey.values) & survey.spans_table & ~survey.has_date
    headings = saying_date or np.flatnonzero(worded[:middle]).tolist()
    if not headings:
        return -1
    records_above = (survey.has_date & (survey.values > 0))[: headings[0]].sum()
    return -1 if records_above > _MOST_DATED_ROWS_ABOVE else headings[0]


def _continues_header(survey: RowSurvey, row: int) -> bool:
    """An empty row ends the header, unless the row above it spans the table too."""
    return bool(not survey.after_gap[row + 1] or (survey.spans_table[row] and survey.covered[row] > 1))


def _wide_rows(survey: RowSurvey) -> list[int]:
    """Find the first rows that are wide enough for a header, and are no remark or label such as `Deal:`."""
    cells = survey.grid.kinds[:HEAD_ROWS, survey.used] != BLANK
    if cells.shape[1] > 1:
        cells = cells[:, 1:]  # a corner cell may be blank
    widths = cells.sum(axis=1)
    wide = np.flatnonzero(widths >= _HEADER_WIDTH_SHARE * widths.max()).tolist()
    wide = [row for row in wide if not survey.is_remark(row)] or [0]
    return [row for row in wide if not survey.label(row).endswith(":")] or wide


def _precedes_data(row: int, records: Ints) -> bool:
    return bool((records < row).sum() <= _MOST_RECORDS_ABOVE)


def _is_better_header(survey: RowSurvey, row: int, top: int, records: Ints) -> bool:
    """A later row of words takes over if it starts a new block after a gap, or is wider with no values between."""
    if survey.is_units(row):
        return False
    new_block = survey.after_gap[top + 1 : row + 1].any() and survey.has_only_words(row) and not survey.values[row]
    wider = survey.covered[row] > survey.covered[top] and not survey.values[top : row + 1].any()
    return bool(wider or (new_block and _precedes_data(row, records)))
