"""What `risk` and `hedge` share for index tranches: holdings with their sensitivities, and history's moves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from backtest.analytics.book import holding
from backtest.deals.deal import Deal, load_deal
from backtest.engine.ledger import KeptLedger
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.start import Start
from backtest.montecarlo.study_date import StudyDate
from backtest.studies.products import on_its_market
from backtest.studies.provenance import Provenance
from instruments.capabilities.sensitivities import MarketHistory, SensitiveToIndex, Sensitivities
from instruments.state import State
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DateLike, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, some_of
from marketdata.notices import Notice

_WINDOW = Period(24, "m")
_HOLIDAYS = 4  # days by which a change may overrun its horizon; any more, and it spans a hole in the data
_FEWEST_CHANGES = 5


@dataclass(frozen=True)
class HeldTranches:
    deal: Deal
    setup: Start
    state: State
    amounts: Floats  # (tranches,): original notional, below zero for protection bought
    risk: Sensitivities

    @property
    def keys(self) -> dict[str, Any]:
        return {"deal": self.deal.name, "tranche": self.deal.instrument.tranches}

    @property
    def index_to_buy(self) -> Floats:
        """For each unit held, the further index protection that takes its index CS01 to zero."""
        return -self.risk.index_cs01 / self.risk.unit_cs01


class Gains(NamedTuple):
    """One deal's, for each unit held, with one row a scenario."""

    spread: Floats  # (scenarios, tranches)
    correlation: Floats
    hedge: Floats  # (scenarios,): of protection bought on one unit of the index


class IndexBook:
    def __init__(self, deals: Sequence[Deal], data: Data, when: StudyDate) -> None:
        if others := [one.name for one in deals if not isinstance(one.instrument, SensitiveToIndex)]:
            raise InputError(f"a book of index tranches cannot also hold {some_of(others)}. Measure those apart.")
        self._deals, self._data = [when.deal(one) for one in deals], market_data(data)
        points = [on_its_market(when, one, self._data) for one in self._deals]
        self._when = min(points, key=lambda one: iso(to_day(one.as_of)) if one.as_of else "none")
        self.notes: list[str] = []
        self.warnings: list[Notice] = []
        self.held = [self._hold(one) for one in self._deals]
        if not any(one.amounts.any() for one in self.held):
            raise InputError("holding is zero for every tranche, so there is nothing to measure.")
        self.day = self.held[0].setup.day
        self._first = min(self._when.span(one, self.day)[0] for one in self._deals)

    def gains(self, horizon: Period, history_from: DateLike | None) -> tuple[Ints, list[Gains]] | None:
        """Give the last day of each past change over the horizon, and its gains today. Warn if there are too few."""
        first = int(_WINDOW.after(self.day, -1)) if history_from is None else to_day(history_from)
        known, histories = self._data.until(self.day), []
        for one in self.held:
            instrument = cast(SensitiveToIndex, one.deal.instrument)
            if not self._when.as_of or not (history := instrument.market_history(one.state, known, first)):
                text = (
                    f"{one.deal.name} reads no history of spreads, so nothing is measured on past moves. "
                    "Name the index's series in market.spread."
                )
                self.warnings.append(Notice("no_spread_history", text, one.deal.name))
                return None
            histories.append(history)
        days = reduce(np.intersect1d, (history.days for history in histories))
        due = horizon.after(days)
        starts = np.flatnonzero(days.searchsorted(due) < len(days))
        ends = days.searchsorted(due[starts])
        whole = days[ends] - due[starts] <= _HOLIDAYS
        if (count := int(whole.sum())) < _FEWEST_CHANGES:
            text = (
                f"There are {count} changes over {horizon} from {iso(first)} to {iso(self.day)}, and at least "
                f"{_FEWEST_CHANGES} are needed, so nothing is measured on past moves."
            )
            self.warnings.append(Notice("too_little_history", text))
            return None
        if holes := len(whole) - count:
            text = f"{holes:,} changes are left out, as they span holes in the index's history."
            self.warnings.append(Notice("holes_in_history", text))
        starts, ends, self._first = days[starts[whole]], days[ends[whole]], min(self._first, int(days[0]))
        self.notes.append(
            f"The history is {count:,} changes over {horizon} from {iso(starts[0])} to {iso(ends[-1])}. Each moves "
            "today's index spread in proportion, and all the names with it, at once and with no trade. Defaults, "
            "rates and moves of one name against the others are not in it."
        )
        return ends, [self._gains(*pair, starts, ends) for pair in zip(self.held, histories, strict=True)]

    def about(self, arguments: Mapping[str, Any], notes: Sequence[str]) -> Provenance:
        return Provenance.of(
            self._deals,
            self._data,
            {**self._when.arguments, **arguments},
            span=(self._first, self.day),
            notes=[*notes, *self.notes],
            warnings=self.warnings,
        )

    def _hold(self, deal: Deal) -> HeldTranches:
        setup = self._when.start(load_deal(deal, {"rating.scale": "unrated"}), self._data)
        ledger = KeptLedger(deal.instrument, 1)
        state, step = setup.first_day(ledger)
        risk = cast(SensitiveToIndex, setup.deal.instrument).sensitivities(state, step)
        warnings = [*setup.warnings, *setup.simulator.warnings, *ledger.raised]
        if len(self._deals) > 1:
            warnings = [warning.of_deals(deal.name) for warning in warnings]
        self.warnings += warnings
        if not self._when.as_of:
            self.notes.append("With no --as-of, the date is nominal, and the market is as the deal states it.")
        amounts = np.array([holding(deal, tranche) for tranche in deal.instrument.tranches])
        return HeldTranches(deal, setup, state, amounts, risk)

    def _gains(self, one: HeldTranches, history: MarketHistory, starts: Ints, ends: Ints) -> Gains:
        before, after = history.days.searchsorted(starts), history.days.searchsorted(ends)
        if (history.spreads <= 0).any():
            day = iso(history.days[np.argmax(history.spreads <= 0)])
            raise InputError(
                f"the index spread of {one.deal.name} is not above zero on {day}. Start the history later."
            )
        moved = one.risk.after_moves(history.spreads[after] / history.spreads[before])
        if history.correlations is None:
            text = (
                f"{one.deal.name} has no market.quotes, so its correlations stand still in every past move. "
                "That leaves out much of a hedged tranche's risk."
            )
            self.warnings.append(Notice("no_correlation_history", text, one.deal.name))
            return Gains(moved[:, :-1], np.zeros_like(moved[:, :-1]), moved[:, -1])
        points = 100 * (history.correlations[after] - history.correlations[before])
        if unknown := int(np.isnan(points).any(axis=(1, 2)).sum()):
            text = (
                f"{one.deal.name} has no tranche quotes for {unknown:,} of the {len(points):,} past moves, so its "
                "correlations stand still in those."
            )
            self.warnings.append(Notice("gaps_in_correlation_history", text, one.deal.name))
        return Gains(moved[:, :-1], (np.nan_to_num(points) * one.risk.correlation).sum(axis=1), moved[:, -1])


def rows_held(book: IndexBook, tables: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Stack each deal's figures by tranche, for the tranches that are held."""
    frames = [pd.DataFrame({**one.keys, **own})[one.amounts != 0] for one, own in zip(book.held, tables, strict=True)]
    return pd.concat(frames, ignore_index=True)


def by_name(one: HeldTranches, figures: Mapping[str, Floats]) -> pd.DataFrame:
    """Lay out figures of shape (tranches, names), each for one unit, as amounts for the tranches that are held."""
    held, risk = np.flatnonzero(one.amounts), one.risk
    keys = {
        "deal": one.deal.name,
        "tranche": np.array(one.deal.instrument.tranches)[held].repeat(len(risk.names)),
        "name": list(risk.names) * len(held),
        "count": np.tile(risk.counts, len(held)),
    }
    return pd.DataFrame(keys | {name: (own * one.amounts[:, None])[held].ravel() for name, own in figures.items()})


def labels(rows: pd.DataFrame) -> pd.Series:
    """Name each row by its tranche, and by its deal too where there are several."""
    return rows["deal"] + " " + rows["tranche"] if rows["deal"].nunique() > 1 else rows["tranche"]
