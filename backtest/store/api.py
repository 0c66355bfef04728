"""The store, as a script or a notebook uses it."""

import os
import warnings
import weakref
from dataclasses import replace
from pathlib import Path
from typing import cast

import pandas as pd

from backtest.arguments import for_python
from backtest.history.inputs import Data, market_data, series_in
from backtest.store.database import Database
from backtest.store.runs import list_runs, load_run, save_run
from backtest.store.series import import_series, keep_series, list_series, stored_data
from backtest.studies.provenance import SeriesVersions
from backtest.studies.result import Result, StoredResult
from marketdata.checks import as_warnings, check
from marketdata.dataset import MarketData
from marketdata.errors import InputError, suggestion
from marketdata.readers.frames import to_frame
from marketdata.revisions import Revision, check_same_subject, revise
from marketdata.series import Series


class Store:
    """The database that the command line uses: a SQLite file, or a PostgreSQL URL.

    By default it is the one in `TRANCHELAB_DB`, or else `tranchelab.db`. Only `add` and `save` create or change it.

    >>> store = backtest.Store("book.db")
    >>> run = store.save(backtest.run("cpdo-sample", store.data, issue="2006-07-03"))
    >>> store.load(run).results
    """

    @for_python
    def __init__(self, url: str | os.PathLike[str] | None = None) -> None:
        if url is None:
            url = os.environ.get("TRANCHELAB_DB") or "tranchelab.db"
        address = os.fspath(url)
        with Database(address, create=False) as database:
            self._name = database.name
            self.address = str(Path.cwd() / database.file) if database.file else address

    @property
    @for_python
    def data(self) -> MarketData:
        """The latest version of every series, for any study's `data`. Each is loaded when it is first read."""
        database = Database(self.address, create=False)
        weakref.finalize(data := stored_data(database), database.close)
        return data

    @for_python
    def add(self, data: Data) -> pd.DataFrame:
        """Import DataFrames or files, all or none, and give a row a series. New dates are added, and others revised.

        >>> backtest.Store("book.db").add(backtest.read("spreads.csv", unit="bp"))
        """
        doubts: list[str] = []

        def next_version(old: Series | None, new: Series) -> Revision:
            revision = revise(old, new, keep_lag=True)
            doubts.extend(map(str, check_same_subject(old, new, named=True) if old else ()))
            if old and old.unit != revision.series.unit:
                doubts.append(f"The unit of '{old.name}' changed from {old.unit or 'none'} to {revision.series.unit}.")
            return revision

        incoming = MarketData.of(series_in(data))
        with Database(self.address) as database:
            done = import_series(database, [incoming[name] for name in incoming.names], next_version)
        for text in (
            *doubts,
            *as_warnings(found for revision in done if revision.changed for found in check(revision.series)),
        ):
            warnings.warn(str(text), stacklevel=3)
        rows = [
            (revision.series.name, revision.series.unit, revision.series.version, revision.added, revision.revised)
            for revision in done
        ]
        return pd.DataFrame(rows, columns=["name", "unit", "version", "added", "revised"])

    @for_python
    def series(self, *names: str) -> pd.DataFrame:
        """Give the named series as a frame, or with no names a list of all that are stored.

        >>> backtest.Store("book.db").series("sample_wti")
        """
        with Database(self.address, create=False) as database:
            if not names:
                return pd.DataFrame(list_series(database))
            data = market_data(stored_data(database))
            for name in names:
                if name not in data:
                    raise InputError(f"there is no series '{name}' in {self._name}.{suggestion(name, data.names)}")
            return to_frame(data[name] for name in names)

    @for_python
    def save(self, result: Result) -> int:
        """Store a result with the data that it read, and give its run's number. No stored series is revised by it.

        >>> backtest.Store("book.db").save(backtest.simulate("cpdo-standard", paths=2000))
        """
        if not isinstance(result, Result) or not isinstance(read := result.about.series, SeriesVersions):
            raise InputError(f"save takes the result of a study, not {type(result).__name__}. For data, use add.")
        with Database(self.address) as database:
            about = replace(result.about, series=keep_series(database, read.read))
            return save_run(database, replace(result, about=about)).about.run or 0

    @for_python
    def load(self, run: int) -> StoredResult:
        """Give a stored run's result, whether a command or `save` stored it. None of a user's code is loaded.

        >>> backtest.Store("book.db").load(1).tables
        """
        with Database(self.address, create=False) as database:
            result = load_run(database, run)
            data = stored_data(database, result.about.series)
            series = SeriesVersions.of([data[name] for name in data.names])
        return cast(StoredResult, replace(result, about=replace(result.about, series=series)))

    @for_python
    def runs(self) -> pd.DataFrame:
        """List the stored runs, oldest first. Times are in UTC.

        >>> backtest.Store("book.db").runs()
        """
        with Database(self.address, create=False) as database:
            return pd.DataFrame(list_runs(database), columns=["run", "kind", "status", "deal", "started"])

    def __repr__(self) -> str:
        return f"<store {self._name}>"
