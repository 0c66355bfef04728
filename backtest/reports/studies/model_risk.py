"""The report of a deal under several models."""

from collections.abc import Iterator

import pandas as pd

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.model_risk import ModelRisk

TITLE = "Model risk"


def blocks(result: ModelRisk) -> Iterator[Block]:
    summary, ranges, rating = result.summary, result.ranges, result.about.deals[0]["rating"]
    measure, rated, models = rating["by"], rating["scale"] != "unrated", summary["model"].unique()
    yield Text(
        f"{len(models)} models, each on {result.about.arguments['paths']:,} paths. Each ± is one standard error. "
        "--json has every figure."
    )
    if len(ranges) == 1:
        figures = dict.fromkeys(["pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se", "pv", "pv_se"])
        yield Table("", summary[["model", *["rating"] * rated, *figures]], most_rows=None)
    else:
        if rated:
            yield Table("Rating of each tranche", _by_tranche(summary, "rating"), most_rows=None)
        yield Table(heading(measure), _by_tranche(summary, measure), percent=list(ranges["tranche"]), most_rows=None)
    columns = ["tranche", *["best_rating", "worst_rating", "notches"] * rated]
    shown = ranges[[*columns, "lowest", "lowest_se", "highest", "highest_se"]]
    if ranges["highest"].any():
        yield Table(f"Range of {heading(measure)} over the models", shown, percent=("lowest", "highest"))
    yield Table("Range of PV over the models", ranges[["tranche", "lowest_pv", "highest_pv"]])
    for tranche, own in summary.groupby("tranche", sort=False):
        title = heading(measure) + f", {tranche}" * (len(ranges) > 1)
        yield Chart(title, [Line("", own["model"], own[measure])], "bar", percent=True, page_only=True)
    if len(result.assumptions):
        notes = result.assumptions.groupby("model", sort=False)["assumption"].first()
        yield Text("\n".join(f"- {model}: {text}" for model, text in notes.items()), quiet=True)


def _by_tranche(summary: pd.DataFrame, figure: str) -> pd.DataFrame:
    """Give a row a model and a column a tranche."""
    table = {"model": summary["model"].unique()}
    for tranche, own in summary.groupby("tranche", sort=False):
        table |= {f"{tranche}{end}": own[figure + end].to_numpy() for end in ("", "_se") if figure + end in own}
    return pd.DataFrame(table)
