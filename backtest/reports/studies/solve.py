"""The report of a search for the value that keeps a rating."""

from collections.abc import Iterator

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.solve import Solution

TITLE = "Rating limit"


def blocks(result: Solution) -> Iterator[Block]:
    options, trials = result.about.arguments, result.trials
    measure = result.about.deals[0]["rating"]["by"]
    columns = ["value", "value_se", measure, f"{measure}_se", "limit", "rating"]
    yield Text(f"The value of {options['key']} that just keeps {options['rating']}, on {options['paths']:,} paths:")
    yield Table("", result.summary[["tranche", *columns]], percent=["limit"])
    lines = [
        Line(heading(measure), trials["value"], trials[measure]),
        Line("limit", trials["value"], trials["limit"]),
    ]
    yield Chart("Values tried", lines, percent=True, x_label=options["key"])
