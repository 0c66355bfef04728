"""A cash CDO's rules: the pool migrates and pays, and the waterfall shares out the cash."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from instruments.cdo.actions import pool_actions
from instruments.cdo.coverage import coverage
from instruments.cdo.history import pool_history, silence
from instruments.cdo.pool import Pool
from instruments.cdo.remarks import pool_assumptions, pool_warnings
from instruments.cdo.state import CdoState
from instruments.cdo.terms import CdoMarket, CdoTerms
from instruments.cdo.waterfall import Waterfall
from instruments.contract import Handler, Headroom, Instrument, Payoff
from instruments.events import Event, Outcome
from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import NEVER
from marketdata.dates.schedules import payment_days
from marketdata.feeds.curves import Discounting
from marketdata.feeds.ratings import Standing
from marketdata.feeds.view import Need
from marketdata.models.migration.model import MigrationModel


class CdoStructure(Instrument[CdoState]):
    """Notes and equity, paid from a static pool of rated bonds. Its paths run with no marks."""

    terms_type = CdoTerms
    market_type = CdoMarket
    models = (MigrationModel,)
    rules = "investor"

    each_step = (Event.DEFAULT, Event.ACCRUAL, Event.MARK)
    path_dependent = False  # marks change no payment, so a simulation needs only the payment dates
    pnl_parts = ("issue_price", "carry", "revaluation", "distributions")

    terms: CdoTerms
    market: CdoMarket
    model: MigrationModel

    def __init__(self, terms: CdoTerms, market: CdoMarket, strategy: Any, model: MigrationModel) -> None:
        super().__init__(terms, market, strategy, model)
        self.tranches, self.step = tuple(tranche.name for tranche in terms.tranches), terms.payment_every
        self.pool = Pool.of(terms, model.ratings, model.correlation, model.correlation_scale or 1.0)
        self.waterfall, self.par = Waterfall(terms, self.pool), np.array(terms.pars)
        self._equity = np.arange(len(self.par)) == len(self.par) - 1
        self.curve = Discounting("curve", market.curve, market.max_gap_days)
        self._undeferrable = np.array([tranche.deferrable is False for tranche in terms.tranches])
        self._actions = pool_actions(market, self.pool, model.ratings)
        self.ratings = pool_history(market, self.pool, model, self._actions)
        self._silence = silence(market)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.terms, self.market, self.strategy, self.model)  # a worker builds the rest again

    def needs(self) -> Sequence[Need[Any]]:
        return [self.curve, self.ratings]

    def open(self, issues: Ints) -> CdoState:
        days = payment_days(issues, self.terms.maturity, self.terms.payment_every, WEEKDAYS)
        tranches = np.zeros((1, len(self.par)))
        given: dict[str, Any] = dict.fromkeys(
            ("accrued", "repaid", "received", "received_pv", "deferred", "mark_error"), tranches
        )
        given |= {
            "issue": issues,
            "maturity": days[:, -1],
            "period_days": np.column_stack([issues, days]),
            "horizon": np.array([NEVER]),
            "last_step": issues,
            "period": np.zeros(1, dtype=np.int64),
            "deflator": np.ones(1),
            "opening": self.pool.rating[None],
            "drawn": np.zeros((1, 0), dtype=np.int8),
            "recovered": np.zeros((1, len(self.pool.kinds.rate))),
            "fee_arrears": np.zeros((1, len(self.waterfall.fees))),
            "balance": tranches + self.par * ~self._equity,
            "premium": tranches + self.par * self._equity,
        }
        return CdoState.zero_but(given)

    def schedule(self, state: CdoState) -> Mapping[Event, Ints]:
        payments = state.period_days[:, 1:]
        stops = np.column_stack([payments, np.broadcast_to(state.horizon, len(payments))])
        return {Event.DEFAULT: stops, Event.ACCRUAL: stops, Event.COUPON: payments[:, :-1]}

    def handlers(self) -> Mapping[Event, Handler[CdoState]]:
        return {
            Event.ISSUE: self.issue,
            Event.DEFAULT: self.migrate,
            Event.ACCRUAL: self.accrue,
            Event.COUPON: self.pay,
            Event.MATURITY: self.mature,
        }

    def issue(self, deal: CdoState, step: Step) -> None:
        """The tranches are exchanged for the pool, so no cash moves. A bond already in default pays its recovery."""
        deal.opening = step.market[self.ratings].at_issue(deal.opening)
        deal.mix = np.eye(len(self.ratings.matrix))[deal.opening]
        deal.holdings = self.pool.holdings(Standing(deal.mix, deal.drawn))
        if deal.mix[:, :, -1].any():
            step.warn("some bonds were already in default at the issue. They stay in the pool, and pay their recovery.")
        self._start_period(deal, step)

    def migrate(self, deal: CdoState, step: Step) -> None:
        """Move the clock and the pool's ratings on to today."""
        rows, before = np.arange(len(deal.period_days)), self.age(deal)
        start, end = deal.period_days[rows, deal.period], deal.period_days[rows, deal.period + 1]
        deal.elapsed = (step.day - start) / (end - start)
        if step.day > self._silence.day:
            step.warn(self._silence.warning)
        standing = Standing(deal.mix, deal.drawn)
        standing = step.market[self.ratings].move(standing, deal.last_step, (before, self.age(deal)))
        holdings = self.pool.holdings(standing)
        lost = ((holdings[:, :, -1] - deal.holdings[:, :, -1]) * self.pool.kinds.outstanding(deal.period)).sum(axis=1)
        deal.defaulted = deal.defaulted + lost
        step.log("default", lost, lost > self.waterfall.rounding, "of par")
        (deal.mix, deal.drawn), deal.holdings, deal.last_step = standing, holdings, np.array([step.day])

    def accrue(self, deal: CdoState, step: Step) -> None:
        accrued = deal.balance * (self.waterfall.period_rates(deal) * deal.elapsed[:, None])
        if step.explaining:
            step.explain("carry", (accrued - deal.accrued) / self.par)
        deal.accrued = accrued

    def pay(self, deal: CdoState, step: Step) -> None:
        self._collect(deal, step)
        self.waterfall.pay(deal, step)
        self._start_period(deal, step)

    def mature(self, deal: CdoState, step: Step) -> None:
        self._collect(deal, step)
        self.waterfall.wind_up(deal, step)
        self._revalue(deal, step, -deal.balance)
        step.finish(Outcome.MATURED)

    def restart(self, state: CdoState, step: Step) -> None:
        self._migrate_to_date(state)
        state.received_pv, state.fees_pv = np.zeros_like(state.received_pv), np.zeros(1)
        state.deflator = 1 + (state.growth - 1) * state.elapsed

    def outstanding(self, state: CdoState) -> Floats:
        return np.where(self._equity, 1.0, state.balance / self.par)

    def headroom(self, state: CdoState) -> Sequence[Headroom]:
        return list(coverage(self.waterfall, state))

    def age(self, state: CdoState) -> Floats:
        """Give the nominal years since the issue, which are whole on each anniversary."""
        return (state.period + state.elapsed) * self.terms.payment_every.count / 12

    def value(self, state: CdoState) -> Floats:
        """Principal already repaid stays in the NAV, so that a note which amortises does not seem to lose."""
        return (state.balance + state.accrued + state.premium + state.repaid) / self.par

    def measures(self, state: CdoState) -> Mapping[str, Floats]:
        return {
            "defaulted_par": state.defaulted,
            "cash": state.interest_cash + state.principal_cash + state.reserve_cash,
        }

    def payoff(self, state: CdoState, outcome: Outcome) -> Payoff:
        """A note loses what it is still owed at maturity. The equity loses any part of its par that it never got.

        A note that cannot defer is in default from its first missed payment, and loses at least the interest missed.
        """
        unpaid = np.where(self._equity, self.par - state.received, state.balance)
        unpaid = np.where(unpaid > self.waterfall.rounding, unpaid, 0.0) * (outcome is Outcome.MATURED)
        unpaid = np.maximum(unpaid, state.deferred * self._undeferrable)
        marked = state.balance + state.accrued + state.premium
        today = state.deflator / (1 + (state.growth - 1) * state.elapsed)
        figures = {"received": state.received / self.par, "deferred_interest": state.deferred / self.par}
        if state.mark_error.any():
            figures["largest_nav_error"] = state.mark_error / self.par
        return Payoff(
            loss=np.minimum(unpaid / self.par, 1.0),
            pv=(state.received_pv + marked * today[:, None]) / self.par,
            figures=figures,
        )

    @property
    def conventions(self) -> str:
        """The assumptions that hold off history too."""
        recovery = (
            "its recovery on par at the next payment date"
            if self.pool.kinds.settle_on_default
            else "its recovery rate times each promised flow, as it falls due"
        )
        strict = ", ".join(name for name, cannot in zip(self.tranches, self._undeferrable, strict=True) if cannot)
        missed = f"A missed payment is a default at once for {strict}." if strict else "Every note is deferrable."
        text = (
            f"A defaulted bond pays {recovery}. Unpaid interest on a note is added to its balance, and the note "
            f"defaults if that is not paid by maturity. {missed} The equity's loss is the part of its par that all its "
            "payments leave uncovered. Cash earns the floating rate."
        )
        return " ".join([text, *pool_assumptions(self.terms, self.pool, self._actions.spellings)])

    def warnings(self) -> Sequence[str]:
        owed, held = self.par[:-1].sum(), self.terms.pool_par
        found = [
            *pool_warnings(self.terms, self.pool, self.model.ratings, self._actions.spellings),
            *self._actions.warnings,
        ]
        if owed > held:
            found.append(f"the notes' par, {owed:g}, is more than the pool's {held:g}.")
        if 0 < owed < held / 100:
            found.append(f"the notes' par, {owed:g}, is under 1% of the pool's {held:g}. Are both in the same unit?")
        usual = MigrationModel.model_fields["correlation"].default
        if self.model.correlation != usual and all(bond.loadings for bond in self.terms.pool):
            found.append("model.correlation has no effect, as every bond has loadings of its own.")
        return found

    def _migrate_to_date(self, lane: CdoState) -> None:
        """For paths to start from. Without it, a mark and a PD would flatter until each anniversary, and then jump."""
        if not lane.drawn.size and self.age(lane)[0] % 1:
            lane.mix = self.ratings.migrated_to_date(lane.mix, self.age(lane))
            lane.holdings = self.pool.holdings(Standing(lane.mix, lane.drawn))

    def _collect(self, deal: CdoState, step: Step) -> None:
        """End a period: the accounts earn their interest, and the pool pays into them."""
        deal.period, deal.elapsed, deal.deflator = deal.period + 1, np.zeros(1), deal.deflator / deal.growth
        performing, defaulted = np.einsum("lkr->lk", deal.holdings[:, :, :-1]), deal.holdings[:, :, -1]
        *flows, deal.recovered = self.pool.kinds.collect(
            performing, defaulted, deal.recovered, deal.period, deal.growth
        )
        interest, principal, recoveries, early = (flow.sum(axis=1) for flow in flows)
        cash = deal.interest_cash + deal.principal_cash + deal.reserve_cash
        step.book("deposit_interest", cash * (deal.growth - 1) + early)
        step.book("pool_interest", interest)
        step.book("pool_principal", principal)
        step.book("recoveries", recoveries)
        deal.collected_interest = interest
        deal.interest_cash = deal.interest_cash * deal.growth + interest
        deal.principal_cash = deal.principal_cash * deal.growth + principal + recoveries + early
        deal.reserve_cash = deal.reserve_cash * deal.growth

    def _start_period(self, deal: CdoState, step: Step) -> None:
        deal.growth = 1 / step.market[self.curve].discount(np.array([[self.waterfall.years]]))[:, 0]
        if self.waterfall.fees:
            deal.fee_base = self.waterfall.performing_par(deal)

    def _revalue(self, deal: CdoState, step: Step, premium: Floats) -> None:
        if step.explaining:
            change, new = (premium - deal.premium) / self.par, (deal.issue == step.day)[:, None]
            step.explain("issue_price", change * new)
            step.explain("revaluation", change * ~new)
        deal.premium = premium
