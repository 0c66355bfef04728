"""What one position held, made and traded on each step of its replay."""

from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.loop import Record
from instruments.capabilities.scenarios import Exposure
from instruments.events import Outcome
from marketdata.arrays import Floats
from marketdata.dates.days import as_dates

_AMOUNTS = ["nav", "costs", "lots_traded", "turnover", "notional", "lots"]
_ROUNDING = 1e-9


class Diary:
    def __init__(self, instrument: Any, holding: float) -> None:
        self._instrument = instrument
        self._holding = holding
        self._rows: list[dict[str, Any]] = []

    def add(self, record: Record) -> None:
        day, state, outcome = record
        if outcome is Outcome.OPEN:
            return
        exposure: Exposure = self._instrument.exposure(state)
        lots = exposure.lots if outcome is None else 0.0
        self._rows.append(
            {
                "date": day,
                "contracts": _contracts_text(exposure) if lots else "",
                "nav": float(self._instrument.value(state)[0, 0]),
                "costs": exposure.costs,
                "lots_traded": exposure.lots_traded,
                "turnover": exposure.turnover,
                "notional": _notional_a_lot(exposure) * abs(lots),
                "lots": lots,
            }
        )

    def table(self) -> pd.DataFrame:
        """Give a row a step, by date, with running totals. The `notional` is the value of the larger side held."""
        table = pd.DataFrame(self._rows, columns=["date", "contracts", *_AMOUNTS])
        table[_AMOUNTS] = table[_AMOUNTS].astype(float) * self._holding
        return table.set_index(pd.DatetimeIndex(as_dates(np.array(table.pop("date"))), name="date"))


def _contracts_text(exposure: Exposure) -> str:
    """Write what one lot holds, as in "+1 CLN2012 -1 CLQ2012"."""
    shares = _by_contract(exposure, exposure.shares)
    return " ".join(f"{share:+.3g} {code}" for code, share in shares.items() if abs(share) > _ROUNDING)


def _notional_a_lot(exposure: Exposure) -> float:
    """Give the value of the long contracts or of the short ones, whichever is larger."""
    values = _by_contract(exposure, exposure.shares * np.abs(exposure.prices * exposure.multipliers)).values()
    long = sum(max(value, 0.0) for value in values)
    short = sum(max(-value, 0.0) for value in values)
    return max(long, short)


def _by_contract(exposure: Exposure, amounts: Floats) -> dict[str, float]:
    """Net an amount of each leg, since in mid-roll a contract can be in two legs."""
    net = dict.fromkeys(exposure.legs, 0.0)
    for code, amount in zip(exposure.legs, amounts.tolist(), strict=True):
        net[code] += amount
    return net
