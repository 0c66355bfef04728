"""Base correlations between the strikes that have one, such that expected loss stays rising and concave.

The slope of E[min(L, K)] in K is P(L > K). Between two strikes it takes the shape that the upper one's correlation
gives it, is scaled to the expected loss between them, and is held between its values at the two ends. So it never
rises, and a flat curve stays flat. A strike's correlation is the one that gives that expected loss at maturity.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from instruments.cdco.index.faults import CurveFault
from instruments.cdco.index.valuation import IndexValuation
from marketdata.arrays import Floats
from marketdata.models.default_times.model import MOST_BASE_CORRELATION
from marketdata.models.default_times.one_factor import OneFactorPool

Points = Sequence[tuple[float, float]]  # a detachment and its correlation, rising

_SLACK = 1e-6  # in a probability
_MOST_CELLS = 1024


def curve_faults(points: Points, valuation: IndexValuation) -> list[CurveFault]:
    """Say where a curve allows an arbitrage."""
    if not points:
        return []
    _, faults = correlations_at(np.zeros(0), points, valuation, check=True)
    return faults


def correlations_at(
    strikes: Floats, points: Points, valuation: IndexValuation, check: bool
) -> tuple[Floats, list[CurveFault]]:
    """Give each strike's correlation, and any faults. Without `check`, only an interpolation looks for them."""
    found = np.interp(strikes, *np.array(points).T)
    lost = valuation.lost

    def matters(strike: float) -> bool:
        return strike > lost + 1e-12 and valuation.binds(strike)

    known = [strike for strike, _ in points if matters(strike)]
    correlations = [correlation for strike, correlation in points if matters(strike)]
    between = [strike for strike in np.unique(strikes) if matters(strike) and not _is_among(strike, known)]
    if len(known) < 2 or not (between or check):
        return found, []

    # A cap is a strike less the loss so far. A chord is the expected loss between two caps, over their distance.
    pool = replace(valuation.losses, probabilities=valuation.losses.probabilities[:, -1:])
    caps = np.array([0, *(strike - lost for strike in known), pool.most])
    losses = [_loss(pool, cap, correlation) for cap, correlation in zip(caps[1:-1], correlations, strict=True)]
    chords = np.diff([0, *losses, pool.mean[0]]) / np.diff(caps)
    spans = [f"{100 * low:.4g}-{100 * high:.4g}%" for low, high in pairwise(caps + lost)]
    arbitrages = _arbitrages(spans, chords)
    if arbitrages or not between:
        remedy = ", so correlations between the strikes are linear" if between else ""
        return found, [
            CurveFault("correlation_arbitrage", f"the base correlations allow an arbitrage: {what}{remedy}", span)
            for span, what in arbitrages
        ]

    faults = []
    correlations.append(correlations[-1])  # for the span above the last known strike
    grid, expected = _concave(pool, caps, np.minimum.accumulate(np.maximum(chords, 0.0)), correlations)
    for strike in between:
        cap = strike - lost
        next_above = correlations[int(caps.searchsorted(cap)) - 1]
        implied = _implied(pool, cap, float(np.interp(cap, grid, expected)), next_above)
        found[strikes == strike] = implied
        if implied != next_above and implied in (0.0, MOST_BASE_CORRELATION):
            clause = f"no correlation at {100 * strike:g}% keeps expected loss concave, so {implied:g} is used"
            faults.append(CurveFault("correlation_at_bound", clause))
    return found, faults


def _is_among(strike: float, known: Sequence[float]) -> bool:
    return any(abs(strike - other) <= 1e-9 for other in known)


def _arbitrages(spans: Sequence[str], chords: Floats) -> list[tuple[str, str]]:
    """Give each slice whose expected loss allows an arbitrage, and say how."""
    negative = [spans[place] for place in np.flatnonzero(chords < -_SLACK).tolist()]
    if negative:
        return [(span, f"the expected loss of {span} is below zero") for span in negative]
    return [
        (spans[place + 1], f"{spans[place + 1]} expects to lose more of its size than {spans[place]} does")
        for place in np.flatnonzero(np.diff(chords) > _SLACK).tolist()
    ]


def _loss(pool: OneFactorPool, cap: float, correlation: float) -> float:
    return float(pool.capped(np.array([cap]), correlation)[0, 0])


def _concave(pool: OneFactorPool, caps: Floats, chords: Floats, correlations: Sequence[float]) -> tuple[Floats, Floats]:
    """Give E[min(L, cap)] on a grid, between whose points it is linear."""
    unit = max(pool.unit, pool.most / _MOST_CELLS)
    widths, shapes = [], []
    for (low, high), chord, correlation in zip(pairwise(caps), chords, correlations, strict=True):
        grid = np.array([low, *(unit * np.arange(np.ceil(low / unit + 1e-3), high / unit - 1e-3)), high])
        shape = np.diff(pool.capped(grid, correlation)[0]) / np.diff(grid)
        shape = np.maximum(np.minimum.accumulate(shape), 1e-12)
        widths.append(np.diff(grid))
        shapes.append(shape * max(chord, 1e-12) / np.average(shape, weights=widths[-1]))
    meetings = [(below[-1] + above[0]) / 2 for below, above in pairwise(shapes)]
    at_caps = [1.0, *np.clip(meetings, chords[1:], chords[:-1]), 0.0]  # the slopes there, which fall
    slopes = np.concatenate(
        [
            _held_between(shapes[span], widths[span], chord, at_caps[span + 1], at_caps[span])
            for span, chord in enumerate(chords)
        ]
    )
    steps = np.concatenate(widths)
    return np.append(0.0, steps.cumsum()), np.append(0.0, (slopes * steps).cumsum())


def _held_between(shape: Floats, widths: Floats, mean: float, low: float, high: float) -> Floats:
    """Scale a shape so that, once it is clipped to `low` and `high`, it has the given mean."""

    def slopes(log_scale: float) -> Floats:
        return np.clip(shape * np.exp(log_scale), low, high)

    return slopes(_falling_root(lambda scale: mean - float(np.average(slopes(scale), weights=widths)), -60.0, 60.0))


def _implied(pool: OneFactorPool, cap: float, loss: float, nearest: float) -> float:
    """Find the correlation at which E[min(L, cap)] is `loss`, starting from the `nearest` that is known."""
    excess = _loss(pool, cap, nearest) - loss
    if abs(excess) < 1e-8:
        return nearest
    bounds = (nearest, MOST_BASE_CORRELATION) if excess > 0 else (0.0, nearest)
    return _falling_root(lambda correlation: _loss(pool, cap, correlation) - loss, *bounds)


def _falling_root(value: Callable[[float], float], low: float, high: float) -> float:
    """Give the root, or else the end that is nearest to being one."""
    from scipy.optimize import brentq

    if value(low) <= 0:
        return low
    if value(high) >= 0:
        return high
    return float(brentq(value, low, high, xtol=1e-9))
