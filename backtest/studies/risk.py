"""Measure the risk of a deal's tranches, or of positions."""

from collections.abc import Sequence

from backtest.deals.book import load_book
from backtest.deals.deal import DealLike
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.studies.cash_cdo.risk import TrancheRisk, risk_tranches
from backtest.studies.futures.risk import PositionRisk, risk_positions
from backtest.studies.index_tranches.risk import IndexRisk, risk_index
from backtest.studies.products import note_among, refuse_options
from backtest.workers.runner import HERE, Runner
from instruments.capabilities.sensitivities import SensitiveToIndex
from marketdata.dates.days import DateLike


def risk(
    deal: DealLike | Sequence[DealLike],
    data: Data = None,
    *,
    levels: Sequence[float] | None = None,
    horizon: str | None = None,
    method: str | None = None,
    history_from: DateLike | None = None,
    paths: int | None = None,
    seed: int | None = None,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    runner: Runner = HERE,
) -> TrancheRisk | PositionRisk | IndexRisk:
    """Give the VaR and shortfall of a cash CDO's tranches, or of futures positions held unchanged, over the `horizon`.

    For tranches the defaults are a year, 200,000 paths, and the levels 0.99, 0.995 and 0.999. `method` is `spline` or
    `paper`. For positions they are the [model] table's `horizon` and start of history, 100,000 paths, 0.99 and 0.95.
    Index tranches, one deal or a book, give their sensitivities too. Their VaR is of a day, on two years of history.

    >>> backtest.risk("cdo-bb-pool", levels=[0.99], paths=2000).summary
    """
    when = StudyDate(as_of, live, issue)
    deals = load_book(deal)
    if any(isinstance(member.instrument, SensitiveToIndex) for member in deals):
        refuse_options(method=method, paths=paths, seed=seed or None)
        return risk_index(deals, data, when, levels, horizon, history_from)
    if note := note_among(deals):
        refuse_options(history_from=history_from)
        return risk_tranches(note, data, when, levels, horizon, method, paths, seed or 0, runner)
    refuse_options(method=method)
    return risk_positions(deals, data, when, levels, horizon, history_from, paths, seed or 0, runner)
