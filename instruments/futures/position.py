"""A position in one commodity: its value, its costs, and the causes of its P&L."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from instruments.capabilities.scenarios import Exposure
from instruments.contract import POSITION, Instrument, Payoff
from instruments.events import Outcome
from instruments.futures.state import PositionState
from instruments.futures.terms import PositionTerms
from instruments.step import Ledger, Step
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day
from marketdata.errors import InputError
from marketdata.feeds.view import Need
from marketdata.futures.convenience import CommodityCurve
from marketdata.futures.feed import FuturesPrices
from marketdata.futures.keys import FuturesMarket
from marketdata.futures.strip import QuotedStrip, Strip, years_to
from marketdata.models.resampling.model import ResamplingModel

P = TypeVar("P", bound=PositionState)

_ROUNDING = 1e-9


@dataclass(frozen=True)
class _OneDay:
    strip: Strip

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Strip:
        return self.strip


class Position(Instrument[P]):
    """It has no par. Its NAV is its P&L since it was opened, in the commodity's currency."""

    market_type = FuturesMarket
    models = (ResamplingModel,)

    tranches = (POSITION,)
    pnl_parts = ("spot", "convenience_yield", "rates", "time", "costs")
    rated = False

    model: ResamplingModel

    def __init__(self, terms: PositionTerms, market: FuturesMarket, strategy: Any, model: ResamplingModel) -> None:
        super().__init__(terms, market, strategy, model)
        self.spec = terms.commodity
        self.futures = FuturesPrices("nearby" if market.nearby else "contracts", self.spec, market)
        self.cost_a_lot = terms.commission + terms.bid_offer / 2 * self.spec.multiplier
        for quote in market.quotes:
            try:
                self.spec.contract(quote.contract)
            except InputError as error:
                raise InputError(f"market.quotes: {error}") from None

    def needs(self) -> Sequence[Need[Any]]:
        return [self.futures, self.futures.rates]

    @abstractmethod
    def mark(self, position: P, step: Step) -> None:
        """Value the legs at the day's prices, with no trade."""

    @abstractmethod
    def worth(self, position: P) -> Floats:
        """Give the value of what is held, at the last mark."""

    @abstractmethod
    def leg_names(self, position: P) -> list[str]:
        """Name the first lane's legs."""

    @abstractmethod
    def linear_parts(self, position: P, years: Floats, null: CommodityCurve, moved: CommodityCurve) -> Floats:
        """Give the first-order gains from the futures price, yields and rates, shape (3, lanes)."""

    @abstractmethod
    def _fitted_value(self, position: P, spot: Floats, yield_discounts: Floats, discounts: Floats) -> Floats:
        """Value the legs from the three factors."""

    def price(self, position: P) -> Floats:
        """Give the price of one unit: of the future, the spread or the forward."""
        return np.vecdot(position.prices, position.shares)

    def exposure(self, state: P) -> Exposure:
        lots, price, worth, costs = (
            float(one[0]) for one in (state.lots, self.price(state), self.worth(state), state.costs)
        )
        return Exposure(
            lots, price, worth, costs, self.leg_names(state), state.due[0], state.shares[0], state.prices[0]
        )

    def require_open(self, state: P, today: QuotedStrip) -> None: ...

    def scenario_gains(self, state: P, null: Strip, moved: Strip, scenarios: int) -> Floats:
        deterministic, total = self._gain(state, null, 1), self._gain(state, moved, scenarios)
        linear = self.linear_parts(state, years_to(state.due, moved.day), null.curve, moved.curve)
        return np.column_stack(np.broadcast_arrays(deterministic, *linear, total - deterministic - linear.sum(axis=0)))

    def measures(self, state: P) -> Mapping[str, Floats]:
        return {"price": self.price(state), "lots": state.lots}

    def restart(self, state: P, step: Step) -> None:
        state.counted_from = self.value(state)[:, 0]

    def payoff(self, state: P, outcome: Outcome) -> Payoff:
        nav = self.value(state) - state.counted_from[:, None]
        return Payoff(loss=np.where(nav < -_ROUNDING, -nav, 0.0), pv=nav, figures={"costs": state.costs[:, None]})

    def assumptions(self) -> Sequence[str]:
        spot = f"is '{self.market.spot}'" if self.market.spot else "is implied by the first two contracts"
        return (
            f"Amounts are in {self.spec.currency}, and a position's NAV is its P&L so far. Cash earns no interest.",
            f"A lot of {self.spec.name} is {self.spec.size:,g} {self.spec.unit}, priced in {self.spec.price_unit}. "
            f"The spot {spot}.",
        )

    def _gain(self, state: P, strip: Strip, lanes: int) -> Floats:
        marked = state.broadcast(lanes)
        self.mark(marked, Step(strip.day, marked, _OneDay(strip), Ledger()))
        return (self.value(marked) - self.value(state))[:, 0]

    def _blank(self, issues: Ints, due: Ints, shares: Floats) -> dict[str, Any]:
        """Give the fields that every position opens with."""
        legs = dict.fromkeys(("prices", "yield_discounts", "discounts"), np.ones((1, due.shape[1])))
        zeros = dict.fromkeys(("cash", "costs", "counted_from", "lots", "spot"), np.zeros(1))
        days = {"issue": issues, "last_step": issues, "due": due}
        return legs | zeros | days | {"shares": shares, "opened": np.zeros(1, dtype=bool)}

    def _observe(self, step: Step) -> Strip:
        strip = step.market[self.futures]
        for text in strip.warnings:
            step.warn(text)
        return strip

    def _pay_costs(self, position: P, step: Step, lots_traded: Floats) -> None:
        if self.cost_a_lot:
            cost = lots_traded * self.cost_a_lot
            position.cash, position.costs = position.cash - cost, position.costs + cost
            step.book("trading_costs", -cost)
            step.explain("costs", -cost)

    def _explain(self, position: P, step: Step, gain: Floats) -> None:
        """Move spot, then rates, then yields at the old times to maturity, and last let the time pass.

        The convenience yield also takes whatever the curve does not price, such as a settlement below zero.
        """
        if not step.explaining:
            return
        curve, then = step.market[self.futures].curve, years_to(position.due, position.last_step[:, None])
        old_yields, new_rates = position.yield_discounts, curve.rates.discount(then)
        start = self._fitted_value(position, position.spot, old_yields, position.discounts)
        after_spot = self._fitted_value(position, curve.spot, old_yields, position.discounts)
        after_rates = self._fitted_value(position, curve.spot, old_yields, new_rates)
        after_yields = self._fitted_value(position, curve.spot, curve.yields.discount(then), new_rates)
        self._remember_curve(position, step)
        time = self._fitted_value(position, curve.spot, position.yield_discounts, position.discounts) - after_yields
        step.explain("spot", after_spot - start)
        step.explain("rates", after_rates - after_spot)
        step.explain("time", time)
        step.explain("convenience_yield", gain - (after_rates - start) - time)

    def _remember_curve(self, position: P, step: Step) -> None:
        if step.explaining:
            curve, years = step.market[self.futures].curve, years_to(position.due, step.day)
            position.last_step, position.spot = np.array([step.day]), curve.spot
            position.yield_discounts, position.discounts = curve.yields.discount(years), curve.rates.discount(years)
