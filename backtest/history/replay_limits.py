"""What a replay may keep and take. A request over a limit is refused before the work, or early in it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from backtest.engine.ledger import KeptLedger
from backtest.history.replay import Replay
from instruments.capabilities.prices import MarkedByModel
from instruments.contract import Instrument
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import CALENDAR_YEAR, Day
from marketdata.dates.periods import DAILY, Period
from marketdata.errors import InputError, Wording, option

MAX_NAV_ROWS = 10_000_000
MAX_LEDGER_ROWS = 20_000_000
MAX_MARKING_MINUTES = 30
_LONGER_STEP = ("a longer ", option("step"))
_FEWER = ("a longer ", option("every"), ", or fewer years of issues.")


def check_replays(replays: Sequence[Replay], steps: Sequence[Period], kept_months: int) -> None:
    """Refuse too many NAV rows, or marks that would take too long. With `kept_months` of 0, every step has a row."""
    rows = 0
    seconds = 0.0
    for replay, step in zip(replays, steps, strict=True):
        instrument = replay.deal.instrument
        kept_every = Period(kept_months, "m") if kept_months else step
        rows += _steps(replay, kept_every) * len(instrument.tranches)
        if isinstance(instrument, MarkedByModel):
            seconds += instrument.marking_seconds(len(replay.issues), _steps(replay, step))
    if rows > MAX_NAV_ROWS:
        thinner: Wording = _LONGER_STEP
        if set(steps) == {DAILY}:
            thinner = option("record", "year" if kept_months else "month")
        problem = f"this run would keep up to {rows:,} NAV rows, over the limit of {MAX_NAV_ROWS:,}."
        raise InputError(problem, " Give ", thinner, ", ", _FEWER)
    if seconds > 60 * MAX_MARKING_MINUTES:
        minutes = math.ceil(seconds / 60)
        problem = f"this run's marks would take about {minutes:,} minutes, over the limit of {MAX_MARKING_MINUTES}."
        raise InputError(problem, " Give ", _LONGER_STEP, ", ", _FEWER)


def _steps(replay: Replay, every: Period) -> int:
    """Count the steps of all the lives, if none ends early."""
    years = (np.minimum(replay.lives.maturity, replay.until) - replay.issues) / CALENDAR_YEAR
    return int((years / every.years).round().sum()) + len(replay.issues)


class BoundedLedger(KeptLedger):
    """For vintages. How often a rule will trade cannot be told beforehand, so its entries are counted as they come."""

    def __init__(self, instrument: Instrument[Any], lanes: int, further_parts: Sequence[str] = ()) -> None:
        super().__init__(instrument, lanes, further_parts)
        self._rows = 0

    def cash(self, day: Day, lanes: Ints, cause: str, amount: Floats, tranche: str) -> None:
        entries = np.count_nonzero(amount)
        if len(amount) == 1:  # one amount stands for every lane
            entries *= len(lanes)
        self._count(entries)
        super().cash(day, lanes, cause, amount, tranche)

    def event(self, day: Day, lanes: Ints, name: str, value: Floats, detail: str) -> None:
        self._count(len(lanes))
        super().event(day, lanes, name, value, detail)

    def _count(self, rows: int | np.integer[Any]) -> None:
        self._rows += int(rows)
        if self._rows > MAX_LEDGER_ROWS:
            raise InputError(
                f"this run's cash flows and events are over the limit of {MAX_LEDGER_ROWS:,}. Give ", _FEWER
            )
