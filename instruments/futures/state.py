"""The changing part of a commodity position. Amounts are in the commodity's currency."""

from dataclasses import dataclass

from instruments.state import State
from marketdata.arrays import Floats, Ints, Mask


@dataclass(kw_only=True, eq=False)
class PositionState(State):
    cash: Floats  # all settled gains, less costs
    costs: Floats  # paid so far
    lots_traded: Floats  # so far, of all contracts; kept only where the P&L is being explained
    turnover: Floats  # the value of those lots
    counted_from: Floats  # the NAV at the last restart
    lots: Floats  # below zero is short
    opened: Mask  # false until the first prices that can be traded on

    # The legs, shape (lanes, legs)
    due: Ints
    shares: Floats  # of each leg in one lot of the position, with its sign
    prices: Floats  # at the last mark

    # The curve at the last mark, kept only where the P&L is being explained
    last_step: Ints
    spots: Floats  # (lanes, legs)
    yield_discounts: Floats  # (lanes, legs): D^c
    discounts: Floats  # (lanes, legs): D^r


@dataclass(kw_only=True, eq=False)
class FuturesState(PositionState):
    contracts: Ints  # (lanes, legs)
    rolled: Ints  # the steps of the roll schedule that are behind it
    order: Floats  # the lots to hold from the next price on
    memory: Floats  # (lanes, slots), for the position rule


@dataclass(kw_only=True, eq=False)
class ForwardState(PositionState):
    strike: Floats
    mark: Floats  # the value that is not yet settled
