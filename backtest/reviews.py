"""Review one live note: replay it, and at each review simulate on from its state."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.checkpoint import Checkpoint
from backtest.engine.loop import Record
from backtest.engine.paths import Start
from backtest.ratings.scales import DEFAULTED, UNRATED
from backtest.ratings.stability import buffered
from backtest.replay import Replay
from backtest.simulation import Case, Job, Summary, prepare
from instruments.events import Outcome
from instruments.step import Ledger
from marketdata.dataset import MarketData
from marketdata.dates.days import Day, as_dates
from marketdata.dates.periods import Period
from marketdata.dates.schedules import step_days
from marketdata.models.contract import Calibration, Sample

REPAID = "repaid"
_FIGURES = ("pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se")


class _Warnings(Ledger):
    def __init__(self) -> None:
        self.texts: list[str] = []

    def warn(self, text: str) -> None:
        self.texts.append(text)


class Reviews:
    """A note's state at its issue and every period after, and the simulations that rate it."""

    def __init__(self, replay: Replay, data: MarketData, every: Period, refit: bool) -> None:
        self.deal, self._replay, self._data, self.refit = replay.deal, replay, data, refit
        self.keys = replay.deal.rating.for_surveillance()
        self.issue = int(replay.issues[0])
        later = step_days(replay.issues, replay.lives.maturity, every)[0]
        days, ledger = {self.issue, *later[later <= replay.until].tolist()}, _Warnings()
        self.starts: list[Start] = []
        for record in replay.records(replay.timeline(also_step_on=list(days)), ledger):
            if record.outcome is not None:
                self.end: Record = record
            elif record.day in days:
                self.starts.append(Start(record.day, record.state.copy(), live=True))
        self.warnings = [*ledger.texts, *replay.warnings(self.end.day, self.end.outcome is Outcome.OPEN)]
        self._fits: dict[Day, Calibration] = {}
        for start in self.starts if self.deal.instrument.rated else ():
            self.keys.limits_at(start.term)
        if self.starts:
            self._case(0, 0, 0)  # reads every series that the model needs, so that jobs can fingerprint them

    def job(self, state: int, market: int | None = None, parameters: int | None = None) -> Job:
        """Simulate one review's state, by default with that review's market and parameters."""
        market, parameters = state if market is None else market, state if parameters is None else parameters
        start, days = self.starts[state], (self.starts[market].day, self._sample_day(parameters))
        inputs = [
            self.deal.document,
            self.deal.code,
            self.refit,
            Checkpoint(start.day, start.state).dumps(),
            days,
        ]
        return Job([*inputs, self._data.digests(max(days))], partial(self._case, state, market, parameters))

    def table(self, found: Sequence[Summary], buffer: float) -> pd.DataFrame:
        """Give a row a review and tranche, and last the note's end if it has come."""
        instrument, rows = self.deal.instrument, []
        held: dict[str, str] = {}
        for start, summary in zip(self.starts, found, strict=True):
            navs = instrument.review_value(start.state, summary.table["pv"].to_numpy())
            for nav, row in zip(navs, summary.table.to_dict("records"), strict=True):
                name, rating = row["tranche"], UNRATED
                if instrument.rated:
                    held[name] = rating = buffered(self.keys, held.get(name), row[self.keys.by], summary.term, buffer)
                rows.append(
                    (
                        start.day,
                        name,
                        nav,
                        *(row.get(key, np.nan) for key in _FIGURES),
                        rating,
                        Outcome.OPEN.value,
                    )
                )
        rows += self._final_rows()
        table = pd.DataFrame(rows, columns=["date", "tranche", "nav", *_FIGURES, "rating", "outcome"])
        grades = (
            {grade: float(notch) for notch, grade in enumerate(self.keys.resolved.grades)} if self.keys.resolved else {}
        )
        return table.assign(date=as_dates(table["date"].to_numpy()), notch=table["rating"].map(grades).astype(float))

    def changes(self, table: pd.DataFrame) -> Iterator[tuple[int, Any, Any]]:
        """Give the number of each review that moved a rating, with the tranche's rows before and after."""
        for _, own in table.groupby("tranche", sort=False):
            for review, (before, after) in enumerate(pairwise(own.itertuples()), 1):
                if after.rating not in (before.rating, REPAID):
                    yield review, before, after

    def _final_rows(self) -> list[tuple[Any, ...]]:
        day, state, outcome = self.end
        if outcome is None or outcome is Outcome.OPEN:
            return []
        instrument, scale, rows = self.deal.instrument, self.keys.resolved, []
        payoff = instrument.payoff(state, outcome)
        for name, nav, loss in zip(instrument.tranches, instrument.value(state)[0], payoff.loss[0], strict=True):
            figures, rating = (np.nan,) * len(_FIGURES), UNRATED
            if instrument.rated:
                figures = (float(loss > 0), 0.0, float(loss > 0), loss, 0.0)
            if instrument.rated and scale:
                # A note that has cashed in is still outstanding, and is backed by cash.
                rating = DEFAULTED if loss > 0 else scale.grades[0] if outcome is Outcome.CASH_IN else REPAID
            rows.append((day, name, nav, *figures, rating, outcome.value))
        return rows

    def _sample_day(self, review: int) -> Day:
        return self.starts[review if self.refit else 0].day

    def _case(self, state: int, market: int, parameters: int) -> Case:
        day = self._sample_day(parameters)
        sample = Sample(day, self._data.known_by(day))
        if day not in self._fits:
            model = self.deal.model
            self._fits[day] = (
                model.fit(self.deal.instrument.needs(), sample, False) if self.refit else Calibration(model)
            )
        fit = self._fits[day]
        case = prepare(self.deal, fit.model, self.starts[state], self._replay.history, sample, self.starts[market].day)
        return replace(case, fit_warnings=fit.warnings)
