"""The paper's two Monte Carlos: one fits the pricing functions, and the other values the deal with them.

Both run in independent sections. Each figure is worked out on all the paths, and again with each section left out
in turn, so that its standard error covers the fit as well as the paths. A section alone would not do: it has too few
paths to reach the tails, and its function has fewer knots.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from backtest.analytics.estimates import leaving_one_out
from backtest.deals.deal import Deal, DealLike, load_deal
from backtest.horizon.bonds import BondValues, Holdings
from backtest.inputs import Data, market_data
from backtest.results import About
from backtest.runner import Runner
from backtest.simulation import check_size
from backtest.starts import StartingPoint
from instruments.cdo.pricing.sample import FirstStage, PricingFunction, Snapshot
from instruments.cdo.pricing.valuation import METHODS, Live, Valuation
from instruments.cdo.state import CdoState
from instruments.cdo.structure import Cdo
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import iso
from marketdata.dates.periods import Period
from marketdata.errors import InputError, unknown
from marketdata.models.copula import Copula
from marketdata.models.migration.paths import MigrationSimulator

T = TypeVar("T")

PATHS = 200_000
MIN_PATHS, MAX_PATHS = 1000, 5_000_000
SECTIONS = 10
FIRST, SECOND, TODAY, OUTER, INNER = range(5)  # streams of random numbers
_MOST_FITTED_PATHS = 500_000
_MOST_REVALUED_PATHS = 200_000


@dataclass(frozen=True)
class Moments:
    """Of the tranches, the pool, and then any bonds."""

    mean: Floats
    covariance: Floats

    def of_columns(self, columns: Ints) -> "Moments":
        return Moments(self.mean[columns], self.covariance[np.ix_(columns, columns)])


def standard_error(by_section: Sequence[Any]) -> Floats:
    return np.std(by_section, axis=0, ddof=1) / np.sqrt(len(by_section))


def cash_cdo(deal: Deal) -> Cdo:
    if not isinstance(deal.instrument, Cdo):
        raise InputError(
            f"this study is for a cash CDO, and {deal.name} is of kind '{deal.document['kind']}'. "
            "'tranchelab simulate' gives any note's loss VaR and shortfall."
        )
    return deal.instrument


class Stages:
    """A cash CDO, new or live, and its horizon. Nothing is simulated until it is asked for."""

    def __init__(
        self,
        deal: DealLike,
        data: Data,
        paths: int,
        seed: int,
        point: StartingPoint,
        horizon: str,
        method: str | None,
        runner: Runner,
    ) -> None:
        self.deal, self.data, self.runner = point.deal(deal), market_data(data), runner
        self.cdo, self.paths, self.seed = cash_cdo(self.deal), paths, seed
        if not MIN_PATHS <= paths <= MAX_PATHS:
            raise InputError(f"paths must be from {MIN_PATHS:,} to the limit of {MAX_PATHS:,}.")
        check_size(paths, seed)
        self.method = (method or self.cdo.model.pricing).strip().lower()
        if self.method not in METHODS:
            raise unknown("method", self.method, METHODS)
        period, maturity = Period.parse(horizon), self.cdo.terms.maturity
        if period.unit != "m" or period.count >= maturity.count:
            raise InputError(f"the horizon must be in months or years, and before the deal's maturity of {maturity}.")
        if self.cdo.model.rates == "cir":
            raise InputError("model.rates: the pricing functions see no rate, so this study cannot take 'cir'.")

        self._point = point.dated(self.deal, self.data)
        self._case = case = self._point.case(load_deal(self.deal, {"rating.scale": "unrated"}), self.data)
        self.tables = case.tables
        market = case.simulator
        assert isinstance(market, MigrationSimulator)
        self.valuation = Valuation(self.cdo)
        if point.live:
            self.issued = Live(cast(CdoState, case.start.state), case.start.day, market.rates.curve)
            if (end := int(period.after(case.start.day))) >= case.start.maturity:
                raise InputError(f"the horizon must end before the deal's maturity on {iso(case.start.maturity)}.")
            self.start, self.years = self.valuation.stopping_on(self.issued, end)
        else:
            opening = market.opening(self.cdo.pool.rating[None])
            self.issued = self.valuation.new_issue(case.start.day, market.rates.curve, opening)
            self.start, self.years = self.valuation.with_horizon(self.issued, period.count)
        self.discount = float(market.rates.curve.discount(np.array([[self.years]]))[0, 0])
        self._rates_note = market.rates.note
        self._arguments = {"paths": paths, "seed": seed, **self._point.arguments, "horizon": str(period)}

    def fit(self) -> None:
        """Run the first stage."""
        sizes = self._sizes(min(self.paths, _MOST_FITTED_PATHS))
        tasks = [(self.deal, self.start, self.years, self.stream(FIRST, one), size) for one, size in sizes]
        parts = list(self.runner.map(_first_stage, tasks, "Fitting"))
        self.sample = FirstStage.joined(parts)
        self.function = METHODS[self.method](self.sample)
        self._refitted = [self.function.refitted(FirstStage.joined(others)) for others in leaving_one_out(parts)]

    def values(self) -> tuple[list[Floats], Iterator[Floats]]:
        """Run both stages. Give each section's values, and then those of one set of paths under each refitted function.

        Values are at the horizon, with all cash paid before it, discounted to the start. Their shape is
        (paths, tranches + 1), with the pool last.
        """
        self.fit()
        sections, kept = zip(*self._second_stage(_section_values, self.function), strict=True)
        seen = Snapshot.joined(kept)
        return list(sections), (_values(function, seen) for function in self._refitted)

    def moments(self, bonds: Holdings) -> tuple[Moments, list[Moments]]:
        """Run both stages. Give the moments of all the paths, and those with each section left out of both."""
        self.fit()
        functions, width = [self.function, *self._refitted], len(self.cdo.tranches) + 1
        sections = list(self._second_stage(_section_moments, functions, bonds))
        held = np.arange(width * len(functions), len(sections[0][1].mean))
        whole, *replicates = (
            _pooled(parts).of_columns(np.append(width * place + np.arange(width), held))
            for place, parts in enumerate([sections, *leaving_one_out(sections)])
        )
        return whole, replicates

    def prices(self) -> list[Floats]:
        """Give each section's estimate of the tranches' prices at issue."""
        tasks = [(self.deal, self.issued, self.stream(TODAY, one), size) for one, size in self._sizes(self.paths)]
        return [prices[:-1] for prices, _ in self.runner.map(nested_value, tasks, "Pricing")]

    def stream(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=key)

    def about(self, arguments: Mapping[str, Any], notes: Sequence[str], warnings: Sequence[str] = ()) -> About:
        own = [
            *(self._case.notes or [f"The deal is issued on {iso(self.start.day)}."]),
            "Ratings follow the historical matrix to the horizon, "
            f"where the tranches are priced by {self.method} functions fitted on {len(self.sample.payoffs):,} "
            f"other paths. {self.cdo.model.pricing_note} {self._rates_note}",
            "A value at the horizon includes the cash paid before it. Errors cover the fit as well as the paths.",
        ]
        arguments, span = {**self._arguments, **arguments}, self._point.span(self.deal, self.start.day)
        warnings = [*self._case.warnings, *self.cdo.model.pricing_warnings(), *warnings]
        about = About.of([self.deal], self.data, arguments, span=span, warnings=warnings)
        return replace(about, notes=[*own, *notes, *(one.note for one in self.deal.readings), self.cdo.conventions])

    def _second_stage(self, work: Callable[..., T], *arguments: Any) -> Iterator[T]:
        start = self.deal, self.start, self.years
        tasks = [
            (_Section(*start, self.stream(SECOND, one), size), *arguments) for one, size in self._sizes(self.paths)
        ]
        return self.runner.map(work, tasks, "Simulating")

    def _sizes(self, paths: int) -> Iterator[tuple[int, int]]:
        return ((one, len(range(one, paths, SECTIONS))) for one in range(SECTIONS))


def nested_value(deal: Deal, live: Live, seed: np.random.SeedSequence, paths: int) -> tuple[Floats, Floats]:
    return Valuation(cash_cdo(deal)).nested(live, seed, paths)


def _first_stage(deal: Deal, start: Live, years: float, seed: np.random.SeedSequence, paths: int) -> FirstStage:
    return Valuation(cash_cdo(deal)).first_stage(start, years, seed, paths)


@dataclass(frozen=True)
class _Section:
    """One section of the second stage."""

    deal: Deal
    start: Live
    years: float
    seed: np.random.SeedSequence
    paths: int

    def blocks(self, holdings: Holdings) -> Iterator[tuple[Snapshot, Floats]]:
        """Run each block to the horizon. Give the deal as it stands there, and the bonds' values."""
        valuation, start = Valuation(cdo := cash_cdo(self.deal)), self.start
        loadings = np.vstack([cdo.pool.loadings, cdo.pool.loadings[holdings.modelled_on]])
        lives, simulator = (
            np.append(cdo.pool.lives, cdo.pool.lives[holdings.modelled_on]),
            valuation.simulator(start, self.years),
        )
        simulator = replace(simulator, copula=Copula(loadings), outsiders=holdings.ratings, lives=lives)
        for feed, lanes in valuation.blocks(simulator, self.seed, self.paths):
            bonds = BondValues(cdo.pool, holdings, start.state)
            for day, state, _ in cdo.branch(start.state, start.day, feed, lanes):
                bonds.collect(state, feed.ratings)
                if day == state.horizon[0]:
                    break
            curve = feed.observe(cdo.curve, day, state.lane)
            seen = valuation.snapshot(state, curve)
            yield seen, bonds.values(valuation.unit_prices(state, curve) * seen.deflator[0], feed.ratings)


def _section_values(section: _Section, function: PricingFunction) -> tuple[Floats, Snapshot]:
    """Give every path's values, and enough of the states to show what another fit would change."""
    values, kept, room = [], [], _MOST_REVALUED_PATHS // SECTIONS
    for seen, _ in section.blocks(Holdings()):
        values.append(_values(function, seen))
        kept += [seen.rows(slice(room))] if room > 0 else []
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


def _values(function: Callable[[Snapshot], Floats], seen: Snapshot) -> Floats:
    tranches = (seen.received_pv + function(seen) * seen.deflator[:, None])[:, :-1]
    return np.column_stack([tranches, seen.received_pv.sum(axis=1) + seen.assets * seen.deflator])


def _pooled(parts: Sequence[tuple[int, Moments]]) -> Moments:
    counts = [count for count, _ in parts]
    mean = np.average([part.mean for _, part in parts], axis=0, weights=counts)
    spread = (count * (part.covariance + np.outer(part.mean - mean, part.mean - mean)) for count, part in parts)
    return Moments(mean, sum(spread, np.zeros(1)) / sum(counts))
