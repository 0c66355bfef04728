"""What differs between two results."""

from typing import Any

import numpy as np
import pandas as pd

from backtest.deals.writing import flatten
from backtest.studies.result import Result

_KEYS = ("deal", "issue", "date", "tranche", "measure", "level", "quantile")
_LISTED_ROWS = 12  # a table up to this long is compared cell by cell; a longer one by its largest difference
_ROUNDING = 1e-12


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


def reproduces(stored: Result, again: Result) -> bool:
    """Say whether a rerun gives all that a run stored. A later release may add tables and columns."""
    tables = again.repeatable_tables
    return all(
        name in tables and not _differences(name, table, tables[name].filter(list(table.columns)))
        for name, table in stored.repeatable_tables.items()
        if len(table.columns)
    )


def _differences(name: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> list[tuple[str, ...]]:
    """Match rows by their keys where they have them, and otherwise by position."""
    if not len(ours.columns):
        return [(name, "rows", "-", str(len(theirs)))] * bool(len(theirs))
    rows: list[tuple[str, ...]] = [(name, "rows", str(len(ours)), str(len(theirs)))] * (len(ours) != len(theirs))
    rows += [
        (name, column, *("given" if column in t else "-" for t in (ours, theirs)))
        for column in ours.columns.symmetric_difference(theirs.columns)
        if len(ours) and len(theirs)
    ]
    keys = [key for key in _KEYS if key in ours and key in theirs]
    ours, theirs = (_keyed(table, keys) for table in (ours, theirs))
    shared = ours.index.intersection(theirs.index)
    if len(shared) < min(len(ours), len(theirs)):
        rows.append((name, "rows in one run only", str(len(ours) - len(shared)), str(len(theirs) - len(shared))))
    for column in ours.columns.intersection(theirs.columns, sort=False) if len(shared) else ():
        rows += [(name, *row) for row in _cells(column, ours[column].loc[shared], theirs[column].loc[shared])]
    return rows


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
        label = label + " " + table[key].astype(str).fillna("")
    repeat = label.groupby(label).cumcount()
    return table.drop(columns=keys).set_axis(
        label.where(repeat == 0, label + " #" + (repeat + 1).astype(str)).str.strip()
    )


def _cells(column: str, ours: pd.Series, theirs: pd.Series) -> list[tuple[str, str, str]]:
    numeric = all(pd.api.types.is_numeric_dtype(one) for one in (ours, theirs))
    if numeric:
        ours, theirs = ours.astype(float), theirs.astype(float)
        differ = ~np.isclose(ours, theirs, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)
    else:
        ours, theirs = (one.astype(str).where(one.notna(), "-") for one in (ours, theirs))
        differ = (ours != theirs).to_numpy()
    labels, suffix = ours.index[differ], ""
    if len(ours) > _LISTED_ROWS and len(labels):
        suffix = f" ({len(labels):,} rows differ)"
        labels = [(ours - theirs).abs().fillna(np.inf)[labels].idxmax() if numeric else labels[0]]
    shown = "{:.6g}".format if numeric else str
    return [
        (f"{column}{', ' * bool(label)}{label}{suffix}", shown(ours[label]), shown(theirs[label])) for label in labels
    ]
