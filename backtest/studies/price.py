"""Price a deal's tranches, or a position."""

from collections.abc import Sequence

from backtest.deals.book import load_book
from backtest.deals.deal import DealLike
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.studies.futures.price import PositionPrice, price_position
from backtest.studies.price_tranches import Quotes, TranchePrices, price_tranches
from backtest.studies.products import note_among, refuse_options
from backtest.workers.runner import HERE, Runner
from marketdata.dates.days import DateLike


def price(
    deal: DealLike | Sequence[DealLike],
    data: Data = None,
    *,
    method: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    quotes: Quotes | None = None,
    runner: Runner = HERE,
) -> TranchePrices | PositionPrice:
    """Give each tranche's fair premium and upfront, or the value of a futures position or a book of them.

    For tranches, `method` is `simulation` (the default, with 100,000 paths) or `semi-analytic` (the default for
    index tranches). With `quotes`, a file, a DataFrame or its rows, give the base correlations of each date. With
    `live`, price what is left of the deal.

    >>> backtest.price("cdx-tranches", method="semi-analytic").summary
    """
    deals = load_book(deal)
    when = StudyDate(as_of, live, issue)
    if note := note_among(deals):
        return price_tranches(note, data, when, method, paths, seed, quotes, runner)
    refuse_options(method=method, paths=paths, seed=seed, quotes=quotes)
    return price_position(deals, data, when)
