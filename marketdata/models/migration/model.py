"""A cash CDO's [model] table."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from marketdata.arrays import Floats
from marketdata.dates.days import Day, to_day
from marketdata.errors import InputError, unknown
from marketdata.feeds.ratings import PoolRatings
from marketdata.feeds.view import Need
from marketdata.grades import DEFAULT, place
from marketdata.models.contract import Calibration, Model, Origin, Sample, need_of
from marketdata.models.copula import Copula
from marketdata.models.migration import published
from marketdata.models.migration.matrix import Matrix, read_matrix
from marketdata.models.migration.paths import MigrationSimulator, Probit
from marketdata.models.migration.spreads import Spreads, fit_matrix, implied_spreads, read_spreads
from marketdata.models.rates import RateKeys, RateModel
from marketdata.sections import BASIS_POINT, Section, beside_deal, parse

_POOR_FIT_BP = 10


def _paper_file_or_table(section: type[Section], read: Callable[[Path], dict[str, object]]) -> BeforeValidator:
    def validate(value: object, info: ValidationInfo) -> object:
        if not isinstance(value, str):
            return value
        if value.strip().lower() == "paper":
            return "paper"
        if not Path(value).suffix:
            raise unknown("table", value, ["paper", "a file's path"])
        path = beside_deal(value, info)
        return parse(section, read(path), path.name)

    return BeforeValidator(validate)


MatrixKey = Annotated[Matrix | str, _paper_file_or_table(Matrix, read_matrix)]
SpreadsKey = Annotated[Spreads | str, _paper_file_or_table(Spreads, read_spreads)]


def _matrix(key: Matrix | str, paper: Sequence[Sequence[float]]) -> Matrix:
    return Matrix(ratings=published.RATINGS, rows=(np.array(paper) / 100).tolist()) if isinstance(key, str) else key


class MigrationModel(Model, RateKeys):
    """Ratings are a Markov chain under a historical matrix, for risk, and a risk-adjusted one, for prices."""

    kind: Literal["migration"] = "migration"
    historical: MatrixKey = "paper"
    risk_adjusted: MatrixKey = "paper"
    correlation: float = Field(default=0.2, ge=0, lt=1)  # for bonds with no loadings of their own

    spreads: SpreadsKey = "paper"
    spread_recovery: float = Field(default=0.5, ge=0, lt=1)

    pricing: Literal["spline", "paper"] = "spline"
    mark_paths: int = Field(default=20_000, ge=1000, le=1_000_000)
    nested_states: int = Field(default=0, ge=0, le=5000)

    @model_validator(mode="after")
    def _checkable(self) -> Self:
        if 0 < self.nested_states < 10:
            raise ValueError("nested_states must be 0, for no check, or 10 or more")
        return self

    @property
    def ratings(self) -> tuple[str, ...]:
        return _matrix(self.historical, published.HISTORICAL).ratings

    def historical_matrix(self) -> Floats:
        return _matrix(self.historical, published.HISTORICAL).square()

    def risk_adjusted_matrix(self) -> Floats:
        """Its ratings are checked only here, so that a new historical matrix can be simulated and calibrated."""
        matrix = _matrix(self.risk_adjusted, published.RISK_ADJUSTED)
        try:
            alike = [place(rating, self.ratings) for rating in matrix.ratings] == list(range(len(self.ratings)))
        except InputError:
            alike = False
        if not alike:
            raise InputError(
                f"model.risk_adjusted has the ratings {', '.join(matrix.ratings)}, but model.historical has "
                f"{', '.join(self.ratings)}. Give one to match, or fit one with 'tranchelab calibrate'."
            )
        return matrix.square()

    def stated_start(self) -> Day:
        """The month in which the paper appeared."""
        return to_day("2005-12-01")

    def prepare(self, origin: Origin) -> MigrationSimulator:
        need, rates = need_of(origin.needs, PoolRatings), self.rate_model(origin)
        probit, known = Probit.of(self.historical_matrix()), None if origin.market is None else origin.market[need]
        notes = [f"Ratings follow the historical matrix, so PV is an expected value and not a price. {rates.note}"]
        return MigrationSimulator(Copula(need.loadings), probit, probit, rates, math.inf, (), known, notes)

    def for_pricing(self, loadings: Floats, rates: RateModel, real_years: float) -> MigrationSimulator:
        """Prepare paths that turn risk-adjusted after `real_years`."""
        matrices = (Probit.of(self.historical_matrix()), Probit.of(self.risk_adjusted_matrix()))
        return MigrationSimulator(Copula(loadings), *matrices, rates, real_years)

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        """Fit the risk-adjusted matrix to the stated spreads."""
        import pandas as pd

        table, ratings, historical = self.spreads, self.ratings, self.historical_matrix()
        if isinstance(table, str):
            table = Spreads(years=tuple(range(1, 9)), spread_bp=dict(published.SPREADS_BP))
        try:
            years, quotes = np.array(table.years), table.by_place(ratings)
        except InputError as error:
            raise InputError(f"model.spreads: {error}") from None
        matrix = fit_matrix(historical, years, quotes, self.spread_recovery).round(10)
        fitted = implied_spreads(matrix, years, self.spread_recovery) / BASIS_POINT
        spreads = pd.DataFrame(
            [
                (ratings[rating], term, quote / BASIS_POINT, own)
                for rating, row in quotes.items()
                for term, quote, own in zip(years, row, fitted[rating], strict=True)
            ],
            columns=["rating", "years", "quoted_bp", "fitted_bp"],
        )
        spreads["error_bp"] = errors = spreads["fitted_bp"] - spreads["quoted_bp"]
        shown = pd.DataFrame(100 * matrix[:-1], pd.Index(ratings, name="from"), [*ratings, DEFAULT]).round(3)
        worst = spreads.loc[errors.abs().idxmax()]
        notes = [
            f"The risk-adjusted matrix is fitted to {len(spreads)} spreads, with an RMSE of "
            f"{np.sqrt((errors**2).mean()):.2f} bp and a recovery of {self.spread_recovery:.0%}.",
            "Spreads leave most entries free, so the fit stays as near to the historical matrix as it can. "
            f"The largest change is {100 * np.abs(matrix - historical).max():.2f} points.",
        ]
        poor = (
            f"No matrix near the historical one fits these spreads well: {worst['rating']} at "
            f"{worst['years']:g} years is out by {worst['error_bp']:.0f} bp."
        )
        return Calibration(
            self.changed(risk_adjusted={"ratings": ratings, "rows": matrix[:-1].tolist()}),
            {"risk_adjusted_matrix_in_percent": shown.reset_index(), "spreads": spreads},
            notes,
            [poor] * bool(abs(worst["error_bp"]) > _POOR_FIT_BP),
        )
