"""The priority of payments: the steps of a deal's waterfall, applied to its accounts on one date."""

from collections.abc import Iterable, Sequence

import numpy as np

from instruments.cdo.pool import Pool, period_rate
from instruments.cdo.state import CdoState
from instruments.cdo.terms import Account, CdoTerms, WaterfallStep
from instruments.step import Step
from marketdata.arrays import Floats, Mask
from marketdata.sections import BASIS_POINT

_EVERY_ACCOUNT: tuple[Account, ...] = ("interest", "principal", "reserve")


class Waterfall:
    """The steps, resolved once."""

    def __init__(self, terms: CdoTerms, pool: Pool) -> None:
        self.steps = [(rule, terms.note_number(rule)) for rule in terms.steps]
        self.fees = [rule for rule in terms.steps if rule.step == "fee"]
        self.names, self.par = [tranche.name for tranche in terms.tranches], np.array(terms.pars)
        self.kinds, self.years = pool.kinds, terms.payment_every.years
        self.rounding = 1e-12 * terms.pool_par
        self._rate = np.array([tranche.rate for tranche in terms.tranches])
        self._floating = np.array([tranche.floating for tranche in terms.tranches])

    def period_rates(self, state: CdoState) -> Floats:
        return period_rate(self._rate, self._floating, self.years, state.growth[:, None])

    def performing_par(self, state: CdoState) -> Floats:
        return np.einsum("lkr,lk->l", state.holdings[:, :, :-1], self.kinds.outstanding(state.period) * 1.0)

    def collateral(self, state: CdoState) -> Floats:
        """Count performing bonds at par, and defaulted ones at the recovery still to come."""
        owed = (state.holdings[:, :, -1] - state.recovered) * self.kinds.outstanding(state.period)
        return self.performing_par(state) + owed @ self.kinds.recovery

    def fee(self, rule: WaterfallStep, state: CdoState) -> Floats:
        """Give one period's fee, without arrears."""
        return ((rule.rate_bp or 0.0) * BASIS_POINT * state.fee_base + (rule.amount or 0.0)) * self.years

    def pay(self, state: CdoState, step: Step) -> None:
        """Run every step in order. Cash that none takes stays in its account."""
        payment = _Payment(self, state, step)
        for rule, note in self.steps:
            if rule.step == "fee":
                payment.pay_fee(rule, rule.sources)
            elif rule.step == "reserve":
                payment.fill_reserve(rule)
            elif rule.step == "residual":
                payment.pay_residual(rule)
            elif note is None or rule.step == "principal":
                payment.repay(range(len(self.names) - 1) if note is None else [note], rule.sources)
            elif rule.step == "interest":
                payment.pay_interest(note, rule.sources)
            elif rule.step == "oc_test":
                payment.test_collateral(rule, note)
            else:
                payment.test_interest(rule, note)
        payment.close()

    def wind_up(self, state: CdoState, step: Step) -> None:
        """At maturity all accounts pay the fees and notes in order, each note in full before the next."""
        payment = _Payment(self, state, step)
        for rule, note in self.steps:
            if rule.step == "fee":
                payment.pay_fee(rule, _EVERY_ACCOUNT)
            elif rule.step == "interest" and note is not None:
                payment.pay_interest(note, _EVERY_ACCOUNT)
                payment.repay([note], _EVERY_ACCOUNT)
        payment.redeem_equity()
        payment.close()


class _Payment:
    """One date's working balances, with one array a tranche or account. Money moves only through `_draw`."""

    def __init__(self, waterfall: Waterfall, state: CdoState, step: Step) -> None:
        self.waterfall, self.state, self.step = waterfall, state, step
        self.cash = {"interest": state.interest_cash, "principal": state.principal_cash, "reserve": state.reserve_cash}
        self.balance, self.due = list(state.balance.T), list(state.accrued.T)
        self.income, self.principal, self.deferred = ([np.zeros(1)] * len(self.due) for _ in range(3))
        self.arrears: list[Floats] = []
        self.fees_paid = np.zeros(1)

    def pay_fee(self, rule: WaterfallStep, sources: Sequence[Account]) -> None:
        """What is not paid is carried forward, with no interest."""
        due = self.waterfall.fee(rule, self.state) + self.state.fee_arrears[:, len(self.arrears)]
        paid = self._draw(due, sources)
        self.arrears.append(due - paid)
        self.fees_paid = self.fees_paid + paid
        self.step.book(rule.name or "fee", -paid)

    def pay_interest(self, note: int, sources: Sequence[Account]) -> None:
        """What is not paid is added to the note's balance."""
        self.income[note] = paid = self._draw(self.due[note], sources)
        unpaid = self.due[note] - paid
        self.deferred[note] = unpaid = np.where(unpaid > self.waterfall.rounding, unpaid, 0.0)
        self.balance[note] = self.balance[note] + unpaid
        self.step.book("interest", -paid, self.waterfall.names[note])
        self.step.log("interest_unpaid", unpaid, unpaid > 0, self.waterfall.names[note])

    def repay(
        self, notes: Iterable[int], sources: Sequence[Account], most: Floats | float = np.inf, cause: str = "principal"
    ) -> None:
        """Pay notes down one after another, by `most` in all."""
        total = np.zeros(1)
        for note in notes:
            paid = self._draw(np.clip(most - total, 0.0, self.balance[note]), sources)
            self.balance[note], self.principal[note] = self.balance[note] - paid, self.principal[note] + paid
            self.step.book(cause, -paid, self.waterfall.names[note])
            total = total + paid

    def test_collateral(self, rule: WaterfallStep, note: int) -> None:
        """Over-collateralisation: collateral and principal cash, over the balances down to this note.

        A failure pays the notes down until the ratio is back at its level. Principal cash counts in the
        ratio, so spending it cures only (level − 1) / level as much as spending other cash.
        """
        level, bonds = rule.level or 1.0, self.waterfall.collateral(self.state)
        for place, account in enumerate(rule.sources):
            owed, held = sum(self.balance[: note + 1], np.zeros(1)), bonds + self.cash["principal"]
            gap = level * owed - held
            failing = (gap > self.waterfall.rounding) & (owed > self.waterfall.rounding)
            if not failing.any():
                return
            if place == 0:
                self._log_failure(rule, note, held, owed, failing)
            cure = level - (account == "principal")
            wanted = np.where(failing, gap / cure if cure > 0 else np.inf, 0.0)
            self.repay(range(note + 1), [account], wanted, "diversion")

    def test_interest(self, rule: WaterfallStep, note: int) -> None:
        """Interest coverage: the pool's interest less the fees above, over the interest due down to this note.

        A failure pays the notes down until the same collections would have covered the interest on the rest.
        """
        earned, rates = self.state.collected_interest - self.fees_paid, self.waterfall.period_rates(self.state)
        for senior in range(note + 1):
            due = sum((self._undeferred(one) * rates[:, one] for one in range(note + 1)), np.zeros(1))
            gap = due - np.maximum(earned, 0.0) / (rule.level or 1.0)
            if not (failing := gap > self.waterfall.rounding).any():
                return
            if senior == 0:
                self._log_failure(rule, note, earned, due, failing)
            wanted = np.minimum(gap / np.maximum(rates[:, senior], 1e-12), self.balance[senior])
            self.repay([senior], rule.sources, np.where(failing, wanted, 0.0), "diversion")

    def fill_reserve(self, rule: WaterfallStep) -> None:
        moved = self._draw(np.maximum((rule.amount or 0.0) - self.cash["reserve"], 0.0), rule.sources)
        self.cash["reserve"] = self.cash["reserve"] + moved
        self.step.log("reserve_filled", moved, moved > self.waterfall.rounding)

    def pay_residual(self, rule: WaterfallStep) -> None:
        left = sum((self.cash[account] for account in rule.sources), np.zeros(1))
        paid = self._draw(left * (1.0 if rule.share is None else rule.share), rule.sources)
        self.income[-1] = self.income[-1] + paid
        self.step.book("residual", -paid, self.waterfall.names[-1])

    def redeem_equity(self) -> None:
        self.principal[-1] = self._draw(sum(self.cash.values(), np.zeros(1)), _EVERY_ACCOUNT)
        self.step.book("residual", -self.principal[-1], self.waterfall.names[-1])

    def close(self) -> None:
        """Write the balances back. Interest leaves the NAV as it is paid; principal repaid stays in it."""
        state, par = self.state, self.waterfall.par
        income, principal = _columns(self.income), _columns(self.principal)
        state.interest_cash, state.principal_cash, state.reserve_cash = self.cash.values()
        state.balance, state.accrued = _columns(self.balance), np.zeros((1, len(par)))
        state.deferred, state.repaid = state.deferred + _columns(self.deferred), state.repaid + principal
        paid = income + principal
        state.received, state.received_pv = state.received + paid, state.received_pv + paid * state.deflator[:, None]
        state.fees_pv = state.fees_pv + self.fees_paid * state.deflator
        if self.arrears:
            state.fee_arrears = _columns(self.arrears)
        # The equity has no balance, so all that it is paid comes out of its mark.
        state.premium = state.premium - paid * (np.arange(len(par)) == len(par) - 1)
        if self.step.explaining:
            self.step.explain("distributions", -income / par)

    def _draw(self, wanted: Floats, sources: Sequence[Account]) -> Floats:
        """Take as much as the accounts hold, each in turn."""
        taken = np.zeros(1)
        for account in sources:
            part = np.clip(wanted - taken, 0.0, self.cash[account])
            self.cash[account], taken = self.cash[account] - part, taken + part
        return np.minimum(taken, wanted)

    def _undeferred(self, note: int) -> Floats:
        return np.maximum(self.balance[note] - self.deferred[note], 0.0)

    def _log_failure(self, rule: WaterfallStep, note: int, top: Floats, bottom: Floats, failing: Mask) -> None:
        if self.step.explaining:
            ratio = top / np.where(failing, bottom, 1.0)
            self.step.log(f"{rule.step}_failed", ratio, failing, f"{self.waterfall.names[note]}, needs {rule.level:g}")


def _columns(arrays: Sequence[Floats]) -> Floats:
    return np.array(np.broadcast_arrays(*arrays)).T
