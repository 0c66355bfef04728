"""Index tranches' rules: ISDA's conventions, marks on base correlations, and any hedge in the index."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from instruments.capabilities.prices import FittedQuotes, Rows
from instruments.capabilities.sensitivities import MarketHistory, Sensitivities
from instruments.cdco.base_correlation import fitted_quotes
from instruments.cdco.index.hedge import IndexHedge
from instruments.cdco.index.market import check_keys, stored_quotes, traded_index
from instruments.cdco.index.marks import Mark
from instruments.cdco.index.pricing import IndexPricing
from instruments.cdco.index.remarks import assumptions, quote_warnings, warnings
from instruments.cdco.index.risk import market_history, sensitivities
from instruments.cdco.index.rule import Hedging
from instruments.cdco.index.skew import curve_faults
from instruments.cdco.index.state import IndexState
from instruments.cdco.index.valuation import TIMES_A_PRICE
from instruments.cdco.note import SyntheticTranches
from instruments.cdco.prices import TrancheValues, price_table
from instruments.cdco.quotes import Quote
from instruments.cdco.schedule import isda_period_days
from instruments.cdco.terms import CdcoMarket, CdcoTerms
from instruments.cdco.write_downs import WriteDowns
from instruments.contract import Handler
from instruments.events import Event
from instruments.step import Step
from marketdata.arrays import Array, Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.credit_swaps import accrual_starts
from marketdata.dates.days import NEVER, Day
from marketdata.dates.periods import DAILY
from marketdata.errors import InputError, option
from marketdata.feeds.reference_pool import LossEvents, PoolMarket
from marketdata.models.default_times.model import MOST_BASE_CORRELATION, CopulaModel
from marketdata.models.default_times.one_factor import SECONDS_A_CELL, OneFactorPool
from marketdata.models.default_times.quadrature import FactorForm
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

_MARKET_PARTS = ("carry", "rates", "spread", "convexity", "correlation", "defaults")
_PRICES_A_MARK = 5
_PRICES_A_FIT = 10
_SECONDS_A_PRICE = 1e-3  # besides its cells
_TYPICAL_CORRELATION = 0.6  # for an estimate of time alone
_CURVE_FAULTS = Notice(
    "curve_faults", "The base correlations have faults on some days. 'run' lists them among its events."
)


class IndexTranches(SyntheticTranches[IndexState]):
    """Recoveries write the tranches down from the top, and what they write down is repaid at once."""

    pnl_parts = ("issue_price", *_MARKET_PARTS, "costs", "coupons", "repaid")
    premium_part = "carry"
    takes_index_price = True
    risk_neutral = True

    strategy: Hedging | None

    def __init__(self, terms: CdcoTerms, market: CdcoMarket, strategy: Hedging | None, model: CopulaModel) -> None:
        check_keys(terms, market)
        super().__init__(terms, market, strategy, model)
        assert self.names.traded is not None
        self.index = self.names.traded
        self.pricing = IndexPricing(self.names, self.index, model, self.points)
        self.hedge: IndexHedge | None = None
        if strategy:
            self.hedge = IndexHedge(strategy, self.index, self.tranches, self.mark)
            self.step = DAILY
            self.each_step = (*self.each_step, *self.hedge.each_step)

    def _pool_market(self) -> PoolMarket:
        names = super()._pool_market()
        index = traded_index(self.terms, self.market, names.pool, self.curve)
        return replace(names, traded=index, tranche_quotes=stored_quotes(self.terms, self.market))

    def open(self, issues: Ints) -> IndexState:
        fields = self._opening_fields(issues, isda_period_days(self.terms, issues))
        tranches = len(self.tranches)
        slots = self.strategy.rule.memory_slots if self.strategy else 0
        series = sum(len(by_tenor) for by_tenor in self.names.spread_series.values())
        fields |= dict.fromkeys(("repaid", "hedge", "hedge_cash", "hedge_accrued", "delta"), np.zeros((1, tranches)))
        fields |= dict.fromkeys(("hedge_maturity", "hedge_step", "quoted_maturity", "marked"), np.array([-NEVER]))
        fields |= {
            "memory": np.zeros((1, tranches, slots)),
            "name_spreads": np.zeros((1, series)),
            "correlations": np.zeros((1, 2, tranches)),
            "marked_logs": fields["log_discounts"],
            "marked_standing": fields["standing"],
        }
        return IndexState.zero_but(fields)

    def schedule(self, state: IndexState) -> Mapping[Event, Ints]:
        days = dict(super().schedule(state))
        if self.hedge:
            days |= self.hedge.schedule(state)
        return days

    def handlers(self) -> Mapping[Event, Handler[IndexState]]:
        handlers = dict(super().handlers())
        if self.hedge:
            handlers |= {Event.ROLL: self.hedge.roll, Event.REBALANCE: self.hedge.rebalance}
        return handlers

    def issue(self, note: IndexState, step: Step) -> None:
        """The holder will get a whole first coupon, and pays for the part that has accrued."""
        note.hedge_maturity = np.array([self.index.maturity(step.day)])
        super().issue(note, step)
        note.accrued = note.coupon * self._accrual(note, step.day)
        step.explain("issue_price", note.accrued)

    def accrue(self, note: IndexState, step: Step) -> None:
        if self.hedge:
            self.hedge.accrue(note, step)
        super().accrue(note, step)

    def pay_premium(self, note: IndexState, step: Step) -> None:
        """A coupon date is the first day of the next period. Only the last period includes its end."""
        more_periods = step.day < note.period_days[:, -1:]
        todays_premium = more_periods * note.coupon * self.outstanding(note) / self.basis
        note.accrued = note.accrued - todays_premium
        super().pay_premium(note, step)
        note.accrued = todays_premium
        if self.hedge:
            self.hedge.pay_premium(note, step)

    def mark(self, note: IndexState, step: Step) -> None:
        quotes, curve = step.market[self.names].quotes, step.market[self.curve]
        unscaled = self.pricing.unscaled_curves(step.day, int(note.maturity.max()), quotes, curve)
        if self.hedge:
            self.hedge.collect_defaults(note, step)
        if quotes.tranches:
            for doubt in quotes.tranches[0].doubts:
                step.warn(doubt)
        lanes = len(note)
        by_lane: list[dict[str, Array]] = []
        parts = {part: np.zeros((lanes, len(self.tranches))) for part in ("issue_price", *_MARKET_PARTS)}
        for row in range(lanes):
            lane = note.take(np.array([row]))
            mark = Mark(self.pricing, lane, step.day, quotes, curve, unscaled)
            fields = mark.fields(hedging=bool(self.hedge))
            by_lane.append(fields)
            if step.explaining:
                is_first = lane.marked[0] == -NEVER
                causes = {"issue_price": fields["mtm"][0]} if is_first else mark.causes()
                for part, amount in causes.items():
                    parts[part][row] = amount
            if lane.marked[0] != step.day:  # a hedge may ask for a second mark on one day
                for fault in mark.faults:
                    step.log("curve_fault", np.ones(1), np.arange(lanes) == row, fault.clause)
                    step.warn(_CURVE_FAULTS)
        for part, amounts in parts.items():
            step.explain(part, amounts)
        for name in by_lane[0]:
            note.arrays()[name] = np.concatenate([fields[name] for fields in by_lane])

    def mature(self, note: IndexState, step: Step) -> None:
        if self.hedge:
            self.hedge.unwind(note, step)
        super().mature(note, step)

    def outstanding(self, state: IndexState) -> Floats:
        return np.maximum(1 - state.loss - state.repaid, 0.0)

    def value(self, state: IndexState) -> Floats:
        return super().value(state) - state.repaid + IndexHedge.value(state)

    def hedge_value(self, state: IndexState) -> Floats:
        return IndexHedge.value(state)

    def measures(self, state: IndexState) -> Mapping[str, Floats]:
        found = {"index_spread_bp": state.index_spread / BASIS_POINT, **super().measures(state)}
        if self.pricing.skewed:
            found["base_correlation"] = np.where(self.detachments < 1, state.correlations[:, 1], np.nan)
        if self.hedge:
            found = {"hedge_ratio": IndexHedge.held(state), "hedge_value": IndexHedge.value(state), **found}
        return found

    def marking_seconds(self, issues: int, marks: int) -> float:
        if self.model.recoveries:
            amounts = self.pool.shares[:, None] * (1 - self.model.recoveries.rising_levels(self.pool.recoveries))
        else:
            amounts = self.pool.losses[:, None]
        pool = OneFactorPool(
            np.zeros((len(amounts), TIMES_A_PRICE)), self.pool.counts, amounts, np.ones(amounts.shape[1])
        )
        cells = sum(pool.cells(strike, _TYPICAL_CORRELATION) for strike in np.unique(self.points))
        prices = _PRICES_A_MARK + _PRICES_A_FIT if self.market.quotes else _PRICES_A_MARK
        return marks * (_SECONDS_A_PRICE + SECONDS_A_CELL * cells) * prices

    @property
    def closed_form_is_quick(self) -> bool:
        return self._is_one_gaussian_factor

    @property
    def usual_method(self) -> str:
        return "semi-analytic" if self._is_one_gaussian_factor else "simulation"

    @property
    def unsimulated(self) -> str:
        if self.pricing.skewed:
            return "no paths have a base correlation curve"
        return "paths have stochastic recovery's losses only at maturity" if self.model.recoveries else ""

    def closed_form(self, state: IndexState, step: Step) -> Mapping[str, Floats]:
        mark = self._checked_mark(state, step)
        values = mark.valuation.values(self.points, mark.correlations)
        fair_today = np.isnan(self.coupons) & (step.day == state.issue[0])
        table = price_table(values, self.outstanding(state)[0], state.coupon[0], fair_today)
        table["accrued"] = table["coupon_bp"] * BASIS_POINT * self._accrual(state, step.day)[0]
        table["dirty_upfront"] = table["upfront"] - table["accrued"]
        table["price"] = 100 * table["pv"]
        if state.pool_loss[0] or state.pool_recovery[0]:
            restated = np.vectorize(mark.valuation.outstanding)(self.points)
            restated /= mark.valuation.survivors.factor or np.nan
            table["restated_attachment"], table["restated_detachment"] = restated
        binding = [mark.valuation.binds(top) for top in self.detachments]
        table["base_correlation"] = np.where(binding, mark.correlations[1], np.nan)
        return table

    def base_correlations(self, state: IndexState, step: Step, quotes: Rows) -> FittedQuotes:
        market, curve = step.market[self.names].quotes, step.market[self.curve]
        parsed = [Quote(**row) for row in quotes]
        first = parsed[0]  # all the quotes of a day have one index level
        if first.index_bp:
            market = replace(market, index=first.index_bp * BASIS_POINT)
        elif first.index_price:
            market = replace(market, index=self.index.spread(step.day, curve, 1 - first.index_price / 100))
        valuation = self.pricing.of_lane(state, step.day, market, curve)
        rows = fitted_quotes(valuation, self.terms.tranches, parsed)
        points = [(row["detachment"], row["base_correlation"]) for row in rows if not row["problem"]]
        for fault in curve_faults(points, valuation):
            step.warn(fault.notice_on(str(first.date)))
        return FittedQuotes(rows, market.has_spreads)

    def sensitivities(self, state: IndexState, step: Step) -> Sensitivities:
        if self.hedge and state.marked[0] == -NEVER:  # a new issue is yet to put its hedge on
            state = state.copy()
            self.hedge.accrue(state, step)
            self.hedge.rebalance(state, step)
        return sensitivities(self._checked_mark(state, step))

    def market_history(self, state: IndexState, data: MarketData, first: Day) -> MarketHistory | None:
        return market_history(self.pricing, state, data, first)

    def description(self) -> str:
        if self.hedge:
            return f"{super().description()}, hedged with the index"
        return super().description()

    def assumptions(self) -> Sequence[str]:
        return list(assumptions(self.pricing, self.model, self.strategy))

    def warnings(self) -> Sequence[Notice]:
        return list(warnings(self.pricing, self.model, self.terms, self._is_one_gaussian_factor))

    @cached_property
    def _form(self) -> FactorForm:
        return FactorForm.of(self.pool, self.blocks, self.model.freedom)

    @property
    def _is_one_gaussian_factor(self) -> bool:
        """Whether one Gaussian factor is the deal's own model, and not the nearest to it."""
        form = self._form
        one_factor = len(form.correlations) == 1 and form.correlations[0] <= MOST_BASE_CORRELATION
        return self.pricing.skewed or (form.exact and one_factor and form.freedom is None)

    def _checked_mark(self, state: IndexState, step: Step) -> Mark:
        if not self._is_one_gaussian_factor:
            raise InputError(
                "index tranches' prices and sensitivities take a Gaussian copula with one correlation from 0 to 0.99, "
                "or base correlations. For a price under another copula, use ",
                option("method", "simulation"),
                ".",
            )
        quotes, curve = step.market[self.names].quotes, step.market[self.curve]
        mark = Mark(self.pricing, state, step.day, quotes, curve, check=True)
        for fault in mark.faults:
            step.warn(fault.notice())
        for warning in quote_warnings(quotes, step.day):
            step.warn(warning)
        return mark

    def _values_at_issue(self, note: IndexState, step: Step) -> TrancheValues:
        mark = Mark(self.pricing, note, step.day, step.market[self.names].quotes, step.market[self.curve])
        return mark.valuation.values(self.points, mark.correlations)

    def _accrual(self, note: IndexState, day: Day) -> Floats:
        """The year fraction from the period's start to the day after `day`, when a buyer steps in."""
        start = accrual_starts(day, int(note.period_days[0, -1]), self.index.series.calendar)[0]
        return np.array([(day + 1 - start) / self.basis])

    def _recover(self, note: IndexState, step: Step, events: LossEvents, unearned: Floats) -> None:
        recovered = np.maximum(self.pool.shares[self.pool.entry_of[events.name]] - events.amount, 0.0)
        from_the_top = 1 - self.points[::-1]
        taken = WriteDowns(len(note), events.row, recovered, note.pool_recovery, from_the_top)
        repaid = taken.of_tranches - note.repaid
        note.pool_recovery = taken.of_pool
        note.repaid = taken.of_tranches
        note.annuity = np.maximum(note.annuity - taken.by_lane(unearned), 0.0)
        if self._is_read_later(note, step):
            self._earn_until_written_down(note, step, events, taken)
            step.explain("repaid", -repaid)
            step.book_tranches("repayment", -repaid, self.tranches)
