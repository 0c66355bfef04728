"""The ledger of a replay: every cash flow with its cause, the events, and the attributed P&L."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from instruments.contract import Instrument
from instruments.step import Ledger
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day, as_dates
from marketdata.notices import Notice, merged

_Entry = tuple[Day, Ints, str, Floats, str]


class KeptLedger(Ledger):
    """Keeps the arrays as they are booked, and builds its tables only when asked."""

    kept = True

    def __init__(self, instrument: Instrument[Any], lanes: int, further_parts: Sequence[str] = ()) -> None:
        self.raised: dict[Notice, None] = {}  # every warning, before those that are alike are merged
        self.pnl_parts = tuple(dict.fromkeys([*instrument.pnl_parts, *further_parts]))
        self.pnl = np.zeros((len(self.pnl_parts), lanes, len(instrument.tranches)))  # running totals
        self._parts = dict(zip(self.pnl_parts, self.pnl, strict=True))
        self._first_tranche = {part: totals[:, 0] for part, totals in self._parts.items()}
        self._alone = lanes == 1
        self._cash: list[_Entry] = []
        self._events: list[_Entry] = []

    def cash(self, day: Day, lanes: Ints, cause: str, amount: Floats, tranche: str) -> None:
        if 0 < (paying := np.count_nonzero(amount)) < len(amount):
            lanes, amount = lanes[amount != 0], amount[amount != 0]
        if paying:
            self._cash.append((day, lanes, cause, amount, tranche))

    def explain(self, lanes: Ints, part: str, amount: Floats) -> None:
        totals = self._first_tranche[part] if amount.ndim == 1 else self._parts[part]
        if self._alone:
            totals += amount
        else:
            totals[lanes] += amount

    def event(self, day: Day, lanes: Ints, name: str, value: Floats, detail: str) -> None:
        self._events.append((day, lanes, name, value, detail))

    def warn(self, warning: Notice) -> None:
        self.raised[warning] = None

    @property
    def warnings(self) -> list[Notice]:
        return merged(self.raised)

    def cash_flows(self, issues: Ints) -> pd.DataFrame:
        return _frame(self._cash, issues, ("cause", "amount", "tranche"))

    def events(self, issues: Ints) -> pd.DataFrame:
        return _frame(self._events, issues, ("event", "value", "detail"))


def _frame(entries: Sequence[_Entry], issues: Ints, names: tuple[str, str, str]) -> pd.DataFrame:
    """Lay entries out as rows, by issue date and then in the order in which they were booked."""
    days, lanes, labels, numbers, notes = zip(*entries, strict=True) if entries else ((),) * 5
    sizes = np.array([len(some) for some in lanes], dtype=np.int64)
    lane = np.concatenate([np.zeros(0, dtype=np.int64), *lanes])
    order = np.argsort(lane, kind="stable")
    entry = np.repeat(np.arange(len(sizes)), sizes)[order]
    spread = (n if len(n) == size else n.repeat(size) for n, size in zip(numbers, sizes.tolist(), strict=True))

    def text(words: Sequence[str]) -> pd.Categorical:
        choices, codes = np.unique(np.array(words, dtype=str), return_inverse=True)
        return pd.Categorical.from_codes(codes[entry], choices)

    columns = (text(labels), np.concatenate([np.zeros(0), *spread])[order], text(notes))
    dates = {"issue": as_dates(issues)[lane[order]], "date": as_dates(np.array(days, dtype=np.int64))[entry]}
    return pd.DataFrame(dates | dict(zip(names, columns, strict=True)))
