"""Discount curves. Times are Act/365 years from the curve's date."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR

_WORTH_A_TABLE = 4096  # payments; for more, a table of each day's discount factor is quicker
_FAR = 1000.0  # years; where a curve's last forward rate is carried to


class Curve(ABC):
    """One curve, or one a lane. Times have shape (lanes or 1, points), and so do the answers."""

    @abstractmethod
    def log_discount(self, years: Floats) -> Floats: ...

    @property
    def discounting(self) -> "Curve":
        """The curve that discounts credit swaps. It is this one, unless the deal names another."""
        return self

    @property
    def kinks(self) -> Floats:
        """The times at which one curve's forward rate jumps."""
        return np.zeros(0)

    def discount(self, years: Floats) -> Floats:
        return np.exp(self.log_discount(years))

    def annuity(self, days: Ints, amounts: Floats) -> Floats:
        """Value each row's amounts, due in rising whole days from today. Any due by today are left out."""
        return np.vecdot(self.discount(np.maximum(days, 0) / DAYS_A_YEAR), amounts * (days > 0))

    def zero_rate(self, years: Floats) -> Floats:
        """The continuously compounded rate to a time after today."""
        return -self.log_discount(years) / years

    def forward_rate(self, start: Floats, end: Floats, accrual: Floats) -> Floats:
        """The simple rate between two times, over the year fraction `accrual`."""
        return np.expm1(self.log_discount(start) - self.log_discount(end)) / accrual

    def fra_value(self, start: Floats, end: Floats, accrual: Floats, strike: float) -> Floats:
        """Today's value, a unit of notional, of paying `strike` for the floating rate between two times."""
        return (self.forward_rate(start, end, accrual) - strike) * accrual * self.discount(end)


@dataclass(frozen=True)
class FlatCurve(Curve):
    """One continuously compounded rate for every maturity."""

    rate: float

    def log_discount(self, years: Floats) -> Floats:
        return years * -self.rate


@dataclass(frozen=True)
class ForwardCurve(Curve):
    """The curve that `base` implies for a later date."""

    base: Curve
    elapsed: float

    def log_discount(self, years: Floats) -> Floats:
        return self.base.log_discount(years + self.elapsed) - self.base.log_discount(np.array([[self.elapsed]]))

    @property
    def discounting(self) -> Curve:
        return self if self.base.discounting is self.base else ForwardCurve(self.base.discounting, self.elapsed)

    @property
    def kinks(self) -> Floats:
        return self.base.kinks - self.elapsed


@dataclass(frozen=True)
class TwoCurves(Curve):
    """A curve that projects floating rates, with another that discounts credit swaps."""

    projection: Curve
    credit: Curve

    def log_discount(self, years: Floats) -> Floats:
        return self.projection.log_discount(years)

    def annuity(self, days: Ints, amounts: Floats) -> Floats:
        return self.projection.annuity(days, amounts)

    @property
    def discounting(self) -> Curve:
        return self.credit


@dataclass(frozen=True)
class BasisCurve(Curve):
    """The curve `base`, moved by the basis between the discounting and the projecting curve of `pair`."""

    base: Curve
    pair: Curve

    def log_discount(self, years: Floats) -> Floats:
        basis = self.pair.discounting.log_discount(years) - self.pair.log_discount(years)
        return self.base.log_discount(years) + basis


@dataclass(frozen=True, eq=False)
class LogLinearCurve(Curve):
    """Discount factors that are log-linear between nodes, with the last forward rate carried on."""

    times: Floats  # (curves or 1, nodes), in whole days from 0 to far beyond the last quote
    logs: Floats  # (curves, nodes)

    @classmethod
    def through(cls, times: Floats, logs: Floats) -> "LogLinearCurve":
        """Build curves from their nodes after today."""
        times, logs = _between_zeros(times), _between_zeros(logs)
        times[:, -1] = _FAR
        forward = (logs[:, -2] - logs[:, -3]) / (times[:, -2] - times[:, -3])
        logs[:, -1] = logs[:, -2] + forward * (_FAR - times[:, -2])
        return cls(times, logs)

    @property
    def kinks(self) -> Floats:
        return self.times[0, 1:-1]

    def __getitem__(self, rows: slice | Ints) -> "LogLinearCurve":
        return LogLinearCurve(self.times if len(self.times) == 1 else self.times[rows], self.logs[rows])

    def log_discount(self, years: Floats) -> Floats:
        if len(self.logs) == 1:
            return np.interp(years, self.times[0], self.logs[0])
        years = np.atleast_2d(years)
        left = (years[:, :, None] >= self.times[:, None, 1:-1]).sum(axis=2)
        start = np.take_along_axis(self.times, left, axis=1)
        end = np.take_along_axis(self.times, left + 1, axis=1)
        low = np.take_along_axis(self.logs, left, axis=1)
        high = np.take_along_axis(self.logs, left + 1, axis=1)
        return low + (high - low) * (years - start) / (end - start)

    def annuity(self, days: Ints, amounts: Floats) -> Floats:
        # Many lanes on one curve ask for the same days again and again: work each day out once.
        if len(self.logs) == 1 and days.size > _WORTH_A_TABLE:
            last = int(days[:, -1].max())
            if days.size > last:
                table = self._daily(max(last, 0))
                table[0] = 0.0  # an amount that is due by today is left out
                return np.vecdot(table.take(days, mode="clip"), amounts)
        return super().annuity(days, amounts)

    def _daily(self, last: int) -> Floats:
        """Give the discount factor of each day up to `last`, by compounding each segment's daily factor."""
        ends = np.rint(self.times[0] * DAYS_A_YEAR).astype(np.int64)
        factors = np.exp((self.logs[0, 1:] - self.logs[0, :-1]) / (ends[1:] - ends[:-1]))
        ends = np.minimum(ends, last)
        table = np.ones(last + 1)
        np.cumprod(factors.repeat(ends[1:] - ends[:-1]), out=table[1:])
        return table


def _between_zeros(nodes: Floats) -> Floats:
    """Add a column of zeros on each side. `np.pad` takes many times as long, and a replay builds a curve a day."""
    padded = np.zeros((len(nodes), nodes.shape[1] + 2), dtype=nodes.dtype)
    padded[:, 1:-1] = nodes
    return padded
