"""The cash CDO as a user meets it: its structure, with marks, scenarios and values at a horizon from its paths."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from instruments.capabilities.cashflows import ProjectionRequest
from instruments.capabilities.horizon import HorizonRequest
from instruments.cdo.history import history_assumptions
from instruments.cdo.horizon.study import CdoHorizon
from instruments.cdo.pricing.marks import Marks, par_cover_values
from instruments.cdo.projection import CdoProjector
from instruments.cdo.state import CdoState
from instruments.cdo.structure import POOL_LOSS, CdoStructure
from instruments.cdo.terms import CdoMarket, CdoTerms
from instruments.contract import Handler
from instruments.events import Event
from instruments.step import Step
from marketdata.models.migration.model import MigrationModel


class Cdo(CdoStructure):
    def __init__(self, terms: CdoTerms, market: CdoMarket, strategy: Any, model: MigrationModel) -> None:
        super().__init__(terms, market, strategy, model)
        self.marks = Marks(self)

    def handlers(self) -> Mapping[Event, Handler[CdoState]]:
        return {**super().handlers(), Event.MARK: self.mark}

    def mark(self, deal: CdoState, step: Step) -> None:
        """Value each tranche's payments to come. On the last day they are about to be made instead."""
        running = np.broadcast_to(step.day < deal.maturity, len(deal))
        if not self.model.mark_paths:
            carried = par_cover_values(self.waterfall, deal) - deal.balance - deal.accrued
            self._revalue(deal, step, np.where(running[:, None], carried, deal.premium))
            return
        premium = np.array(np.broadcast_to(deal.premium, (len(deal), len(self.par))))
        errors = np.zeros_like(premium)
        if (deal.issue == step.day).any():
            for warning in self.model.pricing_warnings(at_market=bool(self.market.spread)):
                step.warn(warning)
        for row in np.flatnonzero(running):
            lane = deal.take(np.array([row]))
            self._migrate_to_date(lane)
            value, errors[row] = self.marks.value(lane, step)
            premium[row] = value - lane.balance[0] - lane.accrued[0]
        deal.mark_error = np.maximum(deal.mark_error, errors)
        self._revalue(deal, step, premium)

    def marking_seconds(self, issues: int, marks: int) -> float:
        return self.marks.seconds(issues, marks)

    def at_horizon(self, request: HorizonRequest) -> CdoHorizon:
        return CdoHorizon(self, request)

    def projector(self, request: ProjectionRequest) -> CdoProjector:
        return CdoProjector(self, request)

    def count_marks(self) -> Mapping[str, Mapping[str, float]]:
        """Give the percentage of the pool's par that ranks below each note, for the chart of the pool's losses."""
        below = (100 - 100 * self.par.cumsum()[:-1] / self.terms.pool_par).round(1).tolist()
        return {} if self.static else {POOL_LOSS: dict(zip(self.tranches, below, strict=False))}

    def description(self) -> str:
        kind, assets = ("CLO", "loans") if self.terms.reinvestment_period else ("cash CDO", "bonds")
        notes = len(self.terms.notes)
        classes = "1 class" if notes == 1 else f"{notes} classes"
        count = sum(bond.count for bond in self.terms.pool)
        pool = f"{count:,} {assets} with a par of {self.terms.pool_par:,.0f}"
        return f"a {kind} of {classes} of notes and equity, on {pool}"

    def assumptions(self) -> Sequence[str]:
        return (self.conventions, *history_assumptions(self.market, self.model.ratings), self.marks.assumption)
