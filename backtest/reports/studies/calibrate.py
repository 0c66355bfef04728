"""The report of a calibration."""

from collections.abc import Iterator

from backtest.reports.blocks import Block, Table, Text
from backtest.reports.formats import heading
from backtest.studies.calibrate import Fit

TITLE = "Calibration"


def blocks(result: Fit) -> Iterator[Block]:
    yield Table("Fitted keys", result.summary, exact=True)
    for name, table in result.extra.items():
        percent = ("history", "model", "model_extreme") if name == "returns" else ()
        yield Table(heading(name), table, percent=percent)
    yield Text("With --output FILE this writes the deal with its fitted [model], ready to simulate.")
