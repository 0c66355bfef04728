"""The equity's option to have the pool sold and the notes repaid."""

import datetime as dt
import math
from dataclasses import dataclass

from instruments.cdo.kinds import share_of, total
from instruments.cdo.priorities import Priorities
from instruments.cdo.rules import Caller, CallView
from instruments.cdo.state import CdoState
from instruments.cdo.terms import CdoTerms
from marketdata.arrays import Floats, Mask
from marketdata.dates.periods import Period
from marketdata.errors import InputError


def first_date_from(terms: CdoTerms, start: Period | dt.date | None) -> int:
    """Number the first payment date that is not before a time or a date."""
    if start is None:
        return 1
    if isinstance(start, Period):
        return max(math.ceil((start.years / terms.payment_every.years) + terms.schedule.opening - 1e-9), 1)
    if terms.tape_date is None:
        raise InputError(f"a call on {start} needs terms.tape_date to count from. Give that, or a time such as 5y.")
    passed = terms.schedule.count(start)
    return passed if terms.schedule.is_payment_date(start) else passed + 1


@dataclass(frozen=True)
class Call:
    rule: Caller
    first: int  # the payment date from which the rule is asked
    price: float | None

    @classmethod
    def of(cls, terms: CdoTerms, rule: Caller) -> "Call":
        first = max(first_date_from(terms, terms.non_call), first_date_from(terms, rule.after))
        return cls(rule, first, rule.price)

    def sale(self, waterfall: Priorities, deal: CdoState) -> Floats:
        return waterfall.collateral.market_value(deal) if self.price is None else total(deal.performing) * self.price

    def made(self, waterfall: Priorities, deal: CdoState) -> Mask:
        """Whatever the rule wants, a call must pay all the fees and notes in full."""
        allowed = deal.period >= self.first
        if not allowed.any():
            return allowed
        sale = self.sale(waterfall, deal)
        notes = total(deal.balance)
        fees = sum((waterfall.fee(rule, deal) for rule in waterfall.fees), total(deal.fee_arrears))
        left = sale + waterfall.collateral.recoveries_to_come(deal) + deal.cash - fees - notes - total(deal.accrued)
        view = CallView(
            age=deal.period.astype(float) * waterfall.collateral.pool.kinds.period_years,
            reinvesting=deal.period <= waterfall.reinvestment_dates,
            notes_outstanding=notes / (waterfall.par[:-1].sum() or 1.0),
            pool_price=share_of(sale, total(deal.performing), waterfall.rounding, 1.0),
            proceeds=left / waterfall.par[-1],
            market_spread=deal.market_spread,
        )
        return allowed & (left >= 0) & self.rule.calls(view)
