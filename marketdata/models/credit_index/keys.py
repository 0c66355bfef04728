"""The [model] table of a deal on a rolling credit index."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from marketdata.arrays import Floats
from marketdata.dates.days import Day
from marketdata.feeds.credit import TimeDecay
from marketdata.grades import spelling
from marketdata.models.contract import Model
from marketdata.models.copula import correlation_root
from marketdata.models.credit_index.pool import ROLL_ADJUSTED
from marketdata.models.credit_index.spreads import Jumps, SpreadProcess
from marketdata.models.rates import RateKeys
from marketdata.sections import BASIS_POINT, Date, Section, Tenor

LOWEST_SPREAD_BP = 1
HIGHEST_SPREAD_BP = 5000
HIGHEST_STATED_VOLATILITY = 3

SpreadBp = Annotated[float, Field(ge=LOWEST_SPREAD_BP, le=HIGHEST_SPREAD_BP)]
Speed = Annotated[float, Field(gt=0, le=100)]
Volatility = Annotated[float, Field(ge=0, le=HIGHEST_STATED_VOLATILITY)]
Share = Annotated[float, Field(ge=0, lt=1)]

# The paper does not print its pool. This mix is an assumption: just above BBB on average, as it describes.
_MIX = {
    "AAA": 0.02,
    "AA": 0.08,
    "A": 0.16,
    "A (low)": 0.16,
    "BBB (high)": 0.18,
    "BBB": 0.24,
    "BBB (low)": 0.16,
}


class ComponentIndex(Section):
    """One of several indices. A key that is left out takes the value in [model]."""

    weight: float = Field(gt=0, le=1)
    initial_spread_bp: SpreadBp | None = None
    long_term_spread_bp: SpreadBp | None = None
    mean_reversion: Speed | None = None
    volatility: Volatility | None = None


class SlopeSeries(Section):
    """Two spread series of different maturities, whose ratio gives the history of α."""

    short: str
    short_tenor: Tenor
    long: str
    long_tenor: Tenor

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.short_tenor.years >= self.long_tenor.years:
            raise ValueError("short_tenor must be shorter than long_tenor")
        return self


class FitKeys(Section):
    first: Date | None = Field(default=None, alias="from")
    gamma: Annotated[float, Field(ge=0, le=3)] | Literal["free"] = 1.0
    slope: SlopeSeries | None = None


class IndexModelKeys(RateKeys, Model):
    """The keys that every model of an index has."""

    long_term_spread_bp: SpreadBp = 70
    mean_reversion: Speed = 0.40
    time_decay: TimeDecay = "aggregate"

    defaults: Literal["six_month", "copula"] = "six_month"
    defaults_per_year: Annotated[float, Field(ge=0, le=50)] | Literal["pool"] = 0.65
    pool: dict[str, Annotated[float, Field(gt=0)]] = Field(default=_MIX, min_length=1)
    regions: int = Field(default=2, ge=1, le=3)
    sectors: int = Field(default=20, ge=1, le=100)
    global_share: Share = 0.02
    region_share: Share = 0.04
    sector_share: Share = 0.09
    recovery_volatility: float = Field(default=0, ge=0, lt=0.5)
    widening_per_default: float = Field(default=0, ge=0, le=1)

    calibration: FitKeys = FitKeys()

    @field_validator("pool", mode="before")
    @classmethod
    def _known_ratings(cls, mix: object) -> object:
        if not isinstance(mix, Mapping):
            return mix
        written: dict[str, str] = {}
        for text in mix:
            rating = spelling(str(text), ROLL_ADJUSTED)
            first = written.setdefault(rating, text)
            if first != text:
                raise ValueError(f"'{first}' and '{text}' are the same rating. Give it once")
        return {rating: mix[written[rating]] for rating in ROLL_ADJUSTED if rating in written}

    @model_validator(mode="after")
    def _leaves_idiosyncratic_risk(self) -> Self:
        if self.global_share + self.region_share + self.sector_share > 0.9:
            raise ValueError("global_share, region_share and sector_share must add up to 0.9 or less")
        return self

    def _log_level(
        self, long_term_bp: Floats, speed: Floats, volatility: Floats, jumps: Jumps | None, defaults_per_year: float
    ) -> Floats:
        """The mean log spread is set so that the long-run mean spread is the long-term spread, jumps and all."""
        level = np.log(long_term_bp * BASIS_POINT) - volatility**2 / (4 * speed)
        if jumps:
            level = level - jumps.lift(speed)
        if self.widening_per_default and defaults_per_year:
            level = level - Jumps(per_year=defaults_per_year, mean=self.widening_per_default).lift(speed)
        return level


class _SpreadKeys(RateKeys, Model):
    """The paper's spread process. As a last base it puts its keys first, which is how stored tables list them."""

    initial_spread_bp: SpreadBp = 35
    long_term_spread_bp: SpreadBp = 70
    mean_reversion: Speed = 0.40
    volatility: Volatility = 0.35
    time_decay: TimeDecay = "aggregate"
    jumps: Jumps | None = None
    indices: dict[str, ComponentIndex] | None = None
    index_correlation: Annotated[float, Field(ge=-1, le=1)] | tuple[tuple[float, ...], ...] = 0.8


class CreditIndexKeys(IndexModelKeys, _SpreadKeys):
    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.indices is not None and abs(sum(index.weight for index in self.indices.values()) - 1) > 1e-6:
            raise ValueError("the weights of the indices must add up to 1")
        correlation_root(self._correlation())
        return self

    def spread_process(self, start: Day, spread: float | None = None, defaults_per_year: float = 0) -> SpreadProcess:
        """Resolve the spread keys. A given `spread` scales the indices' stated starting levels to match it."""
        indices = self._components()

        def column(key: str) -> Floats:
            """Give each index's value of a key, or that of [model] where it has none, shape (indices, 1)."""
            stated = [getattr(index, key) for index in indices]
            return np.array([[getattr(self, key) if value is None else value] for value in stated], dtype=float)

        weights = column("weight")[:, 0]
        speed = column("mean_reversion")
        volatility = column("volatility")
        if spread is None:
            initial = column("initial_spread_bp") * BASIS_POINT
        elif len(indices) == 1:  # the stated level then plays no part
            initial = np.array([[spread]])
        else:
            stated = column("initial_spread_bp") * BASIS_POINT
            initial = stated * spread / (weights @ stated)
        level = self._log_level(column("long_term_spread_bp"), speed, volatility, self.jumps, defaults_per_year)
        return SpreadProcess(start, initial, level, speed, volatility, weights, self._correlation(), self.jumps)

    def _components(self) -> list[ComponentIndex]:
        if self.indices:
            return list(self.indices.values())
        return [ComponentIndex(weight=1)]

    def _correlation(self) -> Floats:
        count = len(self._components())
        if isinstance(self.index_correlation, float):
            return np.where(np.eye(count, dtype=bool), 1.0, self.index_correlation)
        if len(self.index_correlation) != count or any(len(row) != count for row in self.index_correlation):
            raise ValueError(f"index_correlation must be one number, or {count} rows of {count}")
        return np.array(self.index_correlation)
