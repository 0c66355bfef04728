"""Series to and from pandas. A column is named `name (unit)`, as in a tidy file."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import as_dates, as_days, to_day
from marketdata.errors import InputError, some_of
from marketdata.readers.columns.naming import joined, may_take_name
from marketdata.readers.series import to_series
from marketdata.readers.words import slug
from marketdata.series import Series
from marketdata.units import split_unit


def from_frame(frame: pd.DataFrame) -> list[Series]:
    """Read a frame whose dates are its index, a column named `date` or `year`, or its one column of datetimes."""
    dates = [column for column in frame.columns if str(column).lower() in ("date", "year")] or _datetimes(frame)
    frame = frame.set_index(dates[0]) if dates else frame
    if len(frame.columns) == 2 and str(frame.columns[0]).lower() in ("contract", "series"):
        field, unit = split_unit(str(frame.columns[1]))
        columns = [
            (str(name) if may_take_name(field, str(name)) else joined(str(name), slug(field)), unit, rows.iloc[:, 1])
            for name, rows in frame.groupby(frame.columns[0])
        ]
    else:
        columns = [(*split_unit(str(heading)), column) for heading, column in frame.items()]
    read = [
        to_series(name, unit, _days(cells.index), _numbers(name, cells), "a DataFrame") for name, unit, cells in columns
    ]
    return [series for series in read if len(series.days)]


def to_frame(every: Iterable[Series]) -> pd.DataFrame:
    columns = {}
    for series in every:
        heading = f"{series.name} ({series.unit})" if series.unit else series.name
        columns[heading] = pd.Series(series.values, pd.DatetimeIndex(as_dates(series.days)))
    return pd.DataFrame(columns).sort_index().rename_axis("date")


def _datetimes(frame: pd.DataFrame) -> list[Hashable]:
    """Find the column that dates a frame whose index only numbers its rows."""
    if not pd.api.types.is_integer_dtype(frame.index) or str(frame.index.name).lower() in ("date", "year"):
        return []
    kinds = ("datetime64", "datetime", "date", "period")
    found = [heading for heading, column in frame.items() if pd.api.types.infer_dtype(column) in kinds]
    if len(found) > 1:
        raise InputError(f"a DataFrame has dates in {some_of(list(map(str, found)))}. Make one of them its index.")
    if not found and 0 in frame.index:
        raise InputError("a DataFrame needs dates as its index or in a 'date' column, but its index numbers its rows.")
    return found


def _days(index: pd.Index) -> Ints:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    if isinstance(index, pd.DatetimeIndex) and not index.hasnans:
        return as_days(index.tz_localize(None).to_numpy())
    years = pd.api.types.is_integer_dtype(index)
    try:
        return np.array([to_day(f"{label}-12-31" if years else label) for label in index], dtype=np.int64)
    except InputError as error:
        raise InputError("a DataFrame needs dates as its index or in a 'date' column: ", error) from None


def _numbers(name: str, column: pd.Series) -> Floats:
    if not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
        raise InputError(f"column '{name}' does not hold numbers.")
    return column.to_numpy(dtype=float, na_value=np.nan)
