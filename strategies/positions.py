"""Position rules: how many lots of a future or a spread to hold. A size below zero is short."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from instruments.commodity.rules import PositionRule, PositionView
from marketdata.arrays import Floats
from marketdata.errors import InputError
from marketdata.sections import Section
from strategies.choice import choose_rule
from strategies.user_code import UserCode, blamed_on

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
    """Keep the near leg's value at `exposure`. At a price of zero or less, keep the lots held."""

    rebalances = True

    exposure: _Size = 1_000_000
    band: float = Field(default=0, ge=0, lt=1)  # trade only once the lots are this share away from the target

    def target(self, position: PositionView) -> Floats:
        priced = position.near_price > 0
        wanted = self.exposure / (np.where(priced, position.near_price, 1.0) * position.multiplier)
        return np.where(priced & (np.abs(wanted - position.lots) > self.band * np.abs(wanted)), wanted, position.lots)


class Carry(_BuiltIn):
    """Long in backwardation, short in contango, and flat while the carry is within the threshold."""

    rebalances = True
    lagged = True

    lots: _Size = 1
    threshold: float = Field(default=0, ge=0, le=1)  # a year

    def target(self, position: PositionView) -> Floats:
        return self.lots * np.sign(position.carry) * (np.abs(position.carry) > self.threshold + _ROUNDING)


class _Guarded:
    """Runs a user's rule on copies of the position's arrays, and checks its answer. It trades at the next price."""

    rebalances = lagged = True

    def __init__(self, rule: Any, reference: str) -> None:
        if not callable(getattr(rule, "target", None)):
            raise InputError(f"{reference} needs a method 'target(self, position)'.")
        self._rule, self._reference = rule, reference
        self.memory_slots = int(getattr(rule, "memory_slots", 0))

    def target(self, position: PositionView) -> Floats:
        arrays = {one.name: getattr(position, one.name) for one in fields(position) if one.name != "multiplier"}
        lanes = max(len(array) for array in arrays.values())
        view = replace(position, **{name: a.repeat(lanes // len(a), axis=0) for name, a in arrays.items()})
        with blamed_on(self._reference):
            wanted = np.array(np.broadcast_to(self._rule.target(view), (lanes,)), dtype=float)
            position.memory = np.array(np.broadcast_to(view.memory, (lanes, self.memory_slots)), dtype=float)
        if not np.isfinite(wanted).all():
            raise InputError(f"{self._reference} gave lots that are not a finite number.")
        return wanted


def build(table: Mapping[str, Any], code: UserCode) -> tuple[PositionRule, dict[str, Any]]:
    rules: dict[str, type[Section]] = {"lots": FixedLots, "worth": Worth, "exposure": FixedExposure, "carry": Carry}
    return choose_rule(table, rules, code, _Guarded, "strategy.position")
