"""A pool's expected losses without simulation.

Given the factors, names are independent, so their loss distribution is built one name at a time (Andersen, Sidenius
and Basu, 2003). The factors, and the t copula's χ², are then integrated out by the trapezoid rule. The time
grows as the square of the number of names, so a large pool of small names takes three moments of its loss instead.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.errors import InputError
from marketdata.feeds.reference_names import ReferencePool
from marketdata.models.copula import Copula
from marketdata.models.default_times.correlations import CorrelationBlocks

MOST_CORRELATION = 0.999
_REACH = 6.5  # of the grid of a factor, in standard deviations
_MOST_STATES = 2048
_CELLS = 2**17  # of one conditional distribution at a time, which keeps it in the cache
_EASY_WORK, _MOST_WORK = 2e8, 4e9  # updates of a probability, for one date; the first takes a few seconds a price
_SECONDS_A_PRICE = 1.5e-8  # for each of those, over all its dates
_MOST_CELLS = 5e7  # of the joint lattice, times the caps
_GRANULAR = 250  # the fewest equal names that a pool must be as diverse as, for moments to do


@dataclass(frozen=True, eq=False)
class FactorForm:
    """One group of names on one factor, or two groups on two factors whose correlation is `link`."""

    groups: Ints  # (entries,), each 0 or 1
    correlations: tuple[float, ...]  # within each group
    link: float = 0.0
    freedom: float | None = None
    exact: bool = True  # whether this is the deal's own copula, and not the nearest to it

    @classmethod
    def of(cls, pool: ReferencePool, blocks: CorrelationBlocks, freedom: float | None) -> "FactorForm":
        """Keep up to two groups as they are. Of more, take the mean correlations of credits and of commodities."""
        held, groups = pool.counts > 0, np.zeros_like(pool.counts)
        groups[pool.entry_of] = blocks.groups
        if len(blocks.matrix) > 2 or (groups[pool.entry_of] != blocks.groups).any():
            groups = (np.arange(len(groups)) >= len(pool.credits)).astype(np.int64)
        groups = (held & (groups != groups[held][0])).astype(np.int64)

        # Names by merged group and block, and so the number of pairs of names that have each correlation.
        sizes = np.zeros((groups.max() + 1, len(blocks.matrix)))
        np.add.at(sizes, (groups[pool.entry_of], blocks.groups), 1)
        means, spread = np.zeros((len(sizes), len(sizes))), 0.0
        for g, h in np.ndindex(means.shape):
            pairs = np.outer(sizes[g], sizes[h]) - np.diag(sizes[g]) * (g == h)
            if pairs.any():
                means[g, h] = (pairs * blocks.matrix).sum() / pairs.sum()
                spread = max(spread, np.ptp(blocks.matrix[pairs > 0]))
        for g in np.flatnonzero(sizes.sum(axis=1) == 1) if len(sizes) == 2 else ():
            # A lone name has no correlation of its own, so it takes whichever lets it meet the other group.
            means[g, g] = 0.9 if abs(means[0, 1]) <= 0.9 * np.sqrt(0.9 * abs(means[1 - g, 1 - g])) else 0.999
        within = np.clip(np.diag(means), 0.0, MOST_CORRELATION)
        most = np.sqrt(within[0] * within[-1])
        cross = float(np.clip(means[0, -1], -most, most))
        exact = spread < 1e-9 and np.allclose(within, np.diag(means), rtol=0, atol=1e-9)
        exact = bool(exact and abs(cross - means[0, -1]) <= 1e-4 + 1e-12)
        if np.ptp([*within, cross]) < 1e-12:
            return cls(np.zeros_like(groups), (float(within[0]),), 0.0, freedom, exact)
        return cls(groups, tuple(within.tolist()), cross / most if most else 0.0, freedom, exact)


class PricingEffort(NamedTuple):
    """What one semi-analytic price takes."""

    seconds: float  # roughly, on one core
    by_moments: bool
    feasible: bool


class _Plan:
    """The grids for one pool, copula and set of caps, and whether it is worth building the whole distribution."""

    def __init__(self, counts: Ints, losses: Floats, form: FactorForm, caps: Floats) -> None:
        total = float(counts @ losses)
        self.binding = caps < total * (1 - 1e-12)  # above all that can be lost, only the mean matters
        top = float(caps[self.binding].max(initial=0.0))
        self.across = across = np.sqrt(max(1 - form.link**2, 0.02**2))  # of one factor given the other
        groups = [
            _Group(np.flatnonzero((form.groups == g) & (counts > 0)), counts, losses, rho, top, across)
            for g, rho in enumerate(form.correlations)
        ]
        self.first = first = groups[0]
        self.second = second = (
            groups[1] if len(groups) > 1 else _Group(first.entries[:0], counts, losses, 0.0, top, across)
        )
        self.scales, self.scale_weights = _mixing(form, int(counts.sum()))

        cells = len(first.values) * len(second.values)
        self.work = len(self.scales) * (first.work + second.work + cells * (len(first.nodes) + len(caps)) / 20)
        too_wide = cells * len(caps) > _MOST_CELLS
        self.by_moments = (self.work > _EASY_WORK or too_wide) and total**2 >= _GRANULAR * float(counts @ losses**2)
        if self.by_moments:
            pairs, entries = len(first.nodes) * len(second.nodes), sum(len(g.entries) * len(g.nodes) for g in groups)
            self.work, too_wide = len(self.scales) * (40.0 * pairs * len(caps) + 20.0 * entries), False
        self.feasible = self.work <= _MOST_WORK and not too_wide


def effort(counts: Ints, losses: Floats, form: FactorForm, caps: Floats) -> PricingEffort:
    plan = _Plan(counts, losses, form, caps)
    return PricingEffort(plan.work * _SECONDS_A_PRICE, plan.by_moments, plan.feasible)


def capped_losses(probabilities: Floats, counts: Ints, losses: Floats, form: FactorForm, caps: Floats) -> Floats:
    """Give E[min(L, cap)], shape (times, caps), from each entry's probabilities of shape (entries, times)."""
    if not (plan := _Plan(counts, losses, form, caps)).feasible:
        raise InputError(
            f"a semi-analytic price of these {counts.sum():,} names under this copula is over the limit of about a "
            "minute. Marks and fair coupons need one. State each tranche's coupon_bp and simulate, or take one "
            "Gaussian factor, or names of fewer sizes."
        )
    first, second, across, binding, scales = plan.first, plan.second, plan.across, plan.binding, plan.scales
    given = (second.nodes - np.copysign(np.sqrt(1 - across**2), form.link) * first.nodes[:, None]) / across
    weights = np.exp(-(first.nodes[:, None] ** 2 + given**2 * (min(len(first.nodes), len(second.nodes)) > 1)) / 2)
    if len(first.nodes) == 1:
        weights = np.exp(-(second.nodes[None] ** 2) / 2)
    weights /= weights.sum()

    thresholds = Copula(np.zeros((0, 0)), form.freedom).quantile(probabilities)
    thresholds = (thresholds[:, :, None] * scales).reshape(len(counts), -1)
    if plan.by_moments:
        found = np.array([_by_moments(first, second, column, weights, caps) for column in thresholds.T])
        return plan.scale_weights @ found.reshape(-1, len(scales), len(caps))
    pool_losses = np.add.outer(first.values, second.values).ravel()
    room = np.maximum(caps[binding] - pool_losses[:, None], 0.0)
    chunk = max(_CELLS // max(len(one.values) * len(one.nodes) for one in (first, second)), 1)
    chunk = min(chunk, max(16 * _CELLS // max(len(counts) * len(first.nodes), len(pool_losses)), 1))
    found = np.empty((thresholds.shape[1], len(caps)))
    for start in range(0, len(found), chunk):
        own = slice(start, start + chunk)
        (ours, our_mean), (theirs, their_mean) = (one.given_factor(thresholds[:, own]) for one in (first, second))
        joint = ours.transpose(1, 0, 2) @ (weights @ theirs.transpose(1, 2, 0))
        found[own] = (our_mean @ weights.sum(axis=1) + their_mean @ weights.sum(axis=0))[:, None]
        found[own, binding] = caps[binding] - joint.reshape(len(joint), -1) @ room
    return plan.scale_weights @ found.reshape(-1, len(scales), len(caps))


def _by_moments(first: "_Group", second: "_Group", thresholds: Floats, weights: Floats, caps: Floats) -> Floats:
    """Take the loss as normal given the factors, with Edgeworth's term for its skew."""
    from scipy.special import ndtr

    rows, columns = np.nonzero(weights > 1e-14)
    mean, variance, third = first.cumulants(thresholds)[:, rows, None] + second.cumulants(thresholds)[:, columns, None]
    deviation = np.sqrt(variance := np.maximum(variance, 1e-30))
    z = np.clip((caps - mean) / deviation, -30, 30)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    above = (mean - caps) * ndtr(-z) + density * (deviation + z * third / variance / 6)
    return weights[rows, columns] @ np.clip(mean - above, 0.0, np.minimum(mean, caps))


def _mixing(form: FactorForm, names: int) -> tuple[Floats, Floats]:
    """Give nodes and weights for √(χ²/ν), evenly spaced in its logarithm."""
    from scipy.special import chdtri

    if (freedom := form.freedom) is None:
        return np.ones(1), np.ones(1)
    low, high = np.log(chdtri(freedom, [1 - 1e-10, 1e-10]) / freedom)
    spacing = min(0.8 * np.sqrt(2 / freedom), 0.7 * np.sqrt(min(form.correlations) + 1.5 / names), 0.5)
    logs = np.arange(low, high, spacing)
    weights = np.exp(freedom / 2 * (logs - np.expm1(logs)))
    return np.exp(logs / 2), weights / weights.sum()


class _Group:
    """Names on one factor, and the lattice that holds their losses up to `top`."""

    def __init__(self, entries: Ints, counts: Ints, losses: Floats, correlation: float, top: float, widest: float):
        self.entries = entries = entries[np.argsort(-counts[entries], kind="stable")]
        self._counts, self._losses = counts[entries], losses[entries]
        self._loading, self._noise = np.sqrt(correlation), np.sqrt(1 - correlation)
        self.nodes: Floats = np.zeros(1)
        self.values: Floats = np.zeros(1)
        self.work = 0.0
        if not len(entries):
            return
        if correlation:
            # The more names and the higher their correlation, the more sharply the loss turns with the factor.
            sharpness = np.sqrt(self._counts.sum() + 2) * self._loading / self._noise
            side = np.ceil(_REACH / max(min(0.6, 0.8 * widest, 1.8 / sharpness), 0.005))
            self.nodes = np.linspace(-_REACH, _REACH, 2 * int(side) + 1)
        reach = min(top, float(self._counts @ self._losses))
        unit = _lattice_unit(self._losses, reach)
        units = (self._losses / unit).round(8)
        self._steps, self._parts = units.astype(np.int64), units % 1
        self.values = unit * np.arange(min(int(top / unit), int(self._counts @ np.ceil(units))) + 1, dtype=float)
        at_once = self._counts[0] - 1 if self._steps[0] and not self._parts[0] else 0  # by the binomial law
        self.work = float(self._counts.sum() - at_once + 10) * len(self.values) * len(self.nodes)

    def cumulants(self, thresholds: Floats) -> Floats:
        """Give the first three of the loss at one time, shape (3, nodes)."""
        chances = self._chances(thresholds[:, None])
        variances = chances * (1 - chances)
        terms = enumerate((chances, variances, variances * (1 - 2 * chances)), 1)
        return np.array([(self._counts * self._losses**power) @ term for power, term in terms])

    def _chances(self, thresholds: Floats) -> Floats:
        from scipy.special import ndtr

        scaled = thresholds[self.entries, :, None] / self._noise - self.nodes * (self._loading / self._noise)
        return ndtr(scaled, out=scaled).reshape(len(self.entries), thresholds.shape[1] * len(self.nodes))

    def given_factor(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """Give the loss's distribution, shape (values, times, nodes), and its mean, shape (times, nodes)."""
        shape, states = (thresholds.shape[1], len(self.nodes)), len(self.values)
        distribution = np.zeros((states, shape[0] * shape[1]))
        distribution[0], filled = 1.0, 1
        if not len(self.entries):
            return distribution.reshape(1, *shape), np.zeros(shape)
        chances = self._chances(thresholds)
        scratch = np.empty_like(distribution)
        for chance, count, step, part in zip(
            chances, self._counts.tolist(), self._steps.tolist(), self._parts.tolist(), strict=True
        ):
            if filled == 1 and count > 1 and step and not part:
                rows = _binomial(count, chance, min(count + 1, -(-states // step)))
                distribution[: len(rows) * step : step] = rows * distribution[0]
                filled = min(count * step + 1, states)
                continue
            for _ in range(count):
                moved = np.multiply(distribution[:filled], chance, out=scratch[:filled])
                distribution[:filled] -= moved
                # A loss between two points of the lattice is shared between them, which keeps its mean.
                for shift, share in ((step, 1 - part), (step + 1, part)) if part else ((step, 1.0),):
                    kept = moved[: max(states - shift, 0)]
                    distribution[shift : shift + len(kept)] += kept * share if part else kept
                filled = min(filled + step + (part > 0), states)
        return distribution.reshape(states, *shape), ((self._counts * self._losses) @ chances).reshape(shape)


def _binomial(count: int, chance: Floats, rows: int) -> Floats:
    """Give the probabilities of 0 to `rows` − 1 events among `count` like names, shape (rows, chances)."""
    chance, events = np.clip(chance, 1e-300, 1 - 1e-16), np.arange(rows)
    ways = np.append(0.0, np.log((count - events[:-1]) / events[1:]).cumsum())
    survival = np.log1p(-chance)
    logs = np.outer(events, np.log(chance) - survival) + count * survival + ways[:, None]
    return np.exp(np.maximum(logs, -300.0))  # the floor avoids denormal numbers, which are slow


def _lattice_unit(losses: Floats, reach: float) -> float:
    """Find the largest unit that divides every loss, or failing that a fine one."""
    fine = max(min(float(losses.mean()) / 8, reach / 512), reach / _MOST_STATES) or float(losses.min())
    for parts in range(1, min(int(losses.min() / fine), 256) + 2):
        units = losses * (parts / losses.min())
        if np.abs(units - units.round()).max() < 1e-9 and reach * parts / losses.min() <= _MOST_STATES:
            return float(losses.min()) / parts
    return fine
