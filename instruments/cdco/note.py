"""The rules that synthetic tranches share. Each is a note at par that has sold protection on a slice of a pool."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from instruments.capabilities.prices import TrancheQuotes
from instruments.cdco.checks import check_market, strikes_at_issue
from instruments.cdco.legs import LegSchedule
from instruments.cdco.prices import TrancheValues
from instruments.cdco.quotes import quotes_by_day
from instruments.cdco.state import CdcoState
from instruments.cdco.terms import CdcoMarket, CdcoTerms
from instruments.cdco.write_downs import WriteDowns, by_row
from instruments.contract import Handler, Headroom, Instrument, Payoff
from instruments.events import Event, Outcome
from instruments.step import Step
from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.feeds.curves import Discounting
from marketdata.feeds.reference_pool import LossEvents, PoolMarket
from marketdata.feeds.view import Need
from marketdata.models.default_times.model import CopulaModel
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

S = TypeVar("S", bound=CdcoState)

_POOL_LOSS = "percent_of_pool_lost"  # rounded up
_NO_DEFAULTS = Notice(
    "no_default_events",
    "No credit defaults in this replay. List defaults in market.default_events, or set it to [].",
    "market.default_events",
)


class SyntheticTranches(Instrument[S]):
    """Tranches of a pool of credit default swaps and commodity trigger swaps.

    This class books the losses and the premium. A convention adds the dates, the marks and the prices.
    """

    terms_type = CdcoTerms
    market_type = CdcoMarket
    models = (CopulaModel,)
    rules = "index_hedge"

    each_step: tuple[Event, ...] = (Event.DEFAULT, Event.ACCRUAL, Event.MARK)
    step = Period(1, "m")
    path_dependent = False  # every loss carries its own time, so one step serves a simulation
    bought_at_mark = True  # a fixed coupon comes with an upfront

    premium_part: ClassVar[str]  # the part of the P&L that premium counts in
    takes_index_price: ClassVar[bool]  # whether a table of quotes may give the index as a price

    terms: CdcoTerms
    market: CdcoMarket
    model: CopulaModel

    def __init__(self, terms: CdcoTerms, market: CdcoMarket, strategy: object, model: CopulaModel) -> None:
        super().__init__(terms, market, strategy, model)
        self.tranches = tuple(tranche.name for tranche in terms.tranches)
        self.points = np.array([(tranche.attachment, tranche.detachment) for tranche in terms.tranches]).T
        self.attachments, self.detachments = self.points
        stated = [np.nan if tranche.coupon_bp == "fair" else tranche.coupon_bp for tranche in terms.tranches]
        self.coupons = np.array(stated) * BASIS_POINT  # NaN where the coupon is the fair premium at issue
        self.basis = terms.days_a_year
        self.continuous = terms.pays_continuously

        self.curve = Discounting("curve", market.curve, market.max_gap_days, market.discount_curve)
        self.names = self._pool_market()
        self.pool = self.names.pool
        self.blocks = model.blocks(self.pool)
        check_market(self.names, market)

    @abstractmethod
    def mark(self, note: S, step: Step) -> None:
        """Value what is left of each swap on today's spreads, prices and curve."""

    @abstractmethod
    def _values_at_issue(self, note: S, step: Step) -> TrancheValues:
        """Value a new issue's legs, which fix its fair coupons."""

    @abstractmethod
    def _recover(self, note: S, step: Step, events: LossEvents, unearned: Floats) -> None:
        """Apply what the names in `events` recover. `unearned` is as `LegSchedule.at` gives it for their days."""

    def _pool_market(self) -> PoolMarket:
        return PoolMarket(
            "pool",
            self.terms.pool(),
            index=self.market.spread,
            tenor=self.market.spread_tenor,
            defaults=self.market.default_events or (),
            max_gap_days=self.market.max_gap_days,
            ends_on_a_date=not isinstance(self.terms.maturity, Period),
        )

    def needs(self) -> Sequence[Need[Any]]:
        return self.curve, self.names

    def _opening_fields(self, issues: Ints, period_days: Ints) -> dict[str, Array]:
        """Give the fields of a `CdcoState` just before its issue."""
        by_tranche = np.zeros((1, len(self.tranches)))
        no_events = np.zeros(1, dtype=np.int64)
        return {
            "issue": issues,
            "maturity": calendar(self.terms.calendar).adjust(period_days[:, -1], "following"),
            "last_step": issues,
            "period_days": period_days,
            "log_discounts": np.zeros((1, period_days.shape[1])),
            "strikes": np.zeros((1, len(self.pool.commodities))),
            "standing": np.ones((1, len(self.pool.entry_of)), dtype=bool),
            "defaults": no_events,
            "triggers": no_events,
            "pool_loss": np.zeros(1),
            **dict.fromkeys(("coupon", "loss", "lost_before", "protection", "annuity", "accrued", "mtm"), by_tranche),
        }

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
        note.strikes = strikes_at_issue(self.pool, step.market[self.names].quotes, step.day)[None]
        note.log_discounts = LegSchedule.log_discounts(step.market[self.curve], step.day, note.period_days)
        note.annuity = self._legs(note).full_annuity[:, None].repeat(len(self.tranches), axis=1)
        note.coupon = self.coupons[None]
        if np.isnan(self.coupons).any():
            values = self._values_at_issue(note, step)
            fair = values.protection / np.maximum(values.annuity, 1e-12)
            note.coupon = np.where(np.isnan(note.coupon), fair, note.coupon)
        step.book_tranches("proceeds", 1 - note.loss, self.tranches)
        if self.pool.credits and self.market.default_events is None:
            step.warn(_NO_DEFAULTS)

    def bear_losses(self, note: S, step: Step) -> None:
        """Write the tranches down for each default and trigger since the last step, as of its own day."""
        events = self._covered_events(note, step)
        if not len(events.row):
            return
        lanes = len(note)
        taken = WriteDowns(lanes, events.row, events.amount, note.pool_loss, self.points)
        discount, unearned = self._legs(note).at(events.row, events.day)
        note.protection = note.protection + taken.by_lane(discount)
        note.annuity = np.maximum(note.annuity - taken.by_lane(unearned), 0.0)
        note.pool_loss = taken.of_pool
        note.loss = taken.of_tranches
        self._recover(note, step, events, unearned)
        is_default = self.pool.entry_of[events.name] < len(self.pool.credits)
        note.defaults = note.defaults + np.bincount(events.row[is_default], minlength=lanes)
        note.triggers = note.triggers + np.bincount(events.row[~is_default], minlength=lanes)
        if not self._is_read_later(note, step):
            return

        note.standing = by_row(note.standing, lanes).copy()
        note.standing[events.row, events.name] = False
        self._earn_until_written_down(note, step, events, taken)
        self._book_loss(step, "defaults", "default_loss", taken.by_lane(is_default))
        if self.pool.commodities:
            self._book_loss(step, "triggers", "trigger_loss", taken.by_lane(~is_default))
        if step.explaining:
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

    def mature(self, note: S, step: Step) -> None:
        note.mtm = np.zeros_like(note.mtm[:1])
        if step.explaining:
            step.book_tranches("redemption", -self.outstanding(note), self.tranches)
        step.finish(Outcome.MATURED)

    def restart(self, state: S, step: Step) -> None:
        """Start both legs again, on today's curve and on what is outstanding."""
        state.period_days = np.maximum(state.period_days, step.day)
        state.last_step = np.array([step.day])
        state.log_discounts = LegSchedule.log_discounts(step.market[self.curve], step.day, state.period_days)
        state.annuity = self._legs(state).full_annuity[:, None] * self.outstanding(state)
        state.lost_before = 1 - self.outstanding(state)
        state.protection = np.zeros_like(state.loss)

    def outstanding(self, state: S) -> Floats:
        return 1 - state.loss

    def headroom(self, state: S) -> Sequence[Headroom]:
        lost = float(state.pool_loss[0])
        return [
            Headroom(tranche, "attachment", lost, attachment, ceiling=True)
            for tranche, attachment in zip(self.tranches, self.attachments.tolist(), strict=True)
        ]

    def event_days(self) -> Sequence[Day]:
        return [to_day(event.date) for event in self.names.defaults]

    def value(self, state: S) -> Floats:
        return 1 + state.accrued + state.mtm - state.loss

    def measures(self, state: S) -> Mapping[str, Floats]:
        return {"pool_loss": state.pool_loss}

    def payoff(self, state: S, outcome: Outcome) -> Payoff:
        annuity, mtm = state.annuity, state.mtm
        if outcome is Outcome.OPEN:  # the mark stands for all that comes after the last step
            discount, unearned = self._legs(state).at(np.arange(len(state)), by_row(state.last_step, len(state)))
            annuity = annuity - self.outstanding(state) * unearned[:, None]
            mtm = mtm * discount[:, None]
        counts = {}
        if self.pool.credits:
            counts["defaults"] = state.defaults
        counts[_POOL_LOSS] = np.ceil(100 * state.pool_loss - 1e-9).astype(np.int64)
        if self.pool.commodities:
            counts["triggers"] = state.triggers
        return Payoff(
            loss=state.loss,
            pv=1 - state.lost_before + mtm + state.coupon * annuity - state.protection,
            figures={"coupon_bp": state.coupon / BASIS_POINT, "protection_leg": state.protection, "annuity": annuity},
            ratios={"premium_bp": (state.protection / BASIS_POINT, annuity)},
            counts=counts,
        )

    def count_marks(self) -> Mapping[str, Mapping[str, float]]:
        return {_POOL_LOSS: dict(zip(self.tranches, (100 * self.attachments).round(6).tolist(), strict=True))}

    def quotes(self, source: object, until: Day) -> TrancheQuotes:
        return quotes_by_day(self.terms, source, until, self.takes_index_price)

    def description(self) -> str:
        counts = {
            "credits": self.pool.counts[: len(self.pool.credits)].sum(),
            "commodity swaps": self.pool.counts[len(self.pool.credits) :].sum(),
        }
        pool = " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
        maturity = self.terms.maturity
        life = f"for {maturity}" if isinstance(maturity, Period) else f"to {maturity}"
        return f"a set of synthetic tranches on {pool}, {life}"

    def _covered_events(self, note: S, step: Step) -> LossEvents:
        """List the events since the last step that hit a standing name before protection ended."""
        events = step.market[self.names].losses(note.issue, note.last_step, note.strikes)
        ends = note.period_days[:, -1]
        if step.day > ends.min():
            events = events.where(events.day <= by_row(ends, len(note))[events.row])
        if not note.standing.all():
            events = events.where(by_row(note.standing, len(note))[events.row, events.name])
        return events

    @staticmethod
    def _is_read_later(note: S, step: Step) -> bool:
        """Say whether a later step or the ledger follows. If not, as on a simulated path, only the payoff matters."""
        return step.explaining or bool(step.day < note.maturity.max())

    def _legs(self, note: S) -> LegSchedule:
        return LegSchedule(note.period_days, note.log_discounts, self.basis, self.continuous)

    def _earn(self, note: S, step: Step, notional_days: Floats) -> None:
        premium = note.coupon * notional_days / self.basis
        note.accrued = note.accrued + premium
        step.explain(self.premium_part, premium)

    def _earn_until_written_down(self, note: S, step: Step, events: LossEvents, taken: WriteDowns) -> None:
        """What an event wrote down still earns premium from the last step to the event's day."""
        days = events.day - by_row(note.last_step, len(note))[events.row]
        self._earn(note, step, taken.by_lane(days))

    def _book_loss(self, step: Step, part: str, cause: str, loss: Floats) -> None:
        step.explain(part, -loss)
        step.book_tranches(cause, -loss, self.tranches)

    def _log(self, step: Step, events: LossEvents, lanes: int) -> None:
        for row, day, name, amount in zip(*events, strict=True):
            entry = self.pool.entry_of[name]
            kind = "default" if entry < len(self.pool.credits) else "trigger"
            detail = f"% of the pool: {self.pool.entries[entry].name} on {iso(day)}"
            step.log(kind, np.array([100 * amount]), np.arange(lanes) == row, detail)
