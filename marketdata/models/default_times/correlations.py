"""The `correlation` key: one number, a number a group, or a matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationInfo, model_validator

from marketdata.arrays import Floats, Ints
from marketdata.errors import InputError, joined, problems_in, suggestion
from marketdata.feeds.reference_names import Label, ReferencePool
from marketdata.models.copula import check_blocks
from marketdata.readers.records import Column, Records, Schema, names_a_table, open_records
from marketdata.sections import Section, parse

MAX_MATRIX = 2000

Correlation = Annotated[float, Field(ge=-1, le=1)]


class CorrelationMatrix(Section):
    """Correlations between names, entries or groups. For the last two, the diagonal is that of two names in one."""

    labels: tuple[Label, ...] | None = None  # without them, the rows are the entries, or the names, in order
    rows: tuple[tuple[float, ...], ...] = Field(min_length=1, max_length=MAX_MATRIX)

    @model_validator(mode="after")
    def _symmetric(self) -> Self:
        size = len(self.rows)
        labels = self.labels or [f"row {row + 1}" for row in range(size)]
        if any(len(row) != size for row in (*self.rows, labels)):
            raise ValueError(f"the matrix has {size} rows, so it needs {size} columns")
        if len({label.casefold() for label in labels}) < size:
            raise ValueError("the matrix names a row twice")
        values = np.array(self.rows)
        out_of_range = np.argwhere(np.abs(values) > 1)
        if len(out_of_range):
            row, column = out_of_range[0]
            raise ValueError(f"{labels[row]} with {labels[column]} is {values[row, column]:g}, outside -1 to 1")
        asymmetric = np.argwhere(np.abs(values - values.T) > 1e-9)
        if len(asymmetric):
            row, column = asymmetric[0]
            raise ValueError(
                f"the matrix is not symmetric: {labels[row]} with {labels[column]} is {values[row, column]:g} "
                f"one way and {values[column, row]:g} the other"
            )
        return self


_TABLE = Schema([Column("labels", ("label", "name"))])


def read_matrix(records: Records) -> CorrelationMatrix:
    """Read a square table whose column of labels and headings hold the same names, in any order."""
    records.limit(MAX_MATRIX)
    table = records.table
    words = table.text_columns() or [0]
    figures = [column for column in range(len(table.names)) if column not in words]
    headings = [records.headings[column].casefold() for column in figures]
    key = records.columns.get("labels")
    if key is None or key not in words:  # take the column of text that has the most of the headings
        key = max(words, key=lambda column: len({cell.casefold() for cell in table.text(column)} & {*headings}))
    labels = table.text(key)
    if sorted(label.casefold() for label in labels) != sorted(headings):
        odd = {label.casefold() for label in labels} ^ set(headings)
        fault = f"'{min(odd)}' is in only one" if odd else "one is given twice"
        records.refuse([f"the column of labels and the other headings must hold the same names, but {fault}"])
    records.use(key, "labels")
    columns = []
    for label in labels:
        column = figures[headings.index(label.casefold())]
        records.use(column, "correlations")
        columns.append(records.rates(column, "fraction", complete=True))
    return records.whole(CorrelationMatrix, {"labels": labels, "rows": np.array(columns).T.tolist()})


def _one_form(value: object, info: ValidationInfo) -> object:
    if isinstance(value, str) and not Path(value).suffix[1:].isalpha():
        raise ValueError(f"'{value}' is neither a fraction, such as 0.3, nor a file's path")
    if names_a_table(value):
        return read_matrix(open_records(value, info, _TABLE))
    if isinstance(value, list | tuple):
        return _matrix({"rows": value})
    if isinstance(value, Mapping) and "rows" in value:
        return _matrix(value)
    return value


def _matrix(table: object) -> CorrelationMatrix:
    try:
        return parse(CorrelationMatrix, table, "")
    except InputError as error:
        raise InputError(joined("; ", problems_in(error))) from None


def _form(value: object) -> str:
    if isinstance(value, CorrelationMatrix):
        return "matrix"
    return "by group" if isinstance(value, Mapping) else "one"


CorrelationKey = Annotated[
    Annotated[Correlation, Tag("one")]
    | Annotated[dict[str, Correlation], Tag("by group")]
    | Annotated[CorrelationMatrix, Tag("matrix")],
    Discriminator(_form),
    BeforeValidator(_one_form),
]


@dataclass(frozen=True, eq=False)
class CorrelationBlocks:
    """Any two names have the correlation `matrix[g, h]` of their blocks."""

    groups: Ints  # (names,): each name's block
    matrix: Floats


def resolve_blocks(
    pool: ReferencePool, within: float | Mapping[str, float] | CorrelationMatrix, cross: float | None
) -> CorrelationBlocks:
    """Match the key to the pool, and refuse correlations that no pool of this size can have."""
    if isinstance(within, CorrelationMatrix):
        matrix = np.array(within.rows)
        labels, rows = _matrix_rows(pool, within)
    else:
        entry_groups = [entry.group for entry in pool.entries]
        if not isinstance(within, Mapping):
            cross = within if cross is None else cross
            within = {group.casefold(): within for group in entry_groups}
        labels = list(within)
        matrix = np.full((len(within), len(within)), cross or 0.0)
        np.fill_diagonal(matrix, list(within.values()))
        rows = _find(pool, entry_groups, labels)

    used, groups, sizes = np.unique(rows, return_inverse=True, return_counts=True)
    matrix = matrix[np.ix_(used, used)]
    labels = [labels[row] for row in used]
    moving_as_one = np.flatnonzero((np.diag(matrix) == 1) & (sizes > 1))
    if isinstance(within, CorrelationMatrix) and len(moving_as_one):
        row = moving_as_one[0]
        raise InputError(
            f"'{labels[row]}' stands for {sizes[row]} names, so a 1 on the diagonal would make them all move as one. "
            "Put there the correlation between two of them, or give the matrix a row a name."
        )
    check_blocks(matrix, sizes, labels)
    return CorrelationBlocks(groups, matrix)


def _matrix_rows(pool: ReferencePool, matrix: CorrelationMatrix) -> tuple[list[str], Ints]:
    """Give the matrix's labels, and each name's row."""
    names, groups = [entry.name for entry in pool.entries], [entry.group for entry in pool.entries]
    if matrix.labels:
        known = {label.casefold() for label in matrix.labels}
        of_names = sum(name.casefold() in known for name in names)
        of_groups = sum(group.casefold() in known for group in groups)
        return list(matrix.labels), _find(pool, groups if of_groups > of_names else names, matrix.labels)
    if len(matrix.rows) == len(names):
        return names, pool.entry_of
    if len(matrix.rows) == len(pool.entry_of):
        labels = [f"row {row} ({names[entry]})" for row, entry in enumerate(pool.entry_of, 1)]
        return labels, np.arange(len(labels))
    raise InputError(
        f"the matrix has {len(matrix.rows)} rows, but the pool has {len(pool.entry_of)} names in {len(names)} entries."
    )


def _find(pool: ReferencePool, keys: Sequence[str], labels: Sequence[str]) -> Ints:
    """Give each name's place among the labels, from one key an entry."""
    places = {label.casefold(): place for place, label in enumerate(labels)}
    if len(places) < len(labels):
        raise InputError("a group is given twice, in different letter cases.")
    for key, count in zip(keys, pool.counts, strict=True):
        if count and key.casefold() not in places:
            raise InputError(f"there is no correlation for '{key}'.{suggestion(key, places)}")
    return np.array([places[keys[entry].casefold()] for entry in pool.entry_of])
