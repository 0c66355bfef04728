"""Market data as a notebook passes it."""

import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from marketdata.dataset import MarketData
from marketdata.errors import InputError
from marketdata.readers.frames import from_frame, to_frame
from marketdata.readers.options import Options
from marketdata.readers.series import read_files, read_series
from marketdata.sample import SAMPLES
from marketdata.series import Series

# A DataFrame, a named pandas Series, a file's path, a list of those, or pandas Series by name.
Data = Any


def read(path: str | PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a file of market data into a frame with one `name (unit)` column a series.

    The options are those with which `tranchelab data import` reads a file; `name` stands for `--as`.
    """
    if options.get("lag"):
        raise InputError("a frame cannot hold a publication lag. Move its dates to the days of publication instead.")
    reading = read_files([Path(path)], Options.of(**options))
    for text in reading.warnings:
        warnings.warn(text, stacklevel=2)
    return to_frame(reading.series)


def market_data(data: Data) -> MarketData:
    """Give a study its own view of the data, so that it knows what it read. The sample series are always there."""
    given = data if isinstance(data, MarketData) else MarketData.of(_series(data))
    return MarketData([*SAMPLES, *given.names], lambda name: given[name] if name in given else SAMPLES[name](name))


def _series(data: Data) -> list[Series]:
    if data is None:
        return []
    if isinstance(data, Series):
        return [data]
    if isinstance(data, pd.DataFrame):
        return from_frame(data)
    if isinstance(data, pd.Series):
        if data.name is None:
            raise InputError("a pandas Series needs a name, such as 'cdx_ig_5y (bp)'.")
        return from_frame(data.to_frame())
    if isinstance(data, str | PathLike):
        return read_series(Path(data))
    if isinstance(data, Mapping):
        return _series([one.rename(name) if isinstance(one, pd.Series) else one for name, one in data.items()])
    if isinstance(data, Iterable):
        return [series for one in data for series in _series(one)]
    raise InputError(f"market data must be a DataFrame, a file's path or a list of those, not {type(data).__name__}.")
