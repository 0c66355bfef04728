"""Today's market, moved by the sum of some past days' changes in each lane."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from marketdata.arrays import Floats, Ints, Mask
from marketdata.curves.bootstrap import bootstrap, first_misfit
from marketdata.curves.discount import Curve, LogLinearCurve
from marketdata.dates.calendars import calendar
from marketdata.dates.days import Day, iso
from marketdata.errors import InputError
from marketdata.futures.convenience import CommodityCurve
from marketdata.futures.strip import QuotedStrip, Strip, years_to
from marketdata.models.resampling.changes import DailyChanges, RateHistory
from marketdata.models.resampling.draws import Draws

RateMoves = Literal["quotes", "zero_rates"]

_NODE_SLACK = 0.02  # years by which a pillar's date can fall short of its tenor


@dataclass(frozen=True)
class Scenarios:
    """The same draws move spot, yields and rates. Curves move at equal time to maturity, and so stand still
    as contracts age along them: a lane that draws nothing is the null scenario of (39).
    """

    today: QuotedStrip
    changes: DailyChanges
    rate_moves: RateMoves

    def strip(self, day: Day, draws: Draws, for_yields: Draws | None = None) -> Strip:
        """`for_yields` holds the same draws with other weights, where changes in yields fade."""
        changes, base = self.changes, self.today.curve
        rates = base.rates
        if changes.rates is not None and self.rate_moves == "quotes":
            rates = _Bootstrapped(rates, draws, changes, changes.rates)
        elif changes.rates is not None:
            rates = _Shifted(rates, draws, changes.of_zero_rates)
        spot = base.spot * np.exp(draws @ changes.of(changes.log_spots))
        yields = _Shifted(base.yields, draws if for_yields is None else for_yields, changes.of_yields)
        return self._on(day, CommodityCurve(spot, yields, rates, base.convexity))

    def null(self, day: Day) -> Strip:
        return self._on(day, self.today.curve)

    @cached_property
    def basis(self) -> Floats:
        """Each contract's price less the curve's. It is zero except where a price was left out of the curve."""
        today = self.today
        fitted = today.curve.futures(years_to(today.spec.expiries(today.contracts), today.day)[None])[0]
        return np.where(today.on_curve, 0.0, today.settlements - fitted)

    def _on(self, day: Day, curve: CommodityCurve) -> Strip:
        spec = self.today.spec
        return _Moved(day, spec, curve, curve.spot, bool(calendar(spec.calendar).is_open(day)), (), self)


@dataclass(frozen=True, eq=False)
class _Moved(Strip):
    scenarios: Scenarios

    def prices(self, contracts: Ints) -> Floats:
        rows, found = self.scenarios.today.find(contracts)
        prices = self.curve.futures(years_to(self.spec.expiries(contracts), self.day))
        return prices + self.scenarios.basis[rows] * found

    def fresh(self, contracts: Ints) -> Mask:
        return (self.spec.expiries(contracts) >= self.day) & self.trading


@dataclass(frozen=True, eq=False)
class _MovedCurve(Curve):
    """One curve a lane, worked out only at the times that are asked for."""

    base: Curve
    draws: Draws
    _known: dict[bytes, Floats] = field(default_factory=dict, init=False)

    def log_discount(self, years: Floats) -> Floats:
        assert len(years) == 1, "the lanes of a simulation hold the same contracts"
        if (key := years.tobytes()) not in self._known:
            self._known[key] = self.base.log_discount(years) + self._move(years)
        return self._known[key]

    @abstractmethod
    def _move(self, years: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class _Shifted(_MovedCurve):
    """Adds the drawn changes in the yield, or the zero rate, at each time to maturity."""

    changes_at: Callable[[Floats], Floats]

    def _move(self, years: Floats) -> Floats:
        return self.draws @ self.changes_at(years)


@dataclass(frozen=True, eq=False)
class _Bootstrapped(_MovedCurve):
    """Adds the drawn changes to the deposit and swap quotes, and bootstraps each lane's curve anew."""

    changes: DailyChanges
    history: RateHistory
    _curves: dict[int, LogLinearCurve] = field(default_factory=dict, init=False)

    def _move(self, years: Floats) -> Floats:
        # A node depends only on the shorter quotes, so those beyond the last time asked for can be left out.
        quoted = np.flatnonzero(~np.isnan(self.history.quotes[-1]))
        tenors = np.array([self.history.pillars[index].tenor.years for index in quoted.tolist()])
        needed = quoted[: tenors.searchsorted(years.max() + _NODE_SLACK) + 1]
        if max(self._curves, default=0) < len(needed):
            self._curves[len(needed)] = self._bootstrap(needed)
        logs = self._curves[max(self._curves)].log_discount(years)
        return logs[1:] - logs[:1]

    def _bootstrap(self, columns: Ints) -> LogLinearCurve:
        """The first curve is that of the unmoved quotes."""
        history, quotes = self.history, self.history.quotes[:, columns]
        moves = self.draws @ np.nan_to_num(self.changes.of(quotes))
        pillars, day = [history.pillars[index] for index in columns], self.changes.days[-1:]
        curves = bootstrap(day, pillars, np.vstack([quotes[-1], quotes[-1] + moves]), history.conventions)
        if (misfit := first_misfit(curves)) is not None:
            raise InputError(
                f"in some scenario no discount curve reprices the {pillars[misfit].tenor} quote. Check its history "
                f'up to {iso(day[0])}, or set model.rates = "zero_rates".'
            )
        return curves
