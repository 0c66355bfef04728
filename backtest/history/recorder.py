"""Turns a replay's records into tables."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.analytics.book import fair_price
from backtest.engine.ledger import KeptLedger
from backtest.engine.loop import Record
from instruments.contract import Instrument, Payoff
from instruments.events import Outcome
from marketdata.arrays import Array, Floats, Ints, Mask
from marketdata.dates.days import Day, as_dates
from marketdata.errors import InputError

ISSUE_PRICE = "issue_price"  # the part of the P&L that is the first mark less the price paid
_KEYS = ("deal", "issue", "tranche", "date")
_RESULTS = ("outcome", "end", "loss", "pv", "nav", "min_nav", "max_drawdown")


class _KeptStep(NamedTuple):
    """The rows kept on one day. An array has a row for each of `lanes`, or one row that stands for them all."""

    day: Day
    lanes: Ints
    nav: Floats
    measures: Mapping[str, Floats]
    pnl: Floats  # since the issue, with a first axis for the cause


class Recorder:
    """Follows the lowest NAV and the drawdown on every step, and keeps rows on the days asked for."""

    def __init__(
        self,
        instrument: Instrument[Any],
        issues: Ints,
        opening: Floats,
        ledger: KeptLedger,
        days: Collection[Day] | None,
        prices: Floats | None = None,
    ) -> None:
        """`prices` has what was paid for each tranche, and NaN for its first mark. By default that is `opening`."""
        self._instrument = instrument
        self._issues = issues  # a lane an issue date, in order of date
        self._ledger = ledger
        self._kept_days = days  # None keeps every step
        self._prices = prices

        shape = (len(issues), len(instrument.tranches))
        self._lowest = np.full(shape, np.inf)
        self._peak = np.array(np.broadcast_to(opening, shape))
        self._drawdown = np.zeros(shape)
        self._running = [self._lowest, self._peak, self._drawdown]
        if len(instrument.tranches) == 1:  # flat views, from which rows are gathered faster
            self._running = [array[:, 0] for array in self._running]
        self._paid = self._peak.copy()
        self._last_lane_bought = -1
        self._last_step = issues.copy()
        self._kept: list[_KeptStep] = []

        self._outcomes = np.empty(len(issues), dtype=object)
        self._final_figures: dict[str, Array] = {}
        self._breakdowns: dict[str, tuple[Sequence[str], Floats]] = {}  # labels, and sums over the lanes
        self._lanes_broken_down = 0

    def add(self, record: Record) -> None:
        day, state, outcome = record
        if outcome is not Outcome.OPEN:  # that record is the loop's last, and repeats the step before it
            keep = self._kept_days is None or day in self._kept_days or outcome is not None
            self._step(day, state, keep)
        if outcome is not None:
            self._close(state, outcome)

    def _step(self, day: Day, state: Any, keep: bool) -> None:
        lanes = state.lane
        nav = self._instrument.value(state)
        newest_is_issued_today = self._issues[lanes[-1]] == day
        if self._prices is not None and newest_is_issued_today and lanes[-1] > self._last_lane_bought:
            fair = fair_price(self._instrument, state)[-1:]
            self._buy(lanes[-1:], np.where(np.isnan(self._prices), fair, self._prices))

        consecutive = lanes[-1] - lanes[0] < len(lanes)
        rows = slice(lanes[0], lanes[-1] + 1) if consecutive else lanes  # a slice is the faster
        lowest, peaks, drawdown = self._running
        navs = nav if lowest.ndim == 2 else nav[:, 0]
        self._last_step[rows] = day
        lowest[rows] = np.minimum(lowest[rows], navs)
        peak = np.maximum(peaks[rows], navs)
        peaks[rows] = peak
        drawdown[rows] = np.maximum(drawdown[rows], peak - navs)
        if keep:
            self._keep(day, state, slice(None))
        elif newest_is_issued_today:
            self._keep(day, state, slice(-1, None))

    def _buy(self, lane: Ints, prices: Floats) -> None:
        self._ledger.explain(lane, ISSUE_PRICE, self._paid[lane] - prices)
        self._peak[lane] = prices
        self._paid[lane] = prices
        self._last_lane_bought = lane[0]

    def _keep(self, day: Day, state: Any, rows: slice | Mask) -> None:
        def kept_rows(values: Floats) -> Floats:
            return values if len(values) == 1 else values[rows].copy()

        lanes = state.lane[rows].copy()
        nav = kept_rows(self._instrument.value(state))
        measures = {name: kept_rows(values) for name, values in self._instrument.measures(state).items()}
        self._kept.append(_KeptStep(day, lanes, nav, measures, self._ledger.pnl.take(lanes, 1)))

    def _close(self, state: Any, outcome: Outcome) -> None:
        if outcome is Outcome.OPEN:
            self._keep_last_steps(state)
        payoff, lanes = self._instrument.payoff(state, outcome), state.lane
        self._refuse_clashes([*payoff.figures, *payoff.counts], _RESULTS)
        self._outcomes[lanes] = outcome.value
        figures: dict[str, Array] = {"loss": payoff.loss, "pv": payoff.pv, "nav": self._instrument.value(state)}
        figures |= payoff.figures
        figures |= {name: counts[:, None] for name, counts in payoff.counts.items()}
        for name, values in figures.items():
            if name not in self._final_figures:
                self._final_figures[name] = np.zeros(self._lowest.shape, dtype=values.dtype)
            self._final_figures[name][lanes] = values
        # Open lanes come last. They count only if no lane has ended, as they would thin the others' losses.
        if outcome is not Outcome.OPEN or self._lanes_broken_down == 0:
            self._add_breakdowns(payoff, len(lanes))

    def _keep_last_steps(self, state: Any) -> None:
        """Give each open lane a row for its last step, unless it has one."""
        if self._kept_days is None:
            return
        last_steps = self._last_step[state.lane]
        for day in set(last_steps.tolist()) - set(self._kept_days):
            self._keep(day, state, (last_steps == day) & (state.issue != day))

    def _add_breakdowns(self, payoff: Payoff, lanes: int) -> None:
        self._lanes_broken_down += lanes
        for name, (labels, amounts) in payoff.breakdowns.items():
            before = self._breakdowns[name][1] if name in self._breakdowns else 0.0
            lanes_a_row = lanes / len(amounts)
            self._breakdowns[name] = labels, before + amounts.sum(axis=0) * lanes_a_row

    def results(self) -> pd.DataFrame:
        """One row an issue date and tranche."""
        columns = {
            "outcome": self._outcomes,
            "end": as_dates(self._last_step),
            "loss": self._final_figures["loss"],
            "pv": self._final_figures["pv"],
            "min_nav": self._lowest,
            "max_drawdown": self._drawdown,
            **self._final_figures,
        }
        if self._prices is not None:
            columns["purchase_price"] = self._paid
        for part, totals in zip(self._ledger.pnl_parts, self._ledger.pnl, strict=True):
            columns[f"pnl_{part}"] = totals
        return self._frame(np.arange(len(self._issues)), columns)

    def breakdowns(self) -> dict[str, pd.DataFrame]:
        """Give the means over the lanes that ended or, if none has, over the open ones."""
        return {
            name: pd.DataFrame({"label": list(labels), "mean": total / self._lanes_broken_down})
            for name, (labels, total) in self._breakdowns.items()
        }

    def paths(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give the NAV with its measures, and the P&L since each lane's last row, by issue and then by date."""
        steps = self._kept
        self._refuse_clashes([*steps[0].measures, *self._ledger.pnl_parts], ("nav",))
        sizes = [len(step.lanes) for step in steps]
        lanes = np.concatenate([step.lanes for step in steps])
        order = np.argsort(lanes, kind="stable")
        lanes = lanes[order]

        def by_lane(arrays: Sequence[Array]) -> Array:
            """Join the steps' arrays, with a row for every lane."""
            whole = [
                array if len(array) == size else array.repeat(size, axis=0)
                for array, size in zip(arrays, sizes, strict=True)
            ]
            return np.concatenate(whole).take(order, axis=0)

        days = np.repeat([step.day for step in steps], sizes)[order]
        dates = as_dates(days).astype("datetime64[s]")
        nav = {"date": dates, "nav": by_lane([step.nav for step in steps])}
        for name in steps[0].measures:
            nav[name] = by_lane([step.measures[name] for step in steps])

        pnl: dict[str, Array] = {"date": dates}
        first_rows = np.flatnonzero(np.diff(lanes, prepend=-1))
        for index, part in enumerate(self._ledger.pnl_parts):
            since_issue = by_lane([step.pnl[index] for step in steps])
            pnl[part] = np.diff(since_issue, axis=0, prepend=0)
            pnl[part][first_rows] = since_issue[first_rows]
        return self._frame(lanes, nav), self._frame(lanes, pnl)

    def _refuse_clashes(self, names: Collection[str], taken: Collection[str]) -> None:
        if clashes := [name for name in names if name in _KEYS or name in taken]:
            product = type(self._instrument).__name__
            raise InputError(f"{product} calls a figure '{clashes[0]}', which is a column of every result. Rename it.")

    def _frame(self, lanes: Ints, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Lay out columns of shape (rows,) or (rows, tranches) with one row a tranche."""
        tranches = self._instrument.tranches
        count = len(tranches)
        flat = {
            "issue": as_dates(self._issues).astype("datetime64[s]")[lanes].repeat(count),
            "tranche": pd.Categorical.from_codes(np.tile(np.arange(count, dtype=np.int16), len(lanes)), tranches),
        }
        for name, values in columns.items():
            has_every_tranche = values.ndim == 2 or count == 1
            flat[name] = values.ravel() if has_every_tranche else values.repeat(count)
        return pd.DataFrame(flat, copy=False)
