"""Rating surveillance of one deal or a book."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.book import combined_nav, stack
from backtest.deals.book import open_book
from backtest.deals.deal import DealLike
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.sampling import Sampling
from backtest.ratings import stability
from backtest.reports.blocks import Block, Detail
from backtest.stressing.reverse import ReverseTarget
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.surveillance.book import BookReview, review_book
from backtest.surveillance.options import ReviewOptions
from backtest.surveillance.ratings import DealRatings
from backtest.surveillance.report import surveillance_blocks
from backtest.surveillance.watchlist import SINCE_LAST_NIGHT, NightsBefore, headroom, watchlist
from backtest.workers.runner import HERE, Runner
from marketdata.dataset import MarketData
from marketdata.dates.days import DateLike, as_days, iso
from marketdata.errors import some_of
from marketdata.notices import Notice, Prominence

_UNSETTLED = Notice(
    "unsettled_rating",
    "Sampling error leaves the ratings marked ? in doubt. More paths, or importance sampling, may help.",
    prominence=Prominence.ASIDE,
)
_METHOD = (
    "A review sees only what was known on its date, so it carries on the last annual default rate known then.",
    "All reviews use the same random numbers, and a note is rated on its remaining life.",
    "A change is split by moving first the deal's NAV and age, which hold all that the market has done to it, "
    "then that day's market, then the parameters. One that comes with a loss or the note's end is not split.",
)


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
        remembered = list(SINCE_LAST_NIGHT)
        if self.about.arguments["buffer"]:  # which holds the last night's rating
            remembered += ["rating", "room", "rating_limit"]
        return self.tables | {"watchlist": loaded.drop(columns=remembered, errors="ignore")}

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
    options = ReviewOptions(
        issue=issue,
        every=every,
        as_of=as_of,
        paths=paths,
        seed=seed,
        refit=refit,
        buffer=buffer,
        sampling=Sampling.of(sampling, settle),
        reverse=ReverseTarget.of(reverse, to),
    )
    book, data = open_book(deal), market_data(data)
    return surveillance_of(review_book(book, data, options, runner, {}), data, {})


def surveillance_of(reviewed: BookReview, data: MarketData, nights_before: NightsBefore) -> Surveillance:
    """Lay a book's reviews out as tables."""
    rated, options, deals = reviewed.rated, reviewed.options, reviewed.book.deals
    tables = {"watchlist": watchlist(reviewed, nights_before), "headroom": headroom(rated)}
    if rated:
        tables |= _tables_through_time(rated)
        if len(deals) > 1:
            tables["book"] = combined_nav(deals, tables["reviews"])
    if options.refit:
        parameters = "Parameters are fitted at each review on the data known then."
    else:
        parameters = "Parameters stay as they were at issue."
    first_day = min((ratings.issue for ratings in rated), default=reviewed.night)
    last_day = max((ratings.review.day for ratings in rated), default=0)
    about = Provenance.of(
        deals,
        data,
        options.arguments(iso(reviewed.night)),
        span=(first_day, last_day),
        notes=[parameters, *_METHOD, *options.sampling.notes(tables.get("reviews", pd.DataFrame()), options.paths)],
        warnings=[*reviewed.warnings, *_deal_warnings(reviewed)],
    )
    return Surveillance.of_tables(about, tables)


def _tables_through_time(rated: Sequence[DealRatings]) -> dict[str, pd.DataFrame]:
    tables = {"reviews": stack({ratings.deal.name: ratings.scheduled for ratings in rated})}
    if tests := {ratings.deal.name: ratings.tests for ratings in rated if len(ratings.tests)}:
        tables["tests"] = stack(tests)
    actions = stack({ratings.deal.name: ratings.actions for ratings in rated})
    tables["actions"] = actions.sort_values("date", kind="stable", ignore_index=True)
    return tables | _stability(rated)


def _stability(rated: Sequence[DealRatings]) -> dict[str, pd.DataFrame]:
    rows: list[dict[str, Any]] = []
    times, paths = [], []
    for ratings in rated:
        if (scale := ratings.keys.resolved) is None:
            continue
        tranches, dates, letters, notches = (
            ratings.scheduled[name].to_numpy() for name in ("tranche", "date", "rating", "notch")
        )
        on_scale = ~np.isnan(notches)
        for tranche in dict.fromkeys(tranches[on_scale]):
            its_rows = on_scale & (tranches == tranche)
            names = {"deal": ratings.deal.name, "tranche": tranche}
            days, grades = as_days(dates[its_rows]), list(letters[its_rows])
            rows.append(names | stability.stability(scale, days, grades))
            times += [names | row for row in stability.time_in_grade(scale, days, grades)]
            paths.append((scale, grades))
    return {
        "stability": pd.DataFrame(rows),
        "transitions": stability.transitions(paths),
        "time_in_grade": pd.DataFrame(times),
    }


def _deal_warnings(reviewed: BookReview) -> Iterator[Notice]:
    """A warning that several deals share is given once."""
    for deal in reviewed.unreviewed:
        yield Notice("not_reviewed", f"{deal.deal} is not reviewed: {deal.problem}", deal.deal)
    deals_with: dict[Notice, list[str]] = {}
    for ratings in reviewed.rated:
        warnings = list(ratings.warnings)
        if ratings.stale:
            text = f"Stale: {ratings.stale}, too long before {iso(reviewed.night)} to be carried."
            warnings.insert(0, Notice("stale_data", text))
        if not (ratings.scheduled["settled"].all() and ratings.latest["settled"].all()):
            warnings.append(_UNSETTLED)
        for warning in warnings:
            deals_with.setdefault(warning, []).append(ratings.deal.name)
    for warning, names in deals_with.items():
        if reviewed.book.several:
            yield warning.of_deals(names[0] if len(names) == 1 else some_of(names))
        else:
            yield warning
