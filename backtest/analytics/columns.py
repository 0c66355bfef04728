"""A result's columns as plain Python values, for the store, exports and JSON."""

from typing import Any

import pandas as pd


def column_type(column: pd.Series) -> str:
    if pd.api.types.is_datetime64_any_dtype(column):
        return "date"
    if pd.api.types.is_bool_dtype(column):
        return "boolean"
    if pd.api.types.is_integer_dtype(column):
        return "integer"
    return "number" if pd.api.types.is_float_dtype(column) else "text"


def plain_values(column: pd.Series) -> list[Any]:
    """Give Python values, with dates as ISO text and None for whatever is missing."""
    kind = column_type(column)
    if kind == "date":
        values = column.to_numpy().astype("datetime64[D]").astype(str).astype(object)
    elif kind == "text":
        values = column.astype(str).to_numpy(dtype=object, copy=True)
    else:
        values = column.to_numpy(dtype=object, copy=True)
    values[column.isna().to_numpy()] = None
    return values.tolist()
