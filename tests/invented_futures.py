"""Invented WTI markets, and deals on them, for the tests of futures."""

from functools import cache

import numpy as np
import pandas as pd

import backtest
from marketdata.dates.calendars import calendar
from marketdata.dates.days import as_dates, to_day

# The real last trading days of the contracts of 2011 and early 2012.
EXPIRIES = {
    "CLG2011": "2011-01-20",
    "CLH2011": "2011-02-22",
    "CLJ2011": "2011-03-22",
    "CLK2011": "2011-04-19",
    "CLM2011": "2011-05-20",
    "CLN2011": "2011-06-21",
    "CLQ2011": "2011-07-20",
    "CLU2011": "2011-08-22",
    "CLV2011": "2011-09-20",
    "CLX2011": "2011-10-20",
    "CLZ2011": "2011-11-18",
    "CLF2012": "2011-12-20",
    "CLG2012": "2012-01-20",
    "CLH2012": "2012-02-21",
}
DAYS = pd.DatetimeIndex(as_dates(calendar("nyse").between(to_day("2011-01-03"), to_day("2011-06-30"))), name="date")
YEARS = pd.DataFrame({code: (pd.Timestamp(end) - DAYS).days / 365 for code, end in EXPIRIES.items()}, DAYS)
YEARS = YEARS.where(YEARS >= 0)


def strip(spot=80.0, convenience=0.05, rate=0.02):
    """Prices S·exp((r − y)·T), from numbers or from one of each a day."""
    return np.exp(YEARS.mul(np.broadcast_to(rate - convenience, len(DAYS)), axis=0)).mul(spot, axis=0)


def walk(seed, start, size):
    return start + np.random.default_rng(seed).normal(0, size, len(DAYS)).cumsum()


@cache
def _noisy(seed):
    prices = strip(80 * np.exp(walk(seed, 0, 0.015)), walk(seed + 100, 0.02, 0.01))
    return (prices + np.random.default_rng(seed).normal(0, 0.01, prices.shape)).round(2)


def noisy(seed=0):
    return _noisy(seed).copy()


def rates(seed=0):
    """The quotes of a curve named `usd`."""
    tenors = {"3m": 1.0, "6m": 1.2, "12m": 1.5, "2y": 2.0, "5y": 3.0}
    level = walk(seed + 200, 0, 0.02)
    return pd.DataFrame(
        {f"usd_{tenor} (%)": level + walk(n, quote, 0.01) for n, (tenor, quote) in enumerate(tenors.items())}, DAYS
    )


def by_rank(prices, name="CL{}", ranks=4):
    rows = [row.dropna().to_numpy()[:ranks] for _, row in prices.iterrows()]
    return pd.DataFrame(rows, prices.index, [name.format(rank + 1) for rank in range(ranks)])


def deal(kind, **keys):
    """A WTI deal at a flat 2%. A key is one of [terms], or else names its table, as in `market__curve`."""
    keys = {key.replace("__", ".") if "__" in key else f"terms.{key}": value for key, value in keys.items()}
    return backtest.load_deal({"kind": kind, "terms": {"commodity": "wti"}, "market": {"curve": 0.02}}, keys)


def rolling_spread(**keys):
    return deal("calendar-spread", **{"near": 1, "far": 2, "maturity": "5m"} | keys)


def rolling_future(**keys):
    return deal("future", **{"contract": 1, "maturity": "5m"} | keys)


def products(seed=0):
    """Gasoline and heating oil for the months of `noisy`, in dollars a gallon. Each ends with the month before."""
    rng, frames = np.random.default_rng(seed + 300), []
    for root, margin in (("RB", 12), ("HO", 18)):
        prices = (noisy(seed).ffill() + margin + rng.normal(0, 0.2, YEARS.shape)) / 42
        alive = {code: pd.Timestamp(end) + pd.offsets.MonthEnd() >= DAYS for code, end in EXPIRIES.items()}
        frames.append(prices.where(pd.DataFrame(alive, DAYS)).round(4).rename(columns=lambda c, r=root: r + c[2:]))
    return pd.concat(frames, axis=1)


def crack(**keys):
    ratios = {"wti": -3, "gasoline": 2, "heating_oil": 1}
    legs = [{"commodity": name, "contract": 1, "ratio": ratio} for name, ratio in ratios.items()]
    return deal("spread", **{"commodity": None, "legs": legs, "maturity": "5m"} | keys)
