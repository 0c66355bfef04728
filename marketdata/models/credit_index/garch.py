"""Log mean-reverting spreads whose variance follows a GARCH(1,1), with Student's t shocks (Bollerslev, 1987).

The volatility is drawn once a period, a week or a month of the calendar, and the log spread diffuses at that
volatility within the period. So the law of a path is the same on whatever days it is observed.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, Day, month_start, months_of
from marketdata.models.contract import stream
from marketdata.models.credit_index.spreads import SpreadPaths, SpreadProcess
from marketdata.models.tilting import PLAIN, Tilt

# The exponential of a t variable has no mean, and a GARCH feeds on its own shocks, so paths need a ceiling.
HIGHEST_VOLATILITY = 3.0
DIRECTION, SIZE = 5, 6  # the two streams of normal draws
_TABLE_LIMIT = 8  # the table of variance multiples covers normal draws up to this size
_NODES_A_UNIT = 512
_A_FRIDAY: Day = 1  # 2 January 1970


@dataclass(frozen=True)
class Garch:
    """Variances are annual. The next period's is a mean of the long run's, this period's and its squared change."""

    monthly: bool  # or else the period is a week
    long_run: float
    reaction: float  # α, the weight of the squared change
    persistence: float  # α + β
    freedom: float  # ν, of the t distribution

    def following(self, variance: Floats | float, square: Floats) -> Floats:
        """Give the next period's variance, from this period's variance and its squared change."""
        kept = self.persistence - self.reaction
        return self.reaction * square + kept * variance + (1 - self.persistence) * self.long_run

    def period(self, day: Day) -> tuple[Day, Day]:
        """Give the ends of the period that runs on from the close of `day`."""
        if not self.monthly:
            friday = day - (day - _A_FRIDAY) % 7
            return friday, friday + 7
        month = int(months_of(day + 1))
        return int(month_start(month)) - 1, int(month_start(month + 1)) - 1


@dataclass(frozen=True, eq=False)
class GarchProcess(SpreadProcess):
    """One index, whose `volatility` is that of the long run."""

    garch: Garch
    variance: float  # of the first period

    def paths(self, seed: np.random.SeedSequence, lanes: int, tilt: Tilt = PLAIN) -> "GarchPaths":
        return GarchPaths(self, seed, lanes, tilt)


class GarchPaths(SpreadPaths):
    def __init__(self, process: GarchProcess, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> None:
        super().__init__(process, seed, lanes, tilt)
        self._garch, self._lanes = process.garch, lanes
        self._expected = np.full(lanes, process.variance)  # the GARCH variance of this period
        self._accumulated = np.zeros(lanes)  # the log spread's variance over the last step
        self._open_period()

    def _normals(self, purpose: int, day: Day) -> Floats:
        """Give all the draws that move a path, as independent standard normals, one a lane.

        `DIRECTION` moves the log spread from `self.day` to `day`. `SIZE` sets the volatility of the period that ends
        on `day`. A higher draw means a wider spread, or a wilder period.
        """
        normals = stream(self._seed, purpose, day).standard_normal((self._lanes, 1))
        return self._tilt.moved(normals, "spreads" if purpose == DIRECTION else "volatility", day, 1.0)[:, 0]

    def advance(self, day: Day) -> None:
        self._day_before = self.day
        self._accumulated = np.zeros(self._lanes)
        while self.day < day:
            if self.day == self._closes:
                self._close_period()
                self._open_period()
            self._diffuse(min(day, self._closes))

    def _step_variance(self, lanes: Ints) -> Floats:
        return self._accumulated.take(lanes) * (DAYS_A_YEAR / (self.day - self._day_before))

    def _open_period(self) -> None:
        """A t shock is a normal one whose variance is multiplied by (ν − 2) / χ²."""
        self._opened, self._closes = self._garch.period(self.day)
        nodes = ((self._normals(SIZE, self._closes) + _TABLE_LIMIT) * _NODES_A_UNIT).astype(np.intp)
        multiples = _variance_multiples(self._garch.freedom).take(nodes, mode="clip")
        self._variance = np.minimum(self._expected * multiples, HIGHEST_VOLATILITY**2)
        self._volatility = np.sqrt(self._variance)
        self._change = np.zeros(self._lanes)  # the sum of this period's shocks

    def _diffuse(self, day: Day) -> None:
        years = (day - self.day) / DAYS_A_YEAR
        speed, level = self._process.speed.item(), self._process.level.item()
        decay = np.exp(-speed * years)
        # Mean reversion within the step leaves this share of a shock's standard deviation.
        surviving = np.sqrt(-np.expm1(-2 * speed * years) / (2 * speed * years))
        shocks = self._normals(DIRECTION, day) * self._volatility * np.sqrt(years)
        self._logs *= decay
        self._logs += shocks * surviving + level * (1 - decay)
        self._change += shocks
        self._accumulated += self._variance * years
        self.day = day

    def _close_period(self) -> None:
        """Set the next period's variance. Days before the paths' start count as if they had the expected variance."""
        days = self._closes - self._opened
        squares = self._change**2 * (DAYS_A_YEAR / days)
        days_before_start = self._process.start - self._opened
        if days_before_start > 0:
            squares += self._expected * (days_before_start / days)
        self._expected = self._garch.following(self._expected, squares)


@lru_cache(maxsize=8)
def _variance_multiples(freedom: float) -> Floats:
    """Tabulate (ν − 2) / χ² against the normal draw that has the same rank."""
    from scipy.special import gammaincinv, ndtr

    normals = (np.arange(2 * _TABLE_LIMIT * _NODES_A_UNIT) + 0.5) / _NODES_A_UNIT - _TABLE_LIMIT
    return (freedom - 2) / (2 * gammaincinv(freedom / 2, ndtr(-normals)))
