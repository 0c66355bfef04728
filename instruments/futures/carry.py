"""The carry that a position rule sees: the forward convenience yield less the forward rate, a year."""

from collections.abc import Sequence

import numpy as np

from instruments.futures.legs import Legs
from instruments.futures.state import FuturesState
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day
from marketdata.futures.convenience import CommodityCurve
from marketdata.futures.strip import years_to

_TINY_PRICE = 1e-9


def carry_of(
    position: FuturesState, legs: Legs, cycles: Sequence[Ints], curves: Sequence[CommodityCurve], day: Day
) -> Floats:
    """Give each lane's carry. `cycles` has each commodity's contracts in the order held, and `curves` its curve.

    A calendar spread has the carry between its two legs. In any other position, each leg has the carry to the next
    contract of its cycle, and is weighted by its value over the first leg's.
    """
    ratios = legs.ratios
    is_calendar_spread = len(curves) == 1 and len(ratios) == 2 and ratios.prod() < 0
    if is_calendar_spread:
        due = position.due[:, :2]
        nearer_leg = due[0].argmin()
        return curves[0].carry(years_to(due, day)) * np.sign(ratios[nearer_leg])

    columns = legs.columns(ratios)
    prices = np.maximum(np.abs(position.prices[:, : len(ratios)]), _TINY_PRICE)
    total = np.zeros(1)
    for leg, market in enumerate(columns.markets.tolist()):
        held = position.contracts[:, leg]
        following = cycles[market][cycles[market].searchsorted(held) + 1]
        due = legs.specs[market].expiries(np.column_stack([held, following]))
        weight = ratios[leg] * columns.scales[leg] * (prices[:, leg] / prices[:, 0])
        total = total + weight * curves[market].carry(years_to(due, day))
    return total
