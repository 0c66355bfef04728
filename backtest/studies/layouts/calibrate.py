"""A fitted model, and its report."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.result import Result

_MOST_LINES = 7  # that a terminal can tell apart


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    """A fitted model. `extra` holds the evidence for it."""

    kind = "calibrate"
    title = "Calibration"

    summary: pd.DataFrame  # a row for each key that the fit changed
    fitted: pd.DataFrame  # the whole [model] table: a row a key, with its value as JSON

    @property
    def deal(self) -> Mapping[str, Any]:
        """The deal with its fitted [model], ready for any other study."""
        return {**self.about.deals[0], "model": {key: json.loads(value) for key, value in self.fitted.to_numpy()}}

    def _layout(self) -> Iterator[Block]:
        until = self.about.arguments.get("as_of", "the end of the data")
        yield Text(f"The '{self.deal['model']['kind']}' model, fitted on what was known by {until}.")
        yield Table("Fitted keys", self.summary, exact=True, leading=True)
        for name, table in self.extra.items():
            if "date" in table and table["date"].nunique() > 1:
                yield from _over_time(heading(name), table)
            else:
                percent = ("history", "model", "model_extreme") if name == "returns" else ()
                yield Table(heading(name), table, percent=percent)
        if len(self.summary):
            yield Text("With --output FILE this writes the deal with its fitted [model], ready to simulate.")


def _over_time(title: str, table: pd.DataFrame) -> Iterator[Block]:
    """Draw a line a column of numbers, and a chart for each value of the other columns. A terminal shows the first."""
    numbers = [column for column in table.select_dtypes("number") if not column.endswith("_se")]
    keys = [column for column in table.select_dtypes(exclude="number") if column != "date"]
    groups = table.groupby(keys, sort=False) if keys else [((), table)]
    for index, (values, rows) in enumerate(groups):
        lines = [Line(column, rows["date"], rows[column]) for column in numbers if rows[column].notna().any()]
        crowded = len(lines) > _MOST_LINES
        yield Chart(", ".join([title, *map(str, values)]), lines, page_only=index > 0 or crowded)
        if crowded and not keys:
            ranges = [(line.label, line.y.iloc[0], line.y.min(), line.y.max(), line.y.iloc[-1]) for line in lines]
            span = f"{title}, {rows['date'].iloc[0]:%Y-%m-%d} to {rows['date'].iloc[-1]:%Y-%m-%d}"
            yield Table(span, pd.DataFrame(ranges, columns=["series", "first", "lowest", "highest", "last"]))
