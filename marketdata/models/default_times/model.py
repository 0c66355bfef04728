"""A synthetic deal's [model] table, and the paths that it draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import Curve
from marketdata.curves.hazard import HazardCurves
from marketdata.dates.days import CALENDAR_YEAR, Day, iso, to_day
from marketdata.errors import InputError
from marketdata.feeds.curves import Discounting
from marketdata.feeds.reference_names import ReferencePool
from marketdata.feeds.reference_pool import LossEvents, PoolMarket, PoolQuotes
from marketdata.feeds.view import Need
from marketdata.models.contract import Model, Origin, Simulator, need_of, stream
from marketdata.models.copula import Copula
from marketdata.models.default_times.correlations import (
    Correlation,
    CorrelationBlocks,
    CorrelationKey,
    CorrelationMatrix,
    resolve_blocks,
)
from marketdata.models.default_times.marginals import Marginals, commodity_curves, scaled_to_index, unscaled_curves
from marketdata.models.default_times.recoveries import Recoveries
from marketdata.models.rates import RateModel, RatePaths
from marketdata.models.tilting import PLAIN, Tilt
from marketdata.notices import Notice

_NAMES_A_BLOCK = 2**21  # bounds a block's memory even if every name defaults
MOST_BASE_CORRELATION = 0.99

_Point = tuple[Annotated[float, Field(gt=0, le=1)], Annotated[float, Field(ge=0, le=MOST_BASE_CORRELATION)]]


class CopulaModel(Model):
    """Li's (2000) model, as in Chang, Wang and Shyu: each name has its own curve, and a copula joins the times."""

    kind: Literal["copula"] = "copula"
    copula: Literal["gaussian", "t"] = "gaussian"
    degrees_of_freedom: float = Field(default=10, ge=1, le=1000)
    correlation: CorrelationKey = 0.3
    cross_correlation: Correlation | None = None  # between groups; by default the one `correlation`, or else 0
    rate: float = Field(default=0.05, ge=-0.1, le=0.5)  # stands in for a named curve when there is no history
    rate_reversion: float = Field(default=0.1, ge=0.001, le=10)
    rate_volatility: float = Field(default=0.01, ge=0, le=0.2)
    base_correlation: tuple[_Point, ...] | None = Field(default=None, min_length=1, max_length=50)  # by detachment
    recoveries: Recoveries | None = None

    @field_validator("base_correlation")
    @classmethod
    def _rising_strikes(cls, points: tuple[_Point, ...] | None) -> tuple[_Point, ...] | None:
        if points and (np.diff([strike for strike, _ in points]) < 1e-6).any():
            raise ValueError("give pairs of a detachment and its correlation, with the detachments rising")
        return points

    @model_validator(mode="after")
    def _one_source_of_cross_correlation(self) -> Self:
        if isinstance(self.correlation, CorrelationMatrix) and self.cross_correlation:
            raise ValueError("a matrix holds every correlation, so leave cross_correlation out")
        return self

    @property
    def freedom(self) -> float | None:
        return self.degrees_of_freedom if self.copula == "t" else None

    def stated_start(self) -> Day:
        """A weekday whose fourth and fifth anniversaries are weekdays too."""
        return to_day("2007-03-01")

    def alternatives(self) -> Sequence[Mapping[str, Any]]:
        """Mixing correlations with 0 or with 1 always leaves them positive semi-definite."""
        return (
            {"name": "correlations halved", **self._mixed(0.0, 0.5)},
            {"name": "correlations 1/4 nearer 1", **self._mixed(1.0, 0.25)},
            {"copula": "gaussian"},
            {"copula": "t", "degrees_of_freedom": 10.0},
            {"copula": "t", "degrees_of_freedom": 4.0},
        )

    def stated_curve(self, need: Discounting) -> Curve:
        return need.stated(self.stated_start(), self.rate)

    def blocks(self, pool: ReferencePool) -> CorrelationBlocks:
        try:
            return resolve_blocks(pool, self.correlation, self.cross_correlation)
        except InputError as error:
            raise error.under("model.correlation") from None

    def unscaled_curves(self, need: PoolMarket, quotes: PoolQuotes, day: Day, curve: Curve, end: Day) -> HazardCurves:
        horizon = (end - day) / CALENDAR_YEAR
        return unscaled_curves(need, quotes, day, curve, horizon, self.rate_reversion, self.rate_volatility)

    def credit_curves(self, need: PoolMarket, quotes: PoolQuotes, day: Day, curve: Curve, end: Day) -> HazardCurves:
        return scaled_to_index(need, quotes, day, curve, self.unscaled_curves(need, quotes, day, curve, end))

    def prepare(self, origin: Origin) -> "PoolSimulator":
        need, discounting = need_of(origin.needs, PoolMarket), need_of(origin.needs, Discounting)
        market, pool = origin.market, need.pool
        horizon = (origin.end - origin.day) / CALENDAR_YEAR
        quotes = need.stated_quotes() if market is None else market[need].quotes
        curve = self.stated_curve(discounting) if market is None else market[discounting]
        blocks = self.blocks(pool)
        copula = Copula.of_blocks(blocks.groups, blocks.matrix, self.freedom)
        credits = self.credit_curves(need, quotes, origin.day, curve, origin.end)
        simulator = PoolSimulator(pool, quotes, RateModel(origin.day, curve, None), horizon, credits, copula)
        simulator.block = min(Simulator.block, _NAMES_A_BLOCK // len(pool.entry_of))
        simulator.recoveries = self.recoveries
        if self.base_correlation or need.tranche_quotes:
            subject = "Base correlations give prices and marks, and no paths. For PDs and ratings, the copula"
        else:
            subject = "The copula"
        source = "as the deal states them" if market is None else "from history, where the deal names a series"
        simulator.notes = [
            f"{subject} is {self._family()}, with {self._correlations_text(blocks)}.",
            f"Spreads and prices are {source}.",
            simulator.rates.note,
        ]
        if market is None and need.ends_on_a_date:
            text = (
                f"terms.maturity is a date, and with no --as-of the deal starts on the nominal {iso(origin.day)}. "
                f"So it runs for {horizon:.1f} years."
            )
            simulator.warnings = [Notice("nominal_start", text, "terms.maturity")]
        return simulator

    def _mixed(self, level: float, weight: float) -> dict[str, Any]:
        """Give the keys that move every correlation the share `weight` of the way to `level`."""

        def mix(values: Any) -> Any:
            return ((1 - weight) * np.array(values) + weight * level).round(14).tolist()

        within, cross = self.correlation, self.cross_correlation
        if isinstance(within, CorrelationMatrix):
            return {"correlation": within.table() | {"rows": mix(within.rows)}}
        if isinstance(within, dict):
            by_group = {group: mix(correlation) for group, correlation in within.items()}
            return {"correlation": by_group, "cross_correlation": mix(cross or 0.0)}
        if cross is None:
            return {"correlation": mix(within)}
        return {"correlation": mix(within), "cross_correlation": mix(cross)}

    def _family(self) -> str:
        return "Gaussian" if self.freedom is None else f"t({self.freedom:g})"

    def _correlations_text(self, blocks: CorrelationBlocks) -> str:
        if isinstance(self.correlation, CorrelationMatrix):
            return "a matrix of correlations"
        low, high = np.diag(blocks.matrix).min(), np.diag(blocks.matrix).max()
        within = f"correlation {low:g} to {high:g}" if high > low else f"correlation {low:g}"
        if not np.ptp(blocks.matrix):
            return f"{within} between any two names"
        return f"{within} within a group and {blocks.matrix[0, 1]:g} between groups"


@dataclass(eq=False)
class PoolSimulator(Simulator):
    pool: ReferencePool
    quotes: PoolQuotes
    rates: RateModel
    horizon: float
    credits: HazardCurves
    copula: Copula
    recoveries: Recoveries | None = None
    _marginals: dict[bytes, Marginals] = field(default_factory=dict)

    def feed(self, seed: np.random.SeedSequence, lanes: int) -> "_PoolPaths":
        return _PoolPaths(self, seed, lanes, PLAIN)

    def tilted_feed(self, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> "_PoolPaths":
        return _PoolPaths(self, seed, lanes, tilt)

    def draw(self, seed: np.random.SeedSequence, lanes: int, strikes: Floats, tilt: Tilt = PLAIN) -> LossEvents:
        """List every event up to the horizon. The names that survive are never given a time."""
        pool = self.pool
        key = strikes.tobytes()
        if key not in self._marginals:
            commodities = commodity_curves(pool, self.quotes.prices, strikes, self.rates.curve, self.horizon)
            self._marginals[key] = Marginals(self.credits, commodities)
        marginals = self._marginals[key]
        limits = marginals.probability(np.array([self.horizon]))[pool.entry_of, 0]
        lane, name, uniform = self.copula.below(stream(seed), lanes, limits, tilt)
        years = np.clip(marginals.time_of(pool.entry_of[name], uniform), 1e-9, self.horizon)
        order = np.argsort(lane + years / (2 * self.horizon))
        name = name[order]
        entries = pool.entry_of[name]
        amounts = pool.losses[entries]
        if self.recoveries:  # the thresholds are those of the horizon, so the loss by then has the model's law
            depths = uniform[order] / limits[name]
            amounts = pool.shares[entries] * (1 - self.recoveries.drawn(pool.recoveries, entries, depths))
        return LossEvents(lane, self.rates.start + years[order] * CALENDAR_YEAR, name, amounts)


class _PoolPaths:
    """One block. The model draws event times and no later spreads or prices, so its quotes stay as they began."""

    def __init__(self, simulator: PoolSimulator, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> None:
        self.simulator = simulator
        self.lanes = lanes
        self._seed = seed
        self._tilt = tilt
        self._rates = RatePaths(simulator.rates, seed, lanes)
        self._drawn: LossEvents | None = None

    def drawn(self, strikes: Floats) -> LossEvents:
        """All the lanes of a block share their strikes."""
        if self._drawn is None:
            self._drawn = self.simulator.draw(self._seed, self.lanes, strikes, self._tilt)
        return self._drawn

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        if isinstance(need, Discounting):
            return self._rates.curve(day, lanes)
        return _PathsToDate(self, day, lanes)


@dataclass(slots=True)
class _PathsToDate:
    _paths: _PoolPaths
    _day: Day
    _lanes: Ints

    @property
    def quotes(self) -> PoolQuotes:
        return self._paths.simulator.quotes

    def losses(self, issue: Ints, after: Ints, strikes: Floats) -> LossEvents:
        paths = self._paths
        drawn = paths.drawn(strikes[0])
        rows = np.full(paths.lanes, -1)
        rows[self._lanes] = np.arange(len(self._lanes))
        drawn = drawn._replace(row=rows[drawn.row])
        due = (drawn.row >= 0) & (drawn.day > after[0]) & (drawn.day <= self._day + 1e-9)
        return drawn if due.all() else drawn.where(due)
