"""Futures settled daily: one contract or a spread of any legs, held to expiry or rolled."""

from collections.abc import Mapping, Sequence

import numpy as np

from instruments.contract import Handler
from instruments.events import Event, Outcome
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
from marketdata.futures.strip import QuotedStrip, Strip, years_to
from marketdata.models.resampling.model import ResamplingModel

_TINY_PRICE = 1e-9


class FuturesPosition(Position[FuturesState]):
    """Every trade is in a real contract, at a price that settled that day."""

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
        maturity, rolled = np.array([NEVER]), np.zeros(1, dtype=np.int64)
        if self.terms.maturity:
            maturity = self.legs.calendar.adjust(self.terms.maturity.after(issues), "following")
        if self.rolls:
            rolled = self.rolls.due(issues)
            contracts, shares = self.rolls.legs(rolled)
        else:
            named = [leg.spec.contract(str(leg.contract), int(issues[0])) for leg in self.legs.each]
            contracts, shares = np.array([named], dtype=np.int64), self.legs.ratios[None]
            expiry, code = self._first_to_end(contracts[0])
            maturity = np.minimum(maturity, expiry)
            if issues[-1] >= expiry:
                raise InputError(
                    f"{code} last trades on {iso(expiry)}, so a position cannot start on "
                    f"{iso(issues[-1])}. Give an earlier date, or a later contract."
                )
        return FuturesState(
            **self._blank(issues, self.legs.expiries(contracts), shares),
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
        return {
            Event.ISSUE: self._take_prices,
            Event.MARK: self.mark,
            Event.REBALANCE: self.rebalance,
            Event.MATURITY: self.mature,
        } | ({Event.ROLL: self.roll} if self.rolls else {})

    def mark(self, position: FuturesState, step: Step) -> None:
        """Settle the change in each contract's price in cash."""
        strips, before = self._observe(step), position.prices
        position.prices = self._prices(strips, position.contracts)
        gain = self._amount(position, position.prices - before)
        position.cash = position.cash + gain
        step.book("variation_margin", gain)
        if not step.explaining:
            return
        trading = np.array([strip.trading for strip in strips])
        if trading.any() or gain.any():  # on a holiday, old prices at shorter times would imply a new spot
            self._explain(position, step, gain)
        stale = ~self._fresh(step, position.contracts) & trading[self.legs.columns(position.contracts).markets]
        if stale.any():
            step.warn("A contract held had no price on some days, so its last one stood. See the stale_price events.")
            for code, (price, holders) in self._among(position, stale).items():
                step.log("stale_price", price, holders, code)

    def roll(self, position: FuturesState, step: Step) -> None:
        """Take each step that is due. One that lacks a price waits for it, until the old contract expires."""
        assert self.rolls is not None
        due = self.rolls.due(step.day)
        while (behind := (position.rolled < due) & (step.day < position.maturity)).any():
            rolled = int(np.where(behind, position.rolled, due).min())
            old, new = self.rolls.traded(rolled)
            both, moving = np.concatenate([old, new]), old != new
            if (unpriced := ~self._fresh(step, both[None])[0] & np.tile(moving, 2)).any():
                self._defer(step, old, self.legs.codes(both)[unpriced.argmax()], behind)
                return
            self._on(behind & (position.rolled == rolled), position, step, self._take_roll_step)

    def rebalance(self, position: FuturesState, step: Step) -> None:
        """Trade to the position rule's lots, where every leg has a price today."""
        waiting = (self.strategy.position.rebalances | ~position.opened) & (step.day < position.maturity)
        if waiting.any():
            priced = self._fresh(step, position.contracts).all(axis=1)
            if (~priced & ~position.opened).any():
                step.warn("Where a leg had no price on the issue date, the position opened once every leg had one.")
            self._on(waiting & priced, position, step, self._follow_rule)

    def mature(self, position: FuturesState, step: Step) -> None:
        for code in self._among(position, ~self._fresh(step, position.contracts)):
            step.warn(f"{code} had no price on {iso(step.day)}, so it was closed at its last one.")
        self._trade(position, step, np.zeros(1))
        step.finish(Outcome.MATURED)

    def value(self, state: FuturesState) -> Floats:
        return state.cash[:, None]

    def worth(self, position: FuturesState) -> Floats:
        return self._amount(position, position.prices)

    def require_open(self, state: FuturesState, today: Sequence[QuotedStrip]) -> None:
        if not state.opened[0]:
            fresh = self.legs.across(lambda market, own: today[market].fresh(own), state.contracts)
            stale = self.leg_names(state)[fresh[0].argmin()]
            raise InputError(f"{stale} has no price on {iso(today[0].day)}, so the position cannot be opened.")

    def leg_names(self, position: FuturesState) -> list[str]:
        return self.legs.codes(position.contracts[0])

    def linear_parts(
        self, position: FuturesState, years: Floats, null: Sequence[CommodityCurve], moved: Sequence[CommodityCurve]
    ) -> Floats:
        """Each leg is F·(1 + R) / (1 + Y) (43, 44).

        F is the price of its commodity's nearest leg, and R and Y are the growth from there.
        """

        def factors(curve: CommodityCurve, own: Floats) -> list[Floats]:
            near = [own[0].argmin()]
            logs = (one.log_discount(own) for one in (curve.yields, curve.rates))
            return [curve.futures(own)[:, near], *(np.exp(one[:, near] - one) for one in logs)]

        def gains(part: int, sign: int) -> Floats:
            def change(market: int, own: Floats) -> Floats:
                return sign * null[market].futures(own) * (after[market][part] / before[market][part] - 1)

            return self._amount(position, self.legs.across(change, years))

        times = [years[:, own] for own in self.legs.columns(years).by_market]
        before, after = ([factors(*one) for one in zip(curves, times, strict=True)] for curves in (null, moved))
        return np.array(np.broadcast_arrays(gains(0, 1), gains(1, -1), gains(2, 1)))

    def assumptions(self) -> Sequence[str]:
        notes, first = list(super().assumptions()), self.legs.each[0]
        if len(self.markets) > 1:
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
        return np.einsum("...i,...i", prices, self._weights(position)) * (position.lots * self.legs.multiplier)

    def _prices(self, strips: Sequence[Strip], contracts: Ints) -> Floats:
        return self.legs.across(lambda market, own: strips[market].prices(own), contracts)

    def _fresh(self, step: Step, contracts: Ints) -> Mask:
        return self.legs.across(lambda market, own: step.market[self.markets[market]].fresh(own), contracts)

    def _first_to_end(self, contracts: Ints) -> tuple[int, str]:
        expiries = self.legs.expiries(contracts[None])[0]
        return int(expiries.min()), self.legs.codes(contracts)[expiries.argmin()]

    def _among(self, position: FuturesState, cells: Mask) -> dict[str, tuple[Floats, Mask]]:
        """Give the contracts in some cells of the legs, each with its price and the lanes that hold it."""
        found, contracts = {}, position.contracts
        markets, prices = self.legs.columns(contracts).markets, np.broadcast_arrays(position.prices, contracts)[0]
        for market, contract in sorted({(markets[leg], contracts[row, leg]) for row, leg in np.argwhere(cells)}):
            held = (contracts == contract) & (markets == market)
            price = prices[np.broadcast_to(held, prices.shape)][:1]
            found[self.legs.specs[market].code(contract)] = price, np.asarray(held.any(axis=1))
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
        moved, both = position.lots / self.rolls.steps, np.concatenate([old, new])[None]
        traded = self.legs.netted(both, np.concatenate([-self.legs.ratios, self.legs.ratios])[None])
        prices = self._prices(self._observe(step), both) if step.explaining else np.zeros(both.shape)
        self._pay_costs(position, step, np.abs(moved), traded, prices)
        if step.explaining:
            left, entered = ("/".join(self.legs.codes(legs)) for legs in (old, new))
            step.log("roll", moved, moved != 0, f"lots, {left} to {entered}")

    def _defer(self, step: Step, held: Ints, unpriced: str, lanes: Mask) -> None:
        expiry, code = self._first_to_end(held)
        if step.day >= expiry:
            late = step.day > expiry
            cause = "no step of the run had every price" if late else f"{unpriced} has no price"
            raise InputError(
                f"cannot roll out of {code} by its last trading day, {iso(expiry)}: {cause}. "
                "Import the missing prices, or roll earlier."
            )
        step.warn(f"The roll out of {code} was deferred, as {unpriced} had no price when it was due.")
        step.log("roll_deferred", np.array([float(expiry - step.day)]), lanes, f"days left; no {unpriced}")

    def _follow_rule(self, position: FuturesState, step: Step) -> None:
        rule = self.strategy.position
        if rule.lagged:
            self._trade(position, step, position.order)
        view = PositionView(
            lots=position.lots,
            price=self.price(position),
            near_price=position.prices[:, 0],
            carry=self._carry(position, step),
            nav=position.cash,
            memory=position.memory,
            multiplier=self.legs.multiplier,
        )
        try:
            wanted = rule.target(view)
        except InputError as error:
            raise InputError(f"strategy.position, on {iso(step.day)}: {error}") from error
        position.order = np.rint(wanted) if self.terms.whole_lots else wanted
        position.memory, position.opened = view.memory, np.ones(1, dtype=bool)
        if not rule.lagged:
            self._trade(position, step, position.order)

    def _carry(self, position: FuturesState, step: Step) -> Floats:
        """Give the carry between the two legs of a calendar spread.

        Any other position has each leg's carry to the next contract of its cycle, weighted by value against the first.
        """
        ratios, curves = self.legs.ratios, [step.market[need].curve for need in self.markets]
        if len(curves) == 1 and len(ratios) == 2 and ratios.prod() < 0:
            due = position.due[:, :2]
            return curves[0].carry(years_to(due, step.day)) * np.sign(ratios[due[0].argmin()])
        count, columns, total = len(ratios), self.legs.columns(ratios), np.zeros(1)
        values = np.maximum(np.abs(position.prices[:, :count]), _TINY_PRICE)
        for leg, market in enumerate(columns.markets.tolist()):
            cycle, held = self._cycles[market], position.contracts[:, leg]
            due = self.legs.specs[market].expiries(np.column_stack([held, cycle[cycle.searchsorted(held) + 1]]))
            weight = ratios[leg] * columns.scales[leg] * (values[:, leg] / values[:, 0])
            total = total + weight * curves[market].carry(years_to(due, step.day))
        return total

    def _trade(self, position: FuturesState, step: Step, lots: Floats) -> None:
        change, position.lots = lots - position.lots, lots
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
