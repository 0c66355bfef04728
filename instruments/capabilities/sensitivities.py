"""Tranches of a credit index, with their sensitivities to its names, its spread and their correlations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import Day


@dataclass(frozen=True)
class Sensitivities:
    """The holder's gains, for each unit of a tranche's original notional. Unless noted, the shape is (tranches,)."""

    value: Floats  # of the swap, with its accrued premium and without any par
    index_spread: float
    index_cs01: Floats  # for 1 bp on the index
    convexity: Floats  # the change in that for 1 bp more
    correlation: Floats  # (2, tranches): for one point at the attachment, and at the detachment
    premium: Floats  # of a day
    decay: Floats  # the change in value over a day on which no quote moves
    hedge_held: Floats  # the index protection that all these figures include
    unit_cs01: float  # of protection bought on one unit of the index

    names: Sequence[str]
    counts: Ints  # (names,): how many names alike each stands for; a figure is for one of them
    cs01: Floats  # (tranches, names)
    jump_to_default: Floats  # (tranches, names)
    unit_name_cs01: Floats  # (names,): of protection bought on one unit of the name, to the tranches' maturity

    # From ratios of the index's spread to today's, gives gains of shape (ratios, tranches + 1).
    # The last is that of protection bought on one unit of the index.
    after_moves: Callable[[Floats], Floats]


class MarketHistory(NamedTuple):
    days: Ints
    spreads: Floats  # of the index
    correlations: Floats | None  # (days, 2, tranches), with NaN where there were no quotes; None if they are stated


@runtime_checkable
class SensitiveToIndex(Protocol):
    """For `risk` and `hedge`."""

    def sensitivities(self, state: Any, step: Step) -> Sensitivities:
        """Give those of one lane, newly issued or live, at the end of its day."""

    def market_history(self, state: Any, data: MarketData, first: Day) -> MarketHistory | None:
        """Give the levels from `first` to the end of `data`, or None if the deal reads no series of spreads."""
