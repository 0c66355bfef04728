"""What each contract's own price did from one day to the next, placed by its time to maturity.

Both prices of a return are the same contract's, so neither a seasonal premium nor an expiry shows in it.
"""

from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import LogLinearCurve
from marketdata.futures.settlements import Settlements
from marketdata.futures.specification import Specification
from marketdata.futures.strip import years_to

_FAR = 1000.0  # years to the nodes that keep a line level beyond its last contract
_MONTHS = 2**20  # more than there are contracts


@dataclass(frozen=True)
class ContractReturns:
    """Log returns, or else changes in price, with one row a step between two days.

    They are linear in time between contracts. The line through the first two goes on to today, as it does for the
    implied spot. Beyond the last contract they are level.
    """

    lines: LogLinearCurve
    reaches: Floats  # the years to each step's last contract; zero where none has a price on both days

    def __getitem__(self, steps: slice | Ints) -> "ContractReturns":
        return ContractReturns(LogLinearCurve(self.lines.times[steps], self.lines.logs[steps]), self.reaches[steps])

    def at(self, years: Floats) -> Floats:
        """Times have shape (steps or 1, points)."""
        return self.lines.log_discount(years)


def contract_returns(
    rows: Settlements, spec: Specification, days: Ints, days_left: int = 1, in_logs: bool = True
) -> ContractReturns:
    """Take the steps between rising days, in the contracts with a price above zero on both and `days_left` to run."""
    used = np.isin(rows.days, days) & (rows.prices > 0) & (spec.expiries(rows.contracts) >= rows.days + days_left)
    places = days.searchsorted(rows.days[used])
    contracts = rows.contracts[used]
    levels = np.log(rows.prices[used]) if in_logs else rows.prices[used]
    # Pair each price with the same contract's on the day before.
    keys = places * _MONTHS + contracts
    earlier = keys.searchsorted(keys - _MONTHS)
    paired = np.flatnonzero(keys[earlier] == keys - _MONTHS)
    steps = places[paired] - 1
    counts = np.bincount(steps, minlength=len(days) - 1)
    nodes = 1 + np.arange(len(steps)) - (counts.cumsum() - counts)[steps]

    # A row has a node for today, one for each contract, and far ones that repeat the last contract's return.
    width = max(int(counts.max(initial=0)), 1) + 2
    times = np.tile(_FAR + np.arange(width), (len(counts), 1))
    returns = np.zeros_like(times)
    times[steps, nodes] = years_to(spec.expiries(contracts[paired]), days[steps + 1])
    returns[steps, nodes] = levels[paired] - levels[earlier[paired]]
    returns = np.take_along_axis(returns, np.minimum(np.arange(width), counts[:, None]), axis=1)
    slopes = (returns[:, 2] - returns[:, 1]) / (times[:, 2] - times[:, 1])
    times[:, 0] = 0.0
    returns[:, 0] = returns[:, 1] - slopes * times[:, 1]
    return ContractReturns(LogLinearCurve(times, returns), times[np.arange(len(counts)), counts])
