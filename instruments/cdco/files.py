"""Lists of names, and of defaults, that a deal keeps in files. A column is a key, and a row is an item."""

import re
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationInfo

from marketdata.dates.days import iso
from marketdata.errors import InputError, problems_in, refuse, suggestion
from marketdata.feeds.reference_names import MAX_NAMES
from marketdata.readers.records import read_table
from marketdata.readers.table import Table
from marketdata.sections import BASIS_POINT, Section, beside_deal, parse
from marketdata.units import RATE_UNITS

_ALIASES = {
    "ticker": "name",
    "entity": "name",
    "reference_entity": "name",
    "issuer": "name",
    "commodity": "name",
    "default_date": "date",
    "event_date": "date",
    "weight": "notional",
    "sector": "group",
    "spread": "spread_bp",
    "recovery_rate": "recovery",
    "hazard_rate": "hazard",
}
_TEXT = ("name", "group", "series")
_FRACTIONS = ("recovery", "hazard", "volatility", "trigger")
_TENOR = re.compile(r"(?:spread_?|cds_?)?(\d+(?:\.\d+)?)_?([my])(?:o|onths?|rs?|ears?)?(?:_spread|_cds)?(?:_bps?)?")


def from_file(item: type[Section]) -> Callable[[object, ValidationInfo], object]:
    """Give a validator that replaces a path with the items in that file."""

    def validate(value: object, info: ValidationInfo) -> object:
        return read_items(beside_deal(value, info), item) if isinstance(value, str) else value

    return validate


def read_items(path: Path, item: type[Section]) -> list[Section]:
    """Read one item a row. A blank cell takes the key's default, and columns such as `5y` are a spread curve."""
    table = read_table(path)
    if len(table.lines) > MAX_NAMES:
        raise InputError(f"{path} has {len(table.lines):,} rows, which is over the limit of {MAX_NAMES:,}.")
    places = _columns(table, item)
    # A curve can do without one tenor, as vendors' files often do.
    table.refuse_broken_formulas(places[key] for key in places if key not in _TEXT and not _TENOR.fullmatch(key))
    columns = {key: _cells(table, column, key) for key, column in places.items()}
    items, problems = [], []
    for row in range(len(table.lines)):
        given = {key: cells[row] for key, cells in columns.items() if cells[row] is not None}
        if curve := {key: given.pop(key) for key in list(given) if _TENOR.fullmatch(key)}:
            if "spread_bp" in given:
                problems.append(f"{table.place(row)}: give one spread or a curve of them, not both")
            given["spread_bp"] = curve
        try:
            items.append(parse(item, given, ""))
        except InputError as error:
            problems += [f"{table.place(row)}: {text}" for text in problems_in(error)]
    refuse(f"cannot read {path}", problems)
    return items


def _columns(table: Table, item: type[Section]) -> dict[str, int]:
    """Find each key's column. One of words that is like no key, such as a country, only describes the row."""
    keys, found = item.model_fields, dict[str, int]()
    written = [re.sub(r"[\s-]+", "_", heading.strip().lower()) for heading in table.names]
    for column, key in enumerate(written):
        if (tenor := _TENOR.fullmatch(key)) and "spread_bp" in keys:
            key = "".join(tenor.groups())
        elif key in _ALIASES and _ALIASES[key] in keys.keys() - {*written, *found}:
            key = _ALIASES[key]
        if key in found:
            raise InputError(f"{table.path}: '{table.names[found[key]]}' and '{table.names[column]}' both give {key}.")
        if key in keys or (tenor and "spread_bp" in keys):
            found[key] = column
        elif key in ("default_date", "event_date", "defaulted") and "date" not in keys:
            raise InputError(f"{table.path}: column '{table.names[column]}' belongs in market.default_events.")
        elif get_close_matches(key, keys, cutoff=0.85) or np.isfinite(table.try_numbers(column)[0]).any():
            hint = suggestion(key, keys) or f" Remove it, or call it one of {', '.join(keys)}."
            raise InputError(f"{table.path}: unknown column '{table.names[column]}'.{hint}")
    if missing := [key for key, field in keys.items() if field.is_required() and key not in found]:
        raise InputError(f"{table.path} has no column '{missing[0]}'.")
    return found


def _cells(table: Table, column: int, key: str) -> list[Any]:
    if key in _TEXT:
        return [cell or None for cell in table.text(column)]
    if key == "date":
        return [iso(day) for day in table.days(column)]
    values, unit, heading = table.numbers(column), table.units[column], table.names[column]
    spread = key == "spread_bp" or _TENOR.fullmatch(key)
    if (spread or key in _FRACTIONS) and unit:
        if unit not in RATE_UNITS:
            raise InputError(f"{table.path}: column '{heading}' is in '{unit}'; use bp, % or fraction.")
        values = (values * RATE_UNITS[unit] / (BASIS_POINT if spread else 1)).round(10)
    elif spread and "bp" not in heading.lower():
        quoted = values[values > 0]
        if len(quoted) and np.median(quoted) < 3:
            raise InputError(
                f"{table.path}: the spreads in column '{heading}' look too small to be basis points. "
                f"Give their unit, as in '{heading} (%)' or '{heading} (bp)'."
            )
    return [None if np.isnan(value) else value for value in values.tolist()]
