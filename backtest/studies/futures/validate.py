"""Score a position's rolling VaR against the P&L that followed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.analytics import coverage
from backtest.analytics.book import holding
from backtest.analytics.tails import Losses, Tail, check_levels
from backtest.deals.deal import Deal
from backtest.engine.ledger import KeptLedger
from backtest.engine.loop import run_loop
from backtest.history.inputs import Data, market_data
from backtest.history.replay import Replay
from backtest.montecarlo.sampling import check_size
from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.futures.positions import Held, common_days, horizon_end, position_of
from backtest.studies.futures.scenario_gains import BookScenarios, Valuation
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from marketdata.arrays import Floats, Ints, Mask
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import NEVER, DateLike, Day, as_dates, date_text, iso, to_day
from marketdata.dates.periods import DAILY, Period
from marketdata.errors import InputError
from marketdata.feeds.history import History
from marketdata.futures.feed import KeptStrips
from marketdata.models.contract import stream
from marketdata.models.resampling.changes import DailyChanges, daily_changes
from marketdata.notices import merged

MAX_SCENARIOS = 100_000  # for each prediction
_SIGNIFICANCE = 0.05
_ROUNDING = 1e-9
_BATCH = 250  # predictions, whose windows share their tables of changes


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class VarValidation(Result):
    kind = "validate"
    title = "VaR back-test"
    json_tables = ("summary", "tests", "zones", "predictions")

    summary: pd.DataFrame  # one row
    tests: pd.DataFrame  # a row a likelihood-ratio test
    zones: pd.DataFrame  # the traffic light of each run of 250 predictions, counted back from the last
    predictions: pd.DataFrame  # a row a date

    def _layout(self) -> Iterator[Block]:
        summary, predictions = self.summary.iloc[0], self.predictions
        dates = predictions["date"]
        yield Text(
            f"The loss exceeded the {100 * summary['level']:.10g}% VaR in {summary['exceptions']:,} of "
            f"{summary['predictions']:,} periods from {dates.iloc[0]:%Y-%m-%d} to {dates.iloc[-1]:%Y-%m-%d}, against "
            f"{summary['expected']:,.1f} expected. Over them all, the traffic light is {summary['zone']}."
        )
        rejected = ", ".join(self.tests.loc[self.tests["rejected"], "test"].map(heading)) or "none"
        figures = [Figure("Exceptions", f"{summary['exceptions']:,}", f"{summary['expected']:,.1f} expected")]
        figures += [
            Figure("Tests that reject it", rejected, "at 5%"),
            Figure("Mean VaR", f"{predictions['var'].mean():z,.2f}"),
        ]
        yield Figures(figures)
        tests = self.tests.assign(test=self.tests["test"].map(heading))
        yield Table("Tests, at 5% significance", tests, percent=("p_value",))
        yield Table("Basel traffic light, by runs of 250", self.zones)
        lines = [Line("P&L", dates, predictions["pnl"]), Line("VaR, as a loss", dates, -predictions["var"])]
        yield Chart("P&L against the VaR", lines)
        yield Table("Exceptions", predictions[predictions["exception"]].drop(columns="exception"), most_rows=14)


def validate_var(
    deal: Deal,
    data: Data,
    issue_from: DateLike | None,
    issue_to: DateLike | None,
    every: str,
    as_of: DateLike | None,
    window: str | None,
    level: float,
    paths: int,
    seed: int,
    runner: Runner,
) -> VarValidation:
    """Open a position on `issue_from`. `every` period until `issue_to`, predict its VaR up to the next prediction.

    Each prediction uses the `window` of history before it, by default `model.window`. Beyond one day, it draws
    `paths` scenarios.
    """
    data = market_data(data)
    check_size(paths, seed)
    check_levels(level)
    if paths > MAX_SCENARIOS:
        raise InputError(f"paths are over the limit of {MAX_SCENARIOS:,} for each prediction.")
    position, instrument, period = position_of(deal), deal.instrument, Period.parse(every)
    back = Period.parse(window or instrument.model.window)
    known = data if as_of is None else data.until(to_day(as_of))
    history, feed = History(instrument.needs(), known), KeptStrips(position.markets, known)
    start = issue_from or deal.document.get("issue")
    first = int(back.after(history.first)) if start is None else to_day(start)
    if first > history.last and start is None:
        raise InputError(f"the data is shorter than the window of {back}. Give a shorter one with --window.")
    replay = Replay(deal, data, np.array([first]), as_of)
    last = NEVER if issue_to is None else to_day(issue_to)
    periods = list(_periods(replay, common_days(feed.sources), period, last))
    if len(periods) < 2:
        raise InputError(
            f"there are under two periods of {period} from {iso(first)} to {iso(min(last, replay.until))}."
        )

    replay.until, ledger = periods[-1][1], KeptLedger(instrument, 1)
    records = run_loop(instrument, replay.timeline(DAILY), feed, ledger)
    states = {record.day: record.state.copy() for record in records}
    exposures = {day: position.exposure(state) for day, state in states.items()}
    periods = [one for one in periods if one[0] in states and one[1] in states and exposures[one[0]].lots]
    if len(periods) < 2:
        raise InputError("the position holds lots in under two of the periods, so there is no VaR to test.")
    changes, warnings = daily_changes(feed.sources, int(back.after(periods[0][0], -1)), periods[-1][0])

    def task(batch: Sequence[tuple[Day, Day, int]]) -> tuple[object, ...]:
        starts = back.after(np.array(batch)[:, 0], -1).tolist()
        helds = [Held(deal, states[day], [source.on(day) for source in feed.sources]) for day, _, _ in batch]
        histories = [own.between(starts[0], batch[-1][0]) for own in changes]
        return helds, starts, batch, histories, level, paths, seed

    size = _BATCH if period == DAILY else _BATCH // 10
    tasks = [task(periods[start : start + size]) for start in range(0, len(periods), size)]
    var, errors = np.concatenate(list(runner.map(_predict, tasks, "Predicting"))).T
    gross = {day: float(instrument.value(state)[0, 0]) + exposures[day].costs for day, state in states.items()}
    pnl = holding(deal, instrument.tranches[0]) * np.array([gross[end] - gross[day] for day, end, _ in periods])
    dates, ends, _ = np.array(periods).T
    exceptions = -pnl > var + _ROUNDING
    predictions = pd.DataFrame(
        {"date": as_dates(dates), "end": as_dates(ends), "var": var, "var_se": errors, "pnl": pnl}
    ).assign(exception=exceptions)

    notes = [
        f"Each VaR is for {period}, from the {back} of history up to its date. Periods do not overlap, and those "
        "with no lots held are left out.",
        "The P&L is the replay's, before costs. Beyond a day it includes rolls and trades, which the VaR does not.",
    ]
    if decay := instrument.model.volatility_filter:
        notes.append(f"Each change is scaled from the volatility of its day to the latest, with a decay of {decay:g}.")
    if periods[-1][1] >= replay.lives.maturity[0] or replay.lives.maturity[0] < min(last, history.last):
        notes.append(f"The position ends on {iso(replay.lives.maturity[0])}, and the predictions with it.")
    if len(periods) * (1 - level) < 1:
        warnings.append(f"{len(periods)} predictions expect under one exception, so the tests can show little.")
    given = {"issue_from": issue_from, "issue_to": issue_to, "as_of": as_of}
    arguments = {key: date_text(date) for key, date in given.items()}
    options = {"every": str(period), "level": level, "window": str(back), "paths": paths, "seed": seed}
    span, warnings = (int(changes[0].days[0]), periods[-1][1]), merged([*ledger.raised, *warnings])
    zones = _zones(predictions, level)
    overall = {"level": level, "latest_zone": zones["zone"].iloc[-1], "mean_var": var.mean()}
    return VarValidation(
        about=Provenance.of([deal], data, arguments | options, span=span, notes=notes, warnings=warnings),
        summary=pd.DataFrame([_counts(exceptions, level) | overall]),
        tests=_tests(exceptions, level),
        zones=zones,
        predictions=predictions,
    )


def _periods(replay: Replay, settled: Ints, period: Period, last: Day) -> Iterator[tuple[Day, Day, int]]:
    """Give the start, end and trading days of each period. It runs from one settlement to another."""
    days = settled[(settled >= replay.issues[0]) & (settled <= replay.until) & WEEKDAYS.is_open(settled)]
    row = 0
    while row < len(days) and days[row] <= last:
        end, count = horizon_end(replay.deal, int(days[row]), period)
        if period.unit == "d" and row + count < len(days):
            end = min(end, int(days[row + count]))  # the market can settle on a day that its calendar has closed
        after = int(days.searchsorted(end))
        if after < len(days) and days[after] == end:
            yield int(days[row]), end, count
        row = after


def _predict(
    helds: Sequence[Held],
    starts: Sequence[Day],
    periods: Sequence[tuple[Day, Day, int]],
    histories: Sequence[DailyChanges],
    level: float,
    paths: int,
    seed: int,
) -> Floats:
    """Give each period's VaR and its error, from the history since its own start."""
    found = []
    for held, start, (day, end, days) in zip(helds, starts, periods, strict=True):
        for today in held.today:
            today.require_curve()
        valuation = Valuation(held, [own.between(start, day, sharing=True) for own in histories], end)
        scenarios = BookScenarios([valuation], held.deal.instrument.model.volatility_filter, by_part=False)
        if days > 1:
            losses = -scenarios.drawn(stream(np.random.SeedSequence(seed), day), paths, days).sum(axis=2)
            var, _ = Tail(losses[:, 0], level, sampled=True).split(losses)
            found.append((var.values[0], var.errors[0]))
        else:
            losses = -scenarios.each_day().sum(axis=(1, 2))
            found.append((Losses(np.sort(losses)).var(level), 0.0))
    return np.array(found)


def _counts(exceptions: Mask, level: float) -> dict[str, object]:
    count, hits = len(exceptions), int(exceptions.sum())
    zone = coverage.traffic_light(hits, count, level)
    return {"predictions": count, "exceptions": hits, "expected": count * (1 - level), "zone": zone}


def _tests(exceptions: Mask, level: float) -> pd.DataFrame:
    tests = {
        "kupiec": coverage.kupiec(exceptions, level),
        "christoffersen": coverage.christoffersen(exceptions),
        "conditional_coverage": coverage.conditional_coverage(exceptions, level),
    }
    return pd.DataFrame(
        [{"test": name, **one._asdict(), "rejected": one.p_value < _SIGNIFICANCE} for name, one in tests.items()]
    )


def _zones(predictions: pd.DataFrame, level: float) -> pd.DataFrame:
    stops = range(len(predictions), 0, -coverage.BASEL_DAYS)
    runs = [predictions.iloc[max(stop - coverage.BASEL_DAYS, 0) : stop] for stop in reversed(stops)]
    return pd.DataFrame(
        [
            {"first": run["date"].iloc[0], "last": run["date"].iloc[-1]} | _counts(run["exception"].to_numpy(), level)
            for run in runs
        ]
    )
