"""Base correlations: those of the one-factor Gaussian copula, one a detachment point, that reprice quotes.

A *base slice* runs from 0 to some point of the pool. A tranche's legs are those of the base slice to its detachment,
less those of the base slice to its attachment. Quotes and legs are on what is outstanding after the losses so far.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from instruments.cdco.quotes import Quote
from instruments.cdco.terms import PoolTranche
from marketdata.arrays import Floats
from marketdata.feeds.tranche_quotes import SliceQuote
from marketdata.models.default_times.model import MOST_BASE_CORRELATION
from marketdata.sections import BASIS_POINT

_NOTHING = 1e-12  # of the pool's notional
_POINT_DIGITS = 9  # two points of the pool are the same if they agree to this many decimals
_BRACKETS = (0.0, 0.5, 0.8, MOST_BASE_CORRELATION)  # tried in turn, as a higher correlation costs more to price


class BaseSlices(Protocol):
    """One day's base slices, as a convention values them. Amounts are fractions of the pool."""

    def outstanding(self, top: float) -> float:
        """Give what is left of the slice from 0 to `top`."""

    def binds(self, top: float) -> bool:
        """Say whether the pool's loss can pass `top`."""

    def base_legs(self, top: float, correlation: float) -> Floats:
        """Give the protection leg and the annuity of the slice from 0 to `top`."""


class CorrelationFit(NamedTuple):
    """The correlation at a tranche's detachment, with the tranche's legs there; or else why there is none."""

    correlation: float = np.nan
    protection: float = np.nan
    annuity: float = np.nan
    problem: str = ""


class Bootstrap:
    """Solves for one detachment after another, from the lowest, since each tranche builds on the slice below it."""

    def __init__(self, slices: BaseSlices) -> None:
        self._slices = slices
        self._legs_to: dict[float, Floats] = {}  # of the base slice to each point that has a correlation

    def is_wholly_lost(self, attachment: float, detachment: float) -> bool:
        return self._size(attachment, detachment) < _NOTHING

    def fit(self, quote: SliceQuote) -> CorrelationFit:
        """Find the correlation at a quote's detachment, and keep it for the tranches above."""
        if self.is_wholly_lost(quote.attachment, quote.detachment):
            return CorrelationFit(problem="it has been wholly lost")
        below = self._legs_below(quote.attachment)
        if below is None:
            problem = f"there is no base correlation at its attachment, {100 * quote.attachment:g}%"
            return CorrelationFit(problem=problem)
        size = self._size(quote.attachment, quote.detachment)
        fit = self._solve(quote, below, size)
        if not fit.problem:
            legs = below + size * np.array([fit.protection, fit.annuity])
            self._legs_to[round(quote.detachment, _POINT_DIGITS)] = legs
        return fit

    def fix(self, detachment: float, correlation: float) -> None:
        """Have the tranches above a point build on this correlation, whether or not a quote gave it."""
        self._legs_to[round(detachment, _POINT_DIGITS)] = self._slices.base_legs(detachment, correlation)

    def _size(self, attachment: float, detachment: float) -> float:
        return self._slices.outstanding(detachment) - self._slices.outstanding(attachment)

    def _legs_below(self, attachment: float) -> Floats | None:
        if self._slices.outstanding(attachment) < _NOTHING:
            return np.zeros(2)
        return self._legs_to.get(round(attachment, _POINT_DIGITS))

    def _solve(self, quote: SliceQuote, below: Floats, size: float) -> CorrelationFit:
        from scipy.optimize import brentq

        @cache
        def legs(correlation: float) -> Floats:
            return (self._slices.base_legs(quote.detachment, correlation) - below) / size

        def excess(correlation: float) -> float:
            """The model's upfront over the quote's. It falls as the correlation rises."""
            return float(legs(correlation) @ (1, -quote.running)) - quote.upfront

        def price(correlation: float) -> str:
            protection, annuity = legs(correlation)
            if quote.upfront:
                return f"{protection - quote.running * annuity:.2%} upfront"
            return f"{protection / annuity / BASIS_POINT:,.1f} bp"

        if not self._slices.binds(quote.detachment):
            problem = f"it reaches past the pool's greatest loss, so every correlation gives {price(0.0)}"
            return CorrelationFit(problem=problem)
        low = 0.0
        for high in _BRACKETS:
            if excess(high) < 0:
                break
            low = high
        if low == high:
            most = MOST_BASE_CORRELATION
            return CorrelationFit(problem=f"correlations from 0 to {most} give {price(0.0)} down to {price(most)}")
        correlation = float(brentq(excess, low, high, xtol=1e-9))
        protection, annuity = legs(correlation)
        return CorrelationFit(correlation, protection, annuity)


def fitted_quotes(slices: BaseSlices, tranches: Sequence[PoolTranche], quotes: Sequence[Quote]) -> list[dict[str, Any]]:
    """Fit one day's quotes of a deal's tranches. Give a row a quote, from the lowest tranche."""
    by_name = {tranche.name: tranche for tranche in tranches}
    bootstrap = Bootstrap(slices)
    rows = []
    for quote in sorted(quotes, key=lambda quote: by_name[quote.tranche].attachment):
        tranche = by_name[quote.tranche]
        running = quote.running_bp * BASIS_POINT
        fit = bootstrap.fit(SliceQuote(tranche.attachment, tranche.detachment, quote.upfront, running))
        rows.append(
            {
                "tranche": tranche.name,
                "attachment": tranche.attachment,
                "detachment": tranche.detachment,
                "quoted_upfront": quote.upfront,
                "quoted_running_bp": quote.running_bp,
                "base_correlation": fit.correlation,
                "upfront": fit.protection - running * fit.annuity,
                "premium_bp": fit.protection / fit.annuity / BASIS_POINT,
                "premium_se_bp": 0.0,
                "problem": fit.problem,
            }
        )
    return rows
