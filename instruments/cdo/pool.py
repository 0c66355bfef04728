"""The pool's bonds: their obligors, ratings and factors, and their par by kind."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from instruments.cdo.kinds import Kinds
from instruments.cdo.parts import Bond
from instruments.cdo.rules import Manager
from instruments.cdo.terms import CdoTerms
from marketdata.arrays import Floats, Ints, Mask
from marketdata.errors import InputError, refuse_keys
from marketdata.feeds.ratings import Standing
from marketdata.grades import is_ccc, is_withdrawn, place
from marketdata.models.migration.model import MigrationModel
from marketdata.obligors import name_key

NEW_OBLIGORS_A_YEAR = 0.25  # among which purchases are spread, for each obligor of the opening pool


class Listed(NamedTuple):
    """A few amounts of par in a table of shape (lanes, kinds), which is otherwise zero."""

    shape: tuple[int, int]
    lane: Ints
    kind: Ints
    par: Floats

    @property
    def cells(self) -> Ints:
        return self.lane * self.shape[1] + self.kind

    def added_to(self, table: Floats, times: Floats | float) -> Floats:
        added = np.array(np.broadcast_to(table, self.shape), order="C")
        np.add.at(added.ravel(), self.cells, self.par * times)
        return added

    def by_lane(self, times: Floats | float = 1.0) -> Floats:
        return np.bincount(self.lane, self.par * times, self.shape[0]).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Pool:
    """One entry a bond: those of the opening pool, and then a place for each loan that the manager may buy."""

    names: Sequence[str]  # of the opening pool
    written: Sequence[str]  # ratings, with their notches
    par: Floats  # for a loan to be bought, its share of that date's purchases
    obligor: Ints  # numbered from 0 as they first appear
    industry: Ints  # numbered from 1; 0 for none
    stated: Ints  # the rating that the terms give
    kind: Ints
    loadings: Floats  # (bonds, factors)
    kinds: Kinds
    known_as: Mapping[str, int]  # the obligor that each name or identifier stands for, by `name_key`
    ccc: Mask  # (ratings,): which count as CCC

    @classmethod
    def of(cls, terms: CdoTerms, model: MigrationModel, manager: Manager | None) -> "Pool":
        each = np.repeat(np.arange(len(terms.pool)), [bond.count for bond in terms.pool])
        bonds, ratings = [terms.pool[row] for row in each], model.ratings
        obligor, known_as = _obligors(bonds, terms.bond_names)
        names, industry = _told_apart(terms.bond_names), _industries(bonds, obligor)
        loadings, firsts = _loadings(bonds, industry, model), np.unique(obligor, return_index=True)[1]
        odd = np.flatnonzero((loadings != loadings[firsts[obligor]]).any(axis=1))
        text = "terms.pool: '{}' and '{}' have one obligor, so give them the same loadings"
        refuse_keys([text.format(names[firsts[obligor[bond]]], names[bond]) for bond in odd])

        rows = [_kind(terms, bond, life) for bond, life in zip(terms.pool, terms.lives, strict=True)]
        distinct, kind = np.unique(np.array(rows), axis=0, return_inverse=True)
        par, stated, kind = np.array([bond.par for bond in bonds]), _places(terms, ratings)[each], kind.ravel()[each]
        written = [terms.unrated_as or "" if is_withdrawn(bond.rating) else bond.rating for bond in bonds]
        if manager is not None and (dates := terms.reinvestment_dates):
            width = math.ceil(len(firsts) * NEW_OBLIGORS_A_YEAR * terms.payment_every.years)
            new = np.arange(dates * width)
            # Each new obligor has the industry and loadings of an old one. The golden ratio spreads them evenly.
            like = firsts[(new * (math.sqrt(5) - 1) / 2 % 1 * len(firsts)).astype(np.int64)]
            par, kind = np.append(par, np.full(len(new), 1 / width)), np.append(kind, len(distinct) + new // width)
            stated = np.append(stated, np.full(len(new), performing_rating(manager.rating, ratings, "reinvest.rating")))
            obligor, industry = np.append(obligor, len(firsts) + new), np.append(industry, industry[like])
            loadings, written = np.vstack([loadings, loadings[like]]), written + [manager.rating] * len(new)
            distinct = np.vstack([distinct, [_bought_kind(terms, manager, date + 1) for date in range(dates)]])
        rate, floating, last, recovery, stub, floor, price, ccc_price, cost, bought_on = distinct.T
        ends, dated = last.astype(np.int64), bought_on.astype(np.int64)
        how = terms.payment_every.years, terms.recovery_paid == "on_default"
        kinds = Kinds(rate, floating > 0, ends, recovery, stub, floor, price, ccc_price, cost, dated, *how)
        ccc = np.array([*map(is_ccc, ratings), False])
        return cls(names, written, par, obligor, industry, stated, kind, loadings, kinds, known_as, ccc)

    @cached_property
    def rating(self) -> Ints:
        """An obligor has one rating, so that its bonds default together: the lowest that any of them states."""
        lowest = np.zeros(len(self.par), dtype=np.int64)
        np.maximum.at(lowest, self.obligor, self.stated)
        return lowest[self.obligor]

    @property
    def lives(self) -> Floats:
        """Give the age at which each bond is repaid, where that is between payment dates; or else infinity."""
        kinds = self.kinds
        return np.where(kinds.stub < 1, (kinds.periods - 1 + kinds.stub) * kinds.period_years, np.inf)[self.kind]

    def by_kind(self, amounts: Floats) -> Floats:
        """Add up the second axis, from bonds to kinds."""
        return added_by(self.kind, amounts)

    def defaults(self, before: Standing, after: Standing, unit: Floats) -> Floats | Listed:
        """Give the par that has defaulted between two standings, shape (lanes, kinds). See `CdoState.unit`."""
        if not after.drawn.size:
            return self.by_kind((after.mix[:, :, -1] - before.mix[:, :, -1]) * self.par) * unit
        gone = after.drawn == len(self.ccc) - 1
        return self._par_where(gone & (after.drawn != before.drawn) if before.drawn.size else gone, after.mix, unit)

    def ccc_par(self, standing: Standing, unit: Floats) -> Floats:
        """Give the performing par that is rated CCC, shape (lanes, kinds)."""
        mix, drawn = standing
        if not drawn.size:
            return self.by_kind(mix @ self.ccc * self.par) * unit
        weak = np.zeros(drawn.shape, dtype=bool)
        for rating in np.flatnonzero(self.ccc).tolist():
            weak |= drawn == rating
        return self._par_where(weak, mix, unit).added_to(np.zeros(1), 1.0)

    def holdings(self, standing: Standing, unit: Floats) -> Floats:
        """Add up par by kind and rating, shape (lanes, kinds, ratings). It is too large to work out on every step."""
        mix, drawn = standing
        kinds, ratings = len(self.kinds), mix.shape[2]
        if not drawn.size:
            return self.by_kind(mix * self.par[:, None]) * unit[:, :, None]
        gone = self.par * mix[0, :, -1]
        cells = np.arange(len(drawn))[:, None] * (kinds * ratings) + self.kind * ratings + drawn
        par = np.broadcast_to(self.par - gone, drawn.shape)
        sums = np.bincount(cells.ravel(), par.ravel(), len(drawn) * kinds * ratings)
        held = sums.astype(float, copy=False).reshape(-1, kinds, ratings)
        held[:, :, -1] += np.bincount(self.kind, gone, kinds)
        return held * unit[:, :, None]

    def _par_where(self, chosen: Mask, mix: Floats, unit: Floats) -> Listed:
        """Few bonds are chosen, so they are listed. A draw stands for all of a bond that history left performing."""
        places, kinds = np.flatnonzero(chosen), len(self.kinds)
        lane = places // len(self.par)
        bond = places - lane * len(self.par)
        kind = self.kind.take(bond)
        par = (self.par * (1 - mix[0, :, -1])).take(bond) * unit.take(kind if len(unit) == 1 else lane * kinds + kind)
        return Listed((len(chosen), kinds), lane, kind, par)


def added_by(groups: Ints, amounts: Floats) -> Floats:
    """Add up the second axis by group, in the order of the groups' numbers."""
    order = np.argsort(groups, kind="stable")
    return np.add.reduceat(amounts[:, order], np.flatnonzero(np.diff(groups[order], prepend=-1)), axis=1)


def performing_rating(text: str, ratings: Sequence[str], key: str) -> int:
    try:
        if (found := place(text, ratings)) == len(ratings):
            raise InputError("a bond in default has no risk to take or to hedge with.")
    except InputError as error:
        raise InputError(f"strategy.{key}: {error}") from None
    return found


def _last_period(life: float, every: float) -> tuple[int, float]:
    periods = math.ceil(life / every - 1e-9)
    return periods, round(life / every - periods + 1, 9)


def _kind(terms: CdoTerms, bond: Bond, life: float) -> tuple[float, ...]:
    """Give a bond's fields of `Kinds`, in their order."""
    periods, stub = _last_period(life, terms.payment_every.years)
    recovery = terms.recovery if bond.recovery is None else bond.recovery
    rate, floating = bond.rate, bond.floating
    if terms.all_in_over is not None and not floating and rate:
        rate, floating = rate - terms.all_in_over, True
    price = 1.0 if bond.price is None else bond.price
    ccc_price = price if bond.price is not None and is_ccc(bond.rating) else min(price, terms.ccc_price)
    cost = 1.0 if bond.purchase_price is None else bond.purchase_price
    return rate, floating, periods, recovery, stub, bond.lowest_fixing, price, ccc_price, cost, 0


def _bought_kind(terms: CdoTerms, manager: Manager, date: int) -> tuple[float, ...]:
    """Its spread and its cost are the manager's choice on the day, and so are in the state."""
    every = terms.payment_every.years
    periods, stub = _last_period(min(date * every + manager.tenor.years, terms.term.years), every)
    return 0.0, True, periods, terms.recovery, stub, -1.0, 1.0, terms.ccc_price, 1.0, date


def _industries(bonds: Sequence[Bond], obligors: Ints) -> Ints:
    """An obligor is in the first industry that any of its bonds states."""
    numbers, own = dict[str, int](), dict[int, int]()
    for bond, obligor in zip(bonds, obligors.tolist(), strict=True):
        if bond.industry and obligor not in own:
            own[obligor] = numbers.setdefault(name_key(bond.industry), len(numbers) + 1)
    return np.array([own.get(obligor, 0) for obligor in obligors.tolist()])


def _loadings(bonds: Sequence[Bond], industries: Ints, model: MigrationModel) -> Floats:
    """A bond with no loadings has √correlation on the first factor, and the rest on a factor of its industry."""
    stated = max(len(bond.loadings or [0]) for bond in bonds)
    by_industry = (industries > 0) & [not bond.loadings for bond in bonds] & (model.added_in_industry > 0)
    if by_industry.any() and model.correlation + model.added_in_industry >= 1:
        raise InputError("model.correlation and model.industry_correlation must add up to less than 1.")
    loadings = np.zeros((len(bonds), stated + industries[by_industry].max(initial=0)))
    for row, bond in enumerate(bonds):
        own = bond.loadings or [math.sqrt(model.correlation)]
        loadings[row, : len(own)] = own
        if bond.loadings and (share := math.hypot(*own) ** 2):  # the factors' share of variance stays under 1
            loadings[row] *= math.sqrt(min(model.correlation_scale or 1.0, max(0.99 / share, 1)))
    loadings[by_industry, stated + industries[by_industry] - 1] = math.sqrt(model.added_in_industry)
    return loadings


def _places(terms: CdoTerms, ratings: Sequence[str]) -> Ints:
    places, problems = [], []
    for row, bond in enumerate(terms.pool, 1):
        key, rating = f"terms.pool: bond {bond.name or row}", bond.rating
        if is_withdrawn(rating) and terms.unrated_as:
            key, rating = "terms.unrated_as", terms.unrated_as
        try:
            places.append(place(rating, ratings))
        except InputError as error:
            unrated = is_withdrawn(rating) and not terms.unrated_as
            problems.append(f"{key} has no rating. Give one, or terms.unrated_as" if unrated else f"{key}: {error}")
    refuse_keys(list(dict.fromkeys(problems)))
    return np.array(places)


def _obligors(bonds: Sequence[Bond], names: Sequence[str]) -> tuple[Ints, dict[str, int]]:
    """Number each bond's obligor, and list all that each is known as. An obligor's own name comes first."""
    numbers: dict[str | int, int] = {}
    keys = [
        name_key(bond.obligor or name) if bond.obligor or bond.name else place
        for place, (bond, name) in enumerate(zip(bonds, names, strict=True))
    ]
    obligors = [numbers.setdefault(key, len(numbers)) for key in keys]
    others: dict[str, set[int]] = {}
    for bond, name, obligor in zip(bonds, names, obligors, strict=True):
        for label in filter(None, (name, bond.id)):
            others.setdefault(name_key(label), set()).add(obligor)
    # A name such as `Term Loan B` may be that of several obligors' bonds, and then stands for none.
    known_as = {key: min(found) for key, found in others.items() if len(found) == 1}
    return np.array(obligors), known_as | {key: number for key, number in numbers.items() if isinstance(key, str)}


def _told_apart(names: Sequence[str]) -> list[str]:
    seen, distinct = Counter[str](), []
    for name in names:
        seen[name.casefold()] += 1
        distinct.append(name + f" ({seen[name.casefold()]})" * (seen[name.casefold()] > 1))
    return distinct
