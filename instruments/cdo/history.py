"""The history that a cash CDO's pool is replayed on, and what is assumed where it is silent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from instruments.cdo.actions import PoolActions
from instruments.cdo.collateral import Collateral
from instruments.cdo.pool import Pool
from instruments.cdo.terms import CdoMarket
from marketdata.dates.days import NEVER, Day, to_day
from marketdata.errors import InputError
from marketdata.feeds.loans import LoanMarket
from marketdata.feeds.ratings import LEAST_SHARE_OF_USUAL_RATE, PoolRatings
from marketdata.grades import place
from marketdata.models.migration.model import MigrationModel
from marketdata.notices import Notice

_QUIET_DAYS = 366  # a record with no action for this long has probably ended


class Silence(NamedTuple):
    """The day after which a replay has probably outrun its rating actions, and what to say then."""

    day: Day
    warning: Notice


def silence(market: CdoMarket) -> Silence | None:
    if not market.rating_actions or market.rating_actions_until is not None:
        return None
    last = max(action.date for action in market.rating_actions)
    text = (
        f"The last rating action is on {last}, and the replay takes it that none came after. If the record "
        "ends before the deal does, give that date as market.rating_actions_until."
    )
    return Silence(to_day(last) + _QUIET_DAYS, Notice("replay_outruns_actions", text, "market.rating_actions"))


def pool_history(market: CdoMarket, collateral: Collateral, model: MigrationModel, actions: PoolActions) -> PoolRatings:
    pool, kinds = collateral.pool, collateral.pool.kinds
    held = len(pool.names)  # the bonds after these are yet to be bought
    dated = market.rating_actions is not None
    # For each bond, the ages at which it joins the pool and is repaid.
    spans = np.column_stack([np.maximum(kinds.bought_on, collateral.opening), kinds.periods])[pool.kind]
    spans *= kinds.period_years
    return PoolRatings(
        role="rating_actions" if dated else "default_rates",
        obligors=pool.obligor,
        lives=pool.lives,
        starts=spans[:, 0],
        purchases=spans[held:],
        last_age=float(spans[:held, 1].max()),
        loadings=pool.loadings,
        ratings=model.ratings,
        matrix=model.historical_matrix(),
        default_rates=_rates_by_place(market, model.ratings),
        migrate=market.migration == "matrix",
        seed=market.default_seed,
        actions=actions.moves if dated else None,
        actions_until=NEVER if market.rating_actions_until is None else to_day(market.rating_actions_until),
    )


def loan_market(market: CdoMarket, pool: Pool, ratings: Sequence[str]) -> LoanMarket:
    held = slice(len(pool.names))
    return LoanMarket(
        role="spread",
        blend=market.spread,
        max_gap_days=market.max_gap_days,
        rating=_spread_rating(market, pool, ratings),
        recovery=float(np.average(pool.kinds.recovery[pool.kind[held]], weights=pool.par[held])),
        prepayment=market.prepayment or 0.0,
        reinvests=len(pool.par) > len(pool.names),
    )


def _spread_rating(market: CdoMarket, pool: Pool, ratings: Sequence[str]) -> int:
    """Unless the deal says otherwise, the spread is that of the rating with the most par."""
    if not market.spread_rating:
        held = slice(len(pool.names))
        par_by_rating = np.bincount(pool.rating[held], pool.par[held], len(ratings))
        return int(par_by_rating[: len(ratings)].argmax())
    try:
        rating = place(market.spread_rating, ratings)
    except InputError as error:
        raise error.under("market.spread_rating") from None
    if rating == len(ratings):
        raise InputError("market.spread_rating: a spread is quoted for a rating that performs.")
    return rating


def history_assumptions(market: CdoMarket, ratings: Sequence[str]) -> list[str]:
    if market.rating_actions is not None:
        whose = f"The actions of {market.rating_agency} alone are used, and" if market.rating_agency else "The actions"
        return [
            "On history, a bond has its obligor's latest dated rating, or else that of the terms. A withdrawal leaves "
            f"the rating as it was, and a default is final. {whose} are taken to be complete up to "
            f"{market.rating_actions_until or 'maturity'}."
        ]
    if not (given := _rates_by_place(market, ratings)):
        return []
    moves = (
        "Survivors migrate on each anniversary, by the historical matrix."
        if market.migration == "matrix"
        else "No bond changes its rating."
    )
    if market.default_seed is None:
        text = (
            "On history, each year's default rate takes its share of every bond, evenly through the year, so a small "
            f"pool's own luck is left out. {moves}"
        )
    else:
        text = (
            f"On history, whole obligors default at each year's rate, by independent draws with seed "
            f"{market.default_seed}. Each issue date has its own luck. {moves}"
        )
    if lacking := [rating for index, rating in enumerate(ratings) if index not in given]:
        text += (
            f" With no rates for {', '.join(lacking)}, the matrix's default threshold moves each year as far as "
            "that of the nearest rating which has them. For a weaker rating, a year of that series counts as at least "
            f"{LEAST_SHARE_OF_USUAL_RATE:.0%} of the matrix's rate."
        )
    return [text]


def _rates_by_place(market: CdoMarket, ratings: Sequence[str]) -> dict[int, str | float]:
    given = market.default_rates or {}
    try:
        found = {place(rating, ratings): rate for rating, rate in given.items()}
    except InputError as error:
        raise error.under("market.default_rates") from None
    if len(found) < len(given) or len(ratings) in found:
        raise InputError(f"market.default_rates: give one rate at most for each of {', '.join(ratings)}.")
    return found
