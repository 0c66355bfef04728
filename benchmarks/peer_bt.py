"""The peer for the loop: bt, rebalancing two assets daily."""

import bt
import numpy as np
import pandas as pd

STEPS = 2500

_returns = np.random.default_rng(0).normal(0, 0.01, (STEPS, 2))
_PRICES = pd.DataFrame(100 * np.exp(_returns.cumsum(axis=0)), pd.bdate_range("2000-01-03", periods=STEPS), ["a", "b"])


def run() -> None:
    algos = [bt.algos.RunDaily(), bt.algos.SelectAll(), bt.algos.WeighEqually(), bt.algos.Rebalance()]
    bt.Backtest(bt.Strategy("pair", algos), _PRICES, progress_bar=False).run()
