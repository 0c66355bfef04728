"""Base correlations: those of the one-factor Gaussian copula, one a detachment point, that reprice quotes."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from instruments.cdco.quotes import Quote
from instruments.cdco.terms import Tranche
from marketdata.arrays import Floats
from marketdata.models.default_times.model import MOST_BASE_CORRELATION as MOST
from marketdata.sections import BASIS_POINT


class BaseSlices(Protocol):
    """One day's prices of the slices of a pool from 0 to any `top`. Amounts are fractions of the pool."""

    @property
    def lost(self) -> float: ...

    def outstanding(self, top: float) -> float: ...

    def binds(self, top: float) -> bool:
        """Say whether the pool's loss can pass `top`."""

    def base_legs(self, top: float, correlation: float) -> Floats: ...


class Fit(NamedTuple):
    """A tranche's legs are those of the slice from 0 to its top, less those of the slice below it."""

    correlation: float = np.nan
    protection: float = np.nan
    annuity: float = np.nan
    problem: str = ""


def fitted_quotes(valuation: BaseSlices, tranches: Sequence[Tranche], quotes: Sequence[Quote]) -> list[dict[str, Any]]:
    """Give a row a quote, from the lowest tranche."""
    by_name = {one.name: one for one in tranches}
    quoted = sorted(((by_name[one.tranche], one) for one in quotes), key=lambda pair: pair[0].attachment)
    return [
        {
            "tranche": tranche.name,
            "attachment": tranche.attachment,
            "detachment": tranche.detachment,
            "quoted_upfront": quote.upfront,
            "quoted_running_bp": quote.running_bp,
            "base_correlation": fit.correlation,
            "upfront": fit.protection - quote.running_bp * BASIS_POINT * fit.annuity,
            "premium_bp": fit.protection / fit.annuity / BASIS_POINT,
            "premium_se_bp": 0.0,
            "problem": fit.problem,
        }
        for (tranche, quote), fit in zip(quoted, base_correlations(valuation, quoted), strict=True)
    ]


def base_correlations(valuation: BaseSlices, quoted: Sequence[tuple[Tranche, Quote]]) -> Iterator[Fit]:
    """Solve for each detachment point in turn, from the lowest. A tranche needs the point that it starts from.

    Quotes and legs are on what is outstanding after the pool's loss so far.
    """
    slices = {0.0: np.zeros(2)}  # the two legs of the slice from 0 to each point, as fractions of the pool
    for tranche, quote in quoted:
        attachment = max(tranche.attachment, valuation.lost)
        below = slices.get(round(tranche.attachment, 9) if attachment > valuation.lost else 0.0)
        if (size := valuation.outstanding(tranche.detachment) - valuation.outstanding(attachment)) < 1e-12:
            yield Fit(problem="it has been wholly lost")
            continue
        if below is None:
            yield Fit(problem=f"there is no base correlation at its attachment, {100 * tranche.attachment:g}%")
            continue
        fit = solve_base(valuation, tranche.detachment, size, quote.upfront, quote.running_bp * BASIS_POINT, below)
        if not fit.problem:
            slices[round(tranche.detachment, 9)] = below + size * np.array([fit.protection, fit.annuity])
        yield fit


def solve_base(valuation: BaseSlices, top: float, size: float, upfront: float, running: float, below: Floats) -> Fit:
    """Find the correlation at the top of one tranche, given the legs of the slice below it."""
    from scipy.optimize import brentq

    @cache
    def legs(correlation: float) -> Floats:
        return (valuation.base_legs(top, correlation) - below) / size

    def excess(correlation: float) -> float:
        """The model's upfront over the quote's. It falls as the correlation rises."""
        return float(legs(correlation) @ (1, -running)) - upfront

    def price(correlation: float) -> str:
        protection, annuity = legs(correlation)
        if upfront:
            return f"{protection - running * annuity:.2%} upfront"
        return f"{protection / annuity / BASIS_POINT:,.1f} bp"

    if not valuation.binds(top):
        return Fit(problem=f"it reaches past the pool's greatest loss, so every correlation gives {price(0.0)}")
    low = 0.0
    for high in (0.0, 0.5, 0.8, MOST):  # the higher correlations cost more, and are seldom needed
        if excess(high) < 0:
            break
        low = high
    if low == high:
        return Fit(problem=f"correlations from 0 to {MOST} give {price(0.0)} down to {price(MOST)}")
    correlation = float(brentq(excess, low, high, xtol=1e-9))
    protection, annuity = legs(correlation)
    return Fit(correlation, protection, annuity)
