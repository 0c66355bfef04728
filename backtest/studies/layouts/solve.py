"""The result of solving for a rating, and its report."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text
from backtest.reports.formats import RATING_MARKS, figure_text, heading
from backtest.reports.ratings import rating_figure
from backtest.studies.result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Result):
    kind = "solve"
    title = "Rating limit"
    json_tables = ("summary", "trials")

    summary: pd.DataFrame  # one row: the value found, and the simulation at it
    trials: pd.DataFrame  # every value tried, in order of value

    def _layout(self) -> Iterator[Block]:
        options, trials = self.about.arguments, self.trials
        measure = self.about.deals[0]["rating"]["by"]
        columns = ["value", "value_se", measure, f"{measure}_se", "limit", "rating", *RATING_MARKS]
        row = self.summary.iloc[0]
        yield Text(f"The value of {options['key']} that just keeps {options['rating']}, on {options['paths']:,} paths:")
        yield Figures(
            [
                Figure(options["key"], figure_text(row, "value")),
                rating_figure({**row, "rating_limit": row["limit"]}, measure),
                Figure(heading(measure), figure_text(row, measure)),
            ]
        )
        yield Table("At that value", self.summary.filter(["tranche", *columns]), percent=["limit"])
        lines = [
            Line(heading(measure), trials["value"], trials[measure]),
            Line("limit", trials["value"], trials["limit"], guide=True),
        ]
        yield Chart("Values tried", lines, percent=True, x_label=options["key"])
