"""The peer for the loop: bt, rebalancing two assets daily."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.harness import Trial


def beside_bt(trial: Trial, work: Callable[[], object]) -> tuple[float, float]:
    """Time our work in turn with bt's. Give our seconds, and bt's steps a second."""
    if not trial.peers:
        return trial.best_seconds(work)[0], math.nan
    import bt

    steps = trial.size(2500, 20)
    returns = np.random.default_rng(0).normal(0, 0.01, (steps, 2))
    prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), pd.bdate_range("2000-01-03", periods=steps), ["a", "b"])

    def rebalance() -> None:
        algos = [bt.algos.RunDaily(), bt.algos.SelectAll(), bt.algos.WeighEqually(), bt.algos.Rebalance()]
        bt.Backtest(bt.Strategy("pair", algos), prices, progress_bar=False).run()

    ours, theirs = trial.best_seconds(work, rebalance, repeats=2)
    return ours, steps / theirs
