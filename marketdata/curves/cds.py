"""Hazard curves from credit default swap spreads.

A swap starts today. Its premium is quarterly and Act/360; protection and accrued premium are paid at default.
"""

from collections.abc import Callable, Sequence

import numpy as np

from marketdata.arrays import Floats
from marketdata.curves.discount import Curve
from marketdata.curves.hazard import HazardCurves, log_discounts
from marketdata.dates.days import CALENDAR_YEAR
from marketdata.errors import InputError, refuse
from marketdata.sections import BASIS_POINT

_QUARTER = 0.25
_ACCRUAL = _QUARTER * CALENDAR_YEAR / 360
_MOST_HAZARD = 1000.0  # a default within hours
_ROUNDING = 1e-13


def swap_legs(cumulative: Floats, log_discount: Floats) -> tuple[Floats, Floats]:
    """Value 1 paid at default, and a premium of 1 a year. Both arguments are at quarter ends, and the first by name.

    The integrals are exact for a hazard and a forward rate that are flat within each quarter.
    """
    hazard, weights = np.diff(cumulative), np.exp(log_discount - cumulative)
    decay = hazard - np.diff(log_discount)
    small = np.abs(decay) < 1e-4
    safe = np.where(small, 1.0, decay)
    level = np.where(small, 1 - decay / 2 + decay**2 / 6, -np.expm1(-safe) / safe)
    ramp = np.where(small, 0.5 - decay / 3, (level - np.exp(-safe)) / safe)
    defaulting = weights[:, :-1] * hazard
    return (defaulting * level).sum(axis=1), _ACCRUAL * (weights[:, 1:] + defaulting * ramp).sum(axis=1)


def bootstrap_hazards(
    names: Sequence[str], tenors: Floats, spreads: Floats, recoveries: Floats, curve: Curve
) -> HazardCurves:
    """Find the hazards, flat between rising tenors, that reprice spreads of shape (names, tenors)."""
    quarters = _quarters(tenors[-1])
    logs, cumulative = log_discounts(curve, quarters), np.zeros((len(names), len(quarters)))
    ends = np.round(tenors / _QUARTER).astype(int)
    for start, end, spread in zip([0, *ends[:-1]], ends, spreads.T, strict=True):

        def value(hazard: Floats, start: int = start, end: int = end, spread: Floats = spread) -> Floats:
            cumulative[:, start + 1 : end + 1] = cumulative[:, [start]] + np.outer(
                hazard, quarters[1 : end - start + 1]
            )
            protection, annuity = swap_legs(cumulative[:, : end + 1], logs[: end + 1])
            return protection * (1 - recoveries) - spread * annuity

        too_low = value(np.zeros(len(names))) > _ROUNDING
        too_high = value(np.full(len(names), _MOST_HAZARD)) < -_ROUNDING
        problems = [
            f"{names[row]} at {end * _QUARTER:g}y: {spread[row] / BASIS_POINT:,g} bp is "
            + (
                "so far below the shorter spreads that it needs a negative hazard"
                if too_low[row]
                else "more than even a certain default would justify at this recovery"
            )
            for row in np.flatnonzero(too_low | too_high).tolist()
        ]
        refuse("no hazard curve reprices the CDS spreads", problems)
        value(_root(value, len(names)))  # leaves the solved segment in `cumulative`
    return HazardCurves(np.append(0.0, tenors), cumulative[:, [0, *ends]])


def scale_to_index(
    curves: HazardCurves, notionals: Floats, recoveries: Floats, spread: float, tenor: float, curve: Curve
) -> float:
    """Find the factor on every hazard at which a swap on all the names together has the given spread."""
    quarters = _quarters(tenor)
    logs, cumulative = log_discounts(curve, quarters), curves.at(quarters)

    def value(factor: Floats) -> Floats:
        protection, annuity = swap_legs(cumulative * factor, logs)
        return np.array([notionals @ (protection * (1 - recoveries) - spread * annuity)])

    if value(np.array([1e6]))[0] < 0:
        raise InputError(f"no multiple of the names' hazards gives an index spread of {spread / BASIS_POINT:,g} bp.")
    return float(_root(value, 1)[0])


def _quarters(years: float) -> Floats:
    return np.linspace(0.0, years, round(years / _QUARTER) + 1)


def _root(value: Callable[[Floats], Floats], size: int) -> Floats:
    """Solve by secants from zero. A swap's value is rising and concave in its hazard, so they never overshoot."""
    last, point = np.zeros(size), np.full(size, 1e-6)
    before = value(last)
    for _ in range(200):
        now = value(point)
        moving = (np.abs(now) > _ROUNDING) & (now != before)
        if not moving.any():
            break
        step = now * (point - last) / np.where(moving, now - before, np.inf)
        last, before, point = point, now, np.maximum(point - step, 0.0)
    return np.where(value(np.zeros(size)) >= 0, 0.0, point)
