"""The changing part of a CPDO. Amounts are fractions of par."""

from dataclasses import dataclass

from instruments.state import State
from marketdata.arrays import Floats, Ints


@dataclass(kw_only=True, eq=False)
class CpdoState(State):
    last_step: Ints

    # The note
    coupon_place: Ints  # of the period's end, in `CouponDates`
    last_place: Ints  # of the maturity
    period_elapsed: Floats
    period_end: Ints
    period_growth: Floats  # what 1 on deposit grows to over the period
    fixing: Floats  # the floating rate of this period, for the coupon and the deposit alike
    deflator: Floats  # discount factor from the issue to the period's start, along the fixings
    coupons_pv: Floats  # of the coupons paid so far

    # The account
    cash: Floats
    accrued_interest: Floats
    accrued_premium: Floats
    accrued_defaults: Floats
    accrued_fees: Floats
    accrued_coupon: Floats

    # The index position
    exposure: Floats  # equal to the leverage, as par is 1
    contract_spread: Floats
    index_maturity: Ints
    index_factor: Floats  # the share of the series' names that have not defaulted
    memory: Floats  # (lanes, slots), for the leverage rule

    # The last mark
    quote: Floats
    spread: Floats
    annuity: Floats
    mtm: Floats
    nav: Floats
    target: Floats
    coupon_annuity: Floats  # of the unpaid periods, less the part that has accrued
