"""Rating surveillance of one deal or a book."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.book import combined_nav, stack
from backtest.deals.book import Book, open_book
from backtest.deals.deal import Deal, DealLike
from backtest.history.inputs import Data, market_data
from backtest.history.life import latest_day
from backtest.history.replay import issue_days
from backtest.montecarlo.blocks import Sampling, check_size
from backtest.ratings import stability
from backtest.reports.blocks import Block, Detail
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.surveillance.ratings import DealRatings, LastNight, rate_deal, scheduled_days
from backtest.surveillance.report import surveillance_blocks
from backtest.surveillance.reverse import Trouble, least_shifts
from backtest.surveillance.reviews import Reviewer
from backtest.surveillance.stressing import Stresser
from backtest.surveillance.watchlist import SINCE_LAST_NIGHT, Unreviewed, headroom, watchlist
from backtest.workers.runner import HERE, Runner
from marketdata.dataset import MarketData
from marketdata.dates.days import DateLike, Day, as_days, date_text, iso, to_day, today
from marketdata.dates.periods import DAILY, Period
from marketdata.errors import InputError, StoreError, WorkerError, some_of
from marketdata.feeds.history import History

_UNSETTLED = "Sampling error leaves the ratings marked ? in doubt. More paths, or importance sampling, may help."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Surveillance(Result):
    kind = "surveil"
    title = "Surveillance"
    json_tables = ("watchlist", "headroom", "reviews", "stability", "actions", "transitions", "time_in_grade")
    repeats_rows = True

    watchlist: pd.DataFrame  # a row a deal and tranche on the latest date, worst first
    headroom: pd.DataFrame  # a row a deal, tranche and trigger on that date
    reviews: pd.DataFrame  # a row a deal, scheduled date and tranche
    actions: pd.DataFrame  # a row a rating change between those; `notches` is above zero for a downgrade
    stability: pd.DataFrame  # a row a deal and tranche
    transitions: pd.DataFrame
    time_in_grade: pd.DataFrame

    @property
    def repeatable_tables(self) -> dict[str, pd.DataFrame]:
        """A rerun knows of no last night, and of no deal file that could not be loaded."""
        if self.watchlist.empty:
            return self.tables
        loaded = self.watchlist[self.watchlist["status"] != "failed"]
        held = ["rating", "room", "rating_limit"] * bool(self.about.arguments["buffer"])
        return self.tables | {"watchlist": loaded.drop(columns=[*SINCE_LAST_NIGHT, *held], errors="ignore")}

    @property
    def _deal_names(self) -> list[str]:
        return list(dict.fromkeys([*super()._deal_names, *self.watchlist.get("deal", ())]))

    def _layout(self) -> Iterator[Block | Detail]:
        return surveillance_blocks(self.tables, self.about.deals, self.about.arguments, self.about.descriptions)


def surveil(
    deal: DealLike | Sequence[DealLike],
    data: Data = None,
    *,
    issue: DateLike | None = None,
    every: str = "3m",
    as_of: DateLike | None = None,
    paths: int = 10_000,
    seed: int = 0,
    refit: bool = False,
    buffer: float = 0.0,
    sampling: str = "plain",
    settle: bool = False,
    reverse: str | None = None,
    to: str | None = None,
    runner: Runner = HERE,
) -> Surveillance:
    """Rate each deal at its issue, `every` period after, and on the latest date, by simulating on from its state.

    Parameters stay as they were at issue, unless `refit` fits them at each review on the data known then.
    With a `buffer` of 0.2, a rating moves only once the PD is 20% beyond the edge of its range. In a book, which is
    a list or a folder, a deal that cannot be reviewed is named in the watchlist and does not stop the rest.
    `sampling` and `settle` are as for `simulate`. With `reverse` and `to`, as for `stress`, the watchlist has each
    tranche's `distance`.

    >>> backtest.surveil("cpdo-sample", issue="2006-07-03", every="1y", paths=1000).reviews
    """
    night = Night(
        open_book(deal),
        market_data(data),
        issue,
        every,
        as_of,
        paths,
        seed,
        refit,
        buffer,
        sampling,
        settle,
        reverse,
        to,
    )
    night.review(runner, {})
    return night.result({})


class Night:
    """A book, brought up to one day."""

    def __init__(
        self,
        book: Book,
        data: MarketData,
        issue: DateLike | None,
        every: str,
        as_of: DateLike | None,
        paths: int,
        seed: int,
        refit: bool,
        buffer: float,
        sampling: str,
        settle: bool,
        reverse: str | None,
        to: str | None,
    ) -> None:
        check_size(paths, seed)
        if not 0 <= buffer <= 10:
            raise InputError("the buffer is a fraction from 0 to 10, such as 0.2.")
        self._book, self._data, self._every, self._buffer = book, data, Period.parse(every), buffer
        self._simulation = paths, seed, refit, Sampling.of(sampling, settle)
        self._trouble, self._distances = Trouble.of(reverse, to), dict[tuple[str, str], float]()
        self._arguments = {"issue": date_text(issue), "every": every, "paths": paths, "seed": seed, "refit": refit}
        self._arguments |= self._simulation[3].arguments | (self._trouble.arguments if self._trouble else {})
        self.rated: list[DealRatings] = []
        self._unreviewed = [Unreviewed(name, "failed", problem) for name, problem in book.unloaded]
        self._issues: list[tuple[Deal, Day]] = []
        for deal in book.deals:
            with self._alone(deal):
                day = int(issue_days(deal, issue)[0])
                if as_of is None:
                    History(deal.instrument.needs(), data, today())
                self._issues.append((deal, day))
        asked = latest_day(self._issues, data) if as_of is None else to_day(as_of)
        self.day: Day = min(asked, today())
        self._warnings = [f"No surveillance runs past today, so it stops on {iso(self.day)}."] * (asked > self.day)

    def review(self, runner: Runner, last_nights: Mapping[str, LastNight]) -> None:
        """Rate the deals one at a time. Those in `last_nights` are also rated on the weekdays since then."""
        simulations = 0
        for deal, issue in self._issues:
            if issue > self.day:
                problem = f"its issue date, {iso(issue)}, is after {iso(self.day)}."
                if not self._book.several:
                    raise InputError(f"{deal.name} cannot be reviewed: {problem}")
                self._unreviewed.append(Unreviewed(deal.name, "not_issued", problem))
                continue
            with self._alone(deal):
                reviewer = Reviewer(deal, market_data(self._data), issue, self.day, *self._simulation, runner)
                simulations += len(scheduled_days(reviewer, self._every))
                check_size(*self._simulation[:2], simulations)
                self.rated.append(rate_deal(reviewer, self._every, self._buffer, self.day, last_nights.get(deal.name)))
                self._find_distance(reviewer, runner)

    def result(self, last_nights: Mapping[tuple[str, str], Mapping[str, Any]]) -> Surveillance:
        rated = self.rated
        tables = {
            "watchlist": watchlist(rated, self._unreviewed, self._buffer, last_nights),
            "headroom": headroom(rated),
        }
        if self._trouble:
            names = zip(tables["watchlist"]["deal"], tables["watchlist"]["tranche"], strict=True)
            tables["watchlist"]["distance"] = [self._distances.get(note, np.nan) for note in names]
            if not self._distances:
                self._warnings.append(f"'{self._trouble.series}' matches no series that a live deal reads.")
        if rated:
            tables["reviews"] = stack({one.deal.name: one.scheduled for one in rated})
            tables |= (
                {"tests": stack(tests)}
                if (tests := {one.deal.name: one.tests for one in rated if len(one.tests)})
                else {}
            )
            actions = stack({one.deal.name: one.actions for one in rated})
            tables |= {"actions": actions.sort_values("date", kind="stable", ignore_index=True), **_stability(rated)}
        if rated and len(self._book.deals) > 1:
            tables["book"] = combined_nav(self._book.deals, tables["reviews"])
        notes = [
            "Parameters are fitted at each review on the data known then."
            if self._arguments["refit"]
            else "Parameters stay as they were at issue.",
            "A review sees only what was known on its date, so it carries on the last annual default rate known then.",
            "All reviews use the same random numbers, and a note is rated on its remaining life.",
            "A change is split by moving first the deal's NAV and age, which hold all that the market has done to it, "
            "then that day's market, then the parameters. One that comes with a loss or the note's end is not split.",
            *self._simulation[3].notes(_with_effort(tables.get("reviews")), self._simulation[0]),
        ]
        about = Provenance.of(
            self._book.deals,
            self._data,
            self._arguments | {"as_of": iso(self.day), "buffer": self._buffer},
            span=(
                min((one.issue for one in rated), default=self.day),
                max((one.review.day for one in rated), default=0),
            ),
            notes=notes,
            warnings=[*self._warnings, *self._deal_warnings()],
        )
        return Surveillance.of_tables(about, tables)

    def _find_distance(self, reviewer: Reviewer, runner: Runner) -> None:
        life, (paths, seed, *_) = reviewer.life, self._simulation
        if self._trouble and not self.rated[-1].review.ended:
            end = int(DAILY.after(life.last))
            stresser = Stresser(life, life.on(life.last), end, market_data(self._data), paths, seed, runner)
            if stresser.series_like(self._trouble.series):
                shifts = least_shifts(stresser, self._trouble)
                self._distances |= {(life.deal.name, tranche): shift for tranche, shift in shifts.items()}

    @contextmanager
    def _alone(self, deal: Deal) -> Iterator[None]:
        """In a book, whatever goes wrong with one deal must not keep the others from their review."""
        try:
            yield
        except Exception as error:
            if not self._book.several or isinstance(error, StoreError | WorkerError):
                raise
            problem = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            self._unreviewed.append(Unreviewed(deal.name, "failed", problem))

    def _deal_warnings(self) -> Iterator[str]:
        """A warning that several deals share is given once."""
        yield from (f"{one.deal} is not reviewed: {one.problem}" for one in self._unreviewed)
        deals: dict[str, list[str]] = {}
        for one in self.rated:
            late = [f"Stale: {one.stale}, too long before {iso(self.day)} to be carried."] * bool(one.stale)
            unsure = [_UNSETTLED] * (not pd.concat([one.scheduled, one.latest])["settled"].all())
            for text in (*late, *one.warnings, *unsure):
                deals.setdefault(text, []).append(one.deal.name)
        for text, names in deals.items():
            yield f"{names[0] if len(names) == 1 else some_of(names)}: {text}" if self._book.several else text


def _with_effort(reviews: pd.DataFrame | None) -> pd.DataFrame:
    return pd.DataFrame() if reviews is None or "paths" not in reviews else reviews


def _stability(rated: Sequence[DealRatings]) -> dict[str, pd.DataFrame]:
    rows: list[dict[str, Any]] = []
    grades, paths = [], []
    for one in rated:
        if (scale := one.keys.resolved) is None:
            continue
        for tranche, own in one.scheduled.dropna(subset="notch").groupby("tranche", sort=False):
            note, days = {"deal": one.deal.name, "tranche": tranche}, as_days(own["date"].to_numpy())
            ratings = list(own["rating"])
            rows.append(note | stability.stability(scale, days, ratings))
            grades += [note | row for row in stability.time_in_grade(scale, days, ratings)]
            paths.append((scale, ratings))
    return {
        "stability": pd.DataFrame(rows),
        "transitions": stability.transitions(paths),
        "time_in_grade": pd.DataFrame(grades),
    }
