"""Index tranches' rules: a CDCO under ISDA's conventions, marked on base correlations, with any hedge in the index."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from instruments.capabilities.prices import Rows
from instruments.capabilities.sensitivities import MarketHistory, Sensitivities
from instruments.cdco.base_correlation import fitted_quotes
from instruments.cdco.index.hedge import IndexHedge
from instruments.cdco.index.marks import Mark
from instruments.cdco.index.pricing import IndexPricing
from instruments.cdco.index.remarks import assumptions, quote_warnings, warnings
from instruments.cdco.index.risk import market_history, sensitivities
from instruments.cdco.index.rule import Hedging
from instruments.cdco.index.state import IndexState
from instruments.cdco.note import Cdco
from instruments.cdco.pricing import price_table
from instruments.cdco.quotes import Quote
from instruments.cdco.semi_analytic import Values
from instruments.cdco.terms import CdcoMarket, CdcoTerms
from instruments.cdco.write_downs import WriteDowns, by_row
from instruments.contract import Handler, Instrument
from instruments.events import Event
from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.credit_swaps import accrual_starts
from marketdata.dates.days import NEVER, Day
from marketdata.dates.periods import DAILY
from marketdata.errors import InputError
from marketdata.feeds.reference_pool import Losses
from marketdata.models.default_times.model import MOST_BASE_CORRELATION, CopulaModel
from marketdata.models.default_times.one_factor import SECONDS_A_CELL, OneFactorPool
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

_MARKET_PARTS = ("carry", "rates", "spread", "convexity", "correlation", "defaults")
_PRICES_A_MARK, _PRICES_A_FIT = 5, 10
_CURVE_FAULTS = Notice(
    "curve_faults", "The base correlations have faults on some days. 'run' lists them among its events."
)


class IndexTranches(Cdco[IndexState]):
    """Each tranche is a note at par that has sold protection. What recoveries write down is repaid at once."""

    pnl_parts = ("issue_price", *_MARKET_PARTS, "costs", "coupons", "repaid")
    premium_part = "carry"

    strategy: Hedging | None

    @classmethod
    def variant(cls, terms: CdcoTerms) -> type[Instrument[Any]]:
        return cls if terms.convention == "isda" else Cdco

    def __init__(self, terms: CdcoTerms, market: CdcoMarket, strategy: Hedging | None, model: CopulaModel) -> None:
        super().__init__(terms, market, strategy, model)
        assert self.names.traded is not None
        self.index = self.names.traded
        self.index_pricing = IndexPricing(self.names, self.index, model, self.pricing.points)
        self.hedge = strategy and IndexHedge(strategy, self.index, self.tranches, self.mark)
        if self.hedge:
            self.step, self.each_step = DAILY, (*self.each_step, *self.hedge.each_step)

    def open(self, issues: Ints) -> IndexState:
        plain, count = super().open(issues), len(self.tranches)
        named = [one.series for one, held in zip(self.pool.credits, self.pool.counts, strict=True) if held]
        series = sum(len(own) if isinstance(own, dict) else bool(own) for own in named)
        given: dict[str, Any] = dict.fromkeys(("repaid", "hedge", "hedge_cash", "hedge_accrued", "delta"), plain.loss)
        given |= dict.fromkeys(("hedge_maturity", "hedge_step", "quoted_maturity", "marked"), np.array([-NEVER]))
        given |= {
            "memory": np.zeros((1, count, self.strategy.rule.memory_slots if self.strategy else 0)),
            "name_spreads": np.zeros((1, series)),
            "correlations": np.zeros((1, 2, count)),
            "marked_logs": plain.log_discounts,
            "marked_standing": plain.standing,
        }
        return IndexState.zero_but(plain.arrays() | given)

    def schedule(self, state: IndexState) -> Mapping[Event, Ints]:
        return {**super().schedule(state), **(self.hedge.schedule(state) if self.hedge else {})}

    def handlers(self) -> Mapping[Event, Handler[IndexState]]:
        hedging = {Event.ROLL: self.hedge.roll, Event.REBALANCE: self.hedge.rebalance} if self.hedge else {}
        return {**super().handlers(), **hedging}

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
        ahead = (step.day < note.period_days[:, -1:]) * note.coupon * self.outstanding(note) / self.basis
        note.accrued = note.accrued - ahead
        super().pay_premium(note, step)
        note.accrued = ahead
        if self.hedge:
            self.hedge.pay_premium(note, step)

    def mark(self, note: IndexState, step: Step) -> None:
        quotes, curve, lanes = step.market[self.names].quotes, step.market[self.curve], len(note)
        own = self.index_pricing.own_curves(step.day, int(note.maturity.max()), quotes, curve)
        if self.hedge:
            self.hedge.collect_defaults(note, step)
        for doubt in quotes.tranches[0].doubts if quotes.tranches else ():
            step.warn(doubt)
        fields, parts = [], {part: np.zeros((lanes, len(self.tranches))) for part in ("issue_price", *_MARKET_PARTS)}
        for row in range(lanes):
            mark = Mark(self.index_pricing, one := note.take(np.array([row])), step.day, quotes, curve, own)
            fields.append(mark.fields(hedging=bool(self.hedge)))
            if step.explaining:
                causes = {"issue_price": fields[-1]["mtm"][0]} if one.marked[0] == -NEVER else mark.causes()
                for part, amount in causes.items():
                    parts[part][row] = amount
            for fault in mark.faults if one.marked[0] != step.day else ():
                step.log("curve_fault", np.ones(1), np.arange(lanes) == row, fault.clause)
                step.warn(_CURVE_FAULTS)
        for part, amounts in parts.items():
            step.explain(part, amounts)
        note.arrays().update({name: np.concatenate([one[name] for one in fields]) for name in fields[0]})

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
        if self.index_pricing.skewed:
            found["base_correlation"] = np.where(self.detachments < 1, state.correlations[:, 1], np.nan)
        if self.hedge:
            found = {"hedge_ratio": IndexHedge.held(state), "hedge_value": IndexHedge.value(state), **found}
        return found

    def marking_seconds(self, issues: int, marks: int) -> float:
        levels = self.model.recoveries.rising_levels(self.pool.recoveries) if self.model.recoveries else None
        amounts = self.pool.losses[:, None] if levels is None else self.pool.shares[:, None] * (1 - levels)
        pool = OneFactorPool(np.zeros((len(amounts), 6)), self.pool.counts, amounts, np.ones(amounts.shape[1]))
        price = 1e-3 + SECONDS_A_CELL * sum(pool.cells(strike, 0.6) for strike in np.unique(self.pricing.points))
        return marks * price * (_PRICES_A_MARK + _PRICES_A_FIT * bool(self.market.quotes))

    @property
    def closed_form_is_quick(self) -> bool:
        return self._exact

    @property
    def usual_method(self) -> str:
        return "semi-analytic" if self._exact else "simulation"

    @property
    def unsimulated(self) -> str:
        if self.index_pricing.skewed:
            return "no paths have a base correlation curve"
        return "paths have stochastic recovery's losses only at maturity" if self.model.recoveries else ""

    def closed_form(self, state: IndexState, step: Step) -> Mapping[str, Floats]:
        mark = self._checked_mark(state, step)
        values, left = mark.valuation.values(self.pricing.points, mark.correlations), self.outstanding(state)[0]
        table = price_table(values, left, state.coupon[0], np.isnan(self.coupons) & (step.day == state.issue[0]))
        accrued = table["coupon_bp"] * BASIS_POINT * self._accrual(state, step.day)[0]
        table |= {"accrued": accrued, "dirty_upfront": table["upfront"] - accrued}
        table["price"] = 100 * table["pv"]
        if state.pool_loss[0] or state.pool_recovery[0]:
            restated = np.vectorize(mark.valuation.outstanding)(self.pricing.points)
            restated /= mark.valuation.survivors.factor or np.nan
            table |= {"restated_attachment": restated[0], "restated_detachment": restated[1]}
        binding = [mark.valuation.binds(top) for top in self.detachments]
        return table | {"base_correlation": np.where(binding, mark.correlations[1], np.nan)}

    def base_correlations(self, state: IndexState, step: Step, quotes: Rows) -> tuple[Rows, bool]:
        market, curve = step.market[self.names].quotes, step.market[self.curve]
        parsed = [Quote(**row) for row in quotes]
        if level := parsed[0].index_bp:
            market = replace(market, index=level * BASIS_POINT)
        elif price := parsed[0].index_price:
            market = replace(market, index=self.index.spread(step.day, curve, 1 - price / 100))
        valuation = self.index_pricing.of_lane(state, step.day, market, curve)
        fits = fitted_quotes(valuation, self.terms.tranches, parsed)
        points = [(one["detachment"], one["base_correlation"]) for one in fits if not one["problem"]]
        for fault in self.index_pricing.faults(points, valuation):
            step.warn(fault.notice_on(str(parsed[0].date)))
        return fits, market.index is not None or bool(market.spreads)

    def sensitivities(self, state: IndexState, step: Step) -> Sensitivities:
        if self.hedge and state.marked[0] == -NEVER:  # a new issue is yet to put its hedge on
            self.hedge.accrue(state := state.copy(), step)
            self.hedge.rebalance(state, step)
        return sensitivities(self._checked_mark(state, step))

    def market_history(self, state: IndexState, data: MarketData, first: Day) -> MarketHistory | None:
        return market_history(self.index_pricing, state, data, first)

    def description(self) -> str:
        return super().description() + ", hedged with the index" * bool(self.hedge)

    def assumptions(self) -> Sequence[str]:
        return list(assumptions(self.index_pricing, self.model, self.strategy))

    def warnings(self) -> Sequence[Notice]:
        return list(warnings(self.index_pricing, self.model, self.terms, self._exact))

    @property
    def _exact(self) -> bool:
        """Whether one Gaussian factor is the deal's own model, and not the nearest to it."""
        form = self.pricing.form
        one_factor = len(form.correlations) == 1 and form.correlations[0] <= MOST_BASE_CORRELATION
        return self.index_pricing.skewed or (form.exact and one_factor and form.freedom is None)

    def _checked_mark(self, state: IndexState, step: Step) -> Mark:
        if not self._exact:
            raise InputError(
                "index tranches' prices and sensitivities take a Gaussian copula with one correlation from 0 to 0.99, "
                "or base correlations. For a price under another copula, use --method simulation."
            )
        quotes, curve = step.market[self.names].quotes, step.market[self.curve]
        mark = Mark(self.index_pricing, state, step.day, quotes, curve, check=True)
        for fault in mark.faults:
            step.warn(fault.notice())
        for warning in quote_warnings(quotes, step.day):
            step.warn(warning)
        return mark

    def _fair_legs(self, note: IndexState, step: Step) -> Values:
        mark = Mark(self.index_pricing, note, step.day, step.market[self.names].quotes, step.market[self.curve])
        return mark.valuation.values(self.pricing.points, mark.correlations)

    def _accrual(self, note: IndexState, day: Day) -> Floats:
        """The year fraction from the period's start to the day after `day`, when a buyer steps in."""
        start = accrual_starts(day, int(note.period_days[0, -1]), self.index.series.calendar)[0]
        return np.array([(day + 1 - start) / self.basis])

    def _recover(self, note: IndexState, step: Step, events: Losses, unearned: Floats) -> None:
        recovered = np.maximum(self.pool.shares[self.pool.entry_of[events.name]] - events.amount, 0.0)
        taken = WriteDowns(len(note), events.row, recovered, note.pool_recovery, 1 - self.pricing.points[::-1])
        repaid, note.pool_recovery, note.repaid = taken.of_tranches - note.repaid, taken.of_pool, taken.of_tranches
        note.annuity = np.maximum(note.annuity - taken.by_lane(unearned), 0.0)
        if step.explaining or step.day < note.maturity.max():
            self._earn(note, step, taken.by_lane(events.day - by_row(note.last_step, len(note))[events.row]))
            step.explain("repaid", -repaid)
            step.book_tranches("repayment", -repaid, self.tranches)
