"""Sums over one block of paths, and the tables drawn from their total. No path is kept."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics import estimates
from backtest.engine.loop import Record
from instruments.contract import Instrument
from instruments.events import Outcome
from marketdata.arrays import Array, Floats
from marketdata.dates.days import DAYS_A_YEAR, Day, as_dates

FAN_LEVELS = np.array([0.01, 0.05, 0.25, 0.50, 0.75, 0.95, 0.99])
LOSS_BINS = 1000
FULL_LOSS = 1 - 1e-9
_AMOUNT_BINS = 20_000  # on each side of zero

_Key = tuple[str, str]  # what sort of sum, and of what


@dataclass
class Tally:
    paths: int
    sums: dict[_Key, Floats]
    labels: dict[str, Sequence[str]] = field(default_factory=dict)

    def __add__(self, other: "Tally") -> "Tally":
        sums = dict(self.sums)
        for key, theirs in other.sums.items():
            ours = sums.get(key, np.zeros_like(theirs))
            if key[0] == "counts":
                ours, theirs = (np.pad(a, (0, max(len(ours), len(theirs)) - len(a))) for a in (ours, theirs))
            sums[key] = ours + theirs
        return Tally(self.paths + other.paths, sums, self.labels | other.labels)

    def of_sort(self, sort: str) -> dict[str, Floats]:
        return {name: sums for (own, name), sums in self.sums.items() if own == sort}

    def summary(self, tranches: Sequence[str], level: float) -> pd.DataFrame:
        """One row a tranche, with every figure beside its standard error."""
        pairs = {name: estimates.share_estimate(hits, self.paths) for name, hits in self.of_sort("share").items()}
        pairs |= {name: estimates.mean_estimate(sums, self.paths) for name, sums in self.of_sort("mean").items()}
        pairs |= {name: estimates.ratio_estimate(sums) for name, sums in self.of_sort("ratio").items()}
        binned = self.sums["loss" if ("loss", "bins") in self.sums else "amount", "bins"]
        tails = np.array([estimates.tail_estimates(bins[0], bins[1], level) for bins in binned]).T
        pairs |= {"var": (tails[0], tails[1]), "es": (tails[2], tails[3])}
        columns: dict[str, Any] = {"tranche": list(tranches)}
        for name, (value, error) in pairs.items():
            columns |= {
                name: np.broadcast_to(value, len(tranches)),
                f"{name}_se": np.broadcast_to(error, len(tranches)),
            }
        if "pd" in pairs:
            bounds = [estimates.share_interval(hits, self.paths) for hits in self.sums["share", "pd"]]
            columns["pd_lower"], columns["pd_upper"] = zip(*bounds, strict=True)
        return pd.DataFrame(columns)

    def losses(self, tranches: Sequence[str]) -> pd.DataFrame:
        """The distribution of each tranche's loss, in bins of 0.1% of par, each at its mean loss."""
        bins = self.sums.get(("loss", "bins"), np.zeros((len(tranches), 2, 0)))
        tranche, place = np.nonzero(bins[:, 0])
        counts = bins[tranche, 0, place]
        return self._shares({"tranche": np.array(tranches)[tranche], "loss": bins[tranche, 1, place] / counts}, counts)

    def fan(self, tranches: Sequence[str]) -> pd.DataFrame:
        """Quantiles of the NAV, averaged over blocks. A path that has ended stays at its last value."""
        rows = [
            (
                int(day),
                tranche,
                level,
                sums[0, row, column] / self.paths,
                np.sqrt(sums[1, row, column]) / self.paths,
            )
            for day, sums in self.of_sort("fan").items()
            for column, tranche in enumerate(tranches)
            for row, level in enumerate(FAN_LEVELS)
        ]
        fan = pd.DataFrame(rows, columns=["date", "tranche", "quantile", "nav", "nav_se"])
        return fan.assign(date=as_dates(fan["date"].to_numpy(dtype=np.int64)))

    def extra(self) -> dict[str, pd.DataFrame]:
        """The product's own distributions and breakdowns."""
        tables = {name: self._shares({"count": np.arange(len(n))}, n) for name, n in self.of_sort("counts").items()}
        for name, sums in self.of_sort("breakdown").items():
            mean, error = estimates.mean_estimate(sums, self.paths)
            tables[name] = pd.DataFrame({"label": list(self.labels[name]), "mean": mean, "mean_se": error})
        return tables

    def _shares(self, keys: dict[str, Any], counts: Floats) -> pd.DataFrame:
        share, error = estimates.share_estimate(counts, self.paths)
        return pd.DataFrame(keys | {"probability": share, "probability_se": error})


class BlockTally:
    """Collects each lane's payoff as it ends."""

    def __init__(self, instrument: Instrument[Any], lanes: int, start: Day, fan_days: Sequence[Day]) -> None:
        self._instrument, self._lanes, self._start = instrument, lanes, start
        self._fan_days = list(fan_days)[::-1]
        self._nav = np.zeros((lanes, len(instrument.tranches)))
        self._by_lane: dict[_Key, Array] = {}
        self._tally = Tally(lanes, {})

    def add(self, record: Record) -> None:
        day, state, outcome = record
        while self._fan_days and self._fan_days[-1] < day:
            self._add_fan()
        if self._fan_days and (outcome or day == self._fan_days[-1]):
            self._nav[state.lane] = self._instrument.value(state)
        if outcome is None:
            return
        payoff = self._instrument.payoff(state, outcome)
        found: dict[_Key, Array] = {("loss", ""): payoff.loss, ("mean", "pv"): payoff.pv}
        found["ended", outcome.value] = np.array([[1.0, (day - self._start) / DAYS_A_YEAR]])
        found |= {("mean", name): values for name, values in payoff.figures.items()}
        found |= {("counts", name): values for name, values in payoff.counts.items()}
        for name, (top, bottom) in payoff.ratios.items():
            found |= {("ratio", name): top, ("under", name): bottom}
        for name, (labels, amounts) in payoff.breakdowns.items():
            self._tally.labels[name], found["breakdown", name] = labels, amounts
        for key, values in found.items():
            if len(state) == self._lanes:
                self._by_lane[key] = np.broadcast_to(values, (self._lanes, *values.shape[1:]))
                continue
            if key not in self._by_lane:
                self._by_lane[key] = np.zeros((self._lanes, *values.shape[1:]), dtype=values.dtype)
            self._by_lane[key][state.lane] = values

    def total(self) -> Tally:
        while self._fan_days:
            self._add_fan()
        sums = self._tally.sums
        if self._instrument.rated:
            self._add_losses(self._by_lane["loss", ""])
        else:
            self._add_gains(self._by_lane["mean", "pv"][:, 0])
        for outcome in self._instrument.early_outcomes:
            ended, years = self._by_lane.get(("ended", outcome.value), np.zeros((1, 2))).T
            sums["share", outcome.value] = ended.sum()
            if outcome is Outcome.CASH_IN:
                sums["ratio", "years_to_cash_in"] = estimates.ratio_sums(years, ended)
        for (sort, name), values in self._by_lane.items():
            if sort in ("mean", "breakdown"):
                sums[sort, name] = estimates.mean_sums(values.astype(float, copy=False))
            elif sort == "ratio":
                sums[sort, name] = estimates.ratio_sums(*np.broadcast_arrays(values, self._by_lane["under", name]))
            elif sort == "counts":
                sums[sort, name] = np.bincount(values).astype(float)
        return self._tally

    def _add_losses(self, loss: Floats) -> None:
        sums, bins, shares, lgd = self._tally.sums, [], [], []
        for column in loss.T:
            hit = column[column > 0]
            place = np.where(hit >= FULL_LOSS, LOSS_BINS + 1, np.ceil(hit * LOSS_BINS)).astype(np.int64)
            counts, totals = (np.bincount(place, w, LOSS_BINS + 2).astype(float) for w in (None, hit))
            counts[0] = len(column) - len(hit)
            bins.append((counts, totals))
            shares.append((len(hit), counts[-1]))
            lgd.append(estimates.ratio_sums(hit, np.ones(len(hit))))
        sums["share", "pd"], sums["share", "full_loss"] = np.array(shares, dtype=float).T
        sums["ratio", "lgd"] = np.array(lgd).T
        sums["mean", "expected_loss"] = sums["ratio", "lgd"][:2]
        sums["loss", "bins"] = np.array(bins)

    def _add_gains(self, gain: Floats) -> None:
        """A position's loss has either sign and any size, so its bins widen with it: each spans 0.2%."""
        place = np.rint(np.clip(np.arcsinh(-gain) * 500, -_AMOUNT_BINS, _AMOUNT_BINS)).astype(np.int64) + _AMOUNT_BINS
        bins = [np.bincount(place, weights, 2 * _AMOUNT_BINS + 1) for weights in (None, -gain)]
        self._tally.sums["amount", "bins"] = np.array([bins], dtype=float)
        self._tally.sums["share", "loss_frequency"] = np.array([float(np.count_nonzero(gain < -1e-9))])

    def _add_fan(self) -> None:
        value, error = estimates.quantile_estimate(np.sort(self._nav.T).T, FAN_LEVELS)
        self._tally.sums["fan", str(self._fan_days.pop())] = np.array([value * self._lanes, (error * self._lanes) ** 2])
