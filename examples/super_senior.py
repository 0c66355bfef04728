"""A leveraged super-senior note: a new instrument in one file. Its deal file is super_senior.toml."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from backtest import extend as tl


class Terms(tl.Section):
    maturity: tl.Tenor = tl.Period(60, "m")
    leverage: float = Field(default=10, gt=0)
    spread_share: float = Field(default=0.25, gt=0, le=1)  # the tranche's spread, as a share of the index's
    trigger: float = Field(default=0.8, gt=0, lt=1)  # the note unwinds once its NAV is this low


class Market(tl.MarketKeys):
    spread: str
    curve: tl.CurveKey


@dataclass(kw_only=True, eq=False)
class Note(tl.State):
    last_step: tl.Ints
    premium: tl.Floats  # the tranche's spread at issue
    nav: tl.Floats
    deflator: tl.Floats
    coupons_pv: tl.Floats


class SuperSenior(tl.Instrument[Note]):
    """Sells leveraged protection far above any likely loss, so its risk is the mark and not the defaults."""

    terms_type, market_type = Terms, Market
    models = (tl.CreditIndexModel, tl.GarchIndexModel)
    each_step = (tl.Event.ACCRUAL, tl.Event.MARK, tl.Event.TEST)
    early_outcomes = (tl.Outcome.CASH_OUT,)
    pnl_parts = ("spread_moves",)

    def __init__(self, terms: Terms, market: Market, strategy: None, model: tl.CreditIndexModel) -> None:
        super().__init__(terms, market, strategy, model)
        index = tl.IndexCalendar(terms.maturity, (3, 9), 20, tl.calendar("us"))
        self.spread = tl.IndexSpread("spread", market.spread, "constant_maturity", 0.0, index, market.max_gap_days)
        self.curve = tl.Discounting("curve", market.curve, market.max_gap_days)

    def needs(self) -> list[Any]:
        return [self.spread, self.curve]

    def open(self, issues: tl.Ints) -> Note:
        ends = tl.calendar("us").adjust(self.terms.maturity.after(issues))
        zero, par = np.zeros(1), np.ones(1)
        return Note(issue=issues, maturity=ends, last_step=issues, premium=zero, nav=par, deflator=par, coupons_pv=zero)

    def handlers(self) -> dict[tl.Event, Any]:
        steps = {tl.Event.ACCRUAL: self.pay_coupon, tl.Event.MARK: self.mark, tl.Event.TEST: self.test_trigger}
        return steps | {tl.Event.ISSUE: self.issue, tl.Event.MATURITY: self.mature}

    def issue(self, note: Note, step: tl.Step) -> None:
        note.premium = self.terms.spread_share * step.market[self.spread].level

    def pay_coupon(self, note: Note, step: tl.Step) -> None:
        """Pass on the deposit's interest and the leveraged premium as they are earned."""
        days = step.day - note.last_step
        discount = step.market[self.curve].discount((days / 365)[:, None])[:, 0]
        coupon = 1 / discount - 1 + self.terms.leverage * note.premium * days / 360
        note.last_step = np.array([step.day])
        note.deflator = note.deflator * discount
        note.coupons_pv = note.coupons_pv + note.deflator * coupon
        step.book("coupon", -coupon)

    def marked(self, note: Note, step: tl.Step, index_shift: float = 0.0) -> tl.Floats:
        spread = self.terms.spread_share * (step.market[self.spread].level + index_shift)
        annuity = tl.risky_annuity(step.market[self.curve], spread, (note.maturity - step.day) / 365)
        return 1 + self.terms.leverage * (note.premium - spread) * annuity

    def mark(self, note: Note, step: tl.Step) -> None:
        nav = self.marked(note, step)
        step.explain("spread_moves", nav - note.nav)
        note.nav = nav

    def test_trigger(self, note: Note, step: tl.Step) -> None:
        step.finish(tl.Outcome.CASH_OUT, note.nav <= self.terms.trigger)

    def mature(self, note: Note, step: tl.Step) -> None:
        step.finish(tl.Outcome.MATURED)

    def restart(self, state: Note, step: tl.Step) -> None:
        state.deflator, state.coupons_pv = np.ones(1), np.zeros(1)

    def headroom(self, state: Note) -> list[tl.Headroom]:
        return [tl.Headroom("note", "unwind", float(state.nav[0]), self.terms.trigger)]

    def closed_form(self, state: Note, step: tl.Step) -> dict[str, tl.Floats]:
        return {"nav": state.nav, "cs01": self.marked(state, step, 0.0001) - self.marked(state, step)}

    def value(self, state: Note) -> tl.Floats:
        return state.nav[:, None]

    def payoff(self, state: Note, outcome: tl.Outcome) -> tl.Payoff:
        repaid = np.clip(state.nav, 0, 1)
        loss = 1 - repaid if outcome is tl.Outcome.CASH_OUT else np.zeros_like(repaid)
        return tl.Payoff(loss=loss[:, None], pv=(state.coupons_pv + state.deflator * repaid)[:, None])
