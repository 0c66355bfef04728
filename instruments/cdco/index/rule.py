"""What index tranches ask of a hedging rule."""

from dataclasses import dataclass
from typing import Protocol

from marketdata.arrays import Floats
from marketdata.dates.periods import Period


@dataclass(slots=True)
class HedgeView:
    """One life of a deal, with one row a tranche. Hedges are index notional for each unit of the tranche's."""

    delta: Floats  # the hedge that offsets a small move of the index, at fixed base correlations
    held: Floats
    outstanding: Floats
    mtm: Floats
    spread: Floats  # the index's quoted spread, in one row
    memory: Floats  # (tranches, slots): the rule may assign to it


class HedgeRule(Protocol):
    @property
    def memory_slots(self) -> int: ...

    def target(self, tranches: HedgeView) -> Floats:
        """Give the index protection to hold against each tranche."""


@dataclass(frozen=True)
class Hedging:
    rule: HedgeRule
    every: Period
    band: float  # no trade while the hedge is within this share of its target
    bid_offer: float  # of the index's spread; a trade pays half
