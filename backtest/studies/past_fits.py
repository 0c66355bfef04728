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
from marketdata.errors import InputError
from marketdata.models.contract import Calibration, Model, Sample, Simulator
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
    warnings: Sequence[str]


class PastFits:
    """Takes dates in order. Without `refit`, each has the sample of the first that could be fitted."""

    def __init__(self, deal: Deal, data: MarketData, length: Period | None, refit: bool, dates: str) -> None:
        self._deal, self._data, self._length, self._refit = deal, data, length, refit
        self._dates = dates  # what they are, for messages
        self._fitting = refit and type(deal.model).fit is not Model.fit
        self._first: Sample | None = None
        self._warned: dict[str, None] = {}
        self.too_early: list[str] = []  # the dates before the first that could be fitted, each with its reason

    def prepared(self, day: Day, prepare: Callable[[Model, Sample], Prepared]) -> Prepared | None:
        """Prepare the model as it would have been on `day`, unless that is too early to fit it."""
        deal = self._deal
        sample = self._first if self._first and not self._refit else self._sample(day)
        try:
            fit = deal.model.fit(deal.instrument.needs(), sample, False) if self._fitting else Calibration(deal.model)
            prepared = prepare(fit.model, sample)
        except InputError as error:
            if self._first:
                raise InputError(f"the prediction for {iso(day)} failed: {error}") from error
            self.too_early.append(f"{iso(day)}: {error}")
            return None
        self._first = self._first or sample
        self._keep_warnings(fit, prepared)
        return prepared

    def _keep_warnings(self, fit: Calibration, prepared: Start | Simulator) -> None:
        simulator = prepared.simulator if isinstance(prepared, Start) else prepared
        self._warned |= dict.fromkeys([*fit.warnings, *simulator.warnings])

    @property
    def note(self) -> str:
        known = f"the last {self._length} of data" if self._length else "the data"
        if self._fitting:
            return f"Each prediction is fitted on {known} known on its {self._dates}."
        which = "each" if self._refit else "the first"
        return f"The model's keys stay as stated. It sees only {known} known on {which} {self._dates}."

    @property
    def warnings(self) -> list[str]:
        found = list(self._warned)[:_SHOWN_WARNINGS]
        if more := len(self._warned) - len(found):
            found.append(f"The fits gave {more:,} more warnings.")
        if self.too_early:
            found.append(
                f"The first {len(self.too_early):,} of the {self._dates}s are too early to fit, "
                f"up to {self.too_early[-1]}"
            )
        return found

    def _sample(self, day: Day) -> Sample:
        known = self._data.known_by(day)
        if self._length is None:
            return Sample(day, known)
        first = self._length.after(day, -1)

        def recent(name: str) -> Series:
            series = known[name]
            return replace(series, days=series.days[series.known >= first], values=series.values[series.known >= first])

        return Sample(day, MarketData(known.names, recent))
