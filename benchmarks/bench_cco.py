"""The CCO's block bootstrap beside arch's, on invented prices as long as the paper's history."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import backtest
from benchmarks.harness import Row, best_seconds, peak_megabytes, rate_row, verdict

PATHS, PEER_PATHS, MANY_PATHS = 500_000, 5_000, 10_000_000
FIVE_YEARS = 1304  # weekdays


def deal_and_prices(**model: object) -> tuple[object, pd.DataFrame]:
    deal = backtest.load_deal("cco-gsi-2005", {"market.curve": 0.05} | {f"model.{k}": v for k, v in model.items()})
    days, rng = pd.bdate_range("1993-07-01", "2012-12-31"), np.random.default_rng(0)
    shocks = 0.5 * rng.standard_normal((len(days), 1)) + 0.87 * rng.standard_normal((len(days), 12))
    returns = 0.019 * (shocks - shocks.mean(axis=0)) + 0.0002
    return deal, pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), days, deal.instrument.commodities)


def peer(returns: np.ndarray) -> None:
    """Give arch the least work: five-year returns alone, with no triggers and no tranches."""
    from arch.bootstrap import MovingBlockBootstrap

    for (sample,), _ in MovingBlockBootstrap(20, returns, seed=0).bootstrap(PEER_PATHS):
        sample[:FIVE_YEARS].sum(axis=0)


def measure() -> Iterator[Row]:
    deal, prices = deal_and_prices()
    work = [partial(backtest.simulate, deal, prices, paths=PATHS, runner=backtest.Runner(n)) for n in (1, 2)]
    returns = np.ascontiguousarray(np.diff(np.log(prices.to_numpy()), axis=0))
    *ours, theirs = best_seconds(*work, partial(peer, returns), repeats=5)
    for cores, seconds, target in zip(("one core", "two cores"), ours, (None, 100), strict=True):
        name = f"CCO, {PATHS:,} five-year bootstrap paths with tranche losses, {cores}"
        yield rate_row(name, PATHS / seconds, "arch", PEER_PATHS / theirs, target)

    work = [partial(backtest.simulate, *deal_and_prices(kind=kind), paths=PATHS) for kind in ("trend", "agency")]
    for kind, seconds in zip(("trend", "agency"), best_seconds(*work, repeats=2), strict=True):
        yield Row(f"The same under the {kind} model, fit included, one core", f"{PATHS / seconds:,.0f}/s")

    megabytes = peak_megabytes(
        "import backtest\nfrom benchmarks.bench_cco import deal_and_prices\n"
        f"backtest.simulate(*deal_and_prices(), paths={MANY_PATHS})"
    )
    target = f"1 GB, {verdict(megabytes < 1000)}"
    yield Row(f"CCO, peak memory for {MANY_PATHS:,} paths", f"{megabytes:,.0f} MB", target=target)
