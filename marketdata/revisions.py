"""Lay new values over a series, and say what that changes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.dates.days import iso
from marketdata.errors import ByCaller, InputError, option, refuse
from marketdata.notices import Notice
from marketdata.series import Series, infer_frequency
from marketdata.units import RATE_UNITS, same_unit

_STRETCH = 8  # values make a stretch of history, with a frequency. Fewer may be corrections on any dates.
_NEARLY_ALL = 0.9  # a publisher's revision seldom changes this share of a stretch, and another series does
_LARGE_CHANGE = 0.02  # two vendors' figures for one thing typically differ by less

_NAME, _PREFIX = option("name", flag="--as"), option("prefix")
_REPLACE = ByCaller("--replace", "`data import --replace` on the command line")
_KEEP_APART = ("Import it under another name, with ", _NAME, " or ", _PREFIX)
_KEEP_APART_OR_REPLACE = (_KEEP_APART, ", or drop the earlier values with ", _REPLACE, ".")


@dataclass(frozen=True)
class Revision:
    """A series as it stands after an import, and the version that it follows."""

    series: Series
    old: Series | None
    added: int
    revised: int
    removed: int

    @property
    def changed(self) -> bool:
        return self.old is None or self.series.version != self.old.version


def revise(old: Series | None, new: Series, *, whole: bool = False, keep_lag: bool = False) -> Revision:
    """Give the next version, or the old one if nothing changes. With `whole`, no old value or unit is kept."""
    if old is None:
        return Revision(replace(new, version=1), None, len(new.days), 0, 0)
    merged = new if whole else _overlay(old, new)
    merged = replace(merged, name=old.name, lag_days=old.lag_days if keep_lag else new.lag_days)
    shared = int(np.isin(old.days, merged.days, assume_unique=True).sum())
    added, removed = len(merged.days) - shared, len(old.days) - shared
    revised = len(revised_days(old, merged))
    derived_anew = whole and new.lineage.is_derived and new.lineage != old.lineage
    if added or revised or removed or derived_anew or old.unit != merged.unit or old.lag_days != merged.lag_days:
        return Revision(replace(merged, version=old.version + 1), old, added, revised, removed)
    return Revision(old, old, 0, 0, 0)


def revised_days(old: Series, new: Series) -> Ints:
    """Give the days of an older version whose values a newer one changed."""
    days, old_places, new_places = np.intersect1d(old.days, new.days, assume_unique=True, return_indices=True)
    return days[old.values[old_places] != new.values[new_places]]


def check_same_subject(old: Series, new: Series, named: bool) -> list[Notice]:
    """Stop, or else warn, where new values change nearly all of a stretch of history, as another series' would.

    A stop needs another file, a large change, and a name that came from the file and was not `named` by the user.
    """
    days, old_places, new_places = np.intersect1d(old.days, new.days, assume_unique=True, return_indices=True)
    before, written = old.values[old_places], new.values[new_places]
    after = written
    if old.unit in RATE_UNITS and new.unit in RATE_UNITS:
        after = written * (RATE_UNITS[new.unit] / RATE_UNITS[old.unit])
    changed = ~np.isclose(before, after, rtol=1e-9, atol=0) & (before != written)
    if not _is_a_stretch(len(days), old, new) or changed.mean() < _NEARLY_ALL:
        return []
    first = int(changed.argmax())
    fact = (
        f"{new.origin} changes {changed.sum():,} of the {len(days):,} values that it shares with '{old.name}', as "
        f"from {before[first]:.12g} to {written[first]:.12g} on {iso(days[first])}"
    )
    large = np.median(np.abs(after - before) - _LARGE_CHANGE * np.abs(before)) > 0
    if large and not named and set(old.lineage.sources).isdisjoint(new.lineage.sources):
        raise InputError(
            f"{fact}. Those came from {old.origin}, so this looks like another series. To keep both, import it with "
            f"--prefix or --as. If it is a revision, say so with --as {old.name} (and --column, if there are several), "
            "or drop the earlier values with --replace."
        )
    text = f"{fact}. If it is another series, version {old.version} still has the earlier values."
    return [Notice("history_rewritten", text, old.name)]


def _is_a_stretch(shared: int, old: Series, new: Series) -> bool:
    """Say whether the `shared` dates are enough to judge by, and are most of the old ones in the new series' span."""
    enough = min(_STRETCH, max(len(old.days) / 2, 2))
    in_span = np.count_nonzero((old.days >= new.days[0]) & (old.days <= new.days[-1]))
    return bool(shared >= enough and shared >= in_span / 2)


def join_namesakes(incoming: Iterable[Series]) -> list[Series]:
    """Make one series of those that share a name. None is newer than another, so they must agree."""
    by_name: dict[str, Series] = {}
    for series in incoming:
        key = series.name.casefold()
        by_name[key] = _joined(by_name[key], series) if key in by_name else series
    return list(by_name.values())


def _joined(first: Series, second: Series) -> Series:
    heading = f"'{second.name}' is in both {first.origin} and {second.origin}"
    if first.unit and second.unit and not same_unit(first.unit, second.unit):
        raise InputError(f"{heading}, in {first.unit} and in {second.unit}. Import them apart, under two names.")
    days = revised_days(first, second)
    clashes = zip(days, _values_on(first, days), _values_on(second, days), strict=True)
    refuse(
        [
            f"{heading}, which disagree. To keep both, import each with its own ",
            _PREFIX,
            ". To let one revise the other, import them one after the other",
        ],
        [f"{iso(day)} has both {value:.12g} and {other:.12g}" for day, value, other in clashes],
    )
    sources = tuple(dict.fromkeys([*first.lineage.sources, *second.lineage.sources]))
    origin = first.origin if first.origin == second.origin else f"{first.origin}, {second.origin}"
    lineage = replace(second.lineage, sources=sources)
    return replace(_overlay(first, second), name=first.name, origin=origin, lineage=lineage)


def _values_on(series: Series, days: Ints) -> Floats:
    return series.values[series.days.searchsorted(days)]


def _overlay(old: Series, new: Series) -> Series:
    """Give the new series, with the old one's values on the dates that it lacks."""
    kept = ~np.isin(old.days, new.days, assume_unique=True)
    unit = old.unit if not new.unit or same_unit(old.unit, new.unit) else new.unit
    if kept.any() and old.unit and unit != old.unit:
        raise _unlike(old, f"is in {old.unit}, and {new.origin} gives only some of its dates in {unit}")
    regular = all(len(series.days) >= _STRETCH and series.frequency != "irregular" for series in (old, new))
    if kept.any() and regular and old.frequency != new.frequency:
        raise _unlike(old, f"is {old.frequency}, but in {new.origin} it is {new.frequency}")
    days = np.concatenate([old.days[kept], new.days])
    values = np.concatenate([old.values[kept], new.values])
    order = np.argsort(days)
    merged = replace(new, unit=unit, days=days[order], values=values[order], frequency=infer_frequency(days[order]))
    twice = np.flatnonzero(np.diff(merged.period_ends) == 0)
    if old.frequency == new.frequency and len(twice):
        first, second = merged.days[twice[0] : twice[0] + 2]
        raise _unlike(old, f"would have two values for one period, {iso(first)} and {iso(second)}")
    return merged


def _unlike(old: Series, how: str) -> InputError:
    return InputError(f"series '{old.name}' {how}. ", _KEEP_APART_OR_REPLACE)
