"""Review one deal on any dates: find its state on each, and simulate on from there."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.history.life import DealState, Life
from backtest.montecarlo.blocks import tallies
from backtest.montecarlo.sampling import VAR_LEVEL
from backtest.montecarlo.start import Start
from backtest.montecarlo.summaries import Simulations
from backtest.montecarlo.tally import Tally
from backtest.ratings.rate import RISK_FIGURES, certain_figures
from backtest.ratings.scales import RatingKeys
from backtest.surveillance.options import ReviewOptions
from backtest.workers.runner import Runner, fingerprint, lasting_fingerprint
from instruments.contract import Headroom
from instruments.events import Outcome
from marketdata.dataset import MarketData
from marketdata.dates.days import CALENDAR_YEAR, Day
from marketdata.models.contract import Calibration, Sample
from marketdata.notices import Notice, merged

EFFORT = ("paths", "effective_paths", "confidence")  # where sampling is not plain


class Mix(NamedTuple):
    """The days from which a simulation takes each of its inputs. In a review they are all one day."""

    state: Day
    market: Day
    parameters: Day


@dataclass(frozen=True)
class Review:
    """What was found on one day, before any rating scale is applied. It is plain data, and is kept between runs."""

    day: Day  # or the earlier day on which the deal ended
    outcome: str
    term: float  # years to maturity
    tranches: list[dict[str, Any]]  # `tranche`, `nav`, the realised `loss`, and `RISK_FIGURES`
    tests: list[Headroom]
    replay_warnings: list[Notice]
    model_warnings: list[Notice]

    @property
    def ended(self) -> bool:
        return self.outcome != Outcome.OPEN

    def term_of(self, tranche: str, keys: RatingKeys, instrument: object) -> float:
        """Give the years at which a tranche is rated."""
        if self.ended or not keys.at_wal(instrument):
            return self.term
        return keys.term_for(next(row["wal"] for row in self.tranches if row["tranche"] == tranche))

    def dumps(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def loads(cls, text: str) -> "Review":
        saved = json.loads(text)
        saved["tests"] = [Headroom(**test) for test in saved["tests"]]
        for name in ("replay_warnings", "model_warnings"):
            saved[name] = [Notice.restored(warning) for warning in saved[name]]
        return cls(**saved)


class Reviewer:
    """A review is known by its date and the data known then, so one that is at hand needs no replay."""

    def __init__(
        self, deal: Deal, data: MarketData, issue: Day, night: Day, options: ReviewOptions, runner: Runner
    ) -> None:
        self.deal, self.options, self._data, self._runner = deal, options, data, runner
        self.life = Life(deal, data, issue, night, runner.cache)
        scale = deal.rating.table() if options.sampling.settle else None  # it then decides how many paths are run
        self._inputs = fingerprint(deal.behaviour, issue, options.of_a_simulation, scale)
        self._fits: dict[Day, Calibration] = {}
        self._states: dict[Day, DealState] = {}
        if options.refit and deal.instrument.rated:
            self._fit(issue)  # a fit may read further series, which must be among those that are fingerprinted

    def data_print(self, day: Day) -> str:
        """Fingerprint the data that was known on a day."""
        return lasting_fingerprint(self._data.digests(day))

    def review_on(self, days: Sequence[Day]) -> list[Review]:
        """Take each day's review from the store if it is there, and otherwise replay to that day and simulate."""
        options, cache = self.options, self._runner.cache
        keys = {day: fingerprint("review", self._inputs, day, self.data_print(day)) for day in days}
        saved: dict[Day, str] = {}
        for day, key in keys.items():
            if self.deal.reusable and (text := cache.get(key)) is not None:
                saved[day] = text
        to_do = [day for day in keys if day not in saved]

        starts: dict[Day, Start] = {}
        with self._runner.bar("Replaying", len(to_do)) as show:
            for done, day in enumerate(to_do, 1):
                if self._state(day).outcome is Outcome.OPEN and self.deal.instrument.rated:
                    starts[day] = self._start(Mix(day, day, day))
                show(done)
        simulated = tallies(list(starts.values()), options.paths, options.seed, self._runner, sampling=options.sampling)
        for day in to_do:
            if day in starts:
                review = self._simulated_review(self._state(day), starts[day], next(simulated))
            else:
                review = self._certain_review(self._state(day))
            saved[day] = review.dumps()
            cache.put(keys[day], saved[day], simulated=day in starts)
        next(simulated, None)  # lets the progress bar and the workers close
        return [Review.loads(saved[day]) for day in days]

    def simulate_mixes(self, mixes: Sequence[Mix]) -> list[pd.DataFrame]:
        """Give the summary of a simulation of each mix."""
        simulations = Simulations(self.options.paths, self.options.seed, self._runner, self.options.sampling)
        keys = [simulations.key(["mix", self._inputs, mix, self.data_print(max(mix))]) for mix in mixes]
        found, to_do = {}, {}
        with self._runner.bar("Preparing", len(mixes)) as show:
            for done, (key, mix) in enumerate(zip(keys, mixes, strict=True), 1):
                if summary := simulations.saved(key, self.deal):
                    found[key] = summary
                else:
                    to_do[key] = self._start(mix)
                show(done)
        found |= simulations.simulate(to_do)
        return [found[key].table for key in keys]

    def _simulated_review(self, state: DealState, start: Start, tally: Tally) -> Review:
        instrument, sampling, paths = self.deal.instrument, self.options.sampling, self.options.paths
        summary = tally.summary_columns(instrument.tranches, VAR_LEVEL, sampling.confidence(paths))
        summary |= sampling.effort(tally, paths)
        figures = {name: summary[name] for name in (*RISK_FIGURES, *EFFORT, "wal") if name in summary}
        figures |= {"nav": instrument.review_value(start.lane, summary["pv"]), "loss": self.life.losses(state)}
        return self._review(state, figures, [*start.warnings, *start.simulator.warnings])

    def _certain_review(self, state: DealState) -> Review:
        """Review a note that has ended, or a position, which has no risk of default."""
        instrument = self.deal.instrument
        figures: dict[str, Any]
        if instrument.rated:
            losses = self.life.losses(state)
            figures = certain_figures(losses).to_dict("list") | {"loss": losses}
        else:
            figures = dict.fromkeys(RISK_FIGURES, np.nan) | {"loss": 0.0}
        return self._review(state, figures | {"nav": instrument.value(state.lane)[0]}, [])

    def _review(self, state: DealState, figures: Mapping[str, Any], model_warnings: Sequence[Notice]) -> Review:
        """Each of the `figures` has one value a tranche, or one for them all."""
        instrument = self.deal.instrument
        columns = {name: np.broadcast_to(values, len(instrument.tranches)).tolist() for name, values in figures.items()}
        rows = [
            {name: values[place] for name, values in columns.items()} | {"tranche": tranche}
            for place, tranche in enumerate(instrument.tranches)
        ]
        return Review(
            day=state.day,
            outcome=state.outcome.value,
            term=(self.life.maturity - state.day) / CALENDAR_YEAR,
            tranches=rows,
            tests=list(instrument.headroom(state.lane)) if state.outcome is Outcome.OPEN else [],
            replay_warnings=merged(state.warnings),
            model_warnings=list(model_warnings),
        )

    def _state(self, day: Day) -> DealState:
        if day not in self._states:
            self._states[day] = self.life.on(day)
        return self._states[day]

    def _fit(self, day: Day) -> Calibration:
        if not self.options.refit:
            return Calibration(self.deal.model)
        if day not in self._fits:
            self._fits[day] = self.deal.model.fit(self.deal.instrument.needs(), self._sample(day), False)
        return self._fits[day]

    def _sample(self, day: Day) -> Sample:
        return Sample(day, self._data.known_by(day))

    def _start(self, mix: Mix) -> Start:
        fitted_on = mix.parameters if self.options.refit else self.life.issue
        fit, state, history = self._fit(fitted_on), self._state(mix.state), self.life.history_on(mix.state)
        start = Start.from_state(self.deal, fit.model, state, history, self._sample(fitted_on), mix.market)
        return replace(start, warnings=fit.warnings, state_table=pd.DataFrame({"loss": self.life.losses(state)}))
