"""Prices with no simulation, and what they cost."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from instruments.step import Step
from marketdata.arrays import Floats
from marketdata.dates.days import Day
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


class FittedQuotes(NamedTuple):
    rows: Rows  # a row a quote, with its base correlation or the reason for none
    on_days_spreads: bool  # false if the pool's spreads were those that the deal states


@runtime_checkable
class QuotedTranches(ClosedForm, Protocol):
    """Slices of a pool's loss that a market quotes, for `price --quotes`."""

    attachments: Floats
    detachments: Floats

    @property
    def closed_form_is_quick(self) -> bool:
        """Say whether it is exact and cheap enough to show beside every simulated price."""

    @property
    def usual_method(self) -> str:
        """Name the method of a price that asks for none."""

    @property
    def unsimulated(self) -> str:
        """Say why a simulation would not give the price, if it would not."""

    def quotes(self, source: object, until: Day) -> TrancheQuotes:
        """Read a table of quotes, or its rows."""

    def base_correlations(self, state: Any, step: Step, quotes: Rows) -> FittedQuotes:
        """Fit one day's quotes, and warn through `step` of any fault in the curve that they give."""


@runtime_checkable
class MarkedByModel(Protocol):
    """An instrument that values each lane apart, on each step, so that a long replay can be refused at once."""

    def marking_seconds(self, issues: int, marks: int) -> float:
        """Estimate the time from the sizes alone, so that every machine refuses the same requests."""
