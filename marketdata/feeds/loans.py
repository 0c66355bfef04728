"""The market for a pool's loans: its spread, and whatever a model or a scenario says of defaults and recoveries."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats
from marketdata.dataset import MarketData
from marketdata.dates.days import Day
from marketdata.feeds.fixings import Rate
from marketdata.feeds.view import Constant, Need, Source


@dataclass(frozen=True)
class Conditions:
    """Arrays have one row a lane, or one row for them all. None leaves the deal's own terms and ratings to stand."""

    spread: float = math.nan
    premium: float = 0.0  # the part of the spread that is not for default, at which prices are discounted
    of_market_value: bool = False  # a recovery is that share of the loan's price, and not of its par
    default_rate: Floats | None = None  # a year, of every performing loan
    prepayment: Floats | None = None
    recovery: Floats | None = None
    cycle: Floats | None = None  # the year's common factor, which is low when defaults are high
    sensitivity: float = 0.0  # of recoveries to that

    def recoveries(self, stated: Floats) -> Floats:
        """Give what each stated rate comes to for a default today, shape (lanes or 1, rates).

        In the cycle it is Φ(√(1 + b²)·Φ⁻¹(stated) + b·Z), whose mean over the years is the stated rate.
        """
        if self.recovery is not None:
            return np.broadcast_to(self.recovery[:, None], (len(self.recovery), len(stated)))
        if self.cycle is None or not self.sensitivity:
            return stated[None]
        from scipy.special import ndtr, ndtri

        return ndtr(math.hypot(1, self.sensitivity) * ndtri(stated) + self.sensitivity * self.cycle[:, None])


@dataclass(frozen=True, eq=False)
class LoanMarket(Need[Conditions]):
    blend: str | Mapping[str, float] | None
    max_gap_days: int | None
    rating: int  # the place in the matrix of the rating that the spread is quoted for
    recovery: float  # the pool's mean
    prepayment: float
    reinvests: bool

    def bind(self, data: MarketData) -> Source[Conditions]:
        if self.blend is None:
            return Constant(Conditions())
        return _Spreads(Rate(self.role, self.blend, self.max_gap_days).bind(data))


class _Spreads(Source[Conditions]):
    def __init__(self, spreads: Source[Floats]) -> None:
        self._spreads, self.spans = spreads, spreads.spans

    def on(self, day: Day) -> Conditions:
        return Conditions(float(self._spreads.on(day)[0]))
