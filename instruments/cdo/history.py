"""The history that a cash CDO's pool is replayed on, and what is assumed where it is silent."""

from collections.abc import Sequence
from typing import NamedTuple

from instruments.cdo.pool import Pool
from instruments.cdo.terms import CdoMarket
from marketdata.dates.days import NEVER, Day, to_day
from marketdata.errors import InputError, refuse, some_of
from marketdata.feeds.ratings import PoolRatings
from marketdata.grades import is_withdrawn, place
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


def pool_history(market: CdoMarket, pool: Pool, model: MigrationModel) -> PoolRatings:
    ratings, actions = model.ratings, market.rating_actions
    names, problems = {name.casefold() for name in pool.names}, {}
    own = [action for action in actions or () if action.name.casefold() in names]
    if actions and not own:
        raise InputError(
            f"market.rating_actions: no action names a bond of the pool. The first is for '{actions[0].name}', "
            f"and the pool's bonds are named {some_of(pool.names)}."
        )
    for action in own:
        try:
            if action.rating not in problems and not is_withdrawn(action.rating):
                place(action.rating, ratings)
        except InputError as error:
            problems[action.rating] = f"{action.name} on {action.date}: {error}"
    refuse("market.rating_actions", list(problems.values()))
    return PoolRatings(
        role="default_rates" if actions is None else "rating_actions",
        names=pool.names,
        loadings=pool.loadings,
        ratings=ratings,
        matrix=model.historical_matrix(),
        default_rates=_rates_by_place(market, ratings),
        migrate=market.migration == "matrix",
        actions=None if actions is None else own,
        actions_until=NEVER if market.rating_actions_until is None else to_day(market.rating_actions_until),
    )


def history_assumptions(market: CdoMarket, ratings: Sequence[str]) -> list[str]:
    if market.rating_actions is not None:
        return [
            "On history, a bond has its latest dated rating, or else that of the terms. A withdrawal leaves the rating "
            "as it was, and a default is final. The actions are taken to be complete up to "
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
            "that of the nearest rating which has them."
        )
    return [text]


def history_warnings(market: CdoMarket, pool: Pool) -> list[str]:
    names = {name.casefold() for name in pool.names}
    strangers = list(dict.fromkeys(one.name for one in market.rating_actions or () if one.name.casefold() not in names))
    text = f"market.rating_actions has names that are not in the pool, which are passed over: {some_of(strangers)}."
    return [text] if strangers else []


def _rates_by_place(market: CdoMarket, ratings: Sequence[str]) -> dict[int, str | float]:
    given = market.default_rates or {}
    try:
        found = {place(rating, ratings): rate for rating, rate in given.items()}
    except InputError as error:
        raise InputError(f"market.default_rates: {error}") from None
    if len(found) < len(given) or len(ratings) in found:
        raise InputError(f"market.default_rates: give one rate at most for each of {', '.join(ratings)}.")
    return found
