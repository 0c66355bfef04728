"""Bring series into the store, and report what changed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.commands.data import describe
from backtest.commands.output import Output
from backtest.reports.blocks import Block, Table, Text
from backtest.store.database import Database
from backtest.store.series import import_series
from marketdata.dates.days import as_dates
from marketdata.readers.options import Options
from marketdata.readers.series import Reading, read_files
from marketdata.revisions import Revision, revise, revised_days
from marketdata.series import Series


def import_files(db: str, files: Sequence[Path], replace: bool, dry_run: bool, **given: Any) -> Output:
    options = Options.of(**given)
    return _store(db, read_files(files, options), options, replace, dry_run)


def _store(db: str, reading: Reading, options: Options, replace: bool, dry_run: bool) -> Output:
    def next_version(old: Series | None, new: Series) -> Revision:
        return revise(old, new, whole=replace, keep_lag=options.lag is None and not replace)

    with Database(db, create=not dry_run) as database:
        done = import_series(database, reading.series, next_version, dry_run)
    rows = [describe(one.series) | {"added": one.added, "revised": one.revised, "removed": one.removed} for one in done]
    revisions = _revisions(done)

    def blocks() -> list[Block]:
        table = pd.DataFrame(rows)[["name", "unit", "first", "last", "count"]]
        table["unit"] = table["unit"].replace("", None)
        if dry_run:
            table["last_value"] = [one.series.values[-1] for one in done]
        title = "Dry run: nothing is stored" if dry_run else f"Imported into {database.name}"
        shown: list[Block] = [Text(text) for text in reading.understood if dry_run]
        shown.append(Table(title, table, most_rows=None if dry_run else 40, exact=True))
        if changes := _changes(done):
            shown.append(Text("\n".join(changes)))
        return shown + [Table("Revised values", revisions, most_rows=10, exact=True)] * (not revisions.empty)

    data = {"series": rows, "revisions": revisions, "understood": reading.understood, "dry_run": dry_run}
    return Output(data, blocks, reading.warnings)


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
            lines.append(f"- {new.name}, version {new.version}: {', '.join(facts)}.")
    if same := [one.series.name for one in done if not one.changed]:
        lines.append(f"- {same[0]} is unchanged." if len(same) == 1 else f"- {len(same):,} series are unchanged.")
    return lines
