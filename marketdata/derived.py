"""Series made from others. Each records its formula and the versions that went into it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day, iso
from marketdata.errors import InputError, unknown
from marketdata.lineage import Ingredient, Lineage
from marketdata.series import GAP_LIMITS, Series, infer_frequency
from marketdata.units import RATE_UNITS, same_unit

ADJUSTMENTS = ("none", "shift", "ratio")
_DIGITS_KEPT = 13  # beyond these lies only the noise of binary arithmetic
_LARGEST_EXACT_POWER = 22  # of ten, in a float
_SMALLEST_ROUNDED = 1e-10  # a smaller value would need a larger power than that

_Term = tuple[Series, float]  # a series and its weight


def weighted_sum(name: str, terms: Sequence[_Term], unit: str = "") -> Series:
    """Blend, scale or subtract, on the dates that all the series have.

    Rates are converted to `unit`, by default the first one's. For anything else `unit` only labels the result.
    """
    unit, inputs = _in_one_unit([series for series, _ in terms], unit)
    if len({series.frequency for series in inputs} - {"irregular"}) > 1:
        listed = " and ".join(f"'{series.name}' is {series.frequency}" for series in inputs)
        raise InputError(f"{listed}. Only a splice can join series of different frequencies.")
    dated = [_by_period(series) for series in inputs]
    shared = reduce(np.intersect1d, (days for days, _ in dated))
    if not len(shared):
        raise InputError(f"{' and '.join(repr(series.name) for series in inputs)} have no date in common.")
    columns = np.array([values[days.searchsorted(shared)] for days, values in dated])
    with np.errstate(over="ignore", invalid="ignore"):
        parts = np.array([weight for _, weight in terms])[:, None] * columns
        total = _tidied(parts.sum(axis=0), np.abs(parts).max(axis=0))
    return _derived(name, unit, shared, total, terms, _sum_formula(terms))


def splice(
    name: str, early: Series, late: Series, at: Day | None = None, adjust: str = "none", unit: str = ""
) -> Series:
    """Take `early` before `at` and `late` from then on; by default, from `late`'s first date.

    `adjust` moves the later values to meet the earlier ones, and never the reverse: that would put into the past
    a level that was known only at the join.
    """
    if adjust not in ADJUSTMENTS:
        raise unknown("--adjust", adjust, ADJUSTMENTS)
    unit, (early, late) = _in_one_unit([early, late], unit)
    early_days, early_values = _by_period(early)
    late_days, late_values = _by_period(late)
    at = int(late_days[0]) if at is None else at
    before, after = early_days < at, late_days >= at
    if not before.any():
        raise InputError(f"'{early.name}' has no value before {iso(at)}. Name the earlier series first, or give --at.")
    if not after.any():
        raise InputError(f"'{late.name}' has no value from {iso(at)} on.")
    formula = f"{_cited(early)}, then from {iso(at)} {_cited(late)}"
    if adjust != "none":
        late_values, adjustment = _moved_to_meet(early, late, late_days[after][0], adjust)
        formula += adjustment
    values = np.concatenate([early_values[before], late_values[after]])
    days = np.concatenate([early_days[before], late_days[after]])
    spliced = _derived(name, unit, days, _tidied(values, np.abs(values)), [(early, 1.0), (late, 1.0)], formula)
    return replace(
        spliced,
        # The sparser part decides how long a value may be carried forward.
        frequency=max(early.frequency, late.frequency, key=GAP_LIMITS.__getitem__),
        lineage=replace(spliced.lineage, spliced_on=iso(at), adjustment=adjust),
    )


def _moved_to_meet(early: Series, late: Series, first_taken: Day, adjust: str) -> tuple[Floats, str]:
    """Give the later values, moved to agree on the last date that both have by the join; and the formula's end."""
    early_days, early_values = _by_period(early)
    late_days, late_values = _by_period(late)
    shared = np.intersect1d(early_days, late_days[late_days <= first_taken])
    if not len(shared):
        raise InputError(
            f"'{early.name}' and '{late.name}' share no date up to {iso(first_taken)}, so there is nothing to adjust "
            "by. Give a later --at."
        )
    day = shared[-1]
    old, new = early_values[early_days.searchsorted(day)], late_values[late_days.searchsorted(day)]
    if adjust == "shift":
        return late_values + (old - new), f" {old - new:+.6g}, to meet on {iso(day)}"
    if min(old, new) <= 0:
        raise InputError(f"--adjust ratio needs positive values on {iso(day)}. Use --adjust shift.")
    return late_values * (old / new), f" x {old / new:.6g}, to meet on {iso(day)}"


def _sum_formula(terms: Sequence[_Term]) -> str:
    written = []
    for series, weight in terms:
        if weight < 0:
            written.append("-")
        elif written:
            written.append("+")
        if abs(weight) != 1:
            written.append(f"{abs(weight):.12g} x")
        written.append(_cited(series))
    return " ".join(written)


def _cited(series: Series) -> str:
    return f"'{series.name}' v{series.version}" if series.version else f"'{series.name}'"


def _in_one_unit(inputs: Sequence[Series], unit: str) -> tuple[str, list[Series]]:
    """Give the result's unit, and the inputs with any rates converted to it."""
    if any(series.unit in RATE_UNITS for series in inputs) or (unit in RATE_UNITS and len(inputs) > 1):
        fractions = [series.fractions() for series in inputs]
        unit = unit or inputs[0].unit
        if unit not in RATE_UNITS:
            raise InputError(f"rates cannot be given in '{unit}'. Use --unit %, bp or fraction.")
        return unit, [
            series if series.unit == unit else replace(series, unit=unit, values=values / RATE_UNITS[unit])
            for series, values in zip(inputs, fractions, strict=True)
        ]
    if not all(same_unit(series.unit, inputs[0].unit) for series in inputs):
        listed = " and ".join(f"'{series.name}' is in {series.unit or 'no stated unit'}" for series in inputs)
        raise InputError(f"{listed}. Bring them to one unit first, with 'data derive scale' and --unit.")
    return unit or inputs[0].unit, list(inputs)


def _by_period(series: Series) -> tuple[Ints, Floats]:
    """Date values by the ends of their periods, so that publishers who stamp a month differently line up."""
    last = np.diff(series.period_ends, append=series.period_ends[-1] + 1) > 0
    return series.period_ends[last], series.values[last]


def _tidied(values: Floats, sizes: Floats) -> Floats:
    """Drop the noise of binary arithmetic, so that 5.3 - 5.1 is 0.2. `sizes` are those of the figures that went in."""
    magnitudes = np.floor(np.log10(np.where(sizes > 0, sizes, 1)))
    scale = 10.0 ** np.clip(_DIGITS_KEPT - 1 - magnitudes, 0, _LARGEST_EXACT_POWER)
    return np.where(sizes > _SMALLEST_ROUNDED, np.round(values * scale) / scale, values) + 0.0  # -0.0 becomes 0.0


def _derived(name: str, unit: str, days: Ints, values: Floats, terms: Sequence[_Term], formula: str) -> Series:
    if not np.isfinite(values).all():
        raise InputError(f"'{name}' would be infinite on {iso(days[~np.isfinite(values)][0])}.")
    lineage = Lineage(
        is_proxy=any(series.is_proxy for series, _ in terms),
        ingredients=tuple(Ingredient(series.name, series.version, weight) for series, weight in terms),
    )
    origin = f"proxy, derived: {formula}" if lineage.is_proxy else f"derived: {formula}"
    lag_days = max(series.lag_days for series, _ in terms)
    return Series(name, unit, days, values, infer_frequency(days), lag_days, origin, lineage=lineage)
