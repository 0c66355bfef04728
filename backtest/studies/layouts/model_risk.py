"""The result of rating one deal under several models, and its report."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Remarks, Table, Text, split_by
from backtest.reports.formats import RATING_MARKS, figure_text, heading, marked_ratings
from backtest.reports.ratings import MEASURES
from backtest.studies.result import Result

_RATING_RANGE = ("best_rating", "worst_rating", "notches")
_FIGURES = ("pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se", "pv", "pv_se")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ModelRisk(Result):
    kind = "model-risk"
    title = "Model risk"
    json_tables = ("summary", "ranges", "assumptions")

    summary: pd.DataFrame  # a row a model and tranche: the model's name, then a simulation's summary
    ranges: pd.DataFrame  # a row a tranche
    assumptions: pd.DataFrame  # a row a model and note

    def _layout(self) -> Iterator[Block]:
        rating = self.about.deals[0]["rating"]
        measure, rated = rating["by"], rating["scale"] != "unrated"
        yield from _answer(self.ranges, measure, rated)
        yield Text(
            f"{self.summary['model'].nunique()} models, each on {self.about.arguments['paths']:,} paths. "
            "Each ± is one standard error. --json has every figure."
        )
        yield from _each_model(self.summary, measure, rated)
        yield from _range_tables(self.ranges, measure, rated)
        for tranche, models in split_by(self.summary, "tranche"):
            title = f"{heading(measure)}, {tranche}" if len(self.ranges) > 1 else heading(measure)
            yield Chart(title, [Line("", models["model"], models[measure])], "bar", percent=True, page_only=True)
        if len(self.assumptions):
            first_notes = self.assumptions.groupby("model", sort=False)["assumption"].first()
            yield Remarks("The models", [f"{model}: {text}" for model, text in first_notes.items()])


def _answer(ranges: pd.DataFrame, measure: str, rated: bool) -> Iterator[Block]:
    if len(ranges) > 1:
        if rated:
            yield Table("", ranges[["tranche", *_RATING_RANGE]], leading=True)
        return
    row, figures = ranges.iloc[0], []
    if rated:
        ratings = f"{row['best_rating']} to {row['worst_rating']}"
        figures.append(Figure("Model-implied rating", ratings, f"{row['notches']} notches"))
    figures.append(Figure(f"Lowest {MEASURES[measure]}", figure_text(row, "lowest", in_percent=True)))
    figures.append(Figure(f"Highest {MEASURES[measure]}", figure_text(row, "highest", in_percent=True)))
    yield Figures(figures)


def _each_model(summary: pd.DataFrame, measure: str, rated: bool) -> Iterator[Table]:
    tranches = list(summary["tranche"].unique())
    if len(tranches) == 1:
        ratings = ["rating", "rating_limit", *RATING_MARKS] if rated else []
        yield Table("Each model", summary.filter(["model", *ratings, *_FIGURES]), most_rows=None)
        return
    if rated:
        marked = summary.assign(rating=marked_ratings(summary))
        yield Table("Rating of each tranche", _by_tranche(marked, "rating"), most_rows=None)
    yield Table(heading(measure), _by_tranche(summary, measure), percent=tranches, most_rows=None)


def _range_tables(ranges: pd.DataFrame, measure: str, rated: bool) -> Iterator[Table]:
    if ranges["highest"].any():
        ratings = _RATING_RANGE if rated else ()
        shown = ranges[["tranche", *ratings, "lowest", "lowest_se", "highest", "highest_se"]]
        yield Table(f"Range of {heading(measure)} over the models", shown, percent=("lowest", "highest"))
    yield Table("Range of PV over the models", ranges[["tranche", "lowest_pv", "highest_pv"]])


def _by_tranche(summary: pd.DataFrame, figure: str) -> pd.DataFrame:
    """Give a row a model and a column a tranche."""
    columns = {"model": summary["model"].unique()}
    for tranche, models in split_by(summary, "tranche"):
        columns[tranche] = models[figure].to_numpy()
        if f"{figure}_se" in models:
            columns[f"{tranche}_se"] = models[f"{figure}_se"].to_numpy()
    return pd.DataFrame(columns)
