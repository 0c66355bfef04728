"""The discount curve of each day in history."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from marketdata.arrays import Floats
from marketdata.curves.bootstrap import bootstrap, first_misfit
from marketdata.curves.conventions import CURRENCIES, Conventions, Pillar
from marketdata.curves.discount import Curve, FlatCurve
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day, iso
from marketdata.errors import InputError
from marketdata.feeds.fixings import Carried, find_all
from marketdata.feeds.view import Constant, Need, Source, Span
from marketdata.sections import Section, parse

_BATCH_DAYS = 1024
_ADVICE = "A flat rate needs no data, as in --set market.curve=0.02."


class QuotedCurve(Conventions):
    """A curve from the series `<name>_3m`, `<name>_5y`, ...; a currency in the name sets its conventions."""

    name: str
    tenors: tuple[str, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _currency_defaults(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        given = {str(key).lower(): value for key, value in table.items()}
        words = re.split(r"[^a-z]+", str(given.get("name", "")).lower())
        return next((CURRENCIES[word] for word in words if word in CURRENCIES), {}) | given


def _plausible(curve: "float | str | QuotedCurve") -> "float | str | QuotedCurve":
    if isinstance(curve, float) and not -0.1 <= curve <= 0.5:
        raise ValueError(f"a flat rate is a fraction from -0.1 to 0.5, so {curve:g}% is {curve / 100:g}")
    return curve


def _one_kind(curve: object) -> object:
    if isinstance(curve, str) and (rate := re.fullmatch(r"\s*([-+]?\d*\.?\d+)\s*(%|bps?)?\s*", curve.lower())):
        return float(rate[1]) / {None: 1, "%": 100}.get(rate[2], 10_000)
    return parse(QuotedCurve, curve, "market.curve") if isinstance(curve, Mapping) else curve


CurveKey = Annotated[float | str | QuotedCurve, BeforeValidator(_one_kind), AfterValidator(_plausible)]


@dataclass(frozen=True, eq=False)
class Discounting(Need[Curve]):
    """The day's discount curve: flat and continuously compounded, or bootstrapped from quotes."""

    curve: float | str | QuotedCurve
    max_gap_days: int | None = None

    def bind(self, data: MarketData) -> Source[Curve]:
        if isinstance(self.curve, float):
            return Constant(FlatCurve(self.curve))
        quoted = self.curve if isinstance(self.curve, Section) else QuotedCurve(name=self.curve)
        return CurveHistory(quoted, data, self.max_gap_days)


class CurveHistory(Source[Curve]):
    """Bootstraps in batches of days. A tenor joins the curve on the day of its first quote."""

    def __init__(self, curve: QuotedCurve, data: MarketData, max_gap_days: int | None) -> None:
        self.conventions = curve
        listed = _series_names(curve, data)
        started = [name for name, one in zip(listed, find_all(data, listed), strict=True) if len(one.days)]
        pillars = {name: Pillar.parse(name[len(curve.name) + 1 :]) for name in started or listed}
        names = sorted(pillars, key=lambda name: pillars[name].tenor.years)
        for shorter, longer in pairwise(names):
            if pillars[shorter].tenor == pillars[longer].tenor:
                raise InputError(
                    f"'{shorter}' and '{longer}' quote the same maturity. List the ones to use, as in "
                    f'curve = {{ name = "{curve.name}", tenors = ["3m", "12m", "5y"] }}.'
                )
        self.pillars = [pillars[name] for name in names]
        self._columns = [Carried(one, one.fractions(), max_gap_days) for one in find_all(data, names)]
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
        quoted = np.flatnonzero(~np.isnan(self.quotes(day)))
        days = np.arange(day, self._starts[self._starts > day].min(initial=day + _BATCH_DAYS))
        quotes = np.column_stack([self._columns[index].on(days) for index in quoted])
        curves = bootstrap(days, [self.pillars[index] for index in quoted], quotes, self.conventions)
        if (misfit := first_misfit(curves[:1])) is not None:
            raise InputError(
                f"no discount curve reprices '{self._columns[quoted[misfit]].series.name}' at "
                f"{quotes[0, misfit]:.4%} on {iso(day)}. Check that quote and the shorter ones."
            )
        # A later day that failed is left out, and raises its own error only if a run reaches it.
        for row in np.flatnonzero(np.isfinite(curves.logs).all(axis=1)).tolist():
            self._curves[day + row] = curves[row : row + 1]


def _series_names(curve: QuotedCurve, data: MarketData) -> list[str]:
    if curve.tenors:
        return [f"{curve.name}_{tenor}" for tenor in curve.tenors]
    pattern = re.compile(re.escape(curve.name) + r"_\d+[dwmy]", re.IGNORECASE)
    names = [name for name in data.names if pattern.fullmatch(name)]
    if not names:
        raise InputError(
            f"there is no series such as '{curve.name}_3m' or '{curve.name}_5y'. "
            "Import them with 'tranchelab data import FILE', or give a flat rate such as 0.05."
        )
    return names
