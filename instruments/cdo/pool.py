"""The pool's bonds: what they pay, and what they are worth at each rating."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from instruments.cdo.terms import CdoTerms
from marketdata.arrays import Floats, Ints, Mask
from marketdata.curves.discount import Curve
from marketdata.errors import BAD_DEAL, InputError, refuse
from marketdata.feeds.ratings import Standing
from marketdata.grades import place
from marketdata.models.migration.matrix import default_probabilities


class Collections(NamedTuple):
    """One payment date's cash, shape (lanes, kinds)."""

    interest: Floats
    principal: Floats
    recoveries: Floats
    recovered: Floats  # the defaulted par now settled in full


@dataclass(frozen=True, eq=False)
class Kinds:
    """The distinct terms among bonds, one entry each. All pay on the deal's payment dates."""

    rate: Floats  # the coupon, or the spread
    floating: Mask
    periods: Ints
    recovery: Floats  # γ
    period_years: float
    settle_on_default: bool

    def take(self, kinds: Ints) -> Self:
        return replace(
            self, **{name: getattr(self, name)[kinds] for name in ("rate", "floating", "periods", "recovery")}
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
        coupon = self._coupons(growth[:, None]) * live
        if self.settle_on_default:
            recoveries = (defaulted - recovered) * self.recovery * live
            return Collections(performing * coupon, performing * last, recoveries, defaulted)
        paying = defaulted * self.recovery
        return Collections((performing + paying) * coupon, performing * last, paying * last, recovered)

    def prices(self, period: int, elapsed: float, growth: float, curve: Curve, matrix: Floats) -> Floats:
        """Value the flows to come on 1 of par, shape (kinds, ratings), with defaults independent of rates."""
        ends = np.arange(period + 1, max(self.periods.max(), period + 1) + 1)
        years = (ends - period - elapsed) * self.period_years
        discount = curve.discount(years[None])[0]
        live = ends[:, None] <= self.periods
        forwards = np.append(growth, discount[:-1] / discount[1:])
        promised = (self._coupons(forwards[:, None]) * live + (ends[:, None] == self.periods)) * discount[:, None]
        defaulted = default_probabilities(matrix, years)
        if self.settle_on_default:
            recovered = (live * discount[:, None]).T @ np.diff(defaulted, axis=0, prepend=0)
        else:
            recovered = promised.T @ defaulted
        return promised.T @ (1 - defaulted) + self.recovery[:, None] * recovered

    def _coupons(self, growth: Floats) -> Floats:
        return period_rate(self.rate, self.floating, self.period_years, growth)


def period_rate(rate: Floats, floating: Mask, years: float, growth: Floats) -> Floats:
    """Give one period's interest on 1, for bonds and notes alike. A floating coupon does not go below zero."""
    return np.maximum(rate * years + floating * (growth - 1), 0.0)


@dataclass(frozen=True, eq=False)
class Pool:
    """One entry a bond."""

    names: Sequence[str]
    par: Floats
    rating: Ints  # as the terms state it
    kind: Ints
    loadings: Floats  # (bonds, factors)
    kinds: Kinds

    @classmethod
    def of(cls, terms: CdoTerms, ratings: Sequence[str], correlation: float) -> "Pool":
        """A bond with no loadings has √correlation on the first factor."""
        every, rows, places, problems = terms.payment_every.years, [], [], []
        loadings = np.zeros((len(terms.pool), max(len(bond.loadings or [0]) for bond in terms.pool)))
        for row, bond in enumerate(terms.pool):
            periods = math.ceil((bond.maturity or terms.maturity).years / every - 1e-9)
            rows.append((bond.rate, bond.floating, periods, terms.recovery if bond.recovery is None else bond.recovery))
            own = bond.loadings or [math.sqrt(correlation)]
            loadings[row, : len(own)] = own
            try:
                places.append(place(bond.rating, ratings))
            except InputError as error:
                problems.append(f"terms.pool: bond {bond.name or row + 1}: {error}")
        refuse(BAD_DEAL, problems)
        distinct, kind = np.unique(np.array(rows), axis=0, return_inverse=True)
        rate, floating, last, recovery = distinct.T
        kinds = Kinds(rate, floating > 0, last.astype(np.int64), recovery, every, terms.recovery_paid == "on_default")
        each = np.repeat(np.arange(len(rows)), [bond.count for bond in terms.pool])
        par = np.array([bond.par for bond in terms.pool])
        return cls(terms.bond_names, par[each], np.array(places)[each], kind.ravel()[each], loadings[each], kinds)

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
