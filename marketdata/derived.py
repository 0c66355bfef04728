"""Series made from others. Each records its formula and the versions that went into it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day, iso
from marketdata.errors import InputError, unknown
from marketdata.series import GAP_LIMITS, Series, infer_frequency
from marketdata.units import RATE_UNITS, same_unit

ADJUSTMENTS = ("none", "shift", "ratio")
_DERIVED = "derived: "


def weighted_sum(name: str, terms: Sequence[tuple[Series, float]], unit: str = "") -> Series:
    """Blend, scale or subtract, on the dates that all the series have.

    Rates are converted to `unit`, by default the first one's. For anything else `unit` only labels the result.
    """
    inputs = [series for series, _ in terms]
    unit, columns = _in_one_unit(inputs, unit)
    if len({one.frequency for one in inputs} - {"irregular"}) > 1:
        listed = " and ".join(f"'{one.name}' is {one.frequency}" for one in inputs)
        raise InputError(f"{listed}. Only a splice can join series of different frequencies.")
    dated = [_by_period(one, values) for one, values in zip(inputs, columns, strict=True)]
    if not len(days := reduce(np.intersect1d, (own for own, _ in dated))):
        raise InputError(f"{' and '.join(repr(one.name) for one in inputs)} have no date in common.")
    with np.errstate(over="ignore", invalid="ignore"):
        parts = np.array(
            [w * values[own.searchsorted(days)] for (own, values), (_, w) in zip(dated, terms, strict=True)]
        )
        total = _tidied(parts.sum(axis=0), np.abs(parts).max(axis=0))
    formula = " ".join(f"{'+-'[w < 0]} {f'{abs(w):.12g} x ' * (abs(w) != 1)}{_cited(one)}" for one, w in terms)
    return _derived(name, unit, days, total, inputs, formula.removeprefix("+ "))


def splice(
    name: str, early: Series, late: Series, at: Day | None = None, adjust: str = "none", unit: str = ""
) -> Series:
    """Take `early` before `at` and `late` from then on; by default, from `late`'s first date.

    `adjust` moves the later values to meet the earlier ones, and never the reverse: that would put into the past
    a level that was known only at the join.
    """
    if adjust not in ADJUSTMENTS:
        raise unknown("--adjust", adjust, ADJUSTMENTS)
    unit, columns = _in_one_unit([early, late], unit)
    (days, values), (later_days, later) = map(_by_period, (early, late), columns)
    at = int(later_days[0]) if at is None else at
    before, after = days < at, later_days >= at
    if not before.any():
        raise InputError(f"'{early.name}' has no value before {iso(at)}. Name the earlier series first, or give --at.")
    if not after.any():
        raise InputError(f"'{late.name}' has no value from {iso(at)} on.")
    formula, first = f"{_cited(early)}, then from {iso(at)} {_cited(late)}", later_days[after][0]
    if adjust != "none":
        if not len(shared := np.intersect1d(days, later_days[later_days <= first])):
            raise InputError(
                f"'{early.name}' and '{late.name}' share no date up to {iso(first)}, so there is nothing to adjust by. "
                "Give a later --at."
            )
        old, new = values[days.searchsorted(shared[-1])], later[later_days.searchsorted(shared[-1])]
        if adjust == "ratio" and min(old, new) <= 0:
            raise InputError(f"--adjust ratio needs positive values on {iso(shared[-1])}. Use --adjust shift.")
        later = later + (old - new) if adjust == "shift" else later * (old / new)
        formula += f" {old - new:+.6g}" if adjust == "shift" else f" x {old / new:.6g}"
        formula += f", to meet on {iso(shared[-1])}"
    joined = np.concatenate([values[before], later[after]])
    days = np.concatenate([days[before], later_days[after]])
    result = _derived(name, unit, days, _tidied(joined, np.abs(joined)), [early, late], formula)
    # The sparser part decides how long a value may be carried forward.
    return replace(result, frequency=max(early.frequency, late.frequency, key=GAP_LIMITS.__getitem__))


def _cited(series: Series) -> str:
    return f"'{series.name}'" + (f" v{series.version}" if series.version else "")


def is_derived(origin: str) -> bool:
    return _DERIVED in origin


def _in_one_unit(inputs: Sequence[Series], unit: str) -> tuple[str, list[Floats]]:
    if any(one.unit in RATE_UNITS for one in inputs) or (unit in RATE_UNITS and len(inputs) > 1):
        fractions = [one.fractions() for one in inputs]
        if (unit := unit or inputs[0].unit) not in RATE_UNITS:
            raise InputError(f"rates cannot be given in '{unit}'. Use --unit %, bp or fraction.")
        return unit, [
            one.values if one.unit == unit else values / RATE_UNITS[unit]
            for one, values in zip(inputs, fractions, strict=True)
        ]
    if not all(same_unit(one.unit, inputs[0].unit) for one in inputs):
        listed = " and ".join(f"'{one.name}' is in {one.unit or 'no stated unit'}" for one in inputs)
        raise InputError(f"{listed}. Bring them to one unit first, with 'data derive scale' and --unit.")
    return unit or inputs[0].unit, [one.values for one in inputs]


def _by_period(series: Series, values: Floats) -> tuple[Ints, Floats]:
    """Date values by the ends of their periods, so that publishers who stamp a month differently line up."""
    last = np.diff(series.period_ends, append=series.period_ends[-1] + 1) > 0
    return series.period_ends[last], values[last]


def _tidied(values: Floats, sizes: Floats) -> Floats:
    """Drop the noise of binary arithmetic, beyond the 13th digit, so that 5.3 - 5.1 is 0.2."""
    scale = 10.0 ** np.clip(12 - np.floor(np.log10(np.where(sizes > 0, sizes, 1))), 0, 22)
    return np.where(sizes > 1e-10, np.round(values * scale) / scale, values) + 0.0


def _derived(name: str, unit: str, days: Ints, values: Floats, inputs: Sequence[Series], formula: str) -> Series:
    if not np.isfinite(values).all():
        raise InputError(f"'{name}' would be infinite on {iso(days[~np.isfinite(values)][0])}.")
    origin = "proxy, " * any(one.is_proxy for one in inputs) + _DERIVED + formula
    return Series(name, unit, days, values, infer_frequency(days), max(one.lag_days for one in inputs), origin)
