"""The model of a credit index whose spread has clustered volatility and fat tails, fitted on its own past."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.feeds.credit import IndexSpread
from marketdata.feeds.fixings import weights_of
from marketdata.feeds.view import Need
from marketdata.models.contract import Calibration, Origin, Sample, need_of
from marketdata.models.credit_index.calibration import aligned, fit_roll_down, rounded_keys
from marketdata.models.credit_index.garch import GarchProcess
from marketdata.models.credit_index.garch_fit import SpreadChanges, evidence_tables, fit_garch, fit_reversion
from marketdata.models.credit_index.keys import HIGHEST_SPREAD_BP
from marketdata.models.credit_index.model import IndexModel
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT


class GarchIndexModel(IndexModel):
    """The paper's mean reversion, roll-down and defaults, with a volatility that is fitted on each start's history."""

    kind: Literal["garch"] = "garch"

    def history_from(self, day: Day) -> Day:
        return -NEVER if self.calibration.first is None else to_day(self.calibration.first)

    def alternatives(self) -> Sequence[Mapping[str, Any]]:
        return (*super().alternatives(), {"kind": "mean_reversion"})

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        changes = self._changes(needs, sample)
        keys, tables = fit_roll_down(self, sample)
        warnings = []
        reversion = fit_reversion(changes)
        if reversion and reversion.mean_spread <= HIGHEST_SPREAD_BP * BASIS_POINT:
            long_term_bp = reversion.mean_spread / BASIS_POINT
            keys |= rounded_keys({"mean_reversion": reversion.speed, "long_term_spread_bp": long_term_bp})
        else:
            text = "Where the spreads show no clear reversion, mean_reversion and long_term_spread_bp stay as stated."
            warnings.append(Notice("no_mean_reversion", text, "model.mean_reversion"))
        if self.calibration.gamma != 1:
            text = "model.calibration.gamma plays no part in the garch model."
            warnings.append(Notice("unused_gamma", text, "model.calibration.gamma"))
        notes = [f"Fitted on {_described(changes)}. Each simulation fits the volatility afresh, so it has no keys."]
        if evidence:
            tables = evidence_tables(changes, fit_garch(changes)) | tables
        return Calibration(self.changed(**keys), tables, notes, warnings)

    def _spreads(self, origin: Origin, spread: float | None, per_year: float) -> tuple[GarchProcess, list[str]]:
        assert origin.sample is not None and spread is not None  # there is no stated start
        changes = self._changes(origin.needs, origin.sample)
        garch = fit_garch(changes)
        recent = changes if origin.recent is None else self._changes(origin.needs, origin.recent)
        variance = recent.variance_on(garch, origin.day)
        one_index = np.ones((1, 1))
        speed = self.mean_reversion * one_index
        volatility = np.sqrt(garch.long_run) * one_index
        process = GarchProcess(
            start=origin.day,
            initial=spread * one_index,
            level=self._log_level(self.long_term_spread_bp * one_index, speed, volatility, None, per_year),
            speed=speed,
            volatility=volatility,
            weights=np.ones(1),
            correlation=one_index,
            jumps=None,
            garch=garch,
            variance=variance,
        )
        note = (
            f"Volatility starts at {np.sqrt(variance):.0%}, on spreads up to {iso(recent.days[-1])}, and tends to "
            f"{volatility.item():.0%}. It is a GARCH fitted on {_described(changes)}: reaction {garch.reaction:.2f}, "
            f"persistence {garch.persistence:.3f}, {garch.freedom:.1f} degrees of freedom. Spreads revert to "
            f"{self.long_term_spread_bp:g} bp at {self.mean_reversion:g} a year."
        )
        return process, [note]

    def _changes(self, needs: Sequence[Need[Any]], sample: Sample) -> SpreadChanges:
        need = need_of(needs, IndexSpread)
        weights = weights_of(need.blend)
        days, table = aligned(self, Sample(sample.day, need.in_spreads(sample.data)), list(weights))
        changes = SpreadChanges.of(days, table @ np.array(list(weights.values())))
        changes.check(", ".join(weights))
        return changes


def _described(changes: SpreadChanges) -> str:
    return f"{changes.count:,} {changes.frequency} changes from {iso(changes.days[0])} to {iso(changes.days[-1])}"
