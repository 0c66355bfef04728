"""The paper's two Monte Carlos: one fits the pricing functions, and the other values the deal with them.

Both run in independent sections. Each figure is worked out on all the paths, and again with each section left out
in turn, so that its standard error covers the fit as well as the paths. A section alone would not do: it has too few
paths to reach the tails, and its function has fewer knots.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from instruments.capabilities.horizon import HorizonRequest, Moments
from instruments.cdo.horizon.bonds import BondValues, Holdings
from instruments.cdo.pricing.pricer import METHODS, DatedState, PathPricer
from instruments.cdo.pricing.sample import FirstStage, PricingFunction, Snapshot
from instruments.cdo.state import CdoState
from instruments.cdo.structure import CdoStructure
from marketdata.arrays import Floats
from marketdata.dates.days import iso
from marketdata.errors import InputError, unknown
from marketdata.estimates import leaving_one_out
from marketdata.models.copula import Copula
from marketdata.models.migration.paths import MigrationSimulator

T = TypeVar("T")

SECTIONS = 10
FIRST, SECOND, TODAY, OUTER, INNER = range(5)  # streams of random numbers
_MOST_FITTED_PATHS = 500_000
_MOST_REVALUED_PATHS = 200_000


class Stages:
    """A cash CDO, new or live, and its horizon. Nothing is simulated until it is asked for."""

    def __init__(self, cdo: CdoStructure, request: HorizonRequest) -> None:
        self.cdo = cdo
        self.paths = request.paths
        self.seed = request.seed
        self.map = request.map
        self.method = (request.method or cdo.model.pricing).strip().lower()
        if self.method not in METHODS:
            raise unknown("method", self.method, METHODS)
        period, maturity = request.horizon, cdo.terms.term
        if period.unit != "m" or period.count >= maturity.count:
            raise InputError(f"the horizon must be in months or years, and before the deal's maturity of {maturity}.")
        if cdo.model.rates == "cir":
            raise InputError("model.rates: the pricing functions see no rate, so this study cannot take 'cir'.")

        day = request.day
        market = cast(MigrationSimulator, request.simulator)
        self.rates = market.rates
        self.pricer = PathPricer(cdo, request.branch, market.known_spread)
        if request.live:
            self.issued = DatedState(cast(CdoState, request.state), day, market.rates.curve)
        else:
            self.issued = self.pricer.new_issue(day, market.rates.curve, market.opening(cdo.pool.rating[None]))
        if request.live or cdo.terms.report:
            end, last = int(period.after(day)), int(request.state.maturity[0])
            if end >= last:
                raise InputError(f"the horizon must end before the deal's maturity on {iso(last)}.")
            self.start, self.years = self.pricer.stopping_on(self.issued, end)
        else:
            self.start, self.years = self.pricer.with_horizon(self.issued, period.count)
        self.rounding = 1000 * cdo.waterfall.rounding
        self.discount = float(market.rates.curve.discount(np.array([[self.years]]))[0, 0])

    def fit(self) -> None:
        """Run the first stage."""
        sizes = self._sizes(min(self.paths, _MOST_FITTED_PATHS))
        tasks = [(self.pricer, self.start, self.years, self.stream(FIRST, section), size) for section, size in sizes]
        parts = list(self.map(PathPricer.first_stage, tasks, "Fitting"))
        self.sample = FirstStage.joined(parts)
        self.function = METHODS[self.method](self.sample)
        self._refitted = [self.function.refitted(FirstStage.joined(others)) for others in leaving_one_out(parts)]

    def values(self) -> tuple[list[Floats], Iterator[Floats]]:
        """Run both stages. See `HorizonValues.values`."""
        self.fit()
        sections, kept = zip(*self._second_stage(_section_values, self.function), strict=True)
        seen = Snapshot.joined(kept)
        return list(sections), (_values(function, seen, self.pricer.exact) for function in self._refitted)

    def moments(self, bonds: Holdings) -> tuple[Moments, list[Moments]]:
        """Run both stages. Give the moments of all the paths, and those with each section left out of both."""
        self.fit()
        functions = [self.function, *self._refitted]
        width = len(self.cdo.tranches) + 1  # each function values the tranches and the pool
        sections = list(self._second_stage(_section_moments, functions, bonds))
        held = np.arange(width * len(functions), len(sections[0][1].mean))
        whole, *replicates = (
            _pooled(parts).of_columns(np.append(width * place + np.arange(width), held))
            for place, parts in enumerate([sections, *leaving_one_out(sections)])
        )
        return whole, replicates

    def prices(self) -> list[Floats]:
        """Give each section's estimate of the tranches' prices at issue."""
        tasks = [
            (self.pricer, self.issued, self.stream(TODAY, section), size) for section, size in self._sizes(self.paths)
        ]
        return [prices[:-1] for prices, _ in self.map(PathPricer.nested, tasks, "Pricing")]

    def stream(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=key)

    def _second_stage(self, work: Callable[..., T], *arguments: Any) -> Iterator[T]:
        sections = [
            _Section(self.pricer, self.start, self.years, self.stream(SECOND, section), size)
            for section, size in self._sizes(self.paths)
        ]
        return self.map(work, [(section, *arguments) for section in sections], "Simulating")

    def _sizes(self, paths: int) -> Iterator[tuple[int, int]]:
        """Give each section's number, and its share of the paths."""
        return ((section, len(range(section, paths, SECTIONS))) for section in range(SECTIONS))


@dataclass(frozen=True)
class _Section:
    """One section of the second stage."""

    pricer: PathPricer
    start: DatedState
    years: float
    seed: np.random.SeedSequence
    paths: int

    def blocks(self, holdings: Holdings) -> Iterator[tuple[Snapshot, Floats]]:
        """Run each block to the horizon. Give the deal as it stands there, and the bonds' values."""
        pricer, cdo, start = self.pricer, self.pricer.cdo, self.start
        loadings = np.vstack([cdo.pool.loadings, cdo.pool.loadings[holdings.modelled_on]])
        lives = np.append(cdo.pool.lives, cdo.pool.lives[holdings.modelled_on])
        simulator = pricer.simulator(start, self.years)
        simulator = replace(simulator, copula=Copula(loadings), outsiders=holdings.ratings, lives=lives)
        for feed, lanes in pricer.blocks(simulator, self.seed, self.paths):
            bonds = BondValues(cdo.pool, holdings, start.state)
            for day, state, _ in pricer.paths(start, feed, lanes):
                bonds.collect(state, feed.ratings)
                if day == state.horizon[0]:
                    break
            curve = feed.observe(cdo.curve, day, state.lane)
            seen = pricer.snapshot(state, curve)
            yield seen, bonds.values(pricer.unit_prices(state, curve) * seen.deflator[0], feed.ratings)


def _section_values(section: _Section, function: PricingFunction) -> tuple[Floats, Snapshot]:
    """Give every path's values, and enough of the states to show what another fit would change."""
    values, kept = [], []
    room = _MOST_REVALUED_PATHS // SECTIONS
    for seen, _ in section.blocks(Holdings()):
        values.append(_values(function, seen, section.pricer.exact))
        if room > 0:
            kept.append(seen.rows(slice(room)))
        room -= len(seen.assets)
    return np.concatenate(values), Snapshot.joined(kept)


def _section_moments(section: _Section, functions: Sequence[PricingFunction], bonds: Holdings) -> tuple[int, Moments]:
    """Give the moments of the values under each function in turn, and then of the bonds'. No path is kept."""
    found: list[tuple[int, Moments]] = []
    for seen, held in section.blocks(bonds):
        table = np.hstack([*(_values(function, seen) for function in functions), held])
        found.append((len(table), Moments(table.mean(axis=0), np.cov(table, rowvar=False, ddof=0))))
        found = [(sum(count for count, _ in found), _pooled(found))]
    return found[0]


def _values(function: Callable[[Snapshot], Floats], seen: Snapshot, exact: bool = True) -> Floats:
    """Give the tranches' values and then the pool's. With no `exact` price, the pool's is the sum of the claims."""
    claims = seen.received_pv + function(seen) * seen.deflator[:, None]
    pool = seen.received_pv.sum(axis=1) + seen.assets * seen.deflator if exact else claims.sum(axis=1)
    return np.column_stack([claims[:, :-1], pool])


def _pooled(parts: Sequence[tuple[int, Moments]]) -> Moments:
    counts = [count for count, _ in parts]
    mean = np.average([part.mean for _, part in parts], axis=0, weights=counts)
    spread = (count * (part.covariance + np.outer(part.mean - mean, part.mean - mean)) for count, part in parts)
    return Moments(mean, sum(spread, np.zeros(1)) / sum(counts))
