"""Reverse stress: the least shift in a series that brings a tranche a loss, a downgrade or a given rating."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.ratings.scales import DEFAULTED
from backtest.surveillance.stressing import Stresser, World
from marketdata.arrays import Mask
from marketdata.errors import InputError
from marketdata.scenarios import Scenario

LOSS, DOWNGRADE = "loss", "downgrade"
_RISES = 2.0 ** np.arange(-7, 6)  # as multiples of the series' level
_FALLS = np.array([*_RISES[_RISES < 1], 0.75, 0.9, 0.99])
_LOSS_RUNGS, _LOSS_ROUNDS, _RATING_ROUNDS = 31, 2, 6


@dataclass(frozen=True)
class Trouble:
    series: str  # a name, or a pattern whose series all move by the same amount
    to: str

    @classmethod
    def of(cls, series: str | None, to: str | None) -> "Trouble | None":
        if series is None and to is not None:
            raise InputError("--to goes with --reverse, which names the series to shift.")
        word = (to or LOSS).strip()
        return None if series is None else cls(series, word.lower() if word.lower() in (LOSS, DOWNGRADE) else word)

    @property
    def arguments(self) -> dict[str, Any]:
        return {"reverse": self.series, "to": self.to}


def least_shifts(stresser: Stresser, trouble: Trouble) -> dict[str, float]:
    """Try shifts of both signs outward from zero, and narrow the first that brings the trouble. NaN is none found.

    It searches from a fall of 99% to a rise of 32 times the level, and would miss a narrow band between two trials.
    """
    series, search = stresser.series_like(trouble.series), _Search(stresser, trouble)
    if len(units := sorted({one.unit for one in series})) > 1:
        raise InputError(
            f"'{trouble.series}' matches series in different units ({', '.join(units)}), so no one shift fits."
        )
    levels = np.abs([one.values[-1] for one in series])
    rises, falls = _RISES * (levels.max() or 1.0), -_FALLS * (levels.min() or 1.0)
    found = {}
    for place, tranche in enumerate(stresser.deal.instrument.tranches):
        shifts = [search.first(place, trials.tolist()) for trials in (rises, falls)]
        found[tranche] = min((shift for shift in shifts if shift is not None), key=abs, default=np.nan)
    return found


class _Search:
    def __init__(self, stresser: Stresser, trouble: Trouble) -> None:
        self._stresser, self._series, self._simulated = stresser, trouble.series, trouble.to != LOSS
        self._known: dict[float, Mask | None] = {}  # by shift: the tranches in trouble, or None for no valid market
        (held,), deal = self._worlds([0.0]), stresser.deal
        self._lost = self._losses(held) * (not deal.instrument.rated)  # a position may be under water already
        if self._simulated:
            if (scale := deal.rating.for_surveillance().resolved) is None or not deal.instrument.rated:
                raise InputError(f"{deal.name} has no rating, so it takes only --to loss.")
            self._grades = scale.grades
            if trouble.to == DOWNGRADE:
                self._least = self._notches([held], "rating_worst")[0] + 1  # so that noise alone is no downgrade
            else:
                target = DEFAULTED if trouble.to.upper() == DEFAULTED else scale.spelling(trouble.to)
                self._least = np.full(len(self._lost), scale.grades.index(target))

    def first(self, tranche: int, trials: Sequence[float]) -> float | None:
        safe, bad = 0.0, None
        for number in range(1 + (_RATING_ROUNDS if self._simulated else _LOSS_ROUNDS)):
            self._try([0.0, *trials] if not self._simulated else [])
            for shift in [0.0] * (not number) + list(trials):
                self._try([shift])
                if (troubled := self._known[shift]) is None:
                    break
                if troubled[tranche]:
                    bad = shift
                    break
                safe = shift
            if not bad:
                break
            trials = np.linspace(safe, bad, 3 if self._simulated else _LOSS_RUNGS + 2)[1:-1].tolist()
        return bad

    def _try(self, shifts: Sequence[float]) -> None:
        if not (new := [shift for shift in shifts if shift not in self._known]):
            return
        try:
            worlds = self._worlds(new)
            if self._simulated:
                troubled = self._notches(worlds) >= self._least
            else:
                troubled = np.array([self._losses(world) > self._lost for world in worlds])
            self._known |= dict(zip(new, troubled, strict=True))
        except InputError:  # so large a shift that no curve fits it, or a spread below zero
            if len(new) == 1:
                self._known[new[0]] = None
            for shift in new:
                self._try([shift])

    def _worlds(self, shifts: Sequence[float]) -> list[World]:
        day, end = self._stresser.today.day, self._stresser.end
        return self._stresser.worlds([Scenario(day, end, {self._series: shift}) for shift in shifts])

    def _losses(self, world: World) -> Any:
        return self._stresser.life.losses(world.states[-1])

    def _notches(self, worlds: Sequence[World], column: str = "rating") -> Any:
        """A note that has been repaid is in no trouble."""
        tables = self._stresser.reviews(worlds)
        if "rating" not in tables[0]:
            raise InputError(self._stresser.warnings.pop())
        return np.array(
            [[self._grades.index(one) if one in self._grades else -1 for one in table[column]] for table in tables]
        )
