"""What a handler is given beside its state: the day, the market, and a way to book and to finish."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from instruments.events import Outcome
from instruments.state import State
from marketdata.arrays import Floats, Ints, Mask
from marketdata.dates.days import Day
from marketdata.feeds.view import Feed, MarketView
from marketdata.notices import Notice, as_notice

S = TypeVar("S", bound=State)

# `branch(instrument, lane, after, feed, copies)` runs copies of one lane on the common loop, and gives its records.
# The lane is live at the end of day `after`, or with None is yet to be issued.
Branch = Callable[[Any, Any, Day | None, Feed, int], Iterator[tuple[Day, Any, Outcome | None]]]


class Ledger:
    """Receives what instruments book. This base keeps nothing, as a simulation needs."""

    kept = False

    def cash(self, day: Day, lanes: Ints, cause: str, amount: Floats, tranche: str) -> None: ...

    def explain(self, lanes: Ints, part: str, amount: Floats) -> None: ...

    def event(self, day: Day, lanes: Ints, name: str, value: Floats, detail: str) -> None: ...

    def warn(self, warning: Notice) -> None: ...


class Step:
    """One date, for the lanes of one state. Amounts have one row a lane, or one row for them all."""

    __slots__ = ("_feed", "_ledger", "_state", "branch", "day", "explaining", "finished", "market")

    def __init__(self, day: Day, state: State, feed: Feed, ledger: Ledger, branch: Branch | None = None) -> None:
        self.day = day
        self.branch = branch  # the loop gives it, for an instrument that is marked by simulation
        self.market = MarketView(feed, day, state.lane)
        self.explaining = ledger.kept  # when false, work done only for the ledger can be skipped
        self.finished: list[tuple[Any, Outcome]] = []
        self._state, self._feed, self._ledger = state, feed, ledger

    def book(self, cause: str, amount: Floats, tranche: str = "") -> None:
        """Enter a cash flow: positive into the deal's account, negative out of it."""
        self._ledger.cash(self.day, self._state.lane, cause, amount, tranche)

    def book_tranches(self, cause: str, amounts: Floats, tranches: Sequence[str]) -> None:
        """Enter a cash flow for each tranche, shape (lanes, tranches)."""
        if self.explaining:
            for tranche, amount in zip(tranches, amounts.T, strict=True):
                self.book(cause, amount, tranche)

    def explain(self, part: str, amount: Floats) -> None:
        """Attribute a change in NAV, shape (lanes,) for one tranche or else (lanes, tranches)."""
        self._ledger.explain(self._state.lane, part, amount)

    def log(self, name: str, value: Floats, where: Mask | None = None, detail: str = "") -> None:
        """List an event for the report, with one figure, on all lanes or on some."""
        if self.explaining:
            lanes = self._state.lane
            if where is not None:
                where = self._by_lane(where)
                lanes, value = lanes[where], value if len(value) == 1 else value[where]
            self._ledger.event(self.day, lanes, name, value, detail)

    def warn(self, text: Notice | str) -> None:
        self._ledger.warn(as_notice(text))

    def finish(
        self, outcome: Outcome, where: Mask | None = None, settle: Callable[[S, "Step"], None] | None = None
    ) -> None:
        """End the life of all lanes or of some: take them out of the state, and call `settle` on them alone."""
        if where is not None and not np.count_nonzero(where):
            return
        state: Any = self._state
        where = np.ones(len(state), dtype=bool) if where is None else self._by_lane(where)
        ending = state.take(where.nonzero()[0])
        self._keep(~where)
        if settle is not None:
            settle(ending, Step(self.day, ending, self._feed, self._ledger, self.branch))
        self.finished.append((ending, outcome))

    def on_rows(self, rows: Ints, handler: Callable[[S, "Step"], None]) -> None:
        """Run a handler on some rows of the state, and write back what it changed."""
        state: Any = self._state
        part = state.take(rows)
        before, step = part.copy(), Step(self.day, part, self._feed, self._ledger, self.branch)
        handler(part, step)
        if step.finished:
            self.finished += step.finished
            staying = np.ones(len(state), dtype=bool)
            staying[rows] = False
            staying[state.lane.searchsorted(part.lane)] = True
            self._keep(staying)
            rows = state.lane.searchsorted(part.lane)
        if len(rows):
            old = before.arrays()
            state.put(rows, {name: new for name, new in part.arrays().items() if new is not old[name]})

    def _by_lane(self, where: Mask) -> Mask:
        return where if len(where) == len(self._state) else where.repeat(len(self._state))

    def _keep(self, where: Mask) -> None:
        self._state.keep(where.nonzero()[0])
        self.market = MarketView(self._feed, self.day, self._state.lane)
