"""Measure the risk of a deal's tranches, or of positions."""

from collections.abc import Sequence

from backtest.deals.deal import DealLike
from backtest.inputs import Data
from backtest.results import Result, call_by_product
from backtest.runner import HERE, Runner
from marketdata.dates.days import DateLike


def risk(
    deal: DealLike | Sequence[DealLike],
    data: Data = None,
    *,
    levels: Sequence[float] | None = None,
    horizon: str | None = None,
    method: str | None = None,
    history_from: DateLike | None = None,
    paths: int | None = None,
    seed: int | None = None,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    runner: Runner = HERE,
) -> Result:
    """Give the VaR and shortfall of a cash CDO's tranches, or of positions. See `risk_tranches`, `risk_positions`."""
    options = {"levels": levels, "horizon": horizon, "method": method, "history_from": history_from, "paths": paths}
    return call_by_product(
        "risk_tranches",
        "risk_positions",
        deal,
        data,
        seed=seed,
        as_of=as_of,
        live=live,
        issue=issue,
        runner=runner,
        **options,
    )
