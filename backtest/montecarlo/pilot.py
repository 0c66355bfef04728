"""Choose a tilt from a short run of its own, by the cross-entropy method. It looks only at which lanes lost."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from backtest.montecarlo.start import Start
from marketdata.arrays import Floats, Mask
from marketdata.models.contract import stream
from marketdata.models.tilting import Features, Mixture, MixtureTilt, Survey

_PILOT, _COMPONENT = 2**31, 1000  # streams that no block and no model uses
_SURVEY_LANES, _ROUNDS, _FEWEST_LANES, _MOST_LANES = 256, 3, 1024, 4096
_SIZES = (2.0, 3.5, 5.0, 6.5)  # of the first shifts tried, in standard deviations
_PLAIN_SHARE = 0.125
_COMMON = 0.05  # a PD above this needs no tilt, and doubles the share of plain paths
_MOST_COMPONENTS = 12
_LEAST_GAIN = 2.0  # in variance, to pay for the pilot and for the noise in other figures


@dataclass(frozen=True)
class _Lanes:
    """Each as it stood when it ended."""

    features: Floats
    drawn: Floats  # the share of each feature that had been drawn
    weights: Floats
    lost: Mask  # (lanes, tranches)

    def joined(self, other: "_Lanes") -> "_Lanes":
        return _Lanes(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def pds(self) -> Floats:
        return self.weights @ self.lost / len(self.weights)

    def ratios(self, mixture: Mixture) -> Floats:
        return mixture.ratios(self.features, self.drawn @ mixture.directions.T**2)


def tilt_of(mixture: Mixture, seed: np.random.SeedSequence, lanes: int) -> MixtureTilt:
    return MixtureTilt(mixture, stream(seed, _COMPONENT), lanes)


def choose_tilt(start: Start, seed: int, paths: int) -> Mixture | None:
    """Give None where the model offers no tilt, no loss is rare, or the best tilt found does not help."""
    if not start.deal.instrument.rated:
        return None
    survey, lanes = Survey(), min(max(paths // 2, _FEWEST_LANES), _MOST_LANES)
    for _ in start.block(start.timeline(_SURVEY_LANES), np.random.SeedSequence(seed, spawn_key=(_PILOT,)), survey):
        pass
    if not survey.offered:
        return None
    mixture, sample = _first_tries(Features.of(survey.offered)), None
    for number in range(_ROUNDS):
        new = _run(start, mixture, seed, number, lanes)
        sample = sample.joined(new) if sample and number > 1 else new
        if not ((sample.pds > 0) & (sample.pds < _COMMON)).any():
            return None
        mixture = _fitted(sample, mixture)
    assert sample is not None
    pds = sample.pds[sample.pds > 0]
    squares = (
        (sample.weights / sample.ratios(mixture).sum(axis=1)) @ sample.lost[:, sample.pds > 0] / len(sample.weights)
    )
    return mixture if _LEAST_GAIN * (squares / pds**2 - 1).max() < (1 / pds - 1).max() else None


def _first_tries(features: Features) -> Mixture:
    """Push each kind of draw, and all together, over the whole life and each short stretch of it, both ways."""
    spans = [np.concatenate(list(features.periods.values()))]
    for periods in features.periods.values():
        lengths = {len(periods)} | {length for length in (2, 6) if length < len(periods)}
        spans += [
            periods[first : first + n] for n in sorted(lengths) for first in range(0, len(periods) - n + 1, n // 2 or 1)
        ]
    means, shares = [np.zeros(features.count)], []
    for span, size, sign in product(spans, _SIZES, (1, -1)):
        means.append(np.bincount(span, minlength=features.count) * sign * size / np.sqrt(len(span)))
        shares.append(1.0 if sign > 0 else 0.25)
    return Mixture(features, _with_plain(np.array(shares), _PLAIN_SHARE), np.array(means), np.ones(len(means)))


def _with_plain(shares: Floats, plain: float) -> Floats:
    return np.append(plain, shares * (1 - plain) / shares.sum())


def _run(start: Start, mixture: Mixture, seed: int, number: int, paths: int) -> _Lanes:
    instrument, parts = start.deal.instrument, []
    for block, first in enumerate(range(0, paths, start.simulator.block)):
        lanes = min(start.simulator.block, paths - first)
        draws = np.random.SeedSequence(seed, spawn_key=(_PILOT, number, block))
        tilt = tilt_of(mixture, draws, lanes)
        for _, state, outcome in start.block(start.timeline(lanes), draws, tilt):
            if outcome is not None:
                features, lost = tilt.features[state.lane], instrument.payoff(state, outcome).loss > 0
                drawn = np.broadcast_to(tilt.features_drawn.copy(), features.shape)
                parts.append(
                    (features, drawn, tilt.weights(state.lane), np.broadcast_to(lost, (len(state), lost.shape[1])))
                )
    return _Lanes(*map(np.concatenate, zip(*parts, strict=True)))


def _fitted(sample: _Lanes, mixture: Mixture) -> Mixture:
    """Fit the law with the least sum of squared relative errors over the rare PDs, by expectation-maximisation."""
    pds = sample.pds
    rare = (pds > 0) & (pds < _COMMON)
    plain = 2 * _PLAIN_SHARE if (pds >= _COMMON).any() else _PLAIN_SHARE
    mass = sample.weights * np.sqrt(sample.lost[:, rare] @ pds[rare] ** -2.0)
    hits, mass = _Lanes(*(array[mass > 0] for array in vars(sample).values())), mass[mass > 0]
    while _effective(mass) < len(mass) / 10:  # a few heavy lanes would otherwise be all that is fitted
        mass = mass**0.9
    most = int(np.clip(_effective(mass) / (10 + mixture.features.count), 1, _MOST_COMPONENTS))
    for _ in range(8):
        ratios = hits.ratios(mixture)[:, 1:] + 1e-300
        ratios = ratios[:, np.argsort(-(mass @ (ratios / ratios.sum(axis=1, keepdims=True))), kind="stable")]
        ratios = ratios[:, : max(most, ratios.shape[1] // 2)]
        members = (ratios / ratios.sum(axis=1, keepdims=True) * mass[:, None]).T
        members = members[members.sum(axis=1) > 1e-3 * mass.sum()]
        means, spreads = zip(*(_component(hits, member) for member in members), strict=True)
        shares = _with_plain(members.sum(axis=1), plain)
        mixture = Mixture(
            mixture.features, shares, np.array([np.zeros_like(means[0]), *means]), np.array([1.0, *spreads])
        )
    return mixture


def _component(hits: _Lanes, mass: Floats) -> tuple[Floats, float]:
    """Give one component's mean and spread. A feature whose mean is within its noise is shrunk toward zero."""
    count, mass = _effective(mass), mass / mass.sum()
    drawn = mass @ hits.drawn + 1 / count
    mean = mass @ hits.features / drawn
    mean *= mean**2 / (mean**2 + 1 / (count * drawn))
    direction = mean / (size := np.linalg.norm(mean) + 1e-12)
    shares = hits.drawn @ direction**2
    variance = mass @ (hits.features @ direction - size * shares) ** 2 / max(mass @ shares, 1e-12)
    return mean, float(np.clip(1.2 * np.sqrt(variance + 4 / count), 0.5, 1.0))


def _effective(mass: Floats) -> float:
    scaled = mass / mass.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))
