"""Score a model's past predictions against what happened."""

from backtest.deals.book import load_book
from backtest.deals.deal import DealLike
from backtest.history.inputs import Data
from backtest.studies.futures.validate import VarValidation, validate_var
from backtest.studies.layouts.validate import Validation
from backtest.studies.products import note_among, refuse_options
from backtest.studies.validate_ratings import validate_ratings
from backtest.workers.runner import HERE, Runner
from marketdata.dates.days import DateLike
from marketdata.errors import InputError


def validate(
    deal: DealLike,
    data: Data = None,
    *,
    issue_from: DateLike | None = None,
    issue_to: DateLike | None = None,
    every: str | None = None,
    as_of: DateLike | None = None,
    window: str | None = None,
    refit: bool | None = None,
    level: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    runner: Runner = HERE,
) -> Validation | VarValidation:
    """Score a note's predicted losses, or a position's rolling VaR, `every` period from `issue_from` to `issue_to`.

    Each prediction sees at most the last `window` of what was known on its date, and takes 10,000 `paths` by default.
    A note is issued every 3 months and its model fitted anew, unless `refit` is False. A position's VaR is daily, at
    the `level` 0.99.

    >>> backtest.validate("cco-oil-sample", issue_from="2005-01-31", issue_to="2009-01-31", every="1y", paths=500)
    """
    deals = load_book(deal)
    paths = 10_000 if paths is None else paths
    seed = 0 if seed is None else seed
    if note := note_among(deals):
        refuse_options(level=level)
        every = "3m" if every is None else every
        refit = True if refit is None else refit
        return validate_ratings(note, data, issue_from, issue_to, every, as_of, window, refit, paths, seed, runner)
    refuse_options(refit=refit)
    if len(deals) > 1:
        raise InputError("validate takes one position at a time.")
    every = "1d" if every is None else every
    level = 0.99 if level is None else level
    return validate_var(deals[0], data, issue_from, issue_to, every, as_of, window, level, paths, seed, runner)
