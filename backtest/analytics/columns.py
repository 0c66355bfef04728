"""A result's columns as plain Python values, for the store, exports and JSON."""

from typing import Any

import numpy as np
import pandas as pd

_TYPES = {"M": "date", "b": "boolean", "i": "integer", "u": "integer", "f": "number"}  # by NumPy's kinds


def column_type(column: pd.Series) -> str:
    return _TYPES.get(column.dtype.kind, "text")


def plain_values(column: pd.Series) -> list[Any]:
    """Give Python values, with dates as ISO text and None for whatever is missing."""
    kind = column_type(column)
    if kind == "date":
        values = column.to_numpy().astype("datetime64[D]").astype(str).tolist()
    elif kind == "text":
        values = [str(value) for value in column.tolist()]
    else:
        values = column.tolist()
    for missing in np.flatnonzero(column.array.isna()).tolist():
        values[missing] = None
    return values
