"""A cash CDO's [model] table."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from marketdata.arrays import Floats
from marketdata.curves.discount import FlatCurve
from marketdata.dates.days import Day, to_day
from marketdata.errors import InputError, unknown
from marketdata.feeds.loans import Conditions, LoanMarket
from marketdata.feeds.ratings import PoolRatings
from marketdata.feeds.view import Need
from marketdata.grades import DEFAULT, place, rank
from marketdata.models.contract import Calibration, Model, Origin, Sample, need_of
from marketdata.models.copula import Copula
from marketdata.models.migration import agency, published
from marketdata.models.migration.matrix import Matrix
from marketdata.models.migration.paths import MigrationSimulator, Probit
from marketdata.models.migration.spreads import SHIFT_YEARS, SpreadFit, Spreads, shifted_to
from marketdata.models.migration.tables import SPREADS, TRANSITIONS, read_matrix, read_spreads
from marketdata.models.rates import RateKeys, RateModel
from marketdata.notices import Notice
from marketdata.readers.records import Records, Schema, names_a_table, open_records
from marketdata.sections import Section

_INDUSTRY_CORRELATION = 0.1
_LARGEST_SCALE = 10
_RIVAL_FACTORS = (0.5, 1.5)
_AGENCY: dict[str, Mapping[str, Sequence[float]]] = {"sp": agency.BY_LETTER, "sp-notched": agency.BY_NOTCH}


def _name_file_or_table(schema: Schema, read: Callable[[Records], Section], *names: str) -> BeforeValidator:
    def validate(value: object, info: ValidationInfo) -> object:
        if isinstance(value, str) and value.strip().lower() in names:
            return value.strip().lower()
        if isinstance(value, str) and not Path(value).suffix:
            raise unknown("table", value, [*names, "a file's path"])
        return read(open_records(value, info, schema)) if names_a_table(value) else value

    return BeforeValidator(validate)


HistoricalKey = Annotated[Matrix | str, _name_file_or_table(TRANSITIONS, read_matrix, "paper", *_AGENCY)]
MatrixKey = Annotated[Matrix | str, _name_file_or_table(TRANSITIONS, read_matrix, "paper")]
SpreadsKey = Annotated[Spreads | str, _name_file_or_table(SPREADS, read_spreads, "paper")]


def _matrix(key: Matrix | str, paper: tuple[tuple[float, ...], ...]) -> Matrix:
    return _built_in(key, paper) if isinstance(key, str) else key


@cache
def _built_in(name: str, paper: tuple[tuple[float, ...], ...]) -> Matrix:
    if name == "paper":
        return Matrix(ratings=published.RATINGS, rows=(np.array(paper) / 100).tolist())
    rows = np.array(list(_AGENCY[name].values()))
    return Matrix(ratings=tuple(_AGENCY[name]), rows=(rows / rows.sum(axis=1, keepdims=True)).tolist())


class MigrationModel(Model, RateKeys):
    """Ratings are a Markov chain under a historical matrix, for risk, and a risk-adjusted one, for prices."""

    kind: Literal["migration"] = "migration"
    historical: HistoricalKey = "paper"
    risk_adjusted: MatrixKey | None = None  # by default it follows from the historical matrix and the spreads
    spreads: SpreadsKey = "paper"
    spread_recovery: float = Field(default=published.RECOVERY, ge=0, lt=1)
    correlation: float = Field(default=0.2, ge=0, lt=1)  # for bonds with no loadings of their own
    industry_correlation: float | None = Field(default=None, ge=0, lt=1)  # added to that, within an industry
    correlation_scale: float | None = Field(default=None, gt=0, le=_LARGEST_SCALE)  # on loadings' correlations
    recovery_sensitivity: float | None = Field(default=None, ge=0, le=3)  # to the common factor; see `Conditions`
    measure: Literal["historical", "risk_adjusted"] = "historical"  # the matrix that a simulation follows

    pricing: Literal["spline", "paper"] = "spline"
    mark_paths: int = Field(default=20_000, ge=0, le=1_000_000)
    nested_states: int = Field(default=0, ge=0, le=5000)

    @field_validator("mark_paths")
    @classmethod
    def _enough(cls, paths: int) -> int:
        if 0 < paths < 1000:
            raise ValueError("must be 0, for no marks, or 1000 or more")
        return paths

    @field_validator("nested_states")
    @classmethod
    def _checkable(cls, states: int) -> int:
        if 0 < states < 10:
            raise ValueError("must be 0, for no check, or 10 or more")
        return states

    @property
    def ratings(self) -> tuple[str, ...]:
        return _matrix(self.historical, published.HISTORICAL).ratings

    @property
    def added_in_industry(self) -> float:
        return _INDUSTRY_CORRELATION if self.industry_correlation is None else self.industry_correlation

    def historical_matrix(self) -> Floats:
        return _matrix(self.historical, published.HISTORICAL).square()

    def risk_adjusted_matrix(self) -> Floats:
        """It is fitted or checked only when it is asked for, so that a study which needs no price needs no spreads."""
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
            whose = "the average spreads of Lamb et al. (2005)" if self.spreads == "paper" else "model.spreads"
            return f"Prices use a risk-adjusted matrix fitted to {whose}, on every date."
        whose = "the stated" if isinstance(self.risk_adjusted, Matrix) else "Lamb et al.'s (2005)"
        return f"Prices use {whose} risk-adjusted matrix, on every date."

    def pricing_warnings(self, at_market: bool = False) -> list[Notice]:
        if at_market and self._has_no_prices:
            return []
        if self._fits_spreads:
            return self._spread_fit().warnings()
        if self.risk_adjusted == "paper" and self.spreads != "paper":
            text = "model.spreads moves no price, as model.risk_adjusted is given. Leave that key out to fit it."
            return [Notice("key_has_no_effect", text, "model.spreads")]
        return []

    def stated_start(self) -> Day:
        """The month in which the paper appeared."""
        return to_day("2005-12-01")

    def alternatives(self) -> Sequence[Mapping[str, Any]]:
        """Half and one and a half times the correlation, and the defaults that spreads imply."""
        correlations = [round(self.correlation * factor, 6) for factor in _RIVAL_FACTORS]
        scales = [round(min((self.correlation_scale or 1) * factor, _LARGEST_SCALE), 6) for factor in _RIVAL_FACTORS]
        return [
            *({"correlation": correlation} for correlation in correlations if correlation < 1),
            *({"correlation_scale": scale} for scale in scales),
            self.for_prices(),
        ]

    def for_prices(self) -> Mapping[str, Any]:
        return {"measure": "risk_adjusted"}

    def prepare(self, origin: Origin) -> MigrationSimulator:
        need, loans = need_of(origin.needs, PoolRatings), need_of(origin.needs, LoanMarket)
        rates = self.rate_model(origin)
        spread = math.nan if origin.market is None else origin.market[loans].spread
        at_market = not math.isnan(spread)
        warnings = []
        if self.measure == "historical":
            matrix = self.historical_matrix()
            conditions = Conditions(sensitivity=self.recovery_sensitivity or 0.0)
            note = "Ratings follow the historical matrix, so PV is an expected value and not a price."
            if len(need.purchases):
                note += " Loans are bought at the stated price."
        else:
            matrix, conditions = self.priced_at(loans, spread)
            warnings += self.pricing_warnings(at_market)
            if loans.blend and origin.market is None:
                text = "With no date there is no market.spread to price at. Give --as-of."
                warnings.append(Notice("no_date_for_spread", text, "market.spread"))
            note = "Ratings follow the risk-adjusted matrix, so PV is a price, and PDs and losses are not forecasts."
            if at_market:
                note += f" {self.spread_note(loans)}"
        if self.recovery_sensitivity:
            note += " Recoveries fall in the years when defaults rise, so their mean by default is below the stated."
        return replace(
            self._simulator(need, rates, matrix, matrix),
            known=None if origin.market is None else origin.market[need],
            known_spread=spread,
            real_conditions=conditions,
            notes=[f"{note} {rates.note}"],
            warnings=warnings,
        )

    def for_horizon(self, need: PoolRatings, matrix: Floats, conditions: Conditions) -> MigrationSimulator:
        """Prepare paths that take this risk-adjusted matrix and these conditions after the simulator's `real_years`.

        The caller has still to set `real_years` and the rates.
        """
        simulator = self._simulator(need, RateModel(0, FlatCurve(0.0), None), self.historical_matrix(), matrix)
        real = replace(conditions, premium=0.0, of_market_value=False)
        return replace(simulator, real_years=0.0, real_conditions=real, priced_conditions=conditions)

    def priced_at(self, loans: LoanMarket, spread: float) -> tuple[Floats, Conditions]:
        """Give the risk-adjusted matrix and the conditions that go with a market's spread, which may be NaN.

        Defaults explain the spread at `spread_recovery`. A pool that recovers more loses less by them, and the
        rest of the spread is a premium on every payment. Where loans are bought at a discount for that spread, they
        recover a share of their price: on par, the discount would be a gain for nothing.
        """
        conditions = Conditions(spread, sensitivity=self.recovery_sensitivity or 0.0)
        if math.isnan(spread):
            return self.risk_adjusted_matrix(), conditions
        matrix = self.historical_matrix() if self._has_no_prices else self.risk_adjusted_matrix()
        premium = max(spread, 0.0) * max(1 - (1 - loans.recovery) / (1 - self.spread_recovery), 0.0)
        matrix = shifted_to(matrix, loans.rating, spread / (1 - self.spread_recovery), loans.prepayment)
        return matrix, replace(conditions, premium=round(premium, 12), of_market_value=loans.reinvests)

    def spread_note(self, loans: LoanMarket) -> str:
        note = (
            f"Prices shift the matrix until defaults explain market.spread for {self.ratings[loans.rating]} over "
            f"{SHIFT_YEARS} years, at a recovery of {self.spread_recovery:.0%}."
        )
        if loans.reinvests:
            note += " In them, a loan recovers a share of its market price."
        if loans.recovery > self.spread_recovery + 1e-9:
            note += f" The pool recovers {loans.recovery:.0%}, so the rest of that spread discounts every payment."
        return note

    def _simulator(self, need: PoolRatings, rates: RateModel, real: Floats, priced: Floats) -> MigrationSimulator:
        return MigrationSimulator(
            Copula(need.loadings),
            Probit.of(real),
            Probit.of(priced),
            rates,
            obligors=need.obligors,
            lives=need.lives,
            purchases=need.purchases,
            last_age=need.last_age,
        )

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        """Fit the risk-adjusted matrix to the stated spreads."""
        import pandas as pd

        fit, ratings = self._spread_fit(), self.ratings
        spreads = pd.DataFrame(fit.rows())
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
        """Whether a risk-adjusted matrix must be fitted. For the paper's own inputs, its published matrix is used."""
        inputs = (self.historical, self.spreads, self.spread_recovery)
        return self.risk_adjusted is None and inputs != ("paper", "paper", published.RECOVERY)

    @property
    def _has_no_prices(self) -> bool:
        """Whether the deal departs from the paper's inputs, yet gives no spreads and no risk-adjusted matrix."""
        return self._fits_spreads and self.spreads == "paper"

    def _spread_fit(self) -> SpreadFit:
        spreads = self.spreads
        if isinstance(spreads, str):
            ranks = {rank(rating) for rating in self.ratings}
            curves = {rating: row for rating, row in published.SPREADS_BP.items() if rank(rating) in ranks}
            if not curves:
                ratings = ", ".join(self.ratings)
                raise InputError(
                    f"Lamb et al. (2005) have no spreads for {ratings}. Give model.spreads or model.risk_adjusted."
                )
            spreads = Spreads(years=published.YEARS, spread_bp=curves)
        try:
            return SpreadFit.of(_matrix(self.historical, published.HISTORICAL), spreads, self.spread_recovery)
        except InputError as error:
            raise error.under("model.spreads") from None
