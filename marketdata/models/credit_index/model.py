"""The model of a rolling credit index: it starts paths from a market, and is fitted to history."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from marketdata.arrays import Floats
from marketdata.dates.days import DAYS_A_YEAR, Day, to_day
from marketdata.errors import InputError, option
from marketdata.feeds.credit import IndexQuote, IndexSpread
from marketdata.feeds.curves import Discounting
from marketdata.feeds.defaults import IndexDefaults
from marketdata.feeds.view import Need
from marketdata.models.contract import Calibration, Origin, Sample, need_of
from marketdata.models.credit_index.calibration import calibrate
from marketdata.models.credit_index.defaults import DefaultProcess
from marketdata.models.credit_index.keys import (
    HIGHEST_STATED_VOLATILITY,
    LOWEST_SPREAD_BP,
    CreditIndexKeys,
    IndexModelKeys,
)
from marketdata.models.credit_index.paths import IndexSimulator
from marketdata.models.credit_index.pool import IndexPool, six_month_distribution
from marketdata.models.credit_index.spreads import SpreadProcess
from marketdata.models.forecasts import MarketLevel
from marketdata.sections import BASIS_POINT

_ITERATIONS = 100  # of the search for a full-tenor spread


class IndexModel(IndexModelKeys):
    """A pool's defaults and interest rates, beside a spread process that a subclass gives."""

    @abstractmethod
    def _spreads(self, origin: Origin, spread: float | None, per_year: float) -> tuple[SpreadProcess, list[str]]:
        """Start the process from the market's `spread`, given the defaults a year, and say what it assumes."""

    def alternatives(self) -> Sequence[Mapping[str, Any]]:
        return (
            {"long_term_spread_bp": round(max(self.long_term_spread_bp * 0.85, LOWEST_SPREAD_BP), 6)},
            {"mean_reversion": self.mean_reversion / 2},
            {"time_decay": 0.45},
            {"time_decay": 0.7},
            {"defaults": "copula" if self.defaults == "six_month" else "six_month"},
        )

    def prepare(self, origin: Origin) -> IndexSimulator:
        defaults = self._default_process(origin)
        horizon = 0.5 if self.defaults == "six_month" else (origin.end - origin.day) / DAYS_A_YEAR
        per_year = defaults.pool.mean_defaults(horizon) if defaults else 0
        spread = None if origin.market is None else self._constant_maturity_spread(origin)
        spreads, assumed = self._spreads(origin, spread, per_year)
        rates = self.rate_model(origin)
        unmodelled = [need for need in origin.needs if not isinstance(need, IndexSpread | IndexDefaults | Discounting)]
        if unmodelled and origin.market is None:
            raise InputError(
                f"market.{unmodelled[0].role} is a series, so simulating it needs a date: give ", option("as_of"), "."
            )
        source = "model.initial_spread_bp" if spread is None else "the market, at the index's full tenor"
        notes = [
            *assumed,
            f"Spreads start at {spreads.weights @ spreads.initial[:, 0] / BASIS_POINT:.1f} bp, from {source}.",
            f"Defaults average {per_year:.2f} a year. {rates.note}" if defaults else rates.note,
            *(f"market.{need.role} stays at its starting value." for need in unmodelled),
        ]
        held = {need.role: origin.market[need] for need in unmodelled if origin.market}
        return IndexSimulator(
            spreads, self.time_decay, defaults, self.widening_per_default, rates, held, notes, origin.live
        )

    def market_level(self, needs: Sequence[Need[Any]]) -> MarketLevel:
        need = need_of(needs, IndexSpread)
        return MarketLevel("spread_bp", need, partial(_quoted_bp, need))

    def prepare_forecast(self, origin: Origin) -> IndexSimulator:
        """Rates never move the spread, and defaults do only if they widen it."""
        needs: list[Need[Any]] = [need for need in origin.needs if isinstance(need, IndexSpread | Discounting)]
        if self.widening_per_default:
            needs += [need for need in origin.needs if isinstance(need, IndexDefaults)]
        return self.changed(rates="flat").prepare(replace(origin, needs=needs))

    def _default_process(self, origin: Origin) -> DefaultProcess | None:
        if not any(isinstance(need, IndexDefaults) for need in origin.needs):
            return None
        need = need_of(origin.needs, IndexDefaults)
        if self.recovery_volatility and self.recovery_volatility**2 >= need.recovery * (1 - need.recovery):
            raise InputError(f"model.recovery_volatility is too high for a mean recovery of {need.recovery:.0%}.")
        shares = (self.global_share, self.region_share, self.sector_share)
        per_year = None if self.defaults_per_year == "pool" else self.defaults_per_year
        pool = IndexPool(need.names, tuple(self.pool.items()), self.regions, self.sectors, shares, per_year)
        six_months = six_month_distribution(pool) if self.defaults == "six_month" else None
        return DefaultProcess(origin.day, origin.end, pool, six_months, need.recovery, self.recovery_volatility)

    def _constant_maturity_spread(self, origin: Origin) -> float:
        """Find the full-tenor spread that rolls down to the market's quote, so that the first mark has no jump."""
        assert origin.market is not None
        need = need_of(origin.needs, IndexSpread)
        quote = origin.market[need]
        level = quote.level
        for _ in range(_ITERATIONS):
            rolled_down = IndexQuote(level, need.index.tenor.years, self.time_decay).at(np.array([quote.life]))
            level = level * quote.level / rolled_down
        return float(level[0])


class CreditIndexModel(IndexModel, CreditIndexKeys):
    """Mean-reverting spreads and a pool's defaults. The default keys are the paper's empirical calibration."""

    kind: Literal["mean_reversion"] = "mean_reversion"

    def stated_start(self) -> Day:
        """The index roll just before the paper appeared."""
        return to_day("2007-03-20")

    def alternatives(self) -> Sequence[Mapping[str, Any]]:
        return (
            {"volatility": round(self.volatility * 0.7, 6)},
            {"volatility": round(min(self.volatility * 1.3, HIGHEST_STATED_VOLATILITY), 6)},
            *super().alternatives(),
            {"kind": "garch"},
        )

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        need = need_of(needs, IndexSpread)
        return calibrate(self, need, Sample(sample.day, need.in_spreads(sample.data)), evidence)

    def _spreads(self, origin: Origin, spread: float | None, per_year: float) -> tuple[SpreadProcess, list[str]]:
        return self.spread_process(origin.day, spread, per_year), []


def _quoted_bp(need: IndexSpread, quote: IndexQuote, day: Day) -> Floats:
    """Give the spread as the deal's series quotes it. Paths hold the full tenor's, and an on-the-run one ages."""
    return quote.at(np.array([need.quoted_life(day)])) / BASIS_POINT
