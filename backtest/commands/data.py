"""Import and look at series."""

from typing import Any

import pandas as pd

from backtest.commands.output import Output
from backtest.inputs import market_data
from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.store.database import Database
from backtest.store.series import list_series, stored_data
from marketdata.dates.days import as_dates, to_date
from marketdata.series import Series


def list_all(db: str) -> Output:
    with Database(db, create=False) as database:
        rows = list_series(database)
    if not rows:
        return Output({"series": rows}, lambda: [Text("No series are stored. Try 'tranchelab data import FILE'.")])
    return Output({"series": rows}, lambda: [Table("", pd.DataFrame(rows).drop(columns="origin"), most_rows=None)])


def show(db: str, name: str, version: int | None) -> Output:
    with Database(db, create=False) as database:
        series = market_data(stored_data(database, None if version is None else {name: version}))[name]
    observations = pd.DataFrame({"date": as_dates(series.days), "value": series.values})

    def blocks() -> list[Block]:
        return [
            Text(
                f"{series.name}, version {series.version}: {len(series.days):,} {series.frequency} values. "
                f"From {series.origin}"
            ),
            Chart(f"{series.name} ({series.unit or 'no unit'})", [Line("", observations["date"], series.values)]),
            Table("", observations, most_rows=10, exact=True),
        ]

    return Output(describe(series) | {"origin": series.origin, "observations": observations}, blocks)


def describe(series: Series) -> dict[str, Any]:
    return {
        "name": series.name,
        "unit": series.unit,
        "first": to_date(series.days[0]),
        "last": to_date(series.days[-1]),
        "count": len(series.days),
        "frequency": series.frequency,
        "version": series.version,
    }
