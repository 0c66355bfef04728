"""The [model] table of the block bootstrap."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from marketdata.arrays import Floats
from marketdata.dates.days import CALENDAR_YEAR
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.models.commodities.model import CommodityModel, FittedProcess
from marketdata.models.commodities.paths import PriceProcess
from marketdata.models.commodities.resampling import FixedBlocks, RandomBlocks
from marketdata.models.commodities.window import PriceWindow
from marketdata.models.contract import Origin
from marketdata.notices import Notice
from marketdata.sections import Tenor

if TYPE_CHECKING:
    import pandas as pd

_SHORTFALL_ALLOWED = CALENDAR_YEAR / 4  # days by which the window may be shorter than the note, with no warning


class BootstrapModel(CommodityModel):
    kind: Literal["bootstrap"] = "bootstrap"

    method: Literal["moving", "local", "stationary"] = "moving"
    block_length: Annotated[int, Field(ge=1)] | Literal["auto"] = 20  # in observations
    neighbourhood: Tenor = Period(24, "m")  # of the local method, on either side
    remove_drift: bool = False

    def _fitted(self, window: PriceWindow, origin: Origin, prices: Floats) -> FittedProcess:
        length = self._length(window)
        warnings = []
        if window.days[-1] - window.days[0] < origin.end - origin.day - _SHORTFALL_ALLOWED:
            text = "The window is shorter than the note's life, so it holds few regimes."
            warnings.append(Notice("short_window", text, "model.window"))
        return FittedProcess(self._process(window, length), self._notes(window, length), warnings)

    def _process(self, window: PriceWindow, length: int) -> PriceProcess:
        levels = window.logs
        if self.remove_drift:
            # Fixed blocks reach the window's ends less often than its middle, so it is their mean that must go.
            span = 1 if self.method == "stationary" else length
            drift = (levels[span:] - levels[:-span]).mean(axis=0) / span
            levels = levels - np.outer(np.arange(len(levels)), drift)
        if self.method == "stationary":
            return RandomBlocks(levels, window.per_year, length)
        if self.method == "local":
            reach = round(self.neighbourhood.years * window.per_year)
            return FixedBlocks(levels, window.per_year, length, reach)
        return FixedBlocks(levels, window.per_year, length)

    def _notes(self, window: PriceWindow, length: int) -> list[str]:
        size = f"a mean length of {length}" if self.method == "stationary" else f"a length of {length}"
        if self.block_length == "auto":
            size += " (automatic)"
        drift = "is removed, so the mean log return is zero" if self.remove_drift else "is kept"
        notes = [
            f"The {self.method} bootstrap draws blocks with {size} from {window.description}. "
            f"The window's drift {drift}."
        ]
        if window.frequency != "daily":
            notes.append("If these prices are period averages, short blocks understate the variance of their returns.")
        return notes

    def _evidence(self, window: PriceWindow) -> tuple[dict[str, "pd.DataFrame"], Sequence[str]]:
        import pandas as pd

        returns = window.returns
        volatility = returns.std(axis=0, ddof=1) * np.sqrt(window.per_year)
        table = {
            "commodity": window.names,
            "drift": returns.mean(axis=0) * window.per_year,
            "drift_se": volatility / np.sqrt(len(returns) / window.per_year),
            "volatility": volatility,
            "automatic_block_length": automatic_lengths(returns, self.method == "stationary"),
        }
        note = f"Drift and volatility are of log prices, a year. Blocks have a length of {self._length(window)}."
        return {"parameters": pd.DataFrame(table)}, [note]

    def _length(self, window: PriceWindow) -> int:
        most = (len(window.days) - 1) // 2
        if self.block_length == "auto":
            return min(max(automatic_lengths(window.returns, self.method == "stationary")), most)
        if self.block_length > most:
            raise InputError(
                f"model.block_length is {self.block_length:,}, over the limit of {most:,}: half of the window's "
                f"{window.description}."
            )
        return self.block_length


def automatic_lengths(returns: Floats, stationary: bool) -> list[int]:
    """Give each commodity's block length by Politis and White's rule. One that never moves takes 1."""
    from arch.bootstrap import optimal_block_length

    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = optimal_block_length(returns)["stationary" if stationary else "circular"]
    return [max(math.ceil(length), 1) for length in lengths.fillna(1)]
