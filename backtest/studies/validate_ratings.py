"""Score a note's model out of sample: at each past issue date fit on earlier data, predict, and compare."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics import scoring
from backtest.deals.deal import Deal
from backtest.engine.ledger import KeptLedger
from backtest.engine.paths import PathStart
from backtest.engine.timeline import open_lives
from backtest.history.inputs import Data, market_data
from backtest.history.recorder import Recorder
from backtest.history.replay import Replay, issue_days
from backtest.montecarlo.blocks import check_size, tallies
from backtest.montecarlo.ratings import with_ratings
from backtest.montecarlo.setup import VAR_LEVEL, PathSetup, prepare
from backtest.montecarlo.tally import Tally
from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from instruments.events import Outcome
from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, DateLike, Day, as_days, date_text, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.feeds.history import History
from marketdata.models.contract import Calibration, Model, Sample
from marketdata.series import Series

MAX_PREDICTIONS = 10_000
_LEAST_HISTORY = Period(36, "m")  # before the first issue date, where none is given
_YEARLY = Period(12, "m")
_BATCH = 32  # fitted models held at a time
_FEW_PERIODS = 30
_SHOWN_WARNINGS = 5
_PREDICTED = ["rating", "pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se"]
_BANDS = {"realised": "realised", "median": "median", "low": "5%", "high": "95%"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation(Result):
    kind = "validate"
    title = "Validation"
    json_tables = ("summary", "predictions", "calibration", "outcomes", "percentiles")

    summary: pd.DataFrame  # a row a tranche
    predictions: pd.DataFrame  # a row an issue date and tranche: what was predicted, and the loss that came
    calibration: pd.DataFrame  # a row a tranche and band of PD
    outcomes: pd.DataFrame  # a row an issue date and measure: where the outcome fell in its predicted distribution
    percentiles: pd.DataFrame  # a row a measure

    def _layout(self) -> Iterator[Block]:
        summary, predictions = self.summary, self.predictions
        issues, periods, several = predictions["issue"], summary["independent_periods"][0], len(summary) > 1
        yield Text(
            f"{issues.nunique():,} issue dates from {issues.min():%Y-%m-%d} to {issues.max():%Y-%m-%d}, each predicted "
            f"on {self.about.arguments['paths']:,} paths. Their lives hold {periods} independent "
            f"period{'s' * int(periods > 1)}. Each ± is the error of simulation alone."
        )
        shown = summary.drop(columns=["issues", "independent_periods"])
        yield Table("", shown, percent=("frequency_lower", "frequency_upper"), across="tranche")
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
            lines = [Line(label, own["issue"], own[column]) for column, label in _BANDS.items()]
            title = f"{heading(measure).replace('loss', 'Loss', 1)} by issue date, against the prediction"
            yield Chart(title, lines, percent=measure.startswith("loss"), page_only=index > 0)
        for tranche, own in predictions.groupby("tranche", sort=False):
            lines = [Line("PD", own["issue"], own["pd"]), Line("default", own["issue"], (own["loss"] > 0) * 1.0)]
            yield Chart(f"PD by issue date{f', {tranche}' * several}", lines, percent=True, page_only=True)
        if not several:
            columns = ["issue", "rating", "pd", "pd_se", "pd_upper", "outcome", "end", "loss"]
            yield Table("Predictions", predictions[columns], most_rows=20)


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
    stated parameters stay as they are, and those that come from history stay as on the first date.
    """
    check_size(paths, seed)
    data = market_data(data)
    length = None if window is None else Period.parse(window)
    history = History(deal.instrument.needs(), data, None if as_of is None else to_day(as_of))
    last_known = min(history.last, history.rates_known_until)  # an outcome on carried rates is not history
    if last_known == -NEVER:
        raise InputError(f"'{history.annual[0].series}' has no default rate that was known by then.")
    issues = _issues(deal, history, issue_from, issue_to, every, length, last_known)
    check_size(paths, seed, len(issues))

    ended, replay_warnings = _ended(Replay(deal, data, issues, None if last_known == NEVER else iso(last_known)))
    if ended.empty:
        raise InputError(f"no note issued from {iso(issues[0])} had ended by {iso(last_known)}, so none can be scored.")
    happened = {to_day(issue): own for issue, own in ended.groupby("issue")}

    fits = _Fits(deal, data, history, length, refit)
    tables, days = [], list(happened)
    placed: list[Mapping[str, Any]] = []
    for first in range(0, len(days), _BATCH):
        cases = [case for day in days[first : first + _BATCH] if (case := fits.case(day))]
        for tally, case in zip(tallies(cases, paths, seed, runner), cases, strict=True):
            own = happened[case.start.day].reset_index(drop=True).astype({"tranche": str})
            table = with_ratings(tally.summary(deal.instrument.tranches, VAR_LEVEL), deal.rating, case.start.term)
            tables.append(own[["issue", "tranche"]].join([table[_PREDICTED], own[["outcome", "end", "loss"]]]))
            placed += _placings(tally, own)
    if not tables:
        raise InputError(f"the model cannot be fitted on any issue date. On {fits.too_early[-1]}")

    predictions, outcomes = pd.concat(tables, ignore_index=True), pd.DataFrame(placed)
    lives = predictions.drop_duplicates("issue")
    periods = scoring.independent_periods(*(as_days(lives[day].to_numpy()) for day in ("issue", "end")))
    summary = [
        {"tranche": tranche, "issues": len(own), "independent_periods": periods, **scoring.scores(own, periods)}
        for tranche, own in predictions.groupby("tranche", sort=False)
    ]
    arguments = {"issue_from": date_text(issue_from), "issue_to": date_text(issue_to), "as_of": date_text(as_of)}
    about = Provenance.of(
        [deal],
        data,
        arguments | {"every": every, "window": window, "refit": refit, "paths": paths, "seed": seed},
        span=(days[0], int(as_days(lives["end"].to_numpy()).max())),
        notes=[fits.note, "Only what is fitted is out of sample: the terms and the stated keys may reflect hindsight."],
        warnings=[
            *_scope_warnings(len(lives), periods, len(issues) - len(happened)),
            *fits.warnings,
            *replay_warnings,
        ],
    )
    return Validation(
        about=about,
        summary=pd.DataFrame(summary),
        predictions=predictions,
        calibration=scoring.calibration(predictions),
        outcomes=outcomes,
        percentiles=scoring.percentile_shares(outcomes),
    )


def _issues(
    deal: Deal,
    history: History,
    first: DateLike | None,
    last: DateLike | None,
    every: str,
    length: Period | None,
    last_known: Day,
) -> Ints:
    """By default, leave history to fit on before the first issue, and a whole life after the last."""
    if (first is None and history.first == -NEVER) or (last is None and last_known == NEVER):
        raise InputError("this deal's data has no first or last date. Give --issue-from and --issue-to.")
    start = to_day(first) if first is not None else int((length or _LEAST_HISTORY).after(history.first))
    end = max(start, last_known) if last is None else to_day(last)
    if last is None:  # a first guess from one life, so that the limits apply only to dates that could be scored
        end = max(start, end - (PathStart.at_issue(deal.instrument, start).maturity - start) + 7)
    issues = issue_days(deal, None, iso(start), iso(end), every)
    if last is None:
        issues = issues[np.broadcast_to(open_lives(deal.instrument, issues).maturity <= last_known, len(issues))]
        if not len(issues):
            raise InputError(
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


class _Fits:
    """Prepares each issue date in turn, from the data known on it."""

    def __init__(self, deal: Deal, data: MarketData, history: History, length: Period | None, refit: bool) -> None:
        self._deal, self._data, self._history = deal, data, history
        self._length, self._refit = length, refit
        self._fitting = refit and type(deal.model).fit is not Model.fit
        self._first: Sample | None = None
        self._warned: dict[str, None] = {}
        self.too_early: list[str] = []  # the dates before the first that could be fitted, each with its reason

    def case(self, day: Day) -> PathSetup | None:
        deal, start = self._deal, PathStart.at_issue(self._deal.instrument, day)
        deal.rating.limits_at(start.term)
        sample = self._first if self._first and not self._refit else self._sample(day)
        try:
            fit = deal.model.fit(deal.instrument.needs(), sample, False) if self._fitting else Calibration(deal.model)
            case = prepare(deal, fit.model, start, self._history, sample)
        except InputError as error:
            if self._first:
                raise InputError(f"the prediction for {iso(day)} failed: {error}") from error
            self.too_early.append(f"{iso(day)}: {error}")
            return None
        self._first = self._first or sample
        self._warned |= dict.fromkeys([*fit.warnings, *case.simulator.warnings])
        return case

    @property
    def note(self) -> str:
        known = f"the last {self._length} of data" if self._length else "the data"
        if self._fitting:
            return f"Each prediction is fitted on {known} known on its issue date."
        which = "each" if self._refit else "the first"
        return f"The model's keys stay as stated. It sees only {known} known on {which} issue date."

    @property
    def warnings(self) -> list[str]:
        found = list(self._warned)[:_SHOWN_WARNINGS]
        if more := len(self._warned) - len(found):
            found.append(f"The fits gave {more:,} more warnings.")
        if self.too_early:
            found.append(
                f"The first {len(self.too_early):,} of the issue dates are too early to fit, up to {self.too_early[-1]}"
            )
        return found

    def _sample(self, day: Day) -> Sample:
        known = self._data.known_by(day)
        if self._length is None:
            return Sample(day, known)
        first = self._length.after(day, -1)

        def recent(name: str) -> Series:
            series = known[name]
            return replace(series, days=series.days[series.known >= first], values=series.values[series.known >= first])

        return Sample(day, MarketData(known.names, recent))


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
