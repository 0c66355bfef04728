"""A cash CDO's rules: the pool migrates and pays, and the waterfall shares out the cash."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from instruments.cdo.actions import pool_actions
from instruments.cdo.call import Call
from instruments.cdo.collateral import Collateral
from instruments.cdo.coverage import coverage
from instruments.cdo.history import loan_market, pool_history, silence
from instruments.cdo.kinds import total
from instruments.cdo.measures import PoolMeasures
from instruments.cdo.pool import Pool
from instruments.cdo.remarks import deal_assumptions, deal_warnings, pool_assumptions, pool_warnings
from instruments.cdo.schedule import period_bounds
from instruments.cdo.state import CdoState
from instruments.cdo.terms import CdoMarket, CdoTerms
from instruments.cdo.waterfall import Waterfall
from instruments.contract import Handler, Headroom, Instrument, Payoff
from instruments.events import Event, Outcome
from instruments.step import Step
from instruments.yields import annual_yield
from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import Curve
from marketdata.dates.daycounts import day_count
from marketdata.dates.days import DAYS_A_YEAR, NEVER, Day, iso
from marketdata.errors import LIVE, InputError, option
from marketdata.feeds.curves import Discounting
from marketdata.feeds.view import Need
from marketdata.models.migration.model import MigrationModel
from marketdata.notices import Notice

POOL_LOSS = "percent_of_pool_lost"  # of the opening par, bought loans included
_DEFAULTED_BEFORE_ISSUE = Notice(
    "in_default_at_issue",
    "Some bonds were already in default at the issue. They stay in the pool, and pay their recovery.",
    "terms.pool",
)


class CdoStructure(Instrument[CdoState]):
    """Notes and equity, paid from a pool of rated bonds or loans. Its paths run with no marks."""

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
        if terms.reinvestment_dates and strategy.manager is None:
            raise InputError("a reinvestment_period needs [strategy.reinvest], with the rating and spread_bp to buy.")
        self.tranches = tuple(tranche.name for tranche in terms.tranches)
        self.par = np.array(terms.pars)
        self.step = terms.payment_every
        self.pool = Pool.of(terms, model, strategy.manager)
        self.collateral = Collateral(
            pool=self.pool,
            prepayment=market.prepayment or 0.0,
            ccc_limit=terms.ccc_limit,
            discount_below=terms.discount_below,
            opening=terms.schedule.opening,
            interest_in_hand=terms.report.interest_cash if terms.report else None,
            rounding=1e-12 * terms.pool_par,
        )
        self.waterfall = Waterfall(terms, self.collateral, strategy.manager)
        self.call = Call.of(terms, strategy.caller) if strategy.caller else None
        self.opening_day: Day | None = terms.schedule.tape_day if terms.report else None
        self.legal_years = terms.term.years
        self.repays_early = bool(terms.reinvestment_period or market.prepayment)
        self._equity = np.arange(len(self.par)) == len(self.par) - 1
        self._undeferrable = np.array([tranche.deferrable is False for tranche in terms.tranches])
        self._actions = pool_actions(market, self.pool, model.ratings)
        self._silence = silence(market)
        self.curve = Discounting("curve", market.curve, market.max_gap_days)
        self.ratings = pool_history(market, self.collateral, model, self._actions)
        self.loans = loan_market(market, self.pool, model.ratings)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.terms, self.market, self.strategy, self.model)  # a worker builds the rest again

    @property
    def static(self) -> bool:
        """Whether the pool pays just what `Kinds.prices` values, as the paper's does."""
        terms = self.terms
        timing = terms.day_count or terms.recovery_lag or terms.report
        return not (timing or self.repays_early or self.call or self.model.recovery_sensitivity)

    @cached_property
    def pool_measures(self) -> PoolMeasures:
        return PoolMeasures(self.collateral, self.model.ratings)

    def needs(self) -> Sequence[Need[Any]]:
        return [self.curve, self.ratings, self.loans]

    def open(self, issues: Ints) -> CdoState:
        if self.opening_day is not None and (issues != self.opening_day).any():
            raise InputError(
                f"the deal starts from its report of {iso(self.opening_day)}, so that is its only issue date. "
                "To go on to a later date, give ",
                LIVE,
                " with ",
                option("as_of"),
                ".",
            )
        terms, kinds = self.terms, self.pool.kinds
        days = terms.schedule.days(issues, terms.periods)
        unit = np.where(kinds.bought_on == 0, 1.0, 0.0)[None]
        zeros = np.zeros((1, len(self.par)))
        lag = math.ceil(terms.recovery_lag.years / kinds.period_years - 1e-9) if terms.recovery_lag else 0
        owed = zeros + [tranche.deferred or 0.0 for tranche in terms.tranches]
        given: dict[str, Any] = dict.fromkeys(
            ("accrued", "repaid", "received", "received_pv", "mark_error", "life_weight", "life_days"), zeros
        )
        given |= {
            "issue": issues,
            "maturity": days[:, -1],
            "period_days": days,
            "horizon": np.array([NEVER]),
            "last_step": issues,
            "life_start": issues,
            "period": np.zeros(1, dtype=np.int64),
            "elapsed": np.array([self.collateral.opening]),
            "opening": self.pool.rating[None],
            "drawn": np.zeros((1, 0), dtype=np.int8),
            "unit": unit,
            "performing": self.pool.by_kind(self.pool.par[None]) * unit,
            "impaired": np.zeros_like(unit),
            "rate": kinds.rate[None],
            "cost": kinds.cost[None],
            "recovering": np.zeros((1, lag + 1)),
            "fee_arrears": np.zeros((1, len(self.waterfall.fees))),
            "hurdle": self.par[-1:],
            "balance": owed + self.par * ~self._equity,
            "deferred": owed,
            "capitalised": owed,
            "premium": zeros + self.par * self._equity,
            "equity_flows": np.zeros((1, terms.periods if self.repays_early else 0)),
        }
        if report := terms.report:
            stated = {key: getattr(report, key) for key in ("interest_cash", "principal_cash", "reserve_cash")}
            stated["hurdle"] = report.hurdle_balance
            given |= {key: np.array([amount]) for key, amount in stated.items() if amount is not None}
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
        conditions = step.market[self.loans]
        deal.market_spread = np.array([conditions.spread])
        gone = deal.mix[:, :, -1]
        if gone.any():
            stated = replace(conditions, of_market_value=False)
            self.collateral.lose(deal, self.pool.by_kind(gone * self.pool.par), stated)
        if gone[:, self.pool.rating < len(self.model.ratings)].any():  # `warnings` has those that the terms state
            step.warn(_DEFAULTED_BEFORE_ISSUE)
        self._start_period(deal, step)
        if report := self.terms.report:
            if report.fixing is not None:
                deal.growth = 1 + report.fixing * deal.accrual
            step.book("opening_cash", deal.cash)
            self.accrue(deal, step)
        deal.deflator = 1 + (deal.growth - 1) * deal.elapsed

    def migrate(self, deal: CdoState, step: Step) -> None:
        """Move the clock and the pool's ratings on to today."""
        before = self.age(deal)
        start, end = period_bounds(deal.period_days, deal.period)
        deal.elapsed = (step.day - start) / (end - start)
        if self._silence and step.day > self._silence.day:
            step.warn(self._silence.warning)
        age = self.age(deal)
        years = age - before
        standing = deal.standing
        moved = step.market[self.ratings].move(standing, deal.last_step, (before, age), deal.issue)
        deal.mix, deal.drawn = moved
        deal.last_step = np.array([step.day])
        conditions = step.market[self.loans]
        deal.market_spread = np.array([conditions.spread])
        if conditions.default_rate is None:
            defaults = self.pool.defaults(standing, moved, deal.unit)
        else:
            defaults = self.collateral.default_at(deal, conditions.default_rate, years)
        lost, recovered = self.collateral.lose(deal, defaults, conditions)
        deal.defaulted = deal.defaulted + lost
        deal.written_off = deal.written_off + lost - recovered
        if conditions.premium:
            deal.deflator = deal.deflator * np.exp(-conditions.premium * years)
        step.log("default", lost, lost > self.waterfall.rounding, "of par")

    def accrue(self, deal: CdoState, step: Step) -> None:
        accrued = deal.balance * (self.waterfall.period_rates(deal) * deal.elapsed[:, None])
        if step.explaining:
            step.explain("carry", (accrued - deal.accrued) / self.par)
        deal.accrued = accrued

    def pay(self, deal: CdoState, step: Step) -> None:
        self._collect(deal, step)
        if self.call:
            step.finish(Outcome.MATURED, self.call.made(self.waterfall, deal), self._sell_pool)
        if len(deal):
            self.waterfall.pay(deal, step)
            self._start_period(deal, step)

    def mature(self, deal: CdoState, step: Step) -> None:
        self._collect(deal, step)
        self._wind_up(deal, step)
        step.finish(Outcome.MATURED)

    def fix_rate(self, deal: CdoState, curve: Curve) -> None:
        """Set the length and the floating interest of the period that starts."""
        if self.terms.day_count:
            start, end = period_bounds(deal.period_days, deal.period)
            deal.accrual = day_count(self.terms.day_count)(start, end)
            years = (end - start) / DAYS_A_YEAR
        else:
            deal.accrual = years = np.array([self.pool.kinds.period_years])
        deal.growth = 1 / curve.discount(years[:, None])[:, 0]

    def restart(self, state: CdoState, step: Step) -> None:
        self._migrate_to_date(state)
        state.received_pv = state.life_weight = state.life_days = np.zeros((1, len(self.par)))
        state.fees_pv = np.zeros(1)
        state.life_start = np.array([step.day])
        state.deflator = 1 + (state.growth - 1) * state.elapsed

    def outstanding(self, state: CdoState) -> Floats:
        return np.where(self._equity, 1.0, state.balance / self.par)

    def headroom(self, state: CdoState) -> Sequence[Headroom]:
        return [Headroom(test.tranche, test.test, test.ratio, test.level) for test in coverage(self.waterfall, state)]

    def age(self, state: CdoState) -> Floats:
        """Give the nominal years since the first period's start, which are whole on each anniversary."""
        return (state.period + state.elapsed) * self.terms.payment_every.count / 12

    def value(self, state: CdoState) -> Floats:
        """Principal already repaid stays in the NAV, so that a note which amortises does not seem to lose."""
        return (state.balance + state.accrued + state.premium + state.repaid) / self.par

    def measures(self, state: CdoState) -> Mapping[str, Floats]:
        found = self.pool_measures(state)
        if not self.pool.industry.any():
            del found["diversity"]
        return {"defaulted_par": state.defaulted, "cash": state.cash} | found

    def payoff(self, state: CdoState, outcome: Outcome) -> Payoff:
        """A note loses what it is still owed at maturity. The equity loses any part of its par that it never got.

        A note that cannot defer is in default from its first missed payment, and loses at least the interest missed.
        """
        unpaid = np.where(self._equity, self.par - state.received, state.balance)
        if outcome is Outcome.MATURED:
            unpaid = np.where(unpaid > self.waterfall.rounding, unpaid, 0.0)
        else:
            unpaid = np.zeros_like(unpaid)
        unpaid = np.maximum(unpaid, state.deferred * self._undeferrable)
        marked = state.balance + state.accrued + state.premium
        today = state.deflator / (1 + (state.growth - 1) * state.elapsed)
        figures = {"received": state.received / self.par, "deferred_interest": state.deferred / self.par}
        if state.mark_error.any():
            figures["largest_nav_error"] = state.mark_error / self.par
        if self.repays_early:
            figures["irr"] = np.where(self._equity, self._equity_irr(state, outcome)[:, None], np.nan)
        # Principal that is never paid counts as due at maturity.
        days = state.life_days + state.balance * (state.maturity - state.life_start)[:, None]
        lost = {} if self.static else {"pool_defaults_in_percent": state.defaulted, POOL_LOSS: state.written_off}
        return Payoff(
            loss=np.minimum(unpaid / self.par, 1.0),
            pv=(state.received_pv + marked * today[:, None]) / self.par,
            figures=figures,
            ratios={"wal": (days / DAYS_A_YEAR / self.par, (state.life_weight + state.balance) / self.par)},
            counts={name: np.rint(100 * par.clip(0) / self.terms.pool_par).astype(int) for name, par in lost.items()},
        )

    @property
    def conventions(self) -> str:
        """The assumptions that hold off history too."""
        parts = (
            *deal_assumptions(self.terms, self.strategy, self.pool),
            *pool_assumptions(self.terms, self.pool, self.model, self._actions.spellings),
        )
        return " ".join(parts)

    def warnings(self) -> Sequence[Notice]:
        return [
            *pool_warnings(self.terms, self.pool, self.model, self._actions.spellings),
            *self._actions.warnings,
            *deal_warnings(self.terms, self.market, self.strategy, self.pool),
        ]

    def _equity_irr(self, state: CdoState, outcome: Outcome) -> Floats:
        if outcome is Outcome.OPEN:
            return np.array([np.nan])
        years = (state.period_days[:, 1:] - state.issue[:, None]) / DAYS_A_YEAR
        return annual_yield(state.equity_flows, years, self.par[-1:])

    def _migrate_to_date(self, lane: CdoState) -> None:
        """Add the migration since the last anniversary, before paths start from a lane.

        A replay on annual rates migrates only on anniversaries. Without this, marks and PDs would be too kind in
        between, and would jump on each anniversary.
        """
        if not lane.drawn.size and self.age(lane)[0] % 1:
            lane.mix = self.ratings.migrated_to_date(lane.mix, self.age(lane))

    def _collect(self, deal: CdoState, step: Step) -> None:
        """End a period: the accounts earn their interest, and the pool pays into them."""
        first = deal.period == 0
        flows = self.collateral.collect(deal, step.market[self.loans])
        growth = deal.growth / (1 + (deal.growth - 1) * self.collateral.opening * first)
        if step.explaining:
            step.book("deposit_interest", deal.cash * (growth - 1) + flows.deposit_interest)
            step.book("pool_interest", flows.pool_interest)
            step.book("pool_principal", flows.pool_principal)
            step.book("prepayments", flows.prepayments)
            step.book("recoveries", flows.recoveries)
        deal.period = deal.period + 1
        deal.elapsed = np.zeros(1)
        deal.deflator = deal.deflator / deal.growth
        deal.collected_interest = flows.pool_interest + first * (self.collateral.interest_in_hand or 0.0)
        deal.interest_cash = deal.interest_cash * growth + flows.pool_interest
        principal = flows.pool_principal + flows.prepayments + flows.recoveries + flows.deposit_interest
        deal.principal_cash = deal.principal_cash * growth + principal
        deal.reserve_cash = deal.reserve_cash * growth

    def _start_period(self, deal: CdoState, step: Step) -> None:
        self.fix_rate(deal, step.market[self.curve])
        deal.fee_base = total(deal.performing)

    def _sell_pool(self, deal: CdoState, step: Step) -> None:
        assert self.call is not None
        sale = self.call.sale(self.waterfall, deal)
        step.book("pool_sale", sale)
        step.log("called", sale, detail="from the pool's sale")
        deal.principal_cash = deal.principal_cash + sale
        self._wind_up(deal, step)

    def _wind_up(self, deal: CdoState, step: Step) -> None:
        """Recoveries that are still to come are paid in full."""
        recoveries = self.collateral.recoveries_to_come(deal)
        step.book("recoveries", recoveries)
        deal.principal_cash = deal.principal_cash + recoveries
        self.collateral.clear(deal)
        self.waterfall.wind_up(deal, step)
        self._revalue(deal, step, -deal.balance)

    def _revalue(self, deal: CdoState, step: Step, premium: Floats) -> None:
        if step.explaining:
            change = (premium - deal.premium) / self.par
            new = (deal.issue == step.day)[:, None]
            step.explain("issue_price", change * new)
            step.explain("revaluation", change * ~new)
        deal.premium = premium
