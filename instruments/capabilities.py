"""What an instrument may offer beyond the loop. A study asks for one of these, and never for a product.

To offer one, define its methods: there is nothing to subclass or register.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from instruments.state import State
from instruments.step import Branch, Step
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day
from marketdata.dates.periods import Period
from marketdata.futures.feed import FuturesPrices
from marketdata.futures.strip import QuotedStrip, Strip
from marketdata.models.contract import Simulator
from marketdata.readers.records import Reading

Rows = Sequence[Mapping[str, Any]]


@runtime_checkable
class ClosedForm(Protocol):
    """For `price --method semi-analytic`."""

    def closed_form(self, state: Any, step: Step) -> Mapping[str, Floats]:
        """Give prices and sensitivities by name, each of shape (tranches,), for one lane at the end of its day.

        The lane is newly issued or live. Amounts are shares of what is outstanding.
        """


class TrancheQuotes(NamedTuple):
    by_day: Mapping[Day, Rows]  # as plain data, for the run to keep
    reading: Reading | None  # how their table was read
    overrides: Mapping[Day, Mapping[str, Any]]  # of the deal's keys, on days when a quote stands in for a series


@runtime_checkable
class QuotedTranches(ClosedForm, Protocol):
    """Slices of a pool's loss that a market quotes, for `price --quotes`."""

    attachments: Floats
    detachments: Floats

    @property
    def closed_form_is_quick(self) -> bool:
        """Say whether it is exact and cheap enough to show beside every simulated price."""

    def quotes(self, source: object, until: Day) -> TrancheQuotes:
        """Read a table of quotes, or its rows."""

    def base_correlations(self, state: Any, step: Step, quotes: Rows) -> tuple[Rows, bool]:
        """Give a row a quote with its fit, and say whether the pool's spreads were the day's and not the deal's own."""


@runtime_checkable
class MarkedByModel(Protocol):
    """An instrument that values each lane apart, on each step, so that a long replay can be refused at once."""

    def marking_seconds(self, issues: int, marks: int) -> float:
        """Estimate the time from the sizes alone, so that every machine refuses the same requests."""


GAIN_PARTS = ("deterministic", "futures", "convenience_yield", "rates", "non_linear")


@dataclass(frozen=True)
class Exposure:
    """What one lane of a position holds. Amounts are in its currency, and the arrays have one figure a leg."""

    lots: float
    price: float  # of one unit
    worth: float
    costs: float  # paid so far
    legs: list[str]
    due: Ints
    shares: Floats  # of each leg in one lot, with its sign
    prices: Floats


@runtime_checkable
class ValuedInScenarios(Protocol):
    """A position on one futures curve, for `price`, `risk` and `validate`."""

    futures: FuturesPrices

    def exposure(self, state: Any) -> Exposure: ...

    def require_open(self, state: Any, today: QuotedStrip) -> None:
        """Refuse a lane that is still waiting for prices to trade on."""

    def scenario_gains(self, state: Any, null: Strip, moved: Strip, scenarios: int) -> Floats:
        """Mark one lane in each scenario, and give its gains, shape (scenarios, `GAIN_PARTS`).

        In the `null` scenario only time has passed.
        """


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
    warnings: Sequence[str]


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

    def remarks(self) -> tuple[Sequence[str], Sequence[str]]:
        """Give the notes and the warnings that go with any result, once the paths have run."""


@runtime_checkable
class ValuedAtHorizon(Protocol):
    """Tranches of a pool, for `risk`, `hedge` and `allocate`."""

    def at_horizon(self, request: HorizonRequest) -> HorizonValues:
        """Check the request. Nothing is simulated until it is asked for."""
