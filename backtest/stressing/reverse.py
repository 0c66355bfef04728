"""Reverse stress: the least shift in a series that brings a tranche a loss, a downgrade or a given rating."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.ratings.scales import DEFAULTED
from backtest.stressing.stresser import ScenarioRun, Stresser
from marketdata.arrays import Mask
from marketdata.errors import InputError, option
from marketdata.scenarios import Scenario

LOSS, DOWNGRADE = "loss", "downgrade"
_RISES = 2.0 ** np.arange(-7, 6)  # as multiples of the series' level
_FALLS = np.array([*_RISES[_RISES < 1], 0.75, 0.9, 0.99])
_LOSS_RUNGS, _LOSS_ROUNDS, _RATING_ROUNDS = 31, 2, 6


@dataclass(frozen=True)
class ReverseTarget:
    series: str  # a name, or a pattern whose series all move by the same amount
    to: str  # `LOSS`, `DOWNGRADE` or a rating

    @classmethod
    def of(cls, series: str | None, to: str | None) -> "ReverseTarget | None":
        if series is None:
            if to is not None:
                raise InputError(option("to"), " goes with ", option("reverse"), ", which names the series to shift.")
            return None
        word = (to or LOSS).strip()
        return cls(series, word.lower() if word.lower() in (LOSS, DOWNGRADE) else word)

    @property
    def arguments(self) -> dict[str, Any]:
        return {"reverse": self.series, "to": self.to}


def least_shifts(stresser: Stresser, target: ReverseTarget) -> dict[str, float]:
    """Try shifts of both signs outward from zero, and narrow the first that reaches the target. NaN is none found.

    It searches from a fall of 99% to a rise of 32 times the level, and would miss a narrow band between two trials.
    """
    matched, search = stresser.series_like(target.series), _Search(stresser, target)
    if len(units := sorted({series.unit for series in matched})) > 1:
        raise InputError(
            f"'{target.series}' matches series in different units ({', '.join(units)}), so no one shift fits."
        )
    levels = np.abs([series.values[-1] for series in matched])
    rises, falls = _RISES * (levels.max() or 1.0), -_FALLS * (levels.min() or 1.0)
    found = {}
    for place, tranche in enumerate(stresser.deal.instrument.tranches):
        shifts = [search.first(place, trials.tolist()) for trials in (rises, falls)]
        found[tranche] = min((shift for shift in shifts if shift is not None), key=abs, default=np.nan)
    return found


class _Search:
    """A loss needs no simulation, so many shifts are tried together. A rating does, so they are tried one by one."""

    def __init__(self, stresser: Stresser, target: ReverseTarget) -> None:
        self._stresser, self._series, self._by_rating = stresser, target.series, target.to != LOSS
        self._reached: dict[float, Mask | None] = {}  # by shift, for each tranche; None where it gives no valid market
        deal, (unshifted,) = stresser.deal, self._runs([0.0])
        # A position may be under water already, and then only a further loss counts.
        self._lost = 0.0 if deal.instrument.rated else self._losses(unshifted)
        if self._by_rating:
            if (scale := deal.rating.for_surveillance().resolved) is None or not deal.instrument.rated:
                raise InputError(f"{deal.name} has no rating, so it takes only ", option("to", LOSS), ".")
            self._grades = scale.grades
            if target.to == DOWNGRADE:  # past the whole of today's range, so that noise alone is no downgrade
                self._least_notch = self._notches([unshifted], "rating_worst")[0] + 1
            else:
                grade = DEFAULTED if target.to.upper() == DEFAULTED else scale.spelling(target.to)
                self._least_notch = scale.grades.index(grade)

    def first(self, tranche: int, trials: Sequence[float]) -> float | None:
        """Give the least shift that brings a tranche to the target, of those in and between the `trials`."""
        rounds, between = (_RATING_ROUNDS, 1) if self._by_rating else (_LOSS_ROUNDS, _LOSS_RUNGS)
        safe, bad = self._walk(tranche, [0.0, *trials], 0.0, None)
        for _ in range(rounds):
            if not bad:
                break
            safe, bad = self._walk(tranche, np.linspace(safe, bad, between + 2)[1:-1].tolist(), safe, bad)
        return bad

    def _walk(
        self, tranche: int, shifts: Sequence[float], safe: float, bad: float | None
    ) -> tuple[float, float | None]:
        """Go through shifts in order, and give the last that is safe with the first that is not."""
        if not self._by_rating:
            self._try(shifts)
        for shift in shifts:
            self._try([shift])
            if (reached := self._reached[shift]) is None:
                break
            if reached[tranche]:
                return safe, shift
            safe = shift
        return safe, bad

    def _try(self, shifts: Sequence[float]) -> None:
        if not (new := [shift for shift in shifts if shift not in self._reached]):
            return
        try:
            runs = self._runs(new)
            if self._by_rating:
                reached = self._notches(runs) >= self._least_notch
            else:
                reached = np.array([self._losses(run) > self._lost for run in runs])
            self._reached |= dict(zip(new, reached, strict=True))
        except InputError:  # so large a shift that no curve fits it, or a spread below zero
            if len(new) == 1:
                self._reached[new[0]] = None
            for shift in new:
                self._try([shift])

    def _runs(self, shifts: Sequence[float]) -> list[ScenarioRun]:
        day, end = self._stresser.today.day, self._stresser.end
        return self._stresser.runs([Scenario(day, end, {self._series: shift}) for shift in shifts])

    def _losses(self, run: ScenarioRun) -> Any:
        return self._stresser.life.losses(run.states[-1])

    def _notches(self, runs: Sequence[ScenarioRun], column: str = "rating") -> Any:
        """Give shape (runs, tranches). A note that has been repaid is above every grade."""
        tables = self._stresser.reviews(runs)
        if "rating" not in tables[0]:
            raise InputError(self._stresser.warnings.pop().text)
        notches = {grade: notch for notch, grade in enumerate(self._grades)}
        return np.array([[notches.get(grade, -1) for grade in table[column]] for table in tables])
