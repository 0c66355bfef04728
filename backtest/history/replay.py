"""A back-test's replay: lives of a deal on history, step by step. For a state to go on from, see `Life`."""

from collections.abc import Iterator, Sequence

import numpy as np

from backtest.deals.deal import Deal
from backtest.engine.loop import Record, run_loop
from backtest.engine.timeline import Timeline, open_lives
from instruments.step import Ledger
from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import DateLike, Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.dates.schedules import date_range
from marketdata.errors import InputError, option
from marketdata.feeds.history import History
from marketdata.notices import Notice

MAX_ISSUES = 50_000


def issue_days(
    deal: Deal,
    issue: DateLike | None,
    first: DateLike | None = None,
    last: DateLike | None = None,
    every: str = "1m",
) -> Ints:
    """Give one issue date, or vintages. With neither, the deal's `issue` stands, or else its `default_issue`."""
    if first is None and last is None:
        if issue is None:
            issue = deal.document.get("issue", deal.document.get("default_issue"))
        if issue is None:
            in_the_file = ", or put issue = DATE at the top of its file."
            raise InputError(f"{deal.name} needs an issue date: give ", option("issue", "DATE"), in_the_file)
        return np.array([to_day(issue)])
    if issue is not None or first is None or last is None:
        raise InputError(
            "give either ", option("issue"), ", or both ", option("issue_from"), " and ", option("issue_to"), "."
        )
    days = date_range(to_day(first), to_day(last), Period.parse(every))
    if not len(days):
        raise InputError(f"there is no issue date from {iso(to_day(first))} to {iso(to_day(last))}.")
    if len(days) > MAX_ISSUES:
        raise InputError(f"{len(days):,} issue dates are over the limit of {MAX_ISSUES:,}.")
    return days


class Replay:
    """Lives of one deal on history, up to their end, the data's end or `as_of`."""

    def __init__(self, deal: Deal, data: MarketData, issues: Ints, as_of: DateLike | None = None) -> None:
        self.deal, self.issues = deal, issues
        self._as_of = None if as_of is None else to_day(as_of)
        if self._as_of is not None and self._as_of < issues[-1]:
            raise InputError(option("as_of", iso(self._as_of)), f" is before the issue date {iso(issues[-1])}.")
        self.history = History(deal.instrument.needs(), data, self._as_of)
        self.history.require(int(issues[0]), int(issues[-1]))
        self.lives = open_lives(deal.instrument, issues)
        self.until: Day = min(self.history.last, int(self.lives.maturity.max()))

    def timeline(self, step: Period | None = None, also_step_on: Sequence[Day] = ()) -> Timeline:
        """With `as_of`, the last step is the last day, however seldom the deal steps."""
        instrument, days = self.deal.instrument, list(also_step_on)
        if self._as_of is not None:
            days.append(self.until)
        return Timeline(instrument, self.lives, step or instrument.step, until=self.until, also_step_on=days)

    def records(self, timeline: Timeline, ledger: Ledger) -> Iterator[Record]:
        return run_loop(self.deal.instrument, timeline, self.history, ledger)

    def warnings(self, last_step: Day, still_open: int) -> list[Notice]:
        """Say what was carried, and why notes are still open, unless the user's own date is the reason."""
        history, found = self.history, list(self.history.carried(last_step))
        if still_open and history.ending:
            notes = "1 note is" if still_open == 1 else f"{still_open:,} notes are"
            text = f"{notes} still open, as '{history.first_to_end}' ends on {iso(history.last)}."
            found.append(Notice("still_open", text, history.first_to_end))
        return found
