"""Choose, name and give units to the series that a user asked for."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from marketdata.arrays import Ints
from marketdata.contract_codes import is_plain_code
from marketdata.errors import InputError, some_of, suggestion
from marketdata.readers import words
from marketdata.readers.cells.dates import is_dated
from marketdata.readers.columns.currencies import in_currency
from marketdata.readers.columns.naming import alias, joined, tidy_name
from marketdata.readers.columns.roles import Part, Roles
from marketdata.readers.columns.tenors import curve_tenors
from marketdata.readers.options import Options
from marketdata.units import RATE_UNITS, same_unit


def choose(parts: list[Part], path: Path, options: Options) -> tuple[list[Part], list[str]]:
    """Give the parts to import under their final names and units, and any warnings."""
    warnings: list[str] = []
    if len({part.roles for part in parts}) > 1:
        parts = _apart(parts)
    parts = _chosen(parts, path, options)
    if options.prefix and not options.name:
        parts = _as_curve(parts, options.prefix, warnings)
    return _with_units(parts, options, warnings), warnings


def _as_curve(parts: list[Part], prefix: str, warnings: list[str]) -> list[Part]:
    """Under a prefix, name vendors' deposits and swaps by their tenors, as a curve needs them."""
    # It loads pydantic, which reading has no other use for.
    from marketdata.curves.conventions import CURRENCIES, MARKETS, OVERNIGHT, market_named

    market = market_named(prefix)
    tenors = curve_tenors(list(dict.fromkeys(part.name[len(prefix) + 1 :] for part in parts)), market in OVERNIGHT)
    if others := {own: named for own in tenors if (named := market_named(own)) not in (None, market, *CURRENCIES)}:
        named = next(iter(others.values()))
        warnings.append(
            f"{some_of(list(others))}: rates of the '{named}' market go on the curve '{prefix}', which does not have "
            f"that market's conventions. Import them under --prefix {named}."
        )
    names = {joined(prefix, own): joined(prefix, tenor) for own, tenor in tenors.items()}
    parts = [replace(part, name=names.get(part.name, part.name)) for part in parts]
    strays = [part.name for part in parts if not re.fullmatch(r"_\d+[dwmy]", part.name[len(prefix) :], re.I)]
    if strays and prefix.lower() in MARKETS:
        warnings.append(
            f"the curve '{prefix}' will not use {some_of(list(dict.fromkeys(strays)))}, for want of a tenor of its "
            f"own in the name. To put a column on the curve, use --column with a name such as --as {prefix}_5y."
        )
    return parts


def _apart(parts: list[Part]) -> list[Part]:
    """Sheets that share a heading continue one series, unless their dates overlap: then each sheet names its own."""
    seen: dict[str, dict[Roles, Ints]] = {}
    for part in parts:
        seen.setdefault(part.name.casefold(), {})[part.roles] = np.unique((days := part.days())[is_dated(days)])
    shared = {name: np.concatenate(list(days.values())) for name, days in seen.items() if len(days) > 1}
    overlap = {name for name, days in shared.items() if len(np.unique(days)) < len(days)}
    return [
        replace(part, name=joined(tidy_name(part.roles.table.grid.sheet), part.name))
        if part.name.casefold() in overlap
        else part
        for part in parts
    ]


def _chosen(parts: list[Part], path: Path, options: Options) -> list[Part]:
    """Apply --column and --as."""
    chosen = []
    for place, wanted in enumerate(options.column or [""]):
        found = parts
        if wanted:
            found = [part for part in parts if part.name.casefold() == wanted.strip().casefold()]
            found = found or [part for part in parts if alias(wanted) in part.aliases]
        if not found:
            hint = suggestion(wanted, [part.name.lower() for part in parts])
            raise InputError(f"{path} has no column of numbers called '{wanted}'.{hint} It has {_listed(parts)}.")
        if options.name:
            if len({part.name for part in found}) > 1:
                found = [part for part in found if part.main] or found
            if len({part.name for part in found}) > 1:
                raise InputError(
                    f"--as names one series, but {path} gives {_listed(found)}. Choose one with --column, "
                    "or name them all with --prefix."
                )
            heading = found[0].roles.table.names[found[0].column]
            if is_plain_code(name := options.name[place]) and words.NOT_A_PRICE.search(words.slug(heading)):
                raise InputError(
                    f"'{heading}' in {path} is not a price, so it cannot take the name of the contract {name}. "
                    f"Choose the price with --column, or give --as {joined(name, words.slug(heading))}."
                )
            found = [replace(part, name=name) for part in found]
        if len(options.unit) > 1:
            found = [replace(part, asked=options.unit[place]) for part in found]
        chosen += found
    return chosen


def _with_units(parts: list[Part], options: Options, warnings: list[str]) -> list[Part]:
    """One --unit is for the columns that state none. Where all state one, it replaces theirs."""
    if len(options.unit) == 1:
        stated = all(part.unit for part in parts)
        parts = [replace(part, asked=options.unit[0]) if stated or not part.unit else part for part in parts]
    replaced = [part for part in parts if part.asked and part.unit and not same_unit(part.asked, part.unit)]
    for part in replaced:
        if part.unit in RATE_UNITS and part.roles.table.cell_units(part.column):
            raise InputError(f"the cells of '{part.name}' are written in {part.unit}, so --unit {part.asked} is wrong.")
    if replaced:
        warnings.append(
            f"the file gives {_listed(replaced)} in {replaced[0].unit}. --unit {replaced[0].asked} replaces that "
            "unit, and converts nothing."
        )
    if overruled := [part for part in parts if part.asked and in_currency(part.asked, part.currency) is None]:
        warnings.append(
            f"the file gives {_listed(overruled)} in {overruled[0].currency}. --unit {overruled[0].asked} replaces "
            "that currency, and converts nothing."
        )
    # One heading in two units is two series.
    units: dict[str, str] = {}
    named = []
    for part in parts:
        if not (unit := in_currency(part.asked or part.unit, part.currency) or part.asked) and part.unit:
            raise InputError(
                f"{part.roles.table.source} gives '{part.name}' in {part.unit}, but its currency as {part.currency}. "
                "Correct one of them, or state the unit with --column and --unit."
            )
        alike = same_unit(units.setdefault(part.name.casefold(), unit), unit)
        named.append(replace(part, unit=unit, name=part.name if alike else joined(part.name, words.slug(unit) or "2")))
    return named


def _listed(parts: Sequence[Part]) -> str:
    names = list(dict.fromkeys(part.name for part in parts))
    return ", ".join(names[:12]) + (f" and {len(names) - 12:,} more" if len(names) > 12 else "")
