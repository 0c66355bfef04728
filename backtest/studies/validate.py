"""Score a model's past predictions against what happened."""

from typing import Any

from backtest.inputs import Data
from backtest.results import Result, call_by_product


def validate(deal: Any, data: Data = None, **options: Any) -> Result:
    """Score a note's predicted losses over past issue dates, or a position's rolling VaR against its P&L.

    The options are those of `validate_ratings` or `validate_var`.
    """
    return call_by_product("validate_ratings", "validate_var", deal, data, options)
