"""A note whose coupons are certain, and whose principal at maturity depends on commodity prices."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instruments.contract import Handler, Instrument
from instruments.events import Event, Outcome
from instruments.state import State
from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.daycounts import day_count
from marketdata.dates.days import DAYS_A_YEAR, iso
from marketdata.dates.periods import DAILY, Period
from marketdata.dates.schedules import payment_days
from marketdata.errors import InputError
from marketdata.feeds.curves import CurveKey, Discounting
from marketdata.feeds.fixings import Prices
from marketdata.feeds.keys import MarketKeys
from marketdata.feeds.view import Need
from marketdata.models.commodities.agency import AgencyModel
from marketdata.models.commodities.bootstrap import BootstrapModel
from marketdata.models.commodities.model import CommodityModel
from marketdata.models.commodities.trend import TrendModel
from marketdata.sections import CalendarName, Section, Tenor

MAX_COMMODITIES = 100


class CommodityNoteTerms(Section):
    maturity: Tenor = Period(60, "m")
    coupon_every: Tenor = Period(12, "m")
    rate_fixing: Literal["period", "issue"] = "period"  # "issue" fixes the swap rate to maturity, once
    day_count: Literal["act/360", "act/365"] = "act/365"
    calendar: CalendarName = "weekdays"
    average_count: int = Field(default=20, ge=1, le=520)  # fixings of an average; the last is at maturity
    average_every: Tenor = DAILY

    @model_validator(mode="after")
    def _in_months(self) -> Self:
        if self.coupon_every.unit != "m" or self.maturity.unit != "m":
            raise ValueError("maturity and coupon_every must be in months or years")
        return self

    def check_average(self) -> None:
        """Refuse an average that starts within a week of the issue. Only terms that take an average call this."""
        if (self.average_count - 1) * self.average_every.years > self.maturity.years - 7 / DAYS_A_YEAR:
            raise ValueError("average_count fixings, average_every apart, must all fall after the issue")


class CommodityNoteMarket(MarketKeys):
    curve: CurveKey
    prices: dict[str, str] = Field(default_factory=dict)  # a commodity's series, where it has another name


@dataclass(kw_only=True, eq=False)
class CommodityNoteState(State):
    """Prices are fractions of those at issue, shape (lanes, commodities). Amounts are (lanes, tranches), of par."""

    last_step: Ints
    initial: Floats  # the prices at issue, in their own units
    prices: Floats
    lowest: Floats
    highest: Floats
    average: Floats  # with the fixings still to come at today's prices
    average_days: Ints  # (lanes, fixings)
    average_sum: Floats
    average_taken: Ints

    coupon_days: Ints  # (lanes, coupons)
    coupon_periods: Floats  # (lanes, coupons): each coupon's year fraction
    period_start: Ints
    period_end: Ints
    fixing: Floats  # the floating rate of this period
    annuity: Floats  # of the unpaid periods, at this period's end
    discount: Floats  # from this period's end to maturity
    deflator: Floats  # from the issue to this period's start, along the fixings
    annuity_paid: Floats  # of the periods paid, at the issue
    coupons_pv: Floats  # of the coupons paid, at the issue

    principal: Floats  # what maturity pays if prices stay where they are
    nav: Floats


class CommodityNote(Instrument[CommodityNoteState]):
    """A subclass gives its commodities, its coupons and its principal."""

    market_type = CommodityNoteMarket
    models = (BootstrapModel, TrendModel, AgencyModel)

    each_step = (Event.TRIGGER, Event.MARK)
    pnl_parts = ("issue_price", "carry", "coupons", "rates", "prices")

    terms: CommodityNoteTerms
    averaged = False  # whether the principal reads `average`
    barriers = False  # whether it reads `lowest` or `highest`

    def __init__(
        self, terms: CommodityNoteTerms, market: CommodityNoteMarket, model: CommodityModel, names: Sequence[str]
    ) -> None:
        super().__init__(terms, market, None, model)
        self.commodities = tuple(names)
        series = {name.casefold(): name for name in names}
        for name, series_name in market.prices.items():
            if name.casefold() not in series:
                raise InputError(f"market.prices: the terms have no commodity '{name}', only {', '.join(names)}.")
            series[name.casefold()] = series_name
        self.prices = Prices("prices", tuple(series.values()), market.max_gap_days)
        self.curve = Discounting("curve", market.curve, market.max_gap_days)
        self.year_fraction = day_count(terms.day_count)
        self.path_dependent = self.barriers or model.whole_paths

    @abstractmethod
    def coupon_rates(self, fixing: Floats) -> Floats:
        """Give each tranche's coupon a year, shape (lanes or 1, tranches)."""

    @abstractmethod
    def principal(self, note: CommodityNoteState) -> Floats:
        """Give what maturity pays if prices stay where they are, shape (lanes or 1, tranches)."""

    def needs(self) -> Sequence[Need[Any]]:
        return self.prices, self.curve

    def open(self, issues: Ints) -> CommodityNoteState:
        terms = self.terms
        coupon_days = payment_days(issues, terms.maturity, terms.coupon_every, calendar(terms.calendar))
        average_days = self._average_days(coupon_days[:, -1])
        given: dict[str, Any] = dict.fromkeys(("issue", "last_step", "period_start", "period_end"), issues)
        given |= dict.fromkeys(
            ("initial", "prices", "lowest", "highest", "average"), np.ones((1, len(self.commodities)))
        )
        given |= dict.fromkeys(("principal", "nav"), np.ones((1, len(self.tranches))))
        given |= {
            "maturity": coupon_days[:, -1],
            "average_days": average_days,
            "average_sum": np.zeros((1, len(self.commodities))),
            "average_taken": np.zeros(1, dtype=np.int64),
            "coupon_days": coupon_days,
            "coupon_periods": self.year_fraction(np.column_stack([issues, coupon_days[:, :-1]]), coupon_days),
            "deflator": np.ones(1),
            "coupons_pv": np.zeros((1, len(self.tranches))),
        }
        return CommodityNoteState.zero_but(given)

    def schedule(self, state: CommodityNoteState) -> Mapping[Event, Ints]:
        # Maturity makes the last observation itself.
        return {Event.TRIGGER: state.average_days[:, :-1], Event.COUPON: state.coupon_days}

    def handlers(self) -> Mapping[Event, Handler[CommodityNoteState]]:
        return {
            Event.ISSUE: self.issue,
            Event.TRIGGER: self.observe,
            Event.COUPON: self.pay_coupon,
            Event.MARK: self.mark,
            Event.MATURITY: self.mature,
        }

    def issue(self, note: CommodityNoteState, step: Step) -> None:
        """Fix the prices that strikes refer to, and the first rate. The NAV then holds the coupons' value over par."""
        note.initial = step.market[self.prices]
        not_positive = np.argwhere(note.initial <= 0)
        if len(not_positive):
            lane, column = not_positive[0]
            raise InputError(
                f"series '{self.prices.names[column]}' is {note.initial[lane, column]:g} on {iso(step.day)}. The "
                "terms refer to fractions of the price at issue, which must be above zero. Choose another issue date."
            )
        step.book_tranches("proceeds", note.principal, self.tranches)
        self._start_period(note, step)
        note.principal = self.principal(note)
        self._revalue(note, step, "issue_price")

    def observe(self, note: CommodityNoteState, step: Step) -> None:
        """Read the day's prices, and work out the principal that they imply."""
        self._age(note, step)
        note.prices = step.market[self.prices] / note.initial
        if self.barriers:
            note.lowest, note.highest = np.minimum(note.lowest, note.prices), np.maximum(note.highest, note.prices)
        if self.averaged:
            count = note.average_days.shape[1]
            taken = (note.average_days <= step.day).sum(axis=1)
            new_fixings = taken - note.average_taken
            if np.count_nonzero(new_fixings):
                note.average_sum = note.average_sum + new_fixings[:, None] * note.prices
                note.average_taken = taken
            note.average = (note.average_sum + (count - taken)[:, None] * note.prices) / count
        note.principal = self.principal(note)
        if step.explaining:
            self._revalue(note, step, "prices")

    def pay_coupon(self, note: CommodityNoteState, step: Step) -> None:
        """Pay on the whole notional, as losses fall only at maturity."""
        self._age(note, step)
        coupon = self._accrued(note)
        step.book_tranches("coupon", -coupon, self.tranches)
        note.deflator = self.deflator_today(note)
        note.annuity_paid = note.annuity_paid + note.deflator * self.year_fraction(note.period_start, step.day)
        note.coupons_pv = note.coupons_pv + note.deflator[:, None] * coupon
        self._start_period(note, step)
        if step.explaining:
            self._revalue(note, step, "rates")

    def mark(self, note: CommodityNoteState, step: Step) -> None:
        """A replay has already revalued the note after each cause; a simulation does so here alone."""
        if not step.explaining:
            note.nav = self._nav(note)

    def mature(self, note: CommodityNoteState, step: Step) -> None:
        step.finish(Outcome.MATURED, settle=self.redeem)

    def redeem(self, note: CommodityNoteState, step: Step) -> None:
        self.observe(note, step)
        note.nav = note.principal
        if step.explaining:
            step.book_tranches("redemption", -note.principal, self.tranches)

    def value(self, state: CommodityNoteState) -> Floats:
        return state.nav

    def restart(self, state: CommodityNoteState, step: Step) -> None:
        state.deflator = state.deflator / self.deflator_today(state)
        state.coupons_pv = np.zeros_like(state.coupons_pv)
        state.annuity_paid = -self.year_fraction(state.period_start, state.last_step)

    def review_value(self, state: CommodityNoteState, expected_pv: Floats) -> Floats:
        """Bring the expected PV at issue forward, less the coupons that have been paid or have accrued."""
        return ((expected_pv - state.coupons_pv) / self.deflator_today(state)[:, None] - self._accrued(state))[0]

    def present_value(self, note: CommodityNoteState) -> Floats:
        """Give the holder's cash flows at the issue date. Those to come count at the NAV."""
        deflator = self.deflator_today(note)[:, None]
        return deflator * note.nav + (note.coupons_pv + deflator * self._accrued(note))

    def deflator_today(self, note: CommodityNoteState) -> Floats:
        whole = self.year_fraction(note.period_start, note.period_end)
        left = self.year_fraction(note.last_step, note.period_end)
        return note.deflator * (1 + note.fixing * left) / (1 + note.fixing * whole)

    def assumptions(self) -> Sequence[str]:
        if self.terms.rate_fixing == "issue":
            rate = "the swap rate to maturity on the issue date"
        else:
            rate = "the note's own fixings"
        measure = "real-world, except in a price" if self.model.measure == "historical" else "risk-neutral"
        return (
            "In a replay or a path, NAV is the value if prices and the floating rate stayed where they are, net of the "
            "accrued coupon. It is not a market price. At a rating review it is the model's expected PV.",
            f"PV discounts the holder's cash flows at {rate}. Probabilities are {measure}.",
        )

    def _average_days(self, maturities: Ints) -> Ints:
        """Give the days of the average's fixings, shape (lanes, fixings). With no average, that is maturity alone."""
        business = calendar(self.terms.calendar)
        every = self.terms.average_every
        fixings = self.terms.average_count if self.averaged else 1
        periods_from_maturity = np.arange(1 - fixings, 1)
        if every.unit == "d":
            offsets = (periods_from_maturity * every.count).tolist()
            return np.column_stack([business.advance(maturities, offset) for offset in offsets])
        return business.adjust(every.after(maturities[:, None], periods_from_maturity))

    def _start_period(self, note: CommodityNoteState, step: Step) -> None:
        unpaid = note.coupon_days > step.day
        passed = np.count_nonzero(~unpaid[:, :-1], axis=1)
        note.period_start = np.array([step.day])
        note.period_end = note.coupon_days[np.arange(len(passed)), passed]
        periods = note.coupon_periods * unpaid
        if self.terms.rate_fixing == "period":
            this_period = periods * (note.coupon_days == note.period_end[:, None])
            note.fixing = self._swap_rate(note, step, this_period, note.period_end)
        elif step.day == note.issue[0]:
            note.fixing = self._swap_rate(note, step, periods, note.maturity)
        later = periods * (note.coupon_days > note.period_end[:, None])
        discounts = 1 / np.cumprod(1 + note.fixing[:, None] * later, axis=1)
        note.annuity = np.vecdot(periods, discounts)
        note.discount = discounts[:, -1]

    def _swap_rate(self, note: CommodityNoteState, step: Step, periods: Floats, end: Ints) -> Floats:
        """Give the curve's par rate for some of the note's periods. With none left, it is zero."""
        curve = step.market[self.curve]
        annuity = curve.annuity(note.coupon_days - step.day, periods)
        at_end = curve.discount(((end - step.day) / DAYS_A_YEAR)[:, None])[:, 0]
        return (1 - at_end) / np.where(annuity > 0, annuity, np.inf)

    def _age(self, note: CommodityNoteState, step: Step) -> None:
        """Move the note on to today, with prices and rates as they were."""
        days = step.day - note.last_step
        note.last_step = np.array([step.day])
        if step.explaining and np.count_nonzero(days):
            coupon = self.coupon_rates(note.fixing) * (days / self.year_fraction.basis)[:, None]
            step.explain("coupons", -coupon)
            note.nav = note.nav - coupon
            self._revalue(note, step, "carry")

    def _revalue(self, note: CommodityNoteState, step: Step, cause: str) -> None:
        before = note.nav
        note.nav = self._nav(note)
        step.explain(cause, note.nav - before)

    def _nav(self, note: CommodityNoteState) -> Floats:
        to_period_end = 1 / (1 + note.fixing * self.year_fraction(note.last_step, note.period_end))
        coupons = self.coupon_rates(note.fixing) * (note.annuity * to_period_end)[:, None] - self._accrued(note)
        return note.principal * (note.discount * to_period_end)[:, None] + coupons

    def _accrued(self, note: CommodityNoteState) -> Floats:
        return self.coupon_rates(note.fixing) * self.year_fraction(note.period_start, note.last_step)[:, None]
