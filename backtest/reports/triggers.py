"""A deal's tests through time, against their triggers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.reports.blocks import Chart, Line, split_by
from marketdata.dates.days import as_dates

# In times the trigger. The ratio of a note that is nearly repaid has no bound, and would flatten the other lines.
_HIGHEST = 1.75
_SAME_AS_NAV = 0.02  # of par: a test whose level stays this near the NAV is a test of the NAV


def trigger_table(rows: Sequence[tuple[Any, ...]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["date", "tranche", "test", "level", "trigger"])
    return table.assign(date=as_dates(table["date"].to_numpy(np.int64)))


def trigger_charts(tests: pd.DataFrame, nav: pd.DataFrame | None, of: str = "") -> tuple[list[Line], list[Chart]]:
    """Give the triggers on the NAV itself as lines for its chart, and a chart for each other kind of test."""
    if tests.empty:
        return [], []
    guides, charts = [], []
    for test, rows in split_by(tests, "test"):
        title = f"{test[0].upper()}{test[1:]}{of}"
        if nav is not None and _tests_the_nav(rows, nav):
            guides.append(Line(test, nav["date"].iloc[[0, -1]], rows["trigger"].iloc[[0, -1]], guide=True))
        elif rows.groupby("date")["level"].nunique().max() == 1:
            charts.append(_one_level_chart(title, rows))
        else:
            charts.append(_ratio_chart(title, rows))
    return guides, charts


def _tests_the_nav(test: pd.DataFrame, nav: pd.DataFrame) -> bool:
    if test["tranche"].nunique() != 1:
        return False
    both = test.merge(nav[["date", "nav"]], on="date")
    return np.allclose(both["level"], both["nav"], atol=_SAME_AS_NAV)


def _one_level_chart(title: str, test: pd.DataFrame) -> Chart:
    """All the tranches share a level, such as the pool's loss, and each has its own trigger."""
    tranches = split_by(test, "tranche")
    longest = max((rows for _, rows in tranches), key=len)
    level = longest["level"]
    lines = [Line("", longest["date"], level.where(level < _HIGHEST * max(level.iloc[0], 1)))]
    lines += [Line(tranche, rows["date"], rows["trigger"], guide=True) for tranche, rows in tranches]
    return Chart(f"{title}, against its trigger", lines, percent=True, page_only=True)


def _ratio_chart(title: str, test: pd.DataFrame) -> Chart:
    """Each tranche has a level of its own, such as its coverage."""
    lines = []
    for tranche, rows in split_by(test, "tranche"):
        ratio = rows["level"] / rows["trigger"]
        lines.append(Line(tranche, rows["date"], ratio.where(ratio < _HIGHEST)))
    lines.append(Line("trigger", test["date"].agg(["min", "max"]), [1.0, 1.0], guide=True))
    return Chart(f"{title}, as a share of its trigger", lines, percent=True, page_only=True)
