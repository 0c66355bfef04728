"""Zero-coupon spreads by rating, and the risk-adjusted matrix that fits them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from marketdata.arrays import Floats
from marketdata.errors import InputError
from marketdata.grades import place
from marketdata.models.migration.matrix import Matrix, default_probabilities
from marketdata.models.migration.paths import Probit
from marketdata.nonnegative import nonnegative_least_squares
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT, Section

SHIFT_YEARS = 5
_WIDEST_SHIFT = 6.0
_POINT = 0.01
_POOR_FIT_BP = 10
_ROW_WEIGHT = 1e6  # holds each row's sum at one


class Spreads(Section):
    """Continuously compounded spreads: for each rating, one a maturity."""

    years: tuple[Annotated[float, Field(gt=0, le=50)], ...] = Field(min_length=1, max_length=100)
    spread_bp: dict[str, tuple[Annotated[float, Field(ge=0, le=20_000)], ...]] = Field(min_length=1)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if len(set(self.years)) < len(self.years):
            raise ValueError("a maturity is listed twice")
        for rating, row in self.spread_bp.items():
            if len(row) != len(self.years):
                raise ValueError(f"{rating} has {len(row)} spreads for {len(self.years)} maturities")
        return self

    def __hash__(self) -> int:
        return hash((self.years, frozenset(self.spread_bp.items())))

    def by_place(self, ratings: Sequence[str]) -> dict[int, Floats]:
        """Give each rating's spreads as fractions, by its place in a matrix."""
        found = {place(rating, ratings): np.array(row) * BASIS_POINT for rating, row in self.spread_bp.items()}
        if len(found) < len(self.spread_bp) or len(ratings) in found:
            raise InputError(f"give one curve at most for each of {', '.join(ratings)}, and none for default")
        return dict(sorted(found.items()))


class FittedSpread(NamedTuple):
    rating: str
    years: float
    quoted_bp: float
    fitted_bp: float
    error_bp: float


@dataclass(frozen=True, eq=False)
class SpreadFit:
    """A risk-adjusted matrix, with the quotes that it was fitted to."""

    matrix: Floats
    ratings: Sequence[str]
    years: Floats
    quotes: dict[int, Floats]
    recovery: float

    @staticmethod
    @lru_cache(maxsize=16)  # a study rebuilds its deal for each task, and a fit by notch takes seconds
    def of(historical: Matrix, spreads: Spreads, recovery: float) -> "SpreadFit":
        years, quotes = np.array(spreads.years), spreads.by_place(historical.ratings)
        matrix = fit_matrix(historical.square(), years, quotes, recovery).round(10)
        return SpreadFit(matrix, historical.ratings, years, quotes, recovery)

    def rows(self) -> list[FittedSpread]:
        fitted_bp = implied_spreads(self.matrix, self.years, self.recovery) / BASIS_POINT
        rows = []
        for rating, quotes in self.quotes.items():
            quoted_bp = (quotes / BASIS_POINT).round(8)
            for years, quoted, fitted in zip(self.years, quoted_bp, fitted_bp[rating], strict=True):
                rows.append(FittedSpread(self.ratings[rating], years, quoted, fitted, fitted - quoted))
        return rows

    def warnings(self) -> list[Notice]:
        warnings = []
        worst = max(self.rows(), key=lambda row: abs(row.error_bp))
        if abs(worst.error_bp) > _POOR_FIT_BP:
            text = (
                f"No matrix near the historical one fits the spreads well: {worst.rating} at {worst.years:g} years "
                f"is out by {abs(worst.error_bp):.0f} bp."
            )
            warnings.append(Notice("poor_spread_fit", text, "model.spreads"))
        if lacking := [name for rating, name in enumerate(self.ratings) if rating not in self.quotes]:
            text = f"model.spreads has no curve for {', '.join(lacking)}, so no quote holds the price of such a bond."
            warnings.append(Notice("rating_without_spreads", text, "model.spreads"))
        return warnings


def implied_spreads(matrix: Floats, years: Floats, recovery: float) -> Floats:
    """Solve exp(−S·τ) = 1 − (1 − γ)·PD(τ), shape (ratings, maturities). The paper's equation (1) lacks the τ."""
    lost = (1 - recovery) * default_probabilities(matrix, years)[:, :-1].T
    return -np.log1p(-np.minimum(lost, 1 - 1e-12)) / years


def shifted_to(matrix: Floats, rating: int, hazard: float, prepayment: float) -> Floats:
    """Move all the matrix's thresholds alike, until `rating` defaults at the rate `hazard` over `SHIFT_YEARS`."""
    from scipy.optimize import brentq

    probit, years = Probit.of(matrix), np.arange(SHIFT_YEARS + 1.0)
    unpaid = (1 - prepayment) ** years[:-1]

    def excess(shift: float) -> float:
        defaulted = default_probabilities(probit.matrix(shift), years)[:, rating]
        at_risk = 1 - (defaulted[1:] + defaulted[:-1]) / 2
        return float(np.diff(defaulted) @ unpaid / (at_risk @ unpaid) - hazard)

    if excess(-_WIDEST_SHIFT) >= 0:
        return probit.matrix(-_WIDEST_SHIFT)
    if excess(_WIDEST_SHIFT) <= 0:
        return probit.matrix(_WIDEST_SHIFT)
    return probit.matrix(brentq(excess, -_WIDEST_SHIFT, _WIDEST_SHIFT, xtol=1e-9))


def fit_matrix(historical: Floats, years: Floats, spreads: dict[int, Floats], recovery: float) -> Floats:
    """Minimise (error in basis points)² plus (change from the historical matrix in points)².

    Spreads alone leave most entries free, so the second term picks the fit nearest to history. It leaves out
    the diagonal, which is only what the moves leave over. Each step linearises the spreads and solves for
    entries that are not negative.
    """
    count = len(historical) - 1
    quoted, targets = list(spreads), np.array(list(spreads.values()))
    prior = historical[:-1].ravel()
    sums = np.kron(np.eye(count), np.ones(count + 1))  # adds up each row's entries
    ridge = (1 - np.eye(count, count + 1)).ravel() / _POINT

    def square(entries: Floats) -> Floats:
        return np.vstack([entries.reshape(count, -1), historical[-1]])

    def errors(entries: Floats) -> Floats:
        return (implied_spreads(square(entries), years, recovery)[quoted] - targets).ravel() / BASIS_POINT

    def cost(entries: Floats) -> float:
        return float((errors(entries) ** 2).sum() + (((entries - prior) * ridge) ** 2).sum())

    entries, unit = prior, np.eye(len(prior))
    for _ in range(100):
        missed = errors(entries)
        slopes = np.array([(errors(entries + 1e-7 * bump) - missed) / 1e-7 for bump in unit]).T
        system = np.vstack([slopes, np.diag(ridge), sums * _ROW_WEIGHT])
        wanted = np.concatenate([slopes @ entries - missed, prior * ridge, np.full(count, _ROW_WEIGHT)])
        solved = nonnegative_least_squares(system, wanted).reshape(count, -1)
        change = (solved / solved.sum(axis=1, keepdims=True)).ravel() - entries
        best = min((entries + change / 2**halvings for halvings in range(12)), key=cost)
        if cost(best) > cost(entries) * (1 - 1e-7):
            break
        entries = best
    return square(entries)
