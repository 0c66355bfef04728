"""The performance of futures positions, and of a book of them, from their diaries."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.book import stack
from marketdata.dates.days import CALENDAR_YEAR

PERFORMANCE_NOTE = (
    "Performance is after costs, and counts the deal's holding. A return is P&L over the mean notional, which is the "
    "value of the long legs or of the short ones, whichever is larger. Turnover is the value of all contracts traded."
)

_TOTALS = ["nav", "costs", "lots_traded", "turnover"]
_ROUNDING = 1e-9


def performance_tables(diaries: Mapping[str, pd.DataFrame], added_up: bool) -> dict[str, pd.DataFrame]:
    """Give `performance`, a row a position; `years`; and `holdings`. Several positions end with their `book`."""
    accounts = dict(diaries)
    if len(diaries) > 1 and added_up:
        accounts["book" if "book" not in diaries else "the whole book"] = _book(diaries)
    return {
        "performance": pd.DataFrame([{"deal": name} | _overall(diary) for name, diary in accounts.items()]),
        "years": stack({name: _years(diary) for name, diary in accounts.items()}),
        "holdings": stack({name: _holdings(diary) for name, diary in diaries.items()}),
    }


def _book(diaries: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A position counts from its issue. After its last step its totals stand, and it has no notional."""
    dates = pd.DatetimeIndex(np.unique(np.concatenate([diary.index for diary in diaries.values()])))
    book = pd.DataFrame(0.0, dates, [*_TOTALS, "notional"])
    for diary in diaries.values():
        position = diary[book.columns].reindex(dates, method="ffill").fillna(0.0)
        book += position.assign(notional=position["notional"].where(dates <= diary.index[-1], 0.0))
    return book


def _steps(diary: pd.DataFrame) -> pd.DataFrame:
    """Give what each step added, with the notional that was held over it. The first row only opens the position."""
    steps = diary[_TOTALS].diff().fillna(diary[_TOTALS])
    years = diary.index.to_series().diff().dt.days / CALENDAR_YEAR
    return steps.assign(notional=diary["notional"].shift(), years=years)


def _figures(steps: pd.DataFrame) -> dict[str, float]:
    """The P&L of a future is already in excess of interest, so the Sharpe ratio takes none off."""
    years = steps["years"].sum()
    pnl = steps["nav"].sum()
    moves = steps["nav"][steps["years"].notna()]
    notional = steps["notional"][steps["notional"] > 0].mean()
    volatility = moves.std() * math.sqrt(len(moves) / years) if len(moves) > 1 else math.nan
    return {
        "pnl": pnl,
        "return": pnl / notional,
        "volatility": volatility / notional,
        "pnl_volatility": volatility,
        "sharpe_ratio": pnl / years / volatility if volatility > _ROUNDING else math.nan,
        "notional": notional,
        "costs": steps["costs"].sum(),
        "lots_traded": steps["lots_traded"].sum(),
        "turnover": steps["turnover"].sum(),
    }


def _overall(diary: pd.DataFrame) -> dict[str, Any]:
    steps = _steps(diary)
    figures = _figures(steps)
    years = steps["years"].sum()
    figures["return"] = figures["return"] / years if years else math.nan
    return figures | _drawdown(diary["nav"], 0.0)


def _years(diary: pd.DataFrame) -> pd.DataFrame:
    """A part of a year has the return of that part, and the volatility and Sharpe ratio of a whole one."""
    rows = []
    opening = 0.0
    for year, steps in _steps(diary).groupby(diary.index.year):
        nav = diary["nav"][steps.index]
        rows.append({"year": year} | _figures(steps) | {"max_drawdown": _drawdown(nav, opening)["max_drawdown"]})
        opening = nav.iloc[-1]
    return pd.DataFrame(rows)


def _drawdown(nav: pd.Series, opening: float) -> dict[str, Any]:
    """Give the deepest fall, the last day at its peak, its trough, and the first day back at that peak."""
    peaks = nav.cummax().clip(lower=opening)
    falls = peaks - nav
    deepest = falls.max()
    if deepest <= _ROUNDING:
        return {"max_drawdown": deepest, "drawdown_from": pd.NaT, "drawdown_to": pd.NaT, "recovered": pd.NaT}
    trough = falls.idxmax()
    days_at_peak = falls.index[falls <= _ROUNDING]
    return {
        "max_drawdown": deepest,
        "drawdown_from": max(days_at_peak[days_at_peak < trough], default=nav.index[0]),
        "drawdown_to": trough,
        "recovered": min(days_at_peak[days_at_peak > trough], default=pd.NaT),
    }


def _holdings(diary: pd.DataFrame) -> pd.DataFrame:
    """Give a row for each spell in the same contracts and direction, with its mean lots and its P&L before costs."""
    held = diary["contracts"] + np.sign(diary["lots"]).astype(str)
    starts = np.flatnonzero(held != held.shift())
    ends = np.append(starts[1:], len(diary) - 1)
    gross = (diary["nav"] + diary["costs"]).to_numpy()
    spells = {
        "from": diary.index[starts],
        "to": diary.index[ends],
        "contracts": diary["contracts"].to_numpy()[starts],
        "lots": np.add.reduceat(diary["lots"].to_numpy(), starts) / np.diff(starts, append=len(diary)),
        "pnl": gross[ends] - gross[starts],
    }
    return pd.DataFrame(spells).query("contracts != ''")
