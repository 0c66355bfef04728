"""The paper's two Monte Carlos: one fits the pricing functions, and the other values the deal with them.

Both run in independent sections. Each figure is worked out on all the paths, and again in each section with
that section's own pricing function, so that its standard error covers the fit as well as the paths.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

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
from marketdata.arrays import Floats
from marketdata.dates.days import iso
from marketdata.dates.periods import Period
from marketdata.errors import InputError, unknown
from marketdata.models.copula import Copula
from marketdata.models.migration.paths import MigrationSimulator

PATHS = 200_000
MIN_PATHS, MAX_PATHS = 1000, 5_000_000
SECTIONS = 10
FIRST, SECOND, TODAY, OUTER, INNER = range(5)  # streams of random numbers
_MOST_FITTED_PATHS = 500_000


@dataclass(frozen=True)
class Moments:
    """Of the tranches, the pool, and then any bonds."""

    mean: Floats
    covariance: Floats


@dataclass(frozen=True)
class Outcomes:
    """Values at the horizon, with all cash paid before it, discounted to the start."""

    values: Floats  # (paths, tranches + 1), with the pool last
    moments: Moments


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
        self.sample, self._own = FirstStage.joined(parts), [METHODS[self.method](part) for part in parts]
        self.function = METHODS[self.method](self.sample)

    def outcomes(self, bonds: Holdings) -> tuple[Outcomes, list[Outcomes]]:
        """Run both stages. Give the outcomes of all the paths, and those of each section."""
        self.fit()
        tasks = [
            (self.deal, self.start, self.years, self.stream(SECOND, one), size, (self.function, self._own[one]), bonds)
            for one, size in self._sizes(self.paths)
        ]
        shared, own = zip(*self.runner.map(_second_stage, tasks, "Simulating"), strict=True)
        moments = _pooled([(len(one.values), one.moments) for one in shared])
        return Outcomes(np.concatenate([one.values for one in shared]), moments), list(own)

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

    def _sizes(self, paths: int) -> Iterator[tuple[int, int]]:
        return ((one, len(range(one, paths, SECTIONS))) for one in range(SECTIONS))


def nested_value(deal: Deal, live: Live, seed: np.random.SeedSequence, paths: int) -> tuple[Floats, Floats]:
    return Valuation(cash_cdo(deal)).nested(live, seed, paths)


def _first_stage(deal: Deal, start: Live, years: float, seed: np.random.SeedSequence, paths: int) -> FirstStage:
    return Valuation(cash_cdo(deal)).first_stage(start, years, seed, paths)


def _second_stage(
    deal: Deal,
    start: Live,
    years: float,
    seed: np.random.SeedSequence,
    paths: int,
    functions: Sequence[PricingFunction],
    holdings: Holdings,
) -> list[Outcomes]:
    """Run one section to the horizon, and value it with each function. Bonds' values do not outlive their block."""
    valuation = Valuation(cdo := cash_cdo(deal))
    loadings = np.vstack([cdo.pool.loadings, cdo.pool.loadings[holdings.modelled_on]])
    simulator = replace(valuation.simulator(start, years), copula=Copula(loadings), outsiders=holdings.ratings)
    blocks: list[list[Outcomes]] = [[] for _ in functions]
    for feed, lanes in valuation.blocks(simulator, seed, paths):
        bonds = BondValues(cdo.pool, holdings, start.state)
        for day, state, _ in cdo.branch(start.state, start.day, feed, lanes):
            bonds.collect(state, feed.ratings)
            if day == state.horizon[0]:
                break
        curve = feed.observe(cdo.curve, day, state.lane)
        seen = valuation.snapshot(state, curve)
        held = bonds.values(valuation.unit_prices(state, curve) * seen.deflator[0], feed.ratings)
        for function, found in zip(functions, blocks, strict=True):
            table = np.hstack([values := _values(function, seen), held])
            found.append(Outcomes(values, Moments(table.mean(axis=0), np.cov(table, rowvar=False, ddof=0))))
    return [
        Outcomes(np.concatenate([one.values for one in own]), _pooled([(len(one.values), one.moments) for one in own]))
        for own in blocks
    ]


def _values(function: Callable[[Snapshot], Floats], seen: Snapshot) -> Floats:
    tranches = (seen.received_pv + function(seen) * seen.deflator[:, None])[:, :-1]
    return np.column_stack([tranches, seen.received_pv.sum(axis=1) + seen.assets * seen.deflator])


def _pooled(parts: Sequence[tuple[int, Moments]]) -> Moments:
    counts = [count for count, _ in parts]
    mean = np.average([part.mean for _, part in parts], axis=0, weights=counts)
    spread = (count * (part.covariance + np.outer(part.mean - mean, part.mean - mean)) for count, part in parts)
    return Moments(mean, sum(spread, np.zeros(1)) / sum(counts))
