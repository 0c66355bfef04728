"""The dates of a run, and the events due on each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from instruments.contract import Instrument
from instruments.events import Event
from instruments.state import State
from marketdata.arrays import Ints
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import NEVER, Day
from marketdata.dates.periods import DAILY, Period
from marketdata.dates.schedules import step_days

Due = Ints | None  # lane numbers; None is every live lane


class Date(NamedTuple):
    day: Day
    issued: State | None
    events: list[tuple[Event, Due]]  # after the issue, in the order in which they run
    stepping: Due  # the lanes that anything happens to


class Timeline:
    """Resolves the lives' schedules once, for the days after `after` and up to `until`.

    A lane steps on its own grid, counted from its issue, and on its own scheduled dates, so it is never
    touched by another lane's. A single life can be issued as many `copies`, one a simulated path.
    """

    def __init__(
        self,
        instrument: Instrument[Any],
        lives: State,
        step: Period | None,
        after: Day = -NEVER,
        until: Day = NEVER - 1,
        also_step_on: Sequence[Day] = (),
        copies: int = 1,
        without: Sequence[Event] = (),
    ) -> None:
        self._lives, self._after, self.until, self.copies = lives, after, until, copies
        self._each_step = [event for event in instrument.each_step if step and event not in without]
        issues, maturities = (np.broadcast_to(days, len(lives)) for days in (lives.issue, lives.maturity))
        schedule = {
            **instrument.schedule(lives),
            Event.ISSUE: issues[:, None],
            Event.MATURITY: maturities[:, None],
        }
        self._events: dict[Day, dict[Event, Due]] = defaultdict(dict)
        for event, days in schedule.items():
            for day, lanes in self._by_day([days]).items():
                self._events[day][event] = lanes

        grid = [step_days(issues, maturities, step)] if step and step != DAILY else []
        self._stepping = self._by_day([*schedule.values(), *grid])
        first, last = max(int(issues.min()), after + 1), min(int(maturities.max()), until)
        everyone = WEEKDAYS.between(first, last).tolist() if step == DAILY else []
        self._stepping |= {day: None for day in (*everyone, *also_step_on) if first <= day <= last}
        self.days: list[Day] = sorted(self._stepping)
        self.last_issue: Day = int(issues.max())

    def __iter__(self) -> Iterator[Date]:
        for day in self.days:
            stepping, scheduled = self._stepping[day], self._events.get(day)
            events = dict.fromkeys(self._each_step, stepping)
            issued = None
            if scheduled:
                events = scheduled | events
                if Event.ISSUE in events:
                    lanes = events.pop(Event.ISSUE)
                    issued = self._lives.broadcast(self.copies) if lanes is None else self._lives.take(lanes)
            yield Date(day, issued, sorted(events.items()), stepping)

    def _by_day(self, tables: Sequence[Ints]) -> dict[Day, Due]:
        """Turn tables of days, shape (lives, any), into the lanes due on each day."""
        count = len(self._lives)
        if count == 1:
            days = np.unique(np.hstack(tables))
            return dict.fromkeys(days[(days > self._after) & (days <= self.until)].tolist())
        table = np.hstack([np.broadcast_to(table, (count, table.shape[1])) for table in tables])
        keys = (table * count + np.arange(count)[:, None])[(table > self._after) & (table <= self.until)]
        keys.sort()
        days, lanes = np.divmod(keys[np.diff(keys, prepend=keys[:1] - 1) > 0], count)
        starts = np.flatnonzero(np.diff(days, prepend=days[:1] - 1)).tolist()
        return {int(days[start]): lanes[start:end] for start, end in pairwise([*starts, len(days)])}


def open_lives(instrument: Instrument[Any], issues: Ints) -> State:
    """Open one lane for each of the rising issue days."""
    lives: State = instrument.open(issues)
    lives.lane = np.arange(len(issues))
    return lives
