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
from marketdata.dates.days import NEVER, DateLike, Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, some_of
from marketdata.notices import Notice

_WINDOW = Period(24, "m")
_HOLIDAYS = 4  # days by which a change may overrun its horizon; any more, and it spans a hole in the data
_FEWEST_CHANGES = 5


@dataclass(frozen=True)
class HeldTranches:
    """One deal of a book."""

    deal: Deal
    start: Start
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


class DealGains(NamedTuple):
    """What one deal would gain today from each past move, for each unit held."""

    spread: Floats  # (moves, tranches)
    correlation: Floats  # (moves, tranches)
    hedge: Floats  # (moves,): of protection bought on one unit of the index


class PastMoves(NamedTuple):
    last_days: Ints  # (moves,)
    gains: list[DealGains]  # in the order of the book's deals


class IndexBook:
    """Deals of index tranches on one date. It gathers the notes and warnings of all that it is asked to measure."""

    def __init__(self, deals: Sequence[Deal], data: Data, when: StudyDate) -> None:
        others = [deal.name for deal in deals if not isinstance(deal.instrument, SensitiveToIndex)]
        if others:
            raise InputError(f"a book of index tranches cannot also hold {some_of(others)}. Measure those apart.")
        self._deals = [when.deal(deal) for deal in deals]
        self._data = market_data(data)
        self._when = _earliest([on_its_market(when, deal, self._data) for deal in self._deals])
        self.notes: list[str] = []
        self.warnings: list[Notice] = []
        self.held = [self._hold(deal) for deal in self._deals]
        if not any(held.amounts.any() for held in self.held):
            raise InputError("holding is zero for every tranche, so there is nothing to measure.")
        self.day = self.held[0].start.day
        self._first_day_read = min(self._when.span(deal, self.day)[0] for deal in self._deals)

    def past_moves(self, horizon: Period, history_from: DateLike | None) -> PastMoves | None:
        """Apply each past change over the horizon to today's market. If there are too few, warn and give None."""
        first = int(_WINDOW.after(self.day, -1)) if history_from is None else to_day(history_from)
        histories = self._histories(first)
        if histories is None:
            return None
        days = reduce(np.intersect1d, (history.days for history in histories))
        starts, ends, holes = _changes(days, horizon)
        if len(ends) < _FEWEST_CHANGES:
            text = (
                f"There are {len(ends)} changes over {horizon} from {iso(first)} to {iso(self.day)}, and at least "
                f"{_FEWEST_CHANGES} are needed, so nothing is measured on past moves."
            )
            self.warnings.append(Notice("too_little_history", text))
            return None
        if holes:
            text = f"{holes:,} changes are left out, as they span holes in the index's history."
            self.warnings.append(Notice("holes_in_history", text))
        self._first_day_read = min(self._first_day_read, int(days[0]))
        self.notes.append(
            f"The history is {len(ends):,} changes over {horizon} from {iso(starts[0])} to {iso(ends[-1])}. Each moves "
            "today's index spread in proportion, and all the names with it, at once and with no trade. Defaults, "
            "rates and moves of one name against the others are not in it."
        )
        gains = [self._gains(held, history, starts, ends) for held, history in zip(self.held, histories, strict=True)]
        return PastMoves(ends, gains)

    def about(self, arguments: Mapping[str, Any], notes: Sequence[str]) -> Provenance:
        return Provenance.of(
            self._deals,
            self._data,
            {**self._when.arguments, **arguments},
            span=(self._first_day_read, self.day),
            notes=[*notes, *self.notes],
            warnings=self.warnings,
        )

    def _hold(self, deal: Deal) -> HeldTranches:
        start = self._when.start(load_deal(deal, {"rating.scale": "unrated"}), self._data)
        ledger = KeptLedger(deal.instrument, 1)
        state, step = start.first_day(ledger)
        risk = cast(SensitiveToIndex, start.deal.instrument).sensitivities(state, step)
        warnings = [*start.warnings, *start.simulator.warnings, *ledger.raised]
        if len(self._deals) > 1:
            warnings = [warning.of_deals(deal.name) for warning in warnings]
        self.warnings += warnings
        if not self._when.as_of:
            self.notes.append("With no --as-of, the date is nominal, and the market is as the deal states it.")
        amounts = np.array([holding(deal, tranche) for tranche in deal.instrument.tranches])
        return HeldTranches(deal, start, state, amounts, risk)

    def _histories(self, first: Day) -> list[MarketHistory] | None:
        """Give each deal's market from `first` to today. If some deal has none, warn and give None."""
        known = self._data.until(self.day)
        histories = []
        for held in self.held:
            instrument = cast(SensitiveToIndex, held.deal.instrument)
            history = instrument.market_history(held.state, known, first) if self._when.as_of else None
            if history is None:
                text = (
                    f"{held.deal.name} reads no history of spreads, so nothing is measured on past moves. "
                    "Name the index's series in market.spread."
                )
                self.warnings.append(Notice("no_spread_history", text, held.deal.name))
                return None
            histories.append(history)
        return histories

    def _gains(self, held: HeldTranches, history: MarketHistory, starts: Ints, ends: Ints) -> DealGains:
        name = held.deal.name
        if (history.spreads <= 0).any():
            day = iso(history.days[np.argmax(history.spreads <= 0)])
            raise InputError(f"the index spread of {name} is not above zero on {day}. Start the history later.")
        before, after = history.days.searchsorted(starts), history.days.searchsorted(ends)
        moved = held.risk.after_moves(history.spreads[after] / history.spreads[before])
        from_spread, of_index = moved[:, :-1], moved[:, -1]
        if history.correlations is None:
            text = (
                f"{name} has no market.quotes, so its correlations stand still in every past move. "
                "That leaves out much of a hedged tranche's risk."
            )
            self.warnings.append(Notice("no_correlation_history", text, name))
            return DealGains(from_spread, np.zeros_like(from_spread), of_index)
        points = 100 * (history.correlations[after] - history.correlations[before])
        unquoted = int(np.isnan(points).any(axis=(1, 2)).sum())
        if unquoted:
            text = (
                f"{name} has no tranche quotes for {unquoted:,} of the {len(points):,} past moves, so its "
                "correlations stand still in those."
            )
            self.warnings.append(Notice("gaps_in_correlation_history", text, name))
        from_correlation = (np.nan_to_num(points) * held.risk.correlation).sum(axis=1)
        return DealGains(from_spread, from_correlation, of_index)


def _earliest(dates: Sequence[StudyDate]) -> StudyDate:
    """A book is valued on the earliest of its deals' dates. A deal with no date takes that of the others."""
    return min(dates, key=lambda when: to_day(when.as_of) if when.as_of else NEVER)


def _changes(days: Ints, horizon: Period) -> tuple[Ints, Ints, int]:
    """Give the first and last day of each change over the horizon, and count those left out for spanning a hole."""
    due = horizon.after(days)
    starts = np.flatnonzero(days.searchsorted(due) < len(days))
    ends = days.searchsorted(due[starts])
    whole = days[ends] - due[starts] <= _HOLIDAYS
    return days[starts[whole]], days[ends[whole]], int((~whole).sum())


def rows_held(book: IndexBook, figures: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Stack each deal's figures by tranche, for the tranches that are held."""
    frames = []
    for held, columns in zip(book.held, figures, strict=True):
        frames.append(pd.DataFrame({**held.keys, **columns})[held.amounts != 0])
    return pd.concat(frames, ignore_index=True)


def by_name(held: HeldTranches, figures: Mapping[str, Floats]) -> pd.DataFrame:
    """Lay out figures of shape (tranches, names), each for one unit, as amounts for the tranches that are held."""
    places = np.flatnonzero(held.amounts)
    columns: dict[str, Any] = {
        "deal": held.deal.name,
        "tranche": np.array(held.deal.instrument.tranches)[places].repeat(len(held.risk.names)),
        "name": list(held.risk.names) * len(places),
        "count": np.tile(held.risk.counts, len(places)),
    }
    for name, for_one_unit in figures.items():
        columns[name] = (for_one_unit * held.amounts[:, None])[places].ravel()
    return pd.DataFrame(columns)


def labels(rows: pd.DataFrame) -> pd.Series:
    """Name each row by its tranche, and by its deal too where there are several."""
    if rows["deal"].nunique() > 1:
        return rows["deal"] + " " + rows["tranche"]
    return rows["tranche"]
