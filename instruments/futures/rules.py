"""What roll rules and position rules see, and what they must answer."""

from dataclasses import dataclass
from typing import Protocol

from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import Calendar


@dataclass(frozen=True)
class Chain:
    """The contracts that a position holds in turn. Days count from 1970-01-01. A roll rule sees no prices."""

    deliveries: Ints  # the first day of each delivery month
    expiries: Ints  # each last trading day; of several commodities, the first
    calendar: Calendar


class RollRule(Protocol):
    @property
    def months(self) -> str | None:
        """The delivery months to hold, or None for the commodity's active months."""

    def roll_days(self, chain: Chain) -> Ints:
        """Give the days on which to leave each contract, shape (contracts, steps). Each step moves an equal share."""


@dataclass(slots=True)
class PositionView:
    """The position at today's settlement. Each array has one row a lane, or one row for them all."""

    lots: Floats
    price: Floats  # of the future, or of the spread
    near_price: Floats  # of the first leg
    carry: Floats  # the forward convenience yield less the forward rate, a year; above zero, a long lot earns it
    nav: Floats  # the P&L so far
    memory: Floats  # (lanes or 1, memory_slots): the rule's own notes, zero at issue. Assign to update them.
    multiplier: float  # what a lot gains when its price rises by one


class PositionRule(Protocol):
    memory_slots: int
    rebalances: bool  # false for a rule that is asked only once, when the position is opened
    lagged: bool  # true for a signal: what it decides on one price is traded at the next

    def target(self, position: PositionView) -> Floats:
        """Give the lots wanted."""


@dataclass(frozen=True)
class Rules:
    position: PositionRule
    roll: RollRule
    roll_stated: bool  # false where the deal leaves the default
