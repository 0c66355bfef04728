"""The distinct terms among a pool's bonds: what 1 of each pays, and what it is worth at each rating."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from marketdata.arrays import Array, Floats, Ints, Mask
from marketdata.curves.discount import Curve
from marketdata.models.migration.matrix import default_probabilities


class UnitFlows(NamedTuple):
    """What 1 of performing par pays at a period's end, shape (lanes or 1, kinds)."""

    coupon: Floats
    principal: Floats
    deposit: Floats  # the interest on principal that came before the payment date


class Kind(NamedTuple):
    """The terms that make bonds alike. `Kinds` holds each of these fields as an array, and says what it means."""

    rate: float
    floating: bool
    periods: int
    recovery: float
    stub: float
    floor: float
    price: float
    ccc_price: float
    cost: float
    bought_on: int


@dataclass(frozen=True, eq=False)
class Kinds:
    """One entry a kind. All pay on the deal's payment dates, and each date's purchases are a kind of their own."""

    rate: Floats  # the coupon, or the spread
    floating: Mask
    periods: Ints  # the number of the payment date that repays it
    recovery: Floats  # γ
    stub: Floats  # the share of its last period for which it is outstanding
    floor: Floats
    price: Floats  # where no spread series gives one
    ccc_price: Floats  # and the same while it is rated CCC
    cost: Floats  # its purchase price
    bought_on: Ints  # the payment date, from 1; or 0 for the opening pool
    period_years: float
    settle_on_default: bool

    @classmethod
    def of(cls, kinds: Sequence[Kind], period_years: float, settle_on_default: bool) -> Self:
        column = dict(zip(Kind._fields, np.array(kinds, dtype=float).T, strict=True))
        return cls(
            rate=column["rate"],
            floating=column["floating"] > 0,
            periods=column["periods"].astype(np.int64),
            recovery=column["recovery"],
            stub=column["stub"],
            floor=column["floor"],
            price=column["price"],
            ccc_price=column["ccc_price"],
            cost=column["cost"],
            bought_on=column["bought_on"].astype(np.int64),
            period_years=period_years,
            settle_on_default=settle_on_default,
        )

    def __len__(self) -> int:
        return len(self.rate)

    def take(self, kinds: Ints) -> Self:
        return type(self)(**{name: field[kinds] if np.ndim(field) else field for name, field in vars(self).items()})

    def outstanding(self, period: Ints) -> Mask:
        """Whether each kind has payments to come once `period` periods have ended."""
        return period[:, None] < self.periods

    def flows(self, period: Ints, growth: Floats, accrual: Floats, rate: Floats, skipped: Floats) -> UnitFlows:
        """`period` counts from 1. No interest is due for its first `skipped` share."""
        last = period[:, None] == self.periods
        early = last * (1 - self.stub)
        held = np.maximum(self.outstanding(period - 1) - early - skipped[:, None], 0.0)
        coupon = period_rate(rate, self.floating, self.floor, accrual[:, None], growth[:, None])
        return UnitFlows(coupon * held, last * 1.0, (growth[:, None] - 1) * early)

    def prices(self, period: int, elapsed: float, growth: float, curve: Curve, matrix: Floats) -> Floats:
        """Value the flows to come on 1 of par, shape (kinds, ratings), with defaults independent of rates.

        A defaulted bond pays γ of each promised flow as it falls due, as in the paper's equation (5), or else
        γ of its par at once. Periods have their nominal length, and nothing is prepaid.
        """
        ends = np.arange(period + 1, max(self.periods.max(), period + 1) + 1)
        years = (ends - period - elapsed) * self.period_years
        discount = curve.discount(years[None])[0]
        forwards = np.append(growth, discount[:-1] / discount[1:])
        coupon, last, deposit = self.flows(ends, forwards, np.array([self.period_years]), self.rate, np.zeros(1))
        promised = (coupon + deposit + last) * discount[:, None]
        defaulted = default_probabilities(matrix, years)
        if self.settle_on_default:
            recovered = (self.outstanding(ends - 1) * discount[:, None]).T @ np.diff(defaulted, axis=0, prepend=0)
        else:
            recovered = promised.T @ defaulted
        # A default between a bond's maturity and the next payment date costs nothing.
        end = (self.periods - period - elapsed) * self.period_years
        repaid = end - (1 - self.stub) * self.period_years
        late = default_probabilities(matrix, np.maximum(end, 0)) - default_probabilities(matrix, np.maximum(repaid, 0))
        spared = (promised - self.recovery * (discount[:, None] if self.settle_on_default else promised)) * last
        return promised.T @ (1 - defaulted) + self.recovery[:, None] * recovered + spared.sum(axis=0)[:, None] * late


def period_rate(rate: Floats, floating: Mask, floor: Floats, accrual: Floats, growth: Floats) -> Floats:
    """Give one period's interest on 1, for bonds and notes alike. A floating coupon does not go below zero."""
    return np.maximum(rate * accrual + floating * np.maximum(growth - 1, floor * accrual), 0.0)


def total(amounts: Floats, weights: Array | None = None) -> Floats:
    """Add up each lane's weighted amounts. Either may have one row for all lanes."""
    if weights is None:
        return amounts @ np.ones(amounts.shape[1])
    if len(weights) == 1:
        return amounts @ weights[0]
    return weights @ amounts[0] if len(amounts) == 1 else np.einsum("lk,lk->l", amounts, weights)


def share_of(part: Floats, whole: Floats, least: float = 0.0, otherwise: float = 0.0) -> Floats:
    """Divide, where the whole is more than `least`."""
    some = whole > least
    return np.where(some, part / np.where(some, whole, 1.0), otherwise)
