"""Score a model's past predictions against what happened."""

from backtest.deals.deal import DealLike
from backtest.inputs import Data
from backtest.results import Result, call_by_product
from backtest.runner import HERE, Runner
from marketdata.dates.days import DateLike


def validate(
    deal: DealLike,
    data: Data = None,
    *,
    issue_from: DateLike | None = None,
    issue_to: DateLike | None = None,
    every: str | None = None,
    as_of: DateLike | None = None,
    window: str | None = None,
    refit: bool | None = None,
    level: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    runner: Runner = HERE,
) -> Result:
    """Score a note's predicted losses, or a position's rolling VaR. See `validate_ratings` and `validate_var`."""
    dates = {"issue_from": issue_from, "issue_to": issue_to, "every": every, "as_of": as_of, "window": window}
    options = {"refit": refit, "level": level, "paths": paths, "seed": seed, "runner": runner}
    return call_by_product("validate_ratings", "validate_var", deal, data, **dates, **options)
