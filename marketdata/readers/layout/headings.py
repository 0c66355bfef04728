"""Give each column one name and one unit, from a header of any number of rows and the notes above it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from marketdata.readers import words
from marketdata.readers.cells.shapes import MISSING, NUMBER, shape_of
from marketdata.readers.layout.rows import Layout
from marketdata.readers.words import slug
from marketdata.units import RATE_UNITS, is_unit, split_unit, tidy_unit, unit_in_words

_SHORT = 32  # letters; a longer heading is a description
_LABELLED_UNIT = re.compile(r"[(\[]?units? ?: ?([^()\[\]]+)[)\]]?", re.I)
_Row = Sequence[str]


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str
    subject: str  # what the column is about, where a row above says so: the ticker over `Close`
    cells: tuple[str, ...]  # all that the header says of it


def read_headings(layout: Layout) -> list[Heading]:
    width, key = layout.body.at.shape[1], layout.dates
    columns = [column for column in range(width) if column != key] or [0]
    rows: dict[str, list[_Row]] = {role: [] for role in ("code", "date", "names", "units", "subject", "times", "other")}
    for row in layout.header:
        row = [f"({match[1]})" if (match := _LABELLED_UNIT.fullmatch(cell)) else cell for cell in row]
        rows[_role(row, key, columns) if len(layout.header) > 1 else "names"].append(row)
    if not (candidates := [*rows["code"], *rows["date"][::-1], *_unstaggered(rows["names"], columns)[::-1]]):
        candidates = [*rows["subject"], *layout.header, [""] * width]
    names = _best_row(candidates, columns)
    others = [row for row in candidates if row is not names]
    repeated = Counter(names[column].casefold() for column in columns if names[column])
    # Where headings repeat, the row that best tells their columns apart says what each is about.
    telling = sorted(others, key=lambda row: -len(set(zip(_spread(row), names, strict=True))))
    groups = next(iter([*rows["subject"], *(telling if max(repeated.values(), default=0) > 1 else [])]), None)
    subjects = _spread(groups or [""] * width)
    headings = []
    for column in range(width):
        cells = tuple(row[column] for row in layout.header if row[column])
        own = [row[column] for row in rows["date"]] if column == key else []
        name, unit = split_unit(next(filter(None, [*own[::-1], names[column], *(row[column] for row in others)]), ""))
        stated = [tidy_unit(row[column].strip("()[]")) for row in rows["units"] if shape_of(row[column]).kind > MISSING]
        described = [_described(row[column]) for row in candidates]
        # A bare currency says less than a description's `US cents per pound`.
        found = [unit, *(one for one in stated if not re.fullmatch(r"[A-Z]{3}", one)), *described, *stated]
        unit = next(filter(None, [*found, _suffix(name)]), "") if column != key else ""
        for times in (row[column] for row in rows["times"]):
            if shape_of(times).kind == NUMBER and not re.fullmatch(r"1([.,]0*)?", times):
                unit = f"{unit} x {times}".strip()
        grouped = rows["subject"] or (repeated[names[column].casefold()] > 1 and len(subjects[column]) <= _SHORT)
        headings.append(Heading(name, unit, subjects[column] if grouped and groups is not names else "", cells))
    return headings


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
    # A title's row may end with the unit, above the last column.
    titled = [row[-1:] for row in layout.header[:-1][:1] if row[0] and not any(row[1:-1])]
    labelled = (_LABELLED_UNIT.fullmatch(cell) for row in (*layout.notes, *titled) for cell in row)
    if unit := stated(layout, words.UNIT_LABEL) or next((match[1] for match in labelled if match), ""):
        first = tidy_unit(unit.partition(",")[0])
        return first if first in RATE_UNITS else unit
    titles = [" ".join(row) for row in layout.notes[:4]]
    units = {unit_in_words(title) for title in titles if len(title) < 120} - {""}
    return units.pop() if len(units) == 1 else ""


def _spread(row: _Row) -> list[str]:
    """Carry each cell over the blanks on its right, as a merged cell spans them."""
    return list(accumulate(row, lambda last, cell: cell or last, initial=""))[1:]


def _role(row: _Row, key: int | None, columns: Sequence[int]) -> str:
    label = slug(split_unit(row[key or 0])[0])
    cells = [row[column] for column in columns if shape_of(row[column]).kind > MISSING]
    labels = {
        "units": words.UNIT_LABEL,
        "code": words.CODE_LABEL,
        "times": words.MULTIPLIER_LABEL,
        "other": words.OTHER_LABEL,
        "date": words.DATE_HEADING,
        "subject": words.SUBJECT_LABEL,
    }
    for role, pattern in labels.items():
        if pattern.fullmatch(label) and (key is not None or role == "units"):
            return role
    # Numbers after a label, as in `Lags: 2, 2, 7`, describe the columns. Only tenors or ranks would all differ.
    if key is not None and label and len(set(cells)) < len(cells) and all(map(str.isdecimal, cells)):
        return "other"
    units = sum(is_unit(cell) or bool(re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in cells)
    return "units" if cells and units >= 0.6 * len(cells) else "names"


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

    most = max(share(row, ".+") for row in candidates)
    whole = [row for row in candidates if share(row, ".+") >= 0.8 * most]
    brief = [row for row in whole if share(row, f".{{1,{_SHORT}}}") >= 0.8 * most]
    brief = [row for row in brief if row is whole[0] or share(row, "(?i)values?|prices?|data") < 0.5] or whole
    unlabelled = not any(brief[0][: columns[0]])
    if unlabelled and len(brief) > 1 and len(columns) > 2 and share(brief[0], r"[a-z]?[A-Z\d_]+") > 0.8:
        distinct = len({brief[1][column] for column in columns}) == len(columns)
        return brief[1] if distinct else brief[0]
    return brief[0]


def _described(cell: str) -> str:
    unit = split_unit(cell)[1]
    return unit if is_unit(unit) else unit_in_words(cell)


def _suffix(name: str) -> str:
    """A name such as `spread_bp` or `rate%` states its unit too."""
    match = re.search(r"_(bps?|pct|percent)$|(?<=[^\d ]) ?(%)$", name.lower())
    return tidy_unit(match[1] or match[2]) if match else ""
