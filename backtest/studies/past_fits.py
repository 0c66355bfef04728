"""Fit a deal's model on each of many past dates, from the data known on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import pandas as pd

from backtest.deals.deal import Deal
from backtest.montecarlo.start import Start
from marketdata.dataset import MarketData
from marketdata.dates.days import Day, iso
from marketdata.dates.periods import Period
from marketdata.errors import InputError, Problem
from marketdata.models.contract import Calibration, Model, Sample, Simulator
from marketdata.notices import Notice
from marketdata.series import Series

Prepared = TypeVar("Prepared", Start, Simulator)

_SHOWN_WARNINGS = 5


class NothingToScore(InputError):
    """The request is sound, but the data holds no outcome for one part of a validation."""


@dataclass(frozen=True)
class Scored:
    """One part of a validation."""

    tables: Mapping[str, pd.DataFrame]
    span: tuple[Day, Day]
    notes: Sequence[str]
    warnings: Sequence[Notice]


class PastFits:
    """Takes dates in order. Without `refit`, each has the sample of the first that could be fitted."""

    def __init__(
        self, deal: Deal, data: MarketData, window: Period | None, refit: bool, noun: str, date_noun: str
    ) -> None:
        """The nouns are for messages, such as "prediction" and "issue date"."""
        self._deal = deal
        self._data = data
        self._window = window
        self._refit = refit
        self._noun = noun
        self._date_noun = date_noun
        self._fitting = refit and type(deal.model).fit is not Model.fit
        self._first_sample: Sample | None = None
        self._warned: dict[Notice, None] = {}
        self.too_early: list[Problem] = []  # the dates before the first that could be fitted, each with its reason

    def prepared(self, day: Day, prepare: Callable[[Model, Sample], Prepared]) -> Prepared | None:
        """Prepare the model as it would have been on `day`, unless that is too early to fit it."""
        sample = self._first_sample
        if sample is None or self._refit:
            sample = self._sample(day)
        try:
            fit = self._fit(sample)
            prepared = prepare(fit.model, sample)
        except InputError as error:
            if self._first_sample is not None:
                raise InputError(f"the prediction for {iso(day)} failed: ", error) from error
            self.too_early.append(Problem(iso(day), error))
            return None
        if self._first_sample is None:
            self._first_sample = sample
        self._keep_warnings(fit, prepared)
        return prepared

    @property
    def note(self) -> str:
        known = f"the last {self._window} of data" if self._window else "the data"
        if self._fitting:
            return f"Each {self._noun} is fitted on {known} known on its {self._date_noun}."
        which = "each" if self._refit else "the first"
        return f"The model's keys stay as stated. It sees only {known} known on {which} {self._date_noun}."

    @property
    def warnings(self) -> list[Notice]:
        warnings = list(self._warned)[:_SHOWN_WARNINGS]
        if more := len(self._warned) - len(warnings):
            warnings.append(Notice("more_fit_warnings", f"The fits gave {more:,} more warnings."))
        if self.too_early:
            text = (
                f"The first {len(self.too_early):,} of the {self._date_noun}s are too early to fit, "
                f"up to {self.too_early[-1]}"
            )
            warnings.append(Notice("too_early_to_fit", text, self._deal.name))
        return warnings

    def _fit(self, sample: Sample) -> Calibration:
        model = self._deal.model
        if not self._fitting:
            return Calibration(model)
        return model.fit(self._deal.instrument.needs(), sample, False)

    def _keep_warnings(self, fit: Calibration, prepared: Start | Simulator) -> None:
        simulator = prepared.simulator if isinstance(prepared, Start) else prepared
        self._warned |= dict.fromkeys([*fit.warnings, *simulator.warnings])

    def _sample(self, day: Day) -> Sample:
        known = self._data.known_by(day)
        if self._window is None:
            return Sample(day, known)
        first = self._window.after(day, -1)

        def within_the_window(name: str) -> Series:
            series = known[name]
            recent = series.known >= first
            return replace(series, days=series.days[recent], values=series.values[recent])

        return Sample(day, MarketData(known.names, within_the_window))
