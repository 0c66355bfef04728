"""The report of a VaR's back-test."""

from collections.abc import Iterator

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.validate_var import VarValidation

TITLE = "VaR back-test"


def blocks(result: VarValidation) -> Iterator[Block]:
    summary, predictions = result.summary.iloc[0], result.predictions
    dates = predictions["date"]
    yield Text(
        f"The loss exceeded the {100 * summary['level']:.10g}% VaR in {summary['exceptions']:,} of "
        f"{summary['predictions']:,} periods from {dates.iloc[0]:%Y-%m-%d} to {dates.iloc[-1]:%Y-%m-%d}, against "
        f"{summary['expected']:,.1f} expected. Over them all, the traffic light is {summary['zone']}."
    )
    tests = result.tests.assign(test=result.tests["test"].map(heading))
    yield Table("Tests, at 5% significance", tests, percent=("p_value",))
    yield Table("Basel traffic light, by runs of 250", result.zones)
    lines = [Line("P&L", dates, predictions["pnl"]), Line("VaR, as a loss", dates, -predictions["var"])]
    yield Chart("P&L against the VaR", lines)
    yield Table("Exceptions", predictions[predictions["exception"]].drop(columns="exception"), most_rows=14)
