"""Convenience-yield curves. Equation numbers are those of Marchioro, "Risk decomposition for commodity futures spread".

A convenience yield y(T) discounts as a rate does, D^c(T) = exp(−y·T), so it is held as a `Curve`: `zero_rate` is
y(T), and `forward_rate` is the simply compounded forward yield of (27).
"""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from marketdata.arrays import Floats
from marketdata.curves.discount import Curve, LogLinearCurve
from marketdata.sections import Section


class Adjustment(Section):
    """The gap between a futures price and a forward price, F = f + D·σ_S·σ_r·ρ (16).

    There σ_S and σ_r are the deviations, at maturity, of the price and of the money-market account. From yearly
    volatilities they are f·σ·√T and σ_r·T^1.5 / (√3·D), so that F = f·(1 + ρ·σ·σ_r·T² / √3).
    """

    price_volatility: float = Field(ge=0, le=3)  # of the logarithm of the price
    rate_volatility: float = Field(ge=0, le=0.05)  # of the short rate itself: 0.01 is 100 bp a year
    correlation: float = Field(ge=-1, le=1)  # of the price with the money-market account

    @property
    def convexity(self) -> float:
        return self.correlation * self.price_volatility * self.rate_volatility / math.sqrt(3)


@dataclass(frozen=True, eq=False)
class CommodityCurve:
    """A spot price with its convenience yields and rates. Times have shape (lanes or 1, points)."""

    spot: Floats  # (lanes or 1,); zero on a day with no positive price to build on
    yields: Curve
    rates: Curve
    convexity: float = 0.0

    def forward(self, years: Floats) -> Floats:
        """f(T) = S·D^c(T) / D^r(T) (25)."""
        return self.spot[:, None] * np.exp(self.yields.log_discount(years) - self.rates.log_discount(years))

    def futures(self, years: Floats) -> Floats:
        return self.forward(years) * (1 + self.convexity * years**2)

    def forward_yield(self, start: Floats, end: Floats) -> Floats:
        """The continuously compounded forward convenience yield of (21)."""
        return (self.yields.log_discount(start) - self.yields.log_discount(end)) / (end - start)

    def simple_forward_yield(self, start: Floats, end: Floats) -> Floats:
        """The simply compounded forward convenience yield of (27)."""
        return self.yields.forward_rate(start, end, end - start)

    def carry(self, years: Floats) -> Floats:
        """The forward yield less the forward rate, between the two times of each row. Backwardation is positive."""
        logs = self.yields.log_discount(years) - self.rates.log_discount(years)
        return (logs[:, 0] - logs[:, 1]) / (years[:, 1] - years[:, 0])


def fit_curve(
    years: Floats, prices: Floats, rates: Curve, spot: float | None = None, convexity: float = 0.0
) -> CommodityCurve:
    """Fit the curve that reprices positive futures quotes at rising times after today (19).

    With no spot quote, the first forward yield is taken to hold from today too, which implies one (22). One quote
    alone implies a yield of zero. Yield × time is linear between quotes, and the last forward yield is carried on.
    """
    prepaid = np.log(prices / (1 + convexity * years**2)) + rates.log_discount(years[None])[0]  # ln(S·D^c)
    if spot is None:
        slope = (prepaid[0] - prepaid[1]) / (years[1] - years[0]) if len(years) > 1 else 0.0
        spot = math.exp(prepaid[0] + slope * years[0])
    yields = LogLinearCurve.through(years[None], prepaid[None] - math.log(spot))
    return CommodityCurve(np.array([spot]), yields, rates, convexity)
