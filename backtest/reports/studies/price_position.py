"""The report of a position's price."""

from collections.abc import Iterator

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.studies.price_position import PositionPrice

TITLE = "Price"
_RATES = ("convenience_yield", "zero_rate", "forward_yield", "simple_forward_yield", "simple_forward_rate")


def blocks(result: PositionPrice) -> Iterator[Block]:
    summary, alone = result.summary, len(result.summary) == 1
    whose = "position" if alone else "book"
    yield Text(f"On {summary['date'].iloc[0]:%Y-%m-%d} the {whose} is worth {summary['value'].sum():z,.2f}.")
    yield Table("", summary.drop(columns="date"), percent=_RATES, across="deal")
    legs = result.legs.rename(columns={"convenience_yield": "yield", "zero_rate": "rate"})
    yield Table("Legs", legs.drop(columns=["deal"] * alone), percent=("yield", "rate"), keys=2 - alone)
    for deal, curve in result.curve.groupby("deal", sort=False):
        of = f" of {deal}" * (not alone)
        lines = [Line(name.replace("_", " "), curve["years"], curve[name]) for name in _RATES[:2]]
        if len(curve) > 1:
            yield Chart(f"Yields and rates{of}", lines, percent=True, x_label="years", page_only=not alone)
            yield Chart(
                f"Futures prices{of}", [Line("", curve["years"], curve["price"])], x_label="years", page_only=True
            )
        shown = curve.drop(columns="deal").rename(columns={"convenience_yield": "yield", "zero_rate": "rate"})
        yield Table(f"Curve{of}", shown, percent=("yield", "rate", "forward_yield"), most_rows=12)
