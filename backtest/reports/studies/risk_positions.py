"""The report of positions' risk."""

from collections.abc import Iterator

import pandas as pd

from backtest.positions import PARTS
from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.risk_positions import PositionRisk

TITLE = "Risk"
_LOSSES = ("var", "es")


def blocks(result: PositionRisk) -> Iterator[Block]:
    options, positions, first = result.about.arguments, result.positions, result.positions.iloc[0]
    drawn = ""
    if "paths" in options:
        drawn = f" {options['paths']:,} scenarios, seed {options['seed']}. Each ± is one standard error."
    yield Text(f"From {first['date']:%Y-%m-%d} to {first['horizon_date']:%Y-%m-%d} ({options['horizon']}).{drawn}")
    yield Table("", positions[["deal", "lots", "price", "value"]])

    table = pd.DataFrame({"measure": _labels(result.summary)}).join(result.summary[["total", "total_se"]])
    names = [heading(part).replace("Non ", "Non-") for part in PARTS]
    for part, name in zip(PARTS, names, strict=True):
        table[name], table[f"{name}_se"] = result.summary[f"parts.{part}"], result.part_errors[part]
    losing = result.summary["measure"].isin(_LOSSES)
    yield Table("Loss, and its parts", table[losing], across="measure")
    yield Table("Gain, and its parts", table[~losing], across="measure")

    if len(positions) > 1:
        shares = result.contributions.assign(label=_labels(result.contributions))
        for title, own in (("loss", shares["measure"].isin(_LOSSES)), ("gain", ~shares["measure"].isin(_LOSSES))):
            wide = pd.DataFrame({"deal": positions["deal"]})
            for label, rows in shares[own].groupby("label", sort=False):
                wide[label], wide[f"{label}_se"] = rows[["contribution", "contribution_se"]].to_numpy().T
            yield Table(f"Each position's contribution to the {title}", wide)

    for title, rows in (("loss", table[losing]), ("gain", table[~losing])):
        lines = [Line(row["measure"], names, row[names].astype(float)) for _, row in rows.iterrows()]
        yield Chart(f"Parts of the {title}", lines, "bar", page_only=True)
    gains = result.distribution
    marks = {table["measure"].iloc[0]: -round(float(table["total"].iloc[0]), 2)}
    bars = [Line("", gains["gain"], gains["probability"])]
    yield Chart("Distribution of the gain", bars, "bar", True, x_label="gain", x_marks=marks)


def _labels(rows: pd.DataFrame) -> list[str]:
    words = {"var": "VaR", "es": "Shortfall", "potential_upside": "Potential", "expected_upside": "Expected"}
    return [f"{words[row.measure]} {100 * row.level:.10g}%" for row in rows.itertuples()]
