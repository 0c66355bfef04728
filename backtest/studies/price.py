"""Price a deal's tranches, or a position."""

from collections.abc import Sequence

from backtest.deals.deal import DealLike
from backtest.inputs import Data
from backtest.results import Result, call_by_product
from backtest.runner import HERE, Runner
from backtest.studies.price_tranches import Quotes
from marketdata.dates.days import DateLike


def price(
    deal: DealLike | Sequence[DealLike],
    data: Data = None,
    *,
    method: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    quotes: Quotes | None = None,
    runner: Runner = HERE,
) -> Result:
    """Give each tranche's fair premium, or a position's value. See `price_tranches` and `price_position`."""
    options = {"method": method, "paths": paths, "seed": seed, "quotes": quotes}
    return call_by_product(
        "price_tranches", "price_position", deal, data, as_of=as_of, live=live, issue=issue, runner=runner, **options
    )
