"""The changing part of a cash CDO. Amounts are in the deal's currency."""

from dataclasses import dataclass

from instruments.state import State
from marketdata.arrays import Array, Floats, Ints
from marketdata.feeds.ratings import Standing


@dataclass(kw_only=True, eq=False)
class CdoState(State):
    # Time. Ages are nominal, so a deal of a given age is alike whenever it was issued.
    period_days: Ints  # (lanes, periods + 1): the first period's start, then each payment date
    horizon: Ints  # one more day on which a simulation stops to look, or NEVER
    last_step: Ints
    period: Ints  # how many have ended
    elapsed: Floats  # the share of the current one that has passed
    accrual: Floats  # its length in years, by the day count
    growth: Floats  # what 1 on deposit grows to over it
    deflator: Floats  # discount factor from the issue to the period's start, along the fixings
    market_spread: Floats  # NaN where there is none

    # The bonds; see `Standing`
    opening: Ints  # (lanes, bonds): the ratings at issue
    mix: Floats
    drawn: Array

    # Their kinds, shape (lanes, kinds)
    unit: Floats  # what is outstanding of a performing bond, for each 1 of `Pool.par`
    performing: Floats  # par
    impaired: Floats  # recoveries that are paid as scheduled, as the par whose flows they match
    rate: Floats  # the coupon, or the spread
    cost: Floats  # the purchase price
    recovering: Floats  # (lanes, dates): recoveries that are due on the next payment date, and on each one after
    defaulted: Floats  # (lanes,): the par that has defaulted since the issue, before it matured
    written_off: Floats  # that par, less its recoveries

    # The accounts
    interest_cash: Floats
    principal_cash: Floats
    reserve_cash: Floats
    collected_interest: Floats  # from the pool on the last payment date
    fee_base: Floats  # performing par at the period's start
    fee_arrears: Floats  # (lanes, fees)
    fees_pv: Floats
    hurdle: Floats  # what the equity must still be paid before the incentive fee starts

    # The tranches, shape (lanes, tranches). The equity is owed nothing.
    balance: Floats  # par outstanding, with deferred interest; after maturity, what was never paid
    accrued: Floats
    repaid: Floats  # principal so far; for the equity, its payment at maturity
    received: Floats  # all payments so far
    received_pv: Floats
    deferred: Floats  # all the interest ever added to the balance
    capitalised: Floats  # what is left of that
    premium: Floats  # the last mark, less the balance and accrued interest
    mark_error: Floats  # the largest standard error of any mark so far

    # Average lives, which weigh a note's principal and all the equity's payments
    life_start: Ints  # (lanes,): the day from which they count
    life_weight: Floats
    life_days: Floats  # the weights times their days
    equity_flows: Floats  # (lanes, periods), or no columns for a deal that reports no rate of return

    @property
    def standing(self) -> Standing:
        return Standing(self.mix, self.drawn)

    @property
    def cash(self) -> Floats:
        return self.interest_cash + self.principal_cash + self.reserve_cash
