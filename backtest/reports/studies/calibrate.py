"""The report of a calibration."""

from collections.abc import Iterator

import pandas as pd

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.calibrate import Fit

TITLE = "Calibration"
_MOST_LINES = 7  # that a terminal can tell apart


def blocks(result: Fit) -> Iterator[Block]:
    yield Table("Fitted keys", result.summary, exact=True)
    for name, table in result.extra.items():
        if "date" in table and table["date"].nunique() > 1:
            yield from _over_time(heading(name), table)
        else:
            percent = ("history", "model", "model_extreme") if name == "returns" else ()
            yield Table(heading(name), table, percent=percent)
    if len(result.summary):
        yield Text("With --output FILE this writes the deal with its fitted [model], ready to simulate.")


def _over_time(title: str, table: pd.DataFrame) -> Iterator[Block]:
    """Draw a line a column of numbers, and a chart for each value of the other columns. A terminal shows the first."""
    numbers = [column for column in table.select_dtypes("number") if not column.endswith("_se")]
    keys = [column for column in table.select_dtypes(exclude="number") if column != "date"]
    for index, (values, own) in enumerate(table.groupby(keys, sort=False) if keys else [((), table)]):
        lines = [Line(column, own["date"], own[column]) for column in numbers if own[column].notna().any()]
        crowded = len(lines) > _MOST_LINES
        yield Chart(", ".join([title, *map(str, values)]), lines, page_only=index > 0 or crowded)
        if crowded and not keys:
            ranges = [(line.label, line.y.iloc[0], line.y.min(), line.y.max(), line.y.iloc[-1]) for line in lines]
            span = f"{title}, {own['date'].iloc[0]:%Y-%m-%d} to {own['date'].iloc[-1]:%Y-%m-%d}"
            yield Table(span, pd.DataFrame(ranges, columns=["series", "first", "lowest", "highest", "last"]))
