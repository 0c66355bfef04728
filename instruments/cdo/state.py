"""The changing part of a cash CDO. Amounts are in the deal's currency."""

from dataclasses import dataclass

from instruments.state import State
from marketdata.arrays import Array, Floats, Ints


@dataclass(kw_only=True, eq=False)
class CdoState(State):
    # Time. Every period has its nominal length, so a deal of a given age is the same whenever it was issued.
    period_days: Ints  # (lanes, periods + 1): the issue, then each payment date
    horizon: Ints  # one more day on which a simulation stops to look, or NEVER
    last_step: Ints
    period: Ints  # how many have ended
    elapsed: Floats  # the share of the current one that has passed
    growth: Floats  # what 1 on deposit grows to over the current period
    deflator: Floats  # discount factor from the issue to the period's start, along the fixings

    # The pool; see `Standing`
    opening: Ints  # (lanes, bonds): the ratings at issue
    mix: Floats
    drawn: Array
    holdings: Floats  # (lanes, kinds of bond, ratings): par, with default last
    defaulted: Floats  # the par that has defaulted since the issue, before it matured
    recovered: Floats  # (lanes, kinds): defaulted par that has been settled and pays nothing more

    # The accounts
    interest_cash: Floats
    principal_cash: Floats
    reserve_cash: Floats
    collected_interest: Floats  # from the pool on the last payment date
    fee_base: Floats  # performing par at the period's start
    fee_arrears: Floats  # (lanes, fees)
    fees_pv: Floats

    # The tranches, shape (lanes, tranches). The equity is owed nothing.
    balance: Floats  # par outstanding, with deferred interest; after maturity, what was never paid
    accrued: Floats
    repaid: Floats  # principal so far; for the equity, its payment at maturity
    received: Floats  # all payments so far
    received_pv: Floats
    deferred: Floats  # all the interest ever added to the balance
    premium: Floats  # the last mark, less the balance and accrued interest
    mark_error: Floats  # the largest standard error of any mark so far
