"""Review one deal on any dates: find its state on each, and simulate on from there."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.history.life import DealState, Life
from backtest.montecarlo.blocks import Sampling, SimulationRequest, summaries, tallies
from backtest.montecarlo.setup import PathSetup, prepare
from backtest.ratings.scales import RatingKeys
from backtest.workers.runner import Runner, fingerprint
from instruments.contract import Headroom
from instruments.events import Outcome
from marketdata.dataset import MarketData
from marketdata.dates.days import CALENDAR_YEAR, Day
from marketdata.models.contract import Calibration, Sample
from marketdata.repeats import merged

FIGURES = ("pd", "pd_se", "pd_lower", "pd_upper", "expected_loss", "expected_loss_se")
EFFORT = ("paths", "effective_paths", "confidence")  # where sampling is not plain


@dataclass(frozen=True)
class Review:
    """What was found on one day, before any rating scale is applied. It is plain data, and is kept between runs."""

    day: Day  # or the earlier day on which the deal ended
    outcome: str
    term: float  # years to maturity
    tranches: list[dict[str, Any]]  # `tranche`, `nav`, the realised `loss`, and `FIGURES`
    headroom: list[dict[str, Any]]
    replay_warnings: list[str]
    model_warnings: list[str]

    @property
    def ended(self) -> bool:
        return self.outcome != Outcome.OPEN

    def term_of(self, tranche: str, keys: RatingKeys, instrument: object) -> float:
        """Give the years at which a tranche is rated."""
        if self.ended or not keys.at_wal(instrument):
            return self.term
        return keys.term_for(next(row["wal"] for row in self.tranches if row["tranche"] == tranche))

    @property
    def tests(self) -> list[Headroom]:
        return [Headroom(**one) for one in self.headroom]


class Reviewer:
    """A review is known by its date and the data known then, so one that is at hand needs no replay."""

    def __init__(
        self,
        deal: Deal,
        data: MarketData,
        issue: Day,
        night: Day,
        paths: int,
        seed: int,
        refit: bool,
        sampling: Sampling,
        runner: Runner,
    ) -> None:
        self.deal, self.refit, self._data, self._runner = deal, refit, data, runner
        self._paths, self._seed, self._sampling = paths, seed, sampling
        self.life = Life(deal, data, issue, night, runner.cache)
        self.options = paths, seed, refit, sampling.arguments
        self.inputs = fingerprint(deal.behaviour, issue, self.options, sampling.settle and deal.rating.table())
        self._fits: dict[Day, Calibration] = {}
        self._states: dict[Day, DealState] = {}
        if refit and deal.instrument.rated:
            self._fit(issue)  # a fit may read further series, which must be among those that are fingerprinted

    def known_data(self, day: Day) -> str:
        return fingerprint(self._data.digests(day))

    def reviews(self, days: Sequence[Day]) -> list[Review]:
        cache = self._runner.cache
        keys = {day: fingerprint("review", self.inputs, day, self.known_data(day)) for day in days}
        texts = {day: cache.get(key) if self.deal.reusable else None for day, key in keys.items()}
        todo, cases = [day for day in keys if texts[day] is None], {}
        with self._runner.bar("Replaying", len(todo)) as show:
            for done, day in enumerate(todo, 1):
                if self._state(day).outcome is Outcome.OPEN and self.deal.instrument.rated:
                    cases[day] = self._case(day, day, day)
                show(done)
        found = tallies(list(cases.values()), self._paths, self._seed, self._runner, sampling=self._sampling)
        for day in todo:
            summary = self._sampling.summary(cases[day], next(found), self._paths) if day in cases else None
            texts[day] = text = json.dumps(asdict(self._review(self._state(day), cases.get(day), summary)))
            cache.put(keys[day], text, simulated=day in cases)
        next(found, None)
        return [Review(**json.loads(texts[day] or "")) for day in days]

    def mixed(self, mixes: Sequence[tuple[Day, Day, Day]]) -> list[pd.DataFrame]:
        """Simulate one day's state on the market of a second day, with the parameters of a third."""
        jobs = [
            SimulationRequest(
                ["mix", self.inputs, mix, self.known_data(max(mix))], partial(self._case, *mix), self.deal.reusable
            )
            for mix in mixes
        ]
        return [one.table for one in summaries(jobs, self._paths, self._seed, self._runner, self._sampling)]

    def _review(self, state: DealState, case: PathSetup | None, summary: pd.DataFrame | None) -> Review:
        instrument = self.deal.instrument
        navs, losses = instrument.value(state.lane)[0], self.life.losses(state) * instrument.rated
        if case is not None and summary is not None:
            navs, figures = (
                instrument.review_value(case.start.state, summary["pv"].to_numpy()),
                summary.filter([*FIGURES, *EFFORT, "wal"]),
            )
        else:
            certain = pd.DataFrame(
                {"pd": losses > 0, "pd_lower": losses > 0, "pd_upper": losses > 0, "expected_loss": losses}
            )
            figures = certain.reindex(columns=FIGURES, fill_value=0).astype(float) * (1 if instrument.rated else np.nan)
        return Review(
            day=state.day,
            outcome=state.outcome.value,
            term=(self.life.maturity - state.day) / CALENDAR_YEAR,
            tranches=figures.assign(tranche=instrument.tranches, nav=navs, loss=losses).to_dict("records"),
            headroom=[asdict(one) for one in instrument.headroom(state.lane)] if state.outcome is Outcome.OPEN else [],
            replay_warnings=merged(state.warnings),
            model_warnings=[*case.warnings, *case.simulator.warnings] if case else [],
        )

    def _state(self, day: Day) -> DealState:
        if day not in self._states:
            self._states[day] = self.life.on(day)
        return self._states[day]

    def _fit(self, day: Day) -> Calibration:
        if day not in self._fits:
            model, sample = self.deal.model, Sample(day, self._data.known_by(day))
            self._fits[day] = (
                model.fit(self.deal.instrument.needs(), sample, False) if self.refit else Calibration(model)
            )
        return self._fits[day]

    def _case(self, state: Day, market: Day, parameters: Day) -> PathSetup:
        fitted_on, start = parameters if self.refit else self.life.issue, self.life.start(self._state(state))
        fit, sample = self._fit(fitted_on), Sample(fitted_on, self._data.known_by(fitted_on))
        case = prepare(self.deal, fit.model, start, self.life.history_on(state), sample, market)
        return replace(case, warnings=fit.warnings, state=pd.DataFrame({"loss": self.life.losses(self._state(state))}))
