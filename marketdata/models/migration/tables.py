"""Transition matrices and spreads by rating, as they are published."""

import re
from enum import Enum

import numpy as np

from marketdata.arrays import Floats
from marketdata.errors import InputError
from marketdata.grades import DEFAULT, is_default, is_rating, is_withdrawn, place, rank
from marketdata.models.migration.horizons import label_horizon, title_horizon, years_in_cell
from marketdata.models.migration.matrix import Matrix, has_repeats, row_slack
from marketdata.models.migration.spreads import Spreads
from marketdata.readers.cells.shapes import NUMBER
from marketdata.readers.records import Column, Records, Schema, unit_guess
from marketdata.readers.words import squeezed

TRANSITIONS = Schema(
    [
        Column("from", ("from (to|rating)", "(initial|start|starting)? rating")),
        Column("years", ("(time)? horizon (years)?", "year|tenor|term|period")),
        Column("moves", (is_rating,), several=True),
    ],
    sheets=r"\b(1|one) ?y|annual",
)
SPREADS = Schema(
    [Column("maturity", ("years", "tenor", "term")), Column("spreads", (rank,), several=True)],
    sheets="spread",
)

_NOT_A_MOVE = re.compile(r"total|sum|n|count|(number|no)(of)?\w*|issuers?|obligors?|obs(ervations)?|\w+count")
_DEVIATIONS = re.compile(r"sd|se|st(an)?d(ard)?(dev|deviation|error)?")


class _Row(Enum):
    """What a row of a published table holds. A value is the reason given for passing such rows over."""

    ONE_YEAR = ""
    LABEL = "labels"
    DEVIATIONS = "standard deviations"
    OTHER_HORIZON = "horizons other than one year"


def read_matrix(records: Records) -> Matrix:
    """Read a column of ratings and one column for each rating a year on, in percent or as fractions.

    A column of withdrawn ratings (NR or WR) is shared among the others in proportion.
    """
    key = _label_column(records)
    _keep_one_year(records, key)
    labels = records.table.text(key)
    rows = [row for row, label in enumerate(labels) if not is_default(label) and not is_withdrawn(label)]
    if all(rank(labels[row]) for row in rows):
        rows.sort(key=lambda row: rank(labels[row]) or ())
    ratings = [labels[row] for row in rows]
    if not ratings or not all(ratings) or has_repeats(ratings):
        records.refuse(["it must list each rating once in its first column"])
    moves, withdrawn = _moves(records, ratings)
    totals = moves.sum(axis=1) + withdrawn
    unlabelled = [] if "%" in records.table.units else ratings
    in_percent = records.guess_unit(unlabelled, totals[rows], unit_guess.MATRIX_ROW_TOTAL) == "%"
    whole = 100.0 if in_percent else 1.0
    entries = np.column_stack([moves, withdrawn]) if withdrawn.any() else moves
    slack = row_slack(entries / whole)
    problems = []
    for row, label in enumerate(labels):
        problem = ""
        if row not in rows:
            if is_default(label) and moves[row, :-1].any():
                problem = "leaves default, which here is final"
        elif abs(totals[row] / whole - 1) > slack:
            problem = f"adds up to {totals[row] / whole:.2%}; it must be 100%, within {100 * slack:.2g}"
        elif min(moves[row].min(), withdrawn[row]) < 0 or not moves[row].any():
            problem = "has an entry below zero, or nothing but withdrawals"
        if problem:
            problems.append(f"{records.table.place(row)}: the row of {label} {problem}")
    records.refuse(problems)
    miss = np.abs(totals[rows] / whole - 1).max()
    if miss > 1e-9:
        records.remarks.append(f"Rows miss 100% by up to {100 * miss:.2g}, and are rescaled.")
    records.pass_over([row not in rows for row in range(len(labels))], "no bond moves from there")
    shares = moves[rows] / moves[rows].sum(axis=1, keepdims=True)
    return records.whole(Matrix, {"ratings": ratings, "rows": shares.round(12).tolist()})


def read_spreads(records: Records) -> Spreads:
    """Read a column of maturities, in years or as `6m`, and one column a rating, headed as in `BB (bp)`."""
    table, key = records.table, records.columns.get("maturity", 0)
    records.use(key, "maturity")
    years = [years_in_cell(cell, records.unit(key)) for cell in table.text(key)]
    records.refuse(table.list_cells(key, np.isnan(years), "is not a maturity, such as 2, 2y or 6m"))
    # A matrix may have ratings of its own, so any other figures are spreads too.
    words, spreads = table.text_columns(), {}
    others = [column for column in records.spare() if column not in words or records.unit(column)]
    for column in sorted({*records.groups.get("spreads", ()), *others} - {key}):
        records.use(column, "spreads")
        if records.headings[column] in spreads:
            records.refuse([f"it has two columns for {records.headings[column]}"])
        spreads[records.headings[column]] = records.rates(column, to="bp", complete=True).tolist()
    curves = dict(sorted(spreads.items(), key=lambda curve: rank(curve[0]) or ()))
    return records.whole(Spreads, {"years": years, "spread_bp": curves})


def _label_column(records: Records) -> int:
    """Find the column of starting ratings: by its heading, or else the first with a rating, or the first of text."""
    if "from" in records:
        return records.columns["from"]
    table = records.table
    texts = [column for column in table.text_columns() if column != records.columns.get("years")]
    rated = [column for column in texts if any(map(rank, table.text(column)))]
    key = (rated or texts or [0])[0]
    records.use(key, "from")
    return key


def _keep_one_year(records: Records, key: int) -> None:
    """Pass over labels, standard deviations, and the blocks of other horizons."""
    kinds, horizons = _row_kinds(records, key)
    if _Row.ONE_YEAR not in kinds and _Row.OTHER_HORIZON in kinds:
        years = horizons[kinds.index(_Row.OTHER_HORIZON)]
        stated_time = "a horizon that cannot be read" if np.isnan(years) else f"{years:.3g} years"
        records.refuse([f"it is for {stated_time}. Give a one-year matrix"])
    for unwanted in (_Row.LABEL, _Row.DEVIATIONS, _Row.OTHER_HORIZON):
        records.pass_over([kind is unwanted for kind in kinds], unwanted.value)
        kinds = [kind for kind in kinds if kind is not unwanted]


def _row_kinds(records: Records, key: int) -> tuple[list[_Row], list[float]]:
    """Say what each row holds, and for which horizon. A horizon holds until a label or a cell gives another."""
    table, years_column = records.table, records.columns.get("years")
    figures = [column for column in range(len(records.headings)) if column not in (key, years_column)]
    numbers = table.grid.kinds[:, figures] == NUMBER
    titles = [" ".join(row).strip() for row in (*table.layout.notes, *table.layout.header)]
    horizon = title_horizon(titles) or title_horizon([table.grid.sheet]) or 1.0
    kinds, horizons = [], []
    for row in range(len(records)):
        cells = table.grid.row(row)
        written = [cells[column] for column, number in zip(figures, numbers[row], strict=True) if number]
        if not written and not is_rating(cells[key]):
            horizon = label_horizon(" ".join(cells)) or horizon
            kinds.append(_Row.LABEL)
        else:
            if years_column is not None and cells[years_column]:
                horizon = years_in_cell(cells[years_column], records.unit(years_column))
            if row > 0 and _are_deviations(cells[key], written):
                kinds.append(_Row.DEVIATIONS)
            else:
                kinds.append(_Row.ONE_YEAR if horizon == 1 else _Row.OTHER_HORIZON)
        horizons.append(horizon)
    return kinds, horizons


def _are_deviations(label: str, figures: list[str]) -> bool:
    """A row of standard deviations is labelled so, or has no label and its figures in brackets."""
    if name := squeezed(label):
        return bool(_DEVIATIONS.fullmatch(name))
    return all(cell.startswith(("(", "-")) or not cell.strip("0.,%") for cell in figures)


def _moves(records: Records, ratings: list[str]) -> tuple[Floats, Floats]:
    """Give each line's moves to `ratings` and to default, and its withdrawals, in the file's own unit."""
    moves = np.zeros((len(records), len(ratings) + 1))
    withdrawn = np.zeros(len(records))
    seen = set()
    for column in _move_columns(records, ratings):
        heading, values = records.headings[column], np.nan_to_num(records.numbers(column))
        if is_withdrawn(heading):
            records.use(column, "withdrawals, which the other moves share")
            withdrawn += values
            continue
        try:
            target = place(heading, ratings)
        except InputError:
            records.refuse([f"the column '{heading}' is not D, NR or a row's rating ({', '.join(ratings)})"])
        records.use(column, "the rating a year on")
        moves[:, target] += values
        seen.add(target)
    if lacking := [name for target, name in enumerate([*ratings, DEFAULT]) if target not in seen]:
        records.refuse([f"it has no column for {', '.join(lacking)}"])
    return moves, withdrawn


def _move_columns(records: Records, ratings: list[str]) -> list[int]:
    """Take each column that is headed by a rating, and any other of figures that is not a total or a count."""
    columns = set(records.groups.get("moves", ()))
    texts = records.table.text_columns()
    row_names = {rating.casefold() for rating in ratings}
    for column in records.spare():
        heading = records.headings[column]
        has_figures = column not in texts and not _NOT_A_MOVE.fullmatch(squeezed(heading))
        if has_figures or heading.casefold() in row_names:
            columns.add(column)
    return sorted(columns)
