"""A pool's expected losses without simulation.

Given the factors, names are independent, so their loss distribution is built one name at a time (Andersen, Sidenius
and Basu, 2003). The factors, and the t copula's χ², are then integrated out by the trapezoid rule. The time
grows as the square of the number of names, so a large pool of small names takes three moments of its loss instead.
"""

import math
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
_LONE_CORRELATION = 0.9  # for a group of one name; a higher one would need a finer grid
_NEAR_ENOUGH = 1e-4  # a cross-correlation that two factors miss by no more than this counts as met
_EASY_WORK = 2e8  # updates of a probability, for one date; this many take a few seconds a price
_MOST_WORK = 4e9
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
        groups = _two_groups(pool, blocks)
        means, widest_range = _mean_correlations(groups[pool.entry_of], blocks)
        within = np.clip(np.diag(means), 0.0, MOST_CORRELATION)
        most = np.sqrt(within[0] * within[-1])
        cross = float(np.clip(means[0, -1], -most, most))
        exact = widest_range < 1e-9 and np.allclose(within, np.diag(means), rtol=0, atol=1e-9)
        exact = bool(exact and abs(cross - means[0, -1]) <= _NEAR_ENOUGH + 1e-12)
        if np.ptp([*within, cross]) < 1e-12:
            return cls(np.zeros_like(groups), (float(within[0]),), 0.0, freedom, exact)
        return cls(groups, tuple(within.tolist()), cross / most if most else 0.0, freedom, exact)


def _two_groups(pool: ReferencePool, blocks: CorrelationBlocks) -> Ints:
    """Put each entry in group 0 or 1: by its block if that gives two at most, and else credits apart from the rest."""
    groups = np.zeros_like(pool.counts)
    groups[pool.entry_of] = blocks.groups
    splits_an_entry = (groups[pool.entry_of] != blocks.groups).any()
    if len(blocks.matrix) > 2 or splits_an_entry:
        groups = (np.arange(len(groups)) >= len(pool.credits)).astype(np.int64)
    held = pool.counts > 0
    return (held & (groups != groups[held][0])).astype(np.int64)


def _mean_correlations(name_groups: Ints, blocks: CorrelationBlocks) -> tuple[Floats, float]:
    """Give the mean correlation within and between the groups, and the widest range that one of those means hides."""
    sizes = np.zeros((name_groups.max() + 1, len(blocks.matrix)))  # the names of each group in each block
    np.add.at(sizes, (name_groups, blocks.groups), 1)
    means = np.zeros((len(sizes), len(sizes)))
    widest_range = 0.0
    for group, other in np.ndindex(means.shape):
        pairs = np.outer(sizes[group], sizes[other])
        if group == other:  # no name is paired with itself
            pairs -= np.diag(sizes[group])
        if pairs.any():
            means[group, other] = (pairs * blocks.matrix).sum() / pairs.sum()
            widest_range = max(widest_range, np.ptp(blocks.matrix[pairs > 0]))
    if len(sizes) == 2:
        # A lone name has no correlation of its own, so it takes whichever lets it meet the other group.
        for lone in np.flatnonzero(sizes.sum(axis=1) == 1):
            within_reach = abs(means[0, 1]) <= 0.9 * np.sqrt(_LONE_CORRELATION * abs(means[1 - lone, 1 - lone]))
            means[lone, lone] = _LONE_CORRELATION if within_reach else MOST_CORRELATION
    return means, widest_range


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
        self._link = form.link
        self._across = np.sqrt(max(1 - form.link**2, 0.02**2))  # the deviation of one factor, given the other
        groups = []
        for group, correlation in enumerate(form.correlations):
            entries = np.flatnonzero((form.groups == group) & (counts > 0))
            groups.append(_Group(entries, counts, losses, correlation, top, self._across))
        if len(groups) == 1:  # an empty second group lets the same code serve one factor
            groups.append(_Group(np.zeros(0, dtype=np.int64), counts, losses, 0.0, top, self._across))
        first, second = groups
        self.first, self.second = first, second
        self.scales, self.scale_weights = _mixing(form, int(counts.sum()))

        cells = len(first.values) * len(second.values)
        self.work = len(self.scales) * (first.work + second.work + cells * (len(first.nodes) + len(caps)) / 20)
        too_wide = cells * len(caps) > _MOST_CELLS
        granular = total**2 >= _GRANULAR * float(counts @ losses**2)
        self.by_moments = (self.work > _EASY_WORK or too_wide) and granular
        if self.by_moments:
            pairs = len(first.nodes) * len(second.nodes)
            chances = sum(len(group.entries) * len(group.nodes) for group in groups)
            self.work = len(self.scales) * (40.0 * pairs * len(caps) + 20.0 * chances)
        self.feasible = self.work <= _MOST_WORK and (self.by_moments or not too_wide)

    def factor_weights(self) -> Floats:
        """Give the joint probability of the two factors' nodes, shape (first's nodes, second's nodes)."""
        first, second = self.first.nodes[:, None], self.second.nodes[None]
        if first.size == 1:
            squares = second**2
        elif second.size == 1:
            squares = first**2
        else:
            given_first = (second - np.copysign(np.sqrt(1 - self._across**2), self._link) * first) / self._across
            squares = first**2 + given_first**2
        weights = np.exp(-squares / 2)
        return weights / weights.sum()


def effort(counts: Ints, losses: Floats, form: FactorForm, caps: Floats) -> PricingEffort:
    plan = _Plan(counts, losses, form, caps)
    return PricingEffort(plan.work * _SECONDS_A_PRICE, plan.by_moments, plan.feasible)


def capped_losses(probabilities: Floats, counts: Ints, losses: Floats, form: FactorForm, caps: Floats) -> Floats:
    """Give E[min(L, cap)], shape (times, caps), from each entry's probabilities of shape (entries, times)."""
    plan = _Plan(counts, losses, form, caps)
    if not plan.feasible:
        raise InputError(
            f"a semi-analytic price of these {counts.sum():,} names under this copula is over the limit of about a "
            "minute. Marks and fair coupons need one. State each tranche's coupon_bp and simulate, or take one "
            "Gaussian factor, or names of fewer sizes."
        )
    weights = plan.factor_weights()
    thresholds = Copula(np.zeros((0, 0)), form.freedom).quantile(probabilities)
    thresholds = (thresholds[:, :, None] * plan.scales).reshape(len(counts), -1)  # a column a time and scale
    if plan.by_moments:
        found = np.array([_by_moments(plan.first, plan.second, column, weights, caps) for column in thresholds.T])
    else:
        found = _by_distribution(plan, thresholds, weights, caps)
    return plan.scale_weights @ found.reshape(-1, len(plan.scales), len(caps))


def _by_distribution(plan: _Plan, thresholds: Floats, weights: Floats, caps: Floats) -> Floats:
    """Build the joint distribution of the two groups' losses, for a few columns of thresholds at a time."""
    first, second, binding = plan.first, plan.second, plan.binding
    pool_losses = np.add.outer(first.values, second.values).ravel()
    room = np.maximum(caps[binding] - pool_losses[:, None], 0.0)
    chunk = max(_CELLS // max(len(group.values) * len(group.nodes) for group in (first, second)), 1)
    chunk = min(chunk, max(16 * _CELLS // max(len(thresholds) * len(first.nodes), len(pool_losses)), 1))
    found = np.empty((thresholds.shape[1], len(caps)))
    for start in range(0, len(found), chunk):
        columns = slice(start, start + chunk)
        first_law, first_mean = first.given_factor(thresholds[:, columns])
        second_law, second_mean = second.given_factor(thresholds[:, columns])
        joint = first_law.transpose(1, 0, 2) @ (weights @ second_law.transpose(1, 2, 0))
        found[columns] = (first_mean @ weights.sum(axis=1) + second_mean @ weights.sum(axis=0))[:, None]
        found[columns, binding] = caps[binding] - joint.reshape(len(joint), -1) @ room
    return found


def _by_moments(first: "_Group", second: "_Group", thresholds: Floats, weights: Floats, caps: Floats) -> Floats:
    """Take the loss as normal given the factors, with Edgeworth's term for its skew."""
    from scipy.special import ndtr

    rows, columns = np.nonzero(weights > 1e-14)
    mean, variance, third = first.cumulants(thresholds)[:, rows, None] + second.cumulants(thresholds)[:, columns, None]
    variance = np.maximum(variance, 1e-30)
    deviation = np.sqrt(variance)
    z = np.clip((caps - mean) / deviation, -30, 30)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    above = (mean - caps) * ndtr(-z) + density * (deviation + z * third / variance / 6)
    return weights[rows, columns] @ np.clip(mean - above, 0.0, np.minimum(mean, caps))


def _mixing(form: FactorForm, names: int) -> tuple[Floats, Floats]:
    """Give nodes and weights for √(χ²/ν), evenly spaced in its logarithm."""
    from scipy.special import chdtri

    freedom = form.freedom
    if freedom is None:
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
        self._steps = units.astype(np.int64)  # each entry's loss in whole units
        self._parts = units % 1  # and the part of a unit that is left over
        self.values = unit * np.arange(min(int(top / unit), int(self._counts @ np.ceil(units))) + 1, dtype=float)
        at_once = self._counts[0] - 1 if self._steps[0] and not self._parts[0] else 0  # by the binomial law
        self.work = float(self._counts.sum() - at_once + 10) * len(self.values) * len(self.nodes)

    def cumulants(self, thresholds: Floats) -> Floats:
        """Give the first three of the loss at one time, shape (3, nodes)."""
        chances = self._chances(thresholds[:, None])
        variances = chances * (1 - chances)
        of_one_default = {1: chances, 2: variances, 3: variances * (1 - 2 * chances)}
        return np.array([(self._counts * self._losses**order) @ cumulant for order, cumulant in of_one_default.items()])

    def _chances(self, thresholds: Floats) -> Floats:
        from scipy.special import ndtr

        scaled = thresholds[self.entries, :, None] / self._noise - self.nodes * (self._loading / self._noise)
        return ndtr(scaled, out=scaled).reshape(len(self.entries), thresholds.shape[1] * len(self.nodes))

    def given_factor(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """Give the loss's distribution, shape (values, times, nodes), and its mean, shape (times, nodes)."""
        shape = (thresholds.shape[1], len(self.nodes))
        states = len(self.values)
        distribution = np.zeros((states, shape[0] * shape[1]))
        distribution[0] = 1.0
        filled = 1  # the states that the names so far can reach
        if not len(self.entries):
            return distribution.reshape(1, *shape), np.zeros(shape)
        chances = self._chances(thresholds)
        scratch = np.empty_like(distribution)
        for chance, count, step, part in zip(
            chances, self._counts.tolist(), self._steps.tolist(), self._parts.tolist(), strict=True
        ):
            if filled == 1 and count > 1 and step and not part:
                rows = _binomial(count, chance, min(count + 1, math.ceil(states / step)))
                distribution[: len(rows) * step : step] = rows * distribution[0]
                filled = min(count * step + 1, states)
                continue
            # A loss between two points of the lattice is shared between them, which keeps its mean.
            shares = {step: 1 - part, step + 1: part} if part else {step: 1.0}
            for _ in range(count):
                moved = np.multiply(distribution[:filled], chance, out=scratch[:filled])
                distribution[:filled] -= moved
                for shift, share in shares.items():
                    kept = moved[: max(states - shift, 0)]
                    distribution[shift : shift + len(kept)] += kept * share if part else kept
                filled = min(filled + max(shares), states)
        return distribution.reshape(states, *shape), ((self._counts * self._losses) @ chances).reshape(shape)


def _binomial(count: int, chance: Floats, rows: int) -> Floats:
    """Give the probabilities of 0 to `rows` − 1 events among `count` like names, shape (rows, chances)."""
    chance = np.clip(chance, 1e-300, 1 - 1e-16)
    events = np.arange(rows)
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
