"""The CPDO's rules, in the order of the paper's fourteen steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from instruments.contract import Handler, Headroom, Instrument, Payoff
from instruments.cpdo.annuity import risky_annuity
from instruments.cpdo.coupons import CouponDates
from instruments.cpdo.rule import LeverageRule, NoteView
from instruments.cpdo.state import CpdoState
from instruments.cpdo.terms import CpdoMarket, CpdoTerms
from instruments.events import Event, Outcome
from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.daycounts import day_count
from marketdata.dates.days import DAYS_A_YEAR, NEVER, Day, iso, to_day
from marketdata.dates.schedules import payment_days
from marketdata.feeds.credit import LATEST_ROLL_DAYS, IndexCalendar, IndexQuote, IndexSpread, SkippedDays, TradedIndex
from marketdata.feeds.curves import Discounting
from marketdata.feeds.defaults import IndexDefaults
from marketdata.feeds.fixings import Rate
from marketdata.feeds.view import Need
from marketdata.models.credit_index.garch_model import GarchIndexModel
from marketdata.models.credit_index.model import CreditIndexModel, IndexModel
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

_PREMIUM_BASIS = 360.0
_ROUNDING = 1e-12


class Cpdo(Instrument[CpdoState]):
    """A note that sells leveraged protection on a rolling index until it has earned what it owes."""

    terms_type = CpdoTerms
    market_type = CpdoMarket
    models = (CreditIndexModel, GarchIndexModel)
    rules = "leverage"

    each_step = (Event.DEFAULT, Event.ACCRUAL, Event.MARK, Event.TEST, Event.REBALANCE)
    early_outcomes = (Outcome.CASH_IN, Outcome.CASH_OUT)
    pnl_parts = ("carry", "roll_down", "spread_moves", "defaults", "costs", "coupons", "fees")
    tests_between_steps = True

    terms: CpdoTerms
    strategy: LeverageRule

    def __init__(self, terms: CpdoTerms, market: CpdoMarket, strategy: LeverageRule, model: IndexModel) -> None:
        super().__init__(terms, market, strategy, model)
        self.margin = terms.coupon_bp * BASIS_POINT
        self.running_fee = terms.running_fee_bp * BASIS_POINT
        self.exposure_fee = terms.exposure_fee_bp * BASIS_POINT
        self.year_fraction = day_count(terms.day_count)
        self.coupons = CouponDates(terms.maturity, terms.coupon_every, calendar(terms.calendar))
        late = tuple(map(to_day, terms.late_rolls))
        self.index = IndexCalendar(terms.index_tenor, terms.roll_months, terms.roll_day, calendar(terms.calendar), late)

        gap = market.max_gap_days
        self.curve = Discounting("curve", market.curve, gap, market.discount_curve)
        traded = None
        if market.quoted_as and market.index_coupon_bp:
            coupon = market.index_coupon_bp * BASIS_POINT
            traded = TradedIndex(self.index, coupon, terms.recovery, self.curve, market.quoted_as)
        quoting = market.spread_quoting
        self.spread = IndexSpread("spread", market.spread, quoting, model.time_decay, self.index, gap, traded)
        self.defaults = IndexDefaults(
            "default_rate" if market.default_events is None else "default_events",
            terms.names,
            terms.recovery,
            market.default_rate,
            market.default_timing,
            market.default_events,
        )
        self.quoted_bid_offer = Rate("bid_offer", market.bid_offer, gap) if market.bid_offer else None

    def needs(self) -> Sequence[Need[Any]]:
        return [need for need in (self.spread, self.curve, self.defaults, self.quoted_bid_offer) if need]

    def open(self, issues: Ints) -> CpdoState:
        first, last = self.coupons.places(issues)
        given: dict[str, Any] = dict.fromkeys(("issue", "last_step", "period_end", "index_maturity"), issues)
        given |= dict.fromkeys(("cash", "nav", "deflator", "index_factor"), np.ones(1))
        given |= {"maturity": self.coupons.days(last), "coupon_place": first, "last_place": last}
        given["memory"] = np.zeros((1, self.strategy.memory_slots))
        return CpdoState.zero_but(given)

    def schedule(self, state: CpdoState) -> Mapping[Event, Ints]:
        rolls = self.index.rolls
        rolls = rolls[(rolls >= state.issue.min()) & (rolls < state.maturity.max())]
        within_life = (rolls >= state.issue[:, None]) & (rolls < state.maturity[:, None])
        coupons = payment_days(state.issue, self.terms.maturity, self.terms.coupon_every, self.index.calendar)
        return {Event.COUPON: coupons, Event.ROLL: np.where(within_life, rolls, NEVER)}

    def handlers(self) -> Mapping[Event, Handler[CpdoState]]:
        return {
            Event.ISSUE: self.issue,
            Event.DEFAULT: self.book_defaults,
            Event.ACCRUAL: self.accrue,
            Event.COUPON: self.pay_coupon,
            Event.MARK: self.mark,
            Event.TEST: self.test_triggers,
            Event.ROLL: self.roll_index,
            Event.REBALANCE: self.rebalance,
            Event.MATURITY: self.mature,
        }

    def issue(self, note: CpdoState, step: Step) -> None:
        """Deposit the proceeds less the upfront fee. The day's rebalancing then sells the first protection."""
        step.book("proceeds", note.cash)
        self._charge(note, step, "upfront_fee", "fees", np.array([self.terms.upfront_fee]))
        self._fix_rate(note, step)
        self._enter_new_series(note, step)
        defaults = step.market[self.defaults]
        if defaults.counted:
            note.index_factor = 1 - defaults.since(self.index.series_start(note.issue))[0]

    def book_defaults(self, note: CpdoState, step: Step) -> None:
        """Steps 2 to 4: bear the loss on defaulted names, and take them out of the exposure.

        Dated defaults are paid at once. Those at a running rate accrue, and are settled on coupon dates.
        """
        defaults = step.market[self.defaults]
        defaulted, lost = defaults.since(note.last_step)
        if not np.count_nonzero(defaulted):
            return
        notional = note.exposure
        if defaults.counted:  # each name is the same share of the notional that the whole series would have
            note.index_factor = np.maximum(note.index_factor - defaulted, _ROUNDING)
            notional = notional / (note.index_factor + defaulted)
        loss = notional * lost
        note.exposure = note.exposure - notional * defaulted
        if self.defaults.lumpy:
            self._charge(note, step, "default_loss", "defaults", loss)
            step.log("default", defaulted * self.terms.names, defaulted > 0, "names")
        else:
            note.accrued_defaults = note.accrued_defaults + loss
            if step.explaining:
                step.explain("defaults", -loss)

    def accrue(self, note: CpdoState, step: Step) -> None:
        """Step 7: accrue interest, premium, fees and the coupon. They are settled on coupon dates."""
        days = step.day - note.last_step
        elapsed = days / self.year_fraction.basis
        floating = note.fixing * elapsed
        interest = note.cash * floating
        premium = note.exposure * note.contract_spread * (days / _PREMIUM_BASIS)
        fees = (note.exposure * self.exposure_fee + self.running_fee) * elapsed
        coupon = floating + self.margin * elapsed
        note.period_elapsed = note.period_elapsed + elapsed
        note.accrued_interest = note.accrued_interest + interest
        note.accrued_premium = note.accrued_premium + premium
        note.accrued_fees = note.accrued_fees + fees
        note.accrued_coupon = note.accrued_coupon + coupon
        note.last_step = np.array([step.day])
        if step.explaining:
            step.explain("carry", interest + premium)
            step.explain("fees", -fees)
            step.explain("coupons", -coupon)

    def pay_coupon(self, note: CpdoState, step: Step) -> None:
        self._settle_accruals(note, step)
        self._fix_rate(note, step)

    def mark(self, note: CpdoState, step: Step) -> None:
        """Steps 5, 6 and 8: value the liabilities and the index position, and add up the NAV."""
        self._value_liabilities(note, step)
        quote = step.market[self.spread]
        life = (note.index_maturity - step.day) / DAYS_A_YEAR
        last_quote, last_spread, last_mtm = note.quote, note.spread, note.mtm
        last_room = self._room(note) if quote.skipped else None
        note.quote, note.spread = quote.level, quote.at(life)
        self._value_position(note, step, life)
        if quote.skipped and last_room is not None:
            self._mark_breaches(note, quote.skipped, last_room)
        if step.explaining:
            aged = IndexQuote(last_quote, quote.life, quote.time_decay).at(life)
            roll_down = (last_spread - aged) * note.exposure * note.annuity
            step.explain("roll_down", roll_down)
            step.explain("spread_moves", note.mtm - last_mtm - roll_down)

    def test_triggers(self, note: CpdoState, step: Step) -> None:
        """Cash out at the floor. Cash in once the NAV, after the cost of unwinding, covers all that is owed."""
        step.finish(Outcome.CASH_OUT, note.nav <= self.terms.cash_out_level, self.redeem)
        if self.terms.cash_in and np.count_nonzero(note.nav >= note.target):
            covered = note.nav - self._unwind_cost(note, step) >= note.target
            step.finish(Outcome.CASH_IN, covered & (step.day < note.maturity), self.cash_in)

    def roll_index(self, note: CpdoState, step: Step) -> None:
        """Buy back the old series and sell the new, paying half the bid-offer on each."""
        seasoned = note.issue < step.day  # a note issued today holds nothing yet
        self._realise(note, step, note.mtm)
        self._pay_half_bid_offer(note, step, note.exposure)
        self._value_position(note, step, self._enter_new_series(note, step))
        if self.terms.rebalance_on_roll:
            note.exposure = self._target_leverage(note, step, remember=False) * seasoned
        self._pay_half_bid_offer(note, step, note.exposure)
        step.log("roll", note.contract_spread / BASIS_POINT, seasoned, "bp on the new series")

    def rebalance(self, note: CpdoState, step: Step) -> None:
        """Steps 9 to 14: move to the rule's leverage when the exposure has left the band around it."""
        wanted = self._target_leverage(note, step)
        change = wanted - note.exposure
        trading = np.abs(change) > wanted * self.terms.rebalance_band
        if not np.count_nonzero(trading):
            return
        change = change * (trading & (step.day < note.maturity))
        sold = np.maximum(change, 0.0)
        self._realise(note, step, (sold - change) * (note.contract_spread - note.spread) * note.annuity)
        note.exposure = note.exposure + change
        new_share = sold / np.maximum(note.exposure, _ROUNDING)
        note.contract_spread = note.contract_spread + new_share * (note.spread - note.contract_spread)
        if self.terms.bid_offer_on_rebalance:
            self._pay_half_bid_offer(note, step, np.abs(change))
        if step.explaining:
            step.log("rebalance", note.exposure, change != 0, "x leverage")

    def mature(self, note: CpdoState, step: Step) -> None:
        step.finish(Outcome.MATURED, settle=self.redeem)

    def cash_in(self, note: CpdoState, step: Step) -> None:
        """Unwind, and leave the cash on deposit to meet the remaining payments."""
        self._unwind(note, step)
        step.book("defeasance", -note.cash)

    def redeem(self, note: CpdoState, step: Step) -> None:
        """Unwind and repay up to par. The arranger keeps any surplus and bears any gap below zero."""
        self._unwind(note, step)
        step.book("redemption", -np.clip(note.cash, 0.0, 1.0))
        step.book("surplus", np.minimum(1.0 - note.cash, 0.0))
        step.book("gap_loss", np.maximum(-note.cash, 0.0))

    def restart(self, state: CpdoState, step: Step) -> None:
        state.coupons_pv = np.zeros(1)
        state.deflator = state.deflator / self._deflator_today(state)

    def headroom(self, state: CpdoState) -> Sequence[Headroom]:
        return [Headroom(self.tranches[0], "cash-out", float(state.nav[0]), self.terms.cash_out_level)]

    def event_days(self) -> Sequence[Day]:
        events = self.market.default_events
        if events is None or isinstance(events, str):
            return []
        return [to_day(event.date) for event in events]

    def value(self, state: CpdoState) -> Floats:
        return state.nav[:, None]

    def measures(self, state: CpdoState) -> Mapping[str, Floats]:
        return {"target": state.target, "leverage": state.exposure, "spread_bp": state.spread / BASIS_POINT}

    def payoff(self, state: CpdoState, outcome: Outcome) -> Payoff:
        if outcome in (Outcome.CASH_OUT, Outcome.MATURED):
            shortfall = np.clip(1.0 - state.nav, 0.0, 1.0)
        else:
            shortfall = np.zeros_like(state.nav)
        promised = state.target - self.running_fee * state.coupon_annuity
        claim = np.clip(state.nav, 0.0, promised) + state.accrued_coupon
        return Payoff(
            loss=np.where(shortfall > _ROUNDING, shortfall, 0.0)[:, None],
            pv=(state.coupons_pv + self._deflator_today(state) * claim)[:, None],
            figures={"gap_loss": np.maximum(-state.nav, 0.0)[:, None]},
        )

    def description(self) -> str:
        terms = self.terms
        return (
            f"a {terms.maturity} CPDO that pays {terms.coupon_bp:g} bp over the floating rate, "
            f"at up to {terms.max_leverage:g} times leverage"
        )

    def assumptions(self) -> Sequence[str]:
        if self.terms.bid_offer_on_rebalance:
            costs = "Each roll pays the whole bid-offer, and the unwind and all other trades half."
        else:
            costs = "Each roll pays the whole bid-offer, and the unwind too. Rebalancing is free."
        assumed = [
            "Jobst et al. (2007) give no gearing, cushion, rebalancing band or running fees. The standard values "
            "(3, 0.10, 25%, 60 bp of par and 3.5 bp of exposure) are fitted to their results.",
            costs,
            "PV discounts the holder's cash flows along the note's own floating fixings.",
        ]
        if self.spread.traded:
            assumed.append("The index's quotes are turned into spreads, and the note trades at those with no upfront.")
        return assumed

    def warnings(self) -> Sequence[Notice]:
        if not self.index.unused:
            return []
        text = (
            f"terms.late_rolls: no roll moves to {', '.join(map(iso, self.index.unused))}. "
            f"A late roll is the one date listed within {LATEST_ROLL_DAYS} days after a roll's usual day."
        )
        return [Notice("unused_late_roll", text, "terms.late_rolls")]

    def _fix_rate(self, note: CpdoState, step: Step) -> None:
        """Start a coupon period at the curve's simple rate to its end."""
        note.coupon_place = self.coupons.following(note.coupon_place, note.last_place)
        note.period_end = self.coupons.days(note.coupon_place)
        days = np.maximum(note.period_end - step.day, 0)
        note.period_growth = 1.0 / step.market[self.curve].discount((days / DAYS_A_YEAR)[:, None])[:, 0]
        note.fixing = (note.period_growth - 1.0) * self.year_fraction.basis / np.maximum(days, 1)

    def _value_liabilities(self, note: CpdoState, step: Step) -> None:
        """PV_L. Floating coupons and par are worth par at the next fixing; accruals are already off the NAV."""
        curve = step.market[self.curve]
        days = note.period_end - step.day
        to_next_fixing = curve.discount((days / DAYS_A_YEAR)[:, None])[:, 0]
        later = self.coupons.discounted_days(curve, step.day, note.coupon_place, note.last_place)
        unaccrued = (days * to_next_fixing + later) / self.year_fraction.basis
        note.coupon_annuity = unaccrued - note.period_elapsed * (1 - to_next_fixing)
        floater = note.period_growth * to_next_fixing - note.fixing * note.period_elapsed
        note.target = floater + (self.margin + self.running_fee) * note.coupon_annuity

    def _value_position(self, note: CpdoState, step: Step, life: Floats) -> None:
        implied_by = note.contract_spread if self.terms.hazard_from == "contractual" else note.spread
        note.annuity = risky_annuity(step.market[self.curve].discounting, implied_by / (1 - self.terms.recovery), life)
        note.mtm = (note.contract_spread - note.spread) * note.exposure * note.annuity
        note.nav = note.cash + note.mtm + self._net_accruals(note)

    def _room(self, note: CpdoState) -> Floats:
        """Give the rise in the log spread that would take the NAV to its floor."""
        cushion = np.maximum(note.nav - self.terms.cash_out_level, 0.0)
        return np.log1p(cushion / np.maximum(note.exposure * note.annuity * note.spread, _ROUNDING))

    def _mark_breaches(self, note: CpdoState, skipped: SkippedDays, room_before: Floats) -> None:
        """A lane that fell through its floor on a day within a long step is marked as it stood on that day."""
        room = self._room(note)
        fall = np.expm1(room + skipped.overshoot) * note.spread * note.exposure * note.annuity
        fall = fall * (skipped.crossed(room_before, room) & (room > 0))
        note.mtm, note.nav = note.mtm - fall, note.nav - fall

    def _enter_new_series(self, note: CpdoState, step: Step) -> Floats:
        """Take the series that is on the run at today's spread, and give the years that it has to run."""
        quote = step.market[self.spread]
        note.index_maturity = np.array([self.index.maturity(step.day)])
        note.index_factor = np.ones(1)
        life = (note.index_maturity - step.day) / DAYS_A_YEAR
        note.quote = quote.level
        note.spread = note.contract_spread = quote.at(life)
        return life

    def _target_leverage(self, note: CpdoState, step: Step, remember: bool = True) -> Floats:
        view = NoteView(
            nav=note.nav,
            target=note.target,
            leverage=note.exposure,
            spread=note.spread,
            contract_spread=note.contract_spread,
            annuity=note.annuity,
            days_left=note.maturity - step.day,
            curve=step.market[self.curve],
            memory=note.memory,
        )
        wanted = self.strategy.target(view)
        if remember:  # once a step, though a roll date asks the rule twice
            note.memory = view.memory
        return np.minimum(np.maximum(wanted, 0.0), self.terms.max_leverage)

    def _bid_offer(self, note: CpdoState, step: Step) -> Floats:
        if self.quoted_bid_offer:
            return step.market[self.quoted_bid_offer]
        return note.spread * self.terms.bid_offer_share + self.terms.bid_offer_bp * BASIS_POINT

    def _pay_half_bid_offer(self, note: CpdoState, step: Step, notional: Floats) -> None:
        self._charge(note, step, "bid_offer", "costs", self._bid_offer(note, step) / 2 * notional * note.annuity)

    def _unwind_cost(self, note: CpdoState, step: Step) -> Floats:
        """The whole bid-offer, unless the half for opening was paid when the protection was first sold."""
        share = 0.5 if self.terms.bid_offer_on_rebalance else 1.0
        return share * self._bid_offer(note, step) * note.exposure * note.annuity

    def _unwind(self, note: CpdoState, step: Step) -> None:
        self._settle_accruals(note, step)
        self._realise(note, step, note.mtm)
        self._charge(note, step, "bid_offer", "costs", self._unwind_cost(note, step))
        note.exposure = np.zeros(1)

    def _settle_accruals(self, note: CpdoState, step: Step) -> None:
        step.book("interest", note.accrued_interest)
        step.book("premium", note.accrued_premium)
        step.book("default_loss", -note.accrued_defaults)
        step.book("fees", -note.accrued_fees)
        step.book("coupon", -note.accrued_coupon)
        note.cash = note.cash + self._net_accruals(note)
        note.deflator = self._deflator_today(note)
        note.period_elapsed = np.zeros(1)
        note.coupons_pv = note.coupons_pv + note.deflator * note.accrued_coupon
        note.accrued_interest = note.accrued_premium = np.zeros(1)
        note.accrued_defaults = note.accrued_fees = note.accrued_coupon = np.zeros(1)

    def _realise(self, note: CpdoState, step: Step, gain: Floats) -> None:
        """Move a gain from the mark into cash, which leaves the NAV as it is."""
        step.book("realised_mtm", gain)
        note.cash, note.mtm = note.cash + gain, note.mtm - gain

    def _charge(self, note: CpdoState, step: Step, cause: str, part: str, amount: Floats) -> None:
        note.cash, note.nav = note.cash - amount, note.nav - amount
        if step.explaining:
            paid = -amount
            step.book(cause, paid)
            step.explain(part, paid)

    def _net_accruals(self, note: CpdoState) -> Floats:
        owed = note.accrued_defaults + note.accrued_fees + note.accrued_coupon
        return note.accrued_interest + note.accrued_premium - owed

    def _deflator_today(self, note: CpdoState) -> Floats:
        return note.deflator / (1.0 + note.fixing * note.period_elapsed)
