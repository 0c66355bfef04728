"""Interest rates along simulated paths: flat, along today's forwards, or Cox-Ingersoll-Ross."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import BasisCurve, Curve, FlatCurve, ForwardCurve, TwoCurves
from marketdata.dates.days import DAYS_A_YEAR, Day
from marketdata.feeds.curves import Discounting
from marketdata.models.contract import Origin, need_of, stream
from marketdata.sections import Section

_STREAM = 100


class Cir(Section):
    """dr = κ(θ − r)dt + σ√r dW, with the same parameters for paths and for bond prices."""

    mean_reversion: float = Field(default=0.2, gt=0, le=10)
    long_term_rate: float = Field(default=0.05, gt=0, le=0.5)
    volatility: float = Field(default=0.06, gt=0, le=1)


class RateKeys(Section):
    """The keys of a [model] table that drive rates."""

    rates: Literal["forward", "flat", "cir"] = "forward"
    rate: float = Field(default=0.05, ge=-0.1, le=0.5)
    cir: Cir | None = None

    def rate_model(self, origin: Origin) -> "RateModel":
        need = need_of(origin.needs, Discounting)
        curve: Curve
        if self.rates == "flat":
            curve = FlatCurve(self.rate)
        elif origin.market is not None:
            curve = origin.market[need]
        else:
            curve = need.stated(origin.day, self.rate)
        if self.rates == "cir":
            return RateModel(origin.day, curve, self.cir or Cir())
        return RateModel(origin.day, curve, None)


@dataclass(frozen=True)
class RateModel:
    start: Day
    curve: Curve
    cir: Cir | None

    @property
    def short_rate(self) -> float:
        """The three-month rate at the start, but not below zero, where a CIR process cannot be."""
        return max(float(self.curve.zero_rate(np.array([[0.25]]))[0, 0]), 0.0)

    @property
    def note(self) -> str:
        if self.cir:
            return f"Rates follow a CIR process from {self.short_rate:.2%}."
        if isinstance(self.curve, FlatCurve):
            return f"Rates are flat at {self.curve.rate:.2%}."
        return "Rates follow the forwards of the starting curve."


class RatePaths:
    """One block's curves."""

    def __init__(self, model: RateModel, seed: np.random.SeedSequence, lanes: int) -> None:
        self._model, self._seed, self._day = model, seed, model.start
        self._short = np.full(lanes if model.cir else 0, model.short_rate)

    def curve(self, day: Day, lanes: Ints) -> Curve:
        model = self._model
        if model.cir is None:
            return model.curve if isinstance(model.curve, FlatCurve) else self._forward_curve(day)
        if day > self._day:
            self._advance(model.cir, day)
        drawn = CirCurve(model.cir, self._short[lanes])
        if model.curve.discounting is model.curve:
            return drawn
        return TwoCurves(drawn, BasisCurve(drawn, self._forward_curve(day)))

    def _forward_curve(self, day: Day) -> Curve:
        return ForwardCurve(self._model.curve, (day - self._model.start) / DAYS_A_YEAR)

    def _advance(self, cir: Cir, day: Day) -> None:
        """Step the short rate exactly: its transition is a scaled non-central chi-square."""
        speed, variance = cir.mean_reversion, cir.volatility**2
        decay = np.exp(-speed * (day - self._day) / DAYS_A_YEAR)
        scale = variance * (1 - decay) / (4 * speed)
        freedom = 4 * speed * cir.long_term_rate / variance
        draws = stream(self._seed, _STREAM, day).noncentral_chisquare(freedom, self._short * decay / scale)
        self._short = scale * draws
        self._day = day


@dataclass(frozen=True, eq=False)
class CirCurve(Curve):
    cir: Cir
    short_rate: Floats  # (lanes,)

    def log_discount(self, years: Floats) -> Floats:
        speed, variance = self.cir.mean_reversion, self.cir.volatility**2
        root = np.sqrt(speed**2 + 2 * variance)
        grown = -np.expm1(-root * years)
        denominator = 2 * root + (speed - root) * grown
        level = np.log(2 * root / denominator) + (speed - root) * years / 2
        slope = 2 * grown / denominator
        return 2 * speed * self.cir.long_term_rate / variance * level - slope * self.short_rate[:, None]
