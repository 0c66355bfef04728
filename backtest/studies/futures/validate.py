"""Score a position's rolling VaR against the P&L that followed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
from backtest.studies.futures.positions import LivePosition, calendar_of, horizon_end, position_of
from backtest.studies.futures.scenario_gains import BookScenarios, PositionScenarios
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from instruments.state import State
from marketdata.arrays import Floats, Ints, Mask
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import NEVER, DateLike, Day, as_dates, date_text, iso, to_day
from marketdata.dates.periods import DAILY, Period
from marketdata.errors import InputError, option
from marketdata.feeds.history import History
from marketdata.futures.feed import KeptStrips, common_days
from marketdata.models.contract import stream
from marketdata.models.resampling.changes import DailyChanges, daily_changes
from marketdata.notices import Notice, merged

MAX_SCENARIOS = 100_000  # for each prediction
_SIGNIFICANCE = 0.05
_ROUNDING = 1e-9
_BATCH = 250  # predictions, whose windows share their tables of changes
_SAMPLED_BATCH = 25  # predictions beyond a day, which each draw many scenarios


class _UnexplainedLedger(KeptLedger):
    """Keeps the warnings, but spares the position the work of splitting its P&L by cause."""

    kept = False


class _Interval(NamedTuple):
    """What one prediction covers, from one settlement to another."""

    start: Day
    end: Day
    trading_days: int


class _Forecast(NamedTuple):
    """What one prediction is made from."""

    position: LivePosition  # at the interval's start
    history_from: Day
    interval: _Interval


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
        figures = [
            Figure("Exceptions", f"{summary['exceptions']:,}", f"{summary['expected']:,.1f} expected"),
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
    markets = position_of(deal).markets
    period = Period.parse(every)
    lookback = Period.parse(window or deal.instrument.model.window)
    known = data if as_of is None else data.until(to_day(as_of))
    history = History(deal.instrument.needs(), known)
    feed = KeptStrips(markets, known)

    first = _first_day(deal, issue_from, history, lookback)
    last = NEVER if issue_to is None else to_day(issue_to)
    replay = Replay(deal, data, np.array([first]), as_of)
    intervals = list(_intervals(replay, common_days(feed.sources), period, last))
    if len(intervals) < 2:
        raise InputError(
            f"there are under two periods of {period} from {iso(first)} to {iso(min(last, replay.until))}."
        )

    states, replay_warnings = _back_test(replay, feed, intervals[-1].end)
    forecasts = _forecasts(deal, intervals, states, feed, lookback)
    intervals = [forecast.interval for forecast in forecasts]
    changes, history_warnings = daily_changes(feed.sources, forecasts[0].history_from, intervals[-1].start)
    batch_size = _BATCH if period == DAILY else _SAMPLED_BATCH
    tasks = [(*batch, level, paths, seed) for batch in _batches(forecasts, changes, batch_size)]
    var, errors = np.concatenate(list(runner.map(_predict, tasks, "Predicting"))).T
    predictions = _predictions(deal, intervals, states, var, errors)

    notes = [
        f"Each VaR is for {period}, from the {lookback} of history up to its date. Periods do not overlap, and those "
        "with no lots held are left out.",
        "The P&L is the replay's, before costs. Beyond a day it includes rolls and trades, which the VaR does not.",
    ]
    if decay := deal.instrument.model.volatility_filter:
        notes.append(f"Each change is scaled from the volatility of its day to the latest, with a decay of {decay:g}.")
    maturity = int(replay.lives.maturity[0])
    if intervals[-1].end >= maturity or maturity < min(last, history.last):
        notes.append(f"The position ends on {iso(maturity)}, and the predictions with it.")
    warnings = merged([*replay_warnings, *history_warnings])
    if len(intervals) * (1 - level) < 1:
        text = f"{len(intervals)} predictions expect under one exception, so the tests can show little."
        warnings.append(Notice("too_few_predictions", text))
    arguments = {
        "issue_from": date_text(issue_from),
        "issue_to": date_text(issue_to),
        "as_of": date_text(as_of),
        "every": str(period),
        "level": level,
        "window": str(lookback),
        "paths": paths,
        "seed": seed,
    }
    span = (int(changes[0].days[0]), intervals[-1].end)
    about = Provenance.of([deal], data, arguments, span=span, notes=notes, warnings=warnings)
    return _scored(predictions, level, about)


def _first_day(deal: Deal, issue_from: DateLike | None, history: History, lookback: Period) -> Day:
    """Give the day on which the position is opened. By default it is the first with a whole window before it."""
    stated = issue_from or deal.document.get("issue")
    if stated is not None:
        return to_day(stated)
    first = int(lookback.after(history.first))
    if first > history.last:
        raise InputError(
            f"the data is shorter than the window of {lookback}. Give a shorter one with ", option("window"), "."
        )
    return first


def _intervals(replay: Replay, settled: Ints, period: Period, last: Day) -> Iterator[_Interval]:
    """Cut the replay into periods that start by `last`. One that ends on a day with no settlement is left out."""
    days = settled[(settled >= replay.issues[0]) & (settled <= replay.until) & WEEKDAYS.is_open(settled)]
    exchange = calendar_of(replay.deal)
    row = 0
    while row < len(days) and days[row] <= last:
        end, trading_days = horizon_end(exchange, int(days[row]), period)
        if period.unit == "d" and row + trading_days < len(days):
            end = min(end, int(days[row + trading_days]))  # the market can settle on a day that its calendar has closed
        next_row = int(days.searchsorted(end))
        if next_row < len(days) and days[next_row] == end:
            yield _Interval(int(days[row]), end, trading_days)
        row = next_row


def _back_test(replay: Replay, feed: KeptStrips, until: Day) -> tuple[dict[Day, State], list[Notice]]:
    """Replay the position once, daily, and keep each day's state. None of them is run on from, but only marked."""
    instrument = replay.deal.instrument
    replay.until = until
    ledger = _UnexplainedLedger(instrument, 1)
    records = run_loop(instrument, replay.timeline(DAILY), feed, ledger)
    states = {record.day: record.state.copy() for record in records}
    return states, list(ledger.raised)


def _forecasts(
    deal: Deal, intervals: Sequence[_Interval], states: Mapping[Day, State], feed: KeptStrips, lookback: Period
) -> list[_Forecast]:
    """Set up a prediction for each interval that starts with some lots held."""
    window_starts = lookback.after(np.array([interval.start for interval in intervals]), -1).tolist()
    forecasts = []
    for interval, history_from in zip(intervals, window_starts, strict=True):
        if interval.start not in states or interval.end not in states:
            continue
        position = LivePosition(deal, states[interval.start], [source.on(interval.start) for source in feed.sources])
        if position.exposure.lots:
            forecasts.append(_Forecast(position, history_from, interval))
    if len(forecasts) < 2:
        raise InputError("the position holds lots in under two of the periods, so there is no VaR to test.")
    return forecasts


def _batches(
    forecasts: Sequence[_Forecast], changes: Sequence[DailyChanges], size: int
) -> Iterator[tuple[Sequence[_Forecast], list[DailyChanges]]]:
    """Group the forecasts for the workers, each group with just the history that it needs."""
    for start in range(0, len(forecasts), size):
        batch = forecasts[start : start + size]
        yield batch, [history.between(batch[0].history_from, batch[-1].interval.start) for history in changes]


def _predict(
    forecasts: Sequence[_Forecast], histories: Sequence[DailyChanges], level: float, paths: int, seed: int
) -> Floats:
    """Give each forecast's VaR and its standard error, shape (forecasts, 2)."""
    found = []
    for position, history_from, interval in forecasts:
        for today in position.today:
            today.require_curve()
        windows = [history.between(history_from, interval.start, sharing=True) for history in histories]
        decay = position.deal.instrument.model.volatility_filter
        scenarios = BookScenarios([PositionScenarios(position, windows, interval.end)], decay, by_part=False)
        if interval.trading_days > 1:
            generator = stream(np.random.SeedSequence(seed), interval.start)
            losses = -scenarios.drawn(generator, paths, interval.trading_days).sum(axis=2)
            var, _ = Tail(losses[:, 0], level, sampled=True).split(losses)
            found.append((var.values[0], var.errors[0]))
        else:
            losses = -scenarios.each_day().sum(axis=(1, 2))
            found.append((Losses(np.sort(losses)).var(level), 0.0))
    return np.array(found)


def _predictions(
    deal: Deal, intervals: Sequence[_Interval], states: Mapping[Day, State], var: Floats, errors: Floats
) -> pd.DataFrame:
    """Set each interval's VaR beside its P&L before costs."""
    instrument = deal.instrument
    position = position_of(deal)
    gross = {
        day: float(instrument.value(state)[0, 0]) + position.exposure(state).costs for day, state in states.items()
    }
    gains = np.array([gross[interval.end] - gross[interval.start] for interval in intervals])
    pnl = holding(deal, instrument.tranches[0]) * gains
    return pd.DataFrame(
        {
            "date": as_dates(np.array([interval.start for interval in intervals])),
            "end": as_dates(np.array([interval.end for interval in intervals])),
            "var": var,
            "var_se": errors,
            "pnl": pnl,
            "exception": -pnl > var + _ROUNDING,
        }
    )


def _scored(predictions: pd.DataFrame, level: float, about: Provenance) -> VarValidation:
    exceptions = predictions["exception"].to_numpy()
    zones = _zones(predictions, level)
    overall = {"level": level, "latest_zone": zones["zone"].iloc[-1], "mean_var": predictions["var"].to_numpy().mean()}
    return VarValidation(
        about=about,
        summary=pd.DataFrame([_counts(exceptions, level) | overall]),
        tests=_tests(exceptions, level),
        zones=zones,
        predictions=predictions,
    )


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
        [{"test": name, **test._asdict(), "rejected": test.p_value < _SIGNIFICANCE} for name, test in tests.items()]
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
