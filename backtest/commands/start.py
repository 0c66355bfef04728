"""A new user's first commands: the demo, and new deal files."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from shutil import which
from typing import Any

import pandas as pd

from backtest.commands.output import Output
from backtest.commands.studies import stored_result, work_of
from backtest.deals.deal import load_deal
from backtest.deals.templates import describe_templates, write_template
from backtest.reports.blocks import Block, Table, Text
from backtest.store.database import Database
from backtest.studies.cashflows import cashflows
from backtest.studies.result import Result
from backtest.studies.risk import risk
from backtest.studies.run import run
from backtest.studies.surveil import surveil
from backtest.workers.runner import Runner

_DEMO: list[tuple[Callable[..., Result], str, dict[str, Any]]] = [
    (run, "cpdo-sample", {"issue_from": "1994-01-31", "issue_to": "2009-12-31", "every": "6m"}),
    (surveil, "cpdo-sample", {"issue": "2006-07-03", "every": "3m", "paths": 4000}),
    (run, "cco-oil-sample", {"issue": "2012-03-01"}),
    (risk, "cdo-bb-pool", {"paths": 20_000, "levels": [0.99]}),
    (cashflows, "clo-us", {"as_of": "2018-01-16", "breakeven": True}),
]


def demo(db: str, default_db: bool) -> Output:
    results = []
    with Database(db) as database:
        for study, template, options in _DEMO:
            work = work_of(study, deals := [load_deal(template)], options)
            results.append(stored_result(database, study.__name__, deals, work, Runner(progress=True))[0])
    option, first = "" if default_db else f" --db {shlex.quote(database.name)}", results[0].about.run
    commands = [
        f"tranchelab run cpdo-sample --issue 1997-02-28{option}",
        f"tranchelab simulate cpdo-standard --set model.volatility=0.45{option}",
        f"tranchelab run clo-us --issue 2006-01-17{option}",
        f"tranchelab report {first} --html cpdo.html{option}",
        "tranchelab new cpdo-standard",
        f"tranchelab data import YOUR_FILE.csv{option}",
    ]
    activate = Path(sys.prefix, "bin", "activate")
    if which("tranchelab") is None and activate.exists():
        here = activate.relative_to(Path.cwd()) if activate.is_relative_to(Path.cwd()) else activate
        commands.insert(0, f"source {shlex.quote(str(here))}")

    def blocks() -> list[Block]:
        reports = [block for result in results for block in result.blocks()]
        return [
            *reports,
            Text(f"The runs are stored in {database.name}. Next, try:"),
            Text("\n".join(commands), verbatim=True),
        ]

    data = {**Output.of(results[0]).data, "runs": [result.about.run for result in results], "next": commands}
    return Output(data, blocks, list(dict.fromkeys(text for result in results for text in result.warnings)))


def new(template: str | None, output: Path | None) -> Output:
    if template is None:
        rows = describe_templates()
        hint = Text("Write one as a commented deal file with 'tranchelab new TEMPLATE'.")
        return Output({"templates": rows}, lambda: [Table("", pd.DataFrame(rows), most_rows=None), hint])
    path = write_template(template, output)
    return Output(
        {"file": str(path)},
        lambda: [Text(f"Wrote {path}. Edit it, and give its path wherever a command takes DEAL.")],
    )
