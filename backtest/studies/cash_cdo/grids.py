"""Grids of default, prepayment and recovery rates, and the default rate at which each note breaks."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from instruments.capabilities.cashflows import Scenarios
from marketdata.arrays import Floats, Mask
from marketdata.errors import InputError, place_among

# A rate, or text such as `0.02,0.04` for two of them and `0.02/0.08/0.03` for one by year; or a list of any of
# those, in which a list is one rate by year.
Rates = float | str | Sequence[float | str | Sequence[float]] | None
# One figure for every tranche, or `NAME=FIGURE` for one; a list of those; or figures by name.
Quotes = float | str | Sequence[float | str] | Mapping[str, float] | None

MAX_SCENARIOS = 20_000
_HIGHEST_FRACTION = 3.0  # a higher price is per 100 of par
_SCAN, _SPLIT, _ROUNDS = 50, 4, 4  # a break-even is then known to 0.01 of a point


@dataclass(frozen=True)
class Grid:
    """Every combination of the rates, with the default rate changing fastest."""

    axes: Mapping[str, list[list[float]] | None]  # by the fields of `Scenarios`; each rate is a list by year

    @classmethod
    def of(cls, **rates: Rates) -> "Grid":
        grid = cls({name: None if own is None else _axis(name, own) for name, own in rates.items()})
        if grid.count > MAX_SCENARIOS:
            raise InputError(f"{grid.count:,} scenarios are over the limit of {MAX_SCENARIOS:,}.")
        return grid

    @property
    def count(self) -> int:
        return math.prod(self.sizes)

    @property
    def sizes(self) -> list[int]:
        return [len(axis) if axis else 1 for axis in self.axes.values()]

    def scenarios(self) -> Scenarios:
        tables: list[Any] = []
        for axis, places in zip(self.axes.values(), self._places(), strict=True):
            years = max(map(len, axis or [[]]))
            tables.append(axis and np.array([rate + rate[-1:] * (years - len(rate)) for rate in axis])[places])
        return Scenarios(*tables)

    def labels(self, own: Mapping[str, float | None]) -> pd.DataFrame:
        """Give a row a scenario. A column that holds any rate by year is text. `own` has the deal's own rates."""
        columns: dict[str, Any] = {"scenario": np.arange(1, self.count + 1)}
        for (name, axis), places in zip(self.axes.items(), self._places(), strict=True):
            if axis is None:
                columns[name] = np.nan if own[name] is None else own[name]
            elif max(map(len, axis)) == 1:
                columns[name] = np.array(axis)[places, 0]
            else:
                columns[name] = np.array(["/".join(f"{one:g}" for one in rate) for rate in axis])[places]
        return pd.DataFrame(columns)

    def _places(self) -> Any:
        return np.unravel_index(np.arange(self.count), self.sizes, order="F")


def _axis(name: str, rates: Any) -> list[list[float]]:
    axis: list[list[float]] = []
    for one in _listed(rates):
        vectors = [part.split("/") for part in one.split(",")] if isinstance(one, str) else [_listed(one)]
        axis += [[fraction(name, rate) for rate in vector] for vector in vectors]
    if not (axis and all(axis)):
        raise InputError(f"--{name} lists no rate.")
    return axis


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def number(option: str, value: object) -> float:
    """Read a figure, which as text may be in percent."""
    try:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise ValueError
        text = str(value).strip()
        if math.isfinite(figure := round(float(text.removesuffix("%")) / 100 ** text.endswith("%"), 12)):
            return figure
    except ValueError:
        pass
    raise InputError(f"--{option}: '{value}' is not a number.")


def fraction(option: str, value: object) -> float:
    if not 0 <= (figure := number(option, value)) <= 1:
        example = f", so {figure:g}% is {figure / 100:g}" * (1 < figure <= 100)
        raise InputError(f"--{option} is a fraction from 0 to 1{example}.")
    return figure


def price_of(option: str, value: object) -> float:
    """Read a price as a fraction of par. The market quotes it per 100, and so may a user."""
    figure = number(option, value)
    if not 0 < figure <= 100 * _HIGHEST_FRACTION:
        raise InputError(f"--{option} must be above zero: a fraction of par such as 0.98, or per 100, as 98.")
    return figure / 100 if figure > _HIGHEST_FRACTION else figure


def by_tranche(
    option: str, quotes: Quotes, tranches: Sequence[str], read: Callable[[str, object], float]
) -> dict[str, float]:
    """Give each figure by its tranche, and one with no name by ""."""
    pairs: list[tuple[str, Any]] = list(quotes.items()) if isinstance(quotes, Mapping) else []
    for one in () if quotes is None or isinstance(quotes, Mapping) else _listed(quotes):
        parts = one.split(",") if isinstance(one, str) else ()
        pairs += [(part.rpartition("=")[0].strip(), part.rpartition("=")[2]) for part in parts] or [("", one)]
    found = {name and tranches[place_among("tranche", name, tranches)]: read(option, own) for name, own in pairs}
    if len(found) < len(pairs):
        raise InputError(f"--{option} takes one figure a tranche, as in --{option} {tranches[0]}=FIGURE.")
    return found


def for_the_rest(own: Mapping[str, float], other: Mapping[str, float], tranches: Sequence[str]) -> dict[str, float]:
    """A figure with no name is for every tranche that neither option names."""
    named = [name for name in tranches if name in own or ("" in own and name not in other)]
    return {name: own.get(name, own.get("", 0.0)) for name in named}


def breakevens(short: Callable[[Scenarios], Mask], scenarios: Scenarios) -> Floats:
    """Give the lowest constant default rate at which each note is `short`, shape (scenarios, notes); or NaN.

    A higher rate can trip a test sooner and so save a note. All rates are therefore scanned before any is narrowed.
    """

    def first_short(rows: Any, rates: Floats) -> Mask:
        lanes = scenarios.take(rows.repeat(rates.shape[1]))._replace(cdr=rates.reshape(-1, 1))
        return short(lanes).reshape(*rates.shape, -1)

    width, everyone = 1 / _SCAN, np.arange(scenarios.lanes)
    failing = first_short(everyone, np.tile(np.arange(_SCAN + 1) / _SCAN, (scenarios.lanes, 1)))
    found = np.where(failing.any(axis=1), failing.argmax(axis=1) * width, np.nan)
    rows, notes = np.nonzero(found > 0)
    for _ in range(_ROUNDS * bool(len(rows))):
        width /= _SPLIT
        rates = found[rows, notes][:, None] - width * np.arange(_SPLIT - 1, 0, -1)
        own = first_short(rows, rates)[np.arange(len(rows)), :, notes]
        found[rows, notes] = np.where(own.any(axis=1), rates[:, 0] + width * own.argmax(axis=1), found[rows, notes])
    return found
