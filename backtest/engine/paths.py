"""Monte Carlo on the common loop: blocks of paths from an issue date or from a live state."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.engine.loop import Record, run_loop
from backtest.engine.timeline import Timeline, open_lives
from instruments.contract import Instrument
from instruments.events import Event
from instruments.state import State
from instruments.step import Ledger
from marketdata.dates.days import NEVER, Day
from marketdata.dates.periods import Period
from marketdata.feeds.view import Feed


@dataclass(frozen=True)
class PathStart:
    """One lane from which paths fan out: about to be issued, or live at the end of `day`."""

    day: Day
    state: State
    live: bool

    @classmethod
    def at_issue(cls, instrument: Instrument[Any], day: Day) -> "PathStart":
        return cls(day, open_lives(instrument, np.array([day])), live=False)

    @property
    def maturity(self) -> Day:
        return int(self.state.maturity[0])

    @property
    def term(self) -> float:
        """The calendar years left to maturity, as a rating scale counts them."""
        return (self.maturity - self.day) / 365.25

    def timeline(self, instrument: Instrument[Any], step: Period, lanes: int) -> Timeline:
        """Paths from a live state are tested as often as its replay was, whatever the model's `step`."""
        if self.live and Event.TEST in instrument.each_step and not instrument.tests_between_steps:
            step = min(step, instrument.step, key=lambda period: period.years)
        every = step if instrument.path_dependent else None
        return Timeline(instrument, self.state, every, after=self.day if self.live else -NEVER, copies=lanes)

    def paths(self, instrument: Instrument[Any], timeline: Timeline, feed: Feed, ledger: Ledger) -> Iterator[Record]:
        return run_loop(
            instrument, timeline, feed, ledger, self.state.broadcast(timeline.copies) if self.live else None
        )
