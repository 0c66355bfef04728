"""When a CLO's equity calls the deal."""

from typing import Any

import numpy as np
from pydantic import Field

from instruments.cdo.parts import TimeOrDate, time_or_date
from instruments.cdo.rules import CallView
from marketdata.arrays import Mask
from marketdata.errors import InputError
from marketdata.sections import Section
from strategies.manager import copy_of_view
from strategies.user_code import blamed_on


class CallWhen(Section):
    """Call on the first payment date that meets every condition given."""

    after: TimeOrDate | None = None
    notes_below: float | None = Field(default=None, gt=0, le=1)  # of their par, as when they have become dear
    least_proceeds: float = Field(default=0.0, ge=0, le=10)  # for the equity, as a share of its par
    price: float | None = Field(default=None, gt=0, le=2)

    def calls(self, deal: CallView) -> Mask:
        return (deal.notes_outstanding < (self.notes_below or np.inf)) & (deal.proceeds >= self.least_proceeds)


class GuardedCaller:
    """A user's call rule. It is shown a copy of the deal's arrays, and its answer is checked."""

    price = None

    def __init__(self, rule: Any, reference: str) -> None:
        if not callable(getattr(rule, "calls", None)):
            raise InputError(f"{reference} needs a method 'calls(self, deal)'.")
        self._rule, self._reference = rule, reference
        self.after = time_or_date(rule.after) if getattr(rule, "after", None) else None

    def calls(self, deal: CallView) -> Mask:
        view = copy_of_view(deal)
        with blamed_on(self._reference):
            answer = np.array(np.broadcast_to(self._rule.calls(view), len(view.age)))
        if answer.dtype != bool:
            raise InputError(f"{self._reference} must answer true or false, for all lanes or for each.")
        return answer


RULES: dict[str, type[Section]] = {"when": CallWhen}
