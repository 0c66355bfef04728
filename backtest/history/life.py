"""A deal's state on a date. It is the one place where a study gets a live state to go on from."""

import json
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.analytics.book import fair_price, purchase_prices
from backtest.deals.deal import Deal
from backtest.engine.checkpoint import Checkpoint
from backtest.engine.loop import run_loop
from backtest.engine.timeline import Timeline, open_lives
from backtest.workers.runner import WorkCache, fingerprint
from instruments.events import Event, Outcome
from instruments.state import State
from instruments.step import Ledger, Step
from marketdata.arrays import Floats
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day, as_dates, month_start, months_of, today
from marketdata.feeds.history import History
from marketdata.notices import Notice

_RECENT_DAYS = 7


@dataclass(frozen=True)
class DealState:
    """One lane at the end of a day, or on the earlier day when it ended."""

    day: Day
    lane: State
    outcome: Outcome = Outcome.OPEN
    warnings: tuple[Notice, ...] = ()  # from the whole replay


class _WarningLedger(Ledger):
    def __init__(self, earlier: Sequence[Notice]) -> None:
        self.raised = dict.fromkeys(earlier)

    def warn(self, warning: Notice) -> None:
        self.raised[warning] = None


def restarted(deal: Deal, state: DealState, history: History) -> State:
    """Give the lane from which a live state's future is run. Its PV counts from the state's day."""
    lane = state.lane.copy()
    deal.instrument.restart(lane, Step(state.day, lane, history, Ledger()))
    return lane


def latest_day(deals: Sequence[tuple[Deal, Day]], data: MarketData) -> Day:
    """Give the day to bring deals up to, each with its issue, where the user names none. It is never after today.

    That is their data's newest day. But data that stopped long ago must not pass for current, so for deals whose
    term has not yet run out it is then today.
    """
    now = today()
    ends = [History(deal.instrument.needs(), data, now).newest for deal, _ in deals]
    newest = max((day for day in ends if day is not None), default=now)
    running = any(open_lives(deal.instrument, np.array([issue])).maturity[0] > now for deal, issue in deals)
    if running and now - newest > _RECENT_DAYS:
        return now
    return newest


class Life:
    """One deal from its issue up to `last`: `as_of`, or an earlier day if its data falls short of that.

    The state on a day follows from what was known on that day alone. Each annual default rate that comes out
    restates the replay that had carried the one before it, so the days between two such dates share one *edition*
    of history. No state depends on which other days were asked for.
    """

    def __init__(self, deal: Deal, data: MarketData, issue: Day, as_of: Day, cache: WorkCache | None = None) -> None:
        self.deal, self.issue, self._data, self._as_of, self._cache = deal, issue, data, as_of, cache or WorkCache()
        self.history = History(deal.instrument.needs(), data, as_of)
        self.history.require(issue, issue)
        self.last: Day = self.history.last
        self._opened = open_lives(deal.instrument, np.array([issue]))
        self.maturity: Day = int(self._opened.maturity[0])
        published = {day for span in self.history.annual for day in data[span.series].known.tolist()}
        self._editions = sorted(day for day in published if day <= as_of)
        self._histories = {len(self._editions): self.history}
        self._stops: list[tuple[int, DealState]] = []  # on the deal's own steps, each with its edition

    def history_on(self, day: Day) -> History:
        if (edition := bisect_right(self._editions, day)) not in self._histories:
            self._histories[edition] = History(self.deal.instrument.needs(), self._data, self._editions[edition] - 1)
        return self._histories[edition]

    def on(self, day: Day) -> DealState:
        """Replay to the eve of `day` on the deal's own steps, and then step on the day itself."""
        history, edition = self.history_on(day), bisect_right(self._editions, day)
        if day == self.last:
            self._recall_month_end(day, edition)
        self._walk_to(min(history.rates_known_until, day - 1), day, edition)
        return self._advance(self._walk_to(day - 1, day, edition), day, history, last=True)

    def losses(self, state: DealState) -> Floats:
        """Give what each tranche has lost for good."""
        return self.deal.instrument.payoff(state.lane, state.outcome).loss[0]

    def table(self, state: DealState) -> pd.DataFrame:
        """Describe a state, a row a tranche."""
        instrument, nav = self.deal.instrument, self.deal.instrument.value(state.lane)[0]
        dates = {name: as_dates(day)[()] for name, day in (("issue", self.issue), ("date", state.day))}
        table = pd.DataFrame({"tranche": instrument.tranches, **dates, "nav": nav})
        if not instrument.rated:
            return table
        if (paid := purchase_prices(self.deal)) is None:
            paid = np.ones(len(nav))
        elif np.isnan(paid).any():
            paid = np.where(np.isnan(paid), fair_price(instrument, self.on(self.issue).lane)[0], paid)
        outstanding = np.broadcast_to(instrument.outstanding(state.lane)[0], len(nav))
        return table.assign(outstanding=outstanding, loss=self.losses(state), purchase_price=paid, gain=nav - paid)

    def _walk_to(self, until: Day, known_on: Day, edition: int) -> DealState | None:
        """Go on from the latest stop that this edition of history does not restate."""
        valid = [stop for made_in, stop in self._stops if stop.day <= until and self._stands(stop, made_in, edition)]
        stop = max(valid, key=lambda state: state.day, default=None)
        if until < self.issue or (stop and (stop.day == until or stop.outcome is not Outcome.OPEN)):
            return stop
        stop = self._advance(stop, until, self.history_on(known_on), last=False)
        self._stops.append((edition, stop))
        return stop

    def _stands(self, stop: DealState, made_in: int, edition: int) -> bool:
        """Say whether a stop that was made in one edition of history holds in another."""
        if made_in == edition:
            return True
        return made_in < edition and stop.day <= self._histories[made_in].rates_known_until

    def _advance(self, stop: DealState | None, until: Day, history: History, last: bool) -> DealState:
        """Run the loop from a stop, or from the issue. Where marks change no payment, only the last step makes one."""
        instrument = self.deal.instrument
        if stop is None:
            after, lane, ledger = -NEVER, None, _WarningLedger(())
        elif stop.outcome is Outcome.OPEN:
            after, lane, ledger = stop.day, stop.lane, _WarningLedger(stop.warnings)
        else:
            return stop
        extra_steps = [until] if last else []
        skipped = () if last or instrument.path_dependent else (Event.MARK,)
        timeline = Timeline(instrument, self._opened, instrument.step, after, until, extra_steps, without=skipped)
        for record in run_loop(instrument, timeline, history, ledger, lane):
            if record.outcome is not None:
                return DealState(record.day, record.state, record.outcome, tuple(ledger.raised))
        raise AssertionError("a lane either ends or is left open")

    def _recall_month_end(self, day: Day, edition: int) -> None:
        """Keep the state at the last month's end between runs, so that a nightly job replays only the days since."""
        end = max([int(month_start(months_of(day))) - 1, *self._editions[:edition]])
        if not (self.issue <= end < day and self.deal.reusable and self._cache.keeps):
            return
        key = fingerprint("state", self.deal.behaviour, self.issue, end, self._data.digests(end))
        if (text := self._cache.get(key, simulated=False)) is None:
            stop = self._walk_to(end, day, edition)
            assert stop is not None
            warnings = [warning.saved() for warning in stop.warnings]
            saved = [Checkpoint(stop.day, stop.lane).dumps(), stop.outcome, warnings]
            self._cache.put(key, json.dumps(saved), simulated=False)
        else:
            lane, outcome, warnings = json.loads(text)
            checkpoint = Checkpoint.loads(lane, self.deal.instrument)
            stop = DealState(checkpoint.day, checkpoint.state, Outcome(outcome), tuple(map(Notice.restored, warnings)))
            self._stops.append((edition, stop))
