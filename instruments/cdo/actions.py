"""Which of a deal's rating actions apply to which of its obligors."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from instruments.cdo.pool import Pool
from instruments.cdo.terms import CdoMarket
from marketdata.dates.days import to_day
from marketdata.errors import InputError, refuse, some_of, unknown
from marketdata.feeds.rating_actions import RatingAction, agency_key
from marketdata.feeds.ratings import Move
from marketdata.grades import is_default, is_short_term, is_withdrawn, place
from marketdata.obligors import name_key, stem

_Owned = tuple[int, RatingAction]  # with its obligor


class PoolActions(NamedTuple):
    moves: list[Move]
    spellings: list[str]  # the ratings, as the actions write them
    warnings: list[str]


def pool_actions(market: CdoMarket, pool: Pool, ratings: Sequence[str]) -> PoolActions:
    if not (actions := _of_agency(market)):
        return PoolActions([], [], [])
    names = list(dict.fromkeys(action.name for action in actions))
    exact = {name: pool.known_as[key] for name in names if (key := name_key(name)) in pool.known_as}
    loose = _by_stem([name for name in names if name not in exact], pool, set(exact.values()))
    obligors = exact | loose
    if not obligors:
        raise InputError(
            f"market.rating_actions: no action names a bond of the pool. The first is for '{actions[0].name}', "
            f"and the pool's bonds are named {some_of(pool.names)}."
        )
    own = sorted(((obligors[one.name], one) for one in actions if one.name in obligors), key=lambda pair: pair[1].date)
    followed, others = _one_agency_each(own)
    covered = set(obligors.values())
    lists = {
        "has names that are not in the pool, which are passed over": [name for name in names if name not in obligors],
        "has names that match an obligor but for their legal form, and are taken for it": list(loose),
        "has no action for some bonds, which keep their ratings and never default": [
            name for name, obligor in zip(pool.names, pool.obligor.tolist(), strict=False) if obligor not in covered
        ],
    }
    warnings = [f"market.rating_actions {text}: {some_of(found)}." for text, found in lists.items() if found]
    spellings = list(dict.fromkeys(one.rating for _, one in followed))
    return PoolActions(_moves(followed, ratings), spellings, [*warnings, *_agency_warning(followed, others)])


def _of_agency(market: CdoMarket) -> Sequence[RatingAction]:
    actions = market.rating_actions or ()
    if market.rating_agency is None:
        return actions
    if not (agencies := list(dict.fromkeys(one.agency for one in actions if one.agency))):
        raise InputError("market.rating_agency: no rating action states its agency, so leave this key out.")
    if (wanted := agency_key(market.rating_agency)) not in map(agency_key, agencies):
        raise InputError(f"market.rating_agency: {unknown('agency', market.rating_agency, agencies)}")
    return [one for one in actions if not one.agency or agency_key(one.agency) == wanted]


def _by_stem(names: Sequence[str], pool: Pool, matched: set[int]) -> dict[str, int]:
    """Match `Acme` to `Acme Inc`, where that obligor has no action in its own name and no other is so called."""
    stems: dict[str, set[int]] = {}
    for key, obligor in pool.known_as.items():
        stems.setdefault(stem(key), set()).add(obligor)
    found = {name: stems.get(stem(name), set()) for name in names}
    return {name: min(obligors) for name, obligors in found.items() if len(obligors) == 1 and not obligors & matched}


def _one_agency_each(actions: Sequence[_Owned]) -> tuple[list[_Owned], list[_Owned]]:
    """An obligor follows the agency that rated it first, since any other choice would rest on later actions."""
    first: dict[int, str] = {}
    followed, others = list[_Owned](), list[_Owned]()
    for obligor, action in actions:
        agency = agency_key(action.agency or "")
        (followed if not agency or first.setdefault(obligor, agency) == agency else others).append((obligor, action))
    return followed, others


def _agency_warning(followed: Sequence[_Owned], others: Sequence[_Owned]) -> Iterator[str]:
    if not others:
        return
    kept, dropped = (list(dict.fromkeys(one.agency for _, one in part if one.agency)) for part in (followed, others))
    defaulted = {obligor for obligor, one in followed if is_default(one.rating)}
    missed = list(dict.fromkeys(one.name for own, one in others if is_default(one.rating) and own not in defaulted))
    yield (
        f"market.rating_actions has more than one agency. Each obligor follows the first to rate it ({some_of(kept)}), "
        f"and {len(others):,} of the actions of {some_of(dropped)} are passed over"
        + f", with the defaults of {some_of(missed)}" * bool(missed)
        + ". Choose one with market.rating_agency."
    )


def _moves(actions: Sequence[_Owned], ratings: Sequence[str]) -> list[Move]:
    """Of a name's actions on one day the last listed stands, unless one is a default. Of an obligor's, the lowest."""
    places, problems = dict[str, int](), dict[str, str]()
    latest: dict[tuple[int, int, str], int] = {}
    for obligor, action in actions:
        if is_withdrawn(action.rating) or action.rating in problems:
            continue
        try:
            if action.rating not in places:
                places[action.rating] = place(action.rating, ratings)
        except InputError as error:
            why = f"'{action.rating}' is a short-term rating" if is_short_term(action.rating) else error
            problems[action.rating] = f"{action.name} on {action.date}: {why}"
            continue
        if latest.get(key := (to_day(action.date), obligor, name_key(action.name))) != len(ratings):
            latest[key] = places[action.rating]
    refuse("market.rating_actions", list(problems.values()))
    return sorted(Move(day, obligor, rating) for (day, obligor, _), rating in latest.items())
