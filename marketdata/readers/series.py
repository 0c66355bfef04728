"""Turn a file, or columns of values, into series."""

from pathlib import Path

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import iso
from marketdata.errors import InputError, refuse
from marketdata.readers.table import read_table
from marketdata.series import Series, infer_frequency
from marketdata.units import tidy_unit


def read_series(path: Path, unit: str = "") -> list[Series]:
    """Read a date column and then one column a series, or else a column of names and one of values."""
    table = read_table(path)
    days = table.days(0)
    if (label := table.find("contract", "series")) is not None and len(table.names) == 3:
        names, values = np.array(table.text(label)), table.numbers(3 - label)
        columns = [(str(n), table.units[3 - label], days[names == n], values[names == n]) for n in np.unique(names)]
    else:
        columns = [(table.names[c], table.units[c], days, table.numbers(c)) for c in range(1, len(table.names))]
    found = [to_series(name, unit or own, days, values, path.name) for name, own, days, values in columns]
    if not (series := [one for one in found if len(one.days)]):
        raise InputError(f"{path} has no column of numbers beside its dates.")
    return series


def to_series(name: str, unit: str, days: Ints, values: Floats, origin: str) -> Series:
    """Drop missing values and sort by date. Two values for one date must agree."""
    order = np.argsort(days, kind="stable")
    order = order[~np.isnan(values[order])]
    days, values = days[order], values[order]
    repeat = np.diff(days, prepend=days[:1] - 1) == 0
    clashes = np.flatnonzero(repeat & (values != np.roll(values, 1)))
    problems = [f"{iso(days[row])} has both {values[row - 1]:g} and {values[row]:g}" for row in clashes]
    problems += [f"the value on {iso(day)} is infinite" for day in days[np.isinf(values)]]
    refuse(f"series '{name}' in {origin}", problems)
    return Series(name, tidy_unit(unit), days[~repeat], values[~repeat], infer_frequency(days[~repeat]), origin=origin)
