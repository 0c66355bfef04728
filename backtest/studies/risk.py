"""Measure the risk of a deal's tranches, or of positions."""

from typing import Any

from backtest.inputs import Data
from backtest.results import Result, call_by_product


def risk(deal: Any, data: Data = None, **options: Any) -> Result:
    """Give the VaR and shortfall of a cash CDO's tranches, or of futures positions.

    The options are those of `risk_tranches` or `risk_positions`.
    """
    return call_by_product("risk_tranches", "risk_positions", deal, data, options)
