"""Choose and name the series that a user asked for, and settle their units."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from marketdata.arrays import Ints
from marketdata.contract_codes import is_plain_code
from marketdata.errors import InputError, option, some_of, suggestion
from marketdata.notices import Notice
from marketdata.readers import words
from marketdata.readers.cells.dates import is_dated
from marketdata.readers.columns.currencies import in_currency
from marketdata.readers.columns.naming import alias, joined, tidy_name
from marketdata.readers.columns.parts import Part
from marketdata.readers.columns.series_table import SeriesTable
from marketdata.readers.columns.tenors import curve_tenors
from marketdata.readers.options import Options
from marketdata.units import RATE_UNITS, same_unit

_NAMES_LISTED = 12


def choose(parts: list[Part], path: Path, options: Options) -> tuple[list[Part], list[Notice]]:
    """Give the parts to import under their final names and units, and any warnings."""
    warnings: list[Notice] = []
    if len({part.sheet for part in parts}) > 1:
        parts = _sheets_apart(parts)
    parts = _chosen(parts, path, options)
    if options.prefix and not options.name:
        parts, warnings = _as_curve(parts, options.prefix)
    if len(options.unit) == 1:
        parts = _with_one_unit_asked(parts, options.unit[0])
    warnings += _units_overruled(parts, path)
    return _with_final_units(parts), warnings


def _sheets_apart(parts: list[Part]) -> list[Part]:
    """Sheets that share a heading continue one series, unless their dates overlap: then each sheet names its own."""
    days_by_name: dict[str, dict[SeriesTable, Ints]] = {}
    for part in parts:
        days = part.days()
        days_by_name.setdefault(part.name.casefold(), {})[part.sheet] = np.unique(days[is_dated(days)])
    overlapping = set()
    for name, by_sheet in days_by_name.items():
        days = np.concatenate(list(by_sheet.values()))
        if len(by_sheet) > 1 and len(np.unique(days)) < len(days):
            overlapping.add(name)

    def apart(part: Part) -> Part:
        return replace(part, name=joined(tidy_name(part.sheet.table.grid.sheet), part.name))

    return [apart(part) if part.name.casefold() in overlapping else part for part in parts]


def _chosen(parts: list[Part], path: Path, options: Options) -> list[Part]:
    """Apply each --column, with the --as and the --unit that pair with it."""
    chosen = []
    for place, wanted in enumerate(options.column or [""]):
        found = _called(wanted, parts, path) if wanted else parts
        if options.name:
            found = _renamed(found, options.name[place], path)
        if len(options.unit) > 1:
            found = [replace(part, asked_unit=options.unit[place]) for part in found]
        chosen += found
    return chosen


def _called(wanted: str, parts: list[Part], path: Path) -> list[Part]:
    found = [part for part in parts if part.name.casefold() == wanted.strip().casefold()]
    found = found or [part for part in parts if alias(wanted) in part.aliases]
    if not found:
        hint = suggestion(wanted, [part.name.lower() for part in parts])
        raise InputError(f"{path} has no column of numbers called '{wanted}'.{hint} It has {_listed(parts)}.")
    return found


def _renamed(parts: list[Part], name: str, path: Path) -> list[Part]:
    """Give the name to the one series among the parts, or else to the main one of their fields."""
    if len({part.name for part in parts}) > 1:
        parts = [part for part in parts if part.main] or parts
    if len({part.name for part in parts}) > 1:
        raise InputError(
            [option("name", flag="--as"), f" names one series, but {path} gives {_listed(parts)}. "],
            ["Choose one with ", option("column"), ", or name them all with ", option("prefix"), "."],
        )
    heading = parts[0].heading
    if is_plain_code(name) and words.NOT_A_PRICE.search(words.slug(heading)):
        better = option("name", joined(name, words.slug(heading)), flag="--as")
        raise InputError(
            f"'{heading}' in {path} is not a price, so it cannot take the name of the contract {name}. ",
            ["Choose the price with ", option("column"), ", or give ", better, "."],
        )
    return [replace(part, name=name) for part in parts]


def _as_curve(parts: list[Part], prefix: str) -> tuple[list[Part], list[Notice]]:
    """Under a prefix, name vendors' deposits and swaps by their tenors, as a curve needs them."""
    # It loads pydantic, which reading has no other use for.
    from marketdata.curves.conventions import CURRENCIES, MARKETS, OVERNIGHT, market_named

    warnings = []
    market = market_named(prefix)
    tickers = list(dict.fromkeys(part.name[len(prefix) + 1 :] for part in parts))
    tenors = curve_tenors(tickers, market in OVERNIGHT)
    if foreign := [ticker for ticker in tenors if market_named(ticker) not in (None, market, *CURRENCIES)]:
        theirs = market_named(foreign[0])
        text = (
            f"{some_of(foreign)}: rates of the '{theirs}' market go on the curve '{prefix}', which does not have "
            f"that market's conventions. Import them under --prefix {theirs}."
        )
        warnings.append(Notice("rates_of_another_market", text, prefix))
    names = {joined(prefix, ticker): joined(prefix, tenor) for ticker, tenor in tenors.items()}
    parts = [replace(part, name=names.get(part.name, part.name)) for part in parts]
    strays = [part.name for part in parts if not re.fullmatch(r"_\d+[dwmy]", part.name[len(prefix) :], re.I)]
    if strays and prefix.lower() in MARKETS:
        text = (
            f"the curve '{prefix}' will not use {some_of(list(dict.fromkeys(strays)))}, for want of a tenor of its "
            f"own in the name. To put a column on the curve, use --column with a name such as --as {prefix}_5y."
        )
        warnings.append(Notice("not_on_curve", text, prefix))
    return parts, warnings


def _with_one_unit_asked(parts: list[Part], unit: str) -> list[Part]:
    """One --unit is for the columns that state none. Where all state one, it replaces theirs."""
    all_stated = all(part.unit for part in parts)
    return [replace(part, asked_unit=unit) if all_stated or not part.unit else part for part in parts]


def _units_overruled(parts: list[Part], path: Path) -> list[Notice]:
    """Warn where --unit replaces the file's unit or currency. It cannot replace a rate's unit in the cells."""
    asked = [part for part in parts if part.asked_unit]
    other_unit = [part for part in asked if part.unit and not same_unit(part.asked_unit, part.unit)]
    other_currency = [part for part in asked if in_currency(part.asked_unit, part.currency) is None]
    for part in other_unit:
        if part.unit in RATE_UNITS and part.sheet.table.cell_units(part.column):
            given = option("unit", part.asked_unit)
            raise InputError(f"the cells of '{part.name}' are written in {part.unit}, so ", given, " is wrong.")

    def warning(what: str, stated: str, overruled: list[Part]) -> Notice:
        text = (
            f"the file gives {_listed(overruled)} in {stated}. --unit {overruled[0].asked_unit} replaces that {what}, "
            "and converts nothing."
        )
        return Notice("unit_replaced", text, str(path))

    warnings = []
    if other_unit:
        warnings.append(warning("unit", other_unit[0].unit, other_unit))
    if other_currency:
        warnings.append(warning("currency", other_currency[0].currency, other_currency))
    return warnings


def _with_final_units(parts: list[Part]) -> list[Part]:
    """One heading in two units is two series, and the second is named after its unit too."""
    first_units: dict[str, str] = {}
    settled = []
    for part in map(_with_final_unit, parts):
        if not same_unit(first_units.setdefault(part.name.casefold(), part.unit), part.unit):
            part = replace(part, name=joined(part.name, words.slug(part.unit) or "2"))
        settled.append(part)
    return settled


def _with_final_unit(part: Part) -> Part:
    """Take the unit that was asked for, or else the file's, and complete it with the row's currency."""
    stated, place = (part.asked_unit, "--unit") if part.asked_unit else (part.unit, part.unit_from)
    unit = in_currency(stated, part.currency) or part.asked_unit
    if part.unit and not unit:
        raise InputError(
            f"{part.sheet.table.source} gives '{part.name}' in {part.unit}, but its currency as {part.currency}. ",
            ["Correct one of them, or state the unit with ", option("column"), " and ", option("unit"), "."],
        )
    if unit != stated:
        place = f"{place} and the column of currencies" if stated else "the column of currencies"
    return replace(part, unit=unit, unit_from=place)


def _listed(parts: Sequence[Part]) -> str:
    names = list(dict.fromkeys(part.name for part in parts))
    listed = ", ".join(names[:_NAMES_LISTED])
    if len(names) > _NAMES_LISTED:
        listed += f" and {len(names) - _NAMES_LISTED:,} more"
    return listed
