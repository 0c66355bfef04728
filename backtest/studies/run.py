"""Back-test a deal on history: one issue date, or vintages."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.analytics.book import combined_nav, holding, purchase_prices, stack
from backtest.deals.book import load_book
from backtest.deals.deal import Deal, DealLike
from backtest.engine.ledger import KeptLedger
from backtest.history.inputs import Data, market_data
from backtest.history.recorder import ISSUE_PRICE, Recorder
from backtest.history.replay import Replay, issue_days
from backtest.history.replay_limits import BoundedLedger, check_replays
from backtest.reports.triggers import trigger_table
from backtest.studies.futures.diary import Diary
from backtest.studies.futures.performance import PERFORMANCE_NOTE, performance_tables
from backtest.studies.futures.positions import currency_of
from backtest.studies.layouts.run import Backtest
from backtest.studies.provenance import Provenance
from backtest.workers.runner import HERE, Runner
from instruments.capabilities.scenarios import ValuedInScenarios
from instruments.events import Outcome
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import DateLike, Day, as_days, date_text, period_end, to_day, today
from marketdata.dates.periods import DAILY, Period
from marketdata.errors import InputError, option, unknown
from marketdata.notices import Notice, Prominence

_RECORD_MONTHS = {"step": 0, "month": 1, "quarter": 3, "year": 12}
_FEW_ISSUES = 12  # with more, rows are kept monthly by default, and the ledger has a limit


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
    deals = load_book(deal)
    data = market_data(data)
    replays = [Replay(deal, data, issue_days(deal, issue, issue_from, issue_to, every), as_of) for deal in deals]
    if len(deals) > 1 and issue_from is not None:
        raise InputError("vintages take one deal. A book takes ", option("issue"), ", or each deal's own issue date.")
    steps = [Period.parse(step or deal.instrument.step) for deal in deals]
    record = _recording_interval(record, steps, len(replays[0].issues))
    months = _RECORD_MONTHS[record]
    check_replays(replays, steps, months)

    replayed = [_replay(replay, period, months, runner) for replay, period in zip(replays, steps, strict=True)]
    tables = _combined_tables(replayed)

    first_day = min(int(replay.issues[0]) for replay in replays)
    last_day = int(as_days(tables["results"]["end"].to_numpy()).max())
    arguments = {
        "issue": date_text(issue),
        "issue_from": date_text(issue_from),
        "issue_to": date_text(issue_to),
        "as_of": date_text(as_of),
        "every": every if issue_from else None,
        "step": step,
        "record": record,
    }
    warnings = [*_date_warnings(last_day, every, issue_from), *_deal_warnings(replayed)]
    notes = _notes(record, tables)
    about = Provenance.of(deals, data, arguments, span=(first_day, last_day), notes=notes, warnings=warnings)
    return Backtest.of_tables(about, tables)


def _recording_interval(record: str | None, steps: Sequence[Period], issues: int) -> str:
    daily = set(steps) == {DAILY}
    if not record:
        return "month" if daily and issues > _FEW_ISSUES else "step"
    if record not in _RECORD_MONTHS:
        raise unknown("recording interval", record, _RECORD_MONTHS)
    if record != "step" and not daily:
        raise InputError(option("record", record), " thins daily steps; with a longer step, every step is kept.")
    return record


@dataclass(frozen=True)
class _ReplayedDeal:
    deal: Deal
    tables: dict[str, pd.DataFrame]
    warnings: list[Notice]
    diary: Diary | None  # of a position that is opened on one date


def _replay(replay: Replay, step: Period, months: int, runner: Runner) -> _ReplayedDeal:
    """Replay one deal. Its NAV and P&L rows are kept every so many `months`, or with 0 on every step."""
    deal, issues = replay.deal, replay.issues
    instrument, timeline = deal.instrument, replay.timeline(step)
    diary = None
    if isinstance(instrument, ValuedInScenarios) and len(issues) == 1:
        diary = Diary(instrument, holding(deal, instrument.tranches[0]))
    prices = purchase_prices(deal)
    ledger_type = BoundedLedger if len(issues) > _FEW_ISSUES else KeptLedger
    ledger = ledger_type(instrument, len(issues), [] if prices is None else [ISSUE_PRICE])
    kept_days = _period_ends(timeline.days, months) if months else None
    recorder = Recorder(instrument, issues, instrument.value(replay.lives), ledger, kept_days, prices)

    first_day, tests = timeline.days[0], []
    with runner.bar("Replaying", timeline.days[-1] - first_day) as show:
        for record in replay.records(timeline, ledger):
            recorder.add(record)
            if len(issues) == 1 and record.outcome is None:
                for headroom in instrument.headroom(record.state):
                    tests.append((record.day, headroom.tranche, headroom.test, headroom.level, headroom.trigger))
            if diary is not None:
                diary.add(record)
            show(record.day - first_day)

    results = recorder.results()
    summary = _summary(results, instrument.early_outcomes)
    nav, pnl = recorder.paths()
    tables = {
        "results": results,
        "summary": summary,
        "nav": nav,
        "pnl": pnl,
        "events": ledger.events(issues),
        "ledger": ledger.cash_flows(issues),
        **recorder.breakdowns(),
    }
    if tests:
        tables["tests"] = trigger_table(tests)
    of_the_data = replay.warnings(to_day(results["end"].max()), still_open=int(summary["open"].max()))
    return _ReplayedDeal(deal, tables, [*ledger.warnings, *of_the_data], diary)


def _period_ends(days: Sequence[Day], months: int) -> set[Day]:
    """Give the last weekday of each period of so many months."""
    ends = np.unique(period_end(np.array(days), months))
    return set(WEEKDAYS.adjust(ends, "preceding").tolist())


def _summary(results: pd.DataFrame, early_outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Losses are those of the notes that ended. An open note's is not yet known, and would count as none."""
    outcomes = [outcome.value for outcome in (*early_outcomes, Outcome.MATURED, Outcome.OPEN)]
    rows = []
    for tranche, vintages in results.groupby("tranche", observed=True):
        still_open = vintages["outcome"] == Outcome.OPEN.value
        losses = vintages["loss"][~still_open]
        rows.append(
            {
                "tranche": tranche,
                "issues": len(vintages),
                "ended": len(losses),
                "loss_frequency": (losses > 0).mean(),
                "mean_loss": losses.mean(),
                **{outcome: int((vintages["outcome"] == outcome).sum()) for outcome in outcomes},
                "open_with_loss": int((vintages["loss"][still_open] > 0).sum()),
                "mean_pv": vintages["pv"].mean(),
                "median_pv": vintages["pv"].median(),
                "min_nav": vintages["min_nav"].min(),
            }
        )
    return pd.DataFrame(rows)


def _combined_tables(replayed: Sequence[_ReplayedDeal]) -> dict[str, pd.DataFrame]:
    """Stack a book's tables and add its value, and add the performance of any positions."""
    if len(replayed) == 1:
        tables = dict(replayed[0].tables)
    else:
        by_table: dict[str, dict[str, pd.DataFrame]] = {}
        for part in replayed:
            for name, table in part.tables.items():
                by_table.setdefault(name, {})[part.deal.name] = table
        tables = {name: stack(by_deal) for name, by_deal in by_table.items()}
        tables["book"] = combined_nav([part.deal for part in replayed], tables["nav"])
    diaries = {part.deal.name: part.diary.table() for part in replayed if part.diary is not None}
    if diaries:
        tables |= performance_tables(diaries, not _currencies_differ(replayed))
    return tables


def _currencies_differ(replayed: Sequence[_ReplayedDeal]) -> bool:
    return len({currency_of(part.deal) for part in replayed if part.diary is not None}) > 1


def _date_warnings(last_day: Day, every: str, issue_from: DateLike | None) -> Iterator[Notice]:
    if last_day > today():
        text = "The replay runs past today, so that part is no history. --as-of today stops it there."
        yield Notice("replay_past_today", text)
    if every != "1m" and issue_from is None:
        text = f"--every {every} makes no difference without --issue-from."
        yield Notice("idle_option", text, "every", prominence=Prominence.ASIDE)


def _deal_warnings(replayed: Sequence[_ReplayedDeal]) -> Iterator[Notice]:
    for part in replayed:
        for warning in part.warnings:
            yield warning.of_deals(part.deal.name) if len(replayed) > 1 else warning
    if _currencies_differ(replayed):
        text = "The positions have different currencies, so their performance is not added up."
        yield Notice("mixed_currencies", text)


def _notes(record: str, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    if record != "step":
        yield f"NAV and P&L rows are kept once a {record}. The lowest NAV and the drawdown use every step."
    if "performance" in tables:
        yield PERFORMANCE_NOTE
