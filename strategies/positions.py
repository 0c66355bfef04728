"""Position rules: how many lots of a future or a spread to hold. A size below zero is short."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from instruments.futures.rules import PositionRule, PositionView
from marketdata.arrays import Floats
from marketdata.errors import InputError
from marketdata.sections import Section
from strategies.choice import choose_rule
from strategies.guard import GuardedTarget
from strategies.user_code import UserCode

_Size = Annotated[float, Field(ge=-1e15, le=1e15)]
_ROUNDING = 1e-9


class _BuiltIn(Section):
    memory_slots: ClassVar[int] = 0
    rebalances: ClassVar[bool] = False
    lagged: ClassVar[bool] = False


class FixedLots(_BuiltIn):
    lots: _Size = 1

    def target(self, position: PositionView) -> Floats:
        return np.array([self.lots])


class Worth(_BuiltIn):
    """The slides' W: the lots whose value, without its sign, is `worth` on the day they are bought."""

    worth: _Size = 1000

    def target(self, position: PositionView) -> Floats:
        if (np.abs(position.price) < _ROUNDING).any():
            raise InputError(f'the price is zero, so no number of lots is worth {self.worth:,g}. Use rule = "lots".')
        return self.worth / (np.abs(position.price) * position.multiplier)


class FixedExposure(_BuiltIn):
    """Keep the first leg's value at `exposure`. At a price of zero or less, keep the lots held."""

    rebalances = True

    exposure: _Size = 1_000_000
    band: float = Field(default=0, ge=0, lt=1)  # trade only once the lots are this share away from the target

    def target(self, position: PositionView) -> Floats:
        priced = position.near_price > 0
        wanted = self.exposure / (np.where(priced, position.near_price, 1.0) * position.multiplier)
        outside_band = np.abs(wanted - position.lots) > self.band * np.abs(wanted)
        return np.where(priced & outside_band, wanted, position.lots)


class Carry(_BuiltIn):
    """Long in backwardation, short in contango, and flat while the carry is within the threshold."""

    rebalances = True
    lagged = True

    lots: _Size = 1
    threshold: float = Field(default=0, ge=0, le=1)  # a year

    def target(self, position: PositionView) -> Floats:
        return self.lots * np.sign(position.carry) * (np.abs(position.carry) > self.threshold + _ROUNDING)


class _Guarded(GuardedTarget):
    """A user's rule trades at the next price."""

    argument = "position"
    rebalances = lagged = True

    def target(self, position: PositionView) -> Floats:
        wanted = self._ask(position)
        if not np.isfinite(wanted).all():
            raise InputError(f"{self._reference} gave lots that are not a finite number.")
        return wanted


def build(table: Mapping[str, Any], code: UserCode) -> tuple[PositionRule, dict[str, Any]]:
    rules: dict[str, type[Section]] = {"lots": FixedLots, "worth": Worth, "exposure": FixedExposure, "carry": Carry}
    return choose_rule(table, rules, code, _Guarded, "strategy.position")
