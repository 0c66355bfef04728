"""A CDCO under the paper's conventions: whole periods from the issue, marks on the deal's own copula, and no hedge."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from instruments.capabilities.prices import FittedQuotes, Rows
from instruments.cdco.base_correlation import fitted_quotes
from instruments.cdco.note import SyntheticTranches
from instruments.cdco.paper.checks import check_keys, early_triggers
from instruments.cdco.paper.pricing import CdcoPricing
from instruments.cdco.prices import TrancheValues
from instruments.cdco.quotes import Quote
from instruments.cdco.schedule import paper_period_days
from instruments.cdco.state import CdcoState
from instruments.cdco.terms import CdcoMarket, CdcoTerms
from instruments.cdco.write_downs import by_row
from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.feeds.reference_pool import LossEvents
from marketdata.models.default_times.model import CopulaModel
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

_QUICK_SECONDS = 10  # the longest that a semi-analytic price may take, to be shown beside a simulated one
_SECONDS_A_MARK = 3e-3  # besides its quadrature


class Cdco(SyntheticTranches[CdcoState]):
    pnl_parts = ("issue_price", "premium", "coupons", "defaults", "triggers", "mark")
    premium_part = "premium"
    takes_index_price = False

    def __init__(self, terms: CdcoTerms, market: CdcoMarket, strategy: object, model: CopulaModel) -> None:
        check_keys(terms, market, model, hedged=strategy is not None)
        super().__init__(terms, market, strategy, model)
        self.risk_neutral = any(credit.hazard is None or credit.series or market.spread for credit in self.pool.credits)
        self.pricing = CdcoPricing(terms, self.names, model, self.blocks, self.points)

    def open(self, issues: Ints) -> CdcoState:
        return CdcoState(**self._opening_fields(issues, paper_period_days(self.terms, issues)))

    def mark(self, note: CdcoState, step: Step) -> None:
        quotes, curve = step.market[self.names].quotes, step.market[self.curve]
        credits = self.pricing.credit_curves(step.day, quotes, curve, int(note.maturity.max()))
        mtm = np.zeros((len(note), len(self.tranches)))
        still_protecting = by_row(note.period_days[:, -1], len(note)) > step.day
        for row in np.flatnonzero(still_protecting):
            lane = note.take(np.array([row]))
            valuation = self.pricing.valuation(lane, step.day, quotes, curve, credits)
            values = valuation.values(self.pricing.form, *self.points)
            mtm[row] = lane.coupon[0] * values.annuity - values.protection
        issued_today = (note.issue == step.day)[:, None]
        step.explain("issue_price", (mtm - note.mtm) * issued_today)
        step.explain("mark", (mtm - note.mtm) * ~issued_today)
        note.mtm = mtm

    def marking_seconds(self, issues: int, marks: int) -> float:
        effort = self.pricing.effort
        quadrature = effort.seconds if effort.feasible else 0.0  # the first mark refuses one that is not feasible
        return marks * (_SECONDS_A_MARK + quadrature)

    @property
    def closed_form_is_quick(self) -> bool:
        return self.pricing.form.exact and self.pricing.effort.seconds <= _QUICK_SECONDS

    @property
    def usual_method(self) -> str:
        return "simulation"

    @property
    def unsimulated(self) -> str:
        return ""

    def closed_form(self, state: CdcoState, step: Step) -> Mapping[str, Floats]:
        quotes, curve = step.market[self.names].quotes, step.market[self.curve]
        return self.pricing.table(state, step.day, quotes, curve, np.isnan(self.coupons))

    def base_correlations(self, state: CdcoState, step: Step, quotes: Rows) -> FittedQuotes:
        parsed = [Quote(**row) for row in quotes]
        market = step.market[self.names].quotes
        if parsed[0].index_bp:
            market = replace(market, index=parsed[0].index_bp * BASIS_POINT)
        valuation = self.pricing.valuation(state, step.day, market, step.market[self.curve])
        return FittedQuotes(fitted_quotes(valuation, self.terms.tranches, parsed), market.has_spreads)

    def assumptions(self) -> Sequence[str]:
        paid = "continuously" if self.continuous else f"every {self.terms.premium_every} in arrears"
        found = [
            f"Losses are paid when they occur. Premium is paid {paid} on the outstanding tranche, "
            "which recoveries do not write down.",
            "NAV and PV count the collateral at par, and leave out its floating interest.",
        ]
        if self.pool.commodities:
            found.append("In the model, commodities drift at the interest rate and can trigger at any moment.")
        if self.risk_neutral:
            found.append("Hazards come from spreads, so PDs and ratings are risk-neutral, unlike an agency's.")
        if self.pricing.effort.by_moments:
            found.append("Semi-analytic prices, marks and fair coupons take three moments of this large pool's loss.")
        if not self.pricing.form.exact:
            found.append("Marks and fair coupons use the nearest copula with two factors. Simulations use the deal's.")
        return found

    def warnings(self) -> Sequence[Notice]:
        return early_triggers(self.names, self.model.stated_curve(self.curve))

    def _values_at_issue(self, note: CdcoState, step: Step) -> TrancheValues:
        return self.pricing.at_issue(note, step.day, step.market[self.names].quotes, step.market[self.curve])

    def _recover(self, note: CdcoState, step: Step, events: LossEvents, unearned: Floats) -> None:
        """Under the paper's conventions, recoveries write nothing down."""
