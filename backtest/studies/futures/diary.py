"""What one position held, made and traded on each step of its replay."""

from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.loop import Record
from instruments.capabilities.scenarios import Exposure
from instruments.events import Outcome
from marketdata.dates.days import as_dates

_AMOUNTS = ["nav", "costs", "lots_traded", "turnover", "notional", "lots"]


class Diary:
    def __init__(self, instrument: Any, holding: float) -> None:
        self._instrument, self._holding = instrument, holding
        self._rows: list[tuple[Any, ...]] = []

    def add(self, record: Record) -> None:
        day, state, outcome = record
        if outcome is Outcome.OPEN:
            return
        own: Exposure = self._instrument.exposure(state)
        lots, net = own.lots * (outcome is None), dict.fromkeys(own.legs, 0.0)
        values = dict(net)
        for leg, share, value in zip(
            own.legs, own.shares.tolist(), (own.prices * own.multipliers).tolist(), strict=True
        ):
            net[leg] += share
            values[leg] += share * abs(value)
        long, short = (sum(max(sign * value, 0.0) for value in values.values()) for sign in (1, -1))
        contracts = " ".join(f"{share:+.3g} {leg}" for leg, share in net.items() if abs(share) > 1e-9) if lots else ""
        nav = float(self._instrument.value(state)[0, 0])
        amounts = (nav, own.costs, own.lots_traded, own.turnover, max(long, short) * abs(lots), lots)
        self._rows.append((day, contracts, *amounts))

    def table(self) -> pd.DataFrame:
        """Give a row a step, by date, with running totals. The `notional` is the value of the larger side held."""
        table = pd.DataFrame(self._rows, columns=["date", "contracts", *_AMOUNTS])
        table[_AMOUNTS] = table[_AMOUNTS].astype(float) * self._holding
        return table.set_index(pd.DatetimeIndex(as_dates(np.array(table.pop("date"))), name="date"))
