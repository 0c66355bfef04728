"""Back-test a deal on history: one issue date, or vintages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.analytics.book import combined_nav, purchase_prices, stack
from backtest.analytics.recorder import ISSUE_PRICE, Recorder
from backtest.analytics.replay_limits import BoundedLedger, check_replays
from backtest.deals.book import load_book
from backtest.deals.deal import DealLike
from backtest.engine.ledger import KeptLedger
from backtest.engine.timeline import Timeline
from backtest.inputs import Data, market_data
from backtest.replay import Replay, issue_days
from backtest.results import About, Result, date_text
from backtest.runner import HERE, Runner
from instruments.events import Outcome
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import DateLike, Day, as_days, period_end, to_day
from marketdata.dates.periods import DAILY, Period
from marketdata.errors import InputError, unknown

_RECORD_MONTHS = {"step": 0, "month": 1, "quarter": 3, "year": 12}
_FEW_ISSUES = 12


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Backtest(Result):
    kind = "run"
    json_tables = ("results", "summary")

    results: pd.DataFrame  # a row an issue date and tranche
    summary: pd.DataFrame  # a row a tranche
    nav: pd.DataFrame  # a row an issue date, tranche and recorded date
    pnl: pd.DataFrame  # the same rows: the change in NAV since the row before, by cause
    events: pd.DataFrame
    ledger: pd.DataFrame


RESULT = Backtest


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

    by_deal, warnings = {}, []
    for replay, every_step in zip(replays, steps, strict=True):
        timeline = replay.timeline(every_step)
        by_deal[replay.deal.name], found = _tables(replay, timeline, _RECORD_MONTHS[record], runner)
        warnings += [f"{replay.deal.name}: {text}" for text in found] if len(deals) > 1 else found
    if len(deals) == 1:
        tables = by_deal[deals[0].name]
    else:
        names = dict.fromkeys(name for tables in by_deal.values() for name in tables)
        tables = {name: stack({deal: own[name] for deal, own in by_deal.items() if name in own}) for name in names}
        tables["book"] = combined_nav(deals, tables["nav"])

    dates = {"issue": issue, "issue_from": issue_from, "issue_to": issue_to, "as_of": as_of}
    arguments = {key: date_text(date) for key, date in dates.items()}
    arguments |= {"every": every if issue_from else None, "step": step, "record": record}
    span = (
        min(int(replay.issues[0]) for replay in replays),
        int(as_days(tables["results"]["end"].to_numpy()).max()),
    )
    notes = [f"NAV and P&L rows are kept once a {record}. The lowest NAV and the drawdown use every step."]
    about = About.of(deals, data, arguments, span=span, notes=notes * (record != "step"), warnings=warnings)
    return Backtest._of_tables(about, tables)


def _tables(
    replay: Replay, timeline: Timeline, months: int, runner: Runner
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    instrument, issues = replay.deal.instrument, replay.issues
    prices = purchase_prices(replay.deal)
    ledger = (BoundedLedger if len(issues) > _FEW_ISSUES else KeptLedger)(
        instrument, len(issues), [ISSUE_PRICE] * (prices is not None)
    )
    kept = _period_ends(timeline.days, months) if months else None
    recorder = Recorder(instrument, issues, instrument.value(replay.lives), ledger, kept, prices)
    first = timeline.days[0]
    with runner.bar("Replaying", timeline.days[-1] - first) as show:
        for record in replay.records(timeline, ledger):
            recorder.add(record)
            show(record.day - first)

    results, (nav, pnl) = recorder.results(), recorder.paths()
    tables = {
        "results": results,
        "summary": _summary(results, instrument.early_outcomes),
        "nav": nav,
        "pnl": pnl,
    }
    tables |= {"events": ledger.events(issues), "ledger": ledger.cash_flows(issues), **recorder.breakdowns()}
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
