"""Today's market, moved by the sum of some past days' changes in each lane."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from marketdata.arrays import Floats, Ints, Mask
from marketdata.curves.bootstrap import bootstrap, first_misfit
from marketdata.curves.discount import Curve, LogLinearCurve
from marketdata.dates.calendars import calendar
from marketdata.dates.days import DAYS_A_YEAR, Day, iso
from marketdata.errors import InputError
from marketdata.futures.convenience import CommodityCurve
from marketdata.futures.strip import QuotedStrip, Strip, unlisted_prices, years_to
from marketdata.models.resampling.changes import DailyChanges, RateHistory
from marketdata.models.resampling.draws import Centred, Draws, faded_days

RateMoves = Literal["quotes", "zero_rates"]

_NODE_SLACK = 0.02  # years by which a pillar's date can fall short of its tenor


@dataclass(frozen=True)
class MarketScenarios:
    """One commodity's market in scenarios. The same draws move spot, yields and rates, at equal time to maturity.

    A lane that draws nothing is the null scenario. In that of (39) the curves stand still, and contracts age along
    them. Where changes are by contract they already hold that ageing, so it is the contracts' prices that stand still.
    """

    today: QuotedStrip
    changes: DailyChanges
    rate_moves: RateMoves
    driftless: bool = False

    def strip(self, day: Day, draws: Draws, for_yields: Draws | None = None) -> Strip:
        """Give the moved market. Where changes in yields fade, `for_yields` has the same draws with other weights."""
        return self._on(day, self._moved(day, draws, draws if for_yields is None else for_yields))

    def along_paths(self, day: Day, draws: Draws, fading: Draws, days: int, memory: float) -> Strip:
        """Give the market after the draws of so many trading `days`, which for yields fade by `memory` a day."""
        if not self.driftless:
            # By contract, the mean change in a yield is the history's roll yield, and no trend in the curve's shape.
            return self.strip(day, draws, Centred(fading, days, memory) if self.changes.by_contract else fading)
        curve = self._moved(day, Centred(draws, days), Centred(fading, days, memory))
        spot = self.changes.of_spot - self.changes.of_spot.mean()
        yields = _DriftlessYields(curve.yields, self.changes, days, memory)
        return self._on(day, replace(curve, spot=curve.spot / np.exp(spot).mean() ** days, yields=yields))

    def null(self, day: Day) -> Strip:
        return self._on(day, self._standing(day))

    @property
    def prices_stand(self) -> bool:
        return self.driftless or self.changes.by_contract

    def _standing(self, day: Day) -> CommodityCurve:
        curve = self.today.curve
        if not self.prices_stand:
            return curve
        elapsed = (day - self.today.day) / DAYS_A_YEAR
        return replace(curve, spot=curve.forward(np.array([[elapsed]]))[0], yields=_AgedYields(curve, elapsed))

    def _moved(self, day: Day, draws: Draws, for_yields: Draws) -> CommodityCurve:
        changes = self.changes
        base = self._standing(day)
        rates = base.rates
        if changes.rates is not None and self.rate_moves == "quotes":
            rates = _BootstrappedCurve(rates, draws, changes, changes.rates)
        elif changes.rates is not None:
            rates = _ShiftedCurve(rates, draws, changes.of_zero_rates)
        yields = _ShiftedCurve(base.yields, for_yields, changes.of_yields)
        return CommodityCurve(base.spot * np.exp(draws @ changes.of_spot), yields, rates, base.convexity)

    def off_curve_scales(self, contracts: Ints, day: Day) -> Floats:
        """Where prices stand still, give the factors for contracts that the aged curve misprices, and 1 for the rest.

        One that has expired would go on along the curve as the spot. One that is not yet listed would get the last
        forward yield carried on, which between two seasons can be half the price a year.
        """
        today = self.today
        expiries = today.spec.expiries(contracts)
        if expiries.min() >= day and contracts.max() <= today.contracts[-1]:
            return np.ones(1)
        at_expiry = today.curve.forward(years_to(expiries, today.day))
        aged = today.curve.forward(years_to(np.maximum(expiries, day), today.day))
        likely = unlisted_prices(today.contracts[today.on_curve], today.settlements[today.on_curve], contracts)
        return np.where(contracts > today.contracts[-1], likely, at_expiry) / aged

    @cached_property
    def basis(self) -> Floats:
        """Each contract's price less the curve's. It is zero except where a price was left out of the curve."""
        today = self.today
        fitted = today.curve.futures(years_to(today.spec.expiries(today.contracts), today.day)[None])[0]
        return np.where(today.on_curve, 0.0, today.settlements - fitted)

    def _on(self, day: Day, curve: CommodityCurve) -> Strip:
        spec = self.today.spec
        trading = bool(calendar(spec.calendar).is_open(day))
        return _MovedStrip(day, spec, curve, cash_price=curve.spot, trading=trading, warnings=(), scenarios=self)


@dataclass(frozen=True, eq=False)
class _MovedStrip(Strip):
    scenarios: MarketScenarios

    def prices(self, contracts: Ints) -> Floats:
        rows, found = self.scenarios.today.find(contracts)
        prices = self.curve.futures(years_to(self.spec.expiries(contracts), self.day))
        if self.scenarios.prices_stand:
            prices = prices * self.scenarios.off_curve_scales(contracts, self.day)
        return prices + self.scenarios.basis[rows] * found

    def fresh(self, contracts: Ints) -> Mask:
        return (self.spec.expiries(contracts) >= self.day) & self.trading


@dataclass(frozen=True, eq=False)
class _AgedYields(Curve):
    """The yields that leave every forward price as it was, some time later and at the same rates."""

    curve: CommodityCurve
    elapsed: float

    def log_discount(self, years: Floats) -> Floats:
        times = np.append(0.0, years)[None] + self.elapsed
        growth = (self.curve.yields.log_discount(times) - self.curve.rates.log_discount(times))[0]
        return (growth[1:] - growth[0]).reshape(years.shape) + self.curve.rates.log_discount(years)


@dataclass(frozen=True, eq=False)
class _DriftlessYields(Curve):
    """Yields less the growth that their noise adds to a mean price, beyond what the spot's noise adds.

    A day whose weight has faded to w adds ln E[exp(spot + w × yield)]. That is taken to be quadratic in w, and is exact
    at 0, 1/2 and 1.
    """

    yields: Curve
    changes: DailyChanges
    days: int
    memory: float

    def log_discount(self, years: Floats) -> Floats:
        spot = self.changes.of_spot[:, None]
        table = self.changes.of_yields(years)
        centred = table - table.mean(axis=0)

        def growth(weight: float) -> Floats:
            return np.log(np.exp(spot + weight * centred).mean(axis=0))

        none, half, whole = growth(0), growth(0.5), growth(1)
        square = 2 * (whole - 2 * half + none)  # the coefficient of w²
        weights = faded_days(self.days, self.memory)
        squares = faded_days(self.days, self.memory**2)
        return self.yields.log_discount(years) - (whole - none - square) * weights - square * squares


@dataclass(frozen=True, eq=False)
class _MovedCurve(Curve):
    """One curve a lane, worked out only at the times that are asked for."""

    base: Curve
    draws: Draws
    _known: dict[bytes, Floats] = field(default_factory=dict, init=False)

    def log_discount(self, years: Floats) -> Floats:
        assert len(years) == 1, "the lanes of a simulation hold the same contracts"
        key = years.tobytes()
        if key not in self._known:
            self._known[key] = self.base.log_discount(years) + self._move(years)
        return self._known[key]

    @abstractmethod
    def _move(self, years: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class _ShiftedCurve(_MovedCurve):
    """Adds the drawn changes in the yield, or the zero rate, at each time to maturity."""

    changes_at: Callable[[Floats], Floats]

    def _move(self, years: Floats) -> Floats:
        return self.draws @ self.changes_at(years)


@dataclass(frozen=True, eq=False)
class _BootstrappedCurve(_MovedCurve):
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
        history = self.history
        quotes = history.quotes[:, columns]
        moves = self.draws @ np.nan_to_num(self.changes.of(quotes))
        pillars = [history.pillars[index] for index in columns]
        day = self.changes.days[-1:]
        curves = bootstrap(day, pillars, np.vstack([quotes[-1], quotes[-1] + moves]), history.conventions)
        if (misfit := first_misfit(curves)) is not None:
            raise InputError(
                f"in some scenario no discount curve reprices the {pillars[misfit].tenor} quote. Check its history "
                f'up to {iso(day[0])}, or set model.rates = "zero_rates".'
            )
        return curves
