"""Score a note's model out of sample: at each past issue date fit on earlier data, predict, and compare."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics import scoring
from backtest.deals.deal import Deal
from backtest.engine.ledger import KeptLedger
from backtest.engine.timeline import open_lives
from backtest.history.inputs import Data, market_data
from backtest.history.recorder import Recorder
from backtest.history.replay import Replay, issue_days
from backtest.montecarlo.blocks import tallies
from backtest.montecarlo.sampling import check_size, summarise
from backtest.montecarlo.start import Start
from backtest.montecarlo.tally import Tally
from backtest.ratings.rate import with_ratings
from backtest.reports.formats import RATING_MARKS
from backtest.studies.layouts.validate import Validation, loss_measure
from backtest.studies.market_forecasts import score_forecasts
from backtest.studies.past_fits import NothingToScore, PastFits, Scored
from backtest.studies.provenance import Provenance
from backtest.workers.runner import Runner
from instruments.events import Outcome
from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import CALENDAR_YEAR, NEVER, DateLike, Day, as_days, date_text, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, option
from marketdata.feeds.history import History
from marketdata.models.forecasts import Forecaster
from marketdata.notices import Notice

MAX_PREDICTIONS = 10_000
_LEAST_HISTORY = Period(36, "m")  # before the first issue date, where none is given
_YEARLY = Period(12, "m")
_BATCH = 32  # fitted models held at a time
_FEW_PERIODS = 30  # fewer independent periods cannot confirm a small PD
_SLACK_DAYS = 7  # by which lives of one term can differ in length
_NO_DATES = (
    "this deal's data has no first or last date. Give ",
    option("issue_from"),
    " and ",
    option("issue_to"),
    ".",
)
_PREDICTED = ["rating", "pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se"]


def validate_ratings(
    deal: Deal,
    data: Data,
    issue_from: DateLike | None,
    issue_to: DateLike | None,
    every: str,
    as_of: DateLike | None,
    window: str | None,
    refit: bool,
    paths: int,
    seed: int,
    runner: Runner,
) -> Validation:
    """Predict the losses of a note issued `every` period, and score those notes that had ended by `as_of`.

    Each fit sees only the data known on its issue date, and at most the last `window` of it. Without `refit`,
    stated parameters stay as they are, and those that come from history stay as on the first date. A model
    that forecasts the market itself is scored on that too, even if no note has ended.
    """
    check_size(paths, seed)
    data = market_data(data)
    length = None if window is None else Period.parse(window)
    history = History(deal.instrument.needs(), data, None if as_of is None else to_day(as_of))
    if issue_from is None and history.first == -NEVER:
        raise InputError(_NO_DATES)
    run_in = length or _LEAST_HISTORY
    first = int(run_in.after(history.first)) if issue_from is None else to_day(issue_from)
    last = None if issue_to is None else to_day(issue_to)

    parts: list[Scored] = []
    no_notes = no_forecasts = None  # why that part cannot be scored
    try:
        issues = _issues(deal, history, first, last, every)
        fits = PastFits(deal, data, length, refit, "prediction", "issue date")
        parts.append(_score_notes(deal, data, history, issues, fits, paths, seed, runner))
    except NothingToScore as reason:
        no_notes = reason
    if isinstance(deal.model, Forecaster):
        known = data if as_of is None else data.until(to_day(as_of))
        try:
            fits = PastFits(deal, data, length, refit, "forecast", "forecast date")
            parts.append(score_forecasts(deal, known, first, last, fits, seed, runner))
        except NothingToScore as reason:
            no_forecasts = reason
    if no_notes is not None and not parts:
        raise _nothing_scored(no_notes, no_forecasts)

    notes: list[str] = []
    warnings = list(_unscored_warnings(no_notes, no_forecasts))
    tables: dict[str, pd.DataFrame] = {}
    for part in parts:
        tables |= part.tables
        notes += part.notes
        warnings += part.warnings

    arguments = {"issue_from": date_text(issue_from), "issue_to": date_text(issue_to), "as_of": date_text(as_of)}
    about = Provenance.of(
        [deal],
        data,
        arguments | {"every": every, "window": window, "refit": refit, "paths": paths, "seed": seed},
        span=(min(part.span[0] for part in parts), max(part.span[1] for part in parts)),
        notes=[*notes, "Only what is fitted is out of sample: the terms and the stated keys may reflect hindsight."],
        warnings=warnings,
    )
    return Validation.of_tables(about, tables)


def _nothing_scored(no_notes: InputError, no_forecasts: InputError | None) -> InputError:
    if no_forecasts is None:
        return InputError(no_notes)
    return InputError(no_notes, " No forecast of the market is scored: ", no_forecasts)


def _unscored_warnings(no_notes: InputError | None, no_forecasts: InputError | None) -> Iterator[Notice]:
    if no_notes is not None:
        yield Notice("no_note_scored", f"No note is scored: {no_notes}")
    if no_forecasts is not None:
        yield Notice("no_forecast_scored", f"No forecast of the market is scored: {no_forecasts}")


def _score_notes(
    deal: Deal, data: MarketData, history: History, issues: Ints, fits: PastFits, paths: int, seed: int, runner: Runner
) -> Scored:
    check_size(paths, seed, len(issues))
    last_known = _last_known(history)
    late = []
    if isinstance(deal.model, Forecaster) and issues[-1] > last_known:  # its forecasts need fewer series, so go on
        issues = issues[issues <= last_known]
        if not len(issues):
            raise NothingToScore(f"every issue date is after {iso(last_known)}, the last date that can be used.")
        text = f"No note can be replayed after {iso(last_known)}, so later issue dates are left out."
        late.append(Notice("late_issues_left_out", text, deal.name))
    ended, replay_warnings = _ended(Replay(deal, data, issues, None if last_known == NEVER else iso(last_known)))
    if ended.empty:
        raise NothingToScore(
            f"no note issued from {iso(issues[0])} had ended by {iso(last_known)}, so none can be scored."
        )

    predictions, outcomes = _predict(deal, history, fits, ended, paths, seed, runner)
    lives = predictions.drop_duplicates("issue")
    ends = as_days(lives["end"].to_numpy())
    periods = scoring.independent_periods(as_days(lives["issue"].to_numpy()), ends)
    summary = [
        {"tranche": tranche, "issues": len(rows), "independent_periods": periods, **scoring.scores(rows, periods)}
        for tranche, rows in predictions.groupby("tranche", sort=False)
    ]
    still_open = len(issues) - ended["issue"].nunique()
    return Scored(
        tables={
            "summary": pd.DataFrame(summary),
            "predictions": predictions,
            "calibration": scoring.calibration(predictions),
            "outcomes": outcomes,
            "percentiles": scoring.percentile_shares(outcomes),
        },
        span=(to_day(ended["issue"].min()), int(ends.max())),
        notes=[fits.note],
        warnings=[*_scope_warnings(len(lives), periods, still_open), *late, *fits.warnings, *replay_warnings],
    )


def _predict(
    deal: Deal, history: History, fits: PastFits, ended: pd.DataFrame, paths: int, seed: int, runner: Runner
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate each note that has ended from its issue date, and give the tables `predictions` and `outcomes`."""
    by_issue = {to_day(issue): rows for issue, rows in ended.groupby("issue")}
    days = list(by_issue)
    predictions = []
    outcomes: list[Mapping[str, Any]] = []
    for first in range(0, len(days), _BATCH):
        prepared = [_start_at_issue(deal, history, fits, day) for day in days[first : first + _BATCH]]
        starts = [start for start in prepared if start is not None]
        for tally, start in zip(tallies(starts, paths, seed, runner), starts, strict=True):
            happened = by_issue[start.day].reset_index(drop=True).astype({"tranche": str})
            rated = with_ratings(summarise(start, tally), deal.rating, start.term)
            predicted = rated.filter([*_PREDICTED, *RATING_MARKS])
            predictions.append(happened[["issue", "tranche"]].join([predicted, happened[["outcome", "end", "loss"]]]))
            outcomes += _placings(tally, happened)
    if not predictions:
        raise NothingToScore("the model cannot be fitted on any issue date. On ", fits.too_early[-1])
    return pd.concat(predictions, ignore_index=True), pd.DataFrame(outcomes)


def _life_in_days(deal: Deal, issue: Day) -> int:
    return int(open_lives(deal.instrument, np.array([issue])).maturity[0]) - issue


def _start_at_issue(deal: Deal, history: History, fits: PastFits, day: Day) -> Start | None:
    deal.rating.check_term(deal.instrument, _life_in_days(deal, day) / CALENDAR_YEAR)
    return fits.prepared(day, lambda model, sample: Start.at_issue(deal, model, day, history, sample))


def _last_known(history: History) -> Day:
    """Give the last day of true history. After it, a replay would run on default rates that are carried forward."""
    return min(history.last, history.rates_known_until)


def _issues(deal: Deal, history: History, first: Day, last: Day | None, every: str) -> Ints:
    last_known = _last_known(history)
    if last_known == -NEVER:
        raise NothingToScore(f"'{history.annual[0].series}' has no default rate that was known by then.")
    if last is None:
        issues = _issues_that_mature(deal, first, last_known, every)
    else:
        issues = issue_days(deal, None, iso(first), iso(last), every)
    if len(issues) > MAX_PREDICTIONS:
        raise InputError(f"{len(issues):,} predictions are over the limit of {MAX_PREDICTIONS:,}.")
    return issues


def _issues_that_mature(deal: Deal, first: Day, last_known: Day, every: str) -> Ints:
    """Give the issue dates from `first` that leave room for a whole life."""
    if last_known == NEVER:
        raise InputError(_NO_DATES)
    # The last is first guessed from one life, so that the limits apply only to dates that could be scored.
    last = max(first, max(first, last_known) - _life_in_days(deal, first) + _SLACK_DAYS)
    issues = issue_days(deal, None, iso(first), iso(last), every)
    issues = issues[np.broadcast_to(open_lives(deal.instrument, issues).maturity <= last_known, len(issues))]
    if not len(issues):
        problem = f"a note issued on {iso(first)} matures after {iso(last_known)}, the last date that can be used."
        remedy = ("Give an earlier ", option("issue_from"), ", or give ", option("issue_to"))
        raise NothingToScore(problem, " ", remedy, " to score the notes that ended early.")
    return issues


def _ended(replay: Replay) -> tuple[pd.DataFrame, list[Notice]]:
    """Give a back-test's results for the notes that have ended, and its warnings."""
    instrument = replay.deal.instrument
    ledger = KeptLedger(instrument, len(replay.issues))
    recorder = Recorder(instrument, replay.issues, instrument.value(replay.lives), ledger, days=())
    step = instrument.step if instrument.path_dependent else _YEARLY  # only the outcomes are scored, not the marks
    for record in replay.records(replay.timeline(step), ledger):
        recorder.add(record)
    results = recorder.results()
    return results[results["outcome"] != Outcome.OPEN.value], list(ledger.warnings)


def _placings(tally: Tally, happened: pd.DataFrame) -> Iterator[Mapping[str, Any]]:
    """Place the product's own counts, such as triggers, and then each tranche's loss."""
    issue = {"issue": happened["issue"][0]}
    for name, (counts, _) in tally.counts.items():
        yield issue | {"measure": name} | scoring.placing(np.arange(len(counts)), counts, happened[name][0])
    for tranche, loss, (counts, _, totals) in zip(happened["tranche"], happened["loss"], tally.bins, strict=True):
        measure = loss_measure(tranche, several=len(happened) > 1)
        yield issue | {"measure": measure} | scoring.placing(totals / np.maximum(counts, 1), counts, loss)


def _scope_warnings(issues: int, periods: int, still_open: int) -> Iterator[Notice]:
    if periods < _FEW_PERIODS:
        noun = "periods" if periods > 1 else "period"
        text = (
            f"The {issues:,} scored notes hold only {periods} independent {noun}. "
            "That can expose a gross error, but cannot confirm a small PD."
        )
        yield Notice("few_independent_periods", text)
    if still_open:
        text = f"Notes that are still open ({still_open:,}) are not scored. That overweights any that ended early."
        yield Notice("open_notes_unscored", text)
