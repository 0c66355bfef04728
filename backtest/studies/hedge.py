"""Hedge a cash CDO's tranches with bonds, or index tranches with their index and its names."""

from collections.abc import Sequence

from backtest.deals.deal import DealLike, load_deal
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.studies.cash_cdo.hedge import Hedge, hedge_tranches
from backtest.studies.cash_cdo.horizon import PATHS
from backtest.studies.index_tranches.hedge import IndexHedges, hedge_index
from backtest.studies.products import refuse_options
from backtest.workers.runner import HERE, Runner
from instruments.capabilities.sensitivities import SensitiveToIndex
from marketdata.dates.days import DateLike


def hedge(
    deal: DealLike,
    data: Data = None,
    *,
    tranche: str | None = None,
    bonds: Sequence[int] | None = None,
    weights: str = "equal",
    horizon: str = "1y",
    paths: int = PATHS,
    seed: int = 0,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    runner: Runner = HERE,
) -> Hedge | IndexHedges:
    """Find the least volatility of each tranche, or of one, less a sale of each number of `bonds`.

    Linked bonds are the pool's own, largest first. Unlinked ones have the ratings in `strategy.hedge_ratings`.
    `weights` is `equal`, for one weight on all the bonds, or `free`. Index tranches are hedged with their index, or
    with its names, and take only `tranche` and the dates.

    >>> backtest.hedge("cdo-bb-pool", bonds=[5, 10], paths=2000).summary
    """
    deal = load_deal(deal)
    when = StudyDate(as_of, live, issue)
    if isinstance(deal.instrument, SensitiveToIndex):
        refuse_options(
            bonds=bonds,
            weights=None if weights == "equal" else weights,
            horizon=None if horizon == "1y" else horizon,
            paths=None if paths == PATHS else paths,
            seed=seed or None,
        )
        return hedge_index(deal, data, when, tranche)
    return hedge_tranches(deal, data, when, tranche, bonds, weights, horizon, paths, seed, runner)
