"""The curve of base correlations that stored quotes give, with an earlier day's shape where a quote fails."""

import pickle
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from instruments.cdco.base_correlation import Bootstrap, CorrelationFit
from instruments.cdco.index.faults import CurveFault
from instruments.cdco.index.skew import Points
from instruments.cdco.index.valuation import IndexValuation
from marketdata.dates.days import Day, iso
from marketdata.errors import InputError
from marketdata.feeds.reference_pool import QuotedDay
from marketdata.feeds.tranche_quotes import slice_name
from marketdata.models.default_times.model import MOST_BASE_CORRELATION

_MOST_FITS_KEPT = 4096
_INVERTED = 0.005  # a smaller fall in correlation may be the rounding of a quote


class ProtectionPeriod(NamedTuple):
    issue: Day
    end: Day


class _FittedCurve(NamedTuple):
    correlations: dict[float, float]  # by detachment
    faults: list[CurveFault]


class QuotedCorrelations:
    """Fits each quoted day on that day's own market, which `valuation_on` gives, and remembers the fits."""

    def __init__(self, valuation_on: Callable[[ProtectionPeriod, QuotedDay], IndexValuation]) -> None:
        self._valuation_on = valuation_on
        self._fits: dict[bytes, _FittedCurve] = {}

    def curve(self, period: ProtectionPeriod, days: Sequence[QuotedDay]) -> tuple[Points, list[CurveFault]]:
        """Give the curve of the first of `days`, which is the latest, and what is wrong with it."""
        fitted = self._remembered(period, days[:1])
        if fitted.faults:
            fitted = self._remembered(period, days)
        if fitted.faults and not fitted.correlations:
            raise InputError(f"market.quotes gives no base correlation: {fitted.faults[0].clause}.")
        points = sorted(fitted.correlations.items())
        return points, [*fitted.faults, *_inversions(points, days[0].day)]

    def _remembered(self, period: ProtectionPeriod, days: Sequence[QuotedDay]) -> _FittedCurve:
        key = pickle.dumps((period, days))
        if key not in self._fits:
            if len(self._fits) >= _MOST_FITS_KEPT:
                self._fits.clear()
            self._fits[key] = self._fit(period, days[0], days[1:])
        return self._fits[key]

    def _fit(self, period: ProtectionPeriod, today: QuotedDay, earlier: Sequence[QuotedDay]) -> _FittedCurve:
        """Where one of today's quotes is missing or has no fit, the latest of the earlier days stands in."""
        valuation = self._valuation_on(period, today)
        bootstrap = Bootstrap(valuation)
        quotes = {quote.detachment: quote for quote in today.slices}
        fitted = _FittedCurve({}, [])
        for low, high in today.points:
            if not valuation.binds(high):
                break
            if bootstrap.is_wholly_lost(low, high):
                continue
            fit = bootstrap.fit(quotes[high]) if high in quotes else CorrelationFit(problem="it has no quote")
            correlation = fit.correlation
            if fit.problem:
                stand_in = self._latest_with(high, period, earlier)
                fitted.faults.append(_no_fit(slice_name(low, high), today, fit.problem, stand_in))
                if stand_in is None:
                    break
                then = self._remembered(period, [stand_in]).correlations
                correlation = _with_same_step(low, high, then, fitted.correlations)
            fitted.correlations[high] = correlation
            bootstrap.fix(high, correlation)
        return fitted

    def _latest_with(self, detachment: float, period: ProtectionPeriod, days: Sequence[QuotedDay]) -> QuotedDay | None:
        """Find the latest day whose own quotes give a correlation at this point."""
        for day in days:
            if detachment in self._remembered(period, [day]).correlations:
                return day
        return None


def _with_same_step(low: float, high: float, then: dict[float, float], now: dict[float, float]) -> float:
    """Give today's correlation at `high`. A tranche's price turns on the step up from `low`, so that step is kept."""
    shift = now[low] - then[low] if low in now and low in then else 0.0
    return float(np.clip(then[high] + shift, 0, MOST_BASE_CORRELATION))


def _no_fit(tranche: str, today: QuotedDay, problem: str, stand_in: QuotedDay | None) -> CurveFault:
    instead = f"the curve keeps its shape of {iso(stand_in.day)}" if stand_in else "the curve ends below it"
    clause = f"no correlation fits {tranche} on {iso(today.day)}, as {problem}, so {instead}"
    return CurveFault("no_correlation_fits", clause, tranche)


def _inversions(points: Points, day: Day) -> list[CurveFault]:
    faults = []
    for (low, below), (high, above) in pairwise(points):
        if above < below - _INVERTED:
            tranche = slice_name(low, high)
            clause = (
                f"the base correlations of {iso(day)} are inverted: {below:.1%} at {100 * low:g}%, and "
                f"{above:.1%} at {100 * high:g}%. Check the quote of {tranche}, and its coupon"
            )
            faults.append(CurveFault("inverted_correlations", clause, tranche))
    return faults
