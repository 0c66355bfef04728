"""The report of a mean-variance allocation."""

from collections.abc import Iterator

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.allocate import Allocation

TITLE = "Allocation"
_PERCENT = ("mean_return", "volatility")


def blocks(result: Allocation) -> Iterator[Block]:
    options, frontier, summary = result.about.arguments, result.frontier, result.summary
    yield Text(
        f"{options['paths']:,} paths over {options['horizon']}, seed {options['seed']}, "
        f"{'long only' if options['long_only'] else 'with short sales'}. Each ± is one standard error."
    )
    yield Table("Assets", result.assets, percent=_PERCENT)
    tranches = result.assets["asset"].isin([one["name"] for one in result.about.deals[0]["terms"]["tranches"]])
    marked = {"tranches": result.assets[tranches], "bonds": result.assets[~tranches], "equal weights": summary[:1]}
    lines = [Line("frontier", frontier["volatility"], frontier["mean_return"])]
    lines += [Line(label, own["volatility"], own["mean_return"], True) for label, own in marked.items() if len(own)]
    yield Chart("Mean return against volatility", lines, percent=True, x_label="volatility", x_percent=True)
    yield Table("Portfolios", summary.assign(portfolio=summary["portfolio"].map(heading)), percent=_PERCENT)
    named = summary["portfolio"].tolist()
    weights = result.weights.pivot(index="asset", columns="portfolio", values="weight").loc[result.assets["asset"]]
    yield Table("Weights", weights[named].reset_index(), percent=named)
    yield Table("The frontier", frontier[::2], percent=_PERCENT)
