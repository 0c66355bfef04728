"""The start of a simulation: a deal, the lane that its paths fan out from, and a model on that day's market."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.engine.loop import Record, branch, run_loop
from backtest.engine.timeline import Timeline, open_lives
from backtest.history.life import DealState, restarted
from instruments.events import Event
from instruments.state import State
from instruments.step import Ledger, Step
from marketdata.dates.days import CALENDAR_YEAR, NEVER, Day
from marketdata.dates.periods import Period
from marketdata.feeds.history import History
from marketdata.feeds.view import Feed, MarketView
from marketdata.models.contract import Model, Origin, Sample, Simulator
from marketdata.models.tilting import Tilt
from marketdata.notices import Notice


@dataclass(frozen=True)
class Start:
    """All that a worker needs for one simulation. The deal comes first, as unpickling it loads users' classes.

    There are two ways to one: `at_issue` and `from_state`. A model takes its parameters from their `sample`, and its
    starting levels from their `history`. With neither, it runs on the parameters that the deal states.
    """

    deal: Deal
    day: Day
    lane: State  # about to be issued or, if `live`, as it stands at the end of `day`
    live: bool
    simulator: Simulator
    state_table: pd.DataFrame | None = None  # a live deal's, a row a tranche
    notes: Sequence[str] = ()
    warnings: Sequence[Notice] = ()

    @classmethod
    def at_issue(cls, deal: Deal, model: Model, day: Day, history: History | None, sample: Sample | None) -> "Start":
        lane = open_lives(deal.instrument, np.array([day]))
        return cls._prepared(deal, model, day, lane, False, history, sample, day)

    @classmethod
    def from_state(
        cls, deal: Deal, model: Model, state: DealState, history: History, sample: Sample, market_day: Day | None = None
    ) -> "Start":
        """The paths' PV counts from the state's day. Their market is of that day too, unless `market_day` is given."""
        lane = restarted(deal, state, history)
        market_day = state.day if market_day is None else market_day
        return cls._prepared(deal, model, state.day, lane, True, history, sample, market_day)

    @classmethod
    def _prepared(
        cls,
        deal: Deal,
        model: Model,
        day: Day,
        lane: State,
        live: bool,
        history: History | None,
        sample: Sample | None,
        market_day: Day,
    ) -> "Start":
        market, recent = None, None
        if history is not None:
            market = MarketView(history, market_day, lane.lane)
            recent = Sample(market_day, history.data.known_by(market_day))
        origin = Origin(day, int(lane.maturity[0]), deal.instrument.needs(), market, sample, live, recent)
        return cls(deal, day, lane, live, model.prepare(origin))

    @property
    def maturity(self) -> Day:
        return int(self.lane.maturity[0])

    @property
    def term(self) -> float:
        """The calendar years left to maturity, as a rating scale counts them."""
        return (self.maturity - self.day) / CALENDAR_YEAR

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """What a result shows of its start."""
        return {} if self.state_table is None else {"state": self.state_table}

    def timeline(self, lanes: int, step: Period | None = None) -> Timeline:
        """Paths take the model's step, unless given another. A live deal is tested as often as its replay was."""
        instrument = self.deal.instrument
        step = step or self.deal.model.step
        if self.live and Event.TEST in instrument.each_step and not instrument.tests_between_steps:
            step = min(step, instrument.step, key=lambda period: period.years)
        every = step if instrument.path_dependent else None
        return Timeline(instrument, self.lane, every, after=self.day if self.live else -NEVER, copies=lanes)

    def block(self, timeline: Timeline, seed: np.random.SeedSequence, tilt: Tilt | None = None) -> Iterator[Record]:
        """Draw one block of paths, and run the deal on them."""
        lanes = timeline.copies
        feed = self.simulator.tilted_feed(seed, lanes, tilt) if tilt else self.simulator.feed(seed, lanes)
        return self.paths(timeline, feed, Ledger())

    def paths(self, timeline: Timeline, feed: Feed, ledger: Ledger) -> Iterator[Record]:
        lanes = self.lane.broadcast(timeline.copies) if self.live else None
        return run_loop(self.deal.instrument, timeline, feed, ledger, lanes)

    def first_day(self, ledger: Ledger) -> tuple[State, Step]:
        """Give one lane at the end of the day on which paths start, and that day's market as the model holds it."""
        seed = np.random.SeedSequence(0)
        if self.live:
            lane = self.lane.copy()
        else:
            lane = next(self.block(self.timeline(1, self.deal.instrument.step), seed)).state
        return lane, Step(self.day, lane, self.simulator.feed(seed, 1), ledger, branch)
