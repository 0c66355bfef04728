"""Grids of default, prepayment and recovery rates, and the default rate at which each note breaks."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from instruments.capabilities.cashflows import Scenarios
from marketdata.arrays import Floats, Mask
from marketdata.errors import ByCaller, InputError, option, place_among

# A rate, or text such as `0.02,0.04` for two of them and `0.02/0.08/0.03` for one by year; or a list of any of
# those, in which a list is one rate by year.
Rates = float | str | Sequence[float | str | Sequence[float]] | None
# One figure for every tranche, or `NAME=FIGURE` for one; a list of those; or figures by name.
Quotes = float | str | Sequence[float | str] | Mapping[str, float] | None

MAX_SCENARIOS = 20_000
_HIGHEST_FRACTION = 3.0  # a higher price is per 100 of par
# A break-even is first placed among `_SCAN` steps from 0 to 100%. Each round then splits its step in `_SPLIT`, which
# leaves it known to 0.01 of a point.
_SCAN, _SPLIT, _ROUNDS = 50, 4, 4


@dataclass(frozen=True)
class Grid:
    """Every combination of the rates, with the default rate changing fastest."""

    axes: Mapping[str, list[list[float]] | None]  # by the fields of `Scenarios`; each rate is a list by year

    @classmethod
    def of(cls, **rates: Rates) -> "Grid":
        grid = cls({name: None if given is None else _axis(name, given) for name, given in rates.items()})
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
        tables: dict[str, Any] = dict.fromkeys(self.axes)
        for (name, axis), places in zip(self.axes.items(), self._places(), strict=True):
            if axis is not None:
                years = max(map(len, axis))
                padded = [vector + [vector[-1]] * (years - len(vector)) for vector in axis]
                tables[name] = np.array(padded)[places]
        return Scenarios(**tables)

    def labels(self, deal_rates: Mapping[str, float | None]) -> pd.DataFrame:
        """Give a row a scenario. A column that holds any rate by year is text."""
        columns: dict[str, Any] = {"scenario": np.arange(1, self.count + 1)}
        for (name, axis), places in zip(self.axes.items(), self._places(), strict=True):
            if axis is None:
                columns[name] = np.nan if deal_rates[name] is None else deal_rates[name]
            elif max(map(len, axis)) == 1:
                columns[name] = np.array(axis)[places, 0]
            else:
                columns[name] = np.array(["/".join(f"{rate:g}" for rate in vector) for vector in axis])[places]
        return pd.DataFrame(columns)

    def _places(self) -> Any:
        return np.unravel_index(np.arange(self.count), self.sizes, order="F")


def _axis(name: str, rates: Any) -> list[list[float]]:
    """Read `Rates` as a list of vectors, each with one rate a year."""
    vectors: list[Sequence[Any]] = []
    for item in _listed(rates):
        if isinstance(item, str):
            vectors += [part.split("/") for part in item.split(",")]
        else:
            vectors.append(_listed(item))
    axis = [[fraction(name, rate) for rate in vector] for vector in vectors]
    if not axis or not all(axis):
        raise InputError(option(name), " lists no rate.")
    return axis


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def number(argument: str, value: object) -> float:
    """Read an option's figure, which as text may be in percent."""
    figure = math.nan
    if isinstance(value, str | Real) and not isinstance(value, bool):
        text = str(value).strip()
        with suppress(ValueError):
            figure = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    if not math.isfinite(figure):
        raise InputError(option(argument), f": '{value}' is not a number.")
    return round(figure, 12)


def fraction(argument: str, value: object) -> float:
    figure = number(argument, value)
    if not 0 <= figure <= 1:
        example = f", so {figure:g}% is {figure / 100:g}" if 1 < figure <= 100 else ""
        raise InputError(option(argument), f" is a fraction from 0 to 1{example}.")
    return figure


def price_of(argument: str, value: object) -> float:
    """Read a price as a fraction of par. The market quotes it per 100, and so may a user."""
    figure = number(argument, value)
    if not 0 < figure <= 100 * _HIGHEST_FRACTION:
        raise InputError(option(argument), " must be above zero: a fraction of par such as 0.98, or per 100, as 98.")
    return figure / 100 if figure > _HIGHEST_FRACTION else figure


def by_tranche(
    argument: str, quotes: Quotes, tranches: Sequence[str], read: Callable[[str, object], float]
) -> dict[str, float]:
    """Give each figure under its tranche's name. A figure with no name is under ""."""
    pairs = _named_figures(quotes)
    figures = {}
    for name, figure in pairs:
        tranche = tranches[place_among("tranche", name, tranches)] if name else ""
        figures[tranche] = read(argument, figure)
    if len(figures) < len(pairs):
        example = ByCaller(f"--{argument} {tranches[0]}=FIGURE", f'`{argument}={{"{tranches[0]}": FIGURE}}`')
        raise InputError(option(argument), " takes one figure a tranche, as in ", example, ".")
    return figures


def _named_figures(quotes: Quotes) -> list[tuple[str, object]]:
    if quotes is None:
        return []
    if isinstance(quotes, Mapping):
        return list(quotes.items())
    pairs: list[tuple[str, object]] = []
    for quote in _listed(quotes):
        if not isinstance(quote, str):
            pairs.append(("", quote))
            continue
        for part in quote.split(","):
            name, _, figure = part.rpartition("=")
            pairs.append((name.strip(), figure))
    return pairs


def for_the_rest(quotes: Mapping[str, float], other: Mapping[str, float], tranches: Sequence[str]) -> dict[str, float]:
    """Give the figure with no name to every tranche that is named neither in `quotes` nor in the `other` option."""
    figures = {}
    for name in tranches:
        if name in quotes:
            figures[name] = quotes[name]
        elif "" in quotes and name not in other:
            figures[name] = quotes[""]
    return figures


def breakevens(short: Callable[[Scenarios], Mask], scenarios: Scenarios) -> Floats:
    """Give the lowest constant default rate at which each note is `short`, shape (scenarios, notes); or NaN.

    A higher rate can trip a test sooner and so save a note. All rates are therefore scanned before any is narrowed.
    """

    def short_at(rows: Any, rates: Floats) -> Mask:
        lanes = scenarios.take(rows.repeat(rates.shape[1]))._replace(cdr=rates.reshape(-1, 1))
        return short(lanes).reshape(*rates.shape, -1)

    width, everyone = 1 / _SCAN, np.arange(scenarios.lanes)
    failing = short_at(everyone, np.tile(np.arange(_SCAN + 1) / _SCAN, (scenarios.lanes, 1)))
    found = np.where(failing.any(axis=1), failing.argmax(axis=1) * width, np.nan)
    rows, notes = np.nonzero(found > 0)
    if not len(rows):
        return found
    for _ in range(_ROUNDS):
        width /= _SPLIT
        rates = found[rows, notes][:, None] - width * np.arange(_SPLIT - 1, 0, -1)
        fails = short_at(rows, rates)[np.arange(len(rows)), :, notes]
        found[rows, notes] = np.where(fails.any(axis=1), rates[:, 0] + width * fails.argmax(axis=1), found[rows, notes])
    return found
