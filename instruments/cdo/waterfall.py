"""The priority of payments: the steps of a deal's waterfall, applied to its accounts on one date."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from instruments.cdo.kinds import share_of
from instruments.cdo.parts import Account, WaterfallStep
from instruments.cdo.priorities import Priorities
from instruments.cdo.rules import PurchaseView
from instruments.cdo.state import CdoState
from instruments.step import Step
from marketdata.arrays import Floats, Mask
from marketdata.dates.days import DAYS_A_YEAR

_EVERY_ACCOUNT: tuple[Account, ...] = ("interest", "principal", "reserve")
_NOTHING = np.zeros(1)


class Entry(NamedTuple):
    """What one step did. A test has its ratio's two sides, as they stood before any cure."""

    due: Floats
    paid: Floats
    ratio: tuple[Floats, Floats] | None = None


class Waterfall(Priorities):
    watch: "Callable[[Payment, WaterfallStep, int | None, Entry], None] | None" = None  # sees each step

    def pay(self, state: CdoState, step: Step) -> None:
        """Run every step in order. Cash that none takes stays in its account."""
        payment = Payment(self, state, step)
        for rule, rank in self.steps:
            payment.run(rule, rank, rule.sources)
        payment.close()

    def wind_up(self, state: CdoState, step: Step) -> None:
        """At the end all accounts pay the fees and notes in order, each rank in full before the next."""
        payment = Payment(self, state, step)
        for rule, rank in self.steps:
            if rule.step in ("fee", "interest"):
                payment.run(rule, rank, _EVERY_ACCOUNT)
            if rule.step == "interest":
                payment.run(rule.model_copy(update={"step": "principal"}), rank, _EVERY_ACCOUNT)
        if self.incentive:
            payment.run(self.incentive, None, _EVERY_ACCOUNT)
        payment.redeem_equity()
        payment.close()


class Payment:
    """One date's working balances, with one array a tranche or account. Money moves only through `_draw`."""

    def __init__(self, waterfall: Waterfall, state: CdoState, step: Step) -> None:
        self.waterfall, self.state, self.step = waterfall, state, step
        self.cash = {"interest": state.interest_cash, "principal": state.principal_cash, "reserve": state.reserve_cash}
        self.balance, self.due = list(state.balance.T), list(state.accrued.T)
        self.capitalised = list(state.capitalised.T)
        self.income, self.principal, self.deferred = ([_NOTHING] * len(self.due) for _ in range(3))
        self.arrears: list[Floats] = []
        self.fees_paid, self.hurdle = _NOTHING, state.hurdle
        if waterfall.incentive:
            since = np.maximum(state.period_days[np.arange(len(state.period_days)), state.period - 1], state.issue)
            self.hurdle = self.hurdle * (1 + (waterfall.incentive.hurdle or 0.0)) ** ((step.day - since) / DAYS_A_YEAR)
        self._par_value: Floats | None = None

    def run(self, rule: WaterfallStep, rank: int | None, sources: Sequence[Account]) -> None:
        match rule.step, rank:
            case "fee", _:
                entry = self.pay_fee(rule, sources)
            case "interest", int(rank):
                entry = self.pay_interest(rank, sources)
            case "deferred_interest", int(rank):
                entry = self.pay_deferred_interest(rank, sources)
            case "oc_test", int(rank):
                entry = self.test_collateral(rule, rank)
            case "ic_test", int(rank):
                entry = self.test_interest(rule, rank)
            case "diversion_test", int(rank):
                entry = self.divert_interest(rule, rank)
            case "reserve", _:
                entry = self.fill_reserve(rule)
            case "reinvest", _:
                entry = self.reinvest(sources)
            case "principal", _:
                ranks = range(len(self.waterfall.ranks)) if rank is None else [rank]
                owed = _sum(self.balance[note] for paid_rank in ranks for note in self.waterfall.ranks[paid_rank])
                entry = Entry(owed, self.repay(ranks, sources))
            case "incentive_fee", _:
                entry = self.pay_incentive_fee(rule, sources)
            case _:
                entry = self.pay_residual(rule)
        if self.waterfall.watch:
            self.waterfall.watch(self, rule, rank, entry)

    def pay_fee(self, rule: WaterfallStep, sources: Sequence[Account]) -> Entry:
        """What is not paid is carried forward, with no interest."""
        due = self.waterfall.fee(rule, self.state) + self.state.fee_arrears[:, len(self.arrears)]
        paid = self._pay_manager(rule, due, sources)
        self.arrears.append(due - paid)
        return Entry(due, paid)

    def pay_interest(self, rank: int, sources: Sequence[Account]) -> Entry:
        """What is not paid is added to the note's balance."""
        entry, shares = self._share_out(rank, self.due, sources, "interest")
        for note, paid in shares:
            unpaid = self.due[note] - paid
            self.income[note] = self.income[note] + paid
            if _some(short := unpaid > self.waterfall.rounding):
                self.deferred[note] = unpaid = unpaid * short
                self.balance[note] = self.balance[note] + unpaid
                self.capitalised[note] = self.capitalised[note] + unpaid
                self.step.log("interest_unpaid", unpaid, short, self.waterfall.names[note])
        return entry

    def pay_deferred_interest(self, rank: int, sources: Sequence[Account]) -> Entry:
        entry, shares = self._share_out(rank, self.capitalised, sources, "deferred_interest")
        for note, paid in shares:
            self.balance[note], self.capitalised[note] = self.balance[note] - paid, self.capitalised[note] - paid
            self.income[note] = self.income[note] + paid
        return entry

    def repay(
        self, ranks: Iterable[int], sources: Sequence[Account], most: Floats | None = None, cause: str = "principal"
    ) -> Floats:
        """Pay ranks down one after another, by `most` in all. Deferred interest is the last of a balance to go."""
        repaid = _NOTHING
        for rank in ranks:
            left = None if most is None else np.maximum(most - repaid, 0.0)
            if (left is not None and not _some(left)) or not any(_some(self.cash[account]) for account in sources):
                break
            if not any(_some(self.balance[note]) for note in self.waterfall.ranks[rank]):
                continue
            entry, shares = self._share_out(rank, self.balance, sources, cause, left)
            for note, paid in shares:
                self.balance[note], self.principal[note] = self.balance[note] - paid, self.principal[note] + paid
                self.capitalised[note] = np.minimum(self.capitalised[note], self.balance[note])
            repaid = repaid + entry.paid
        return repaid

    def test_collateral(self, rule: WaterfallStep, rank: int) -> Entry:
        """Over-collateralisation: collateral and principal cash, over the balances down to this rank.

        A failure pays the notes down until the ratio is back at its level. Principal cash counts in the
        ratio, so spending it cures only (level − 1) / level as much as spending other cash.
        """
        level, before, paid = rule.level or 1.0, self._cover(rank), _NOTHING
        for place, account in enumerate(rule.sources):
            held, owed = self._cover(rank) if place else before
            gap = level * owed - held
            if not _some(failing := np.minimum(gap, owed) > self.waterfall.rounding):
                break
            if place == 0:
                self._log_failure(rule, rank, held, owed, failing)
            cure = level - (account == "principal")
            wanted = np.where(failing, gap / cure if cure > 0 else np.inf, 0.0)
            paid = paid + self.repay(range(rank + 1), [account], wanted, "diversion")
        return Entry(np.maximum(before[1] - before[0] / level, 0.0), paid, before)

    def test_interest(self, rule: WaterfallStep, rank: int) -> Entry:
        """Interest coverage: the pool's interest less the fees above, over the interest due down to this rank.

        A failure pays the notes down until the same collections would have covered the interest on the rest.
        """
        earned, rates = self.state.collected_interest - self.fees_paid, self.waterfall.period_rates(self.state).T
        notes, paid, first = range(self.waterfall.down_to(rank)), _NOTHING, _NOTHING
        for senior in range(rank + 1):
            due = _sum(self._undeferred(note) * rates[note] for note in notes)
            first, gap = first if senior else due, due - np.maximum(earned, 0.0) / (rule.level or 1.0)
            if not _some(failing := gap > self.waterfall.rounding):
                break
            if senior == 0:
                self._log_failure(rule, rank, earned, due, failing)
            ranked = self.waterfall.ranks[senior]
            rate = share_of(
                _sum(self.balance[note] * rates[note] for note in ranked), _sum(self.balance[note] for note in ranked)
            )
            wanted = np.where(failing, gap / np.maximum(rate, 1e-12), 0.0)
            paid = paid + self.repay([senior], rule.sources, wanted, "diversion")
        return Entry(np.array([np.nan]), paid, (earned, first))

    def divert_interest(self, rule: WaterfallStep, rank: int) -> Entry:
        """In the reinvestment period, make up a shortfall of collateral from a share of the interest that is left."""
        if not (reinvesting := self.state.period <= self.waterfall.reinvestment_dates).any():
            return Entry(_NOTHING, _NOTHING)
        held, owed = self._cover(rank)
        gap = np.maximum((rule.level or 1.0) * owed - held, 0.0) * reinvesting
        moved = self._draw(np.minimum(gap, rule.portion * self._left(rule.sources)), rule.sources)
        self.cash["principal"] = self.cash["principal"] + moved
        self.step.log("interest_diverted", moved, moved > self.waterfall.rounding, "to buy loans")
        return Entry(gap, moved, (held, owed))

    def fill_reserve(self, rule: WaterfallStep) -> Entry:
        due = np.maximum((rule.amount or 0.0) - self.cash["reserve"], 0.0)
        moved = self._draw(due, rule.sources)
        self.cash["reserve"] = self.cash["reserve"] + moved
        self.step.log("reserve_filled", moved, moved > self.waterfall.rounding)
        return Entry(due, moved)

    def reinvest(self, sources: Sequence[Account]) -> Entry:
        """The manager decides what to pay for what, and the deal books it."""
        waterfall, state, collateral = self.waterfall, self.state, self.waterfall.collateral
        if waterfall.manager is None or not (reinvesting := state.period <= waterfall.reinvestment_dates).any():
            return Entry(_NOTHING, _NOTHING)
        years, cash = collateral.pool.kinds.period_years, self._left(sources) * reinvesting
        periods = np.minimum(waterfall.manager.tenor.years / years, state.period_days.shape[1] - 1 - state.period)

        def price_of(spread: Floats) -> Floats:
            return collateral.price_at_market(state, np.reshape(spread, (-1, 1)), periods[:, None])[:, 0]

        held, owed = self._cover(len(waterfall.ranks) - 1) if waterfall.ranks else (_NOTHING, _NOTHING)
        cover = share_of(held, owed, waterfall.rounding, np.inf)
        age = state.period.astype(float) * years
        order = waterfall.manager.buy(PurchaseView(age, cash, cover, state.market_spread, price_of))
        spent = self._draw(cash * order.share, sources)
        collateral.buy(state, spent / order.price, order.price, order.spread)
        self._par_value = None
        self.step.book("purchases", -spent)
        return Entry(cash, spent)

    def pay_incentive_fee(self, rule: WaterfallStep, sources: Sequence[Account]) -> Entry:
        due = rule.portion * np.maximum(self._left(sources) - np.maximum(self.hurdle - self.income[-1], 0.0), 0.0)
        return Entry(due, self._pay_manager(rule, due, sources))

    def pay_residual(self, rule: WaterfallStep) -> Entry:
        paid = self._draw(self._left(rule.sources) * rule.portion, rule.sources)
        self.income[-1] = self.income[-1] + paid
        self.step.book("residual", -paid, self.waterfall.names[-1])
        return Entry(paid, paid)

    def redeem_equity(self) -> None:
        self.principal[-1] = paid = self._draw(self._left(_EVERY_ACCOUNT), _EVERY_ACCOUNT)
        self.step.book("residual", -paid, self.waterfall.names[-1])
        if self.waterfall.watch:
            self.waterfall.watch(self, WaterfallStep(step="residual"), None, Entry(paid, paid))

    def close(self) -> None:
        """Write the balances back. Interest leaves the NAV as it is paid; principal repaid stays in it."""
        state, par = self.state, self.waterfall.par
        income, principal = _columns(self.income), _columns(self.principal)
        state.interest_cash, state.principal_cash, state.reserve_cash = self.cash.values()
        state.balance, state.accrued = _columns(self.balance), np.zeros((1, len(par)))
        state.deferred, state.repaid = state.deferred + _columns(self.deferred), state.repaid + principal
        paid, state.capitalised = income + principal, _columns(self.capitalised)
        state.received, state.received_pv = state.received + paid, state.received_pv + paid * state.deflator[:, None]
        state.fees_pv = state.fees_pv + self.fees_paid * state.deflator
        if self.arrears:
            state.fee_arrears = _columns(self.arrears)
        # The equity has no balance, so all that it is paid comes out of its mark.
        equity = paid[:, -1]
        state.premium = state.premium - paid * (np.arange(len(par)) == len(par) - 1)
        state.hurdle = np.maximum(self.hurdle - equity, 0.0)
        weight = _columns([*self.principal[:-1], equity])
        state.life_weight = state.life_weight + weight
        state.life_days = state.life_days + weight * (self.step.day - state.life_start)[:, None]
        if dates := state.equity_flows.shape[1]:
            today = np.arange(1, dates + 1) == state.period[:, None]
            state.equity_flows = np.where(today, equity[:, None], state.equity_flows)
        if self.step.explaining:
            self.step.explain("distributions", -income / par)

    def _draw(self, wanted: Floats, sources: Sequence[Account]) -> Floats:
        """Take as much as the accounts hold, each in turn."""
        short = wanted = np.maximum(wanted, 0.0)
        for account in sources:
            part = np.minimum(short, self.cash[account])
            self.cash[account], short = self.cash[account] - part, short - part
        return wanted - short

    def _share_out(
        self, rank: int, claims: Sequence[Floats], sources: Sequence[Account], cause: str, most: Floats | None = None
    ) -> tuple[Entry, list[tuple[int, Floats]]]:
        """Pay a rank's claims pro rata, and give each note's part."""
        notes = self.waterfall.ranks[rank]
        due = _sum(claims[note] for note in notes)
        paid = self._draw(due if most is None else np.minimum(due, most), sources)
        shares = [(note, paid if len(notes) == 1 else claims[note] * share_of(paid, due)) for note in notes]
        if self.step.explaining:
            for note, part in shares:
                self.step.book(cause, -part, self.waterfall.names[note])
        return Entry(due, paid), shares

    def _pay_manager(self, rule: WaterfallStep, due: Floats, sources: Sequence[Account]) -> Floats:
        paid = self._draw(due, sources)
        self.fees_paid = self.fees_paid + paid
        self.step.book(rule.name or rule.step, -paid)
        return paid

    def _left(self, sources: Sequence[Account]) -> Floats:
        return _sum(self.cash[account] for account in sources)

    def _cover(self, rank: int) -> tuple[Floats, Floats]:
        if self._par_value is None:
            self._par_value = self.waterfall.collateral.par_value(self.state).net
        return self._par_value + self.cash["principal"], _sum(self.balance[: self.waterfall.down_to(rank)])

    def _undeferred(self, note: int) -> Floats:
        if self.deferred[note] is _NOTHING:
            return self.balance[note]
        return np.maximum(self.balance[note] - self.deferred[note], 0.0)

    def _log_failure(self, rule: WaterfallStep, rank: int, top: Floats, bottom: Floats, failing: Mask) -> None:
        if self.step.explaining:
            ratio = top / np.where(failing, bottom, 1.0)
            self.step.log(f"{rule.step}_failed", ratio, failing, f"{self.waterfall.label(rank)}, needs {rule.level:g}")


def _some(values: Floats | Mask) -> bool:
    """As `any`, which takes several times as long, on every step of every date."""
    return bool(np.count_nonzero(values if values.dtype == bool else values > 0))


def _sum(arrays: Iterable[Floats]) -> Floats:
    each = iter(arrays)
    return sum(each, next(each, _NOTHING))


def _columns(arrays: Sequence[Floats]) -> Floats:
    table = np.empty((len(arrays), max(map(len, arrays))))
    for row, array in zip(table, arrays, strict=True):
        row[:] = array
    return table.T
