"""The pool's bonds: their obligors, ratings and factors, and their par by kind."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from instruments.cdo.kinds import Kind, Kinds
from instruments.cdo.parts import NO_FLOOR, Bond
from instruments.cdo.rules import Manager
from instruments.cdo.terms import CdoTerms
from marketdata.arrays import Floats, Ints, Mask
from marketdata.errors import InputError, Problem, refuse_keys
from marketdata.feeds.ratings import Standing
from marketdata.grades import is_ccc, is_withdrawn, place
from marketdata.models.migration.model import MigrationModel
from marketdata.obligors import name_key

NEW_OBLIGORS_A_YEAR = 0.25  # among which purchases are spread, for each obligor of the opening pool
_MOST_SHARED_VARIANCE = 0.99  # `correlation_scale` raises the factors' share of a bond's variance no further


class SparsePar(NamedTuple):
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
        row_of_bond = np.repeat(np.arange(len(terms.pool)), [bond.count for bond in terms.pool])
        bonds = [terms.pool[row] for row in row_of_bond]
        names = _told_apart(terms.bond_names)
        obligor, known_as = _obligors(bonds, terms.bond_names)
        industry = _industries(bonds, obligor)
        loadings = _loadings(bonds, industry, model)
        _check_shared_loadings(names, obligor, loadings)

        row_kinds = [_kind(terms, bond, life) for bond, life in zip(terms.pool, terms.lives, strict=True)]
        kinds = sorted(set(row_kinds))
        numbers = {kind: number for number, kind in enumerate(kinds)}
        pool = cls(
            names=names,
            written=[(terms.unrated_as or "") if is_withdrawn(bond.rating) else bond.rating for bond in bonds],
            par=np.array([bond.par for bond in bonds]),
            obligor=obligor,
            industry=industry,
            stated=_places(terms, model.ratings)[row_of_bond],
            kind=np.array([numbers[row_kinds[row]] for row in row_of_bond]),
            loadings=loadings,
            kinds=_as_arrays(terms, kinds),
            known_as=known_as,
            ccc=np.array([*map(is_ccc, model.ratings), False]),
        )
        if manager is None or not terms.reinvestment_dates:
            return pool
        return pool._with_purchases(terms, manager, model.ratings, kinds)

    def _with_purchases(
        self, terms: CdoTerms, manager: Manager, ratings: Sequence[str], opening_kinds: Sequence[Kind]
    ) -> "Pool":
        """Add a place for each loan that the manager may buy. Each has a new obligor, and each date has its kind."""
        dates = terms.reinvestment_dates
        firsts = first_bonds(self.obligor)
        loans_a_date = math.ceil(len(firsts) * NEW_OBLIGORS_A_YEAR * terms.payment_every.years)
        new = np.arange(dates * loans_a_date)
        # Each new obligor has the industry and loadings of an old one. The golden ratio spreads them evenly.
        like = firsts[(new * (math.sqrt(5) - 1) / 2 % 1 * len(firsts)).astype(np.int64)]
        rating = performing_rating(manager.rating, ratings, "reinvest.rating")
        bought_kinds = [_bought_kind(terms, manager, date) for date in range(1, dates + 1)]
        return replace(
            self,
            written=[*self.written, *[manager.rating] * len(new)],
            par=np.append(self.par, np.full(len(new), 1 / loans_a_date)),
            obligor=np.append(self.obligor, len(firsts) + new),
            industry=np.append(self.industry, self.industry[like]),
            stated=np.append(self.stated, np.full(len(new), rating)),
            kind=np.append(self.kind, len(opening_kinds) + new // loans_a_date),
            loadings=np.vstack([self.loadings, self.loadings[like]]),
            kinds=_as_arrays(terms, [*opening_kinds, *bought_kinds]),
        )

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

    def defaults(self, before: Standing, after: Standing, unit: Floats) -> Floats | SparsePar:
        """Give the par that has defaulted between two standings, shape (lanes, kinds). See `CdoState.unit`."""
        if not after.drawn.size:
            return self.by_kind((after.mix[:, :, -1] - before.mix[:, :, -1]) * self.par) * unit
        gone = after.drawn == len(self.ccc) - 1
        if before.drawn.size:
            gone &= after.drawn != before.drawn
        return self._par_where(gone, after.mix, unit)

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

    def _par_where(self, chosen: Mask, mix: Floats, unit: Floats) -> SparsePar:
        """Few bonds are chosen, so they are listed. A draw stands for all of a bond that history left performing."""
        places, kinds = np.flatnonzero(chosen), len(self.kinds)
        lane = places // len(self.par)
        bond = places - lane * len(self.par)
        kind = self.kind.take(bond)
        par = (self.par * (1 - mix[0, :, -1])).take(bond) * unit.take(kind if len(unit) == 1 else lane * kinds + kind)
        return SparsePar((len(chosen), kinds), lane, kind, par)


def added_by(groups: Ints, amounts: Floats) -> Floats:
    """Add up the second axis by group, in the order of the groups' numbers."""
    order = np.argsort(groups, kind="stable")
    return np.add.reduceat(amounts[:, order], np.flatnonzero(np.diff(groups[order], prepend=-1)), axis=1)


def first_bonds(obligors: Ints) -> Ints:
    """Give the first bond of each obligor."""
    return np.unique(obligors, return_index=True)[1]


def performing_rating(text: str, ratings: Sequence[str], key: str) -> int:
    """Find the rating that a key of [strategy] gives, which may not be default."""
    try:
        found = place(text, ratings)
    except InputError as error:
        raise error.under(f"strategy.{key}") from None
    if found == len(ratings):
        raise InputError(f"strategy.{key}: a bond in default has no risk to take or to hedge with.")
    return found


def _check_shared_loadings(names: Sequence[str], obligors: Ints, loadings: Floats) -> None:
    first_of_obligor = first_bonds(obligors)[obligors]
    problems = []
    for bond in np.flatnonzero((loadings != loadings[first_of_obligor]).any(axis=1)).tolist():
        pair = f"'{names[first_of_obligor[bond]]}' and '{names[bond]}'"
        problems.append(Problem("terms.pool", f"{pair} have one obligor, so give them the same loadings"))
    refuse_keys(problems)


def _as_arrays(terms: CdoTerms, kinds: Sequence[Kind]) -> Kinds:
    return Kinds.of(kinds, terms.payment_every.years, settle_on_default=terms.recovery_paid == "on_default")


def _last_period(life: float, every: float) -> tuple[int, float]:
    """Give the number of the period in which a life ends, and the share of that period which it lasts."""
    periods = math.ceil(life / every - 1e-9)
    return periods, round(life / every - periods + 1, 9)


def _kind(terms: CdoTerms, bond: Bond, life: float) -> Kind:
    periods, stub = _last_period(life, terms.payment_every.years)
    rate, floating = bond.rate, bond.floating
    if terms.all_in_over is not None and not floating and rate:
        rate, floating = rate - terms.all_in_over, True
    price = 1.0 if bond.price is None else bond.price
    priced_as_ccc = bond.price is not None and is_ccc(bond.rating)
    return Kind(
        rate=rate,
        floating=floating,
        periods=periods,
        recovery=terms.recovery if bond.recovery is None else bond.recovery,
        stub=stub,
        floor=bond.lowest_fixing,
        price=price,
        ccc_price=price if priced_as_ccc else min(price, terms.ccc_price),
        cost=1.0 if bond.purchase_price is None else bond.purchase_price,
        bought_on=0,
    )


def _bought_kind(terms: CdoTerms, manager: Manager, date: int) -> Kind:
    """The manager chooses a loan's spread and cost on the day, so the state holds those and these are placeholders."""
    every = terms.payment_every.years
    periods, stub = _last_period(min(date * every + manager.tenor.years, terms.term.years), every)
    return Kind(
        rate=0.0,
        floating=True,
        periods=periods,
        recovery=terms.recovery,
        stub=stub,
        floor=NO_FLOOR,
        price=1.0,
        ccc_price=terms.ccc_price,
        cost=1.0,
        bought_on=date,
    )


def _industries(bonds: Sequence[Bond], obligors: Ints) -> Ints:
    """An obligor is in the first industry that any of its bonds states."""
    numbers, industry_of = dict[str, int](), dict[int, int]()
    for bond, obligor in zip(bonds, obligors.tolist(), strict=True):
        if bond.industry and obligor not in industry_of:
            industry_of[obligor] = numbers.setdefault(name_key(bond.industry), len(numbers) + 1)
    return np.array([industry_of.get(obligor, 0) for obligor in obligors.tolist()])


def _loadings(bonds: Sequence[Bond], industries: Ints, model: MigrationModel) -> Floats:
    """A bond with no loadings has √correlation on the first factor, and the rest on a factor of its industry."""
    stated = max(len(bond.loadings or [0]) for bond in bonds)
    by_industry = (industries > 0) & [not bond.loadings for bond in bonds] & (model.added_in_industry > 0)
    if by_industry.any() and model.correlation + model.added_in_industry >= 1:
        raise InputError("model.correlation and model.industry_correlation must add up to less than 1.")
    loadings = np.zeros((len(bonds), stated + industries[by_industry].max(initial=0)))
    for row, bond in enumerate(bonds):
        if not bond.loadings:
            loadings[row, 0] = math.sqrt(model.correlation)
            continue
        loadings[row, : len(bond.loadings)] = bond.loadings
        shared_variance = math.hypot(*bond.loadings) ** 2
        if shared_variance:
            largest_scale = max(_MOST_SHARED_VARIANCE / shared_variance, 1)
            loadings[row] *= math.sqrt(min(model.correlation_scale or 1.0, largest_scale))
    loadings[by_industry, stated + industries[by_industry] - 1] = math.sqrt(model.added_in_industry)
    return loadings


def _places(terms: CdoTerms, ratings: Sequence[str]) -> Ints:
    """Find each row's rating among the matrix's."""
    places = []
    problems: dict[tuple[str, str], Problem] = {}  # by key and rating, as many rows may share one fault
    for row, bond in enumerate(terms.pool, 1):
        key, rating = f"terms.pool: bond {bond.name or row}", bond.rating
        if is_withdrawn(rating) and terms.unrated_as:
            key, rating = "terms.unrated_as", terms.unrated_as
        try:
            places.append(place(rating, ratings))
        except InputError as error:
            if is_withdrawn(rating) and not terms.unrated_as:
                problems[key, ""] = Problem("", f"{key} has no rating. Give one, or terms.unrated_as")
            else:
                problems[key, rating] = Problem(key, error)
    refuse_keys(list(problems.values()))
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
    """Number the repeats of a name: `Acme`, `Acme (2)`."""
    seen = Counter[str]()
    distinct = []
    for name in names:
        seen[name.casefold()] += 1
        count = seen[name.casefold()]
        distinct.append(name if count == 1 else f"{name} ({count})")
    return distinct
