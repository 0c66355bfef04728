"""Bring each deal of a book up to one night."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from backtest.deals.book import Book
from backtest.deals.deal import Deal
from backtest.history.inputs import market_data
from backtest.history.life import Life, latest_day
from backtest.history.replay import issue_days
from backtest.montecarlo.sampling import check_size
from backtest.stressing.reverse import least_shifts
from backtest.stressing.stresser import Stresser
from backtest.surveillance.options import ReviewOptions
from backtest.surveillance.ratings import DealRatings, LastNight, rate_deal, scheduled_days
from backtest.surveillance.reviews import Reviewer
from backtest.workers.runner import Runner
from marketdata.dataset import MarketData
from marketdata.dates.days import Day, iso, to_day, today
from marketdata.dates.periods import DAILY
from marketdata.errors import InputError, StoreError, WorkerError
from marketdata.feeds.history import History
from marketdata.notices import Notice


@dataclass(frozen=True)
class Unreviewed:
    deal: str
    status: Literal["failed", "not_issued"]
    problem: str


@dataclass
class BookReview:
    book: Book
    options: ReviewOptions
    night: Day
    unreviewed: list[Unreviewed]
    rated: list[DealRatings] = field(default_factory=list)
    distances: dict[tuple[str, str], float] = field(default_factory=dict)  # of a reverse stress, by deal and tranche
    warnings: list[Notice] = field(default_factory=list)


def review_book(
    book: Book, data: MarketData, options: ReviewOptions, runner: Runner, last_nights: Mapping[str, LastNight]
) -> BookReview:
    """Rate the deals one at a time. Those in `last_nights` are also rated on the weekdays since then."""
    unreviewed = [Unreviewed(name, "failed", str(error)) for name, error in book.unloaded]
    issues = _issue_dates(book, data, options, unreviewed)
    asked = latest_day(issues, data) if options.as_of is None else to_day(options.as_of)
    night = min(asked, today())
    reviewed = BookReview(book, options, night, unreviewed)
    if asked > night:
        reviewed.warnings.append(
            Notice("future_date", f"No surveillance runs past today, so it stops on {iso(night)}.")
        )

    simulations = 0
    for deal, issue in issues:
        if issue > night:
            problem = f"its issue date, {iso(issue)}, is after {iso(night)}."
            if not book.several:
                raise InputError(f"{deal.name} cannot be reviewed: {problem}")
            unreviewed.append(Unreviewed(deal.name, "not_issued", problem))
            continue
        with _failing_alone(deal, book, unreviewed):
            reviewer = Reviewer(deal, market_data(data), issue, night, options, runner)
            simulations += len(scheduled_days(reviewer.life, options.period))
            check_size(options.paths, options.seed, simulations)
            ratings = rate_deal(reviewer, night, last_nights.get(deal.name))
            reviewed.rated.append(ratings)
            if not ratings.review.ended:
                reviewed.distances |= _distances(reviewer.life, data, options, runner)
    if options.reverse and not reviewed.distances:
        text = f"'{options.reverse.series}' matches no series that a live deal reads."
        reviewed.warnings.append(Notice("unmatched_series", text, options.reverse.series))
    return reviewed


def _issue_dates(
    book: Book, data: MarketData, options: ReviewOptions, unreviewed: list[Unreviewed]
) -> list[tuple[Deal, Day]]:
    issues = []
    for deal in book.deals:
        with _failing_alone(deal, book, unreviewed):
            issue = int(issue_days(deal, options.issue)[0])
            if options.as_of is None:  # the night is then found from the data, which a deal that has none must not stop
                History(deal.instrument.needs(), data, today())
            issues.append((deal, issue))
    return issues


def _distances(life: Life, data: MarketData, options: ReviewOptions, runner: Runner) -> dict[tuple[str, str], float]:
    if options.reverse is None:
        return {}
    tomorrow = int(DAILY.after(life.last))
    stresser = Stresser(life, life.on(life.last), tomorrow, market_data(data), options.paths, options.seed, runner)
    if not stresser.series_like(options.reverse.series):
        return {}
    return {(life.deal.name, tranche): shift for tranche, shift in least_shifts(stresser, options.reverse).items()}


@contextmanager
def _failing_alone(deal: Deal, book: Book, unreviewed: list[Unreviewed]) -> Iterator[None]:
    """In a book, whatever goes wrong with one deal must not keep the others from their review."""
    try:
        yield
    except Exception as error:
        if not book.several or isinstance(error, StoreError | WorkerError):
            raise
        problem = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        unreviewed.append(Unreviewed(deal.name, "failed", problem))
