"""A hedge in the index, booked against each tranche apart. A rule decides its size."""

from collections.abc import Mapping, Sequence

import numpy as np

from instruments.cdco.index.rule import HedgeView, Hedging
from instruments.cdco.index.state import IndexState
from instruments.cdco.write_downs import by_row
from instruments.contract import Handler
from instruments.events import Event
from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.curves.cds import PREMIUM_BASIS
from marketdata.dates.days import NEVER
from marketdata.dates.periods import DAILY
from marketdata.dates.schedules import step_days
from marketdata.feeds.credit import TradedIndex
from marketdata.sections import BASIS_POINT


class IndexHedge:
    """Trades are at the index's fixed coupon, for the clean upfront that the names' curves give."""

    def __init__(
        self, hedging: Hedging, index: TradedIndex, tranches: Sequence[str], mark: Handler[IndexState]
    ) -> None:
        self._hedging = hedging
        self._index = index
        self._tranches = tranches
        self._mark = mark
        self.each_step = (Event.REBALANCE,) if hedging.every == DAILY else ()

    @staticmethod
    def held(note: IndexState) -> Floats:
        """Give the hedge's outstanding notional."""
        return note.hedge * _factor(note)

    @staticmethod
    def value(note: IndexState) -> Floats:
        return note.hedge_cash - note.hedge_accrued + note.hedge * note.index_value[:, None]

    def schedule(self, note: IndexState) -> Mapping[Event, Ints]:
        issues, ends = note.issue[:, None], note.period_days[:, -1:]
        series = self._index.series
        if self._index.ends is None:
            rolls = series.rolls[(series.rolls > issues.min()) & (series.rolls < ends.max())]
        else:  # the hedge stays in the tranches' own series
            rolls = np.zeros(0, dtype=np.int64)
        days = {Event.ROLL: np.where((rolls > issues) & (rolls < ends), rolls, NEVER)}
        if not self.each_step:
            later = step_days(note.issue, ends[:, 0], self._hedging.every, series.calendar)
            days[Event.REBALANCE] = np.column_stack([issues, later])
        return days

    def accrue(self, note: IndexState, step: Step) -> None:
        days = np.minimum(step.day, note.period_days[:, -1]) - note.last_step
        premium = self.held(note) * (self._index.coupon * days / PREMIUM_BASIS)[:, None]
        note.hedge_accrued = note.hedge_accrued + premium
        note.hedge_step = np.array([step.day])
        step.explain("carry", -premium)

    def pay_premium(self, note: IndexState, step: Step) -> None:
        self._book(note, step, "hedge_premium", -note.hedge_accrued)
        note.hedge_accrued = np.zeros_like(note.hedge_accrued[:1])

    def collect_defaults(self, note: IndexState, step: Step) -> None:
        """The hedge changes only after a mark, so it has been the same through all the defaults since the last."""
        paid = note.hedge * (note.pool_loss - note.marked_loss)[:, None]
        self._book(note, step, "hedge_default", paid)
        step.explain("defaults", paid)

    def roll(self, note: IndexState, step: Step) -> None:
        """Sell the old series and buy the new, paying half the bid-offer on each."""
        if self._ready_to_trade(note, step):
            self._trade(note, step, np.zeros_like(note.hedge))
            note.hedge_maturity = np.array([self._index.maturity(step.day)])
            self._mark(note, step)
            self._trade(note, step, self._wanted(note, remember=False))
            step.log("roll", note.index_spread / BASIS_POINT, detail="bp on the new series")

    def rebalance(self, note: IndexState, step: Step) -> None:
        if not self._ready_to_trade(note, step):
            return
        wanted = self._wanted(note, remember=True) * (step.day < note.period_days[:, -1:])
        trading = np.abs(wanted - note.hedge) > np.abs(wanted) * self._hedging.band + 1e-12
        self._trade(note, step, np.where(trading, wanted, note.hedge))
        for name, held, traded in zip(self._tranches, self.held(note).T, trading.T, strict=True):
            step.log("rebalance", held, traded, f"x index against {name}")

    def unwind(self, note: IndexState, step: Step) -> None:
        if self._ready_to_trade(note, step):
            self._trade(note, step, np.zeros_like(note.hedge))

    def _ready_to_trade(self, note: IndexState, step: Step) -> bool:
        """Make today's mark if it is missing. Give False on a simulated path, which has no spreads to trade on."""
        if (note.hedge_step != step.day).any():
            return False
        if (note.marked != step.day).any():
            self._mark(note, step)
        return True

    def _wanted(self, note: IndexState, remember: bool) -> Floats:
        """Ask the rule for each lane's hedge, and give it in the index's original notional."""
        lanes = len(note)
        wanted = np.zeros((lanes, len(self._tranches)))
        memory = by_row(note.memory, lanes).copy()
        for row, factor in enumerate(by_row(_factor(note), lanes)[:, 0]):
            lane = note.take(np.array([row]))
            view = HedgeView(
                delta=lane.delta[0] * factor,
                held=lane.hedge[0] * factor,
                outstanding=np.maximum(1 - lane.loss[0] - lane.repaid[0], 0.0),
                mtm=lane.mtm[0],
                spread=lane.index_spread,
                memory=memory[row],
            )
            wanted[row] = self._hedging.rule.target(view) / (factor or np.inf)
            memory[row] = view.memory
        if remember:  # once a step, though a roll date asks the rule twice
            note.memory = memory
        return wanted

    def _trade(self, note: IndexState, step: Step, hedge: Floats) -> None:
        bought = hedge - note.hedge
        note.hedge = hedge
        live = (step.day < note.hedge_maturity)[:, None]
        cost = np.abs(bought) * note.index_annuity[:, None] * live * self._hedging.bid_offer / 2
        self._book(note, step, "hedge_upfront", -bought * note.index_value[:, None])
        self._book(note, step, "bid_offer", -cost)
        step.explain("costs", -cost)

    def _book(self, note: IndexState, step: Step, cause: str, amounts: Floats) -> None:
        note.hedge_cash = note.hedge_cash + amounts
        step.book_tranches(cause, amounts, self._tranches)


def _factor(note: IndexState) -> Floats:
    """Give the share of the index's original notional that is outstanding, shape (lanes or 1, 1)."""
    left = 1 - note.pool_loss - note.pool_recovery
    return np.where(left > 1e-12, left, 0.0)[:, None]
