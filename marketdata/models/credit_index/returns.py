"""Statistics of overlapping spread returns, as in the paper's Tables 6 to 8."""

import numpy as np
import pandas as pd

from marketdata.arrays import Floats
from marketdata.models.credit_index.spreads import SpreadPaths, SpreadProcess

HORIZONS = (1, 3, 6, 12)  # months
_QUANTILES = {"minimum": 0.0, "1%": 0.01, "5%": 0.05, "95%": 0.95, "99%": 0.99, "maximum": 1.0}
_LOWER_TAIL = ("minimum", "1%", "5%")
_MONTH_DAYS = 365 / 12


def path_statistics(spreads: Floats) -> dict[tuple[str, int], Floats]:
    """Give each statistic at each horizon for each path of monthly spreads, shape (paths, months)."""
    found = {}
    for months in HORIZONS:
        returns = spreads[:, months:] / spreads[:, :-months] - 1
        found["volatility", months] = returns.std(axis=1, ddof=1) * np.sqrt(12 / months)
        quantiles = np.quantile(returns, list(_QUANTILES.values()), axis=1)
        found |= {(name, months): values for name, values in zip(_QUANTILES, quantiles, strict=True)}
    return found


def model_statistics(process: SpreadProcess, months: int, paths: int, seed: int) -> pd.DataFrame:
    """Average each statistic over simulated paths, and give the value that only 1% of the paths go beyond."""
    simulated = SpreadPaths(process, np.random.SeedSequence(seed), paths)
    lanes = np.arange(paths)
    spreads = [simulated.spread(lanes)]
    for month in range(1, months + 1):
        simulated.advance(process.start + round(month * _MONTH_DAYS))
        spreads.append(simulated.spread(lanes))
    rows = [
        {
            "statistic": name,
            "months": horizon,
            "model": values.mean(),
            "model_se": values.std(ddof=1) / np.sqrt(paths),
            "model_extreme": np.quantile(values, 0.01 if name in _LOWER_TAIL else 0.99),
        }
        for (name, horizon), values in path_statistics(np.column_stack(spreads)).items()
    ]
    return pd.DataFrame(rows)
