"""Find what looks wrong in a series. A check only reports: it changes nothing."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marketdata.arrays import Floats, Ints, Mask
from marketdata.dates.days import Day, iso
from marketdata.notices import Notice, Prominence, Severity
from marketdata.series import Series
from marketdata.units import RATE_UNITS, is_price_unit, names_a_rate

# The longest spacing, in days, that holidays explain.
_LONGEST_STEP = {"daily": 7, "weekly": 13, "monthly": 45, "quarterly": 135, "annual": 548}

# Frozen values. A run of one value counts if it is this long, and if chance would give it more rarely than this.
_FROZEN_VALUES, _FROZEN_CHANCE = 5, 1e-5
_STICKY_CHANCE = 1e-12  # for rates, which rest between a central bank's moves
_FROZEN_NEIGHBOURS = 125  # moves on each side, or half a year's, show how often values repeat

# Spikes. A bad tick lasts for a few values, and anything longer is a market's move.
_SPIKE_VALUES = 3
_SPIKE_SHARE = 0.15  # of the level is the least leap, as real prices do leap by less and come back
_SPIKE_RATE = 0.0025  # is the least leap of a rate, which near zero moves by large shares of itself
_SPIKE_MOVES = 10  # times the upper quartile of the moves around it is the least leap too, so a crash is no spike
_SPIKE_NEIGHBOURS, _SPIKE_NEAR = 20, 8  # moves on each side give that quartile, and a first quick sifting
_SPIKE_RETURN = 3  # the series comes back to within a leap divided by this
_SHORTEST_WITH_SPIKES = 5  # values

# Jumps in unit. The least change of unit is tenfold, and the price may move against it on the day.
_JUMP_FACTOR = 8
_JUMP_NEIGHBOURS, _STEADY_RANGE = 5, 0.6  # the values on each side must keep within this share of their largest

# Doubtful units. Few rates are typically above 25%, and few stay under 10 bp for all their history.
_HIGH_RATE, _LOW_RATES = 0.25, {"bp": 10, "%": 0.1}
_OFTEN_HIGH = 0.9  # is the quantile that must be high before a rate's unit is blamed, and not one bad tick
_STRAY_SHARE = 0.1  # with no unit, a series that is not positive this often is a change or a spread, and no price

# Coarse rounding. A step of this share of a price is larger than most daily moves.
_COARSE_SHARE = 0.02
_SHORTEST_WITH_ROUNDING = 24  # values. Fewer may be round by chance.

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
    flow = _FLOW.search(series.name) and not (series.unit == "index" or is_price_unit(series.unit))
    if flow or series.unit.lower() in ("names", "count"):
        tests = [_odd_unit, _gaps]
    else:
        tests = [_odd_unit, _unit_jumps, _spikes, _non_positive, _rounding, _frozen, _gaps]
    with np.errstate(over="ignore", invalid="ignore"):
        return [finding for test in tests for finding in test(series)]


def touching(series: Series, first: Day, last: Day) -> list[Finding]:
    """List the findings whose values were in use at some time between two days."""
    if not len(series.days) or series.days[0] > last:
        return []
    carried = series.days[max(int(series.known.searchsorted(first, side="right")) - 1, 0)]
    # A gap's days are those with no value, so no earlier one is carried into the span.
    return [
        finding
        for finding in check(series)
        if finding.first <= last and finding.last >= (first if finding.kind == "gap" else carried)
    ]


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
    return bool(rates.max() > 1 and np.quantile(rates, _OFTEN_HIGH) > _HIGH_RATE)


def _finding(series: Series, kind: str, first: int, last: int, detail: str) -> Finding:
    """`first` and `last` are places in the series."""
    return Finding(series.name, kind, int(series.days[first]), int(series.days[last]), detail)


def _when(series: Series, first: int, last: int) -> str:
    if first == last:
        return f"on {iso(series.days[first])}"
    return f"from {iso(series.days[first])} to {iso(series.days[last])}"


def _odd_unit(series: Series) -> Iterator[Finding]:
    if detail := _doubt_about_unit(series):
        yield _finding(series, "unit", 0, -1, detail)


def _doubt_about_unit(series: Series) -> str:
    sizes, unit = np.abs(series.values), series.unit
    if not unit and names_a_rate(series.name):
        return "looks like a rate or spread but has no unit. Import it with --unit %, bp or fraction"
    if unit not in RATE_UNITS or _SHARE.search(series.name):
        return ""
    typical = float(np.median(sizes))
    if typical * RATE_UNITS[unit] > _HIGH_RATE:
        return f"is typically {typical:g} ({unit}), a rate of {typical * RATE_UNITS[unit]:.0%}. Check its unit"
    if sizes.max() < _LOW_RATES.get(unit, 0) and np.ptp(sizes) > 0:
        return f"is never above {sizes.max():g} ({unit}), which is very low for a rate or spread. Check its unit"
    return ""


def _gaps(series: Series) -> Iterator[Finding]:
    days = series.days
    for place in np.flatnonzero(np.diff(days) > _LONGEST_STEP.get(series.frequency, np.inf)).tolist():
        before, after = int(days[place]), int(days[place + 1])
        detail = f"has no value in the {after - before:,} days between {iso(before)} and {iso(after)}"
        yield Finding(series.name, "gap", before + 1, after - 1, detail)


def _frozen(series: Series) -> Iterator[Finding]:
    """A run of one value, too long to be chance given how often the values around it repeat."""
    same = np.diff(series.values) == 0
    is_rate = series.unit in RATE_UNITS
    if series.frequency in ("annual", "irregular") or (is_rate and same.all()):
        return
    for start, stop in _runs(same, _FROZEN_VALUES - 1):
        around = _around(same, start, stop, _FROZEN_NEIGHBOURS)
        chance_of_a_repeat = (around.sum() + 1) / (len(around) + 2)  # by Laplace's rule, so never zero
        if chance_of_a_repeat ** (stop - start) < (_STICKY_CHANCE if is_rate else _FROZEN_CHANCE):
            length = f"{stop - start + 1:,} values, {_when(series, start, stop)}"
            yield _finding(series, "frozen", start, stop, f"is frozen at {series.values[start]:.12g} for {length}")


class _Excursion(NamedTuple):
    """Some values that lie far from their neighbours. Move `n` leads from value `n` to the next."""

    first: int
    last: int
    move_back: int  # at an end of the series, it is the move away
    beside: str  # the neighbours, in words


def _spikes(series: Series) -> Iterator[Finding]:
    """A few values far from those on both sides, which agree. At either end there is only one side to go by."""
    values = series.values
    if series.frequency in ("annual", "irregular") or len(values) < _SHORTEST_WITH_SPIKES:
        return
    moves = np.abs(np.diff(values))
    levels = np.minimum(np.abs(values[1:]), np.abs(values[:-1]))
    large = moves > np.maximum(_SPIKE_SHARE * levels, _SPIKE_RATE / RATE_UNITS.get(series.unit, np.inf))
    reported_to = -1
    for away in _standing_out(moves, np.flatnonzero(large)):
        if away <= reported_to:
            continue
        found = _there_and_back(values, moves, large, away)
        if found is None and moves[away] > levels[away]:
            found = _at_an_end(values, away)
        if found and _dwarfs_its_neighbours(moves, away, found.move_back):
            reported_to = found.move_back
            detail = f"spikes to {values[found.first]:.12g} {_when(series, found.first, found.last)}, {found.beside}"
            yield _finding(series, "spike", found.first, found.last, detail)


def _standing_out(moves: Floats, places: Ints) -> list[int]:
    """Keep the moves that dwarf most of those near them, as a spike's edge does. This keeps noise quick to check."""
    near = np.pad(moves, _SPIKE_NEAR, mode="reflect")[places[:, None] + np.arange(2 * _SPIKE_NEAR + 1)]
    return places[moves[places] > _SPIKE_MOVES / 2 * np.median(near, axis=1)].tolist()


def _there_and_back(values: Floats, moves: Floats, large: Mask, away: int) -> _Excursion | None:
    for back in range(away + 1, min(away + _SPIKE_VALUES + 1, len(moves))):
        before, after = values[away], values[back + 1]
        if large[back] and abs(after - before) < min(moves[away], moves[back]) / _SPIKE_RETURN:
            return _Excursion(away + 1, back, back, f"between {before:.12g} and {after:.12g}")
    return None


def _at_an_end(values: Floats, away: int) -> _Excursion | None:
    last = len(values) - 1
    if away == 0:
        return _Excursion(0, 0, away, f"beside {values[1]:.12g}")
    if away == last - 1:
        return _Excursion(last, last, away, f"beside {values[away]:.12g}")
    return None


def _dwarfs_its_neighbours(moves: Floats, away: int, back: int) -> bool:
    around = _around(moves, away, back + 1, _SPIKE_NEIGHBOURS)
    around = around[around > 0]
    return bool(len(around) and min(moves[away], moves[back]) > _SPIKE_MOVES * np.quantile(around, 0.75))


def _unit_jumps(series: Series) -> Iterator[Finding]:
    """A step of many times between two steady levels."""
    values = series.values
    low, high = np.minimum(values[1:], values[:-1]), np.maximum(values[1:], values[:-1])
    jumps = ((low > 0) & (high >= _JUMP_FACTOR * low)) | ((high < 0) & (low <= _JUMP_FACTOR * high))
    for place in (np.flatnonzero(jumps) + 1).tolist():
        sides = values[max(place - _JUMP_NEIGHBOURS, 0) : place], values[place : place + _JUMP_NEIGHBOURS]
        if all(len(side) > 1 and np.ptp(side) < _STEADY_RANGE * np.abs(side).max() for side in sides):
            step = f"from {values[place - 1]:.12g} to {values[place]:.12g} {_when(series, place, place)}"
            yield _finding(series, "unit_jump", place, place, f"jumps {step} and stays, as if its unit changed")


def _non_positive(series: Series) -> Iterator[Finding]:
    """With no unit, a series is taken for a price if nearly all of it is positive and its name is not a rate's."""
    bad = series.values <= 0
    if series.unit:
        is_price = is_price_unit(series.unit) or series.unit.lower() == "index"
    else:
        is_price = bad.mean() < _STRAY_SHARE and not names_a_rate(series.name) and series.frequency != "annual"
    if is_price:
        for start, stop in _runs(bad, 1):
            detail = f"is not positive {_when(series, start, stop - 1)}, at {series.values[start:stop].min():.12g}"
            yield _finding(series, "non_positive", start, stop - 1, detail)


def _rounding(series: Series) -> Iterator[Finding]:
    """Prices with so few digits that rounding swamps their returns."""
    values = series.values
    if not is_price_unit(series.unit) or len(values) < _SHORTEST_WITH_ROUNDING:
        return
    typical = float(np.median(values))
    step = next((step for step in (0.1, 0.01, 0.001) if _are_multiples(values, step)), 0)
    if typical > 0 and step > _COARSE_SHARE * typical:
        share = f"{step / typical:.0%} of its usual price"
        detail = f"is rounded to {step:g}, which is {share}, so its returns are unreliable"
        yield _finding(series, "rounding", 0, -1, detail)


def _are_multiples(values: Floats, step: float) -> bool:
    return np.allclose(values / step, np.round(values / step), rtol=0, atol=1e-6)


def _runs(mask: Mask, least: int) -> Sequence[Sequence[int]]:
    """Give the start and the stop of each long enough run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= least].tolist()


def _around(values: Floats | Mask, start: int, stop: int, count: int) -> Floats:
    return np.concatenate([values[max(start - count, 0) : start], values[stop : stop + count]], dtype=float)
