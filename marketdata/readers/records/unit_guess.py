"""The one place where a unit is guessed from the size of some figures.

A guess is made only for a table that a deal names, and the table's reading reports it. A series' unit is never guessed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from marketdata.arrays import Floats


@dataclass(frozen=True)
class SizeRule:
    """The sizes that tell one unit from another, for one kind of figure. Signs, zeros and blanks do not count."""

    judged_by: Callable[[Floats], Any] = np.max  # gives the size that stands for all the figures
    bp_from: float = inf  # they are basis points if that size is at least this
    percent_above: float = inf  # or else they are in percent if it is above this,
    least_percent: float = 0.0  # so long as every figure is above this
    otherwise: str = "fraction"  # empty if the user must then state the unit


# No coupon is over 50%, and none is under an eighth of a percent. So 6 beside 0.06 is a slip, and is later refused.
COUPON = SizeRule(percent_above=0.5, least_percent=0.12)
# A recovery or a trigger is at most the whole, and one of 1% or less is taken for a fraction among slips.
SHARE = SizeRule(percent_above=1.0, least_percent=1.0)
# A volatility or a hazard rate may pass 100% a year, but not 300%.
YEARLY_RISK = SizeRule(percent_above=3.0, least_percent=3.0)
# An upfront is at most the notional. It passes through zero, so small ones prove nothing.
UPFRONT = SizeRule(percent_above=1.0)
# No loan trades above twice its par.
LOAN_PRICE = SizeRule(percent_above=2.0)
# No floor is as high as 25% or over 10% as a fraction: 100, 1 and 0.01 are all the usual floor.
LOAN_FLOOR = SizeRule(bp_from=25, percent_above=0.1)
# No loan's margin is 25%. A smaller figure could be in any unit.
LOAN_SPREAD = SizeRule(np.min, bp_from=25, otherwise="")
# A credit swap may trade at a few basis points, but a typical one in a pool does not.
CREDIT_SPREAD = SizeRule(np.median, bp_from=3, otherwise="")
# A curve that passes 25% is rarer than one that stays under 0.25%, but both occur, so its reader also warns.
CURVE_RATE = SizeRule(percent_above=0.25)
# The rows of a transition matrix add up to about 1 or about 100.
MATRIX_ROW_TOTAL = SizeRule(np.median, percent_above=10)


def guess_unit(values: Floats, rule: SizeRule) -> str:
    """Give `bp`, `%` or `fraction`, or nothing if the sizes leave it open. Readers ask through `Records.guess_unit`."""
    sizes = np.abs(values)
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return rule.otherwise
    size = rule.judged_by(sizes)
    if size >= rule.bp_from:
        return "bp"
    if size > rule.percent_above and sizes.min() > rule.least_percent:
        return "%"
    return rule.otherwise
