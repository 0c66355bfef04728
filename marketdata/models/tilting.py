"""Importance sampling: a model passes its standard normal draws through a `Tilt`, which moves and weighs them.

The law of the draws is a mixture. Each component moves their mean along one direction, and narrows their spread along
it. The first component is the model's own law, so no weight is above one over its share.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from marketdata.arrays import Floats, Ints

Draw = tuple[str, float]  # what is drawn, and for when

_PERIODS = 20  # into which the times of one kind of draw are gathered
_TABLE_LIMIT = 7  # the table of ranks covers normal draws up to this size
_NODES_A_UNIT = 2048
_HIGHEST_EXPONENT = 300.0  # short of an overflow
_MOST_FACTORS = 40  # beyond this, a kind of draw moves in its adverse direction alone


class Tilt:
    """This base leaves the draws as they are."""

    active = False

    def moved(self, normals: Floats, kind: str, time: float, adverse: Floats | float) -> Floats:
        """Take independent standard normals, shape (lanes, factors), and give those to use.

        `adverse` is the direction in which the factors usually bring losses; its opposite is tried too. Each pair of
        `kind` and `time` comes once a block.
        """
        return normals

    def ranks(self, rng: np.random.Generator, lanes: int, count: int, kind: str, time: float) -> Ints:
        """Draw evenly among `count` things, which the model has put in order with the most adverse first."""
        places = self.moved(rng.standard_normal((lanes, 1)), kind, time, -1.0)[:, 0].clip(-_TABLE_LIMIT, _TABLE_LIMIT)
        places += _TABLE_LIMIT
        places *= _NODES_A_UNIT
        starts, slopes = _rank_lines(count)
        nodes = places.astype(np.intp)
        return np.minimum((starts.take(nodes) + slopes.take(nodes) * places).astype(np.int64), count - 1)


@lru_cache(maxsize=8)
def _rank_lines(count: int) -> tuple[Floats, Floats]:
    """Tabulate count × Φ as straight lines. That is within 1e-8 of Φ, and several times quicker."""
    from scipy.special import ndtr

    nodes = np.arange(2 * _TABLE_LIMIT * _NODES_A_UNIT + 2)
    ranks = count * ndtr(nodes / _NODES_A_UNIT - _TABLE_LIMIT)
    return ranks[:-1] - np.diff(ranks) * nodes[:-1], np.diff(ranks)


PLAIN = Tilt()


class Survey(Tilt):
    """Lists the draws that a model passes through its tilt, each with its adverse direction.

    It widens the draws of some lanes, so that a few lanes live long enough to meet every draw.
    """

    active = True

    def __init__(self) -> None:
        self.offered: dict[Draw, Floats] = {}

    def moved(self, normals: Floats, kind: str, time: float, adverse: Floats | float) -> Floats:
        direction = np.broadcast_to(adverse, normals.shape[1]).astype(float)
        if direction.any():
            self.offered[kind, time] = direction / np.linalg.norm(direction)
        return normals * np.linspace(1, 2, len(normals))[:, None]


@dataclass(frozen=True)
class Features:
    """A few independent standard normals that sum up a path's draws. Tilts move these and nothing else.

    Each kind of draw has a feature for each period, in its adverse direction. It has one more feature for each
    other direction, which sums the draws of all its times.
    """

    parts: Mapping[Draw, tuple[Ints, Floats]]  # the features that a draw adds to, and how: (factors, those features)
    periods: Mapping[str, Ints]  # the adverse features of each kind, in order of time
    count: int

    @classmethod
    def of(cls, offered: Mapping[Draw, Floats]) -> "Features":
        parts: dict[Draw, tuple[Ints, Floats]] = {}
        periods = {}
        count = 0
        for kind in dict.fromkeys(kind for kind, _ in offered):
            draws = sorted(draw for draw in offered if draw[0] == kind)
            adverse = offered[draws[0]]
            others = _other_directions(adverse)
            spans = np.array_split(np.arange(len(draws)), min(len(draws), _PERIODS))  # the draws of each period
            periods[kind] = count + np.arange(len(spans))
            shared = count + len(spans) + np.arange(others.shape[1])
            for feature, span in zip(periods[kind], spans, strict=True):
                loadings = np.column_stack([adverse / np.sqrt(len(span)), others / np.sqrt(len(draws))])
                parts |= {draws[place]: (np.append(feature, shared), loadings) for place in span}
            count += len(spans) + len(shared)
        return cls(parts, periods, count)


def _other_directions(adverse: Floats) -> Floats:
    """Give unit vectors at right angles to the adverse direction and to each other, shape (factors, directions)."""
    if len(adverse) > _MOST_FACTORS:
        return np.zeros((len(adverse), 0))
    _, _, basis = np.linalg.svd(adverse[None])
    return basis[1:].T


@dataclass(frozen=True)
class Mixture:
    features: Features
    shares: Floats  # (components,)
    means: Floats  # (components, features); the first is zero
    spreads: Floats  # (components,): the standard deviation along the mean's direction

    @cached_property
    def sizes(self) -> Floats:
        return np.linalg.norm(self.means, axis=1)

    @cached_property
    def directions(self) -> Floats:
        return self.means / np.maximum(self.sizes, 1e-12)[:, None]

    def ratios(self, features: Floats, drawn: Floats) -> Floats:
        """Give each component's share times its density over the model's, shape (lanes, components).

        `drawn` is how much of each component's direction has been drawn, from 0 to 1. The density is that of those
        draws alone, so a lane that ends early carries no noise from later ones.
        """
        along = features @ self.directions.T
        narrowing = self.spreads**2 - 1
        variance = 1 + narrowing * drawn
        exponent = (narrowing * along**2 + 2 * self.sizes * along - self.sizes**2 * drawn) / (2 * variance)
        return self.shares * np.exp(np.minimum(exponent, _HIGHEST_EXPONENT)) / np.sqrt(variance)


class MixtureTilt(Tilt):
    """One block. Each lane follows one component, picked at random so that lanes stay independent and alike."""

    active = True

    def __init__(self, mixture: Mixture, rng: np.random.Generator, lanes: int) -> None:
        self._mixture = mixture
        self._component = mixture.shares.cumsum()[:-1].searchsorted(rng.random(lanes), side="right")  # of each lane
        self._along = np.zeros(lanes)  # how far each lane's draws have gone in its component's direction
        self._drawn = np.zeros(len(mixture.shares))  # how much of each component's direction has been drawn, 0 to 1
        self.largest = float(1 / mixture.shares[0])  # of the weights
        self._met: set[Draw] = set()
        self.features = np.zeros((lanes, mixture.features.count), order="F")
        self.features_drawn = np.zeros(mixture.features.count)

    def moved(self, normals: Floats, kind: str, time: float, adverse: Floats | float) -> Floats:
        """Draw from the component's law given the lane's earlier draws."""
        mixture, component = self._mixture, self._component
        if (kind, time) not in mixture.features.parts:
            return normals
        assert (kind, time) not in self._met, "a model must offer each draw once"
        self._met.add((kind, time))
        columns, loadings = mixture.features.parts[kind, time]
        directions = mixture.directions[:, columns] @ loadings.T
        share = (directions**2).sum(axis=1)  # of each component's direction that this draw holds
        narrowing = mixture.spreads**2 - 1
        # Given the earlier draws, this one's mean along the direction is `start + gain × along`, and
        # `stretch` gives it the variance that is left.
        gain = narrowing / (1 + narrowing * self._drawn)
        stretch = gain / (np.sqrt(1 + gain * share) + 1)
        start = mixture.sizes * (1 - gain * self._drawn)
        direction = directions.take(component, axis=0)
        plain = np.einsum("lf,lf->l", direction, normals)
        push = start.take(component) + gain.take(component) * self._along + stretch.take(component) * plain
        normals = normals + direction * push[:, None]
        self._along += plain + share.take(component) * push
        self._drawn += share
        self.features[:, columns] += normals @ loadings
        self.features_drawn[columns] += (loadings**2).sum(axis=0)
        return normals

    def weights(self, lanes: Ints) -> Floats:
        """Give the likelihood ratio of the lanes' draws so far."""
        return 1 / self._mixture.ratios(self.features[lanes], self._drawn).sum(axis=1)
