"""Tranches of a pool, valued at a horizon."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from instruments.state import State
from instruments.step import Branch
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day
from marketdata.dates.periods import Period
from marketdata.models.contract import Simulator
from marketdata.notices import Notice

TOTALS = ("pool", "tranches", "tranches_less_pool")  # the columns that follow the tranches'


@dataclass(frozen=True)
class Moments:
    """Of values at a horizon: the tranches', the pool's, and then any bonds'."""

    mean: Floats
    covariance: Floats

    def of_columns(self, columns: Ints) -> "Moments":
        return Moments(self.mean[columns], self.covariance[np.ix_(columns, columns)])


# Runs the paths. It gives the moments of them all, and those with each section of them left out.
MomentsEstimate = Callable[[], tuple[Moments, list[Moments]]]


@dataclass(frozen=True)
class HedgeBasket:
    """Bonds in the order in which a hedge takes them up."""

    label: str
    names: Sequence[str]
    columns: Ints  # in the moments
    par: Floats  # of one unit of each


@dataclass(frozen=True)
class Assets:
    """The tranches and bonds that a portfolio may hold."""

    names: Sequence[str]
    columns: Sequence[int]  # in the moments
    par: Floats
    prices: Callable[[], Floats]  # estimates them today, shape (sections, assets)
    moments: MomentsEstimate


class Diagnostics(NamedTuple):
    tables: Mapping[str, Any]  # DataFrames, by name
    notes: Sequence[str]
    warnings: Sequence[Notice]


@dataclass(frozen=True)
class HorizonRequest:
    """One lane, about to be issued or live at the end of `day`, and the means to run paths from it."""

    state: State
    day: Day
    live: bool
    simulator: Simulator
    horizon: Period
    method: str | None
    paths: int
    seed: int
    branch: Branch
    map: Callable[[Callable[..., Any], Sequence[tuple[Any, ...]], str], Iterator[Any]]  # as `Runner.map`


class HorizonValues(Protocol):
    """Values include the cash paid before the horizon, and are discounted to the start."""

    method: str
    discount: float  # from the horizon to the start
    rounding: float  # a smaller volatility is noise

    def values(self) -> tuple[list[Floats], Iterator[Floats]]:
        """Give each section's values, and those of one set of paths with each section left out of the fit.

        Their shape is (paths, tranches + 1), with the pool last.
        """

    def diagnostics(self) -> Diagnostics:
        """Say how good those values are."""

    def hedges(self, most: int) -> tuple[list[HedgeBasket], MomentsEstimate]:
        """Offer up to `most` bonds of each kind. The first kind is the pool's own."""

    def assets(self) -> Assets: ...

    def remarks(self) -> tuple[Sequence[str], Sequence[Notice]]:
        """Give the notes and the warnings that go with any result, once the paths have run."""


@runtime_checkable
class ValuedAtHorizon(Protocol):
    """Tranches of a pool, for `risk`, `hedge` and `allocate`."""

    def at_horizon(self, request: HorizonRequest) -> HorizonValues:
        """Check the request. Nothing is simulated until it is asked for."""
