"""Make one value a day of rows that are stamped with several times."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Floats, Ints
from marketdata.readers.cells.shapes import NUMBER
from marketdata.readers.table import InputTable
from marketdata.readers.words import squeezed

_CLOCK = r"(?i)(?:^|[t ,_:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
_OF_THE_DAY = {"open": "first", "high": "highest", "low": "lowest", "vol": "sum", "volume": "sum"}


def clock_column(table: InputTable) -> int | None:
    """Find a column that holds the time of day alone."""
    column = table.find("time", "time of day", "trade time")
    first = "" if column is None else table.grid.row(0)[column]
    return column if re.match(r"\d\d?:\d\d", first) else None


def times_of_day(table: InputTable, date_column: int) -> Floats:
    """Give numbers that put a day's rows in order of time. NaN is for a row with no time."""
    clock = clock_column(table)
    column = date_column if clock is None else clock
    if (table.grid.kinds[:, column] == NUMBER).all():  # spreadsheet serials, or seconds from 1970
        return table.try_numbers(column)[0]
    found = pc.extract_regex(pa.array(table.text(column), pa.string()), _CLOCK)
    hour, minute, second = (
        pc.binary_join_element_wise("0", found.field(part), "").cast(pa.float64()).to_numpy() for part in range(3)
    )
    half = pc.utf8_lower(found.field(3)).to_numpy(zero_copy_only=False)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    return np.where(found.is_valid().to_numpy(zero_copy_only=False), 3600 * hour + 60 * minute + second, np.nan)


def by_day(heading: str, days: Ints, times: Floats, values: Floats) -> tuple[Ints, Floats, str] | None:
    """Give the days, a value for each, and in a word which value. Give None unless times tell the rows apart."""
    order = np.flatnonzero(~np.isnan(values))
    order = order[np.lexsort((times[order], days[order]))]
    same_day = np.diff(days[order]) == 0
    later = np.diff(times[order]) > 0
    repeated = same_day & ~later
    if not (same_day & later).any() or (repeated & (np.diff(values[order]) != 0)).any():
        return None
    order = order[np.append(True, ~repeated)]
    days, values = days[order], values[order]
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    which = _OF_THE_DAY.get(squeezed(heading).removeprefix("px"), "last")
    if combine := {"highest": np.maximum, "lowest": np.minimum, "sum": np.add}.get(which):
        return days[starts], combine.reduceat(values, starts), which
    ends = np.append(starts[1:], len(days)) - 1
    return days[starts], values[starts if which == "first" else ends], which
