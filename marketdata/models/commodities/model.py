"""What the [model] tables of all commodity deals share: the window of history, and how paths are drawn."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from marketdata.arrays import Floats
from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.dates.periods import DAILY
from marketdata.errors import InputError
from marketdata.feeds.fixings import Prices, find_all
from marketdata.feeds.view import Need
from marketdata.models.commodities.paths import PriceProcess, PriceSimulator
from marketdata.models.commodities.risk_neutral import RiskNeutralProcess
from marketdata.models.commodities.window import PriceWindow, align
from marketdata.models.contract import Calibration, Model, Origin, Sample, need_of
from marketdata.models.rates import CirCurve, RateKeys, RateModel
from marketdata.notices import Notice
from marketdata.sections import Date, Tenor

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class FittedProcess:
    process: PriceProcess
    notes: Sequence[str]
    warnings: Sequence[Notice] = ()


class CommodityModel(RateKeys, Model):
    """A model that takes all its parameters from a window of history, each time that it is prepared."""

    first: Date | None = Field(default=None, alias="from")
    last: Date | None = Field(default=None, alias="to")
    window: Tenor | None = None  # at most this much history, back from the window's end
    whole_paths: bool = False  # step through time even where the terms observe only a few dates
    step: Tenor = DAILY
    measure: Literal["historical", "risk_neutral"] = "historical"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.first and self.last and self.first >= self.last:
            raise ValueError("from must be before to")
        return self

    @abstractmethod
    def _fitted(self, window: PriceWindow, origin: Origin, prices: Floats) -> FittedProcess:
        """Fit the window, for paths that start from `prices`, shape (commodities,)."""

    @abstractmethod
    def _evidence(self, window: PriceWindow) -> tuple[dict[str, "pd.DataFrame"], Sequence[str]]:
        """Give a calibration's own tables, and notes on them."""

    def history_from(self, day: Day) -> Day:
        end = day if self.last is None else min(day, to_day(self.last))
        first = -NEVER if self.first is None else to_day(self.first)
        return first if self.window is None else max(first, int(self.window.after(end, -1)))

    def prepare(self, origin: Origin) -> PriceSimulator:
        assert origin.market is not None and origin.sample is not None  # there is no stated start
        need = need_of(origin.needs, Prices)
        prices = origin.market[need]
        not_positive = np.flatnonzero(prices[0] <= 0)
        if len(not_positive):
            column = not_positive[0]
            raise InputError(
                f"series '{need.names[column]}' is {prices[0, column]:g} on {iso(origin.day)}, and paths cannot "
                "start from a price of zero or less. Choose another date."
            )
        window = self._window(origin.needs, origin.sample)
        rates = self.rate_model(origin)
        if self.measure == "historical":
            fitted = self._fitted(window, origin, prices[0])
        else:
            fitted = _risk_neutral(window, rates)
        warnings = [*window.warnings, *fitted.warnings, *self._cut_short(origin.sample)]
        return PriceSimulator(origin.day, prices, fitted.process, rates, [*fitted.notes, rates.note], warnings)

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        if not evidence:
            return Calibration(self)
        from marketdata.models.commodities.rolling import rolling_tables

        window = self._window(needs, sample)
        tables, notes = self._evidence(window)
        rolling, rolling_note = rolling_tables(window)
        notes = [
            f"Fitted on {window.description}. Each simulation fits this model afresh, so no key changes.",
            *notes,
            rolling_note,
        ]
        return Calibration(self, tables | rolling, notes, [*window.warnings, *self._cut_short(sample)])

    def alternatives(self) -> Sequence[Mapping[str, Any]]:
        """The paper's three approaches on the stated window, and its choices of recent history and of q."""
        return (
            {"kind": "bootstrap"},
            {"kind": "bootstrap", "block_length": "auto"},
            {"kind": "bootstrap", "method": "stationary"},
            {"kind": "bootstrap", "method": "local"},
            *({"kind": "bootstrap", "window": length} for length in ("7y", "15y")),
            {"kind": "bootstrap", "remove_drift": True},
            *({"kind": "trend", "signal_to_noise": q} for q in (2e-9, 3e-9, 5e-9)),
            {"kind": "agency"},
        )

    def for_prices(self) -> Mapping[str, Any]:
        return {"measure": "risk_neutral"}

    def _window(self, needs: Sequence[Need[Any]], sample: Sample) -> PriceWindow:
        first = None if self.first is None else to_day(self.first)
        last = None if self.last is None else to_day(self.last)
        if first is not None and first >= sample.day:
            raise InputError(f"model.from is {iso(first)}, but only data known by {iso(sample.day)} may be used.")
        return align(find_all(sample.data, need_of(needs, Prices).names), first, last, self.window)

    def _cut_short(self, sample: Sample) -> list[Notice]:
        if self.last is None or to_day(self.last) <= sample.day:
            return []
        text = f"model.to is {self.last}, after the date of the fit. The window stops at the data known by then."
        return [Notice("window_past_fit_date", text, "model.to")]


def _risk_neutral(window: PriceWindow, rates: RateModel) -> FittedProcess:
    curve = CirCurve(rates.cir, np.array([rates.short_rate])) if rates.cir else rates.curve
    notes = [
        "Prices are risk-neutral, whatever the model's kind: they are lognormal and grow at the interest rate, with no "
        f"convenience yield. Volatilities and correlations are not implied, but those of {window.description}."
    ]
    if window.frequency != "daily":
        notes.append("If these prices are period averages, their returns understate the volatilities.")
    return FittedProcess(RiskNeutralProcess.of(window, curve), notes)
