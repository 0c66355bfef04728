"""Lay new values over a series, and say what that changes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from marketdata.arrays import Ints
from marketdata.dates.days import iso
from marketdata.derived import is_derived
from marketdata.errors import InputError, refuse
from marketdata.series import Series, infer_frequency
from marketdata.units import RATE_UNITS, same_unit

_SHOWS_FREQUENCY = 8  # fewer values may be corrections on any dates
_NEARLY_ALL, _LARGE_CHANGE = 0.9, 0.02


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
    counts = len(merged.days) - shared, len(revised_days(old, merged)), len(old.days) - shared
    reworked = whole and is_derived(new.origin) and new.origin != old.origin
    if any(counts) or reworked or (old.unit, old.lag_days) != (merged.unit, merged.lag_days):
        return Revision(replace(merged, version=old.version + 1), old, *counts)
    return Revision(old, old, 0, 0, 0)


def revised_days(old: Series, new: Series) -> Ints:
    """Give the days of an older version whose values a newer one changed."""
    days, ours, theirs = np.intersect1d(old.days, new.days, assume_unique=True, return_indices=True)
    return days[old.values[ours] != new.values[theirs]]


def check_same_subject(old: Series, new: Series, named: bool) -> list[str]:
    """Stop, or else warn, where new values change nearly all of a stretch of history, as another series' would.

    A stop needs another file, a large change, and a name that came from the file and was not `named` by the user.
    """
    within = int(np.count_nonzero((old.days >= new.days[0]) & (old.days <= new.days[-1])))
    days, ours, theirs = np.intersect1d(old.days, new.days, assume_unique=True, return_indices=True)
    before, after = old.values[ours], new.values[theirs]
    if old.unit in RATE_UNITS and new.unit in RATE_UNITS:
        after = after * (RATE_UNITS[new.unit] / RATE_UNITS[old.unit])
    changed = ~np.isclose(before, after, rtol=1e-9, atol=0) & (old.values[ours] != new.values[theirs])
    stretch = len(days) >= min(_SHOWS_FREQUENCY, max(len(old.days) / 2, 2)) and len(days) >= within / 2
    if not stretch or changed.mean() < _NEARLY_ALL:
        return []
    first = int(changed.argmax())
    fact = (
        f"{new.origin} changes {changed.sum():,} of the {len(days):,} values that it shares with '{old.name}', as "
        f"from {before[first]:.12g} to {new.values[theirs][first]:.12g} on {iso(days[first])}"
    )
    large = np.median(np.abs(after - before) - _LARGE_CHANGE * np.abs(before)) > 0
    if large and not named and not set(old.origin.split(", ")) & set(new.origin.split(", ")):
        raise InputError(
            f"{fact}. Those came from {old.origin}, so this looks like another series. To keep both, import it with "
            f"--prefix or --as. If it is a revision, say so with --as {old.name} (and --column, if there are several), "
            "or drop the earlier values with --replace."
        )
    return [f"{fact}. If it is another series, version {old.version} still has the earlier values."]


def join_namesakes(incoming: Iterable[Series]) -> list[Series]:
    """Make one series of those that share a name. None is newer than another, so they must agree."""
    joined: dict[str, Series] = {}
    for new in incoming:
        if (old := joined.setdefault(new.name.casefold(), new)) is new:
            continue
        heading = f"'{new.name}' is in both {old.origin} and {new.origin}"
        if old.unit and new.unit and not same_unit(old.unit, new.unit):
            raise InputError(f"{heading}, in {old.unit} and in {new.unit}. Import them apart, under two names.")
        days = revised_days(old, new)
        pairs = zip(days, old.values[old.days.searchsorted(days)], new.values[new.days.searchsorted(days)], strict=True)
        refuse(
            f"{heading}, which disagree. To keep both, import each with its own --prefix. To let one revise the "
            "other, import them one after the other",
            [f"{iso(day)} has both {one:.12g} and {other:.12g}" for day, one, other in pairs],
        )
        origin = old.origin if old.origin == new.origin else f"{old.origin}, {new.origin}"
        joined[new.name.casefold()] = replace(_overlay(old, new), name=old.name, origin=origin)
    return list(joined.values())


def _overlay(old: Series, new: Series) -> Series:
    kept = ~np.isin(old.days, new.days, assume_unique=True)
    unit = old.unit if not new.unit or same_unit(old.unit, new.unit) else new.unit
    advice = "Import it under another name, with --as or --prefix, or drop the earlier values with --replace."
    if kept.any() and old.unit and unit != old.unit:
        raise InputError(
            f"series '{old.name}' is in {old.unit}, and {new.origin} gives only some of its dates in {unit}. {advice}"
        )
    regular = all(len(one.days) >= _SHOWS_FREQUENCY and one.frequency != "irregular" for one in (old, new))
    if kept.any() and regular and old.frequency != new.frequency:
        raise InputError(f"series '{old.name}' is {old.frequency}, but in {new.origin} it is {new.frequency}. {advice}")
    days = np.concatenate([old.days[kept], new.days])
    order = np.argsort(days)
    days, values = days[order], np.concatenate([old.values[kept], new.values])[order]
    merged = replace(new, unit=unit, days=days, values=values, frequency=infer_frequency(days))
    if old.frequency == new.frequency and len(twice := np.flatnonzero(np.diff(merged.period_ends) == 0)):
        one, other = map(iso, days[twice[0] : twice[0] + 2])
        raise InputError(f"series '{old.name}' would have two values for one period, {one} and {other}. {advice}")
    return merged
