"""A commodity forward, settled in cash at delivery. It is worth W·D(T)·(f(T) − K)."""

import contextlib
import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from instruments.contract import Handler
from instruments.events import Event, Outcome
from instruments.futures.legs import Leg
from instruments.futures.position import Position
from instruments.futures.state import ForwardState
from instruments.futures.terms import PositionTerms
from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.contract_codes import find_code
from marketdata.dates.calendars import calendar
from marketdata.dates.days import iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.futures.convenience import CommodityCurve
from marketdata.futures.specification import Specification
from marketdata.futures.strip import QuotedStrip, years_to
from marketdata.notices import Notice

_EXTRAPOLATED = Notice(
    "yield_extrapolated",
    "The forward delivers after the last contract quoted, so its yield is extrapolated.",
    "terms.delivery",
)


class ForwardTerms(PositionTerms):
    commodity: Specification
    # A date, a period from the issue, or a contract, whose last trading day it then is.
    delivery: Annotated[str, BeforeValidator(lambda value: iso(to_day(value)) if isinstance(value, dt.date) else value)]
    strike: float | None = None  # by default the forward price at issue
    lots: float = Field(default=1, ge=-1e9, le=1e9)

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.delivery_days(np.zeros(1, dtype=np.int64))
        return self

    def resolved_legs(self) -> list[Leg]:
        return [self._leg(self.commodity, self.delivery, 1.0)]

    def delivery_days(self, issues: Ints) -> Ints:
        spec = self.commodity
        if find_code(self.delivery):
            return spec.expiries(np.array([spec.contract(self.delivery)]))
        with contextlib.suppress(InputError):
            return calendar(spec.calendar).adjust(Period.parse(self.delivery).after(issues), "following")
        with contextlib.suppress(InputError):
            return np.array([to_day(self.delivery)])
        raise InputError(f"delivery '{self.delivery}' is not a date, a period such as 6m, or a contract such as 2012N")


class Forward(Position[ForwardState]):
    terms_type = ForwardTerms
    each_step = (Event.MARK,)

    terms: ForwardTerms

    def open(self, issues: Ints) -> ForwardState:
        delivery = self.terms.delivery_days(issues)
        if (issues >= delivery).any():
            raise InputError(f"the forward delivers on {iso(delivery[-1])}, so it cannot start on {iso(issues[-1])}.")
        fields = self._opening_fields(issues, delivery[:, None], np.ones((1, 1)))
        return ForwardState(**fields, maturity=delivery, strike=np.zeros(1), mark=np.zeros(1))

    def handlers(self) -> Mapping[Event, Handler[ForwardState]]:
        return {Event.ISSUE: self.issue, Event.MARK: self.mark, Event.MATURITY: self.deliver}

    def issue(self, forward: ForwardState, step: Step) -> None:
        """A strike away from the market is paid for at once, so the P&L starts from zero."""
        forward.lots = np.array([self.terms.lots])
        forward.opened = np.ones(1, dtype=bool)
        self._revalue(forward, step)  # for the forward price, which is the strike by default
        forward.strike = forward.prices[:, 0] if self.terms.strike is None else np.array([self.terms.strike])
        self._revalue(forward, step)
        forward.cash = -forward.mark
        step.book("upfront", forward.cash)
        step.log("trade", forward.lots, detail="lots")
        self._pay_costs(forward, step, np.abs(forward.lots), forward.shares, forward.prices)
        self._remember_curve(forward, step)

    def mark(self, position: ForwardState, step: Step) -> None:
        before = position.mark
        self._revalue(position, step)
        self._explain(position, step, position.mark - before)

    def deliver(self, forward: ForwardState, step: Step) -> None:
        step.book("delivery", forward.mark)
        forward.cash = forward.cash + forward.mark
        forward.mark = np.zeros(1)
        step.finish(Outcome.MATURED)

    def value(self, state: ForwardState) -> Floats:
        return (state.cash + state.mark)[:, None]

    def worth(self, position: ForwardState) -> Floats:
        return position.mark

    def leg_names(self, position: ForwardState) -> list[str]:
        return ["forward"]

    def linear_parts(
        self, position: ForwardState, years: Floats, null: Sequence[CommodityCurve], moved: Sequence[CommodityCurve]
    ) -> Floats:
        """The forward price holds the yield, so that part is zero. Rates act through the discount factor."""
        before, after = null[0], moved[0]
        price = before.forward(years)[:, 0]
        discount = before.rates.discount(years)[:, 0]
        from_price = (after.forward(years)[:, 0] - price) * discount
        from_rates = (after.rates.discount(years)[:, 0] - discount) * (price - position.strike)
        return np.array(np.broadcast_arrays(from_price, np.zeros(1), from_rates)) * self._units(position)

    def assumptions(self) -> Sequence[str]:
        settled = "A forward settles at the spot quote, or else the expiring future, or else the implied spot."
        return (*super().assumptions(), settled)

    def _fitted_value(
        self, position: ForwardState, spots: Floats, yield_discounts: Floats, discounts: Floats
    ) -> Floats:
        return (spots[:, 0] * yield_discounts[:, 0] - position.strike * discounts[:, 0]) * self._units(position)

    def _units(self, forward: ForwardState) -> Floats:
        return forward.lots * self.legs.multiplier

    def _revalue(self, forward: ForwardState, step: Step) -> None:
        (strip,) = self._observe(step)
        years = years_to(forward.due, step.day)
        if isinstance(strip, QuotedStrip) and (years.any() or not strip.cash_price.all()):
            strip.require_curve()
            if years.max() > strip.reach:
                step.warn(_EXTRAPOLATED)
        forward.prices = np.where(years > 0, strip.curve.forward(years), strip.cash_price[:, None])
        discount = strip.curve.rates.discount(years)[:, 0]
        forward.mark = (forward.prices[:, 0] - forward.strike) * discount * self._units(forward)
