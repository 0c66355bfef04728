"""What a leverage rule sees, and what it must answer."""

from dataclasses import dataclass
from typing import Protocol

from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import Curve
from marketdata.dates.days import DAYS_A_YEAR


@dataclass(slots=True)
class NoteView:
    """The note today. Each array has one row a lane, or one row for them all; amounts are fractions of par."""

    nav: Floats
    target: Floats  # PV_L: the value of the coupons, fees and par still owed
    leverage: Floats
    spread: Floats  # the market spread of the series held
    contract_spread: Floats  # s_CDS: the effective contractual spread
    annuity: Floats  # DV01 of the series held
    days_left: Ints
    curve: Curve
    memory: Floats  # (lanes or 1, memory_slots): the rule's own notes, zero at issue. Assign to update them.

    @property
    def years_left(self) -> Floats:
        return self.days_left / DAYS_A_YEAR

    @property
    def par_value(self) -> Floats:
        """B(t, T): today's value of par at maturity."""
        return self.curve.discount(self.years_left[:, None])[:, 0]


class LeverageRule(Protocol):
    memory_slots: int

    def target(self, note: NoteView) -> Floats:
        """Give the leverage wanted. The note applies its cap and its band."""
