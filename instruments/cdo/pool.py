"""The pool's bonds: what they pay, and what they are worth at each rating."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from instruments.cdo.terms import Bond, CdoTerms
from marketdata.arrays import Floats, Ints, Mask
from marketdata.curves.discount import Curve
from marketdata.errors import BAD_DEAL, InputError, refuse
from marketdata.feeds.ratings import Standing
from marketdata.grades import is_withdrawn, place
from marketdata.models.migration.matrix import default_probabilities
from marketdata.obligors import name_key


class Collections(NamedTuple):
    """One payment date's cash, shape (lanes, kinds)."""

    interest: Floats
    principal: Floats
    recoveries: Floats
    deposit_interest: Floats  # on principal that came before the payment date
    recovered: Floats  # the defaulted par now settled in full


@dataclass(frozen=True, eq=False)
class Kinds:
    """The distinct terms among bonds, one entry each. All pay on the deal's payment dates."""

    rate: Floats  # the coupon, or the spread
    floating: Mask
    periods: Ints
    recovery: Floats  # γ
    stub: Floats  # the share of its last period for which it is outstanding
    period_years: float
    settle_on_default: bool

    def take(self, kinds: Ints) -> Self:
        return replace(
            self, **{name: getattr(self, name)[kinds] for name in ("rate", "floating", "periods", "recovery", "stub")}
        )

    def outstanding(self, period: Ints) -> Mask:
        """Whether each kind has payments to come once `period` periods have ended."""
        return period[:, None] < self.periods

    def collect(
        self, performing: Floats, defaulted: Floats, recovered: Floats, period: Ints, growth: Floats
    ) -> Collections:
        """Give the cash at the end of a period, counted from 1.

        A defaulted bond pays γ of each promised flow as it falls due, as in the paper's equation (5), or else
        γ of its par at once.
        """
        live, last = self.outstanding(period - 1), period[:, None] == self.periods
        coupon, deposit = self._interest(growth[:, None], live, last)
        if self.settle_on_default:
            recoveries = (defaulted - recovered) * self.recovery * live
            return Collections(performing * coupon, performing * last, recoveries, performing * deposit, defaulted)
        paying = defaulted * self.recovery
        both = performing + paying
        return Collections(both * coupon, performing * last, paying * last, both * deposit, recovered)

    def prices(self, period: int, elapsed: float, growth: float, curve: Curve, matrix: Floats) -> Floats:
        """Value the flows to come on 1 of par, shape (kinds, ratings), with defaults independent of rates."""
        ends = np.arange(period + 1, max(self.periods.max(), period + 1) + 1)
        years = (ends - period - elapsed) * self.period_years
        discount = curve.discount(years[None])[0]
        live, last = ends[:, None] <= self.periods, ends[:, None] == self.periods
        forwards = np.append(growth, discount[:-1] / discount[1:])
        promised = (np.add(*self._interest(forwards[:, None], live, last)) + last) * discount[:, None]
        defaulted = default_probabilities(matrix, years)
        if self.settle_on_default:
            recovered = (live * discount[:, None]).T @ np.diff(defaulted, axis=0, prepend=0)
        else:
            recovered = promised.T @ defaulted
        # A default between a bond's maturity and the next payment date costs nothing.
        end = (self.periods - period - elapsed) * self.period_years
        repaid = end - (1 - self.stub) * self.period_years
        late = np.subtract(*(default_probabilities(matrix, np.maximum(time, 0)) for time in (end, repaid)))
        spared = (promised - self.recovery * (discount[:, None] if self.settle_on_default else promised)) * last
        return promised.T @ (1 - defaulted) + self.recovery[:, None] * recovered + spared.sum(axis=0)[:, None] * late

    def _interest(self, growth: Floats, live: Mask, last: Mask) -> tuple[Floats, Floats]:
        """Give a period's coupon on 1, and what 1 repaid within the period earns on deposit for the rest of it."""
        early = last * (1 - self.stub)
        return period_rate(self.rate, self.floating, self.period_years, growth) * (live - early), (growth - 1) * early


def period_rate(rate: Floats, floating: Mask, years: float, growth: Floats) -> Floats:
    """Give one period's interest on 1, for bonds and notes alike. A floating coupon does not go below zero."""
    return np.maximum(rate * years + floating * (growth - 1), 0.0)


@dataclass(frozen=True, eq=False)
class Pool:
    """One entry a bond."""

    names: Sequence[str]
    par: Floats
    obligor: Ints  # numbered from 0 as they first appear
    stated: Ints  # the rating that the terms give
    kind: Ints
    loadings: Floats  # (bonds, factors)
    kinds: Kinds
    known_as: Mapping[str, int]  # the obligor that each name or identifier stands for, by `name_key`

    @classmethod
    def of(cls, terms: CdoTerms, ratings: Sequence[str], correlation: float, scale: float = 1.0) -> "Pool":
        """A bond with no loadings has √correlation on the first factor."""
        every, rows = terms.payment_every.years, []
        loadings = np.zeros((len(terms.pool), max(len(bond.loadings or [0]) for bond in terms.pool)))
        for row, (bond, life) in enumerate(zip(terms.pool, terms.lives, strict=True)):
            periods = math.ceil(life / every - 1e-9)
            recovery = terms.recovery if bond.recovery is None else bond.recovery
            rows.append((bond.rate, bond.floating, periods, recovery, round(life / every - periods + 1, 9)))
            own = bond.loadings or [math.sqrt(correlation)]
            loadings[row, : len(own)] = own
            if bond.loadings and (share := math.hypot(*own) ** 2):  # the factors' share of variance stays under 1
                loadings[row] *= math.sqrt(min(scale, max(0.99 / share, 1)))
        distinct, kind = np.unique(np.array(rows), axis=0, return_inverse=True)
        rate, floating, last, recoveries, stub = distinct.T
        on_default = terms.recovery_paid == "on_default"
        kinds = Kinds(rate, floating > 0, last.astype(np.int64), recoveries, stub, every, on_default)
        each = np.repeat(np.arange(len(rows)), [bond.count for bond in terms.pool])
        par, stated = np.array([bond.par for bond in terms.pool])[each], _places(terms, ratings)[each]
        obligor, known_as = _obligors([terms.pool[row] for row in each], terms.bond_names)
        names, loadings = _told_apart(terms.bond_names), loadings[each]
        first = np.unique(obligor, return_index=True)[1][obligor]
        odd = np.flatnonzero((loadings != loadings[first]).any(axis=1))
        text = "terms.pool: '{}' and '{}' have one obligor, so give them the same loadings"
        refuse(BAD_DEAL, [text.format(names[first[bond]], names[bond]) for bond in odd])
        return cls(names, par, obligor, stated, kind.ravel()[each], loadings, kinds, known_as)

    @property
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

    def holdings(self, standing: Standing) -> Floats:
        """Add up par by kind and rating, shape (lanes, kinds, ratings)."""
        mix, drawn = standing
        kinds, ratings = len(self.kinds.rate), mix.shape[2]
        if not drawn.size:
            return (np.arange(kinds)[:, None] == self.kind) * self.par @ mix
        gone = self.par * mix[0, :, -1]
        cells = np.arange(len(drawn))[:, None] * (kinds * ratings) + self.kind * ratings + drawn
        par = np.broadcast_to(self.par - gone, drawn.shape)
        sums = np.bincount(cells.ravel(), par.ravel(), len(drawn) * kinds * ratings)
        held = sums.astype(float, copy=False).reshape(-1, kinds, ratings)
        held[:, :, -1] += np.bincount(self.kind, gone, kinds)
        return held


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
    refuse(BAD_DEAL, list(dict.fromkeys(problems)))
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
