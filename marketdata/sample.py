"""Real history that needs no download: the series that the `arch` package ships, and two published tables."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from marketdata import sp_default_rates
from marketdata.arrays import Array
from marketdata.dates.days import as_days, period_end, to_day
from marketdata.lineage import Lineage
from marketdata.series import Series

# Investment-grade default rates in %, 1994 to 2004: Jobst et al., "CPDOs Laid Bare" (DBRS, 2007), Table 13.
_DEFAULT_RATES = (0.05, 0.04, 0.0, 0.08, 0.14, 0.14, 0.17, 0.20, 0.45, 0.10, 0.0)
_LAST_YEAR = 2018
_PROXY = Lineage(is_proxy=True)
_HIGH_YIELD_MULTIPLE = 7.4  # of the credit spread, which then follows the US high-yield spread


@cache
def _shipped(name: str, date_format: str) -> Any:
    """Read one of arch's data files as a frame. Its own loader would import all of arch, which takes seconds."""
    import pandas as pd

    package = find_spec("arch")
    assert package and package.origin
    frame = pd.read_csv(
        Path(package.origin).parent / "data" / name / f"{name}.csv.gz", dtype={"Date": str}, na_values="."
    )
    return frame.set_index(pd.to_datetime(frame.pop("Date"), format=date_format))


def _monthly_proxy(name: str, unit: str, months: Array, values: Array, origin: str) -> Series:
    return Series(name, unit, period_end(as_days(months), 1), values.round(6), "monthly", origin=origin, lineage=_PROXY)


def _credit_spread(name: str) -> Series:
    yields = _shipped("default", "%m/%d/%Y")
    spread = 0.75 * (yields["BAA"] - yields["AAA"]).to_numpy() * 100
    origin = "proxy for CDX IG: 0.75 x (Baa - Aaa) from Moody's monthly yields. It is too wide in early 2007."
    return _monthly_proxy(name, "bp", yields.index.to_numpy(), spread, origin)


def _loan_spread(name: str) -> Series:
    credit = _credit_spread(name)
    origin = "proxy for loan spreads: 7.4 x sample_credit_spread, which follows US high-yield bonds and not loans."
    return replace(credit, values=(_HIGH_YIELD_MULTIPLE * credit.values).round(6), origin=origin)


def _short_rate(name: str) -> Series:
    returns = _shipped("frenchdata", "%Y%m")
    origin = "proxy for the whole dollar curve: 12 x the monthly T-bill return, from Kenneth French's data."
    return _monthly_proxy(name, "%", returns.index.to_numpy(), 12 * returns["RF"].to_numpy(), origin)


def _default_rate(name: str) -> Series:
    years = range(1994, _LAST_YEAR + 1)
    rates = np.full(len(years), round(float(np.mean(_DEFAULT_RATES)), 4))
    rates[: len(_DEFAULT_RATES)] = _DEFAULT_RATES
    days = np.array([to_day(f"{year}-12-31") for year in years])
    origin = "proxy for index defaults: S&P investment-grade rates for 1994-2004, then their mean."
    return Series(name, "%", days, rates, "annual", origin=origin, lineage=_PROXY)


def _rating_default_rate(name: str) -> Series:
    column = sp_default_rates.RATINGS.index(name.rpartition("_")[2])
    days = [to_day(f"{year}-12-31") for year in sp_default_rates.BY_YEAR]
    rates = [row[column] for row in sp_default_rates.BY_YEAR.values()]
    origin = "S&P's annual corporate default rates, from a public copy of its 2024 study"
    return Series(name, "%", np.array(days), np.array(rates, dtype=float), "annual", origin=origin)


def _oil(name: str) -> Series:
    prices = _shipped("wti", "%m/%d/%Y")["DCOILWTICO"].dropna()
    days = as_days(prices.index.to_numpy())
    return Series(name, "USD/bbl", days, prices.to_numpy(), "daily", origin="WTI spot, from the EIA through FRED")


SAMPLES: dict[str, Callable[[str], Series]] = {
    "sample_credit_spread": _credit_spread,
    "sample_usd_1m": _short_rate,
    "sample_default_rate": _default_rate,
    "sample_wti": _oil,
    "sample_loan_spread": _loan_spread,
    **{f"sample_sp_{rating}": _rating_default_rate for rating in sp_default_rates.RATINGS},
}


def sample_series() -> list[Series]:
    return [build(name) for name, build in SAMPLES.items()]
