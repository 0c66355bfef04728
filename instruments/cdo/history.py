"""The history that a cash CDO's pool is replayed on, and what is assumed where it is silent."""

from collections.abc import Sequence
from typing import NamedTuple

from instruments.cdo.actions import PoolActions
from instruments.cdo.pool import Pool
from instruments.cdo.terms import CdoMarket
from marketdata.dates.days import NEVER, Day, to_day
from marketdata.errors import InputError
from marketdata.feeds.ratings import LEAST_SHARE_OF_USUAL_RATE, PoolRatings
from marketdata.grades import place
from marketdata.models.migration.model import MigrationModel

_QUIET_DAYS = 366


class Silence(NamedTuple):
    """The day after which a replay has probably outrun its rating actions, and what to say then."""

    day: Day = NEVER
    warning: str = ""


def silence(market: CdoMarket) -> Silence:
    if not market.rating_actions or market.rating_actions_until is not None:
        return Silence()
    last = max(action.date for action in market.rating_actions)
    return Silence(
        to_day(last) + _QUIET_DAYS,
        f"the last rating action is on {last}, and the replay takes it that none came after. If the record "
        "ends before the deal does, give that date as market.rating_actions_until.",
    )


def pool_history(market: CdoMarket, pool: Pool, model: MigrationModel, actions: PoolActions) -> PoolRatings:
    ratings, dated = model.ratings, market.rating_actions is not None
    return PoolRatings(
        role="rating_actions" if dated else "default_rates",
        obligors=pool.obligor,
        lives=pool.lives,
        loadings=pool.loadings,
        ratings=ratings,
        matrix=model.historical_matrix(),
        default_rates=_rates_by_place(market, ratings),
        migrate=market.migration == "matrix",
        actions=actions.moves if dated else None,
        actions_until=NEVER if market.rating_actions_until is None else to_day(market.rating_actions_until),
    )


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
    text = (
        "On history, each year's default rate takes its share of every bond, evenly through the year, so a small "
        f"pool's own luck is left out. {moves}"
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
        raise InputError(f"market.default_rates: {error}") from None
    if len(found) < len(given) or len(ratings) in found:
        raise InputError(f"market.default_rates: give one rate at most for each of {', '.join(ratings)}.")
    return found
