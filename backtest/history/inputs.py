"""Market data as a notebook passes it."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Protocol, TypeAlias

import pandas as pd

from marketdata.dataset import MarketData
from marketdata.errors import InputError
from marketdata.readers.frames import from_frame, to_frame
from marketdata.readers.options import Options
from marketdata.readers.series import read_files, read_series
from marketdata.sample import SAMPLES
from marketdata.series import Series


class _HoldsData(Protocol):
    @property
    def data(self) -> MarketData: ...


# A DataFrame, a named pandas Series, a file's path, a store or its data, a list of those, or pandas Series by name.
_Source: TypeAlias = pd.DataFrame | pd.Series | str | PathLike[str] | Series | MarketData | _HoldsData
Data: TypeAlias = _Source | Mapping[str, pd.Series] | Iterable[_Source] | None


def read(
    path: str | PathLike[str],
    *,
    column: str | Sequence[str] | None = None,
    name: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    prefix: str | None = None,
    sheet: str | int | None = None,
    date_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    lag: int | None = None,
) -> pd.DataFrame:
    """Read a file of market data into a frame with one `name (unit)` column a series.

    Whatever is left out is worked out from the file. `name` and `unit` pair with `column`, in order. `date_order` is
    `dmy`, `mdy` or `ymd`, and `decimal` is `point`, `comma` or `32nds`. A frame cannot hold a `lag`, which is refused.

    >>> spreads = backtest.read("spreads.csv", column="CDX", name="cdx_ig_5y", unit="bp")
    """
    if lag:
        raise InputError("a frame cannot hold a publication lag. Move its dates to the days of publication instead.")
    options = Options.of(column, name, unit, prefix, sheet, date_column, lag, date_order, decimal, separator, encoding)
    reading = read_files([Path(path)], options)
    for warning in reading.warnings:
        warnings.warn(warning.text, stacklevel=3)
    return to_frame(reading.series)


def market_data(data: Data) -> MarketData:
    """Give a study its own view of the data, so that it knows what it read.

    The sample series are always there. A stored series hides a sample of its name, and a frame or a file hides both.
    """
    layers: list[MarketData] = []  # each hides those after it
    loose = []
    sources = data if isinstance(data, list | tuple) else [data]
    for source in sources:
        held = source if isinstance(source, MarketData) else getattr(source, "data", None)
        if isinstance(held, MarketData):
            layers.append(held)
        else:
            loose.append(source)
    layers.insert(0, MarketData.of(series_in(loose)))

    def load(name: str) -> Series:
        for layer in layers:
            if name in layer:
                return layer[name]
        return SAMPLES[name](name)

    return MarketData([*SAMPLES, *(name for layer in reversed(layers) for name in layer.names)], load)


def series_in(data: object) -> list[Series]:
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
        return series_in([item.rename(name) if isinstance(item, pd.Series) else item for name, item in data.items()])
    if isinstance(data, Iterable):
        return [series for source in data for series in series_in(source)]
    raise InputError(f"market data must be a DataFrame, a file's path or a list of those, not {type(data).__name__}.")
