"""Bring series into the store, and report what changed."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.commands.data import describe
from backtest.commands.output import Output
from backtest.history.inputs import market_data
from backtest.reports.blocks import Block, Table, Text
from backtest.store.database import Database
from backtest.store.series import import_series, list_lineages, stored_data
from marketdata.checks import as_warnings, check, is_implausible_rate
from marketdata.dates.days import as_dates, iso, to_day
from marketdata.derived import splice, weighted_sum
from marketdata.errors import InputError, unknown
from marketdata.lineage import Lineage
from marketdata.notices import Notice
from marketdata.readers.options import Options
from marketdata.readers.series import SeriesReading, read_files
from marketdata.revisions import Revision, check_same_subject, revise, revised_days
from marketdata.series import PERIOD_MONTHS, Series, checked_name
from marketdata.units import tidy_unit

_REWRITES_SHOWN = 3
_LONGEST_MONTH = 31  # days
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
    operation = operation.lower()
    if operation not in _FORMS:
        raise unknown("operation", operation, _FORMS)
    if operation != "splice" and (at or adjust != "none"):
        raise InputError("--at and --adjust apply only to a splice.")
    name, unit = checked_name(name), tidy_unit(unit or "")
    names, weights = _terms(operation, terms)
    if name.casefold() in map(str.casefold, names):
        raise InputError(f"'{name}' cannot be derived from itself. Give --as a new name.")
    with Database(db, create=False) as database:
        data = market_data(stored_data(database))
        inputs = [data[term] for term in names]
        if name in data and not data[name].lineage.is_derived:
            raise InputError(f"'{name}' already holds values from {data[name].origin}. Give --as a new name.")
    if operation == "splice":
        series = splice(name, inputs[0], inputs[1], to_day(at) if at else None, adjust.lower(), unit)
    else:
        series = weighted_sum(name, list(zip(inputs, weights, strict=True)), unit)
    reading = SeriesReading([series], [f"{name} is {series.origin}"], [])
    return _store(db, reading, Options(unit=[unit]), replace=True, dry_run=dry_run)


def _terms(operation: str, terms: Sequence[str]) -> tuple[list[str], list[float]]:
    """Give the names of the series and their weights."""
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
    fitting = "scale" if len(terms) == 1 else "blend"
    if operation != fitting:
        raise wrong
    return [name.strip() for name, _, _ in pairs], weights


def _store(db: str, reading: SeriesReading, options: Options, replace: bool, dry_run: bool) -> Output:
    rewritten: list[Notice] = []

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
        lineages = list_lineages(database)
    rows = [_row(revision) for revision in done]
    revised_values = _revised_values(done)

    def blocks() -> list[Block]:
        table = pd.DataFrame(rows)[["name", "unit", "first", "last", "count"]]
        table["unit"] = table["unit"].replace("", None)
        shown: list[Block] = []
        if dry_run or any(series.lineage.is_derived for series in reading.series):
            shown += map(Text, reading.understood)
        if dry_run:
            table["last_value"] = [revision.series.values[-1] for revision in done]
            shown.append(Table("Dry run: nothing is stored", table, most_rows=None, exact=True))
        else:
            shown.append(Table(f"Imported into {database.name}", table, most_rows=40, exact=True))
        if changes := _changes(done):
            shown.append(Text("\n".join(changes)))
        if not revised_values.empty:
            shown.append(Table("Revised values", revised_values, most_rows=10, exact=True))
        return shown

    data = {"series": rows, "revisions": revised_values, "understood": reading.understood, "dry_run": dry_run}
    findings = as_warnings(finding for revision in done for finding in check(revision.series))
    warnings = [*reading.warnings, *rewritten[:_REWRITES_SHOWN], *_stale(done, lineages), *_future(done), *findings]
    return Output(data, blocks, warnings)


def _row(revision: Revision) -> dict[str, Any]:
    return describe(revision.series) | _counts(revision)


def _counts(revision: Revision) -> dict[str, int]:
    return {"added": revision.added, "revised": revision.revised, "removed": revision.removed}


def _future(done: Sequence[Revision]) -> list[Notice]:
    """Warn of the first series with dates to come. It may be tomorrow elsewhere, and a period is dated by its end."""
    tomorrow = to_day(dt.date.today()) + 1
    for revision in done:
        series = revision.series
        if series.days[-1] > tomorrow + _LONGEST_MONTH * PERIOD_MONTHS.get(series.frequency, 0):
            text = f"'{series.name}' has values dated in the future, up to {iso(series.days[-1])}."
            return [Notice("future_dates", text, series.name)]
    return []


def _stale(done: Sequence[Revision], lineages: Sequence[tuple[str, Lineage]]) -> Iterator[Notice]:
    """A derived series keeps its values when what it was made from changes."""
    derived = [(name, lineage) for name, lineage in lineages if lineage.is_derived]
    for changed in [revision.series.name for revision in done if revision.changed]:
        for name, lineage in derived:
            if lineage.rests_on(changed):
                text = f"'{name}' was derived from an earlier version of '{changed}'. Derive it again to update it."
                yield Notice("stale_derived_series", text, name)


def _revised_values(done: Sequence[Revision]) -> pd.DataFrame:
    frames = []
    for revision in done:
        old, new = revision.old, revision.series
        if old is not None and revision.revised:
            days = revised_days(old, new)
            before, after = old.values[old.days.searchsorted(days)], new.values[new.days.searchsorted(days)]
            frames.append(pd.DataFrame({"name": new.name, "date": as_dates(days), "old": before, "new": after}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _changes(done: Sequence[Revision]) -> list[str]:
    """Say what became of each series that was already stored."""
    lines = []
    for revision in done:
        old, new = revision.old, revision.series
        if old is None or not revision.changed:
            continue
        facts = [f"{count:,} {what}" for what, count in _counts(revision).items() if count]
        if old.unit != new.unit:
            facts.append(f"unit changed from {old.unit or 'none'} to {new.unit or 'none'}")
        if old.lag_days != new.lag_days:
            facts.append(f"lag changed from {old.lag_days} to {new.lag_days} days")
        lines.append(f"- {new.name}, version {new.version}: {', '.join(facts) or 'the same values'}.")
    if same := [revision.series.name for revision in done if not revision.changed]:
        lines.append(f"- {same[0]} is unchanged." if len(same) == 1 else f"- {len(same):,} series are unchanged.")
    return lines
