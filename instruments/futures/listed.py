"""Futures settled daily: one contract or a spread of two, held to expiry or rolled."""

from abc import abstractmethod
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
from marketdata.dates.calendars import calendar
from marketdata.dates.days import NEVER, iso
from marketdata.dates.periods import DAILY
from marketdata.errors import InputError
from marketdata.futures.convenience import CommodityCurve
from marketdata.futures.keys import FuturesMarket
from marketdata.futures.strip import QuotedStrip, years_to
from marketdata.models.resampling.model import ResamplingModel


class FuturesPosition(Position[FuturesState]):
    """Every trade is in a real contract, at a price that settled that day."""

    rules = "futures"
    each_step = (Event.MARK, Event.ROLL, Event.REBALANCE)

    terms: FuturesTerms
    strategy: Rules

    def __init__(self, terms: FuturesTerms, market: FuturesMarket, strategy: Rules, model: ResamplingModel) -> None:
        super().__init__(terms, market, strategy, model)
        legs = self.legs()
        self.signs = np.array([1.0, -1.0][: len(legs)])
        self.rolls: RollSchedule | None = None
        if ranks := [leg for leg in legs if isinstance(leg, int)]:
            if terms.maturity is None:
                raise InputError('terms.maturity: a rolling position needs one, such as "5y".')
            self.rolls = RollSchedule(self.spec, strategy.roll, ranks, self.signs)
        elif strategy.roll_stated:
            raise InputError("strategy.roll: named contracts are held to expiry. To roll, give ranks such as 1.")
        self._cycle = self.rolls.chain if self.rolls else self.spec.contracts(self.spec.months)

    @abstractmethod
    def legs(self) -> Sequence[int | str]:
        """Give the long leg, and then any short one."""

    def open(self, issues: Ints) -> FuturesState:
        maturity, rolled = np.array([NEVER]), np.zeros(1, dtype=np.int64)
        if self.terms.maturity:
            maturity = calendar(self.spec.calendar).adjust(self.terms.maturity.after(issues), "following")
        if self.rolls:
            rolled = self.rolls.due(issues)
            contracts, shares = self.rolls.legs(rolled)
        else:
            named = [self.spec.contract(str(leg), int(issues[0])) for leg in self.legs()]
            contracts, shares = np.array([named], dtype=np.int64), self.signs[None]
            maturity = np.minimum(maturity, expiry := self.spec.expiries(contracts)[0, 0])
            if issues[-1] >= expiry:
                raise InputError(
                    f"{self.spec.code(contracts[0, 0])} last trades on {iso(expiry)}, so a position cannot start on "
                    f"{iso(issues[-1])}. Give an earlier date, or a later contract."
                )
        return FuturesState(
            **self._blank(issues, self.spec.expiries(contracts), shares),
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
        strip, before = self._observe(step), position.prices
        position.prices = strip.prices(position.contracts)
        gain = self._amount(position, position.prices - before)
        position.cash = position.cash + gain
        step.book("variation_margin", gain)
        if strip.trading or gain.any():  # on a holiday, old prices at shorter times would imply a new spot
            self._explain(position, step, gain)
        if step.explaining and strip.trading and (stale := ~strip.fresh(position.contracts)).any():
            step.warn("A contract held had no price on some days, so its last one stood. See the stale_price events.")
            for contract in np.unique(position.contracts[stale]):
                holders = np.asarray((position.contracts == contract).any(axis=1))
                step.log("stale_price", strip.prices(contract[None]), holders, self.spec.code(contract))

    def roll(self, position: FuturesState, step: Step) -> None:
        """Take each step that is due. One that lacks a price waits for it, until the old contract expires."""
        assert self.rolls is not None
        due, strip = self.rolls.due(step.day), step.market[self.futures]
        while (behind := (position.rolled < due) & (step.day < position.maturity)).any():
            rolled = int(np.where(behind, position.rolled, due).min())
            old, new = self.rolls.traded(rolled)
            both = np.concatenate([old, new])
            if not (fresh := strip.fresh(both[None])[0]).all():
                self._defer(step, old[0], both[~fresh][0], behind)
                return
            self._on(behind & (position.rolled == rolled), position, step, self._take_roll_step)

    def rebalance(self, position: FuturesState, step: Step) -> None:
        """Trade to the position rule's lots, where every leg has a price today."""
        waiting = (self.strategy.position.rebalances | ~position.opened) & (step.day < position.maturity)
        if waiting.any():
            priced = step.market[self.futures].fresh(position.contracts).all(axis=1)
            if (~priced & ~position.opened).any():
                step.warn("Where a leg had no price on the issue date, the position opened once every leg had one.")
            self._on(waiting & priced, position, step, self._follow_rule)

    def mature(self, position: FuturesState, step: Step) -> None:
        for contract in np.unique(position.contracts[~step.market[self.futures].fresh(position.contracts)]):
            step.warn(f"{self.spec.code(contract)} had no price on {iso(step.day)}, so it was closed at its last one.")
        self._trade(position, step, np.zeros(1))
        step.finish(Outcome.MATURED)

    def value(self, state: FuturesState) -> Floats:
        return state.cash[:, None]

    def worth(self, position: FuturesState) -> Floats:
        return self._amount(position, position.prices)

    def require_open(self, state: FuturesState, today: QuotedStrip) -> None:
        if not state.opened[0]:
            stale = self.spec.code(state.contracts[~today.fresh(state.contracts)][0])
            raise InputError(f"{stale} has no price on {iso(today.day)}, so the position cannot be opened.")

    def leg_names(self, position: FuturesState) -> list[str]:
        return [self.spec.code(contract) for contract in position.contracts[0]]

    def linear_parts(
        self, position: FuturesState, years: Floats, null: CommodityCurve, moved: CommodityCurve
    ) -> Floats:
        """Each leg is F·(1 + R) / (1 + Y), with F the first leg's price and R and Y the growth from there (43, 44)."""

        def factors(curve: CommodityCurve) -> list[Floats]:
            growths = (
                np.exp(logs[:, :1] - logs) for logs in (c.log_discount(years) for c in (curve.yields, curve.rates))
            )
            return [curve.futures(years)[:, :1], *growths]

        prices = null.futures(years)
        changes = (new / old - 1 for new, old in zip(factors(moved), factors(null), strict=True))
        gains = (self._amount(position, sign * prices * c) for sign, c in zip((1, -1, 1), changes, strict=True))
        return np.array(np.broadcast_arrays(*gains))

    def assumptions(self) -> Sequence[str]:
        notes = list(super().assumptions())
        if self.market.nearby:
            notes.append("Nearby ranks are turned into contracts by the commodity's expiry rule.")
        if self.strategy.position.lagged:
            notes.append("What the position rule decides on one settlement is traded at the next step's.")
        if self.strategy.position.rebalances and self.model.step != DAILY:
            notes.append(
                f"On simulated paths the position rule acts every {self.model.step} (model.step), and at rolls."
            )
        return notes

    def _fitted_value(self, position: FuturesState, spot: Floats, yield_discounts: Floats, discounts: Floats) -> Floats:
        return self._amount(position, spot[:, None] * yield_discounts / discounts)

    def _amount(self, position: FuturesState, prices: Floats) -> Floats:
        return np.einsum("...i,...i", prices, position.shares) * (position.lots * self.spec.multiplier)

    def _take_prices(self, position: FuturesState, step: Step) -> None:
        position.prices = self._observe(step).prices(position.contracts)
        self._remember_curve(position, step)

    def _take_roll_step(self, position: FuturesState, step: Step) -> None:
        assert self.rolls is not None
        old, new = self.rolls.traded(int(position.rolled[0]))
        position.rolled = position.rolled[:1] + 1
        position.contracts, position.shares = self.rolls.legs(position.rolled)
        position.due = self.spec.expiries(position.contracts)
        self._take_prices(position, step)
        moved = position.lots / self.rolls.steps
        self._pay_costs(position, step, np.abs(moved) * (len(old) + len(new)))
        if step.explaining:
            left, entered = ("/".join(map(self.spec.code, legs)) for legs in (old, new))
            step.log("roll", moved, moved != 0, f"lots, {left} to {entered}")

    def _defer(self, step: Step, held: int, unpriced: int, lanes: Mask) -> None:
        expiry, code = int(self.spec.expiries(np.array(held))), self.spec.code
        if step.day >= expiry:
            late = step.day > expiry
            cause = "no step of the run had every price" if late else f"{code(unpriced)} has no price"
            raise InputError(
                f"cannot roll out of {code(held)} by its last trading day, {iso(expiry)}: {cause}. "
                "Import the missing prices, or roll earlier."
            )
        step.warn(f"The roll out of {code(held)} was deferred, as {code(unpriced)} had no price when it was due.")
        step.log("roll_deferred", np.array([float(expiry - step.day)]), lanes, f"days left; no {code(unpriced)}")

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
            multiplier=self.spec.multiplier,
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
        """Between a spread's legs, or from a future to the next contract of its cycle."""
        pair = position.contracts[:, :2]
        if len(self.signs) == 1:
            pair = np.column_stack([pair[:, 0], self._cycle[self._cycle.searchsorted(pair[:, 0]) + 1]])
        return step.market[self.futures].curve.carry(years_to(self.spec.expiries(pair), step.day))

    def _trade(self, position: FuturesState, step: Step, lots: Floats) -> None:
        change, position.lots = lots - position.lots, lots
        if np.count_nonzero(change):
            self._pay_costs(position, step, np.abs(change) * self._contracts_a_lot(position))
            step.log("trade", change, change != 0, "lots")

    def _contracts_a_lot(self, position: FuturesState) -> Floats:
        """In mid-roll a spread can be long and short of the same contract. Only the net is traded."""
        same = position.contracts[:, :, None] == position.contracts[:, None, :]
        return (np.abs((same * position.shares[:, None, :]).sum(axis=2)) / same.sum(axis=2)).sum(axis=1)

    def _on(self, lanes: Mask, position: FuturesState, step: Step, handler: Handler[FuturesState]) -> None:
        if lanes.all():
            handler(position, step)
        elif lanes.any():
            step.on_rows(np.flatnonzero(lanes), handler)
