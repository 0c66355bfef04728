"""A cash CDO's [model] table."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from marketdata.arrays import Floats
from marketdata.dates.days import Day, to_day
from marketdata.errors import InputError, unknown
from marketdata.feeds.ratings import PoolRatings
from marketdata.feeds.view import Need
from marketdata.grades import DEFAULT, place, rank
from marketdata.models.contract import Calibration, Model, Origin, Sample, need_of
from marketdata.models.copula import Copula
from marketdata.models.migration import published
from marketdata.models.migration.matrix import Matrix
from marketdata.models.migration.paths import MigrationSimulator, Probit
from marketdata.models.migration.spreads import SpreadFit, Spreads
from marketdata.models.migration.tables import SPREADS, TRANSITIONS, read_matrix, read_spreads
from marketdata.models.rates import RateKeys, RateModel
from marketdata.readers.records import Records, Schema, names_a_table, open_records
from marketdata.sections import Section


def _paper_file_or_table(schema: Schema, read: Callable[[Records], Section]) -> BeforeValidator:
    def validate(value: object, info: ValidationInfo) -> object:
        if isinstance(value, str) and value.strip().lower() == "paper":
            return "paper"
        if isinstance(value, str) and not Path(value).suffix:
            raise unknown("table", value, ["paper", "a file's path"])
        return read(open_records(value, info, schema)) if names_a_table(value) else value

    return BeforeValidator(validate)


MatrixKey = Annotated[Matrix | str, _paper_file_or_table(TRANSITIONS, read_matrix)]
SpreadsKey = Annotated[Spreads | str, _paper_file_or_table(SPREADS, read_spreads)]


def _matrix(key: Matrix | str, paper: Sequence[Sequence[float]]) -> Matrix:
    return Matrix(ratings=published.RATINGS, rows=(np.array(paper) / 100).tolist()) if isinstance(key, str) else key


class MigrationModel(Model, RateKeys):
    """Ratings are a Markov chain under a historical matrix, for risk, and a risk-adjusted one, for prices."""

    kind: Literal["migration"] = "migration"
    historical: MatrixKey = "paper"
    risk_adjusted: MatrixKey | None = None  # by default it follows from the historical matrix and the spreads
    spreads: SpreadsKey = "paper"
    spread_recovery: float = Field(default=published.RECOVERY, ge=0, lt=1)
    correlation: float = Field(default=0.2, ge=0, lt=1)  # for bonds with no loadings of their own
    correlation_scale: float | None = Field(default=None, gt=0, le=10)  # times the correlations that loadings give
    measure: Literal["historical", "risk_adjusted"] = "historical"  # the matrix that a simulation follows

    pricing: Literal["spline", "paper"] = "spline"
    mark_paths: int = Field(default=20_000, ge=1000, le=1_000_000)
    nested_states: int = Field(default=0, ge=0, le=5000)

    @field_validator("nested_states")
    @classmethod
    def _checkable(cls, states: int) -> int:
        if 0 < states < 10:
            raise ValueError("must be 0, for no check, or 10 or more")
        return states

    @property
    def ratings(self) -> tuple[str, ...]:
        return _matrix(self.historical, published.HISTORICAL).ratings

    def historical_matrix(self) -> Floats:
        return _matrix(self.historical, published.HISTORICAL).square()

    def risk_adjusted_matrix(self) -> Floats:
        """It is fitted or checked only here, so that a study which needs no price needs no spreads."""
        if self._fits_spreads:
            return self._spread_fit().matrix
        matrix = _matrix(self.risk_adjusted or "paper", published.RISK_ADJUSTED)
        try:
            alike = [place(rating, self.ratings) for rating in matrix.ratings] == list(range(len(self.ratings)))
        except InputError:
            alike = False
        if not alike:
            raise InputError(
                f"model.risk_adjusted has the ratings {', '.join(matrix.ratings)}, but model.historical has "
                f"{', '.join(self.ratings)}. Give one to match, or leave the key out to fit one to model.spreads."
            )
        return matrix.square()

    @property
    def pricing_note(self) -> str:
        if self._fits_spreads:
            whose = "the paper's average spreads" if self.spreads == "paper" else "model.spreads"
            return f"Prices use a risk-adjusted matrix fitted to {whose}, on every date."
        whose = "the stated" if isinstance(self.risk_adjusted, Matrix) else "the paper's"
        return f"Prices use {whose} risk-adjusted matrix, on every date."

    def pricing_warnings(self) -> list[str]:
        if self._fits_spreads:
            return self._spread_fit().warnings()
        unused = "model.spreads moves no price, as model.risk_adjusted is given. Leave that key out to fit it."
        return [unused] * (self.risk_adjusted == "paper" and self.spreads != "paper")

    def stated_start(self) -> Day:
        """The month in which the paper appeared."""
        return to_day("2005-12-01")

    def alternatives(self) -> Sequence[Mapping[str, Any]]:
        """Half and one and a half times the correlation, and the defaults that spreads imply."""
        rivals = (round(self.correlation * factor, 6) for factor in (0.5, 1.5))
        scales = ({"correlation_scale": round(min((self.correlation_scale or 1) * by, 10), 6)} for by in (0.5, 1.5))
        return [*({"correlation": rival} for rival in rivals if rival < 1), *scales, self.for_prices()]

    def for_prices(self) -> Mapping[str, Any]:
        return {"measure": "risk_adjusted"}

    def prepare(self, origin: Origin) -> MigrationSimulator:
        need, rates = need_of(origin.needs, PoolRatings), self.rate_model(origin)
        if self.measure == "historical":
            matrix, warnings = self.historical_matrix(), []
            note = "Ratings follow the historical matrix, so PV is an expected value and not a price."
        else:
            matrix, warnings = self.risk_adjusted_matrix(), self.pricing_warnings()
            note = "Ratings follow the risk-adjusted matrix, so PV is a price, and PDs and losses are not forecasts."
        probit, known = Probit.of(matrix), None if origin.market is None else origin.market[need]
        return MigrationSimulator(
            Copula(need.loadings),
            probit,
            probit,
            rates,
            obligors=need.obligors,
            lives=need.lives,
            known=known,
            notes=[f"{note} {rates.note}"],
            warnings=warnings,
        )

    def for_horizon(self, loadings: Floats, rates: RateModel) -> MigrationSimulator:
        """Prepare paths that turn risk-adjusted after the simulator's `real_years`."""
        matrices = (Probit.of(self.historical_matrix()), Probit.of(self.risk_adjusted_matrix()))
        return MigrationSimulator(Copula(loadings), *matrices, rates, real_years=0.0)

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        """Fit the risk-adjusted matrix to the stated spreads."""
        import pandas as pd

        fit, ratings = self._spread_fit(), self.ratings
        spreads = pd.DataFrame(fit.rows(), columns=["rating", "years", "quoted_bp", "fitted_bp", "error_bp"])
        shown = pd.DataFrame(100 * fit.matrix[:-1], pd.Index(ratings, name="from"), [*ratings, DEFAULT]).round(3)
        notes = [
            f"The risk-adjusted matrix is fitted to {len(spreads)} spreads, with an RMSE of "
            f"{np.sqrt((spreads['error_bp'] ** 2).mean()):.2f} bp and a recovery of {self.spread_recovery:.0%}.",
            "Spreads leave most entries free, so the fit stays as near to the historical matrix as it can. "
            f"The largest change is {100 * np.abs(fit.matrix - self.historical_matrix()).max():.2f} points.",
        ]
        return Calibration(
            self.changed(risk_adjusted={"ratings": ratings, "rows": fit.matrix[:-1].tolist()}),
            {"risk_adjusted_matrix_in_percent": shown.reset_index(), "spreads": spreads},
            notes,
            fit.warnings(),
        )

    @property
    def _fits_spreads(self) -> bool:
        """On the paper's own inputs, its own fit stands."""
        inputs = (self.historical, self.spreads, self.spread_recovery)
        return self.risk_adjusted is None and inputs != ("paper", "paper", published.RECOVERY)

    def _spread_fit(self) -> SpreadFit:
        spreads = self.spreads
        if isinstance(spreads, str):
            ranks = {rank(rating) for rating in self.ratings}
            curves = {rating: row for rating, row in published.SPREADS_BP.items() if rank(rating) in ranks}
            if not curves:
                ratings = ", ".join(self.ratings)
                raise InputError(f"the paper has no spreads for {ratings}. Give model.spreads or model.risk_adjusted.")
            spreads = Spreads(years=published.YEARS, spread_bp=curves)
        try:
            return SpreadFit.of(_matrix(self.historical, published.HISTORICAL), spreads, self.spread_recovery)
        except InputError as error:
            raise InputError(f"model.spreads: {error}") from None
