"""Bring series into the store, and report what changed."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.commands.data import describe
from backtest.commands.output import Output
from backtest.history.inputs import market_data
from backtest.reports.blocks import Block, Table, Text
from backtest.store.database import Database
from backtest.store.series import import_series, list_series, stored_data
from marketdata.checks import as_warnings, check, is_implausible_rate
from marketdata.dates.days import as_dates, iso, to_day
from marketdata.derived import is_derived, splice, weighted_sum
from marketdata.errors import InputError, unknown
from marketdata.readers.options import Options
from marketdata.readers.series import Reading, read_files
from marketdata.revisions import Revision, check_same_subject, revise, revised_days
from marketdata.series import PERIOD_MONTHS, Series, checked_name
from marketdata.units import tidy_unit

_REWRITES_SHOWN = 3
_FORMS = {"blend": "A=0.4 B=0.6", "scale": "A=100", "difference": "A B", "splice": "EARLY LATE"}


def import_files(db: str, files: Sequence[Path], options: Options, replace: bool, dry_run: bool) -> Output:
    return _store(db, read_files(files, options), options, replace, dry_run)


def fetch(
    db: str, source: str, options: Options, base_url: str | None, timeout: float, replace: bool, dry_run: bool
) -> Output:
    from marketdata.downloads import sources

    return _store(db, sources.fetch(source, options.column, options, base_url, timeout), options, replace, dry_run)


def derive(
    db: str,
    operation: str,
    terms: Sequence[str],
    name: str,
    unit: str | None,
    at: str | None,
    adjust: str,
    dry_run: bool,
) -> Output:
    if (operation := operation.lower()) not in _FORMS:
        raise unknown("operation", operation, _FORMS)
    if operation != "splice" and (at or adjust != "none"):
        raise InputError("--at and --adjust apply only to a splice.")
    name, unit = checked_name(name), tidy_unit(unit or "")
    names, weights = _terms(operation, terms)
    if name.casefold() in map(str.casefold, names):
        raise InputError(f"'{name}' cannot be derived from itself. Give --as a new name.")
    with Database(db, create=False) as database:
        data = market_data(stored_data(database))
        inputs = [data[one] for one in names]
        if name in data and not is_derived(data[name].origin):
            raise InputError(f"'{name}' already holds values from {data[name].origin}. Give --as a new name.")
    if operation == "splice":
        series = splice(name, inputs[0], inputs[1], to_day(at) if at else None, adjust.lower(), unit)
    else:
        series = weighted_sum(name, list(zip(inputs, weights, strict=True)), unit)
    return _store(db, Reading([series], [f"{name} is {series.origin}"], []), Options(unit=[unit]), True, dry_run)


def _terms(operation: str, terms: Sequence[str]) -> tuple[list[str], list[float]]:
    wrong = InputError(f"write it as: tranchelab data derive {operation} {_FORMS[operation]} --as NAME")
    if operation in ("difference", "splice"):
        if len(terms) != 2:
            raise wrong
        return list(terms), [1.0, -1.0]
    pairs = [term.rpartition("=") for term in terms]
    try:
        weights = [float(weight) for _, _, weight in pairs]
    except ValueError:
        raise wrong from None
    if not all(map(math.isfinite, weights)) or not all(name for name, _, _ in pairs):
        raise wrong
    if (len(terms) == 1) != (operation == "scale"):
        raise wrong
    return [name.strip() for name, _, _ in pairs], weights


def _store(db: str, reading: Reading, options: Options, replace: bool, dry_run: bool) -> Output:
    rewritten: list[str] = []

    def next_version(old: Series | None, new: Series) -> Revision:
        revision = revise(old, new, whole=replace, keep_lag=options.lag is None and not replace)
        if old is not None and revision.revised and not replace:
            rewritten.extend(check_same_subject(old, new, named=bool(options.name)))
        # A file's own % may be of something other than a rate, such as par.
        if (options.unit or not new.unit or new.unit == "fraction") and is_implausible_rate(revision.series):
            revision.series.refuse_absurd_rate()
        return revision

    with Database(db, create=not dry_run) as database:
        done = import_series(database, reading.series, next_version, dry_run)
        stale = _stale(done, list_series(database))
    rows = [describe(one.series) | {"added": one.added, "revised": one.revised, "removed": one.removed} for one in done]
    revisions = _revisions(done)

    def blocks() -> list[Block]:
        table = pd.DataFrame(rows)[["name", "unit", "first", "last", "count"]]
        table["unit"] = table["unit"].replace("", None)
        if dry_run:
            table["last_value"] = [one.series.values[-1] for one in done]
        title = "Dry run: nothing is stored" if dry_run else f"Imported into {database.name}"
        shown: list[Block] = [Text(text) for text in reading.understood if dry_run or is_derived(text)]
        shown.append(Table(title, table, most_rows=None if dry_run else 40, exact=True))
        if changes := _changes(done):
            shown.append(Text("\n".join(changes)))
        return shown + [Table("Revised values", revisions, most_rows=10, exact=True)] * (not revisions.empty)

    data = {"series": rows, "revisions": revisions, "understood": reading.understood, "dry_run": dry_run}
    findings = as_warnings(finding for one in done for finding in check(one.series))
    return Output(data, blocks, [*reading.warnings, *rewritten[:_REWRITES_SHOWN], *stale, *_future(done), *findings])


def _future(done: Sequence[Revision]) -> list[str]:
    tomorrow = to_day(dt.date.today()) + 1
    late = [
        one.series for one in done if one.series.days[-1] > tomorrow + 31 * PERIOD_MONTHS.get(one.series.frequency, 0)
    ]
    return [f"'{one.name}' has values dated in the future, up to {iso(one.days[-1])}." for one in late[:1]]


def _stale(done: Sequence[Revision], stored: Sequence[Mapping[str, Any]]) -> list[str]:
    """A derived series keeps its values when what it was made from changes."""
    derived = [row for row in stored if is_derived(row["origin"])]
    return [
        f"'{row['name']}' was derived from an earlier version of '{one.series.name}'. Derive it again to update it."
        for one in done
        if one.changed
        for row in derived
        if f"'{one.series.name}' v" in row["origin"]
    ]


def _revisions(done: Sequence[Revision]) -> pd.DataFrame:
    frames = []
    for one in done:
        if one.old is not None and one.revised:
            days = revised_days(one.old, one.series)
            old, new = (series.values[series.days.searchsorted(days)] for series in (one.old, one.series))
            frames.append(pd.DataFrame({"name": one.series.name, "date": as_dates(days), "old": old, "new": new}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _changes(done: Sequence[Revision]) -> list[str]:
    """Say what became of each series that was already stored."""
    lines = []
    for one in done:
        if (old := one.old) is not None and one.changed:
            new, counts = one.series, {"added": one.added, "revised": one.revised, "removed": one.removed}
            facts = [f"{count:,} {what}" for what, count in counts.items() if count]
            facts += [f"unit changed from {old.unit or 'none'} to {new.unit or 'none'}"] * (old.unit != new.unit)
            facts += [f"lag changed from {old.lag_days} to {new.lag_days} days"] * (old.lag_days != new.lag_days)
            lines.append(f"- {new.name}, version {new.version}: {', '.join(facts) or 'the same values'}.")
    if same := [one.series.name for one in done if not one.changed]:
        lines.append(f"- {same[0]} is unchanged." if len(same) == 1 else f"- {len(same):,} series are unchanged.")
    return lines
