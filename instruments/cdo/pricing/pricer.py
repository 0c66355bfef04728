"""Risk-adjusted paths of a cash CDO. They run on the common loop, through the deal's own waterfall."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from instruments.cdo.kinds import share_of, total
from instruments.cdo.pricing.regressions import PaperFunction
from instruments.cdo.pricing.sample import FirstStage, PricingFunction, Snapshot, least_squares
from instruments.cdo.pricing.splines import SplineFunction, floored
from instruments.cdo.state import CdoState
from instruments.cdo.structure import CdoStructure
from instruments.step import Branch
from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import Curve
from marketdata.dates.days import NEVER, Day, iso
from marketdata.errors import InputError
from marketdata.models.migration.paths import MigrationPaths, MigrationSimulator
from marketdata.models.rates import RateModel

METHODS: dict[str, Callable[[FirstStage], PricingFunction]] = {"spline": SplineFunction, "paper": PaperFunction}
_FADE = 0.85  # a year, in the weight of each common factor in the control: later years move less of the pool


@dataclass(frozen=True)
class DatedState:
    """One lane at the end of a day, and that day's curve. Paths from it follow the curve's forwards."""

    state: CdoState
    day: Day
    curve: Curve


class PathPricer:
    """Prices a deal's claims by running it on risk-adjusted paths, from its issue or from a live state."""

    def __init__(self, cdo: CdoStructure, branch: Branch, spread: float = math.nan) -> None:
        """`spread` is the market's, or NaN. It stays the same along every path."""
        self.cdo = cdo
        self.spread = spread
        self._branch = branch
        self._matrix, conditions = cdo.model.priced_at(cdo.loans, spread)
        self._simulator = cdo.model.for_horizon(cdo.ratings, self._matrix, conditions)
        self.exact = cdo.static and not conditions.premium  # whether `Snapshot.assets` is what all claims are worth

    def __reduce__(self) -> tuple[Any, ...]:
        return PathPricer, (self.cdo, self._branch, self.spread)

    def paths(self, start: DatedState, feed: MigrationPaths, lanes: int) -> Iterator[tuple[Day, CdoState, object]]:
        for day, state, outcome in self._branch(self.cdo, start.state, start.day, feed, lanes):
            if outcome is not None and day <= state.horizon[0] < NEVER:
                raise InputError(f"some paths are called on {iso(day)}. Give a shorter horizon, or no strategy.call.")
            yield day, state, outcome

    def simulator(self, start: DatedState, real_years: float) -> MigrationSimulator:
        return replace(self._simulator, rates=RateModel(start.day, start.curve, None), real_years=real_years)

    def new_issue(self, day: Day, curve: Curve, opening: Ints | None = None) -> DatedState:
        state = self.cdo.open(np.array([day]))
        if opening is not None:
            state.opening = opening
        feed = self.simulator(DatedState(state, day, curve), 0.0).feed(np.random.SeedSequence(0), 1)
        return DatedState(next(self._branch(self.cdo, state, None, feed, 1))[1].copy(), day, curve)

    def with_horizon(self, start: DatedState, months: int) -> tuple[DatedState, float]:
        """Make paths from a new issue stop to look on the day nearest to an age. Give that day's exact age too."""
        length = self.cdo.terms.payment_every.count
        period, part = divmod(months, length)
        first, last = start.state.period_days[0, period : period + 2].tolist()
        return self.stopping_on(start, first + round((last - first) * part / length))

    def stopping_on(self, start: DatedState, day: Day) -> tuple[DatedState, float]:
        """Make paths stop to look on a day, and give the deal's nominal years up to it."""
        state = start.state.copy()
        state.horizon = np.array([day])
        ends = state.period_days[0]
        periods = float(np.interp(day, ends, np.arange(len(ends))))
        return replace(start, state=state), periods * self.cdo.terms.payment_every.count / 12 - self.cdo.age(state)[0]

    def blocks(
        self, simulator: MigrationSimulator, seed: np.random.SeedSequence, paths: int
    ) -> Iterator[tuple[MigrationPaths, int]]:
        for block, first in enumerate(range(0, paths, simulator.block)):
            lanes = min(simulator.block, paths - first)
            yield simulator.feed(np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, block)), lanes), lanes

    def unit_prices(self, state: CdoState, curve: Curve) -> Floats:
        """Give the price of 1 of par at the lanes' common age, shape (kinds, ratings)."""
        kinds = replace(self.cdo.pool.kinds, rate=state.rate[0])
        return kinds.prices(int(state.period[0]), float(state.elapsed[0]), state.growth[0], curve, self._matrix)

    def snapshot(self, state: CdoState, curve: Curve) -> Snapshot:
        """Describe lanes that share one age and one curve."""
        pool = self.cdo.pool
        prices = self.unit_prices(state, curve)
        discount = curve.discount(np.array([[(1 - state.elapsed[0]) * pool.kinds.period_years]]))[0]
        grown = state.growth[0] * discount  # what 1 deposited at the period's start is worth today
        accounts = [state.interest_cash, state.principal_cash, state.reserve_cash]
        held = pool.holdings(state.standing, state.unit)
        recoveries = np.zeros(1)
        if pool.kinds.settle_on_default:  # a defaulted bond has then left the pool, and its recovery is on its way
            prices[:, -1] = 0.0
            recoveries = total(state.recovering) * discount
        par = held.sum(axis=1)
        side_by_side = partial(_side_by_side, len(state))
        assets = held.reshape(len(held), -1) @ prices.ravel() + recoveries + sum(accounts) * grown
        return Snapshot(
            assets=np.broadcast_to(assets, len(state)),
            claims=side_by_side(state.balance + state.accrued, np.zeros(1)),
            shares=side_by_side(share_of(par, total(par)[:, None])),
            balances=side_by_side(*accounts, state.balance[:, :-1], state.fee_arrears),
            received_pv=side_by_side(state.received_pv, state.fees_pv),
            deflator=np.broadcast_to(state.deflator / grown, len(state)),
        )

    def first_stage(self, start: DatedState, real_years: float, seed: np.random.SeedSequence, paths: int) -> FirstStage:
        """Run to the end. Paths are historical for `real_years`, up to the start's horizon, and then risk-adjusted.

        Ratings are Markov, so a price given the state at the horizon does not depend on how that was reached.
        Historical paths put the sample where the function will be used.
        """
        parts = []
        for feed, lanes in self.blocks(self.simulator(start, real_years), seed, paths):
            seen = None if real_years else self.snapshot(start.state.broadcast(lanes), start.curve)
            paid, unpaid = np.zeros((2, lanes, len(self.cdo.par) + 1))
            for day, state, outcome in self.paths(start, feed, lanes):
                if seen is None and day == state.horizon[0]:
                    seen = self.snapshot(state, feed.observe(self.cdo.curve, day, state.lane))
                spent = seen is not None and outcome is None and self._is_spent(state)
                if outcome is not None or spent:
                    paid[state.lane] = _side_by_side(len(state), state.received_pv, state.fees_pv)
                    unpaid[state.lane, :-1] = state.balance
                if spent:
                    break
            assert seen is not None
            payoffs = (paid - seen.received_pv) / seen.deflator[:, None]
            if self.exact:
                control = payoffs.sum(axis=1) - seen.assets
            else:
                cycles = (_FADE**year * cycle for year, cycle in enumerate(feed.priced_cycles))
                control = sum(cycles, np.zeros(lanes)) * self.cdo.terms.pool_par / 100
            parts.append(FirstStage(seen, payoffs, unpaid > self.cdo.waterfall.rounding, control))
        return FirstStage.joined(parts)

    def _is_spent(self, state: CdoState) -> bool:
        """Say whether no lane has anything left to pay out, as happens years before a CLO's legal maturity."""
        if state.fee_base.max() > self.cdo.waterfall.rounding:
            return False
        return bool((state.cash + self.cdo.collateral.recoveries_to_come(state)).max() <= self.cdo.waterfall.rounding)

    def nested(self, start: DatedState, seed: np.random.SeedSequence, paths: int) -> tuple[Floats, Floats]:
        """Value one lane by a simulation of its own. Give each claimant's price, and its standard error."""
        stage = self.first_stage(start, 0.0, seed, paths)
        design = np.column_stack([np.ones(paths), stage.control / (stage.seen.assets[0] or 1.0)])
        weights = least_squares(design, stage.payoffs)
        return floored(weights[:1])[0], (stage.payoffs - design @ weights).std(axis=0) / np.sqrt(paths - 2)


def _side_by_side(lanes: int, *arrays: Floats) -> Floats:
    tables = [array if array.ndim == 2 else array[:, None] for array in arrays]
    return np.hstack([np.broadcast_to(table, (lanes, table.shape[1])) for table in tables])
