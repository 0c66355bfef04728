"""A pool's tape: a table with one row a bond."""

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from marketdata.errors import InputError, refuse
from marketdata.feeds.ratings import NAME_HEADINGS
from marketdata.readers.table import Table, read_table
from marketdata.sections import BASIS_POINT
from marketdata.units import RATE_UNITS

_HEADINGS = {
    "name": NAME_HEADINGS,
    "par": ("par", "par amount", "par value", "notional", "principal", "face", "face value", "balance", "amount"),
    "rating": ("rating",),
    "count": ("count",),
    "coupon": ("coupon", "coupon rate", "coupon bp", "fixed rate"),
    "spread_bp": ("spread", "spread bp", "margin", "margin bp"),
    "recovery": ("recovery", "recovery rate"),
    "maturity": ("maturity", "term", "tenor", "years", "maturity years", "maturity date"),
}
_LOADING = re.compile(r"(factor )?loadings?\b|factor \d")


def read_tape(path: Path) -> dict[int, dict[str, Any]]:
    """Give each line's keys, as a deal file would write them. Columns that mean nothing here are passed over."""
    table = read_table(path)
    headings = [" ".join(name.casefold().replace("_", " ").split()) for name in table.names]
    columns = _columns(table, headings)
    found: dict[str, list[Any]] = {key: table.text(columns[key]) for key in ("name", "rating") if key in columns}
    found |= {key: table.numbers(columns[key]).tolist() for key in ("par", "count") if key in columns}
    for key, scale in (("coupon", 1.0), ("recovery", 1.0), ("spread_bp", BASIS_POINT)):
        if key in columns:
            values = table.numbers(columns[key]) * _unit(table, columns[key], headings[columns[key]], key) / scale
            found[key] = values.round(12).tolist()
    if "maturity" in columns:
        found["maturity"] = _maturities(table, columns["maturity"])
    if factors := [column for column, heading in enumerate(headings) if _LOADING.match(heading)]:
        rows = np.column_stack([table.numbers(c) * RATE_UNITS.get(table.units[c], 1.0) for c in factors])
        found["loadings"] = ["" if np.isnan(row).all() else np.nan_to_num(row).tolist() for row in rows]
    return {
        line: {key: cells[row] for key, cells in found.items() if cells[row] != "" and cells[row] == cells[row]}
        for row, line in enumerate(table.lines)
    }


def _columns(table: Table, headings: list[str]) -> dict[str, int]:
    """A heading that is nearly a known one is refused, since to pass over it would apply a default in silence."""
    columns, problems = {}, []
    for key, spellings in _HEADINGS.items():
        if spelling := next((one for one in spellings if one in headings), None):
            columns[key] = headings.index(spelling)
            problems += [f"two columns are headed '{spelling}'"] * (headings.count(spelling) > 1)
    for key, spellings in _HEADINGS.items():
        if key in columns or key in ("name", "count"):
            continue
        spare = [heading for column, heading in enumerate(headings) if column not in columns.values()]
        near = [one for one in spare if spellings[0] in one.split() or get_close_matches(one, spellings[:1], 1, 0.8)]
        if near:
            problems.append(f"if the column '{near[0]}' is the {spellings[0]}, head it '{spellings[0]}'")
        elif key in ("par", "rating"):
            problems.append(f"it has no column '{key}'")
    refuse(f"cannot read {table.path}", problems)
    return columns


def _unit(table: Table, column: int, heading: str, key: str) -> float:
    """With no unit a rate is a fraction, as in a deal file, where its limits catch a percentage. A spread needs one."""
    unit, name = table.units[column] or "bp" * heading.endswith(" bp"), table.names[column]
    if unit in RATE_UNITS or not (unit or key == "spread_bp") or np.isnan(table.numbers(column)).all():
        return RATE_UNITS.get(unit, 1.0)
    raise InputError(f"{table.path}: give the unit of column '{name}', as in '{name} (bp)' or '{name} (%)'")


def _maturities(table: Table, column: int) -> list[str]:
    unit = table.units[column].lower()
    if unit not in ("", "y", "years", "m", "months"):
        raise InputError(f"{table.path}: the maturity must be in years or months, not in '{unit}'")
    cells, problems = [], []
    for line, cell in zip(table.lines, table.text(column), strict=True):
        if match := re.fullmatch(r"(\d{1,3}(?:[.,]\d+)?)\s*(y|m|)", cell.lower()):
            months = float(match[1].replace(",", ".")) * (1 if (match[2] or unit[:1]) == "m" else 12)
            cell = f"{np.ceil(months - 1e-6):.0f}m"
        elif cell:
            problems.append(f"line {line}: the maturity '{cell}' must be a time from the issue, such as 4, 4y or 30m")
        cells.append(cell)
    refuse(f"cannot read {table.path}", problems)
    return cells
