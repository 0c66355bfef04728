"""Look at stored series."""

from collections.abc import Iterator, Mapping, Sequence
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
            known = [row["version"] for row in versions]
            if version not in known:
                latest = f" The latest is {known[-1]}." if known else ""
                raise InputError(f"series '{name}' has no version {version}.{latest}")
            series = stored_data(database, {name: version})[name]
    observations = pd.DataFrame({"date": as_dates(series.days), "value": series.values})

    def blocks() -> list[Block]:
        lag = f", each known {series.lag_days} days after its period" if series.lag_days else ""
        shown: list[Block] = [
            Text(f"{series.name}, version {series.version}: {len(series.days):,} {series.frequency} values{lag}."),
            Text(f"Origin: {series.origin}"),
            Chart(f"{series.name} ({series.unit or 'no unit'})", [Line("", observations["date"], series.values)]),
            Table("", observations, most_rows=10, exact=True),
        ]
        if len(versions) > 1:
            shown.append(Table("Versions", pd.DataFrame(versions), most_rows=10))
        return shown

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
        wanted = [name for name in names if name not in sources] if names else stored.names
        checked = {data[name].name: check(data[name]) for name in wanted}
    rows = [
        asdict(finding) | {"first": to_date(finding.first), "last": to_date(finding.last)}
        for findings in checked.values()
        for finding in findings
    ]

    def blocks() -> list[Block]:
        shown = [block for deal in deals for block in _readings(deal)]
        if checked:
            shown.append(_findings(checked, in_full=bool(names)))
        return shown or [Text(_NOTHING)]

    tables = [{"deal": deal.name, **reading.published()} for deal in deals for reading in deal.readings]
    warnings = [notice.of_deals(deal.name) if len(deals) > 1 else notice for deal in deals for notice in deal.notices]
    return Output({"checked": list(checked), "findings": rows, "tables": tables}, blocks, warnings)


def _names_a_deal(name: str) -> bool:
    return name.lower().endswith(".toml") or name.lower() in templates() or Path(name).expanduser().is_dir()


def _readings(deal: Deal) -> Iterator[Block]:
    yield Heading(f"Tables of {deal.name}")
    for reading in deal.readings:
        uses = [*reading.used.items(), *((heading, "passed over") for heading in reading.passed_over)]
        yield Text(f"{reading.key} is {reading.source}.")
        yield Table("", pd.DataFrame(uses, columns=["column", "use"]), most_rows=None)
        defaults = [f"By default, {key} is {value}." for key, value in reading.defaults.items()]
        if remarks := [*defaults, *reading.remarks]:
            yield Text("\n".join(f"- {text}" for text in remarks))
    if not deal.readings:
        yield Text("Its keys are valid, and it names no file.")


def _findings(checked: Mapping[str, Sequence[Finding]], in_full: bool) -> Text:
    flagged = {name: findings for name, findings in checked.items() if findings}
    lines = []
    for name, findings in flagged.items():
        lines += [name, *_listed(findings, in_full), ""]
    count = sum(map(len, flagged.values()))
    found = f"{count:,} {'finding' if count == 1 else 'findings'} in {len(flagged):,}" if count else "no findings"
    return Text("\n".join([*lines, f"Checked {len(checked):,} series: {found}. Nothing was changed."]))


def _listed(findings: Sequence[Finding], in_full: bool) -> list[str]:
    lines = []
    for kind in dict.fromkeys(finding.kind for finding in findings):
        alike = [f"- {finding.detail}" for finding in findings if finding.kind == kind]
        if in_full or len(alike) <= _SHOWN_OF_A_KIND + 1:
            lines += alike
        else:
            lines += alike[:_SHOWN_OF_A_KIND]
            lines.append(f"- and {len(alike) - _SHOWN_OF_A_KIND:,} more like it; name the series to see all")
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
