"""A commodity position: its value, its costs, and the causes of its P&L."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from instruments.capabilities.scenarios import Exposure
from instruments.contract import POSITION, Instrument, Payoff
from instruments.events import Outcome
from instruments.futures.legs import Legs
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
from marketdata.futures.specification import Specification
from marketdata.futures.strip import QuotedStrip, Strip, years_to
from marketdata.models.resampling.model import ResamplingModel

P = TypeVar("P", bound=PositionState)

_ROUNDING = 1e-9


@dataclass(frozen=True)
class _OneDay:
    """A feed that holds one day's strips."""

    strips: Mapping[str, Strip]  # by role

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Strip:
        return self.strips[need.role]


class Position(Instrument[P]):
    """What futures and forwards share. A position has no par, and its NAV is its P&L so far, in its currency."""

    market_type = FuturesMarket
    models = (ResamplingModel,)

    tranches = (POSITION,)
    pnl_parts = ("spot", "convenience_yield", "rates", "time", "costs")
    rated = False

    model: ResamplingModel

    def __init__(self, terms: PositionTerms, market: FuturesMarket, strategy: Any, model: ResamplingModel) -> None:
        super().__init__(terms, market, strategy, model)
        self.legs = Legs(terms.resolved_legs())
        tables = market.by_commodity(self.legs.specs)
        self.markets: Sequence[FuturesPrices] = [
            self._prices_of(spec, table, keys)
            for spec, (table, keys) in zip(self.legs.specs, tables.items(), strict=True)
        ]

    def needs(self) -> Sequence[Need[Any]]:
        return [*self.markets, self.markets[0].rates]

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
    def linear_parts(
        self, position: P, years: Floats, null: Sequence[CommodityCurve], moved: Sequence[CommodityCurve]
    ) -> Floats:
        """Give the first-order gains from the futures price, yields and rates, shape (3, lanes)."""

    @abstractmethod
    def _fitted_value(self, position: P, spots: Floats, yield_discounts: Floats, discounts: Floats) -> Floats:
        """Value the legs from the three factors."""

    def price(self, position: P) -> Floats:
        """Give the price of one unit: of the future, the spread or the forward."""
        return np.vecdot(position.prices, self._weights(position))

    def exposure(self, state: P) -> Exposure:
        columns = self.legs.columns(state.due)
        return Exposure(
            lots=float(state.lots[0]),
            price=float(self.price(state)[0]),
            worth=float(self.worth(state)[0]),
            costs=float(state.costs[0]),
            lots_traded=float(state.lots_traded[0]),
            turnover=float(state.turnover[0]),
            legs=self.leg_names(state),
            markets=columns.markets,
            due=state.due[0],
            shares=state.shares[0],
            prices=state.prices[0],
            multipliers=columns.multipliers,
        )

    def require_open(self, state: P, today: Sequence[QuotedStrip]) -> None:
        """Only a position that waits for prices to trade on has anything to refuse."""

    def gain(self, state: P, strips: Sequence[Strip], scenarios: int) -> Floats:
        marked = state.broadcast(scenarios)
        feed = _OneDay({need.role: strip for need, strip in zip(self.markets, strips, strict=True)})
        self.mark(marked, Step(strips[0].day, marked, feed, Ledger()))
        return (self.value(marked) - self.value(state))[:, 0]

    def scenario_gains(self, state: P, null: Sequence[Strip], moved: Sequence[Strip], scenarios: int) -> Floats:
        deterministic = self.gain(state, null, 1)
        total = self.gain(state, moved, scenarios)
        # Where prices stand still, rounding leaves a trace that would be printed to eight places.
        deterministic = deterministic * (np.abs(deterministic) > _ROUNDING * np.maximum(np.abs(state.lots), 1))
        null_curves = [strip.curve for strip in null]
        moved_curves = [strip.curve for strip in moved]
        linear = self.linear_parts(state, years_to(state.due, moved[0].day), null_curves, moved_curves)
        non_linear = total - deterministic - linear.sum(axis=0)
        return np.column_stack(np.broadcast_arrays(deterministic, *linear, non_linear))

    def measures(self, state: P) -> Mapping[str, Floats]:
        return {"price": self.price(state), "lots": state.lots}

    def restart(self, state: P, step: Step) -> None:
        state.counted_from = self.value(state)[:, 0]

    def payoff(self, state: P, outcome: Outcome) -> Payoff:
        nav = self.value(state) - state.counted_from[:, None]
        return Payoff(loss=np.where(nav < -_ROUNDING, -nav, 0.0), pv=nav, figures={"costs": state.costs[:, None]})

    def description(self) -> str:
        names = " and ".join(dict.fromkeys(market.spec.name for market in self.markets))
        return f"a position in {names}, with amounts in {self.markets[0].spec.currency}"

    def assumptions(self) -> Sequence[str]:
        currency = self.legs.specs[0].currency
        notes = [f"Amounts are in {currency}, and a position's NAV is its P&L so far. Cash earns no interest."]
        for need in self.markets:
            spec, spot = need.spec, need.market.spot
            notes.append(
                f"A lot of {spec.name} is {spec.size:,g} {spec.unit}, priced in {spec.price_unit}. "
                f"The spot is {repr(spot) if spot else 'implied by the first two contracts'}."
            )
            if spec.unchecked:
                notes.append(f"The expiry rule of {spec.name} has not been checked against real last trading days.")
        return notes

    def _prices_of(self, spec: Specification, table: str, market: FuturesMarket) -> FuturesPrices:
        for quote in market.quotes:
            try:
                spec.contract(quote.contract)
            except InputError as error:
                raise error.under(f"{table}.quotes") from None
        role = f"{table}.{'nearby' if market.nearby else 'contracts'}".removeprefix("market.")
        net_lots = sum(leg.ratio for leg in self.legs.each if leg.spec.name == spec.name)
        return FuturesPrices(role, spec, market, table, alone=len(self.legs.specs) == 1, net_lots=net_lots)

    def _weights(self, position: P) -> Floats:
        """Give each leg's weight in the position's price."""
        return position.shares * self.legs.columns(position.shares).scales

    def _opening_fields(self, issues: Ints, due: Ints, shares: Floats) -> dict[str, Any]:
        """Give the fields that every position opens with."""
        legs = dict.fromkeys(("prices", "spots", "yield_discounts", "discounts"), np.ones((1, due.shape[1])))
        zeros = dict.fromkeys(("cash", "costs", "lots_traded", "turnover", "counted_from", "lots"), np.zeros(1))
        days = {"issue": issues, "last_step": issues, "due": due}
        return legs | zeros | days | {"shares": shares, "opened": np.zeros(1, dtype=bool)}

    def _observe(self, step: Step) -> list[Strip]:
        strips = [step.market[need] for need in self.markets]
        for strip in strips:
            for warning in strip.warnings:
                step.warn(warning)
        return strips

    def _pay_costs(self, position: P, step: Step, lots: Floats, contracts: Floats, prices: Floats) -> None:
        """Trade `lots` times some `contracts` of each leg, shape (lanes or 1, legs). Neither has a sign."""
        columns = self.legs.columns(contracts)
        if step.explaining:
            position.lots_traded = position.lots_traded + lots * contracts.sum(axis=1)
            position.turnover = position.turnover + lots * np.vecdot(contracts * columns.multipliers, np.abs(prices))
        if columns.costs.any():
            cost = lots * np.vecdot(contracts, columns.costs)
            position.cash = position.cash - cost
            position.costs = position.costs + cost
            step.book("trading_costs", -cost)
            step.explain("costs", -cost)

    def _explain(self, position: P, step: Step, gain: Floats) -> None:
        """Split a step's gain by cause.

        Move the spot, then rates, then yields at the old times to maturity, and last let the time pass.
        The convenience yield also takes whatever the curve does not price, such as a settlement below zero.
        """
        if not step.explaining:
            return
        old_spots, old_yields, old_rates = position.spots, position.yield_discounts, position.discounts
        old_years = years_to(position.due, position.last_step[:, None])
        new_yields, new_rates = self._discounts(step, old_years)
        self._remember_curve(position, step)
        spots = position.spots
        start = self._fitted_value(position, old_spots, old_yields, old_rates)
        after_spot = self._fitted_value(position, spots, old_yields, old_rates)
        after_rates = self._fitted_value(position, spots, old_yields, new_rates)
        after_yields = self._fitted_value(position, spots, new_yields, new_rates)
        time = self._fitted_value(position, spots, position.yield_discounts, position.discounts) - after_yields
        step.explain("spot", after_spot - start)
        step.explain("rates", after_rates - after_spot)
        step.explain("time", time)
        step.explain("convenience_yield", gain - (after_rates - start) - time)

    def _remember_curve(self, position: P, step: Step) -> None:
        if step.explaining:
            spots = np.concatenate([step.market[need].curve.spot for need in self.markets])
            position.last_step = np.array([step.day])
            position.spots = spots[None, self.legs.columns(position.due).markets]
            position.yield_discounts, position.discounts = self._discounts(step, years_to(position.due, step.day))

    def _discounts(self, step: Step, years: Floats) -> tuple[Floats, Floats]:
        """Give each leg's D^c and D^r. All the commodities have the same rates."""
        curves = [step.market[need].curve for need in self.markets]
        yields = self.legs.across(lambda market, times: curves[market].yields.discount(times), years)
        return yields, curves[0].rates.discount(years)
