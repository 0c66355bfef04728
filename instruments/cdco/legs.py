"""What a loss at a given time does to a tranche's two legs. Simulation, replay and quadrature all use this."""

from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import Curve
from marketdata.dates.days import DAYS_A_YEAR, Day

_ROW_SPACING = 2**18  # more days than lie between any two dates


@dataclass(frozen=True, eq=False)
class LegSchedule:
    """Losses are paid when they occur. Premium accrues on what is outstanding, day by day.

    It is paid at the end of each period, or as it accrues. The forward rate is flat within a period.
    """

    days: Ints  # (lanes or 1, periods + 1): the start, then each period's end; a period may be empty
    logs: Floats  # the logarithms of the discount factors to those days
    basis: float  # days in a year of premium
    continuous: bool

    @staticmethod
    def log_discounts(curve: Curve, today: Day, days: Ints) -> Floats:
        return curve.discounting.log_discount((days - today) / DAYS_A_YEAR)

    @property
    def full_annuity(self) -> Floats:
        """The value of a premium of 1 a year on a tranche that loses nothing, shape (lanes or 1,)."""
        return self._periods().sum(axis=1)

    def at(self, rows: Ints, days: Floats) -> tuple[Floats, Floats]:
        """Give the value of 1 lost on each day, and of the premium of 1 a year that it will no longer earn."""
        starts, logs = np.broadcast_arrays(self.days, self.logs)
        lanes, width = starts.shape
        if lanes == 1:
            rows = np.zeros(1, dtype=np.int64)
        # With the lanes laid end to end, one search finds every period.
        ends = (starts + _ROW_SPACING * np.arange(lanes)[:, None]).ravel().searchsorted(days + _ROW_SPACING * rows)
        ends = np.clip(ends, rows * width + 1, rows * width + width - 1)
        later = np.zeros((lanes, width))  # the value of all the periods after each day
        later[:, :-1] = self._periods()[:, ::-1].cumsum(axis=1)[:, ::-1]
        forwards = np.zeros((lanes, width))  # the rate a day in the period that ends on each day
        forwards[:, 1:] = -np.diff(logs) / np.maximum(np.diff(starts), 1)
        days_left = starts.take(ends) - days
        at_end = np.exp(logs).take(ends)
        growth = forwards.take(ends) * days_left
        return at_end * np.exp(growth), later.take(ends) + self._premium(days_left, at_end, growth)

    def _periods(self) -> Floats:
        return self._premium(np.diff(self.days), np.exp(self.logs[:, 1:]), -np.diff(self.logs))

    def _premium(self, days: Floats | Ints, at_end: Floats, growth: Floats) -> Floats:
        """Value the premium of the last `days` of a period, over which a deposit grows by exp(`growth`)."""
        from scipy.special import exprel

        return days / self.basis * (at_end * exprel(growth) if self.continuous else at_end)
