"""The result of a sweep, and its report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import pandas as pd

from backtest.reports.blocks import Block, Chart, Figure, Figures, HeatMap, Line, Table, Text, split_by
from backtest.reports.formats import RATING_MARKS, figure_text, heading, marked_ratings
from backtest.studies.result import Result

# A row has room for only the leading figures. A deal that is priced shows its premium before its risk.
_LEADING = ("premium_bp", "pd", "cash_out", "lgd", "expected_loss", "pv")
_MOST_FIGURES = 3
_MOST_WITH_A_PREMIUM = 2  # as a premium's column is wide
_NOT_IN_PERCENT = ("premium_bp", "pv")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Result):
    kind = "sweep"
    title = "Sweep"

    summary: pd.DataFrame  # a row a cell and tranche: the varied keys, then a simulation's summary

    def _layout(self) -> Iterator[Block]:
        summary, options = self.summary, self.about.arguments
        keys = list(options["vary"])
        most = _MOST_WITH_A_PREMIUM if "premium_bp" in summary else _MOST_FIGURES
        figures = [figure for figure in _LEADING if figure in summary][:most]
        if _several_tranches(summary):
            yield _extremes_by_tranche(summary, figures[0])
        else:
            yield _extremes(summary, keys, figures[0])
        paths = f"Up to {options['paths']:,}" if "settle" in options else f"{options['paths']:,}"
        yield Text(f"{paths} paths a cell. Each ± is one standard error. --json has every figure.")
        yield _every_cell(summary, keys, figures)
        if len(keys) == 2:
            yield from _heat_maps(summary, keys, figures[0])
        yield from _line_charts(summary, keys, figures)


def _several_tranches(summary: pd.DataFrame) -> bool:
    return summary["tranche"].nunique() > 1


def _short_name(key: str) -> str:
    """Give `volatility` for `model.volatility`."""
    return key.rpartition(".")[2]


def _lowest_and_highest(cells: pd.DataFrame, figure: str) -> dict[str, Mapping[str, Any]]:
    """Give those two rows. A cell with no figure is sorted last either way, so it is neither."""
    return {
        "Lowest": cells.sort_values(figure, kind="stable").to_dict("records")[0],
        "Highest": cells.sort_values(figure, ascending=False, kind="stable").to_dict("records")[0],
    }


def _extremes(summary: pd.DataFrame, keys: Sequence[str], figure: str) -> Figures:
    figures = []
    for end, row in _lowest_and_highest(summary, figure).items():
        remarks = [f"{_short_name(key)} {row[key]}" for key in keys]
        if "rating" in row:
            remarks.append(figure_text(row, "rating"))
        figures.append(Figure(f"{end} {heading(figure)}", figure_text(row, figure), ", ".join(remarks)))
    return Figures(figures)


def _extremes_by_tranche(summary: pd.DataFrame, figure: str) -> Table:
    rows = []
    for tranche, cells in split_by(summary, "tranche"):
        texts = {"tranche": tranche}
        for end, row in _lowest_and_highest(cells, figure).items():
            text = figure_text(row, figure)
            if "rating" in row:
                text += f", {figure_text(row, 'rating')}"
            texts[f"{end} {heading(figure)}"] = text
        rows.append(texts)
    return Table("", pd.DataFrame(rows), leading=True)


def _every_cell(summary: pd.DataFrame, keys: list[str], figures: Sequence[str]) -> Table:
    """The keys take their short names, unless two columns would then share one."""
    labels = [*keys, "tranche"] if _several_tranches(summary) else keys
    errors = [f"{figure}_se" for figure in figures]
    shown = summary.filter([*labels, "rating", "rating_limit", *figures, *errors, "pd_upper", *RATING_MARKS])
    short_names = {_short_name(key) for key in keys}
    if len(short_names) == len(keys) and short_names.isdisjoint(set(summary) - set(keys)):
        shown = shown.astype(dict.fromkeys(keys, object)).rename(columns={key: _short_name(key) for key in keys})
    return Table("Every cell", shown, keys=len(labels), most_rows=80)


def _heat_maps(summary: pd.DataFrame, keys: list[str], figure: str) -> Iterator[HeatMap]:
    down, across = keys
    for tranche, cells in split_by(summary, "tranche"):
        texts = [figure_text(row, figure, with_error=False) for row in cells.to_dict("records")]
        cells = cells.assign(text=texts)
        if "rating" in cells:
            cells["text"] = marked_ratings(cells) + ", " + cells["text"]
        cells = cells.drop_duplicates(keys)
        title = f"{heading(figure)} over the grid"
        if _several_tranches(summary):
            title += f", {tranche}"
        yield HeatMap(
            title,
            cells.pivot(index=down, columns=across, values=figure),
            percent=figure not in _NOT_IN_PERCENT,
            labels=cells.pivot(index=down, columns=across, values="text"),
            low_is_worse=figure == "pv",
        )


def _line_charts(summary: pd.DataFrame, keys: list[str], figures: Sequence[str]) -> Iterator[Chart]:
    """Draw against the numeric key that has the most values, with a line for each value of the other keys."""
    numeric = [key for key in keys if pd.api.types.is_numeric_dtype(summary[key]) and summary[key].nunique() > 1]
    if not numeric:
        return
    across = max(numeric, key=lambda key: summary[key].nunique())
    other_keys = [key for key in keys if key != across]
    summary = summary.sort_values(across, kind="stable")
    several = _several_tranches(summary)

    # With one key the tranches share a chart. With more, each has its own, of the first figure.
    parts = [("", summary)]
    if several and other_keys:
        parts = split_by(summary, "tranche")
        figures = figures[:1]
    for index, ((tranche, cells), figure) in enumerate(product(parts, figures)):
        lines = []
        for _, rows in cells.groupby([*other_keys, "tranche"], sort=False):
            label = ", ".join(f"{_short_name(key)} {rows[key].iloc[0]}" for key in other_keys)
            if several and not other_keys:
                label = str(rows["tranche"].iloc[0])
            lines.append(Line(label, rows[across], rows[figure]))
        title = f"{heading(figure)}, {tranche}" if tranche else heading(figure)
        yield Chart(title, lines, percent=figure not in _NOT_IN_PERCENT, x_label=across, page_only=index > 0)
