"""The discount curve of each day in history."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from marketdata.advice import how_to_get
from marketdata.arrays import Floats
from marketdata.curves.bootstrap import bootstrap, first_misfit
from marketdata.curves.conventions import CURRENCIES, market_named
from marketdata.curves.discount import Curve, FlatCurve, TwoCurves
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.errors import InputError, setting
from marketdata.feeds.curve_keys import CurveKey as CurveKey
from marketdata.feeds.curve_keys import QuotedCurve, quoted
from marketdata.feeds.fixings import Carried, find_all
from marketdata.feeds.view import Constant, Need, Source, Span
from marketdata.readers.columns.tenors import curve_tenors

_BATCH_DAYS = 1024
_ADVICE = ("A flat rate needs no data, as in ", setting("market.curve", "0.02"), ".")


@dataclass(frozen=True, eq=False)
class Discounting(Need[Curve]):
    """The day's discount curve: flat and continuously compounded, or bootstrapped from quotes."""

    curve: float | str | QuotedCurve
    max_gap_days: int | None = None
    discount: float | str | QuotedCurve | None = None  # for credit swaps, if it is another

    def bind(self, data: MarketData) -> Source[Curve]:
        projection = self._source(self.curve, data)
        if self.discount is None:
            return projection
        try:
            return _TwoCurveSource(projection, self._source(self.discount, data))
        except InputError as error:
            raise InputError("for market.discount_curve, ", error) from None

    def stated(self, day: Day, rate: float) -> Curve:
        """Give the curve of a study that has no history. A flat `rate` stands in for stored series."""

        def stated_curve(curve: float | str | QuotedCurve) -> Curve:
            if isinstance(curve, QuotedCurve) and curve.rates:
                return _OneDaysRates(curve, curve.rates).on(day)
            return FlatCurve(curve if isinstance(curve, float) else rate)

        if self.discount is None:
            return stated_curve(self.curve)
        return TwoCurves(stated_curve(self.curve), stated_curve(self.discount))

    def _source(self, curve: float | str | QuotedCurve, data: MarketData) -> Source[Curve]:
        if isinstance(curve, float):
            return Constant(FlatCurve(curve))
        curve = quoted(curve)
        return _OneDaysRates(curve, curve.rates) if curve.rates else CurveHistory(curve, data, self.max_gap_days)


class _TwoCurveSource(Source[Curve]):
    def __init__(self, projection: Source[Curve], discount: Source[Curve]) -> None:
        self._projection, self._discount = projection, discount
        self.spans = (*projection.spans, *discount.spans)

    def on(self, day: Day) -> Curve:
        return TwoCurves(self._projection.on(day), self._discount.on(day))


class _OneDaysRates(Source[Curve]):
    """Each tenor keeps its rate from day to day, as a flat rate does."""

    def __init__(self, curve: QuotedCurve, rates: Mapping[str, float]) -> None:
        tenors = [tenor.lower() for tenor in curve.tenors] if curve.tenors else rates
        self._curve = curve
        self._tenors = sorted(tenors, key=lambda tenor: curve.pillar(tenor).tenor.years)
        self._quotes = np.array([[rates[tenor] for tenor in self._tenors]])
        if curve.date:
            self.spans = (Span(curve.name, first=to_day(curve.date), advice="That is the date of its rates."),)

    def on(self, day: Day) -> Curve:
        pillars = [self._curve.pillar(tenor) for tenor in self._tenors]
        found = bootstrap(np.array([day]), pillars, self._quotes, self._curve)
        misfit = first_misfit(found)
        if misfit is not None:
            raise InputError(
                f"no discount curve reprices the {self._tenors[misfit]} rate of '{self._curve.name}', "
                f"{self._quotes[0, misfit]:.4%}. Check that rate and the shorter ones."
            )
        return found


class CurveHistory(Source[Curve]):
    """Bootstraps in batches of days. A tenor joins the curve on the day of its first quote."""

    def __init__(self, curve: QuotedCurve, data: MarketData, max_gap_days: int | None) -> None:
        self.conventions = curve
        tenors = _series_tenors(curve, data)
        listed = list(tenors)
        started = [name for name, series in zip(listed, find_all(data, listed), strict=True) if len(series.days)]
        pillars = {name: curve.pillar(tenors[name]) for name in started or listed}
        names = sorted(pillars, key=lambda name: pillars[name].tenor.years)
        for shorter, longer in pairwise(names):
            if pillars[shorter].tenor == pillars[longer].tenor:
                raise InputError(
                    f"'{shorter}' and '{longer}' quote the same maturity. List the ones to use, as in "
                    f'curve = {{ name = "{curve.name}", tenors = ["3m", "12m", "5y"] }}.'
                )
        self.pillars = [pillars[name] for name in names]
        self._columns = [Carried(series, series.fractions(), max_gap_days) for series in find_all(data, names)]
        self._starts = np.array([column.span.first for column in self._columns])
        earliest = min((column.span for column in self._columns), key=lambda span: span.first)
        ending = min((column.span for column in self._columns), key=lambda span: span.last)
        self.spans = (
            Span(earliest.series, first=earliest.first, advice=_ADVICE),
            replace(ending, first=-NEVER, advice=_ADVICE),
        )
        self._curves: dict[Day, Curve] = {}

    def quotes(self, day: Day) -> Floats:
        """Give the day's quote for each pillar, and NaN for one that has not started."""
        quotes = np.concatenate([column.on(np.array([day])) for column in self._columns])
        for column, quote in zip(self._columns, quotes, strict=True):
            if np.isnan(quote) and (day >= column.span.first or day < self._starts.min()):
                raise column.missing(day)
        return quotes

    def on(self, day: Day) -> Curve:
        if day not in self._curves:
            self._bootstrap_from(day)
        return self._curves[day]

    def _bootstrap_from(self, day: Day) -> None:
        """Bootstrap a batch of days, which stops short of the day on which another tenor joins the curve."""
        started = np.flatnonzero(~np.isnan(self.quotes(day)))
        batch_end = self._starts[self._starts > day].min(initial=day + _BATCH_DAYS)
        days = np.arange(day, batch_end)
        quotes = np.column_stack([self._columns[index].on(days) for index in started])
        curves = bootstrap(days, [self.pillars[index] for index in started], quotes, self.conventions)
        misfit = first_misfit(curves[:1])
        if misfit is not None:
            raise InputError(
                f"no discount curve reprices '{self._columns[started[misfit]].series.name}' at "
                f"{quotes[0, misfit]:.4%} on {iso(day)}. Check that quote and the shorter ones."
            )
        # A later day that failed is left out, and raises its own error only if a run reaches it.
        for row in np.flatnonzero(np.isfinite(curves.logs).all(axis=1)).tolist():
            self._curves[day + row] = curves[row : row + 1]


def _series_tenors(curve: QuotedCurve, data: MarketData) -> Mapping[str, str]:
    """Give the curve's series, each with its tenor."""
    pattern = re.compile(re.escape(curve.name) + r"_(\d+[dwmy])", re.IGNORECASE)
    found = {match[0]: match[1] for match in map(pattern.fullmatch, data.names) if match}
    if not found:
        tickers = _tickers(curve.name, data.names)
        if tickers:
            by_tenor = {tenor: name for name, tenor in tickers.items()}
            wanted = curve.tenors or tuple(by_tenor)
            return {by_tenor.get(tenor.lower(), f"{curve.name}_{tenor}"): tenor for tenor in wanted}
    if curve.tenors:
        return {f"{curve.name}_{tenor}": tenor for tenor in curve.tenors}
    if not found:
        short, long = f"{curve.name}_3m", f"{curve.name}_5y"
        raise InputError(
            f"there is no series such as '{short}' or '{long}'. ",
            how_to_get([short, long]),
            " Or give a flat rate such as 0.05.",
        )
    return found


def _tickers(name: str, stored: Sequence[str]) -> Mapping[str, str]:
    """Find the series of an overnight or Treasury curve that were imported under vendors' tickers."""
    market = market_named(name)
    if market is None or market in CURRENCIES:
        return {}
    return curve_tenors([ticker for ticker in stored if market_named(ticker) == market])
