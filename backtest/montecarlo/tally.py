"""Sums over one block of paths, and the tables drawn from their total. No path is kept."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from backtest.engine.loop import Record
from backtest.montecarlo.weights import PathWeights, binned, weighted_quantiles, weighted_sums
from instruments.contract import Instrument
from instruments.events import Outcome
from marketdata import estimates
from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, Day, as_dates
from marketdata.models.tilting import MixtureTilt

K = TypeVar("K")

FAN_LEVELS = np.array([0.01, 0.05, 0.25, 0.50, 0.75, 0.95, 0.99])
LOSS_BINS = 1000
FULL_LOSS = 1 - 1e-9
_AMOUNT_BINS = 20_000  # on each side of zero

Sums = dict[str, Floats]  # by the name of a figure


@dataclass
class Tally:
    """Each sum is in the form that its estimate takes: see `PathWeights`."""

    weights: PathWeights
    bins: Floats  # (tranches, 3, bins): over the paths with a loss in each bin, Σw, Σw² and Σw × loss
    of_par: bool  # those losses are shares of par, and not a position's amounts
    shares: Sums = field(default_factory=dict)
    means: Sums = field(default_factory=dict)
    ratios: Sums = field(default_factory=dict)
    counts: Sums = field(default_factory=dict)  # Σw and Σw² at each whole number from zero
    breakdowns: Sums = field(default_factory=dict)
    labels: dict[str, Sequence[str]] = field(default_factory=dict)  # of each breakdown
    navs: dict[Day, Floats] = field(default_factory=dict)  # the fan's quantiles and their squared errors

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.weights + other.weights,
            self.bins + other.bins,
            self.of_par,
            _added(self.shares, other.shares),
            _added(self.means, other.means),
            _added(self.ratios, other.ratios),
            _added(self.counts, other.counts, _padded_sum),
            _added(self.breakdowns, other.breakdowns),
            self.labels | other.labels,
            _added(self.navs, other.navs),
        )

    @property
    def paths(self) -> int:
        return self.weights.paths

    def summary(self, tranches: Sequence[str], level: float, confidence: float = estimates.CONFIDENCE) -> pd.DataFrame:
        """One row a tranche, with every figure beside its standard error."""
        return pd.DataFrame(self.summary_columns(tranches, level, confidence))

    def summary_columns(self, tranches: Sequence[str], level: float, confidence: float) -> dict[str, Any]:
        """Give the summary's columns by name. They are much cheaper than a table."""
        pairs = {name: self.weights.share(hits) for name, hits in self.shares.items()}
        pairs |= {name: self.weights.mean(sums) for name, sums in self.means.items()}
        pairs |= {name: estimates.ratio_estimate(sums) for name, sums in self.ratios.items()}
        tails = np.array([self.weights.tail(bins, level) for bins in self.bins]).T
        pairs |= {"var": (tails[0], tails[1]), "es": (tails[2], tails[3])}
        columns: dict[str, Any] = {"tranche": list(tranches)}
        for name, (value, error) in pairs.items():
            columns |= {
                name: np.broadcast_to(value, len(tranches)),
                f"{name}_se": np.broadcast_to(error, len(tranches)),
            }
        if "pd" in pairs:
            bounds = [self.weights.interval(hits, confidence) for hits in self.shares["pd"].T]
            columns["pd_lower"], columns["pd_upper"] = zip(*bounds, strict=True)
        return columns

    def losses(self, tranches: Sequence[str]) -> pd.DataFrame:
        """The distribution of each tranche's loss, in bins of 0.1% of par, each at its mean loss."""
        bins = self.bins if self.of_par else self.bins[:, :, :0]
        tranche, place = np.nonzero(bins[:, 0])
        sums = bins[tranche, :, place].T
        return self._shares({"tranche": np.array(tranches)[tranche], "loss": sums[2] / sums[0]}, sums[:2])

    def fan(self, tranches: Sequence[str]) -> pd.DataFrame:
        """Quantiles of the NAV, averaged over blocks. A path that has ended stays at its last value."""
        rows = [
            (
                day,
                tranche,
                level,
                sums[0, row, column] / self.paths,
                np.sqrt(sums[1, row, column]) / self.paths,
            )
            for day, sums in self.navs.items()
            for column, tranche in enumerate(tranches)
            for row, level in enumerate(FAN_LEVELS)
        ]
        fan = pd.DataFrame(rows, columns=["date", "tranche", "quantile", "nav", "nav_se"])
        return fan.assign(date=as_dates(fan["date"].to_numpy(dtype=np.int64)))

    def extra(self) -> dict[str, pd.DataFrame]:
        """The product's own distributions and breakdowns."""
        tables = {name: self._shares({"count": np.arange(n.shape[1])}, n) for name, n in self.counts.items()}
        for name, sums in self.breakdowns.items():
            mean, error = self.weights.mean(sums)
            tables[name] = pd.DataFrame({"label": list(self.labels[name]), "mean": mean, "mean_se": error})
        return tables

    def _shares(self, keys: dict[str, Any], counts: Floats) -> pd.DataFrame:
        share, error = self.weights.share(counts)
        return pd.DataFrame(keys | {"probability": share, "probability_se": error})


def _added(ours: dict[K, Floats], theirs: dict[K, Floats], add: Callable[..., Floats] = np.add) -> dict[K, Floats]:
    return ours | {key: add(ours[key], sums) if key in ours else sums for key, sums in theirs.items()}


def _padded_sum(*counts: Floats) -> Floats:
    length = max(sums.shape[1] for sums in counts)
    return np.sum([np.pad(sums, ((0, 0), (0, length - sums.shape[1]))) for sums in counts], axis=0)


class _ByLane(dict[str, Array]):
    """Figures by name, with a row a lane of the block. A lane that never gave one has zero."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes

    def put(self, lanes: Ints, figures: Mapping[str, Array]) -> None:
        for name, values in figures.items():
            if len(lanes) == self._lanes:
                self[name] = np.broadcast_to(values, (self._lanes, *values.shape[1:]))
                continue
            if name not in self:
                self[name] = np.zeros((self._lanes, *values.shape[1:]), dtype=values.dtype)
            self[name][lanes] = values


class BlockTally:
    """Collects each lane's payoff as it ends."""

    def __init__(
        self,
        instrument: Instrument[Any],
        lanes: int,
        start: Day,
        fan_days: Sequence[Day],
        tilt: MixtureTilt | None = None,
    ) -> None:
        self._tilt, self._weights = tilt, np.ones(lanes)
        self._instrument, self._lanes, self._start = instrument, lanes, start
        self._fan_days = list(fan_days)[::-1]
        self._nav = np.zeros((lanes, len(instrument.tranches)))
        self._losses, self._endings, self._means, self._counts = (_ByLane(lanes) for _ in range(4))
        self._numerators, self._denominators, self._breakdowns = (_ByLane(lanes) for _ in range(3))
        self._tally = Tally(PathWeights(lanes, lanes, lanes, 1.0), np.zeros(0), instrument.rated)

    def add(self, record: Record) -> None:
        day, state, outcome = record
        while self._fan_days and self._fan_days[-1] < day:
            self._add_fan()
        if self._fan_days and (outcome or day == self._fan_days[-1]):
            self._nav[state.lane] = self._instrument.value(state)
        if self._tilt and (outcome or self._fan_days[-1:] == [day]):
            self._weights[state.lane] = self._tilt.weights(state.lane)
        if outcome is None:
            return
        payoff, lanes = self._instrument.payoff(state, outcome), state.lane
        self._losses.put(lanes, {"loss": payoff.loss})
        self._endings.put(lanes, {outcome.value: np.array([[1.0, (day - self._start) / DAYS_A_YEAR]])})
        self._means.put(lanes, {"pv": payoff.pv, **payoff.figures})
        self._counts.put(lanes, payoff.counts)
        for name, (top, bottom) in payoff.ratios.items():
            self._numerators.put(lanes, {name: top})
            self._denominators.put(lanes, {name: bottom})
        for name, (labels, amounts) in payoff.breakdowns.items():
            self._tally.labels[name] = labels
            self._breakdowns.put(lanes, {name: amounts})

    def total(self) -> Tally:
        while self._fan_days:
            self._add_fan()
        tally, weights = self._tally, self._weights if self._tilt else None
        if self._tilt:
            tally.weights = PathWeights(self._lanes, self._weights.sum(), (self._weights**2).sum(), self._tilt.largest)
        if self._instrument.rated:
            self._add_losses(self._losses["loss"], weights)
        else:
            self._add_gains(self._means["pv"][:, 0], weights)
        for outcome in self._instrument.early_outcomes:
            ended, years = np.broadcast_to(self._endings.get(outcome.value, np.zeros((1, 2))), (self._lanes, 2)).T
            tally.shares[outcome.value] = weighted_sums(ended, weights)[:2]
            if outcome is Outcome.CASH_IN:
                tally.ratios["years_to_cash_in"] = _ratio_sums(years, ended, weights)
        for sums, by_lane in ((tally.means, self._means), (tally.breakdowns, self._breakdowns)):
            sums |= {name: weighted_sums(values, weights) for name, values in by_lane.items()}
        for name, top in self._numerators.items():
            tally.ratios[name] = _ratio_sums(top, self._denominators[name], weights)
        tally.counts = {name: binned(values, weights) for name, values in self._counts.items()}
        return tally

    def _add_losses(self, loss: Floats, weights: Floats | None) -> None:
        """Bin each tranche's losses. The first bin has the paths with none, and the last those that lose everything."""
        bins, defaults, full_losses, means, lgds = [], [], [], [], []
        for of_a_tranche in loss.T:
            lost = of_a_tranche > 0
            losses = of_a_tranche[lost]
            their_weights = None if weights is None else weights[lost]
            places = np.where(losses >= FULL_LOSS, LOSS_BINS + 1, np.ceil(losses * LOSS_BINS)).astype(np.int64)
            sums = binned(places, their_weights, LOSS_BINS + 2)
            defaults.append(sums.sum(axis=1))
            full_losses.append(sums[:, -1].copy())
            sums[:, 0] = len(lost) - len(losses) if weights is None else weighted_sums(~lost, weights)[:2]
            weighted_losses = losses if their_weights is None else losses * their_weights
            bins.append([*sums, np.bincount(places, weighted_losses, LOSS_BINS + 2)])
            means.append(weighted_sums(losses, their_weights))
            lgds.append(_ratio_sums(losses, np.ones(len(losses)), their_weights))
        tally = self._tally
        tally.shares["pd"] = np.array(defaults).T
        tally.shares["full_loss"] = np.array(full_losses).T
        tally.ratios["lgd"] = np.array(lgds).T
        tally.means["expected_loss"] = np.array(means).T
        tally.bins = np.array(bins)

    def _add_gains(self, gain: Floats, weights: Floats | None) -> None:
        """A position's loss has either sign and any size, so its bins widen with it: each spans 0.2%."""
        place = np.rint(np.clip(np.arcsinh(-gain) * 500, -_AMOUNT_BINS, _AMOUNT_BINS)).astype(np.int64) + _AMOUNT_BINS
        length = 2 * _AMOUNT_BINS + 1
        self._tally.bins = np.array(
            [[*binned(place, weights, length), np.bincount(place, -gain * self._weights, length)]]
        )
        self._tally.shares["loss_frequency"] = weighted_sums((gain < -1e-9)[:, None], weights)[:2]

    def _add_fan(self) -> None:
        value, error = weighted_quantiles(self._nav, self._weights if self._tilt else None, FAN_LEVELS)
        self._tally.navs[self._fan_days.pop()] = np.array([value * self._lanes, (error * self._lanes) ** 2])


def _ratio_sums(top: Floats, bottom: Floats, weights: Floats | None) -> Floats:
    top, bottom = np.broadcast_arrays(top, bottom)
    if weights is None:
        return estimates.ratio_sums(top, bottom)
    return estimates.ratio_sums((top.T * weights).T, (bottom.T * weights).T)
