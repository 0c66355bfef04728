"""The `correlation` key: one number, a number a group, or a matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from marketdata.arrays import Floats, Ints
from marketdata.errors import InputError, suggestion
from marketdata.feeds.reference_names import Label, ReferencePool
from marketdata.models.copula import check_blocks
from marketdata.readers.table import read_table
from marketdata.sections import Section, beside_deal, parse
from marketdata.units import RATE_UNITS

MAX_MATRIX = 2000

Correlation = Annotated[float, Field(ge=-1, le=1)]


class Matrix(Section):
    """Correlations between the pool's entries, or its groups. The diagonal is that of two names within one."""

    labels: tuple[Label, ...] | None = None  # without them, the rows are the entries in order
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
        for row, column in np.argwhere(np.abs(values) > 1)[:1]:
            raise ValueError(f"{labels[row]} with {labels[column]} is {values[row, column]:g}, outside -1 to 1")
        for row, column in np.argwhere(np.abs(values - values.T) > 1e-9)[:1]:
            raise ValueError(
                f"the matrix is not symmetric: {labels[row]} with {labels[column]} is {values[row, column]:g} "
                f"one way and {values[column, row]:g} the other"
            )
        return self


def read_matrix(path: Path) -> dict[str, Any]:
    """Read a square table whose first column and headings hold the same labels, in any order."""
    table = read_table(path)
    labels, columns = table.text(0), []
    if sorted(label.casefold() for label in labels) != sorted(name.casefold() for name in table.names[1:]):
        raise InputError(f"{path}: the first column and the headings after it must hold the same names")
    for label in labels:
        column = [name.casefold() for name in table.names].index(label.casefold(), 1)
        if len(blank := np.flatnonzero(np.isnan(values := table.numbers(column)))):
            raise InputError(f"{path}: line {table.lines[blank[0]]} has no value in column '{label}'")
        columns.append(values * RATE_UNITS.get(table.units[column], 1.0))
    return {"labels": labels, "rows": np.array(columns).T.round(12).tolist()}


def _one_form(value: object, info: ValidationInfo) -> object:
    if isinstance(value, str):
        if not Path(value).suffix[1:].isalpha():
            raise ValueError(f"'{value}' is neither a fraction, such as 0.3, nor a file's path")
        path = beside_deal(value, info)
        return _matrix(read_matrix(path), f"{path}: ")
    if isinstance(value, list | tuple):
        return _matrix({"rows": value})
    return _matrix(value) if isinstance(value, Mapping) and "rows" in value else value


def _matrix(table: object, source: str = "") -> Matrix:
    try:
        return parse(Matrix, table, "")
    except InputError as error:
        raise ValueError(source + str(error).removeprefix("bad deal:").lstrip(": ")) from None


CorrelationKey = Annotated[Correlation | dict[str, Correlation] | Matrix, BeforeValidator(_one_form)]


@dataclass(frozen=True, eq=False)
class Blocks:
    """Any two names have the correlation `matrix[g, h]` of their groups."""

    groups: Ints  # (entries,)
    matrix: Floats


def resolve_blocks(pool: ReferencePool, correlation: float | Mapping[str, float] | Matrix, cross: float) -> Blocks:
    """Match the key to the pool, and refuse correlations that no pool of this size can have."""
    keys = [entry.group.casefold() for entry in pool.entries]
    if isinstance(correlation, Matrix):
        labels = list(correlation.labels or (entry.name for entry in pool.entries))
        matrix = np.array(correlation.rows)
        if len(labels) != len(matrix):
            raise InputError(f"the matrix has {len(matrix)} rows, but the pool lists {len(labels)} entries.")
        if not set(keys) <= {label.casefold() for label in labels}:
            keys = list(pool.places)
    else:
        within = correlation if isinstance(correlation, Mapping) else dict.fromkeys(keys, correlation)
        labels, matrix = list(within), np.full((len(within), len(within)), cross)
        np.fill_diagonal(matrix, list(within.values()))
    places = {label.casefold(): place for place, label in enumerate(labels)}
    for key in keys:
        if key not in places:
            raise InputError(f"there is no correlation for '{key}'.{suggestion(key, places)}")

    used, groups = np.unique([places[key] for key in keys], return_inverse=True)
    matrix, sizes = matrix[np.ix_(used, used)], np.bincount(groups, pool.counts).astype(np.int64)
    check_blocks(matrix, sizes, [labels[place] for place in used])
    return Blocks(groups, matrix)
