"""Find what looks wrong in a series. A check only reports: it changes nothing."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Mask
from marketdata.dates.days import Day, iso
from marketdata.notices import Notice, Prominence, Severity
from marketdata.series import Series
from marketdata.units import RATE_UNITS, is_price_unit, names_a_rate

# The longest spacing, in days, that holidays explain.
_LONGEST_STEP = {"daily": 7, "weekly": 13, "monthly": 45, "quarterly": 135, "annual": 548}
_FROZEN_VALUES, _FROZEN_CHANCE, _FROZEN_NEIGHBOURS = 5, 1e-5, 125
_STICKY_CHANCE = 1e-12  # for rates, which rest between a central bank's moves
_SPIKE_VALUES, _SPIKE_MOVES, _SPIKE_SHARE, _SPIKE_RATE, _SPIKE_NEIGHBOURS = 3, 10, 0.15, 0.0025, 20
_SPIKE_NEAR = 8
_JUMP_FACTOR, _JUMP_NEIGHBOURS = 8, 5
_COARSE_SHARE = 0.02
_HIGH_RATE, _LOW_RATES = 0.25, {"bp": 10, "%": 0.1}
_SERIES_SHOWN, _SERIES_NAMED = 2, 12


@dataclass(frozen=True)
class _Kind:
    """How findings of one kind are reported as warnings."""

    code: str
    words: str  # complete "these series have ..."
    severity: Severity = Severity.CAUTION
    prominence: Prominence = Prominence.USUAL


_KINDS = {
    "unit": _Kind("doubtful_unit", "a missing or doubtful unit"),
    "unit_jump": _Kind("unit_jump", "jumps in unit", Severity.SERIOUS),
    "spike": _Kind("spike", "spikes", Severity.SERIOUS),
    "non_positive": _Kind("non_positive_price", "prices that are not positive", Severity.SERIOUS),
    "rounding": _Kind("coarse_rounding", "coarse rounding"),
    "frozen": _Kind("frozen_values", "frozen values", prominence=Prominence.ASIDE),
    "gap": _Kind("gap", "gaps"),
}
# Volumes and changes leap about and touch zero by nature, and a share may be large and never move.
_FLOW = re.compile(r"(?:^|_)(?:vol|volume|open_?int\w*|oi|stocks?|change|chg|returns?|defaults|count)$", re.I)
_SHARE = re.compile(r"recover|probab|share|ratio|correl|upfront|price|weight|vol|default|_\d{1,2}_\d{1,3}$", re.I)


@dataclass(frozen=True)
class Finding:
    series: str
    kind: str  # a key of _KINDS
    first: Day
    last: Day
    detail: str  # completes a sentence that starts with the series' name


def check(series: Series) -> list[Finding]:
    """List a series' findings, the gravest kinds first."""
    if not len(series.days):
        return []
    tests = [_odd_unit, _gaps]
    flow = _FLOW.search(series.name) and not (series.unit == "index" or is_price_unit(series.unit))
    if not flow and series.unit.lower() not in ("names", "count"):
        tests = [_odd_unit, _unit_jumps, _spikes, _non_positive, _rounding, _frozen, _gaps]
    with np.errstate(over="ignore", invalid="ignore"):
        return [finding for test in tests for finding in test(series)]


def touching(series: Series, first: Day, last: Day) -> list[Finding]:
    """List the findings whose values were in use at some time between two days."""
    if not len(series.days) or series.days[0] > last:
        return []
    carried = series.days[max(int(series.known.searchsorted(first, side="right")) - 1, 0)]
    return [one for one in check(series) if one.first <= last and one.last >= (first if one.kind == "gap" else carried)]


def as_warnings(findings: Iterable[Finding]) -> list[Notice]:
    """Word findings briefly: one warning for each series and kind. Of each kind, only the first few series get one."""
    by_kind: dict[str, dict[str, list[Finding]]] = {kind: {} for kind in _KINDS}
    for finding in findings:
        by_kind[finding.kind].setdefault(finding.series, []).append(finding)
    return [warning for kind, by_series in by_kind.items() for warning in _warnings_of(_KINDS[kind], by_series)]


def _warnings_of(kind: _Kind, by_series: Mapping[str, Sequence[Finding]]) -> Iterator[Notice]:
    shown, rest = list(by_series), []
    if len(shown) > _SERIES_SHOWN + 1:
        shown, rest = shown[:_SERIES_SHOWN], shown[_SERIES_SHOWN:]
    for name in shown:
        first, *others = by_series[name]
        more = f" (and {len(others):,} more like it)" if others else ""
        yield Notice(kind.code, f"'{name}' {first.detail}{more}.", name, kind.severity, kind.prominence)
    if rest:
        named = ", ".join(f"'{name}'" for name in rest[:_SERIES_NAMED])
        if len(rest) > _SERIES_NAMED:
            named += " and others"
        text = f"{len(rest):,} more series have {kind.words}: {named}. See 'tranchelab data check'."
        yield Notice(kind.code, text, "", kind.severity, kind.prominence)


def is_implausible_rate(series: Series) -> bool:
    """Say whether a rate passes 100% and is often high, so that its unit is at fault and not one bad tick."""
    rates = np.abs(series.values) * RATE_UNITS.get(series.unit, 0)
    return bool(rates.max() > 1 and np.quantile(rates, 0.9) > _HIGH_RATE)


def _finding(series: Series, kind: str, first: int, last: int, detail: str) -> Finding:
    """`first` and `last` are places in the series, and `{when}` stands for their dates."""
    start, end = int(series.days[first]), int(series.days[last])
    when = f"on {iso(start)}" if start == end else f"from {iso(start)} to {iso(end)}"
    return Finding(series.name, kind, start, end, detail.replace("{when}", when, 1))


def _odd_unit(series: Series) -> Iterator[Finding]:
    sizes, unit = np.abs(series.values), series.unit
    if not unit and names_a_rate(series.name):
        detail = "looks like a rate or spread but has no unit. Import it with --unit %, bp or fraction"
    elif unit not in RATE_UNITS or _SHARE.search(series.name):
        return
    elif (typical := float(np.median(sizes))) * RATE_UNITS[unit] > _HIGH_RATE:
        detail = f"is typically {typical:g} ({unit}), a rate of {typical * RATE_UNITS[unit]:.0%}. Check its unit"
    elif 0 < sizes.max() < _LOW_RATES.get(unit, 0) and np.ptp(sizes) > 0:
        detail = f"is never above {sizes.max():g} ({unit}), which is very low for a rate or spread. Check its unit"
    else:
        return
    yield _finding(series, "unit", 0, -1, detail)


def _gaps(series: Series) -> Iterator[Finding]:
    days = series.days
    for place in np.flatnonzero(np.diff(days) > _LONGEST_STEP.get(series.frequency, np.inf)).tolist():
        before, after = int(days[place]), int(days[place + 1])
        detail = f"has no value in the {after - before:,} days between {iso(before)} and {iso(after)}"
        yield Finding(series.name, "gap", before + 1, after - 1, detail)


def _frozen(series: Series) -> Iterator[Finding]:
    """A run of one value, too long to be chance given how often the values around it repeat."""
    same, rate = np.diff(series.values) == 0, series.unit in RATE_UNITS
    if series.frequency in ("annual", "irregular") or (rate and same.all()):
        return
    for start, stop in _runs(same, _FROZEN_VALUES - 1):
        around = _around(same, start, stop, _FROZEN_NEIGHBOURS)
        if ((around.sum() + 1) / (len(around) + 2)) ** (stop - start) < (_STICKY_CHANCE if rate else _FROZEN_CHANCE):
            detail = f"is frozen at {series.values[start]:.12g} for {stop - start + 1:,} values, {{when}}"
            yield _finding(series, "frozen", start, stop, detail)


def _spikes(series: Series) -> Iterator[Finding]:
    """A few values far from those on both sides, which agree. At either end there is only one side to go by."""
    values, moves = series.values, np.abs(np.diff(series.values))
    if series.frequency in ("annual", "irregular") or len(values) < 5:
        return
    least = _SPIKE_RATE / RATE_UNITS.get(series.unit, np.inf)
    sizes = np.minimum(np.abs(values[1:]), np.abs(values[:-1]))
    large = moves > np.maximum(_SPIKE_SHARE * sizes, least)
    places = np.flatnonzero(large)
    # Only a move that dwarfs most of those near it can be a spike's edge. This keeps noise quick to check.
    near = np.pad(moves, _SPIKE_NEAR, mode="reflect")[places[:, None] + np.arange(2 * _SPIKE_NEAR + 1)]
    places = places[moves[places] > _SPIKE_MOVES / 2 * np.median(near, axis=1)]
    done = -1
    for up in places.tolist():
        if up <= done:
            continue
        backs = (one for one in range(up + 1, min(up + _SPIKE_VALUES + 1, len(moves))) if large[one])
        back = next((one for one in backs if abs(values[one + 1] - values[up]) < min(moves[[up, one]]) / 3), None)
        if back is not None:
            first, last, leap = up + 1, back, min(moves[[up, back]])
            beside = f"between {values[up]:.12g} and {values[back + 1]:.12g}"
        elif up in (0, len(moves) - 1) and moves[up] > sizes[up]:
            first, last, leap, back = (up + 1, up + 1, moves[up], up) if up else (0, 0, moves[0], 0)
            beside = f"beside {values[up or 1]:.12g}"
        else:
            continue
        around = _around(moves, up, back + 1, _SPIKE_NEIGHBOURS)
        if len(around := around[around > 0]) and leap > _SPIKE_MOVES * np.quantile(around, 0.75):
            done = back
            yield _finding(series, "spike", first, last, f"spikes to {values[first]:.12g} {{when}}, {beside}")


def _unit_jumps(series: Series) -> Iterator[Finding]:
    """A step of many times between two steady levels."""
    values = series.values
    low, high = np.minimum(values[1:], values[:-1]), np.maximum(values[1:], values[:-1])
    jumps = ((low > 0) & (high >= _JUMP_FACTOR * low)) | ((high < 0) & (low <= _JUMP_FACTOR * high))
    for place in (np.flatnonzero(jumps) + 1).tolist():
        sides = values[max(place - _JUMP_NEIGHBOURS, 0) : place], values[place : place + _JUMP_NEIGHBOURS]
        if all(len(side) > 1 and np.ptp(side) < 0.6 * np.abs(side).max() for side in sides):
            step = f"from {values[place - 1]:.12g} to {values[place]:.12g}"
            yield _finding(
                series, "unit_jump", place, place, f"jumps {step} {{when}} and stays, as if its unit changed"
            )


def _non_positive(series: Series) -> Iterator[Finding]:
    """With no unit, a series is taken for a price if nearly all of it is positive and its name is not a rate's."""
    bad = series.values <= 0
    likely = not series.unit and bad.mean() < 0.1 and not names_a_rate(series.name) and series.frequency != "annual"
    if likely or is_price_unit(series.unit) or series.unit.lower() == "index":
        for start, stop in _runs(bad, 1):
            detail = f"is not positive {{when}}, at {series.values[start:stop].min():.12g}"
            yield _finding(series, "non_positive", start, stop - 1, detail)


def _rounding(series: Series) -> Iterator[Finding]:
    """Prices with so few digits that rounding swamps their returns."""
    values = series.values
    if is_price_unit(series.unit) and len(values) >= 24 and (typical := float(np.median(values))) > 0:
        for step in (0.1, 0.01, 0.001):
            if np.allclose(values / step, np.round(values / step), rtol=0, atol=1e-6):
                if step > _COARSE_SHARE * typical:
                    share = f"{step / typical:.0%} of its usual price"
                    detail = f"is rounded to {step:g}, which is {share}, so its returns are unreliable"
                    yield _finding(series, "rounding", 0, -1, detail)
                return


def _runs(mask: Mask, least: int) -> Sequence[Sequence[int]]:
    """Give the start and the stop of each long enough run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= least].tolist()


def _around(values: Floats | Mask, start: int, stop: int, count: int) -> Floats:
    return np.concatenate([values[max(start - count, 0) : start], values[stop : stop + count]], dtype=float)
