"""The result of a back-test, and its report: of one issue, of vintages, or of a book."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.reports.blocks import Block, Chart, Figure, Figures, HeatMap, Line, Table, Text, split_by, without_par
from backtest.reports.formats import figure_text, heading, percent
from backtest.reports.triggers import trigger_charts
from backtest.studies.result import Result
from instruments.contract import POSITION
from marketdata.sections import BASIS_POINT

_MOST_VINTAGES_DRAWN = 40
_SMALL_CHANGE = 0.01  # of par; where no cause is larger, the table of causes is in basis points
_NOT_MEASURES = ("issue", "tranche", "date", "nav", "target")  # the other columns of `nav` each get a chart
_BY_YEAR = ["year", "pnl", "return", "volatility", "sharpe_ratio", "max_drawdown", "costs"]
_PAST_ENDINGS = {
    "cash_in": "cashed in on",
    "cash_out": "cashed out on",
    "matured": "matured on",
    "open": "is still open on",
}
_FUTURE_ENDINGS = {
    "cash_in": "would cash in on",
    "cash_out": "would cash out on",
    "matured": "would mature on",
    "open": "would still be open on",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Backtest(Result):
    kind = "run"
    title = "Back-test"
    json_tables = ("results", "summary")

    results: pd.DataFrame  # a row an issue date and tranche
    summary: pd.DataFrame  # a row a tranche
    nav: pd.DataFrame  # a row an issue date, tranche and recorded date
    pnl: pd.DataFrame  # the same rows: the change in NAV since the row before, by cause
    events: pd.DataFrame
    ledger: pd.DataFrame

    def _layout(self) -> Iterator[Block]:
        if "book" in self.extra:
            yield from _book(self)
        elif self.results["issue"].nunique() == 1:
            yield from _one_issue(self)
        else:
            yield from _vintages(self)
        for name, table in self.extra.items():
            if list(table.columns) == ["label", "mean"] and table["mean"].any():
                yield Chart(heading(name), [Line("", table["label"], table["mean"])], "bar")


def _one_issue(result: Backtest) -> Iterator[Block]:
    results = without_par(result.results)  # a position's then have no "loss"
    yield _story(results, str(result.about.date))
    yield _issue_answer(results)
    if "performance" in result.extra:
        yield from _performance(result)
    else:
        figures = results.drop(columns=["issue", "outcome", "end", *_cause_columns(results)])
        yield Table("All figures", figures, across="tranche")
    yield from _nav_charts(result, has_par="loss" in results)
    yield from _measure_charts(result.nav)
    yield _causes(results, "Change in NAV, by cause")
    yield from _holdings(result)
    counts = result.events["event"].astype(str).value_counts(sort=False)
    listed = ", ".join(f"{count:,} {event}" for event, count in counts.items())
    yield Table(f"Events: {listed}", result.events.drop(columns="issue"), most_rows=14)


def _story(results: pd.DataFrame, run_date: str) -> Text:
    row = results.iloc[0]
    end = f"{row['end']:%Y-%m-%d}"
    endings = _FUTURE_ENDINGS if end > run_date else _PAST_ENDINGS
    story = f"Issued on {row['issue']:%Y-%m-%d}, it {endings[row['outcome']]} {end}"
    if "loss" not in results:
        story += f", with a P&L of {row['nav']:z,.2f}"
    elif len(results) == 1 and row["loss"] > 0:
        story += f", with a loss of {percent(row['loss'])}"
    return Text(f"{story}.")


def _issue_answer(results: pd.DataFrame) -> Table | Figures:
    row = results.iloc[0]
    still_open = row["outcome"] == "open"
    if len(results) > 1:
        shown = results.filter(["tranche", "nav", "min_nav", "loss", "pv"])
        if still_open:
            shown.insert(2, "change_since_issue", results[_cause_columns(results)].sum(axis="columns").round(10))
        return Table("In times par", shown, leading=True)
    if "loss" not in results:
        return Figures(
            [Figure("P&L", f"{row['nav']:z,.2f}"), Figure("Largest drawdown", f"{row['max_drawdown']:z,.2f}")]
        )
    return Figures(
        [
            Figure("Loss", percent(row["loss"]), "of par, so far" if still_open else "of par"),
            Figure("Last NAV", f"{row['nav']:z.3f}", "times par"),
            Figure("Lowest NAV", f"{row['min_nav']:z.3f}", "times par"),
            Figure("PV at issue", f"{row['pv']:z.3f}", "times par"),
        ]
    )


def _nav_charts(result: Backtest, has_par: bool) -> Iterator[Chart]:
    """Draw each tranche's NAV with its triggers, and then the deal's other tests."""
    tranches = split_by(result.nav, "tranche")
    lines = [Line(name if len(tranches) > 1 else "NAV", nav["date"], nav["nav"]) for name, nav in tranches]
    _, first_nav = tranches[0]
    if "target" in first_nav:
        lines.append(Line("cash-in", first_nav["date"], first_nav["target"], guide=True))
    guides, test_charts = trigger_charts(result.extra.get("tests", pd.DataFrame()), first_nav)
    if has_par:
        yield Chart("NAV", [*lines, *guides], y_label="times par")
    else:
        yield Chart("P&L", [*lines, *guides])
    yield from test_charts


def _measure_charts(nav: pd.DataFrame) -> Iterator[Chart]:
    """Draw the product's own measures, such as leverage. One that is the same for all the tranches has one line."""
    tranches = split_by(nav, "tranche")
    _, first_nav = tranches[0]
    measures = [column for column in nav if column not in _NOT_MEASURES]
    for index, measure in enumerate(measures):
        if nav.groupby("date")[measure].nunique().max() <= 1:
            lines = [Line("", first_nav["date"], first_nav[measure])]
        else:
            lines = [Line(name, rows["date"], rows[measure]) for name, rows in tranches]
        yield Chart(heading(measure), lines, page_only=index > 0)


def _vintages(result: Backtest) -> Iterator[Block]:
    results, issues = result.results, result.results["issue"].unique()
    tranches = result.summary["tranche"].tolist()
    shown = without_par(results)
    yield Text(f"{len(issues):,} issue dates from {issues.min():%Y-%m-%d} to {issues.max():%Y-%m-%d}.")
    yield from _vintage_summary(without_par(result.summary))
    yield from _vintage_map(shown)
    yield from _vintage_charts(result)
    if len(tranches) == 1:
        yield Chart("PV by issue date", [Line("", results["issue"], results["pv"])], page_only=True)
        figures = ["loss", "pv"] if "loss" in shown else ["nav"]
        yield Table("Outcomes", shown[["issue", "outcome", "end", *figures, "min_nav", "max_drawdown"]])
    else:
        lines = [Line(name, rows["issue"], rows["pv"]) for name, rows in split_by(results, "tranche")]
        yield Chart("PV by issue date", lines)
        losses = results.pivot(index=["issue", "outcome"], columns="tranche", values="loss")[tranches]
        yield Table("Loss by issue date", losses.rename(columns=str).reset_index(), percent=tranches, most_rows=20)
    yield _causes(results, "Mean change in NAV, by cause")


def _vintage_summary(summary: pd.DataFrame) -> Iterator[Block]:
    row = summary.iloc[0]
    if len(summary) == 1 and "mean_loss" in summary:
        ended = row.get("ended", row["issues"])  # runs of release 0.1.0 have no such column
        with_a_loss = np.nan_to_num(row["loss_frequency"]) * ended
        yield Figures(
            [
                Figure("Issues with a loss", f"{with_a_loss:,.0f} of {ended:,}", "that have ended"),
                Figure("Mean loss", figure_text(row, "mean_loss"), "of par"),
                Figure("Mean PV", f"{row['mean_pv']:z.3f}", "times par"),
            ]
        )
    else:
        yield Table("", summary.filter(["tranche", "loss_frequency", "mean_loss", "mean_pv", "min_nav"]), leading=True)

    some_are_open = "ended" in summary and summary["open"].any()
    if not some_are_open:
        yield Table("All figures", summary.drop(columns=["ended", "open_with_loss"], errors="ignore"), across="tranche")
        return
    yield Table("All figures", summary, across="tranche")
    text = f"Losses are over the {row['ended']:,} of {row['issues']:,} issues that ended."
    if row["ended"] > row["matured"]:
        text += " Those that ended early are over-represented."
    yield Text(f"{text} The PVs and the lowest NAV also count the open ones, at their last marks.")


def _vintage_map(results: pd.DataFrame) -> Iterator[HeatMap]:
    """A column is a year of issue. A row is a tranche or, if there is only one, a month of issue."""
    figure = "loss" if "loss" in results and results["loss"].any() else "min_nav"
    issues = results["issue"].dt
    if results["tranche"].nunique() > 1:
        rows = results["tranche"].astype(str)
        order = rows.unique()
    else:
        rows = issues.strftime("%b")
        order = rows.loc[issues.month.sort_values().index].unique()
    means = results[figure].groupby([rows.rename(None), issues.year.rename("year of issue")]).mean()
    cells = means.unstack().loc[order]
    if cells.size > 1:
        yield HeatMap(f"{heading(figure)} by vintage", cells, percent=figure == "loss", low_is_worse=figure != "loss")


def _vintage_charts(result: Backtest) -> Iterator[Chart]:
    """Draw evenly spaced vintages of each tranche. A terminal shows the tranche that fell lowest."""
    issues, summary = result.results["issue"].unique(), result.summary
    places = np.linspace(0, len(issues) - 1, _MOST_VINTAGES_DRAWN).round().astype(int)
    drawn = issues[np.unique(places)]
    riskiest = summary["tranche"].iloc[summary["min_nav"].argmin()]
    for tranche, nav in split_by(result.nav[result.nav["issue"].isin(drawn)], "tranche"):
        title = "NAV by vintage"
        if len(summary) > 1:
            title += f", {tranche}"
        if len(drawn) < len(issues):
            title += f", {len(drawn)} of the issues"
        lines = [Line(f"{issue:%Y-%m-%d}", rows["date"], rows["nav"]) for issue, rows in nav.groupby("issue")]
        yield Chart(title, lines, page_only=tranche != riskiest)


def _book(result: Backtest) -> Iterator[Block]:
    book = result.extra["book"]
    last = book.iloc[-1]
    yield Figures(
        [
            Figure("Value of the book", f"{last['value']:z,.2f}", f"on {last['date']:%Y-%m-%d}"),
            Figure("Its lowest", f"{book['value'].min():z,.2f}"),
        ]
    )
    columns = ["deal", "tranche", "issue", "outcome", "end", "loss", "nav", "min_nav"]
    yield Table("", without_par(result.results[columns]), keys=2, leading=True)
    if "performance" in result.extra:
        yield from _performance(result)
    yield Chart("Value of the book", [Line("", book["date"], book["value"])])
    for deal, nav in split_by(result.nav, "deal"):
        lines = [Line(tranche, rows["date"], rows["nav"]) for tranche, rows in split_by(nav, "tranche")]
        yield Chart(f"NAV of {deal}", lines, page_only=True)
    for deal, results in split_by(result.results, "deal"):
        yield _causes(results.dropna(axis="columns", how="all"), f"Change in NAV of {deal}, by cause")
    yield from _holdings(result)


def _performance(result: Backtest) -> Iterator[Block]:
    """Only the last row of the performance, which is the total where there is one, has a table by year."""
    overall = result.extra["performance"]
    names = {"return": "return_a_year", "volatility": "volatility_a_year", "pnl_volatility": "pnl_volatility_a_year"}
    shown = overall.rename(columns=names)
    yield Table("Performance", shown, percent=("return_a_year", "volatility_a_year"), across="deal")
    for deal, years in split_by(result.extra["years"], "deal"):
        years = years.assign(year=years["year"].astype(str))
        of_deal = f", {deal}" if len(overall) > 1 else ""
        if deal == overall["deal"].iloc[-1]:
            yield Table(f"By year{of_deal}", years[_BY_YEAR], percent=("return", "volatility"))
        yield Chart(f"P&L by year{of_deal}", [Line("", years["year"], years["pnl"])], "bar", page_only=True)


def _holdings(result: Backtest) -> Iterator[Table]:
    if "holdings" not in result.extra:
        return
    for deal, holdings in split_by(result.extra["holdings"], "deal"):
        title = f"Contracts held by {deal}" if "book" in result.extra else "Contracts held"
        yield Table(title, holdings.drop(columns="deal"), most_rows=10)


def _cause_columns(results: pd.DataFrame) -> list[str]:
    return [column for column in results if column.startswith("pnl_")]


def _causes(results: pd.DataFrame, title: str) -> Table:
    """Give the mean change in NAV, with a row a cause and a column a tranche."""
    changes = results.groupby("tranche", observed=True, sort=False)[_cause_columns(results)].mean().T
    changes.loc["total"] = changes.sum()
    decimals = None
    if 0 < changes.abs().max(axis=None) < _SMALL_CHANGE and POSITION not in changes:
        changes = changes / BASIS_POINT
        title += ", in bp of par"
        decimals = 2
    changes = changes.rename(columns=str).round(10).rename(index=lambda cause: heading(cause.removeprefix("pnl_")))
    return Table(title, changes.rename_axis("cause").reset_index(), decimals=decimals)
