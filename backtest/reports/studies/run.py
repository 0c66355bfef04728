"""The report of a back-test."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtest.reports.blocks import Block, Chart, Line, Table, Text, without_par
from backtest.reports.formats import heading, percent
from backtest.studies.run import Backtest

TITLE = "Back-test"
_MOST_VINTAGES_DRAWN = 40
_OF_OPEN = ["ended", "open_with_loss"]
_ENDINGS = {
    "cash_in": "cashed in on",
    "cash_out": "cashed out on",
    "matured": "matured on",
    "open": "is still open on",
}


def blocks(result: Backtest) -> Iterator[Block]:
    if "book" in result.extra:
        yield from _book(result)
    elif result.results["issue"].nunique() == 1:
        yield from _one_issue(result)
    else:
        yield from _vintages(result)
    for name, table in result.extra.items():
        if list(table.columns) == ["label", "mean"] and table["mean"].any():
            yield Chart(heading(name), [Line("", table["label"], table["mean"])], "bar")


def _one_issue(result: Backtest) -> Iterator[Block]:
    results, nav, first = without_par(result.results), result.nav, result.results.iloc[0]
    story = f"Issued on {first['issue']:%Y-%m-%d}, it {_ENDINGS[first['outcome']]} {first['end']:%Y-%m-%d}"
    if "loss" not in results:
        story += f", with a P&L of {first['nav']:z,.2f}"
    elif len(results) == 1 and first["loss"] > 0:
        story += f", with a loss of {percent(first['loss'])}"
    yield Text(f"{story}.")
    yield Table("", results.drop(columns=["issue", "outcome", "end", *_parts(results)]), across="tranche")

    lines = [Line("NAV" if len(results) == 1 else name, own["date"], own["nav"]) for name, own in _by(nav, "tranche")]
    nav = nav[nav["tranche"] == first["tranche"]]
    if "target" in nav:
        yield Chart("NAV against the cash-in target", [*lines, Line("target", nav["date"], nav["target"])])
    else:
        yield Chart("NAV", lines)
    for index, measure in enumerate(c for c in nav.columns[4:] if c != "target"):
        yield Chart(heading(measure), [Line("", nav["date"], nav[measure])], page_only=index > 0)
    yield _pnl(results, "Change in NAV, by cause")
    counts = result.events["event"].astype(str).value_counts(sort=False)
    listed = ", ".join(f"{count:,} {event}" for event, count in counts.items())
    yield Table(f"Events: {listed}", result.events.drop(columns="issue"), most_rows=14)


def _vintages(result: Backtest) -> Iterator[Block]:
    results, issues = result.results, result.results["issue"].unique()
    yield Text(f"{len(issues):,} issue dates from {issues.min():%Y-%m-%d} to {issues.max():%Y-%m-%d}.")
    yield from _summary(without_par(result.summary))
    drawn = issues[np.unique(np.linspace(0, len(issues) - 1, _MOST_VINTAGES_DRAWN).round().astype(int))]
    some = f", {len(drawn)} of the issues" * (len(drawn) < len(issues))
    tranches = result.summary["tranche"].tolist()
    riskiest = tranches[int(result.summary["min_nav"].argmin())]
    for name, nav in _by(result.nav[result.nav["issue"].isin(drawn)], "tranche"):
        lines = [Line(f"{issue:%Y-%m-%d}", own["date"], own["nav"]) for issue, own in nav.groupby("issue")]
        yield Chart(f"NAV by vintage{f', {name}' * (len(tranches) > 1)}{some}", lines, page_only=name != riskiest)
    lines = [Line(name * (len(tranches) > 1), own["issue"], own["pv"]) for name, own in _by(results, "tranche")]
    yield Chart("PV by issue date", lines, page_only=len(tranches) == 1)
    if len(tranches) == 1:
        shown = without_par(results)
        figures = ["loss", "pv"] if "loss" in shown else ["nav"]
        yield Table("Outcomes", shown[["issue", "outcome", "end", *figures, "min_nav", "max_drawdown"]])
    else:
        losses = results.pivot(index=["issue", "outcome"], columns="tranche", values="loss")[tranches]
        yield Table("Loss by issue date", losses.rename(columns=str).reset_index(), percent=tranches, most_rows=20)
    yield _pnl(results, "Mean change in NAV, by cause")


def _summary(summary: pd.DataFrame) -> Iterator[Block]:
    counted = "ended" in summary and summary["open"].any()
    yield Table("", summary if counted else summary.drop(columns=_OF_OPEN, errors="ignore"), across="tranche")
    if counted:
        first = summary.iloc[0]
        early = " Those that ended early are over-represented." * bool(first["ended"] > first["matured"])
        yield Text(
            f"Losses are over the {first['ended']:,} of {first['issues']:,} issues that ended.{early} "
            "The PVs and the lowest NAV also count the open ones, at their last marks."
        )


def _book(result: Backtest) -> Iterator[Block]:
    book = result.extra["book"]
    columns = ["deal", "tranche", "issue", "outcome", "end", "loss", "nav", "min_nav"]
    yield Table("", without_par(result.results[columns]), keys=2)
    yield Chart("Value of the book", [Line("", book["date"], book["value"])])
    for deal, nav in _by(result.nav, "deal"):
        yield Chart(
            f"NAV of {deal}",
            [Line(name, own["date"], own["nav"]) for name, own in _by(nav, "tranche")],
            page_only=True,
        )
    for deal, results in _by(result.results, "deal"):
        yield _pnl(results.dropna(axis="columns", how="all"), f"Change in NAV of {deal}, by cause")


def _by(frame: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    return [(str(name), own) for name, own in frame.groupby(column, observed=True, sort=False)]


def _parts(results: pd.DataFrame) -> list[str]:
    return [column for column in results if column.startswith("pnl_")]


def _pnl(results: pd.DataFrame, title: str) -> Table:
    parts = results.groupby("tranche", observed=True, sort=False)[_parts(results)].mean().T
    parts.loc["total"] = parts.sum()
    parts = parts.rename(columns=str).round(10).rename(index=lambda name: heading(name.removeprefix("pnl_")))
    return Table(title, parts.rename_axis("cause").reset_index())
