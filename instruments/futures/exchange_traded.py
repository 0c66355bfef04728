"""Futures settled daily: one contract or a spread of any legs, held to expiry or rolled."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from instruments.contract import Handler
from instruments.events import Event, Outcome
from instruments.futures.carry import carry_of
from instruments.futures.position import Position
from instruments.futures.rolling import RollSchedule
from instruments.futures.rules import PositionView, Rules
from instruments.futures.state import FuturesState
from instruments.futures.terms import FuturesTerms
from instruments.step import Step
from marketdata.arrays import Floats, Ints, Mask
from marketdata.dates.days import NEVER, iso
from marketdata.dates.periods import DAILY
from marketdata.errors import InputError
from marketdata.futures.convenience import CommodityCurve
from marketdata.futures.keys import FuturesMarket
from marketdata.futures.strip import QuotedStrip, Strip
from marketdata.models.resampling.model import ResamplingModel
from marketdata.notices import Notice

_STALE_PRICE = Notice(
    "stale_price", "A contract held had no price on some days, so its last one stood. See the stale_price events."
)
_OPENED_LATE = Notice(
    "opened_late", "Where a leg had no price on the issue date, the position opened once every leg had one."
)


class _HeldContract(NamedTuple):
    commodity: str
    code: str
    price: Floats  # at the last mark
    holders: Mask  # the lanes that hold it


class _Factors(NamedTuple):
    """One commodity's legs are each worth F·(1 + R) / (1 + Y), as in the slides' (43) and (44)."""

    near_price: Floats  # F: of its nearest leg
    yield_growth: Floats  # 1 + Y: from there to each leg
    rate_growth: Floats  # 1 + R: likewise

    @classmethod
    def of(cls, curve: CommodityCurve, years: Floats) -> "_Factors":
        near = [years[0].argmin()]
        yields = curve.yields.log_discount(years)
        rates = curve.rates.log_discount(years)
        return cls(curve.futures(years)[:, near], np.exp(yields[:, near] - yields), np.exp(rates[:, near] - rates))


class FuturesPosition(Position[FuturesState]):
    """A future or a spread. Every trade is in a real contract, at a price that settled that day."""

    rules = "futures"
    each_step = (Event.MARK, Event.ROLL, Event.REBALANCE)

    terms: FuturesTerms
    strategy: Rules

    def __init__(self, terms: FuturesTerms, market: FuturesMarket, strategy: Rules, model: ResamplingModel) -> None:
        super().__init__(terms, market, strategy, model)
        self.rolls: RollSchedule | None = None
        if isinstance(self.legs.each[0].contract, int):
            if terms.maturity is None:
                raise InputError('terms.maturity: a rolling position needs one, such as "5y".')
            self.rolls = RollSchedule(self.legs, strategy.roll)
        elif strategy.roll_stated:
            raise InputError("strategy.roll: named contracts are held to expiry. To roll, give ranks such as 1.")
        self._cycles = [
            spec.contracts(spec.cycle(strategy.roll.months) if self.rolls else spec.months) for spec in self.legs.specs
        ]

    def open(self, issues: Ints) -> FuturesState:
        maturity = np.array([NEVER])
        if self.terms.maturity:
            maturity = self.legs.calendar.adjust(self.terms.maturity.after(issues), "following")
        if self.rolls:
            rolled = self.rolls.due(issues)
            contracts, shares = self.rolls.legs(rolled)
        else:
            named = [leg.spec.contract(str(leg.contract), int(issues[0])) for leg in self.legs.each]
            rolled = np.zeros(1, dtype=np.int64)
            contracts = np.array([named], dtype=np.int64)
            shares = self.legs.ratios[None]
            expiry, code = self._first_to_end(contracts[0])
            maturity = np.minimum(maturity, expiry)
            if issues[-1] >= expiry:
                raise InputError(
                    f"{code} last trades on {iso(expiry)}, so a position cannot start on "
                    f"{iso(issues[-1])}. Give an earlier date, or a later contract."
                )
        return FuturesState(
            **self._opening_fields(issues, self.legs.expiries(contracts), shares),
            maturity=maturity,
            contracts=contracts,
            rolled=rolled,
            order=np.zeros(1),
            memory=np.zeros((1, self.strategy.position.memory_slots)),
        )

    def schedule(self, state: FuturesState) -> Mapping[Event, Ints]:
        if self.rolls is None:
            return {}
        days = self.rolls.days_between(int(state.issue.min()), int(state.maturity.max()))
        return {Event.ROLL: np.where((days > state.issue[:, None]) & (days < state.maturity[:, None]), days, NEVER)}

    def handlers(self) -> Mapping[Event, Handler[FuturesState]]:
        handlers: dict[Event, Handler[FuturesState]] = {
            Event.ISSUE: self._take_prices,
            Event.MARK: self.mark,
            Event.REBALANCE: self.rebalance,
            Event.MATURITY: self.mature,
        }
        if self.rolls:
            handlers[Event.ROLL] = self.roll
        return handlers

    def mark(self, position: FuturesState, step: Step) -> None:
        """Settle the change in each contract's price in cash."""
        strips = self._observe(step)
        before = position.prices
        position.prices = self._prices(strips, position.contracts)
        gain = self._amount(position, position.prices - before)
        position.cash = position.cash + gain
        step.book("variation_margin", gain)
        # On a holiday, old prices at shorter times would imply a new spot, so nothing is explained.
        if step.explaining and (any(strip.trading for strip in strips) or gain.any()):
            self._explain(position, step, gain)
        if isinstance(strips[0], QuotedStrip):  # a simulated market prices every contract
            self._report_stale_prices(position, step, strips)

    def roll(self, position: FuturesState, step: Step) -> None:
        """Take each step that is due. One that lacks a price waits for it, until the old contract expires."""
        assert self.rolls is not None
        due = self.rolls.due(step.day)
        while True:
            behind = (position.rolled < due) & (step.day < position.maturity)
            if not behind.any():
                return
            rolled = int(np.where(behind, position.rolled, due).min())
            old, new = self.rolls.traded(rolled)
            both = np.concatenate([old, new])
            unpriced = ~self._fresh(step, both[None])[0] & np.tile(old != new, 2)
            if unpriced.any():
                self._defer(step, old, self.legs.codes(both)[unpriced.argmax()], behind)
                return
            self._on(behind & (position.rolled == rolled), position, step, self._take_roll_step)

    def rebalance(self, position: FuturesState, step: Step) -> None:
        """Trade to the position rule's lots, where every leg has a price today."""
        waiting = (self.strategy.position.rebalances | ~position.opened) & (step.day < position.maturity)
        if waiting.any():
            priced = self._fresh(step, position.contracts).all(axis=1)
            if (~priced & ~position.opened).any():
                step.warn(_OPENED_LATE)
            self._on(waiting & priced, position, step, self._follow_rule)

    def mature(self, position: FuturesState, step: Step) -> None:
        date = iso(step.day)
        unpriced = self._contracts_in(position, ~self._fresh(step, position.contracts))
        for contract in unpriced:
            text = f"{contract.code} had no price on {date}, so it was closed at its last one."
            # Many of these come either from the many legs of one position, or from vintages that end on many dates.
            occasion = contract.code if len(unpriced) > 2 else date
            step.warn(Notice("closed_at_stale_price", text, contract.commodity, occasion=occasion))
        self._trade(position, step, np.zeros(1))
        step.finish(Outcome.MATURED)

    def value(self, state: FuturesState) -> Floats:
        return state.cash[:, None]

    def worth(self, position: FuturesState) -> Floats:
        return self._amount(position, position.prices)

    def require_open(self, state: FuturesState, today: Sequence[QuotedStrip]) -> None:
        if not state.opened[0]:
            fresh = self.legs.across(lambda market, held: today[market].fresh(held), state.contracts)
            stale = self.leg_names(state)[fresh[0].argmin()]
            raise InputError(f"{stale} has no price on {iso(today[0].day)}, so the position cannot be opened.")

    def leg_names(self, position: FuturesState) -> list[str]:
        return self.legs.codes(position.contracts[0])

    def linear_parts(
        self, position: FuturesState, years: Floats, null: Sequence[CommodityCurve], moved: Sequence[CommodityCurve]
    ) -> Floats:
        """A leg gains its price in the null scenario, times the relative change in each of its `_Factors`."""
        price_ratios, yield_ratios, rate_ratios = [], [], []
        for market, columns in enumerate(self.legs.columns(years).by_market):
            before = _Factors.of(null[market], years[:, columns])
            after = _Factors.of(moved[market], years[:, columns])
            price_ratios.append(after.near_price / before.near_price)
            yield_ratios.append(after.yield_growth / before.yield_growth)
            rate_ratios.append(after.rate_growth / before.rate_growth)

        def gain(ratios: Sequence[Floats], sign: int) -> Floats:
            def price_change(market: int, times: Floats) -> Floats:
                return sign * null[market].futures(times) * (ratios[market] - 1)

            return self._amount(position, self.legs.across(price_change, years))

        return np.array(np.broadcast_arrays(gain(price_ratios, 1), gain(yield_ratios, -1), gain(rate_ratios, 1)))

    def assumptions(self) -> Sequence[str]:
        notes = list(super().assumptions())
        if len(self.markets) > 1:
            first = self.legs.each[0]
            notes.append(
                f"The spread's price is in {first.spec.price_unit} of {first.spec.name}. On a day when only some of "
                "its markets are open, the other legs stay at their last prices."
            )
        if any(need.market.nearby for need in self.markets):
            notes.append("Nearby ranks are turned into contracts by the commodity's expiry rule.")
        if self.strategy.position.lagged:
            notes.append("What the position rule decides on one settlement is traded at the next step's.")
        if self.strategy.position.rebalances and self.model.step != DAILY:
            notes.append(
                f"On simulated paths the position rule acts every {self.model.step} (model.step), and at rolls."
            )
        return notes

    def _fitted_value(
        self, position: FuturesState, spots: Floats, yield_discounts: Floats, discounts: Floats
    ) -> Floats:
        return self._amount(position, spots * yield_discounts / discounts)

    def _amount(self, position: FuturesState, prices: Floats) -> Floats:
        """Turn a price or a change in price of each leg into money, for the lots held."""
        return np.einsum("...i,...i", prices, self._weights(position)) * (position.lots * self.legs.multiplier)

    def _prices(self, strips: Sequence[Strip], contracts: Ints) -> Floats:
        return self.legs.across(lambda market, part: strips[market].prices(part), contracts)

    def _fresh(self, step: Step, contracts: Ints) -> Mask:
        return self.legs.across(lambda market, part: step.market[self.markets[market]].fresh(part), contracts)

    def _first_to_end(self, contracts: Ints) -> tuple[int, str]:
        """Give the earliest last trading day in a row of contracts, and that contract's code."""
        expiries = self.legs.expiries(contracts[None])[0]
        return int(expiries.min()), self.legs.codes(contracts)[expiries.argmin()]

    def _report_stale_prices(self, position: FuturesState, step: Step, strips: Sequence[Strip]) -> None:
        """Warn of contracts held that had no price, though others of their commodity did."""
        contracts = position.contracts
        stale = self.legs.across(lambda market, held: ~strips[market].fresh(held) & strips[market].trading, contracts)
        if stale.any():
            step.warn(_STALE_PRICE)
            for contract in self._contracts_in(position, stale):
                step.log("stale_price", contract.price, contract.holders, contract.code)

    def _contracts_in(self, position: FuturesState, cells: Mask) -> list[_HeldContract]:
        """List the contracts in some cells of the table of legs, each once."""
        contracts = position.contracts
        markets = self.legs.columns(contracts).markets
        prices = np.broadcast_arrays(position.prices, contracts)[0]
        found = []
        for market, contract in sorted({(markets[leg], contracts[row, leg]) for row, leg in np.argwhere(cells)}):
            spec = self.legs.specs[market]
            held = (contracts == contract) & (markets == market)
            price = prices[np.broadcast_to(held, prices.shape)][:1]
            found.append(_HeldContract(spec.name, spec.code(contract), price, np.asarray(held.any(axis=1))))
        return found

    def _take_prices(self, position: FuturesState, step: Step) -> None:
        position.prices = self._prices(self._observe(step), position.contracts)
        self._remember_curve(position, step)

    def _take_roll_step(self, position: FuturesState, step: Step) -> None:
        assert self.rolls is not None
        old, new = self.rolls.traded(int(position.rolled[0]))
        position.rolled = position.rolled[:1] + 1
        position.contracts, position.shares = self.rolls.legs(position.rolled)
        position.due = self.legs.expiries(position.contracts)
        self._take_prices(position, step)
        moved = position.lots / self.rolls.steps
        both = np.concatenate([old, new])[None]
        traded = self.legs.netted(both, np.concatenate([-self.legs.ratios, self.legs.ratios])[None])
        prices = self._prices(self._observe(step), both) if step.explaining else np.zeros(both.shape)
        self._pay_costs(position, step, np.abs(moved), traded, prices)
        if step.explaining:
            left = "/".join(self.legs.codes(old))
            entered = "/".join(self.legs.codes(new))
            step.log("roll", moved, moved != 0, f"lots, {left} to {entered}")

    def _defer(self, step: Step, held: Ints, unpriced: str, lanes: Mask) -> None:
        """Put off a roll for want of a price, or refuse if an old contract has reached its last trading day."""
        expiry, code = self._first_to_end(held)
        if step.day >= expiry:
            cause = "no step of the run had every price" if step.day > expiry else f"{unpriced} has no price"
            raise InputError(
                f"cannot roll out of {code} by its last trading day, {iso(expiry)}: {cause}. "
                "Import the missing prices, or roll earlier."
            )
        text = f"The roll out of {code} was deferred, as {unpriced} had no price when it was due."
        step.warn(Notice("roll_deferred", text, "strategy.roll", occasion=code))
        step.log("roll_deferred", np.array([float(expiry - step.day)]), lanes, f"days left; no {unpriced}")

    def _follow_rule(self, position: FuturesState, step: Step) -> None:
        rule = self.strategy.position
        if rule.lagged:
            self._trade(position, step, position.order)
        curves = [step.market[need].curve for need in self.markets]
        view = PositionView(
            lots=position.lots,
            price=self.price(position),
            near_price=position.prices[:, 0],
            carry=carry_of(position, self.legs, self._cycles, curves, step.day),
            nav=position.cash,
            memory=position.memory,
            multiplier=self.legs.multiplier,
        )
        try:
            wanted = rule.target(view)
        except InputError as error:
            raise error.under(f"strategy.position, on {iso(step.day)}") from error
        position.order = np.rint(wanted) if self.terms.whole_lots else wanted
        position.memory = view.memory
        position.opened = np.ones(1, dtype=bool)
        if not rule.lagged:
            self._trade(position, step, position.order)

    def _trade(self, position: FuturesState, step: Step, lots: Floats) -> None:
        change = lots - position.lots
        position.lots = lots
        if np.count_nonzero(change):
            # In mid-roll a spread can be long and short of the same contract. Only the net is traded.
            traded = self.legs.netted(position.contracts, position.shares)
            self._pay_costs(position, step, np.abs(change), traded, position.prices)
            step.log("trade", change, change != 0, "lots")

    def _on(self, lanes: Mask, position: FuturesState, step: Step, handler: Handler[FuturesState]) -> None:
        if lanes.all():
            handler(position, step)
        elif lanes.any():
            step.on_rows(np.flatnonzero(lanes), handler)
