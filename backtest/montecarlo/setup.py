"""One simulation, ready to run: a deal, the lane that its paths start from, and a model on that day's market."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.engine.loop import Record, branch
from backtest.engine.paths import PathStart
from backtest.engine.timeline import Timeline
from backtest.montecarlo.tally import Tally
from instruments.state import State
from instruments.step import Ledger, Step
from marketdata.dates.days import Day
from marketdata.estimates import CONFIDENCE
from marketdata.feeds.history import History
from marketdata.feeds.view import MarketView
from marketdata.models.contract import Model, Origin, Sample, Simulator
from marketdata.models.tilting import Tilt

VAR_LEVEL = 0.99


@dataclass(frozen=True)
class PathSetup:
    """All that a worker needs for one simulation. The deal comes first, as unpickling it loads users' classes."""

    deal: Deal
    start: PathStart
    simulator: Simulator
    state: pd.DataFrame | None = None  # a live deal's, a row a tranche
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def summary(self, tally: Tally, level: float = VAR_LEVEL, confidence: float = CONFIDENCE) -> pd.DataFrame:
        table = tally.summary(self.deal.instrument.tranches, level, confidence)
        table = table.assign(risk_neutral=True) if self.deal.instrument.risk_neutral else table
        table = self.deal.rating.with_terms(table, self.deal.instrument)
        return (
            table if self.state is None or "loss" not in self.state else table.assign(realised_loss=self.state["loss"])
        )

    def timeline(self, lanes: int) -> Timeline:
        return self.start.timeline(self.deal.instrument, self.deal.model.step, lanes)

    def records(self, timeline: Timeline, seed: np.random.SeedSequence, tilt: Tilt | None = None) -> Iterator[Record]:
        """Run one block."""
        lanes = timeline.copies
        feed = self.simulator.tilted_feed(seed, lanes, tilt) if tilt else self.simulator.feed(seed, lanes)
        return self.start.paths(self.deal.instrument, timeline, feed, Ledger())

    def first_day(self) -> tuple[State, Step]:
        """Give one lane at the end of the day on which paths start, and that day's market as the model holds it."""
        start, instrument = self.start, self.deal.instrument
        lane, feed = start.state.copy(), self.simulator.feed(np.random.SeedSequence(0), 1)
        if not start.live:
            lane = next(start.paths(instrument, start.timeline(instrument, instrument.step, 1), feed, Ledger())).state
        return lane, Step(start.day, lane, feed, Ledger(), branch)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {} if self.state is None else {"state": self.state}


def prepare(
    deal: Deal,
    model: Model,
    start: PathStart,
    history: History | None,
    sample: Sample | None,
    market_day: Day | None = None,
) -> PathSetup:
    """Start a model from the market of `market_day`, which by default is the day that the paths start."""
    day = start.day if market_day is None else market_day
    market = None if history is None else MarketView(history, day, start.state.lane)
    recent = None if history is None else Sample(day, history.data.known_by(day))
    origin = Origin(start.day, start.maturity, deal.instrument.needs(), market, sample, start.live, recent)
    return PathSetup(deal, start, model.prepare(origin))
