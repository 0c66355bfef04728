"""Look at stored series."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.commands.output import Output
from backtest.deals.book import load_book
from backtest.deals.deal import Deal
from backtest.deals.overrides import parse_settings
from backtest.deals.templates import templates
from backtest.history.inputs import market_data
from backtest.reports.blocks import Block, Chart, Heading, Line, Table, Text
from backtest.store.database import Database
from backtest.store.series import list_series, list_versions, stored_data
from marketdata.checks import Finding, as_warnings, check
from marketdata.dates.days import as_dates, to_date
from marketdata.errors import InputError
from marketdata.series import Series

_NOTHING = "No series are stored. Try 'tranchelab data import FILE'."
_SHOWN_OF_A_KIND = 5  # for each series, unless it was asked for by name


def list_all(db: str) -> Output:
    with Database(db, create=False) as database:
        rows = list_series(database)
    if not rows:
        return Output({"series": rows}, lambda: [Text(_NOTHING)])
    table = pd.DataFrame(rows).drop(columns=["origin", "frequency"]).replace({"unit": {"": None}})
    return Output({"series": rows}, lambda: [Table("", table, most_rows=None)])


def show(db: str, name: str, version: int | None) -> Output:
    with Database(db, create=False) as database:
        series = market_data(stored_data(database))[name]
        versions = list_versions(database, name)
        if version is not None:
            if version not in (known := [one["version"] for one in versions]):
                latest = f" The latest is {known[-1]}." if known else ""
                raise InputError(f"series '{name}' has no version {version}.{latest}")
            series = stored_data(database, {name: version})[name]
    observations = pd.DataFrame({"date": as_dates(series.days), "value": series.values})

    def blocks() -> list[Block]:
        lag = f", each known {series.lag_days} days after its period" * bool(series.lag_days)
        shown: list[Block] = [
            Text(f"{series.name}, version {series.version}: {len(series.days):,} {series.frequency} values{lag}."),
            Text(f"Origin: {series.origin}"),
            Chart(f"{series.name} ({series.unit or 'no unit'})", [Line("", observations["date"], series.values)]),
            Table("", observations, most_rows=10, exact=True),
        ]
        return shown + [Table("Versions", pd.DataFrame(versions), most_rows=10)] * (len(versions) > 1)

    about = {"lag_days": series.lag_days, "origin": series.origin, "versions": versions, "observations": observations}
    return Output(describe(series) | about, blocks, as_warnings(check(series)))


def check_inputs(db: str, names: Sequence[str], settings: Sequence[str]) -> Output:
    """Check series, and say how the tables of any deal among the names are read."""
    with Database(db, create=False) as database:
        stored = stored_data(database)
        data = market_data(stored)
        sources = [name for name in names if name not in data and _names_a_deal(name)]
        if settings and not sources:
            raise InputError("--set changes a deal, and none is named.")
        deals = load_book(sources, parse_settings(settings)) if sources else []
        series = [name for name in names if name not in sources] if names else stored.names
        checked = {one.name: check(one) for one in map(data.__getitem__, series)}
    rows = [
        vars(one) | {"first": to_date(one.first), "last": to_date(one.last)}
        for findings in checked.values()
        for one in findings
    ]

    def blocks() -> list[Block]:
        shown = [block for deal in deals for block in _readings(deal)]
        if not checked:
            return shown or [Text(_NOTHING)]
        flagged = {name: findings for name, findings in checked.items() if findings}
        lines = [line for name, own in flagged.items() for line in (name, *_listed(own, bool(names)), "")]
        found = f"{len(rows):,} finding{'s' * (len(rows) > 1)} in {len(flagged):,}" if rows else "no findings"
        return [*shown, Text("\n".join([*lines, f"Checked {len(checked):,} series: {found}. Nothing was changed."]))]

    tables = [{"deal": deal.name, **asdict(one)} for deal in deals for one in deal.readings]
    warnings = [notice.of_deals(deal.name) if len(deals) > 1 else notice for deal in deals for notice in deal.notices]
    return Output({"checked": list(checked), "findings": rows, "tables": tables}, blocks, warnings)


def _names_a_deal(name: str) -> bool:
    return name.lower().endswith(".toml") or name.lower() in templates() or Path(name).expanduser().is_dir()


def _readings(deal: Deal) -> Iterator[Block]:
    yield Heading(f"Tables of {deal.name}")
    for one in deal.readings:
        uses = [*one.used.items(), *((heading, "passed over") for heading in one.passed_over)]
        yield Text(f"{one.key} is {one.source}.")
        yield Table("", pd.DataFrame(uses, columns=["column", "use"]), most_rows=None)
        remarks = [*(f"By default, {key} is {value}." for key, value in one.defaults.items()), *one.remarks]
        yield from [Text("\n".join(f"- {text}" for text in remarks))] * bool(remarks)
    yield from [Text("Its keys are valid, and it names no file.")] * (not deal.readings)


def _listed(findings: Sequence[Finding], whole: bool) -> list[str]:
    lines = []
    for kind in dict.fromkeys(one.kind for one in findings):
        own = [f"- {one.detail}" for one in findings if one.kind == kind]
        if not whole and len(own) > _SHOWN_OF_A_KIND + 1:
            own[_SHOWN_OF_A_KIND:] = [f"- and {len(own) - _SHOWN_OF_A_KIND:,} more like it; name the series to see all"]
        lines += own
    return lines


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
