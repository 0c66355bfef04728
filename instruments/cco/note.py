"""The CCO: tranches of floating-rate notes that bear the losses on a pool of trigger swaps."""

from collections.abc import Mapping, Sequence

import numpy as np

from instruments.cco.commodity_note import CommodityNote, CommodityNoteMarket, CommodityNoteState
from instruments.cco.swaps import SwapPool
from instruments.cco.terms import CcoTerms
from instruments.contract import Headroom, Payoff
from instruments.events import Outcome
from instruments.step import Step
from instruments.tranching import tranche_loss
from marketdata.arrays import Floats
from marketdata.dates.periods import DAILY
from marketdata.errors import some_of
from marketdata.models.commodities.model import CommodityModel
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

_LONG_WEEKEND = 4  # days: a longer step passes over a business day
_ROUNDING = 1e-12
_MISSED_TRIGGERS = Notice(
    "replay_misses_triggers",
    "Swaps that trigger at any time are observed only on each step, so this run can miss triggers.",
)


class Cco(CommodityNote):
    terms_type = CcoTerms

    def __init__(self, terms: CcoTerms, market: CommodityNoteMarket, strategy: None, model: CommodityModel) -> None:
        self.pool = SwapPool(terms)
        self.swap_notional = terms.swap_notional
        self.averaged = "average" in self.pool.reads
        self.barriers = bool(self.pool.locked.any())
        super().__init__(terms, market, model, self.pool.commodities)
        self.tranches = tuple(tranche.name for tranche in terms.tranches)
        self.attachments = np.array([tranche.attachment for tranche in terms.tranches])
        self.detachments = np.array([tranche.detachment for tranche in terms.tranches])
        self.margins = np.array([tranche.coupon_bp for tranche in terms.tranches]) * BASIS_POINT

    def coupon_rates(self, fixing: Floats) -> Floats:
        return fixing[:, None] + self.margins

    def principal(self, note: CommodityNoteState) -> Floats:
        return 1 - self.losses(self.pool.severity @ self.pool.triggers(note))

    def losses(self, pool_loss: Floats) -> Floats:
        """Slice the pool's loss. Most lanes reach no tranche, and are spared the work."""
        losses = np.zeros((len(pool_loss), len(self.tranches)), order="F")
        hit = np.flatnonzero(pool_loss > self.attachments.min())
        losses[hit] = tranche_loss(pool_loss[hit], self.attachments, self.detachments)
        return losses

    def observe(self, note: CommodityNoteState, step: Step) -> None:
        if not (step.explaining and self.barriers):
            return super().observe(note, step)
        if (step.day - note.last_step).max() > _LONG_WEEKEND:
            step.warn(_MISSED_TRIGGERS)
        before = self.pool.triggers(note)
        super().observe(note, step)
        self._log_triggers(step, (self.pool.triggers(note) - before) * self.pool.locked[:, None])

    def redeem(self, note: CommodityNoteState, step: Step) -> None:
        super().redeem(note, step)
        if step.explaining:
            step.book_tranches("trigger_loss", note.principal - 1, self.tranches)
            self._log_triggers(step, self.pool.triggers(note) * ~self.pool.locked[:, None])

    def measures(self, state: CommodityNoteState) -> Mapping[str, Floats]:
        return {"triggers": self.pool.triggers(state).sum(axis=0, dtype=float)}

    def payoff(self, state: CommodityNoteState, outcome: Outcome) -> Payoff:
        """An open note has lost only what has triggered for good."""
        pool = self.pool
        triggers = pool.triggers(state).astype(float)
        severity = pool.severity * pool.locked if outcome is Outcome.OPEN else pool.severity
        pool_loss = severity @ triggers
        loss = self.losses(pool_loss) if outcome is Outcome.OPEN else 1 - state.principal
        # Commodities share the notes' loss as they share the pool's.
        sizes = self.detachments - self.attachments
        borne = loss @ (sizes / sizes.sum()) / np.where(pool_loss > 0, pool_loss, 1)
        caused = triggers * borne
        caused *= severity[:, None]
        return Payoff(
            loss=loss,
            pv=self.present_value(state),
            ratios={"break_even_bp": (loss * (state.deflator / BASIS_POINT)[:, None], state.annuity_paid[:, None])},
            counts={"triggers": triggers.sum(axis=0).astype(np.int64)},
            breakdowns={
                "loss_by_commodity": (self.commodities, pool.by_commodity(caused)),
                "triggers_by_commodity": (self.commodities, pool.by_commodity(triggers)),
            },
        )

    def headroom(self, state: CommodityNoteState) -> Sequence[Headroom]:
        """The swaps' loss if prices stay where they are, against each attachment, as shares of their notional."""
        lost = float((self.pool.severity @ self.pool.triggers(state))[0])
        return [
            Headroom(name, "attachment", lost / self.swap_notional, attachment / self.swap_notional, ceiling=True)
            for name, attachment in zip(self.tranches, self.attachments.tolist(), strict=True)
        ]

    def count_marks(self) -> Mapping[str, Mapping[str, float]]:
        """Where swaps differ in size, a tranche is marked at the count of average triggers that reaches it."""
        severity = np.average(self.pool.severity, weights=self.pool.sizes)
        return {"triggers": dict(zip(self.tranches, (self.attachments / severity).round(2).tolist(), strict=True))}

    def description(self) -> str:
        count = self.pool.sizes.sum()
        swaps = "1 trigger swap" if count == 1 else f"{count:,} trigger swaps"
        return f"a {self.terms.maturity} collateralized commodity obligation: {swaps} on {some_of(self.commodities)}"

    def assumptions(self) -> Sequence[str]:
        return (
            "A swap triggers when the price is at or beyond its strike. Any loss of principal is a default. Losses "
            "fall at maturity, and coupons are paid in full until then.",
            *super().assumptions(),
            "Loss by commodity shares the loss on all the notes together, as a fraction of their par, in proportion "
            "to each commodity's part in the pool's loss.",
        )

    def warnings(self) -> Sequence[Notice]:
        found = []
        if self.barriers and self.model.step != DAILY:
            text = f"Paths observe prices every {self.model.step} (model.step), and miss triggers in between."
            found.append(Notice("paths_miss_triggers", text, "model.step"))
        at_issue = self.pool.triggers(self.open(np.zeros(1, dtype=np.int64)))[:, 0]
        triggered_rows = np.flatnonzero(at_issue)
        if len(triggered_rows):
            commodity = self.commodities[self.pool.columns[triggered_rows[0]]]
            text = (
                f"Some swaps on {commodity} are at or beyond their strikes at issue. Check their direction, and that "
                "strikes are fractions of the price at issue."
            )
            found.append(Notice("triggered_at_issue", text, commodity))
        bounds_look_like_fractions = self.detachments.max() <= 1
        a_trigger_loses_that_much = self.pool.severity.max() + _ROUNDING > 1
        if bounds_look_like_fractions and a_trigger_loses_that_much and self.pool.sizes.sum() > 1:
            text = "One trigger wipes out every tranche. Their bounds are amounts of loss, not fractions."
            found.append(Notice("tranche_bounds_as_fractions", text, "terms.tranches"))
        return found

    def _log_triggers(self, step: Step, triggers: Floats) -> None:
        for row in np.flatnonzero(triggers.any(axis=1)):
            name = self.commodities[self.pool.columns[row]]
            step.log("trigger", triggers[row].astype(float), triggers[row] > 0, f"swaps on {name}")
