"""How volatilities and correlations have moved: the paper's Exhibits 2 and 3."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.days import as_dates, months_of
from marketdata.models.commodities.reversion import correlation_of
from marketdata.models.commodities.window import PriceWindow

_YEARS = 5


def rolling_tables(window: PriceWindow) -> tuple[dict[str, pd.DataFrame], str]:
    """Measure the five years to each quarter's end, or half of a shorter window. The text says which."""
    returns = window.returns
    names = list(window.names)
    span = min(round(_YEARS * window.per_year), len(returns) // 2)
    ends = period_ends(window, 3)
    ends = ends[ends >= span]
    dates = as_dates(window.days[ends])
    covariances = np.array([np.atleast_2d(np.cov(returns[end - span : end].T)) for end in ends])
    volatility = np.sqrt(covariances.diagonal(axis1=1, axis2=2) * window.per_year)
    tables = {"rolling_volatilities": pd.DataFrame({"date": dates} | dict(zip(names, volatility.T, strict=True)))}
    if len(names) > 1:
        tables |= _rolling_correlations(covariances, dates, names)
    return tables, f"Rolling figures are of the log returns of the last {span / window.per_year:.2g} years."


def _rolling_correlations(covariances: Floats, dates: Array, names: list[str]) -> dict[str, pd.DataFrame]:
    """Give the range of the correlations on each date, and a table with a row for each commodity and date."""
    with np.errstate(invalid="ignore"):  # a price that stands still has no correlation
        correlations = np.array([correlation_of(covariance) for covariance in covariances])
    pairs = correlations[:, *np.triu_indices(len(names), 1)]
    ranges = {"date": dates, "mean": pairs.mean(axis=1), "lowest": pairs.min(axis=1), "highest": pairs.max(axis=1)}

    correlations[:, np.eye(len(names), dtype=bool)] = np.nan
    keys = {"date": np.tile(dates, len(names)), "commodity": np.repeat(names, len(dates))}
    columns = correlations.transpose(2, 1, 0).reshape(len(names), -1)
    return {
        "rolling_correlations": pd.DataFrame(ranges),
        "rolling_correlations_by_pair": pd.DataFrame(keys | dict(zip(names, columns, strict=True))),
    }


def period_ends(window: PriceWindow, months: int) -> Ints:
    """Give the window's last row in each calendar month (1) or quarter (3)."""
    periods = months_of(window.days) // months
    return np.flatnonzero(np.diff(periods, append=periods[-1] + 1))


def correlation_table(title: str, names: Sequence[str], matrix: Floats) -> dict[str, pd.DataFrame]:
    """Lay out a matrix under its title. One commodity has none."""
    if len(names) == 1:
        return {}
    return {title: pd.DataFrame({"commodity": names} | dict(zip(names, matrix.T, strict=True)))}
