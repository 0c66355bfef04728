"""A waterfall's terms: its steps, its ranks, and what each claim is due."""

import numpy as np

from instruments.cdo.collateral import Collateral
from instruments.cdo.kinds import period_rate
from instruments.cdo.parts import WaterfallStep
from instruments.cdo.rules import Manager
from instruments.cdo.state import CdoState
from instruments.cdo.terms import CdoTerms
from marketdata.arrays import Floats
from marketdata.sections import BASIS_POINT


class Priorities:
    """The steps, resolved once. A step names a rank, which is one note or several that are paid pro rata."""

    def __init__(self, terms: CdoTerms, collateral: Collateral, manager: Manager | None) -> None:
        self.steps, self.ranks = terms.ranked_steps, terms.ranks
        self.fees = [rule for rule, _ in self.steps if rule.step == "fee"]
        self.incentive = next((rule for rule, _ in self.steps if rule.step == "incentive_fee"), None)
        self.names, self.par = [tranche.name for tranche in terms.tranches], np.array(terms.pars)
        self.collateral, self.rounding = collateral, collateral.rounding
        self.manager, self.reinvestment_dates = manager, terms.reinvestment_dates
        self._rate = np.array([tranche.rate for tranche in terms.tranches])
        self._floating = np.array([tranche.floating for tranche in terms.tranches])
        self._floor = np.array([tranche.lowest_fixing for tranche in terms.tranches])

    def label(self, rank: int) -> str:
        return "+".join(self.names[note] for note in self.ranks[rank])

    def down_to(self, rank: int) -> int:
        """Count the notes of this rank and above."""
        return self.ranks[rank][-1] + 1

    def period_rates(self, state: CdoState) -> Floats:
        return period_rate(self._rate, self._floating, self._floor, state.accrual[:, None], state.growth[:, None])

    def fee(self, rule: WaterfallStep, state: CdoState) -> Floats:
        """Give one period's fee, without arrears."""
        return ((rule.rate_bp or 0.0) * BASIS_POINT * state.fee_base + (rule.amount or 0.0)) * state.accrual
