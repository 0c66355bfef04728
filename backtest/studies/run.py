"""Back-test a deal on history: one issue date, or vintages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.analytics.book import combined_nav, holding, purchase_prices, stack
from backtest.deals.book import load_book
from backtest.deals.deal import DealLike
from backtest.engine.ledger import KeptLedger
from backtest.engine.timeline import Timeline
from backtest.history.inputs import Data, market_data
from backtest.history.recorder import ISSUE_PRICE, Recorder
from backtest.history.replay import Replay, issue_days
from backtest.history.replay_limits import BoundedLedger, check_replays
from backtest.reports.blocks import Block, Chart, Figure, Figures, HeatMap, Line, Table, Text, without_par
from backtest.reports.formats import figure_text, heading, percent
from backtest.reports.triggers import trigger_charts, trigger_table
from backtest.studies.futures.diary import Diary
from backtest.studies.futures.performance import PERFORMANCE_NOTE, performance_tables
from backtest.studies.futures.positions import currency_of
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import HERE, Runner
from instruments.capabilities.scenarios import ValuedInScenarios
from instruments.contract import POSITION
from instruments.events import Outcome
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import DateLike, Day, as_days, date_text, period_end, to_day, today
from marketdata.dates.periods import DAILY, Period
from marketdata.errors import InputError, unknown
from marketdata.sections import BASIS_POINT

_RECORD_MONTHS = {"step": 0, "month": 1, "quarter": 3, "year": 12}
_FEW_ISSUES = 12
_MOST_VINTAGES_DRAWN = 40
_SMALL_CHANGE = 0.01  # of par
_OF_OPEN = ["ended", "open_with_loss"]
_BY_YEAR = ["pnl", "return", "volatility", "sharpe_ratio", "max_drawdown", "costs"]
_ENDINGS = {
    "cash_in": ("cashed in on", "would cash in on"),
    "cash_out": ("cashed out on", "would cash out on"),
    "matured": ("matured on", "would mature on"),
    "open": ("is still open on", "would still be open on"),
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


def run(
    deal: DealLike | Sequence[DealLike],
    data: Data = None,
    *,
    issue: DateLike | None = None,
    issue_from: DateLike | None = None,
    issue_to: DateLike | None = None,
    every: str = "1m",
    as_of: DateLike | None = None,
    step: str | None = None,
    record: str | None = None,
    runner: Runner = HERE,
) -> Backtest:
    """Replay a deal, or a book of deals, from `issue`; or replay vintages `every` period between two dates.

    `step` is how often the deal is marked and tested. `record` is how often NAV and P&L rows are kept:
    each `step` (the default for up to twelve issues), `month` (for more), `quarter` or `year`.

    >>> backtest.run("cpdo-sample", issue_from="2005-01-31", issue_to="2007-01-31", every="1y").results
    """
    deals, data = load_book(deal), market_data(data)
    replays = [Replay(one, data, issue_days(one, issue, issue_from, issue_to, every), as_of) for one in deals]
    if len(deals) > 1 and issue_from is not None:
        raise InputError("vintages take one deal. A book takes --issue, or each deal's own issue date.")
    steps = [Period.parse(step or one.instrument.step) for one in deals]
    daily = set(steps) == {DAILY}
    record = record or ("month" if daily and len(replays[0].issues) > _FEW_ISSUES else "step")
    if record not in _RECORD_MONTHS:
        raise unknown("recording interval", record, _RECORD_MONTHS)
    if record != "step" and not daily:
        raise InputError(f"--record {record} thins daily steps; with a longer step, every step is kept.")
    check_replays(replays, steps, _RECORD_MONTHS[record])

    by_deal, warnings, diaries = {}, [], {}
    warnings += [f"--every {every} makes no difference without --issue-from."] * (every != "1m" and issue_from is None)
    for replay, every_step in zip(replays, steps, strict=True):
        timeline = replay.timeline(every_step)
        one, diary = replay.deal, None
        if isinstance(one.instrument, ValuedInScenarios) and len(replay.issues) == 1:
            diaries[one.name] = diary = Diary(one.instrument, holding(one, one.instrument.tranches[0]))
        by_deal[one.name], found = _tables(replay, timeline, _RECORD_MONTHS[record], diary, runner)
        warnings += [f"{replay.deal.name}: {text}" for text in found] if len(deals) > 1 else found
    if len(deals) == 1:
        tables = by_deal[deals[0].name]
    else:
        names = dict.fromkeys(name for tables in by_deal.values() for name in tables)
        tables = {name: stack({deal: own[name] for deal, own in by_deal.items() if name in own}) for name in names}
        tables["book"] = combined_nav(deals, tables["nav"])
    if diaries:
        currencies = {currency_of(one) for one in deals if one.name in diaries}
        tables |= performance_tables({name: diary.table() for name, diary in diaries.items()}, len(currencies) == 1)
        warnings += ["The positions have different currencies, so their performance is not added up."] * (
            len(currencies) > 1
        )

    dates = {"issue": issue, "issue_from": issue_from, "issue_to": issue_to, "as_of": as_of}
    arguments = {key: date_text(date) for key, date in dates.items()}
    arguments |= {"every": every if issue_from else None, "step": step, "record": record}
    span = (
        min(int(replay.issues[0]) for replay in replays),
        int(as_days(tables["results"]["end"].to_numpy()).max()),
    )
    if span[1] > today():
        warnings.insert(0, "The replay runs past today, so that part is no history. --as-of today stops it there.")
    notes = [f"NAV and P&L rows are kept once a {record}. The lowest NAV and the drawdown use every step."]
    notes = notes * (record != "step") + [PERFORMANCE_NOTE] * bool(diaries)
    about = Provenance.of(deals, data, arguments, span=span, notes=notes, warnings=warnings)
    return Backtest.of_tables(about, tables)


def _tables(
    replay: Replay, timeline: Timeline, months: int, diary: Diary | None, runner: Runner
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    instrument, issues = replay.deal.instrument, replay.issues
    prices = purchase_prices(replay.deal)
    ledger = (BoundedLedger if len(issues) > _FEW_ISSUES else KeptLedger)(
        instrument, len(issues), [ISSUE_PRICE] * (prices is not None)
    )
    kept = _period_ends(timeline.days, months) if months else None
    recorder = Recorder(instrument, issues, instrument.value(replay.lives), ledger, kept, prices)
    first, triggers = timeline.days[0], []
    with runner.bar("Replaying", timeline.days[-1] - first) as show:
        for record in replay.records(timeline, ledger):
            recorder.add(record)
            if len(issues) == 1 and record.outcome is None:
                triggers += [
                    (record.day, one.tranche, one.test, one.level, one.trigger)
                    for one in instrument.headroom(record.state)
                ]
            if diary is not None:
                diary.add(record)
            show(record.day - first)

    results, (nav, pnl) = recorder.results(), recorder.paths()
    tables = {
        "results": results,
        "summary": _summary(results, instrument.early_outcomes),
        "nav": nav,
        "pnl": pnl,
    }
    tables |= {"events": ledger.events(issues), "ledger": ledger.cash_flows(issues), **recorder.breakdowns()}
    tables |= {"tests": trigger_table(triggers)} if triggers else {}
    last_step, still_open = to_day(results["end"].max()), int(tables["summary"]["open"].max())
    return tables, [*ledger.warnings, *replay.warnings(last_step, still_open)]


def _period_ends(days: Sequence[Day], months: int) -> set[Day]:
    return set(WEEKDAYS.adjust(np.unique(period_end(np.array(days), months)), "preceding").tolist())


def _summary(results: pd.DataFrame, early: Sequence[Outcome]) -> pd.DataFrame:
    """Losses are those of the notes that ended. An open note's is not yet known, and would count as none."""
    rows = []
    for tranche, own in results.groupby("tranche", observed=True):
        still_open = own["outcome"] == Outcome.OPEN.value
        losses = own["loss"][~still_open]
        rows.append(
            {
                "tranche": tranche,
                "issues": len(own),
                "ended": len(losses),
                "loss_frequency": (losses > 0).mean(),
                "mean_loss": losses.mean(),
                **{o.value: int((own["outcome"] == o.value).sum()) for o in (*early, Outcome.MATURED, Outcome.OPEN)},
                "open_with_loss": int((own["loss"][still_open] > 0).sum()),
                "mean_pv": own["pv"].mean(),
                "median_pv": own["pv"].median(),
                "min_nav": own["min_nav"].min(),
            }
        )
    return pd.DataFrame(rows)


def _one_issue(result: Backtest) -> Iterator[Block]:
    results, nav, first = without_par(result.results), result.nav, result.results.iloc[0]
    ahead = f"{first['end']:%Y-%m-%d}" > str(result.about.date)
    ending = _ENDINGS[first["outcome"]][ahead]
    story = f"Issued on {first['issue']:%Y-%m-%d}, it {ending} {first['end']:%Y-%m-%d}"
    if "loss" not in results:
        story += f", with a P&L of {first['nav']:z,.2f}"
    elif len(results) == 1 and first["loss"] > 0:
        story += f", with a loss of {percent(first['loss'])}"
    yield Text(f"{story}.")
    if len(results) > 1:
        shown = results.filter(["tranche", "nav", "min_nav", "loss", "pv"])
        if first["outcome"] == "open":
            shown.insert(2, "change_since_issue", results[_parts(results)].sum(axis="columns").round(10))
        yield Table("In times par", shown, leading=True)
    elif "loss" in results:
        figures = {"nav": "Last NAV", "min_nav": "Lowest NAV", "pv": "PV at issue"}
        found = [Figure(label, f"{first[name]:z.3f}", "times par") for name, label in figures.items()]
        yield Figures(
            [Figure("Loss", percent(first["loss"]), "of par" + ", so far" * (first["outcome"] == "open")), *found]
        )
    else:
        yield Figures(
            [Figure("P&L", f"{first['nav']:z,.2f}"), Figure("Largest drawdown", f"{first['max_drawdown']:z,.2f}")]
        )
    if "performance" in result.extra:
        yield from _performance(result)
    else:
        yield Table(
            "All figures", results.drop(columns=["issue", "outcome", "end", *_parts(results)]), across="tranche"
        )

    lines = [Line("NAV" if len(results) == 1 else name, own["date"], own["nav"]) for name, own in _by(nav, "tranche")]
    each, nav = _by(nav, "tranche"), nav[nav["tranche"] == first["tranche"]]
    lines += [Line("cash-in", nav["date"], nav["target"], guide=True)] if "target" in nav else []
    guides, charts = trigger_charts(result.extra.get("tests", pd.DataFrame()), nav)
    yield Chart("NAV" if "loss" in results else "P&L", [*lines, *guides], y_label="times par" * ("loss" in results))
    yield from charts
    for index, measure in enumerate(c for c in nav.columns[4:] if c != "target"):
        shared = result.nav.groupby("date")[measure].nunique().max() <= 1
        lines = [Line(name * (not shared), own["date"], own[measure]) for name, own in each[: 1 if shared else None]]
        yield Chart(heading(measure), lines, page_only=index > 0)
    yield _pnl(results, "Change in NAV, by cause")
    yield from _holdings(result)
    counts = result.events["event"].astype(str).value_counts(sort=False)
    listed = ", ".join(f"{count:,} {event}" for event, count in counts.items())
    yield Table(f"Events: {listed}", result.events.drop(columns="issue"), most_rows=14)


def _vintages(result: Backtest) -> Iterator[Block]:
    results, issues = result.results, result.results["issue"].unique()
    yield Text(f"{len(issues):,} issue dates from {issues.min():%Y-%m-%d} to {issues.max():%Y-%m-%d}.")
    yield from _summary_table(without_par(result.summary))
    yield from _vintage_map(without_par(results))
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


def _vintage_map(results: pd.DataFrame) -> Iterator[Block]:
    """A cell is a month of issue, or with several tranches a year of one."""
    figure, issues = "loss" if "loss" in results and results["loss"].any() else "min_nav", results["issue"].dt
    several = results["tranche"].nunique() > 1
    rows = results["tranche"].astype(str) if several else issues.strftime("%b")
    order = rows.unique() if several else rows.loc[issues.month.sort_values().index].unique()
    cells = (
        results[figure].groupby([rows.rename(None), issues.year.rename("year of issue")]).mean().unstack().loc[order]
    )
    if cells.size > 1:
        yield HeatMap(f"{heading(figure)} by vintage", cells, percent=figure == "loss", low_is_worse=figure != "loss")


def _summary_table(summary: pd.DataFrame) -> Iterator[Block]:
    counted = "ended" in summary and summary["open"].any()
    if len(summary) == 1 and "mean_loss" in summary:
        first = summary.iloc[0]
        ended = first.get("ended", first["issues"])
        lost = Figure(
            "Issues with a loss",
            f"{np.nan_to_num(first['loss_frequency']) * ended:,.0f} of {ended:,}",
            "that have ended",
        )
        yield Figures(
            [
                lost,
                Figure("Mean loss", figure_text(first, "mean_loss"), "of par"),
                Figure("Mean PV", f"{first['mean_pv']:z.3f}", "times par"),
            ]
        )
    else:
        yield Table("", summary.filter(["tranche", "loss_frequency", "mean_loss", "mean_pv", "min_nav"]), leading=True)
    yield Table(
        "All figures", summary if counted else summary.drop(columns=_OF_OPEN, errors="ignore"), across="tranche"
    )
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
    last = book.iloc[-1]
    yield Figures(
        [
            Figure("Value of the book", f"{last['value']:z,.2f}", f"on {last['date']:%Y-%m-%d}"),
            Figure("Its lowest", f"{book['value'].min():z,.2f}"),
        ]
    )
    yield Table("", without_par(result.results[columns]), keys=2, leading=True)
    if "performance" in result.extra:
        yield from _performance(result)
    yield Chart("Value of the book", [Line("", book["date"], book["value"])])
    for deal, nav in _by(result.nav, "deal"):
        yield Chart(
            f"NAV of {deal}",
            [Line(name, own["date"], own["nav"]) for name, own in _by(nav, "tranche")],
            page_only=True,
        )
    for deal, results in _by(result.results, "deal"):
        yield _pnl(results.dropna(axis="columns", how="all"), f"Change in NAV of {deal}, by cause")
    yield from _holdings(result)


def _performance(result: Backtest) -> Iterator[Block]:
    overall, years = result.extra["performance"], result.extra["years"]
    names = {"return": "return_a_year", "volatility": "volatility_a_year", "pnl_volatility": "pnl_volatility_a_year"}
    shown = overall.rename(columns=names)
    yield Table("Performance", shown, percent=("return_a_year", "volatility_a_year"), across="deal")
    for deal, own in _by(years, "deal"):
        whole, of = deal == overall["deal"].iloc[-1], f", {deal}" * (len(overall) > 1)
        if whole:
            shown = own.assign(year=own["year"].astype(str))[["year", *_BY_YEAR]]
            yield Table(f"By year{of}", shown, percent=("return", "volatility"))
        yield Chart(f"P&L by year{of}", [Line("", own["year"].astype(str), own["pnl"])], "bar", page_only=True)


def _holdings(result: Backtest) -> Iterator[Block]:
    for deal, own in _by(result.extra["holdings"], "deal") if "holdings" in result.extra else ():
        yield Table(f"Contracts held{f' by {deal}' * ('book' in result.extra)}", own.drop(columns="deal"), most_rows=10)


def _by(frame: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    return [(str(name), own) for name, own in frame.groupby(column, observed=True, sort=False)]


def _parts(results: pd.DataFrame) -> list[str]:
    return [column for column in results if column.startswith("pnl_")]


def _pnl(results: pd.DataFrame, title: str) -> Table:
    parts = results.groupby("tranche", observed=True, sort=False)[_parts(results)].mean().T
    parts.loc["total"] = parts.sum()
    if small := 0 < parts.abs().max(axis=None) < _SMALL_CHANGE and POSITION not in parts:
        parts, title = parts / BASIS_POINT, f"{title}, in bp of par"
    parts = parts.rename(columns=str).round(10).rename(index=lambda name: heading(name.removeprefix("pnl_")))
    return Table(title, parts.rename_axis("cause").reset_index(), decimals=2 if small else None)
