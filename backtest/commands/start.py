"""New deal files, from the templates."""

from pathlib import Path

import pandas as pd

from backtest.commands.output import Output
from backtest.deals.templates import describe_templates, write_template
from backtest.reports.blocks import Table, Text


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
