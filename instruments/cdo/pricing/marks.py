"""Marks for a replay. Each uses the lane's state, that day's curve and the stated model, and so nothing later."""

import numpy as np

from instruments.cdo.kinds import share_of, total
from instruments.cdo.pricing.pricer import METHODS, DatedState, PathPricer
from instruments.cdo.pricing.sample import Snapshot
from instruments.cdo.pricing.splines import weak_share
from instruments.cdo.priorities import Priorities
from instruments.cdo.state import CdoState
from instruments.cdo.structure import CdoStructure
from instruments.step import Step
from marketdata.arrays import Floats
from marketdata.errors import InputError, option

MAX_BOND_HISTORIES = 2_000_000  # a replay follows every bond's mix of ratings for each issue date
_SEED = 2005  # fixed, so that a replay repeats and marks do not jitter from one date to the next
_SECTIONS = 5
_NESTED_SHARE = 5  # a mark by a simulation of its own takes this many times fewer paths than a function
_LARGE = 5000  # bonds times periods, over which a function for each age would cost more than it saves
_LARGE_SHARE = 40  # and its marks take this many times fewer, so that a replay takes seconds
_FEWEST_PATHS = 200
_EDGE = 0.001  # of the fitted paths, at each end

# For the estimate of a replay's time, in seconds on one core of a small server.
_PATH_PERIOD = 1.5e-6  # one period of one path
_PATH_PERIOD_A_BOND = 1e-8  # and what each bond or kind adds to that
_BLOCK_PERIOD = 5e-4  # one period of a simulation, however few its paths
_NESTED_MARK = 2e-3  # setting a simulation up
_FITTED_MARK = 1e-3  # a mark by a function
_FITTED_MARK_A_CELL = 3e-9  # and what each pair of a bond and a kind adds to that
_MARKS_AN_OUTLIER = 20  # about one mark in this many lies beyond the fitted paths


class _Fitted:
    """The function for one age, the same fitted on sections of its paths, and the states that those reached."""

    def __init__(self, pricer: PathPricer, start: DatedState, months: int) -> None:
        model = pricer.cdo.model
        start, years = pricer.with_horizon(start, months)
        stage = pricer.first_stage(start, years, np.random.SeedSequence(_SEED), model.mark_paths)
        self.whole = METHODS[model.pricing](stage)
        self.sections = [METHODS[model.pricing](stage.section(part, _SECTIONS)) for part in range(_SECTIONS)]
        low, high = np.quantile(_features(stage.seen), [_EDGE, 1 - _EDGE], axis=0)
        slack = 1e-9 * np.maximum(np.abs(high), 1.0)
        self._low, self._high = low - slack, high + slack

    def covers(self, seen: Snapshot) -> bool:
        features = _features(seen)
        return bool(((features >= self._low) & (features <= self._high)).all())


def _features(seen: Snapshot) -> Floats:
    return np.column_stack([seen.surplus, weak_share(seen), seen.balances])


class Marks:
    """For a small static pool in a flat market, one function serves every vintage at an age, and so is kept."""

    def __init__(self, cdo: CdoStructure) -> None:
        self._cdo = cdo
        self._periods = cdo.terms.periods
        large = len(cdo.pool.par) * self._periods > _LARGE
        self._paths = max(cdo.model.mark_paths // (_LARGE_SHARE if large else _NESTED_SHARE), _FEWEST_PATHS)
        self._flat = isinstance(cdo.market.curve, float) and cdo.static and not (cdo.market.spread or large)
        self._fitted: dict[tuple[bytes, int], _Fitted] = {}
        self._pricer: PathPricer | None = None
        self._at_issue: dict[bytes, tuple[Floats, Floats]] = {}

    @property
    def assumption(self) -> str:
        model = self._cdo.model
        if not model.mark_paths:
            return "A replay makes no marks. Its NAV shares out the pool's par, recoveries and cash by seniority."
        how = f"A replay marks each date by {self._paths:,} risk-adjusted paths from the deal's state."
        if self._flat:
            how = (
                f"A replay marks with the {model.pricing} pricing function for the deal's age, or by a "
                "simulation from its state where the function's paths did not reach."
            )
        return f"{how} {model.spread_note(self._cdo.loans) if self._cdo.market.spread else model.pricing_note}"

    def value(self, lane: CdoState, step: Step) -> tuple[Floats, Floats]:
        """Give the value of each tranche's payments to come, and its standard error."""
        pricer = self._pricer_at(float(lane.market_spread[0]), step)
        live = DatedState(lane, step.day, step.market[self._cdo.curve])
        if not self._flat:
            return _nested(pricer, live, self._paths)
        if step.day == lane.issue[0]:
            opening = lane.opening.tobytes()
            if opening not in self._at_issue:
                self._at_issue[opening] = _nested(pricer, live, self._cdo.model.mark_paths)
            return self._at_issue[opening]
        return self._by_function(pricer, live) or _nested(pricer, live, self._paths)

    def _pricer_at(self, spread: float, step: Step) -> PathPricer:
        assert step.branch is not None
        if self._pricer is None or (self._cdo.market.spread and self._pricer.spread != spread):
            self._pricer = PathPricer(self._cdo, step.branch, spread)
        return self._pricer

    def _by_function(self, pricer: PathPricer, live: DatedState) -> tuple[Floats, Floats] | None:
        """Mark with the function for the lane's age in months. Give None in its first month, or beyond the fit."""
        lane = live.state
        length = self._cdo.terms.payment_every.count
        months = int(lane.period[0]) * length + min(round(float(lane.elapsed[0]) * length), length - 1)
        if not months:
            return None
        key = (lane.opening.tobytes(), months)
        if key not in self._fitted:
            start = pricer.new_issue(self._cdo.model.stated_start(), live.curve, lane.opening)
            self._fitted[key] = _Fitted(pricer, start, months)
        fitted = self._fitted[key]
        seen = pricer.snapshot(lane, live.curve)
        if not fitted.covers(seen):
            return None
        scatter = np.std([section(seen)[0, :-1] for section in fitted.sections], axis=0, ddof=1)
        return fitted.whole(seen)[0, :-1], scatter / np.sqrt(_SECTIONS)

    def seconds(self, issues: int, marks: int) -> float:
        """Estimate a replay's time from its size, at the rates of one core of a small server."""
        cdo = self._cdo
        bonds, kinds = len(cdo.pool.par), len(cdo.pool.kinds)
        if issues * bonds > MAX_BOND_HISTORIES:
            raise InputError(
                f"{issues:,} issue dates × {bonds:,} bonds are over the limit of {MAX_BOND_HISTORIES:,}. "
                "Give a longer ",
                option("every"),
                ", or fewer years.",
            )
        if not cdo.model.mark_paths:
            return 0.0
        path = self._periods * (_PATH_PERIOD + _PATH_PERIOD_A_BOND * (bonds + kinds))
        # On average, half the periods are left.
        nested = marks * (self._paths * path + self._periods * _BLOCK_PERIOD) / 2
        if self._flat:
            fits = cdo.model.mark_paths * path * min(marks, cdo.terms.term.count)
            return fits + marks * (_FITTED_MARK + _FITTED_MARK_A_CELL * bonds * kinds) + nested / _MARKS_AN_OUTLIER
        return nested + marks * _NESTED_MARK


def par_cover_values(waterfall: Priorities, deal: CdoState) -> Floats:
    """Share out the pool's par, its interest so far, its recoveries and the cash by seniority, with no model."""
    collateral, claims = waterfall.collateral, deal.balance + deal.accrued
    left = total(deal.performing) + collateral.recoveries_to_come(deal) + deal.cash
    left = left + collateral.interest(deal) * deal.elapsed - (deal.period == 0) * (collateral.interest_in_hand or 0.0)
    values = np.zeros((len(deal), claims.shape[1]))
    for notes in waterfall.ranks:
        owed = total(claims[:, notes])
        paid = np.clip(left, 0.0, owed)
        values[:, notes] = claims[:, notes] * share_of(paid, owed)[:, None]
        left = left - paid
    values[:, -1] = np.maximum(left, 0.0)
    return values


def _nested(pricer: PathPricer, live: DatedState, paths: int) -> tuple[Floats, Floats]:
    prices, errors = pricer.nested(live, np.random.SeedSequence(_SEED), paths)
    return prices[:-1], errors[:-1]
