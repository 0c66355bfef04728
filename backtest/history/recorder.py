"""Turns a replay's records into tables."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.book import fair_price
from backtest.engine.ledger import KeptLedger
from backtest.engine.loop import Record
from instruments.contract import Instrument
from instruments.events import Outcome
from marketdata.arrays import Array, Floats, Ints, Mask
from marketdata.dates.days import Day, as_dates
from marketdata.errors import InputError

ISSUE_PRICE = "issue_price"  # the part of the P&L that is the first mark less the price paid
_KEYS = ("deal", "issue", "tranche", "date")
_RESULTS = ("outcome", "end", "loss", "pv", "nav", "min_nav", "max_drawdown")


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
        self._instrument, self._issues, self._ledger, self._days = instrument, issues, ledger, days
        shape = (len(issues), len(instrument.tranches))
        self._lowest, self._drawdown = np.full(shape, np.inf), np.zeros(shape)
        self._peak = np.array(np.broadcast_to(opening, shape))
        self._prices, self._paid, self._bought = prices, self._peak.copy(), -1
        self._running = [a[:, 0] if shape[1] == 1 else a for a in (self._lowest, self._peak, self._drawdown)]
        self._last_step = issues.copy()
        self._outcomes = np.empty(len(issues), dtype=object)
        self._finals: dict[str, Array] = {}
        self._breakdowns: dict[str, tuple[Sequence[str], Floats]] = {}
        self._broken_down = 0  # lanes
        self._rows: list[tuple[Day, Ints, Floats, Mapping[str, Floats], Floats]] = []

    def add(self, record: Record) -> None:
        day, state, outcome = record
        if outcome is not Outcome.OPEN:
            self._step(day, state, self._days is None or day in self._days or outcome is not None)
        if outcome is not None:
            self._close(state, outcome)

    def _step(self, day: Day, state: Any, keep: bool) -> None:
        nav, lanes = self._instrument.value(state), state.lane
        # Rows are gathered fastest as a slice, and next from flat arrays.
        rows = slice(lanes[0], lanes[-1] + 1) if lanes[-1] - lanes[0] < len(lanes) else lanes
        if self._prices is not None and self._issues[lanes[-1]] == day and lanes[-1] > self._bought:
            fair = fair_price(self._instrument, state)[-1:]
            self._buy(lanes[-1:], np.where(np.isnan(self._prices), fair, self._prices))
        lowest, peaks, drawdown = self._running
        navs = nav if lowest.ndim == 2 else nav[:, 0]
        self._last_step[rows] = day
        lowest[rows] = np.minimum(lowest[rows], navs)
        peaks[rows] = peak = np.maximum(peaks[rows], navs)
        drawdown[rows] = np.maximum(drawdown[rows], peak - navs)
        if keep:
            self._keep(day, state, slice(None))
        elif self._issues[lanes[-1]] == day:
            self._keep(day, state, slice(-1, None))

    def _buy(self, lane: Ints, prices: Floats) -> None:
        self._ledger.explain(lane, ISSUE_PRICE, self._paid[lane] - prices)
        self._peak[lane], self._paid[lane], self._bought = prices, prices, lane[0]

    def _keep(self, day: Day, state: Any, rows: slice | Mask) -> None:
        def some(values: Floats) -> Floats:
            return values if len(values) == 1 else values[rows].copy()

        nav, lanes = some(self._instrument.value(state)), state.lane[rows]
        measures = {name: some(values) for name, values in self._instrument.measures(state).items()}
        self._rows.append((day, lanes.copy(), nav, measures, self._ledger.pnl.take(lanes, 1)))

    def _close(self, state: Any, outcome: Outcome) -> None:
        if outcome is Outcome.OPEN and self._days is not None:
            last_steps = self._last_step[state.lane]
            for day in set(last_steps.tolist()) - set(self._days):
                self._keep(day, state, (last_steps == day) & (state.issue != day))
        payoff, lanes = self._instrument.payoff(state, outcome), state.lane
        self._refuse_clashes([*payoff.figures, *payoff.counts], _RESULTS)
        self._outcomes[lanes] = outcome.value
        finals: dict[str, Array] = {
            "loss": payoff.loss,
            "pv": payoff.pv,
            "nav": self._instrument.value(state),
        }
        finals |= {**payoff.figures, **{name: counts[:, None] for name, counts in payoff.counts.items()}}
        for name, values in finals.items():
            if name not in self._finals:
                self._finals[name] = np.zeros(self._lowest.shape, dtype=values.dtype)
            self._finals[name][lanes] = values
        if outcome is Outcome.OPEN and self._broken_down:  # open lanes come last, and would thin the others' losses
            return
        self._broken_down += len(lanes)
        for name, (labels, amounts) in payoff.breakdowns.items():
            before = self._breakdowns[name][1] if name in self._breakdowns else 0.0
            self._breakdowns[name] = labels, before + amounts.sum(axis=0) * (len(lanes) / len(amounts))

    def results(self) -> pd.DataFrame:
        """One row an issue date and tranche."""
        lanes = np.arange(len(self._issues))
        figures = {
            "loss": None,
            "pv": None,
            "min_nav": self._lowest,
            "max_drawdown": self._drawdown,
        } | self._finals
        figures |= {} if self._prices is None else {"purchase_price": self._paid}
        figures |= {
            f"pnl_{part}": totals for part, totals in zip(self._ledger.pnl_parts, self._ledger.pnl, strict=True)
        }
        return self._frame(lanes, {"outcome": self._outcomes, "end": as_dates(self._last_step)} | figures)

    def breakdowns(self) -> dict[str, pd.DataFrame]:
        """Give the means over the lanes that ended or, if none has, over the open ones."""
        return {
            name: pd.DataFrame({"label": list(labels), "mean": total / self._broken_down})
            for name, (labels, total) in self._breakdowns.items()
        }

    def paths(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give the NAV with its measures, and the P&L since each lane's last row, by issue and then by date."""
        days, lanes, navs, measures, totals = zip(*self._rows, strict=True)
        self._refuse_clashes([*measures[0], *self._ledger.pnl_parts], ("nav",))
        sizes = [len(some) for some in lanes]
        lane = np.concatenate(lanes)
        order = np.argsort(lane, kind="stable")
        lane = lane[order]

        def stacked(arrays: Any) -> Array:
            whole = [a if len(a) == size else a.repeat(size, axis=0) for a, size in zip(arrays, sizes, strict=True)]
            return np.concatenate(whole).take(order, axis=0)

        dates = {"date": as_dates(np.repeat(days, sizes)[order]).astype("datetime64[s]")}
        nav = dates | {"nav": stacked(navs)} | {name: stacked([row[name] for row in measures]) for name in measures[0]}
        firsts, pnl = np.flatnonzero(np.diff(lane, prepend=-1)), dict(dates)
        for index, part in enumerate(self._ledger.pnl_parts):
            running = stacked([row[index] for row in totals])
            pnl[part] = np.diff(running, axis=0, prepend=0)
            pnl[part][firsts] = running[firsts]
        return self._frame(lane, nav), self._frame(lane, pnl)

    def _refuse_clashes(self, names: Collection[str], taken: Collection[str]) -> None:
        if clashes := [name for name in names if name in _KEYS or name in taken]:
            product = type(self._instrument).__name__
            raise InputError(f"{product} calls a figure '{clashes[0]}', which is a column of every result. Rename it.")

    def _frame(self, lanes: Ints, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Lay out columns of shape (rows,) or (rows, tranches) with one row a tranche."""
        tranches = self._instrument.tranches
        count = len(tranches)
        keys = {
            "issue": as_dates(self._issues).astype("datetime64[s]")[lanes].repeat(count),
            "tranche": pd.Categorical.from_codes(np.tile(np.arange(count, dtype=np.int16), len(lanes)), tranches),
        }
        flat = {name: a.ravel() if a.ndim == 2 or count == 1 else a.repeat(count) for name, a in columns.items()}
        return pd.DataFrame(keys | flat, copy=False)
