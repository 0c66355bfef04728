"""Rating surveillance of one deal or a book."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from backtest.analytics.book import combined_nav, stack
from backtest.deals.deal import DealLike, load_book
from backtest.inputs import Data, market_data
from backtest.ratings import stability
from backtest.ratings.scales import DEFAULTED
from backtest.replay import Replay, issue_days
from backtest.results import About, Result, date_text
from backtest.reviews import Reviews
from backtest.runner import HERE, Runner
from backtest.simulation import check_size, summaries
from marketdata.dates.days import DateLike, as_days
from marketdata.dates.periods import Period
from marketdata.errors import InputError, unknown

ALERTS = ("downgrade", "default", "change")
_ACTION_COLUMNS = [
    "date",
    "tranche",
    "from",
    "to",
    "notches",
    "change",
    "by_state",
    "by_market",
    "by_parameters",
]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Surveillance(Result):
    kind = "surveil"
    json_tables = ("reviews", "stability", "actions", "transitions", "time_in_grade")

    reviews: pd.DataFrame  # a row a deal, date and tranche
    actions: pd.DataFrame  # a row a rating change; `notches` is above zero for a downgrade
    stability: pd.DataFrame  # a row a deal and tranche
    transitions: pd.DataFrame
    time_in_grade: pd.DataFrame


RESULT = Surveillance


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
    runner: Runner = HERE,
) -> Surveillance:
    """Rate each deal at its issue and `every` period after, by simulating on from its live state.

    Parameters stay as they were at issue, unless `refit` fits them at each review on the data known then.
    With a `buffer` of 0.2, a rating moves only once the PD is 20% beyond the edge of its range.
    """
    check_size(paths, seed)
    if not 0 <= buffer <= 10:
        raise InputError("the buffer is a fraction from 0 to 10, such as 0.2.")
    deals, data, period = load_book(deal), market_data(data), Period.parse(every)
    books = []
    for one in deals:
        own = market_data(data)
        books.append(Reviews(Replay(one, own, issue_days(one, issue), as_of), own, period, refit))
    check_size(paths, seed, sum(len(book.starts) for book in books))

    reviews, actions, warnings = {}, {}, []
    for book in books:
        found = summaries([book.job(review) for review in range(len(book.starts))], paths, seed, runner)
        reviews[book.deal.name] = table = book.table(found, buffer)
        actions[book.deal.name] = _actions(book, table, paths, seed, runner)
        own_warnings = [*book.warnings, *(text for one in found for text in one.warnings)]
        warnings += [f"{book.deal.name}: {text}" for text in own_warnings] if len(books) > 1 else own_warnings

    tables = {
        "reviews": stack(reviews),
        "actions": stack(actions).sort_values("date", kind="stable", ignore_index=True),
    }
    tables |= _stability(books, reviews)
    if len(books) > 1:
        tables["book"] = combined_nav(deals, tables["reviews"])
    arguments = {
        "issue": date_text(issue),
        "every": every,
        "as_of": date_text(as_of),
        "paths": paths,
        "seed": seed,
    }
    notes = [
        "Parameters are fitted at each review on the data known then."
        if refit
        else "Parameters stay as they were at issue.",
        "All reviews use the same random numbers, and a note is rated on its remaining life.",
        "A change is split by moving first the deal's state and age, then the market, then the parameters. "
        "One that comes with the note's end is all put down to its state.",
    ]
    span = (min(book.issue for book in books), max(book.end.day for book in books))
    about = About.of(
        deals, data, arguments | {"refit": refit, "buffer": buffer}, span=span, notes=notes, warnings=warnings
    )
    return Surveillance._of_tables(about, tables)


def alerts(result: Surveillance, before: Surveillance | None, kind: str) -> pd.DataFrame:
    """Give the rating actions of one kind that an earlier surveillance had not already reported."""
    if kind not in ALERTS:
        raise unknown("alert", kind, ALERTS)
    keys = ["deal", "date", "tranche", "to"]
    known = set() if before is None else set(before.actions[keys].itertuples(index=False))
    actions = result.actions.loc[[row not in known for row in result.actions[keys].itertuples(index=False)]]
    return (
        actions
        if kind == "change"
        else actions[actions["to"] == DEFAULTED if kind == "default" else actions["notches"] > 0]
    )


def _actions(book: Reviews, table: pd.DataFrame, paths: int, seed: int, runner: Runner) -> pd.DataFrame:
    """Split each change in the rated figure with two more simulations, which mix the old review and the new."""
    changes, measure = list(book.changes(table)), book.keys.by
    mixes = sorted({(r, market, r - 1) for r, *_ in changes if r < len(book.starts) for market in (r - 1, r)})
    # With fixed parameters the second mix is the review itself.
    mixes = [mix for mix in mixes if book.refit or mix[0] != mix[1]]
    found = summaries([book.job(*mix) for mix in mixes], paths, seed, runner)
    figures = {mix: one.table.set_index("tranche")[measure] for mix, one in zip(mixes, found, strict=True)}
    rows = []
    for review, before, after in changes:
        old, new = getattr(before, measure), getattr(after, measure)
        aged, marked = (
            figures[mix][after.tranche] if (mix := (review, market, review - 1)) in figures else new
            for market in (review - 1, review)
        )
        parts = (new - old, aged - old, marked - aged, new - marked)
        rows.append((after.date, after.tranche, before.rating, after.rating, int(after.notch - before.notch), *parts))
    return pd.DataFrame(rows, columns=_ACTION_COLUMNS)


def _stability(books: Sequence[Reviews], reviews: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    rows: list[dict[str, Any]] = []
    grades, paths = [], []
    for book in books:
        if (scale := book.keys.resolved) is None:
            continue
        for tranche, own in reviews[book.deal.name].dropna(subset="notch").groupby("tranche", sort=False):
            note, days, ratings = (
                {"deal": book.deal.name, "tranche": tranche},
                as_days(own["date"].to_numpy()),
                list(own["rating"]),
            )
            rows.append(note | stability.stability(scale, days, ratings))
            grades += [note | row for row in stability.time_in_grade(scale, days, ratings)]
            paths.append((scale, ratings))
    return {
        "stability": pd.DataFrame(rows),
        "transitions": stability.transitions(paths),
        "time_in_grade": pd.DataFrame(grades),
    }
