"""The stress that a user asks for: shifts and scales, which may make a ladder, and a window of the past."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from backtest.deals.overrides import parse_value
from marketdata.dates.days import Day, iso, to_day
from marketdata.errors import InputError

MAX_RUNGS = 200

Sizes = dict[str, float | list[float]]  # by the pattern of the series that they move
Rung = tuple[dict[str, float], dict[str, float]]  # a scenario's shifts, and its scales


@dataclass(frozen=True)
class Shocks:
    shift: Sizes
    scale: Sizes

    @classmethod
    def of(cls, shift: Mapping[str, Any] | None, scale: Mapping[str, Any] | None) -> "Shocks":
        """Each size is a number, a list of numbers, or text such as "25,50,100"."""
        return cls(_checked(shift or {}), _checked(scale or {}))

    def rungs(self) -> list[Rung]:
        """Lists move together, and a single number holds on every rung."""
        lengths = {len(sizes) for sizes in (*self.shift.values(), *self.scale.values()) if isinstance(sizes, list)}
        count = max(lengths, default=1)
        if len(lengths) > 1 or count > MAX_RUNGS:
            raise InputError(f"the lists of a ladder move together, so they need one length, of at most {MAX_RUNGS}.")
        return [(_on_rung(self.shift, rung), _on_rung(self.scale, rung)) for rung in range(count)]


def past_window(text: str | None, day: Day) -> tuple[Day, Day] | None:
    """Read `FROM:TO`, which must have ended by the day of the stress."""
    if text is None:
        return None
    if text.count(":") != 1:
        raise InputError(f"'{text}' is not a window. Write it as 2008-09-01:2008-12-31.")
    first, last = map(to_day, text.split(":"))
    if not first < last <= day:
        raise InputError(f"the window must run forward, and end by {iso(day)}.")
    return first, last


def _checked(shocks: Mapping[str, Any]) -> Sizes:
    checked: Sizes = {}
    for pattern, given in shocks.items():
        sizes = _listed(given)
        if not sizes or not all(map(_is_plain_number, sizes)):
            raise InputError(
                f"the shock to '{pattern}' must be a plain number, not '{given}'. A shift is in the series' unit, "
                "and a list of numbers makes a ladder."
            )
        sizes = [size if isinstance(size, int) else float(size) for size in sizes]
        checked[pattern] = sizes if len(sizes) > 1 else sizes[0]
    return checked


def _listed(given: Any) -> list[Any]:
    sizes = given.split(",") if isinstance(given, str) else np.atleast_1d(np.array(given, dtype=object)).tolist()
    return [parse_value(size) if isinstance(size, str) else size for size in sizes]


def _is_plain_number(size: object) -> bool:
    return isinstance(size, Real) and not isinstance(size, bool) and math.isfinite(size)


def _on_rung(shocks: Sizes, rung: int) -> dict[str, float]:
    return {pattern: sizes[rung] if isinstance(sizes, list) else sizes for pattern, sizes in shocks.items()}
