"""Lists of names, and of defaults, that a deal keeps in tables. A column is a key, and a row is an item."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationInfo

from marketdata.arrays import Floats
from marketdata.dates.days import iso
from marketdata.errors import some_of
from marketdata.feeds.reference_names import MAX_NAMES, Commodity, Credit, NamedDefault
from marketdata.obligors import OBLIGOR_HEADINGS
from marketdata.readers.records import Column, NoRows, Records, Schema, names_a_table, open_records, unit_guess
from marketdata.sections import Section

_TENOR = re.compile(r"(?:spread_?|cds_?)?(\d+(?:\.\d+)?)_?([my])(?:o|onths?|rs?|ears?)?(?:_spread|_cds)?(?:_bps?)?")
_TEXT = ("name", "group", "series")
_FRACTIONS = {
    "recovery": unit_guess.SHARE,
    "hazard": unit_guess.YEARLY_RISK,
    "volatility": unit_guess.YEARLY_RISK,
    "trigger": unit_guess.SHARE,
}
_CONTRACT = ("tier", "currency", "clause")  # what tells a vendor's several curves for one name apart
_SENIOR = re.compile(r"snrfor|senior(?! sub)|snr|sr\b", re.I)
_DEFAULT_DATE = re.compile(r"(default|event)[ _-]?date|defaulted", re.I)
_UPFRONT = ("upfront", "price", "coupon_bp")


def _tenor(heading: str) -> str:
    match = _TENOR.fullmatch(re.sub(r"[\s-]+", "_", heading.strip().lower()))
    return "".join(match.groups()) if match else ""


_NAME = Column("name", ("ticker", *OBLIGOR_HEADINGS, "commodity", "short name"), required=True)
_SHARED = (_NAME, Column("notional", ("weight", "notional amount"), default="1"), Column("count"), Column("series"))
_INSTEAD = {"recovery": (r"\blgd\b|loss given default|severity", "a column 'recovery', which is 1 − LGD")}
_WEIGHTY = {
    r"notional|weight|amount|balance|\bpar\b|factor|exposure": "Only the column used for notional sizes a name.",
    r"recover|price": "Check the columns that are used, and the defaults.",
    r"status|default": "Defaults are those of market.default_events.",
    r"industr|sector|region|correlation|beta|loading": "Names are correlated by their group and model.correlation.",
}
_SCHEMAS: dict[type[Section], Schema] = {
    Credit: Schema(
        [
            *_SHARED,
            Column("recovery", ("recovery rate",), default="0.4"),
            Column("group", ("sector",), default="credit"),
            Column("hazard", ("hazard rate",)),
            Column("rate_sensitivity"),
            Column("spread_bp", ("(par|cds) spread",)),
            Column("tenors", (_tenor,), several=True),
            Column("upfront", ("points upfront",)),
            Column("price"),
            Column("coupon_bp", ("(running|fixed) (coupon|spread)",)),
            Column("tier", ("seniority",)),
            Column("currency", ("ccy",)),
            Column("clause", ("doc clause", "restructuring")),
        ],
        {
            **_WEIGHTY,
            r"spread|sprd|upfront|coupon|hazard|rating|tenor|maturity": "Only the spreads or hazard used set the risk.",
        },
        _INSTEAD,
        "credit|name|constituent|portfolio",
    ),
    Commodity: Schema(
        [
            *_SHARED,
            Column("recovery", ("recovery rate",), default="0"),
            Column("group", ("sector",), default="commodity"),
            Column("volatility", ("vol",), required=True),
            *map(Column, ("trigger", "strike", "price")),
        ],
        {**_WEIGHTY, r"trigger|strike|barrier|spot|\bvol": "Check the columns that are used, and the defaults."},
        _INSTEAD,
        "commodit",
    ),
    NamedDefault: Schema(
        [
            Column("date", ("(default|event|credit event) date",), required=True),
            _NAME,
            Column("recovery", ("recovery rate", "(auction)? final price"), default="the name's own"),
        ],
        {r"recover|price|status|tier|seniority|notional": "Each row is a whole name's default, at the recovery used."},
        _INSTEAD,
        "default|event",
    ),
}


def from_file(item: type[Section]) -> Callable[[object, ValidationInfo], object]:
    """Give a validator that replaces a path or a DataFrame with the items in it."""

    def validate(value: object, info: ValidationInfo) -> object:
        if not names_a_table(value):
            return value
        try:
            return read_items(open_records(value, info, _SCHEMAS[item]), item)
        except NoRows:
            if item is not NamedDefault:
                raise
            return []

    return validate


def read_items(records: Records, item: type[Section]) -> list[Section]:
    """Read one item a row. A blank cell takes the key's default, and columns such as `5y` are a spread curve."""
    if item is not NamedDefault:
        dated = [heading for heading in records.headings if _DEFAULT_DATE.fullmatch(heading)]
        records.refuse([f"column '{heading}' belongs in market.default_events" for heading in dated])
        _one_curve_a_name(records)
    records.limit(MAX_NAMES)
    curves = _curves(records)
    if item is Credit and (any(curves) or {"hazard", "spread_bp", "series"} & records.columns.keys()):
        for key in _UPFRONT:  # a vendor's file may give these beside its spreads
            for column in list(records.groups.get(key, ())):
                records.release(column)
    rows = records.rows({key: _cells(records, key) for key in records.columns if key in item.model_fields})
    both = [bool(curve) and "spread_bp" in keys for keys, curve in zip(rows, curves, strict=True)]
    if any(both):
        records.refuse([f"{records.places(both)}: give one spread or a curve of them, not both"])
    for keys, curve in zip(rows, curves, strict=True):
        if curve:
            keys["spread_bp"] = curve
    return records.parsed(item, rows)


def _one_curve_a_name(records: Records) -> None:
    """Of a name's rows keep the senior one, in the file's commonest currency and restructuring clause."""
    for key in _CONTRACT:
        names, cells = records.text("name"), records.text(key)
        preferred = _preferred(names, cells)
        others = [cell != preferred[name.casefold()] for name, cell in zip(names, cells, strict=True)]
        dropped = [f"{name} {cell}" for name, cell, is_other in zip(names, cells, others, strict=True) if is_other]
        records.pass_over(others, f"a name has one curve, and these are of another {key}: {some_of(dropped)}", True)
    dates = [column for column in records.spare() if records.headings[column].lower().endswith("date")]
    repeated = [name for name, count in Counter(records.text("name")).items() if count > 1]
    if repeated and any(len(set(records.table.text(column))) > 1 for column in dates):
        records.refuse([f"it has several dates for {some_of(repeated)}. Keep one date's rows, or import it as series"])


def _preferred(names: Sequence[str], cells: Sequence[str]) -> dict[str, str]:
    """Choose one of each name's cells: a senior tier first, and then the value that most rows have."""
    counts = Counter(cells)

    def rank(cell: str) -> tuple[bool, int]:
        return bool(_SENIOR.match(cell)), counts[cell]

    preferred: dict[str, str] = {}
    for name, cell in zip(names, cells, strict=True):
        preferred[name.casefold()] = max(preferred.get(name.casefold(), cell), cell, key=rank)
    return preferred


def _curves(records: Records) -> list[dict[str, float]]:
    """Give each row's spreads by tenor. A row may lack some tenors, as in vendors' files."""
    columns: dict[str, int] = {}
    words = records.table.text_columns()
    for column in list(records.groups.get("tenors", ())):
        heading = records.headings[column]
        tenor = _tenor(heading)
        if not tenor:
            records.refuse([f"the heading '{heading}' is not a tenor, such as 5y"])
        elif column in words and len(records.groups["tenors"]) > 1:
            records.release(column)
            records.warn("unused_column", f"'{heading}' is not used, as it holds no number.")
        elif columns.setdefault(tenor, column) != column:
            records.refuse([f"'{records.headings[columns[tenor]]}' and '{heading}' both give {tenor}"])
    curves = records.rows({tenor: _spreads(records, column) for tenor, column in columns.items()})
    short = [0 < len(curve) < len(columns) for curve in curves]
    if any(short):
        records.remarks.append(f"The curve lacks a tenor on {records.places(short)}.")
    return curves


def _cells(records: Records, key: str) -> list[Any] | Floats:
    column = records.columns[key]
    if key in _TEXT:
        return records.text(key)
    if key == "date":
        return [iso(day) for day in records.table.days(column)]
    records.table.refuse_broken_formulas([column])
    if key in ("spread_bp", "coupon_bp"):
        return _spreads(records, column)
    if key == "upfront":
        return records.rates(column)
    if key == "recovery" and "price" in records.headings[column].lower():
        return records.rates(column, "%")
    if key in _FRACTIONS:
        return records.rates(column, _FRACTIONS[key])
    return records.numbers(column)


def _spreads(records: Records, column: int) -> Floats:
    heading, values = records.headings[column], records.table.numbers(column)
    unit = records.unit(column) or records.guess_unit([heading], values, unit_guess.CREDIT_SPREAD)
    if not unit and np.nan_to_num(values).any():
        records.refuse(
            [
                f"the spreads in column '{heading}' look too small to be basis points. "
                f"Give their unit, as in '{heading} (%)' or '{heading} (bp)'"
            ]
        )
    return records.rates(column, unit, to="bp")
