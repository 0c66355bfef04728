"""Transition matrices and spreads by rating, as they are published."""

import re

import numpy as np

from marketdata.arrays import Floats
from marketdata.errors import InputError
from marketdata.grades import DEFAULT, is_default, is_rating, is_withdrawn, place, rank
from marketdata.models.migration.horizons import label_horizon, title_horizon, years_in_cell
from marketdata.models.migration.matrix import Matrix, row_slack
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
_DEVIATIONS = re.compile(r"|sd|se|st(an)?d(ard)?(dev|deviation|error)?")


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
    if not ratings or not all(ratings) or len({rank(one) or one.casefold() for one in ratings}) < len(ratings):
        records.refuse(["it must list each rating once in its first column"])
    moves, withdrawn = _moves(records, ratings)
    totals = moves.sum(axis=1) + withdrawn
    unlabelled = [] if "%" in records.table.units else ratings
    in_percent = records.guess_unit(unlabelled, totals[rows], unit_guess.MATRIX_ROW_TOTAL) == "%"
    whole, problems = 100.0 if in_percent else 1.0, []
    slack = row_slack(np.column_stack([moves, withdrawn][: 1 + withdrawn.any()]) / whole)
    for row, label in enumerate(labels):
        problem = ""
        if row not in rows:
            problem = "leaves default, which here is final" * bool(is_default(label) and moves[row, :-1].any())
        elif abs(totals[row] / whole - 1) > slack:
            problem = f"adds up to {totals[row] / whole:.2%}; it must be 100%, within {100 * slack:.2g}"
        elif min(moves[row].min(), withdrawn[row]) < 0 or not moves[row].any():
            problem = "has an entry below zero, or nothing but withdrawals"
        problems += [f"{records.table.place(row)}: the row of {label} {problem}"] * bool(problem)
    records.refuse(problems)
    if (miss := np.abs(totals[rows] / whole - 1).max()) > 1e-9:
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
        records.refuse([f"it has two columns for {records.headings[column]}"] * (records.headings[column] in spreads))
        spreads[records.headings[column]] = records.rates(column, to="bp", complete=True).tolist()
    curves = dict(sorted(spreads.items(), key=lambda curve: rank(curve[0]) or ()))
    return records.whole(Spreads, {"years": years, "spread_bp": curves})


def _label_column(records: Records) -> int:
    table = records.table
    if "from" not in records:
        words = [column for column in table.text_columns() if column != records.columns.get("years")]
        key = next((column for column in words if any(map(rank, table.text(column)))), words[0] if words else 0)
        records.use(key, "from")
        return key
    return records.columns["from"]


def _keep_one_year(records: Records, key: int) -> None:
    """Pass over labels, standard deviations, and the blocks of other horizons."""
    table, column = records.table, records.columns.get("years")
    figures = [one for one in range(len(records.headings)) if one not in (key, column)]
    numbers = table.grid.kinds[:, figures] == NUMBER
    titles = [" ".join(row).strip() for row in (*table.layout.notes, *table.layout.header)]
    horizon, horizons, kinds = title_horizon(titles) or title_horizon([table.grid.sheet]) or 1.0, [], []
    for row in range(len(records)):
        cells = table.grid.row(row)
        written = [cells[one] for one, number in zip(figures, numbers[row], strict=True) if number]
        label = not written and not is_rating(cells[key])
        if label and (stated := label_horizon(" ".join(cells))):
            horizon = stated
        elif column is not None and cells[column] and not label:
            horizon = years_in_cell(cells[column], records.unit(column))
        bracketed = all(cell.startswith(("(", "-")) or not cell.strip("0.,%") for cell in written)
        named = squeezed(cells[key])
        deviations = row > 0 and _DEVIATIONS.fullmatch(named) and (named or bracketed)
        kinds.append("labels" if label else "standard deviations" if deviations else "" if horizon == 1 else "other")
        horizons.append(horizon)
    if "" not in kinds and "other" in kinds:
        years = horizons[kinds.index("other")]
        stated_time = "a horizon that cannot be read" if np.isnan(years) else f"{years:.3g} years"
        records.refuse([f"it is for {stated_time}. Give a one-year matrix"])
    for kind, why in {"labels": "", "standard deviations": "", "other": "horizons other than one year"}.items():
        records.pass_over([own == kind for own in kinds], why or kind)
        kinds = [own for own in kinds if own != kind]


def _moves(records: Records, ratings: list[str]) -> tuple[Floats, Floats]:
    """Give each line's moves to `ratings` and to default, and its withdrawals, in the file's own unit."""
    moves, withdrawn, seen = np.zeros((len(records), len(ratings) + 1)), np.zeros(len(records)), set()
    words, headings = records.table.text_columns(), records.headings
    others = [one for one in records.spare() if one not in words and not _NOT_A_MOVE.fullmatch(squeezed(headings[one]))]
    own = [one for one in records.spare() if headings[one].casefold() in map(str.casefold, ratings)]
    for column in sorted({*records.groups.get("moves", ()), *others, *own}):
        heading, values = headings[column], np.nan_to_num(records.numbers(column))
        if is_withdrawn(heading):
            records.use(column, "withdrawals, which the other moves share")
            withdrawn += values
            continue
        try:
            seen.add(target := place(heading, ratings))
        except InputError:
            records.refuse([f"the column '{heading}' is not D, NR or a row's rating ({', '.join(ratings)})"])
        records.use(column, "the rating a year on")
        moves[:, target] += values
    lacking = [name for target, name in enumerate([*ratings, DEFAULT]) if target not in seen]
    records.refuse([f"it has no column for {', '.join(lacking)}"] * bool(lacking))
    return moves, withdrawn
