"""Rules that hedge index tranches with the index."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from instruments.cdco.index.rule import HedgeView, Hedging
from marketdata.arrays import Floats
from marketdata.dates.periods import DAILY
from marketdata.errors import InputError
from marketdata.sections import BASIS_POINT, Section, Tenor, parse
from strategies.choice import choose_rule
from strategies.guard import GuardedTarget
from strategies.user_code import UserCode


class Trading(Section):
    """The keys that go with any rule."""

    every: Tenor = DAILY
    band: float = Field(default=0, ge=0, lt=1)
    bid_offer_bp: float = Field(default=0.5, ge=0, le=1000)


class DeltaHedge(Section):
    """Offset `ratio` of each tranche's sensitivity to the index."""

    memory_slots: ClassVar[int] = 0
    ratio: float = Field(default=1, ge=0, le=10)

    def target(self, tranches: HedgeView) -> Floats:
        return self.ratio * tranches.delta


class ConstantHedge(Section):
    """Hold a multiple of what is outstanding of each tranche."""

    memory_slots: ClassVar[int] = 0
    multiple: float = Field(ge=-1000, le=1000)

    def target(self, tranches: HedgeView) -> Floats:
        return self.multiple * tranches.outstanding


class _GuardedHedge(GuardedTarget):
    argument = "tranches"

    def target(self, tranches: HedgeView) -> Floats:
        wanted = self._ask(tranches)
        if not np.isfinite(wanted).all():
            raise InputError(f"{self._reference} gave a hedge that is not a finite number.")
        return wanted


def build(table: Mapping[str, Any], code: UserCode) -> tuple[Hedging | None, dict[str, Any]]:
    """With no table, there is no hedge."""
    if not table:
        return None, {}
    trading = parse(Trading, {key: table[key] for key in table if key in Trading.model_fields}, "strategy")
    rule_table = {key: table[key] for key in table if key not in Trading.model_fields}
    rule, keys = choose_rule(rule_table, {"delta": DeltaHedge, "constant": ConstantHedge}, code, _GuardedHedge)
    return Hedging(rule, trading.every, trading.band, trading.bid_offer_bp * BASIS_POINT), keys | trading.table()
