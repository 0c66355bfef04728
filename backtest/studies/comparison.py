"""What differs between two results."""

from typing import Any

import numpy as np
import pandas as pd

from backtest.deals.writing import flatten
from backtest.studies.result import Result
from backtest.studies.rounding import rounding_of, same_json
from marketdata.arrays import Floats

_KEYS = ("deal", "issue", "date", "tranche", "measure", "level", "quantile")
_LISTED_ROWS = 12  # a table up to this long is compared cell by cell; a longer one by its largest difference
_JSON_COLUMN = "value"  # a fit's table gives each key's value as JSON, since it may be a number, a list or a matrix
_LEAST_DIGITS, _MOST_DIGITS = 6, 17


def input_differences(first: Result, second: Result) -> pd.DataFrame:
    ours, theirs = _inputs(first), _inputs(second)
    rows = [
        (key, str(ours.get(key, "-")), str(theirs.get(key, "-")))
        for key in ours | theirs
        if ours.get(key) != theirs.get(key)
    ]
    return pd.DataFrame(rows, columns=["input", "first", "second"])


def result_differences(first: Result, second: Result) -> pd.DataFrame:
    rows = [
        row
        for name in first.tables | second.tables
        for row in _differences(name, *(result.tables.get(name, pd.DataFrame()) for result in (first, second)))
    ]
    return pd.DataFrame(rows, columns=["table", "figure", "first", "second"])


def headline_differences(first: Result, second: Result) -> pd.DataFrame:
    """Set side by side the figures that each report opens with, where they differ."""
    ours, theirs = first.headline, second.headline
    rows = [
        (key, ours.get(key, "-"), theirs.get(key, "-")) for key in ours | theirs if ours.get(key) != theirs.get(key)
    ]
    return pd.DataFrame(rows, columns=["figure", "first", "second"])


def tables_not_reproduced(stored: Result, again: Result) -> list[str]:
    """Name the stored tables that a rerun gives otherwise. A later release may add tables and columns."""
    tables, names = again.repeatable_tables, []
    for name, table in stored.repeatable_tables.items():
        if not len(table.columns):
            continue
        if name not in tables or _differences(name, table, tables[name].filter(list(table.columns))):
            names.append(name)
    return names


def _differences(name: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> list[tuple[str, ...]]:
    """Match rows by their keys where they have them, and otherwise by position."""
    if not len(ours.columns):
        return [(name, "rows", "-", str(len(theirs)))] if len(theirs) else []
    if _identical(ours, theirs):  # as a rerun's tables mostly are, and matching their rows is slow
        return []
    rows: list[tuple[str, ...]] = []
    if len(ours) != len(theirs):
        rows.append((name, "rows", str(len(ours)), str(len(theirs))))
    if len(ours) and len(theirs):
        for column in ours.columns.symmetric_difference(theirs.columns):
            rows.append((name, column, "given", "-") if column in ours else (name, column, "-", "given"))
    keys = [key for key in _KEYS if key in ours and key in theirs]
    ours, theirs = _keyed(ours, keys), _keyed(theirs, keys)
    shared = ours.index.intersection(theirs.index)
    if len(shared) < min(len(ours), len(theirs)):
        rows.append((name, "rows in one run only", str(len(ours) - len(shared)), str(len(theirs) - len(shared))))
    if not len(shared):
        return rows
    ours, theirs = ours.loc[shared], theirs.loc[shared]
    rounding = rounding_of(ours)
    for column in ours.columns.intersection(theirs.columns, sort=False):
        cells = _cells(column, ours[column], theirs[column], rounding.get(column, 0.0))
        rows += [(name, *cell) for cell in cells]
    return rows


def _identical(ours: pd.DataFrame, theirs: pd.DataFrame) -> bool:
    """Say whether two tables have the same cells in the same order, however they hold their names and dates."""
    if len(ours) != len(theirs) or list(ours.columns) != list(theirs.columns):
        return False
    for (_, first), (_, second) in zip(ours.items(), theirs.items(), strict=True):
        if first.equals(second):
            continue
        numeric = pd.api.types.is_numeric_dtype(first) or pd.api.types.is_numeric_dtype(second)
        if numeric or first.tolist() != second.tolist():
            return False
    return True


def _inputs(result: Result) -> dict[str, Any]:
    about = result.about
    deals = about.deals[0] if len(about.deals) == 1 else {deal["name"]: deal for deal in about.deals}
    others = {
        "study": result.kind,
        "version": about.version,
        "option": about.arguments,
        "data version": about.series,
    }
    return dict(flatten(deals)) | dict(flatten(others | {"code": about.code}))


def _keyed(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Index rows by their keys as text, and by their place among the rows that share those keys."""
    label = pd.Series("", table.index)
    for key in keys:
        label = label + " " + table[key].astype(str).where(table[key].notna(), "")
    repeat = label.groupby(label).cumcount()
    return table.drop(columns=keys).set_axis(
        label.where(repeat == 0, label + " #" + (repeat + 1).astype(str)).str.strip()
    )


def _cells(column: str, ours: pd.Series, theirs: pd.Series, rounding: Floats | float) -> list[tuple[str, str, str]]:
    """List the cells of one column that differ, each with its label and its two values."""
    numeric = pd.api.types.is_numeric_dtype(ours) and pd.api.types.is_numeric_dtype(theirs)
    if numeric:
        ours, theirs = ours.astype(float), theirs.astype(float)
        differ = ~np.isclose(ours, theirs, rtol=0, atol=rounding, equal_nan=True)
    else:
        ours, theirs = (cells.astype(str).where(cells.notna(), "-") for cells in (ours, theirs))
        differ = (ours != theirs).to_numpy(copy=True)
        if column == _JSON_COLUMN:
            differ[differ] = [not same_json(*pair) for pair in zip(ours[differ], theirs[differ], strict=True)]
    labels, count = ours.index[differ], ""
    if len(ours) > _LISTED_ROWS and len(labels):
        count = f" ({len(labels):,} rows differ)"
        labels = [(ours - theirs).abs().fillna(np.inf)[labels].idxmax() if numeric else labels[0]]
    cells = []
    for label in labels:
        figure = f"{column}, {label}" if label else column
        first, second = _told_apart(ours[label], theirs[label]) if numeric else (ours[label], theirs[label])
        cells.append((figure + count, first, second))
    return cells


def _told_apart(first: float, second: float) -> tuple[str, str]:
    """Write two different numbers with six digits, or with as many more as it takes to show the difference."""
    for digits in range(_LEAST_DIGITS, _MOST_DIGITS + 1):
        texts = f"{first:.{digits}g}", f"{second:.{digits}g}"
        if texts[0] != texts[1]:
            break
    return texts
