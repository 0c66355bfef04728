"""The result of a simulation, and its report."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text, quantile_band, split_by
from backtest.reports.formats import RATING_MARKS, figure_text, heading
from backtest.reports.ratings import RISK_COLUMNS, equity_remark, rating_figure
from backtest.studies.result import Result

_FAN_BANDS = ((0.01, 0.99), (0.05, 0.95), (0.25, 0.75))


def marks_table_name(count: str) -> str:
    """Name the table of the levels that are marked on the chart of a count."""
    return f"{count}_marks"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Result):
    kind = "simulate"
    title = "Simulation"

    summary: pd.DataFrame  # a row a tranche
    losses: pd.DataFrame  # each tranche's distribution of loss
    fan: pd.DataFrame  # quantiles of the NAV over time

    def _layout(self) -> Iterator[Block]:
        yield from self._answer()
        yield self._sample_size()
        yield self._all_figures()
        yield from self._fan_charts()
        yield from self._loss_chart()
        for name, table in self.extra.items():
            if "count" in table:
                yield self._count_chart(name)
            elif "mean" in table:
                yield Table(heading(name), table.sort_values("mean", ascending=False), most_rows=20)

    def _answer(self) -> Iterator[Block]:
        summary, deal = self.summary, self.about.deals[0]
        row = summary.to_dict("records")[0]
        if "pd" not in summary:  # a position, which has no par to lose
            level = self.about.arguments["level"]
            labels = {"pv": "Mean P&L", "var": f"{100 * level:g}% VaR", "es": "Shortfall"}
            yield Figures([Figure(label, figure_text(row, column)) for column, label in labels.items()])
        elif len(summary) == 1:
            yield Figures(
                [
                    rating_figure(row, deal["rating"]["by"]),
                    Figure("PD", figure_text(row, "pd"), "to maturity"),
                    Figure("Expected loss", figure_text(row, "expected_loss"), "of par"),
                    Figure("PV", figure_text(row, "pv"), "times par"),
                ]
            )
        else:
            yield Table("", summary.filter(["tranche", *RISK_COLUMNS, *RATING_MARKS]), leading=True)
            yield from equity_remark(deal, summary)

    def _sample_size(self) -> Text:
        options = self.about.arguments
        paths = self.summary["paths"].iloc[0] if "paths" in self.summary else options["paths"]
        start = f" from {options['as_of']}" if "as_of" in options else ""
        return Text(f"{paths:,} paths{start}, seed {options['seed']}. Each ± is one standard error.", quiet=True)

    def _all_figures(self) -> Table:
        title = f"All figures, with VaR and shortfall at {100 * self.about.arguments['level']:g}%"
        of_par = ("var", "es") if "pd" in self.summary else ()
        return Table(title, _rating_first(self.summary), percent=of_par, across="tranche")

    def _fan_charts(self) -> Iterator[Chart]:
        if self.fan["date"].nunique() <= 1:
            return
        for index, (tranche, fan) in enumerate(split_by(self.fan, "tranche")):
            navs = fan.assign(quantile=fan["quantile"].round(6)).pivot(index="date", columns="quantile", values="nav")
            bands = [quantile_band(low, high, navs.index, navs[low], navs[high]) for low, high in _FAN_BANDS]
            subject = f"NAV, {tranche}" if len(self.summary) > 1 else "NAV"
            title = f"{subject}. A path that has ended keeps its last value"
            yield Chart(title, [Line("median", navs.index, navs[0.5])], page_only=index > 0, bands=bands)

    def _loss_chart(self) -> Iterator[Chart]:
        lines = []
        for tranche, losses in split_by(self.losses[self.losses["loss"] > 0], "tranche"):
            at_least = losses["probability"][::-1].cumsum()[::-1]
            lines.append(Line(tranche, losses["loss"], at_least))
        if lines:
            title = "Probability of at least this loss"
            yield Chart(title, lines, percent=True, x_label="loss", x_percent=True, log=True, page_only=True)

    def _count_chart(self, name: str) -> Chart:
        """Where some counts have marks, a terminal draws only those."""
        table, counted = self.extra[name], heading(name).lower()
        title, marks = f"Distribution of {counted}", {}
        if marks_table_name(name) in self.extra:
            marks = dict(self.extra[marks_table_name(name)].to_numpy())
        if marks:
            title += ", against the cushion below each tranche"
        some_have_marks = any("mark" in other for other in self.extra.values())
        bars = Line("", table["count"], table["probability"])
        return Chart(
            title, [bars], "bar", percent=True, x_label=counted, x_marks=marks, page_only=some_have_marks and not marks
        )


def _rating_first(summary: pd.DataFrame) -> pd.DataFrame:
    """Put the rating first, with its range in rows of their own where the interval spans several."""
    summary = summary.drop(columns=["paths", "effective_paths", "confidence"], errors="ignore")
    if "rating" not in summary:
        return summary
    shown = summary.drop(columns=["rating", "rating_best", "rating_worst", "pd_lower", "rating_limit"], errors="ignore")
    shown.insert(1, "rating", summary["rating"])
    unsettled = summary["rating_best"] != summary["rating_worst"]
    if unsettled.any():
        shown.insert(2, "rating_from", summary["rating_best"].where(unsettled))
        shown.insert(3, "rating_to", summary["rating_worst"].where(unsettled))
    return shown
