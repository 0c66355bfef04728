"""A CDCO's rules. Each tranche is a note at par that has sold protection on one slice of the pool's loss."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from instruments.capabilities.prices import Rows, TrancheQuotes
from instruments.cdco.base_correlation import fitted_quotes
from instruments.cdco.checks import check_convention, check_market, early_triggers, strikes_at_issue
from instruments.cdco.legs import Legs
from instruments.cdco.pricing import Pricing
from instruments.cdco.quotes import Quote, quotes_by_day
from instruments.cdco.schedule import index_series, period_days
from instruments.cdco.semi_analytic import Values
from instruments.cdco.state import CdcoState
from instruments.cdco.terms import CdcoMarket, CdcoTerms
from instruments.cdco.write_downs import WriteDowns, by_row
from instruments.contract import Handler, Headroom, Instrument, Payoff
from instruments.events import Event, Outcome
from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.feeds.credit import TradedIndex
from marketdata.feeds.curves import Discounting
from marketdata.feeds.reference_pool import Losses, PoolMarket
from marketdata.feeds.tranche_quotes import StoredQuotes
from marketdata.feeds.view import Need
from marketdata.models.default_times.model import CopulaModel
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

S = TypeVar("S", bound=CdcoState)

_QUICK_SECONDS = 10
_POOL_LOSS = "percent_of_pool_lost"  # rounded up
_INDEX_COUPON = 100 * BASIS_POINT
_NO_DEFAULTS = Notice(
    "no_default_events",
    "No credit defaults in this replay. List defaults in market.default_events, or set it to [].",
    "market.default_events",
)


class Cdco(Instrument[S]):
    """Tranches of a pool of credit default swaps and commodity trigger swaps."""

    terms_type = CdcoTerms
    market_type = CdcoMarket
    models = (CopulaModel,)
    rules = "index_hedge"

    each_step: tuple[Event, ...] = (Event.DEFAULT, Event.ACCRUAL, Event.MARK)
    step = Period(1, "m")
    path_dependent = False  # every loss carries its own time, so one step serves a simulation
    pnl_parts: tuple[str, ...] = ("issue_price", "premium", "coupons", "defaults", "triggers", "mark")
    premium_part = "premium"
    bought_at_mark = True  # a fixed coupon comes with an upfront

    terms: CdcoTerms
    market: CdcoMarket
    model: CopulaModel

    def __init__(self, terms: CdcoTerms, market: CdcoMarket, strategy: object, model: CopulaModel) -> None:
        super().__init__(terms, market, strategy, model)
        check_convention(terms, market, model, hedged=strategy is not None)
        self.tranches = tuple(one.name for one in terms.tranches)
        stated = [np.nan if isinstance(one.coupon_bp, str) else one.coupon_bp for one in terms.tranches]
        self.coupons = np.array(stated) * BASIS_POINT  # NaN where the coupon is the fair premium at issue
        self.basis = float(terms.day_count.removeprefix("act/"))
        self.continuous = isinstance(terms.premium_every, str)

        self.curve = Discounting("curve", market.curve, market.max_gap_days, market.discount_curve)
        self.names = _pool_market(terms, market, self.curve)
        self.pool = self.names.pool
        from_spreads = any(one.hazard is None or one.series or market.spread for one in self.pool.credits)
        self.risk_neutral = from_spreads or terms.convention == "isda"
        self.pricing = Pricing(terms, self.names, model)
        self.attachments, self.detachments = self.pricing.points
        check_market(self.names, self.pool, market)

    def needs(self) -> Sequence[Need[Any]]:
        return self.curve, self.names

    def open(self, issues: Ints) -> S:
        days, zeros = period_days(self.terms, issues), np.zeros((1, len(self.tranches)))
        given: dict[str, Any] = dict.fromkeys(("coupon", "loss", "protection", "annuity", "accrued", "mtm"), zeros)
        given["lost_before"] = zeros
        given |= dict.fromkeys(("defaults", "triggers"), np.zeros(1, dtype=np.int64))
        state = CdcoState(
            issue=issues,
            maturity=calendar(self.terms.calendar).adjust(days[:, -1], "following"),
            last_step=issues,
            period_days=days,
            log_discounts=np.zeros((1, days.shape[1])),
            strikes=np.zeros((1, len(self.pool.commodities))),
            standing=np.ones((1, len(self.pool.entry_of)), dtype=bool),
            pool_loss=np.zeros(1),
            **given,
        )
        return cast(S, state)

    def schedule(self, state: S) -> Mapping[Event, Ints]:
        days = np.column_stack([state.period_days[:, :-1], state.maturity])
        paying = np.where(days > state.issue[:, None], days, NEVER)
        return {Event.DEFAULT: state.maturity[:, None], Event.COUPON: paying}

    def handlers(self) -> Mapping[Event, Handler[S]]:
        return {
            Event.ISSUE: self.issue,
            Event.DEFAULT: self.bear_losses,
            Event.ACCRUAL: self.accrue,
            Event.COUPON: self.pay_premium,
            Event.MARK: self.mark,
            Event.MATURITY: self.mature,
        }

    def issue(self, note: S, step: Step) -> None:
        """Fix the strikes, the coupons, and the curve that discounts the legs."""
        quotes, curve = step.market[self.names].quotes, step.market[self.curve]
        note.strikes = strikes_at_issue(self.pool, quotes, step.day)[None]
        note.log_discounts = Legs.log_discounts(curve, step.day, note.period_days)
        note.annuity = self._legs(note).full_annuity[:, None].repeat(len(self.tranches), axis=1)
        note.coupon = self.coupons[None]
        if np.isnan(self.coupons).any():
            protection, annuity, _ = self._fair_legs(note, step)
            note.coupon = np.where(np.isnan(note.coupon), protection / np.maximum(annuity, 1e-12), note.coupon)
        step.book_tranches("proceeds", 1 - note.loss, self.tranches)
        if self.pool.credits and self.market.default_events is None:
            step.warn(_NO_DEFAULTS)

    def bear_losses(self, note: S, step: Step) -> None:
        """Write the tranches down for each default and trigger since the last step, as of its own day."""
        events = step.market[self.names].losses(note.issue, note.last_step, note.strikes)
        if step.day > (ends := note.period_days[:, -1]).min():
            covered = events.day <= by_row(ends, len(note))[events.row]
            events = Losses._make(column[covered] for column in events)
        if not note.standing.all():
            standing = by_row(note.standing, len(note))[events.row, events.name]
            events = Losses._make(column[standing] for column in events)
        if not len(events.row):
            return
        lanes, row = len(note), events.row
        taken = WriteDowns(lanes, row, events.amount, note.pool_loss, self.pricing.points)
        discount, unearned = self._legs(note).at(row, events.day)
        note.protection = note.protection + taken.by_lane(discount)
        note.annuity = np.maximum(note.annuity - taken.by_lane(unearned), 0.0)
        note.pool_loss, note.loss = taken.of_pool, taken.of_tranches
        self._recover(note, step, events, unearned)
        credit = self.pool.entry_of[events.name] < len(self.pool.credits)
        note.defaults = note.defaults + np.bincount(row[credit], minlength=lanes)
        note.triggers = note.triggers + np.bincount(row[~credit], minlength=lanes)

        if step.explaining or step.day < note.maturity.max():  # only a later step or the ledger reads the rest
            note.standing = by_row(note.standing, lanes).copy()
            note.standing[row, events.name] = False
            self._earn(note, step, taken.by_lane(events.day - by_row(note.last_step, lanes)[row]))
            for part, own in (("defaults", credit), ("triggers", ~credit)):
                if part in self.pnl_parts:
                    step.explain(part, -taken.by_lane(own))
                    step.book_tranches(f"{part[:-1]}_loss", -taken.by_lane(own), self.tranches)
            self._log(step, events, lanes)

    def accrue(self, note: S, step: Step) -> None:
        until = np.minimum(step.day, note.period_days[:, -1])
        self._earn(note, step, self.outstanding(note) * (until - note.last_step)[:, None])
        note.last_step = until
        if self.continuous:
            self.pay_premium(note, step)

    def pay_premium(self, note: S, step: Step) -> None:
        """The swap's premium comes in, and goes out to the holder as the coupon."""
        step.book_tranches("premium", note.accrued, self.tranches)
        step.book_tranches("coupon", -note.accrued, self.tranches)
        step.explain("coupons", -note.accrued)
        note.accrued = np.zeros_like(note.accrued[:1])

    def mark(self, note: S, step: Step) -> None:
        """Value what is left of each swap on today's spreads, prices and curve."""
        quotes, curve, lanes = step.market[self.names].quotes, step.market[self.curve], len(note)
        credits = self.pricing.credit_curves(step.day, quotes, curve, int(note.maturity.max()))
        mtm = np.zeros((lanes, len(self.tranches)))
        for row in np.flatnonzero(by_row(note.period_days[:, -1], lanes) > step.day):
            one = note.take(np.array([row]))
            valuation = self.pricing.valuation(one, step.day, quotes, curve, credits)
            values = valuation.values(self.pricing.form, *self.pricing.points)
            mtm[row] = one.coupon[0] * values.annuity - values.protection
        new = (note.issue == step.day)[:, None]
        step.explain("issue_price", (mtm - note.mtm) * new)
        step.explain("mark", (mtm - note.mtm) * ~new)
        note.mtm = mtm

    def mature(self, note: S, step: Step) -> None:
        note.mtm = np.zeros_like(note.mtm[:1])
        if step.explaining:
            step.book_tranches("redemption", -self.outstanding(note), self.tranches)
        step.finish(Outcome.MATURED)

    def restart(self, state: S, step: Step) -> None:
        """Start both legs again, on today's curve and on what is outstanding."""
        state.period_days, state.last_step = np.maximum(state.period_days, step.day), np.array([step.day])
        state.log_discounts = Legs.log_discounts(step.market[self.curve], step.day, state.period_days)
        state.annuity = self._legs(state).full_annuity[:, None] * self.outstanding(state)
        state.lost_before, state.protection = 1 - self.outstanding(state), np.zeros_like(state.loss)

    def outstanding(self, state: S) -> Floats:
        return 1 - state.loss

    def headroom(self, state: S) -> Sequence[Headroom]:
        points, lost = zip(self.tranches, self.attachments.tolist(), strict=True), float(state.pool_loss[0])
        return [Headroom(name, "attachment", lost, attachment, ceiling=True) for name, attachment in points]

    def event_days(self) -> Sequence[Day]:
        return [to_day(event.date) for event in self.names.defaults]

    def value(self, state: S) -> Floats:
        return 1 + state.accrued + state.mtm - state.loss

    def measures(self, state: S) -> Mapping[str, Floats]:
        return {"pool_loss": state.pool_loss}

    def payoff(self, state: S, outcome: Outcome) -> Payoff:
        annuity, mtm = state.annuity, state.mtm
        if outcome is Outcome.OPEN:
            discount, unearned = self._legs(state).at(np.arange(len(state)), by_row(state.last_step, len(state)))
            annuity, mtm = annuity - self.outstanding(state) * unearned[:, None], mtm * discount[:, None]
        counts = {"defaults": state.defaults} if self.pool.credits else {}
        counts[_POOL_LOSS] = np.ceil(100 * state.pool_loss - 1e-9).astype(np.int64)
        return Payoff(
            loss=state.loss,
            pv=1 - state.lost_before + mtm + state.coupon * annuity - state.protection,
            figures={"coupon_bp": state.coupon / BASIS_POINT, "protection_leg": state.protection, "annuity": annuity},
            ratios={"premium_bp": (state.protection / BASIS_POINT, annuity)},
            counts=counts | ({"triggers": state.triggers} if self.pool.commodities else {}),
        )

    def count_marks(self) -> Mapping[str, Mapping[str, float]]:
        return {_POOL_LOSS: dict(zip(self.tranches, (100 * self.attachments).round(6).tolist(), strict=True))}

    def marking_seconds(self, issues: int, marks: int) -> float:
        return marks * (3e-3 + self.pricing.effort.seconds * self.pricing.effort.feasible)

    @property
    def closed_form_is_quick(self) -> bool:
        return self.pricing.form.exact and self.pricing.effort.seconds <= _QUICK_SECONDS

    @property
    def usual_method(self) -> str:
        return "simulation"

    @property
    def unsimulated(self) -> str:
        return ""

    def closed_form(self, state: S, step: Step) -> Mapping[str, Floats]:
        quotes, curve = step.market[self.names].quotes, step.market[self.curve]
        return self.pricing.table(state, step.day, quotes, curve, np.isnan(self.coupons))

    def quotes(self, source: object, until: Day) -> TrancheQuotes:
        return quotes_by_day(self.terms, source, until)

    def base_correlations(self, state: S, step: Step, quotes: Rows) -> tuple[Rows, bool]:
        market, parsed = step.market[self.names].quotes, [Quote(**row) for row in quotes]
        if level := parsed[0].index_bp:
            market = replace(market, index=level * BASIS_POINT)
        valuation = self.pricing.valuation(state, step.day, market, step.market[self.curve])
        return fitted_quotes(valuation, self.terms.tranches, parsed), market.index is not None or bool(market.spreads)

    def description(self) -> str:
        names = np.bincount(self.pool.entry_of >= len(self.pool.credits), minlength=2)
        pool = " and ".join(
            f"{count:,} {kind}" for count, kind in zip(names, ("credits", "commodity swaps"), strict=True) if count
        )
        term = self.terms.maturity
        return f"a set of synthetic tranches on {pool}, {'for' if isinstance(term, Period) else 'to'} {term}"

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
        return early_triggers(self.names, self.pool, self.model.stated_curve(self.curve))

    def _fair_legs(self, note: S, step: Step) -> Values:
        return self.pricing.at_issue(note, step.day, step.market[self.names].quotes, step.market[self.curve])

    def _recover(self, note: S, step: Step, events: Losses, unearned: Floats) -> None:
        """Under the paper's conventions, recoveries write nothing down."""

    def _legs(self, note: S) -> Legs:
        return Legs(note.period_days, note.log_discounts, self.basis, self.continuous)

    def _earn(self, note: S, step: Step, notional_days: Floats) -> None:
        premium = note.coupon * notional_days / self.basis
        note.accrued = note.accrued + premium
        step.explain(self.premium_part, premium)

    def _log(self, step: Step, events: Losses, lanes: int) -> None:
        for row, day, name, amount in zip(*events, strict=True) if step.explaining else ():
            entry = self.pool.entry_of[name]
            kind = "default" if entry < len(self.pool.credits) else "trigger"
            detail = f"% of the pool: {self.pool.entries[entry].name} on {iso(day)}"
            step.log(kind, np.array([100 * amount]), np.arange(lanes) == row, detail)


def _pool_market(terms: CdcoTerms, market: CdcoMarket, curve: Discounting) -> PoolMarket:
    pool, dated = terms.pool(), not isinstance(terms.maturity, Period)
    defaults = market.default_events or ()
    plain = PoolMarket("pool", pool, market.spread, market.spread_tenor, defaults, market.max_gap_days, dated)
    if terms.convention == "paper":
        return plain
    coupon = market.index_coupon_bp and market.index_coupon_bp * BASIS_POINT
    recovery = float(np.sort(pool.recoveries[pool.entry_of])[len(pool.entry_of) // 2])
    ends = to_day(terms.maturity) if market.spread_quoting == "own_series" else None
    series = index_series(terms, market.spread_tenor)
    traded = TradedIndex(series, coupon or _INDEX_COUPON, recovery, curve, market.quoted_as or "spread", ends)
    fixed = {(t.attachment, t.detachment): t.coupon_bp * BASIS_POINT for t in terms.tranches if t.coupon_bp != "fair"}
    return replace(
        plain, traded=traded, tranche_quotes=StoredQuotes(market.quotes, fixed, coupon) if market.quotes else None
    )
