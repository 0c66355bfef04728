"""The report of a cash CDO's hedges."""

from collections.abc import Iterator

import pandas as pd

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.studies.hedge import LINKED, Hedge

TITLE = "Hedges"


def blocks(result: Hedge) -> Iterator[Block]:
    options, summary = result.about.arguments, result.summary
    yield Text(
        f"{options['paths']:,} paths over {options['horizon']}, seed {options['seed']}, with {options['weights']} "
        "weights. Amounts are in the deal's currency. Each ± is one standard error."
    )
    largest = summary[summary["bonds"] == summary.groupby("hedge")["bonds"].transform("max")]
    unhedged = summary[(summary["bonds"] == 0) & (summary["hedge"] == LINKED)]
    yield Table("Unhedged", unhedged[["tranche", "volatility", "volatility_se"]])
    tranches = list(summary.dropna(subset="ratio").groupby("tranche", sort=False))
    if len(tranches) > 1:
        yield Table("The largest hedges", largest.dropna(subset="ratio").drop(columns=["ratio", "ratio_se"]), keys=2)
    for place, (name, own) in enumerate(tranches, 1):
        hedges = list(own.groupby("hedge", sort=False))
        lines = [Line(str(label), rows["bonds"], rows["volatility"]) for label, rows in hedges]
        yield Chart(f"Hedged volatility of {name}", lines, x_label="hedge bonds", page_only=place < len(tranches))
        yield Table(f"{name}: hedged over unhedged volatility", _side_by_side(hedges, "ratio"))
        if len(tranches) == 1:
            yield Table(f"{name}: weight of each bond", _side_by_side(hedges, "weight"))
            positions = result.positions[(result.positions["tranche"] == name) & (result.positions["hedge"] == LINKED)]
            yield Table("The largest linked hedge", positions.drop(columns=["tranche", "hedge"]), most_rows=12)
    if len(tranches) > 1:
        yield Text("For one tranche's weights and positions, add --tranche NAME.")


def _side_by_side(hedges: list[tuple[str, pd.DataFrame]], figure: str) -> pd.DataFrame:
    columns = {
        f"{label[0].upper()}{label[1:]}{suffix}": rows.set_index("bonds")[figure + suffix]
        for label, rows in hedges
        for suffix in ("", "_se")
    }
    return pd.DataFrame(columns).sort_index().iloc[1:].reset_index()
