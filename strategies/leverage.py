"""Leverage rules for a CPDO."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from instruments.cpdo.rule import LeverageRule, NoteView
from marketdata.arrays import Floats
from marketdata.errors import InputError
from marketdata.sections import Section
from strategies.choice import choose_rule
from strategies.guard import GuardedTarget
from strategies.user_code import UserCode


class _BuiltIn(Section):
    memory_slots: ClassVar[int] = 0


class Shortfall(_BuiltIn):
    """The paper's rule: sell enough protection for its premium to cover the geared shortfall and a cushion.

    The paper states neither value; the defaults are fitted to its results. With gearing 1 and no cushion
    the NAV only approaches its target, and the note never cashes in.
    """

    gearing: float = Field(default=3, gt=0)
    cushion: float = Field(default=0.10, ge=0, le=1)

    def target(self, note: NoteView) -> Floats:
        return ((note.target - note.nav) * self.gearing + self.cushion) / (note.contract_spread * note.annuity)


class ConstantLeverage(_BuiltIn):
    leverage: float = Field(default=10, ge=0)

    def target(self, note: NoteView) -> Floats:
        return np.array([self.leverage])


class Cppi(_BuiltIn):
    """The opposite bet: a multiple of the NAV above a bond floor, so that losses cut the leverage."""

    multiplier: float = Field(default=30, gt=0)
    floor: float = Field(default=1, ge=0, le=1)  # the share of par protected at maturity

    def target(self, note: NoteView) -> Floats:
        return (note.nav - self.floor * note.par_value) * self.multiplier


_BUILT_IN_RULES: dict[str, type[Section]] = {"shortfall": Shortfall, "constant": ConstantLeverage, "cppi": Cppi}


class _GuardedLeverage(GuardedTarget):
    argument = "note"

    def target(self, note: NoteView) -> Floats:
        wanted = self._ask(note)
        if np.isnan(wanted).any():
            raise InputError(f"{self._reference} gave a leverage that is not a number.")
        return wanted


def build(table: Mapping[str, Any], code: UserCode) -> tuple[LeverageRule, dict[str, Any]]:
    return choose_rule(table, _BUILT_IN_RULES, code, _GuardedLeverage)
