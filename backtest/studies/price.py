"""Price a deal's tranches, or a position."""

from typing import Any

from backtest.inputs import Data
from backtest.results import Result, call_by_product


def price(deal: Any, data: Data = None, **options: Any) -> Result:
    """Give each tranche's fair premium, or a position's value.

    The options are those of `price_tranches` or `price_position`.
    """
    return call_by_product("price_tranches", "price_position", deal, data, options)
