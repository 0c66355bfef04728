"""A deal's tests through time, against their triggers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.reports.blocks import Chart, Line
from marketdata.dates.days import as_dates

_HIGHEST = (
    1.75  # times the trigger. The ratio of a note that is nearly repaid has no bound, and would flatten the rest.
)


def trigger_table(rows: Sequence[tuple[Any, ...]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["date", "tranche", "test", "level", "trigger"])
    return table.assign(date=as_dates(table["date"].to_numpy(np.int64)))


def trigger_charts(tests: pd.DataFrame, nav: pd.DataFrame | None, of: str = "") -> tuple[list[Line], list[Chart]]:
    """Give the triggers on the NAV itself as lines for its chart, and a chart for each other kind of test."""
    guides, charts = [], []
    for test, own in tests.groupby("test", sort=False) if len(tests) else ():
        if nav is not None and own["tranche"].nunique() == 1:
            both = own.merge(nav[["date", "nav"]], on="date")
            if np.allclose(both["level"], both["nav"], atol=0.02):
                guides.append(Line(str(test), nav["date"].iloc[[0, -1]], own["trigger"].iloc[[0, -1]], guide=True))
                continue
        title = f"{test[0].upper()}{test[1:]}{of}"
        tranches = list(own.groupby("tranche", sort=False))
        if own.groupby("date")["level"].nunique().max() == 1:
            first = max((rows for _, rows in tranches), key=len)
            level = first["level"]
            lines = [Line("", first["date"], level.where(level < _HIGHEST * max(level.iloc[0], 1)))]
            lines += [Line(str(name), rows["date"], rows["trigger"], guide=True) for name, rows in tranches]
            charts.append(Chart(f"{title}, against its trigger", lines, percent=True, page_only=True))
            continue
        over = [(name, rows["date"], rows["level"] / rows["trigger"]) for name, rows in tranches]
        lines = [Line(str(name), dates, ratio.where(ratio < _HIGHEST)) for name, dates, ratio in over]
        lines.append(Line("trigger", own["date"].agg(["min", "max"]), [1.0, 1.0], guide=True))
        charts.append(Chart(f"{title}, as a share of its trigger", lines, percent=True, page_only=True))
    return guides, charts
