"""The CCO's block bootstrap beside arch's, on invented prices as long as the paper's history."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import backtest
from benchmarks.harness import Row, Trial, memory_row, rate_row

FIVE_YEARS = 1304  # weekdays


def deal_and_prices(**model: object) -> tuple[object, pd.DataFrame]:
    deal = backtest.load_deal("cco-gsi-2005", {"market.curve": 0.05} | {f"model.{k}": v for k, v in model.items()})
    days, rng = pd.bdate_range("1993-07-01", "2012-12-31"), np.random.default_rng(0)
    shocks = 0.5 * rng.standard_normal((len(days), 1)) + 0.87 * rng.standard_normal((len(days), 12))
    returns = 0.019 * (shocks - shocks.mean(axis=0)) + 0.0002
    return deal, pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), days, deal.instrument.commodities)


def peer(returns: np.ndarray, paths: int) -> None:
    """Give arch the least work: five-year returns alone, with no triggers and no tranches."""
    from arch.bootstrap import MovingBlockBootstrap

    for (sample,), _ in MovingBlockBootstrap(20, returns, seed=0).bootstrap(paths):
        sample[:FIVE_YEARS].sum(axis=0)


def simulate_many(paths: int) -> None:
    backtest.simulate(*deal_and_prices(), paths=paths)


def measure(trial: Trial) -> Iterator[Row]:
    paths, peer_paths, many = trial.size((500_000, 5_000, 5_000_000), (100, 2, 100))
    deal, prices = deal_and_prices()
    work = [partial(backtest.simulate, deal, prices, paths=paths, runner=backtest.Runner(n)) for n in (1, 2)]
    returns = np.ascontiguousarray(np.diff(np.log(prices.to_numpy()), axis=0))
    *ours, theirs = trial.best_seconds(*work, partial(peer, returns, peer_paths))
    for cores, seconds, target in zip(("one core", "two cores"), ours, (None, 100), strict=True):
        name = f"CCO, {paths:,} five-year bootstrap paths with tranche losses, {cores}"
        yield rate_row(name, paths / seconds, "arch", peer_paths / theirs, target)

    for kind in ("trend", "agency"):
        (seconds,) = trial.best_seconds(partial(backtest.simulate, *deal_and_prices(kind=kind), paths=paths), repeats=2)
        yield Row(f"The same under the {kind} model, fit included, one core", f"{paths / seconds:,.0f}/s")

    yield memory_row(f"CCO, peak memory for {many:,} paths", trial.peak_megabytes(simulate_many, many))
