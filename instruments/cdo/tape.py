"""A pool's tape: a table with one row a bond."""

import math
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from marketdata.dates.days import Day, add_months, iso, months_of
from marketdata.errors import InputError, refuse
from marketdata.feeds.ratings import NAME_HEADINGS
from marketdata.readers.records import read_table
from marketdata.readers.table import Table
from marketdata.sections import BASIS_POINT
from marketdata.units import RATE_UNITS

_HEADINGS = {
    "name": NAME_HEADINGS,
    "par": ("par", "par amount", "par value", "notional", "principal", "face", "face value", "balance", "amount"),
    "rating": ("rating", "credit rating"),
    "count": ("count",),
    "coupon": ("coupon", "coupon rate", "fixed rate", "fixed coupon"),
    "spread_bp": ("spread", "margin"),
    "recovery": ("recovery", "recovery rate"),
    "maturity": ("maturity", "term", "tenor", "years", "maturity years", "maturity months", "maturity date"),
}
_TYPE_HEADINGS = ("coupon type", "rate type", "interest type", "fixed floating", "type")
_LOADING = re.compile(r"(factor )?loadings?\d*\b|factor ?\d")
_FLOATING, _FIXED = re.compile(r"float|frn|flt|variable", re.I), re.compile(r"fix", re.I)
_TENOR = re.compile(r"(\d{1,3}(?:[.,]\d+)?)\s*(?:(y)(?:rs?|ears?)?|(m)(?:onths?)?)?", re.I)
# Columns that state in another way what a key states, and what to give in their place.
_INSTEAD = {
    "recovery": (("lgd", "loss given default", "severity"), "a column 'recovery', which is 1 − LGD"),
    "loadings": (
        ("beta", "rho", "correlation", "asset correlation"),
        "a column 'loading', the root of the correlation between two such bonds",
    ),
}


def read_tape(path: Path, dated: Day | None) -> dict[int, dict[str, Any]]:
    """Give each line's keys, as a deal file would write them. Maturity dates count from the day `dated`.

    Columns that mean nothing here are passed over, unless to do so would change the pool in silence.
    """
    table = read_table(path)
    headings = [_plain(name) for name in table.names]
    columns = _columns(table, headings)
    table.refuse_broken_formulas([*(columns[key] for key in columns if key != "name"), *_factors(headings)])
    found: dict[str, list[Any]] = {key: table.text(columns[key]) for key in ("name", "rating") if key in columns}
    found |= {key: table.numbers(columns[key]).tolist() for key in ("par", "count") if key in columns}
    for key, scale in (("coupon", 1.0), ("recovery", 1.0), ("spread_bp", BASIS_POINT)):
        if key in columns:
            found[key] = (table.numbers(columns[key]) * _unit(table, columns[key], key) / scale).round(12).tolist()
    if "maturity" in columns:
        found["maturity"] = _maturities(table, columns["maturity"], dated)
    if factors := _factors(headings):
        rows = np.column_stack([table.numbers(c) * RATE_UNITS.get(table.units[c], 1.0) for c in factors])
        found["loadings"] = ["" if np.isnan(row).all() else np.nan_to_num(row).tolist() for row in rows]
    bonds = {
        line: {key: cells[row] for key, cells in found.items() if not _is_blank(cells[row])}
        for row, line in enumerate(table.lines)
    }
    refuse(f"cannot read {path}", [*_choose_rates(table, bonds), *_mixed_pool(table)])
    return bonds


def _plain(heading: str) -> str:
    """Drop the case, the underscores, and a unit at the end, which the table reads for itself."""
    return re.sub(r"(_(bps?|pct|percent)| ?%)$", "", heading.casefold()).replace("_", " ").replace("  ", " ").strip()


def _is_blank(cell: object) -> bool:
    return cell == "" or (isinstance(cell, float) and math.isnan(cell))


def _columns(table: Table, headings: list[str]) -> dict[str, int]:
    """A heading that is nearly a known one is refused, since to pass over it would apply a default in silence."""
    columns, problems = {}, []
    for key, spellings in _HEADINGS.items():
        if spelling := next((one for one in spellings if one in headings), None):
            columns[key] = headings.index(spelling)
            problems += [f"two columns are headed '{spelling}'"] * (headings.count(spelling) > 1)
    spare = [one for column, one in enumerate(headings) if column not in columns.values() and one not in _TYPE_HEADINGS]
    for key, (word, *_) in _HEADINGS.items():
        if key in columns or key in ("name", "count"):
            continue
        if near := [one for one in spare if word in one.split() or get_close_matches(one, [word], 1, 0.8)]:
            problems.append(f"if the column '{near[0]}' is the {word}, head it '{word}'; if not, rename or remove it")
        elif key in ("par", "rating"):
            problems.append(f"it has no column '{key}'")
    given = {*columns, *["loadings"] * bool(_factors(headings))}
    for key, (spellings, instead) in _INSTEAD.items():
        problems += [f"in place of '{one}' give {instead}" for one in spare if one in spellings and key not in given]
    refuse(f"cannot read {table.path}", problems)
    return columns


def _factors(headings: list[str]) -> list[int]:
    """Give the columns of loadings in the order of their numbers, as the first is the factor that all bonds share."""
    columns = [column for column, heading in enumerate(headings) if _LOADING.match(heading)]
    return sorted(columns, key=lambda column: [int(number) for number in re.findall(r"\d+", headings[column])])


def _unit(table: Table, column: int, key: str) -> float:
    """With no unit a rate is a fraction, as in a deal file, where its limits catch a percentage. A spread needs one."""
    unit, name = table.units[column], table.names[column]
    if unit in RATE_UNITS or not (unit or key == "spread_bp") or not np.nan_to_num(table.numbers(column)).any():
        return RATE_UNITS.get(unit, 1.0)
    raise InputError(f"{table.path}: give the unit of column '{name}', as in '{name} (bp)' or '{name} (%)'")


def _choose_rates(table: Table, bonds: dict[int, dict[str, Any]]) -> list[str]:
    """Where a bond has a coupon and a spread, keep the one that its type names, or else the one that is not zero."""
    column, problems = table.find(*_TYPE_HEADINGS), []
    types = [""] * len(bonds) if column is None else table.text(column)
    for (line, keys), kind in zip(bonds.items(), types, strict=True):
        if _FLOATING.search(kind) or _FIXED.search(kind):
            wanted, other = ("spread_bp", "coupon") if _FLOATING.search(kind) else ("coupon", "spread_bp")
            keys.pop(other, None)
            if wanted not in keys:
                problems.append(f"line {line}: a bond of type '{kind}' needs a {wanted.removesuffix('_bp')}")
        elif "coupon" in keys and "spread_bp" in keys and not (keys["coupon"] and keys["spread_bp"]):
            del keys["coupon" if keys["spread_bp"] else "spread_bp"]
    return problems


def _mixed_pool(table: Table) -> list[str]:
    """Bonds migrate each on their own and add up in one currency, so refuse a tape that says otherwise."""
    problems = []
    if (column := table.find("obligor", "issuer", "borrower")) is not None:
        first: dict[str, int] = {}
        for line, obligor in zip(table.lines, table.text(column), strict=True):
            if obligor and first.setdefault(obligor.casefold(), line) != line:
                problems.append(f"line {line}: '{obligor}' is on line {first[obligor.casefold()]} too. Merge its bonds")
    if (column := table.find("currency", "ccy")) is not None:
        currencies = sorted({cell.upper() for cell in table.text(column)} - {""})
        problems += [f"it mixes {', '.join(currencies)}. Convert the pool to one currency"] * (len(currencies) > 1)
    return problems


def _maturities(table: Table, column: int, dated: Day | None) -> list[str]:
    """Give each maturity in whole months from the issue, rounded up."""
    unit = table.units[column].lower() or "m" * table.names[column].lower().endswith("months")
    if unit not in ("", "y", "years", "m", "months"):
        raise InputError(f"{table.path}: the maturity must be in years or months, not in '{unit}'")
    cells = table.text(column)
    tenors = [_TENOR.fullmatch(cell) for cell in cells]
    if not (others := np.array([bool(cell) and not tenor for cell, tenor in zip(cells, tenors, strict=True)])).any():
        return [_months(tenor, unit) if tenor else "" for tenor in tenors]
    if dated is None:
        row = int(others.argmax())
        raise InputError(
            f"{table.path}: line {table.lines[row]}: the maturity '{cells[row]}' must be a time from the issue, such "
            "as 4, 4y or 30m. For dates, give the day that they count from as terms.tape_date"
        )
    given = np.array([bool(cell) for cell in cells])
    dates, problems = table.try_days(column, given)
    refuse(f"cannot read {table.path}", problems)
    days = np.where(given, dates.days, dated)
    refuse(f"cannot read {table.path}", table.list_cells(column, given & (days <= dated), f"is not after {iso(dated)}"))
    months = months_of(days) - months_of(np.array([dated]))
    months += add_months(dated, months) < days
    return [f"{count}m" if count else "" for count in months.tolist()]


def _months(tenor: re.Match[str], unit: str) -> str:
    in_months = (tenor[2] or tenor[3] or unit[:1]).lower() == "m"
    return f"{math.ceil(float(tenor[1].replace(',', '.')) * (1 if in_months else 12) - 1e-6)}m"
