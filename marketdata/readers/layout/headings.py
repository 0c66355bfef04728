"""Give each column one name, and the unit that is stated for it, from a header of any number of rows and its notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from marketdata.readers import words
from marketdata.readers.cells.shapes import MISSING, NUMBER, shape_of
from marketdata.readers.layout.rows import Layout
from marketdata.readers.words import slug
from marketdata.units import RATE_UNITS, is_unit, split_unit, tidy_unit, unit_in_words

_LONGEST_BRIEF_NAME = 32  # letters; a longer heading is a description
_UNITS_ROW_SHARE = 0.6  # of a row's cells must be units for it to be a row of units, as not every unit is known
_NEARLY_EVERY = 0.8  # of the columns. A row may leave a few unnamed, or name a few at length.
_VAGUE_SHARE = 0.5  # a later row that calls this share of the columns `Value` or `Price` does not name them
_TITLE_ROWS = 4  # a unit in these first notes is the table's. Further down, it is mentioned in passing,
_PARAGRAPH_LENGTH = 120  # as it is in a note of this many letters.
_LABELLED_UNIT = re.compile(r"[(\[]?units? ?: ?([^()\[\]]+)[)\]]?", re.I)
_Row = Sequence[str]


class _Says(Enum):
    """What a row of the header says of the columns."""

    UNITS = auto()
    CODES = auto()
    MULTIPLIERS = auto()
    OTHER = auto()
    NAMES_BESIDE_DATE = auto()
    SUBJECTS = auto()
    NAMES = auto()


_ROW_LABELS = {
    _Says.UNITS: words.UNIT_LABEL,
    _Says.CODES: words.CODE_LABEL,
    _Says.MULTIPLIERS: words.MULTIPLIER_LABEL,
    _Says.OTHER: words.OTHER_LABEL,
    _Says.NAMES_BESIDE_DATE: words.DATE_HEADING,
    _Says.SUBJECTS: words.SUBJECT_LABEL,
}


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str
    subject: str  # what the column is about, where a row above says so: the ticker over `Close`
    cells: tuple[str, ...]  # all that the header says of it


def read_headings(layout: Layout) -> list[Heading]:
    header = _Header(layout)
    return [header.heading(column) for column in range(header.width)]


def stated(layout: Layout, label: re.Pattern[str]) -> str:
    """Give what the notes say after a label, as in `Units: Percent`."""
    for row in (*layout.notes, *layout.footer):
        name, colon, value = " ".join(dict.fromkeys(row)).lstrip("# ").partition(":")
        if not colon and len(row) == 2:
            name, value = row
        if label.fullmatch(slug(name)) and value.strip():
            return value.strip()
    return ""


def unit_of_notes(layout: Layout) -> str:
    """Give the unit that the notes state for the whole table: after a label, or else in a title."""
    if unit := stated(layout, words.UNIT_LABEL) or _labelled_unit(layout):
        first = tidy_unit(unit.partition(",")[0])
        return first if first in RATE_UNITS else unit
    titles = [" ".join(row) for row in layout.notes[:_TITLE_ROWS]]
    units = {unit_in_words(title) for title in titles if len(title) < _PARAGRAPH_LENGTH} - {""}
    return units.pop() if len(units) == 1 else ""


def _labelled_unit(layout: Layout) -> str:
    """Find a cell such as `(Unit: USD)`."""
    cells = [cell for row in layout.notes for cell in row]
    if len(layout.header) > 1:
        # A title's row may end with the unit, above the last column, and so pass for part of the header.
        top = layout.header[0]
        if top[0] and not any(top[1:-1]):
            cells.append(top[-1])
    return next((match[1] for match in map(_LABELLED_UNIT.fullmatch, cells) if match), "")


class _Header:
    """The rows of a header, sorted by what they say."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.width = layout.body.at.shape[1]
        self._columns = [column for column in range(self.width) if column != layout.dates] or [0]
        self._rows: dict[_Says, list[_Row]] = {says: [] for says in _Says}
        for written in layout.header:
            row = list(map(_unit_in_brackets, written))
            says = _what_it_says(row, layout.dates, self._columns) if len(layout.header) > 1 else _Says.NAMES
            self._rows[says].append(row)
        self._candidates = self._rows_that_may_name()
        self._names = _best_row(self._candidates, self._columns)
        self._other_names = [row for row in self._candidates if row is not self._names]
        self._subjects = self._find_subjects()

    def heading(self, column: int) -> Heading:
        rows = [self._names, *self._other_names]
        if column == self._layout.dates:
            rows = [*reversed(self._rows[_Says.NAMES_BESIDE_DATE]), *rows]
        name, unit = split_unit(next((row[column] for row in rows if row[column]), ""))
        unit = "" if column == self._layout.dates else unit or self._unit_elsewhere(column) or _unit_in_suffix(name)
        for row in self._rows[_Says.MULTIPLIERS]:
            if shape_of(row[column]).kind == NUMBER and not re.fullmatch(r"1([.,]0*)?", row[column]):
                unit = f"{unit} x {row[column]}".strip()
        cells = tuple(row[column] for row in self._layout.header if row[column])
        return Heading(name, unit, self._subjects[column], cells)

    def _rows_that_may_name(self) -> list[_Row]:
        """Give them best first: a publisher's codes, and then the rows nearest to the data."""
        rows = self._rows
        names = _unstaggered(rows[_Says.NAMES], self._columns)
        found = [*rows[_Says.CODES], *reversed(rows[_Says.NAMES_BESIDE_DATE]), *reversed(names)]
        return found or [*rows[_Says.SUBJECTS], *self._layout.header, [""] * self.width]

    def _find_subjects(self) -> list[str]:
        """Go by a row such as `Ticker`. Or, for headings that repeat, by the row that best tells them apart."""
        names, nothing = self._names, [""] * self.width
        if labelled := self._rows[_Says.SUBJECTS]:
            return nothing if labelled[0] is names else _spread(labelled[0])
        if not self._other_names:
            return nothing
        uses = Counter(names[column].casefold() for column in self._columns if names[column])
        telling = max(self._other_names, key=lambda row: len(set(zip(_spread(row), names, strict=True))))
        return [
            subject if uses[name.casefold()] > 1 and len(subject) <= _LONGEST_BRIEF_NAME else ""
            for name, subject in zip(names, _spread(telling), strict=True)
        ]

    def _unit_elsewhere(self, column: int) -> str:
        """Look in a row of units, and in any description."""
        cells = [row[column] for row in self._rows[_Says.UNITS] if shape_of(row[column]).kind > MISSING]
        given = [tidy_unit(cell.strip("()[]")) for cell in cells]
        described = [_described(row[column]) for row in self._candidates]
        # A bare currency says less than a description's `US cents per pound`.
        precise = [unit for unit in given if not re.fullmatch(r"[A-Z]{3}", unit)]
        return next(filter(None, [*precise, *described, *given]), "")


def _unit_in_brackets(cell: str) -> str:
    """Write `Unit: USD` as `(USD)`."""
    match = _LABELLED_UNIT.fullmatch(cell)
    return f"({match[1]})" if match else cell


def _spread(row: _Row) -> list[str]:
    """Carry each cell over the blanks on its right, as a merged cell spans them."""
    spread = list(row)
    for column in range(1, len(spread)):
        spread[column] = spread[column] or spread[column - 1]
    return spread


def _what_it_says(row: _Row, date_column: int | None, columns: Sequence[int]) -> _Says:
    label = slug(split_unit(row[date_column or 0])[0])
    cells = [row[column] for column in columns if shape_of(row[column]).kind > MISSING]
    for says, pattern in _ROW_LABELS.items():
        if pattern.fullmatch(label) and (date_column is not None or says is _Says.UNITS):
            return says
    # Numbers after a label, as in `Lags: 2, 2, 7`, describe the columns. Only tenors or ranks would all differ.
    if date_column is not None and label and len(set(cells)) < len(cells) and all(map(str.isdecimal, cells)):
        return _Says.OTHER
    units = sum(is_unit(cell) or bool(re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in cells)
    return _Says.UNITS if cells and units >= _UNITS_ROW_SHARE * len(cells) else _Says.NAMES


def _unstaggered(rows: Sequence[_Row], columns: Sequence[int]) -> list[_Row]:
    """Join rows that each name other columns, as a header that shows a tree does."""
    joined: list[_Row] = []
    for row in rows:
        if joined and not any(joined[-1][column] and row[column] for column in columns):
            joined[-1] = [upper or lower for upper, lower in zip(joined[-1], row, strict=True)]
        else:
            joined.append(row)
    return joined


def _best_row(candidates: Sequence[_Row], columns: Sequence[int]) -> _Row:
    """Take the first row that names nearly every column briefly. A publisher's codes give way to its words."""

    def share(row: _Row, pattern: str) -> float:
        return sum(bool(re.fullmatch(pattern, split_unit(row[column])[0])) for column in columns) / len(columns)

    enough = _NEARLY_EVERY * max(share(row, ".+") for row in candidates)
    whole = [row for row in candidates if share(row, ".+") >= enough]
    brief = [row for row in whole if share(row, f".{{1,{_LONGEST_BRIEF_NAME}}}") >= enough]
    telling = [row for row in brief if row is whole[0] or share(row, "(?i)values?|prices?|data") < _VAGUE_SHARE]
    best, *others = telling or whole
    unlabelled = not any(best[: columns[0]])
    are_codes = unlabelled and len(columns) > 2 and share(best, r"[a-z]?[A-Z\d_]+") > _NEARLY_EVERY
    if are_codes and others and len({others[0][column] for column in columns}) == len(columns):
        return others[0]
    return best


def _described(cell: str) -> str:
    unit = split_unit(cell)[1]
    return unit if is_unit(unit) else unit_in_words(cell)


def _unit_in_suffix(name: str) -> str:
    """A name such as `spread_bp` or `rate%` states its unit too."""
    match = re.search(r"_(bps?|pct|percent)$|(?<=[^\d ]) ?(%)$", name.lower())
    return tidy_unit(match[1] or match[2]) if match else ""
