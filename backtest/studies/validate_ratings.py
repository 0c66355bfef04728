"""Score a note's model out of sample: at each past issue date fit on earlier data, predict, and compare."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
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
from backtest.reports.blocks import Band, Block, Chart, Heading, Line, Table, Text
from backtest.reports.formats import RATING_MARKS, heading
from backtest.studies.market_forecasts import forecast_layout, score_forecasts
from backtest.studies.past_fits import NothingToScore, PastFits, Scored
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from instruments.events import Outcome
from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import CALENDAR_YEAR, NEVER, DateLike, Day, as_days, date_text, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.feeds.history import History
from marketdata.models.forecasts import Forecaster

MAX_PREDICTIONS = 10_000
_LEAST_HISTORY = Period(36, "m")  # before the first issue date, where none is given
_YEARLY = Period(12, "m")
_BATCH = 32  # fitted models held at a time
_FEW_PERIODS = 30
_NO_DATES = "this deal's data has no first or last date. Give --issue-from and --issue-to."
_PREDICTED = ["rating", "pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation(Result):
    """`extra` holds the model's forecasts of the market, if it makes any. Then the notes' tables may be empty."""

    kind = "validate"
    title = "Validation"
    json_tables = ("summary", "predictions", "calibration", "outcomes", "percentiles")

    summary: pd.DataFrame  # a row a tranche
    predictions: pd.DataFrame  # a row an issue date and tranche: what was predicted, and the loss that came
    calibration: pd.DataFrame  # a row a tranche and band of PD
    outcomes: pd.DataFrame  # a row an issue date and measure: where the outcome fell in its predicted distribution
    percentiles: pd.DataFrame  # a row a measure

    def _layout(self) -> Iterator[Block]:
        if len(self.summary):
            yield from self._notes_layout()
        if "forecasts" in self.extra:
            yield from [Heading("Forecasts of the market", minor=True)] * bool(len(self.summary))
            yield from forecast_layout(self.extra)

    def _notes_layout(self) -> Iterator[Block]:
        summary, predictions = self.summary, self.predictions
        issues, periods, several = predictions["issue"], summary["independent_periods"][0], len(summary) > 1
        yield Text(
            f"{issues.nunique():,} issue dates from {issues.min():%Y-%m-%d} to {issues.max():%Y-%m-%d}, each predicted "
            f"on {self.about.arguments['paths']:,} paths. Their lives hold {periods} independent "
            f"period{'s' * int(periods > 1)}. Each ± is the error of simulation alone."
        )
        shown = summary.drop(columns=["issues", "independent_periods"])
        yield Table(
            "", summary.filter(["tranche", "pd", "pd_se", "loss_frequency", "expected_loss", "mean_loss"]), leading=True
        )
        yield Table("All figures", shown, percent=("frequency_lower", "frequency_upper"), across="tranche")
        yield Text(
            "The frequency's 95% bounds count only the independent periods. The Brier score is the mean squared error "
            "of the PD, so lower is better; hindsight scores a constant PD equal to the frequency.",
            quiet=True,
        )
        yield Table("Calibration, by band of PD", self.calibration.drop(columns=["tranche"] * (not several)))
        shares = self.percentiles
        yield Table("Where outcomes fell in their predicted distributions", shares, percent=list(shares.columns[1:]))
        yield Text(
            "A true model gives 20% each. An outcome that ties with many paths is spread over their percentiles, so a "
            "note that seldom loses comes near 20% under any model.",
            quiet=True,
        )
        for index, (measure, own) in enumerate(self.outcomes.groupby("measure", sort=False)):
            lines = [
                Line("realised", own["issue"], own["realised"]),
                Line("median", own["issue"], own["median"], guide=True),
            ]
            bands = [Band("5% to 95%", own["issue"], own["low"], own["high"])]
            title = f"{heading(measure).replace('loss', 'Loss', 1)} by issue date, against the prediction"
            yield Chart(title, lines, percent=measure.startswith("loss"), page_only=index > 0, bands=bands)
        for tranche, own in predictions.groupby("tranche", sort=False):
            lines = [Line("PD", own["issue"], own["pd"]), Line("default", own["issue"], (own["loss"] > 0) * 1.0)]
            yield Chart(f"PD by issue date{f', {tranche}' * several}", lines, percent=True, page_only=True)
        if not several:
            columns = ["issue", "rating", "pd", "pd_se", "pd_upper", "outcome", "end", "loss", *RATING_MARKS]
            yield Table("Predictions", predictions.filter(columns), most_rows=20)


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
    first = int((length or _LEAST_HISTORY).after(history.first)) if issue_from is None else to_day(issue_from)
    last = None if issue_to is None else to_day(issue_to)

    parts, unscored = [], []
    try:
        issues = _issues(deal, history, first, last, every)
        fits = PastFits(deal, data, length, refit, "issue date")
        parts.append(_score_notes(deal, data, history, issues, fits, paths, seed, runner))
    except NothingToScore as reason:
        unscored.append(("No note is scored", reason))
    if isinstance(deal.model, Forecaster):
        known = data if as_of is None else data.until(to_day(as_of))
        try:
            fits = PastFits(deal, data, length, refit, "forecast date")
            parts.append(score_forecasts(deal, known, first, last, fits, seed, runner))
        except NothingToScore as reason:
            unscored.append(("No forecast of the market is scored", reason))
    if not parts:
        raise InputError(" ".join([str(unscored[0][1]), *(f"{what}: {why}" for what, why in unscored[1:])]))

    arguments = {"issue_from": date_text(issue_from), "issue_to": date_text(issue_to), "as_of": date_text(as_of)}
    about = Provenance.of(
        [deal],
        data,
        arguments | {"every": every, "window": window, "refit": refit, "paths": paths, "seed": seed},
        span=(min(part.span[0] for part in parts), max(part.span[1] for part in parts)),
        notes=[
            *(text for part in parts for text in part.notes),
            "Only what is fitted is out of sample: the terms and the stated keys may reflect hindsight.",
        ],
        warnings=[*(f"{what}: {why}" for what, why in unscored), *(text for part in parts for text in part.warnings)],
    )
    return Validation.of_tables(about, {name: table for part in parts for name, table in part.tables.items()})


def _score_notes(
    deal: Deal, data: MarketData, history: History, issues: Ints, fits: PastFits, paths: int, seed: int, runner: Runner
) -> Scored:
    check_size(paths, seed, len(issues))
    last_known, late = _last_known(history), []
    if isinstance(deal.model, Forecaster) and issues[-1] > last_known:  # its forecasts need fewer series, so go on
        late = [f"No note can be replayed after {iso(last_known)}, so later issue dates are left out."]
        if not len(issues := issues[issues <= last_known]):
            raise NothingToScore(f"every issue date is after {iso(last_known)}, the last date that can be used.")
    ended, replay_warnings = _ended(Replay(deal, data, issues, None if last_known == NEVER else iso(last_known)))
    if ended.empty:
        raise NothingToScore(
            f"no note issued from {iso(issues[0])} had ended by {iso(last_known)}, so none can be scored."
        )
    happened = {to_day(issue): own for issue, own in ended.groupby("issue")}

    tables, days = [], list(happened)
    placed: list[Mapping[str, Any]] = []
    for first in range(0, len(days), _BATCH):
        cases = [case for day in days[first : first + _BATCH] if (case := _case(deal, history, fits, day))]
        for tally, case in zip(tallies(cases, paths, seed, runner), cases, strict=True):
            own = happened[case.day].reset_index(drop=True).astype({"tranche": str})
            table = with_ratings(summarise(case, tally), deal.rating, case.term)
            tables.append(
                own[["issue", "tranche"]].join(
                    [table.filter([*_PREDICTED, *RATING_MARKS]), own[["outcome", "end", "loss"]]]
                )
            )
            placed += _placings(tally, own)
    if not tables:
        raise NothingToScore(f"the model cannot be fitted on any issue date. On {fits.too_early[-1]}")

    predictions, outcomes = pd.concat(tables, ignore_index=True), pd.DataFrame(placed)
    lives = predictions.drop_duplicates("issue")
    periods = scoring.independent_periods(*(as_days(lives[day].to_numpy()) for day in ("issue", "end")))
    summary = [
        {"tranche": tranche, "issues": len(own), "independent_periods": periods, **scoring.scores(own, periods)}
        for tranche, own in predictions.groupby("tranche", sort=False)
    ]
    return Scored(
        {
            "summary": pd.DataFrame(summary),
            "predictions": predictions,
            "calibration": scoring.calibration(predictions),
            "outcomes": outcomes,
            "percentiles": scoring.percentile_shares(outcomes),
        },
        (days[0], int(as_days(lives["end"].to_numpy()).max())),
        [fits.note],
        [*_scope_warnings(len(lives), periods, len(issues) - len(happened)), *late, *fits.warnings, *replay_warnings],
    )


def _case(deal: Deal, history: History, fits: PastFits, day: Day) -> Start | None:
    maturity = int(open_lives(deal.instrument, np.array([day])).maturity[0])
    deal.rating.check_term(deal.instrument, (maturity - day) / CALENDAR_YEAR)
    return fits.prepared(day, lambda model, sample: Start.at_issue(deal, model, day, history, sample))


def _last_known(history: History) -> Day:
    """An outcome on carried rates is not history."""
    return min(history.last, history.rates_known_until)


def _issues(deal: Deal, history: History, start: Day, last: Day | None, every: str) -> Ints:
    """By default, leave a whole life after the last issue."""
    if (last_known := _last_known(history)) == -NEVER:
        raise NothingToScore(f"'{history.annual[0].series}' has no default rate that was known by then.")
    if last is None and last_known == NEVER:
        raise InputError(_NO_DATES)
    end = max(start, last_known) if last is None else last
    if last is None:  # a first guess from one life, so that the limits apply only to dates that could be scored
        end = max(start, end - (int(open_lives(deal.instrument, np.array([start])).maturity[0]) - start) + 7)
    issues = issue_days(deal, None, iso(start), iso(end), every)
    if last is None:
        issues = issues[np.broadcast_to(open_lives(deal.instrument, issues).maturity <= last_known, len(issues))]
        if not len(issues):
            raise NothingToScore(
                f"a note issued on {iso(start)} matures after {iso(last_known)}, the last date that can be used. "
                "Give an earlier --issue-from, or give --issue-to to score the notes that ended early."
            )
    if len(issues) > MAX_PREDICTIONS:
        raise InputError(f"{len(issues):,} predictions are over the limit of {MAX_PREDICTIONS:,}.")
    return issues


def _ended(replay: Replay) -> tuple[pd.DataFrame, list[str]]:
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
        measure = f"loss of {tranche}" if len(happened) > 1 else "loss"
        yield issue | {"measure": measure} | scoring.placing(totals / np.maximum(counts, 1), counts, loss)


def _scope_warnings(issues: int, periods: int, still_open: int) -> Iterator[str]:
    if periods < _FEW_PERIODS:
        yield (
            f"The {issues:,} scored notes hold only {periods} independent period{'s' * (periods > 1)}. "
            "That can expose a gross error, but cannot confirm a small PD."
        )
    if still_open:
        yield f"Notes that are still open ({still_open:,}) are not scored. That overweights any that ended early."
