"""The report of a simulation."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.simulate import Simulation

TITLE = "Simulation"
_FAN_LINES = (0.5, 0.01, 0.05, 0.25, 0.75, 0.95, 0.99)


def blocks(result: Simulation) -> Iterator[Block]:
    options, summary = result.about.arguments, result.summary
    tails = f" VaR and shortfall are at {100 * options['level']:g}%."
    yield Text(f"{options['paths']:,} paths, seed {options['seed']}. Each ± is one standard error.{tails}")
    yield Table("", readable(summary), percent=("var", "es") * ("pd" in summary), across="tranche")

    if result.fan["date"].nunique() > 1:
        for index, (tranche, fan) in enumerate(result.fan.groupby("tranche", sort=False)):
            levels = {q: fan[np.isclose(fan["quantile"], q)] for q in _FAN_LINES}
            lines = [Line(f"{q:.0%}", rows["date"], rows["nav"]) for q, rows in levels.items()]
            title = f"Quantiles of NAV{f', {tranche}' * (len(summary) > 1)}. A path that has ended keeps its last value"
            yield Chart(title, lines, page_only=index > 0)
    if len(losses := result.losses[result.losses["loss"] > 0]):
        lines = [
            Line(str(tranche), own["loss"], own["probability"][::-1].cumsum()[::-1])
            for tranche, own in losses.groupby("tranche", sort=False)
        ]
        yield Chart(
            "Probability of at least this loss",
            lines,
            percent=True,
            x_label="loss",
            x_percent=True,
            page_only=True,
        )
    for name, table in result.extra.items():
        if "count" in table:
            marks = result.extra.get(f"{name}_marks", pd.DataFrame({"label": [], "mark": []}))
            bars = Line("", table["count"], table["probability"])
            yield Chart(
                f"Distribution of {heading(name).lower()}",
                [bars],
                "bar",
                True,
                x_marks=dict(marks.to_numpy()),
            )
        elif "mean" in table:
            yield Table(heading(name), table.sort_values("mean", ascending=False), most_rows=20)


def readable(summary: pd.DataFrame) -> pd.DataFrame:
    """Put the rating first, with its range in a row of its own where the interval spans several."""
    if "rating" not in summary:
        return summary
    shown = summary.drop(columns=["rating", "rating_best", "rating_worst", "pd_lower"])
    shown.insert(1, "rating", summary["rating"])
    if (spans := summary["rating_best"] != summary["rating_worst"]).any():
        shown.insert(2, "rating_from", summary["rating_best"].where(spans))
        shown.insert(3, "rating_to", summary["rating_worst"].where(spans))
    return shown
