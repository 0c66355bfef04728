"""Which of a deal's rating actions apply to which of its obligors."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from instruments.cdo.pool import Pool
from instruments.cdo.terms import CdoMarket
from marketdata.dates.days import to_day
from marketdata.errors import InputError, Problem, refuse, some_of, unknown
from marketdata.feeds.rating_actions import RatingAction, agency_key
from marketdata.feeds.ratings import Move
from marketdata.grades import is_default, is_short_term, is_withdrawn, place
from marketdata.notices import Notice
from marketdata.obligors import name_key, stem

_KEY = "market.rating_actions"
_Owned = tuple[int, RatingAction]  # an obligor, and an action on it


class PoolActions(NamedTuple):
    moves: list[Move]
    spellings: list[str]  # the ratings, as the actions write them
    warnings: list[Notice]


def pool_actions(market: CdoMarket, pool: Pool, ratings: Sequence[str]) -> PoolActions:
    actions = _of_agency(market)
    if not actions:
        return PoolActions([], [], [])
    names = list(dict.fromkeys(action.name for action in actions))
    exact = {name: pool.known_as[name_key(name)] for name in names if name_key(name) in pool.known_as}
    loose = _by_stem([name for name in names if name not in exact], pool, set(exact.values()))
    obligors = exact | loose
    if not obligors:
        raise InputError(
            f"{_KEY}: no action names a bond of the pool. The first is for '{actions[0].name}', "
            f"and the pool's bonds are named {some_of(pool.names)}."
        )
    in_order = sorted(actions, key=lambda action: action.date)
    matched = [(obligors[action.name], action) for action in in_order if action.name in obligors]
    followed, passed_over = _one_agency_each(matched)
    warnings = list(_name_warnings(names, obligors, list(loose), pool))
    if passed_over:
        warnings.append(_agency_warning(followed, passed_over))
    spellings = list(dict.fromkeys(action.rating for _, action in followed))
    return PoolActions(_moves(followed, ratings), spellings, warnings)


def _name_warnings(
    names: Sequence[str], obligors: dict[str, int], loosely_matched: Sequence[str], pool: Pool
) -> Iterator[Notice]:
    if strangers := [name for name in names if name not in obligors]:
        text = f"{_KEY} has names that are not in the pool, which are passed over: {some_of(strangers)}."
        yield Notice("actions_outside_pool", text, _KEY)
    if loosely_matched:
        text = (
            f"{_KEY} has names that match an obligor but for their legal form, and are taken for it: "
            f"{some_of(loosely_matched)}."
        )
        yield Notice("actions_loosely_matched", text, _KEY)
    covered = set(obligors.values())
    bonds = zip(pool.names, pool.obligor.tolist(), strict=False)
    if uncovered := [name for name, obligor in bonds if obligor not in covered]:
        text = f"{_KEY} has no action for some bonds, which keep their ratings and never default: {some_of(uncovered)}."
        yield Notice("bonds_without_actions", text, _KEY)


def _of_agency(market: CdoMarket) -> Sequence[RatingAction]:
    """Keep the chosen agency's actions, and those that state none."""
    actions = market.rating_actions or ()
    if market.rating_agency is None:
        return actions
    agencies = _agencies(actions)
    if not agencies:
        raise InputError("market.rating_agency: no rating action states its agency, so leave this key out.")
    wanted = agency_key(market.rating_agency)
    if wanted not in map(agency_key, agencies):
        raise unknown("agency", market.rating_agency, agencies).under("market.rating_agency")
    return [action for action in actions if not action.agency or agency_key(action.agency) == wanted]


def _agencies(actions: Iterable[RatingAction]) -> list[str]:
    return list(dict.fromkeys(action.agency for action in actions if action.agency))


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
        if not agency or first.setdefault(obligor, agency) == agency:
            followed.append((obligor, action))
        else:
            others.append((obligor, action))
    return followed, others


def _agency_warning(followed: Sequence[_Owned], passed_over: Sequence[_Owned]) -> Notice:
    kept = _agencies(action for _, action in followed)
    dropped = _agencies(action for _, action in passed_over)
    text = (
        f"{_KEY} has more than one agency. Each obligor follows the first to rate it ({some_of(kept)}), "
        f"and {len(passed_over):,} of the actions of {some_of(dropped)} are passed over"
    )
    defaulted = {obligor for obligor, action in followed if is_default(action.rating)}
    missed = [action.name for obligor, action in passed_over if is_default(action.rating) and obligor not in defaulted]
    if missed:
        text += f", with the defaults of {some_of(list(dict.fromkeys(missed)))}"
    return Notice("several_agencies", f"{text}. Choose one with market.rating_agency.", _KEY)


def _moves(actions: Sequence[_Owned], ratings: Sequence[str]) -> list[Move]:
    """Turn actions into moves, in order of date.

    Where one name has several actions on a day, the last listed stands, unless an earlier one is a default. Where one
    obligor has actions under several names on a day, the lowest rating is sorted last, and so stands.
    """
    places, problems = dict[str, int](), dict[str, Problem]()
    latest: dict[tuple[int, int, str], int] = {}
    for obligor, action in actions:
        if is_withdrawn(action.rating) or action.rating in problems:
            continue
        try:
            if action.rating not in places:
                places[action.rating] = place(action.rating, ratings)
        except InputError as error:
            why = f"'{action.rating}' is a short-term rating" if is_short_term(action.rating) else error
            problems[action.rating] = Problem(f"{action.name} on {action.date}", why)
            continue
        key = (to_day(action.date), obligor, name_key(action.name))
        if latest.get(key) != len(ratings):  # the place after the last rating is default
            latest[key] = places[action.rating]
    refuse(_KEY, list(problems.values()))
    return sorted(Move(day, obligor, rating) for (day, obligor, _), rating in latest.items())
