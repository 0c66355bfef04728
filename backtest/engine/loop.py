"""The one loop. It knows nothing of studies, storage or any product."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from backtest.engine.timeline import Due, Timeline
from instruments.contract import Instrument
from instruments.events import Event, Outcome
from instruments.state import State
from instruments.step import Ledger, Step
from marketdata.arrays import Ints
from marketdata.dates.days import NEVER, Day
from marketdata.feeds.view import Feed


class Record(NamedTuple):
    """Lanes at the end of a date, or with their outcome. Copy a live state to keep it: the loop moves it on."""

    day: Day
    state: Any
    outcome: Outcome | None = None


def run_loop(
    instrument: Instrument[Any], timeline: Timeline, feed: Feed, ledger: Ledger, resume: State | None = None
) -> Iterator[Record]:
    """Step through the timeline. Lanes that outlive it come last, as one `OPEN` record to resume from."""
    handlers = instrument.handlers()
    live = None if resume is None else resume.copy()
    for day, issued, events, stepping in timeline:
        if issued is not None:
            if Event.ISSUE in handlers:
                handlers[Event.ISSUE](issued, Step(day, issued, feed, ledger, branch))
            live = live.joined(issued) if live else issued
        if not live:
            if day > timeline.last_issue:
                return
            continue
        step = Step(day, live, feed, ledger, branch)
        for event, due in events:
            if not len(live.lane) or event not in handlers:
                continue
            if due is None or (rows := _rows(live, due)) is None:
                handlers[event](live, step)
            elif len(rows):
                step.on_rows(rows, handlers[event])
            while step.finished:
                yield Record(day, *step.finished.pop(0))
        rows = _rows(live, stepping)
        if len(live) if rows is None else len(rows):
            yield Record(day, live if rows is None else live.take(rows))
    if live:
        yield Record(timeline.until, live, Outcome.OPEN)


def branch(instrument: Instrument[Any], lane: State, after: Day | None, feed: Feed, copies: int) -> Iterator[Record]:
    """Run copies of one lane from within a step. See `Branch`."""
    step = instrument.step if instrument.path_dependent else None
    timeline = Timeline(instrument, lane, step, -NEVER if after is None else after, copies=copies)
    return run_loop(instrument, timeline, feed, Ledger(), None if after is None else lane.broadcast(copies))


def _rows(live: State, due: Due) -> Ints | None:
    """Find the live lanes among those due. None means all of them."""
    if due is None or not len(live):
        return None
    rows = np.minimum(live.lane.searchsorted(due), len(live) - 1)
    rows = rows[live.lane[rows] == due]
    return None if len(rows) == len(live) else rows
