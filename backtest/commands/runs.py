"""Look at, export, repeat and delete stored runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.commands.guards import guard_run
from backtest.commands.output import Output
from backtest.commands.studies import run_and_store
from backtest.corrections import Correction, corrections_behind, unexplained
from backtest.deals.deal import load_deal
from backtest.files import Written, write_whole
from backtest.reports.blocks import Block, Figure, Figures, Heading, Table, Text
from backtest.reports.export import export_tables
from backtest.store.database import Database, revisions
from backtest.store.recording import Recording
from backtest.store.runs import delete_run, list_runs, load_about, load_run
from backtest.studies.comparison import (
    headline_differences,
    input_differences,
    result_differences,
    tables_not_reproduced,
)
from backtest.studies.provenance import Provenance
from backtest.studies.registry import study_function
from backtest.workers.runner import Runner
from marketdata.errors import InputError
from marketdata.notices import Notice


def list_all(db: str) -> Output:
    with Database(db, create=False) as database:
        rows = list_runs(database)
    if not rows:
        return Output({"runs": rows}, lambda: [Text("No runs are stored. Try 'tranchelab demo'.")])
    shown = pd.DataFrame([row | {"started": f"{row['started']:%Y-%m-%d %H:%M} UTC"} for row in rows])
    return Output({"runs": rows}, lambda: [Table("", shown, most_rows=None)])


def show(db: str, run: int) -> Output:
    """The report, and then every input."""
    with Database(db, create=False) as database:
        result = load_run(database, run)
    about, output = result.about, Output.of(result)
    inputs = {
        "deals": about.deals,
        "arguments": about.arguments,
        "data_versions": about.series,
        "code": about.code,
    }
    data = {**output.data, **inputs, "version": about.version}
    return replace(output, data=data, blocks=lambda: [*result.blocks(), *about.blocks()])


def report(db: str, run: int, html: Path | None, detail: bool) -> Output:
    with Database(db, create=False) as database:
        result = load_run(database, run)
        if html is None:
            return Output.of(result, detail)
        guard = guard_run(database, result.about)
    return _wrote(run, write_whole({html: lambda file: file.write(result.to_html().encode())}, guard))


def export(db: str, run: int, output: Path | None, form: str | None, table: str | None) -> Output:
    with Database(db, create=False) as database:
        result = load_run(database, run)
        guard = guard_run(database, result.about)
    tables = result.tables | {"inputs": result.about.table()}
    return _wrote(run, export_tables(tables, f"run-{run}", output, form, table, guard))


def _wrote(run: int, written: Written) -> Output:
    data = {"run": run, "files": list(map(str, written.paths))}
    return Output(data, lambda: [Text(f"Wrote {path}") for path in written.paths], remarks=written.remarks)


def compare(db: str, first: int, second: int) -> Output:
    with Database(db, create=False) as database:
        ours, theirs = load_run(database, first), load_run(database, second)
    inputs, results = input_differences(ours, theirs), result_differences(ours, theirs)
    headlines = headline_differences(ours, theirs)
    names = {"first": f"run {first}", "second": f"run {second}"}

    def blocks() -> list[Block]:
        def listed(what: str, table: pd.DataFrame, title: str) -> Block:
            if table.empty:
                return Text(f"The {what} are the same.")
            return Table(title, table.rename(columns=names), most_rows=None, exact=True)

        shown: list[Block] = [Heading(f"Runs {first} and {second}"), listed("inputs", inputs, "Inputs that differ")]
        if len(headlines):
            shown.append(Table("Headline figures", headlines.rename(columns=names)))
        return [*shown, listed("results", results, "All results that differ")]

    return Output({"runs": [first, second], "inputs": inputs, "results": results}, blocks)


def rerun(db: str, run: int, trusted: Sequence[Path], workers: int, scheduler: str | None) -> Output:
    """Repeat a run on the data versions that it read, and say whether the results are the same."""
    with Database(db, create=False) as database:
        kind, about = load_about(database, run)
        deals = [load_deal(document) for document in _confirmed(about, trusted)]
        runner = Runner(workers, scheduler, progress=True)
        recording = Recording(database, kind, deals, runner, versions=about.series)
        result = run_and_store(recording, study_function(kind), deals, about.arguments)
        differing = tables_not_reproduced(load_run(database, run), result)
    corrections = corrections_behind(result.kind, about, differing)
    warnings, remarks = list(result.about.warning_notices), []
    if sorted(about.code.values()) != sorted(result.about.code.values()):
        files = ", ".join(result.about.code)
        warnings.append(Notice("code_changed", f"The code in {files} has changed since run {run}.", files))
    if differing:
        text = f"The results differ from run {run}. See 'tranchelab runs compare {run} {result.about.run}'."
        warnings.append(Notice("rerun_differs", text))
    else:
        remarks.append(f"The results are the same as those of run {run}.")
    word = "DIFFERENT" if differing else "the same"
    verdict: list[Block] = [Figures([Figure(f"Rerun of run {run}", word, f"stored as run {result.about.run}")])]
    if differing and about.version != result.about.version:
        verdict += _across_versions(about, result.about, differing, corrections)
    output = Output.of(result)
    data = {
        **output.data,
        "same": not differing,
        "versions": {"stored": about.version, "rerun": result.about.version},
        "corrections": [
            {"version": correction.version, "code": correction.code, "text": correction.text}
            for correction in corrections
        ],
        "unexplained": unexplained(differing, corrections),
    }
    notices = [*warnings, *result.about.note_notices]
    return replace(output, data=data, blocks=lambda: [*verdict, *output.blocks()], notices=notices, remarks=remarks)


def _across_versions(
    stored: Provenance, again: Provenance, differing: Sequence[str], corrections: Sequence[Correction]
) -> list[Block]:
    """Name both versions, the corrections that can account for the difference, and the tables that none touches."""
    lines = [f"Run {stored.run} was made by tranchelab {stored.version}, and this rerun by {again.version}."]
    lines += [f"Corrected in {correction.version}: {correction.text}" for correction in corrections]
    if tables := unexplained(differing, corrections):
        lines.append(f"No known correction explains the difference in these tables: {', '.join(tables)}.")
    return [Text(line) for line in lines]


def delete(db: str, run: int) -> Output:
    with Database(db, create=False) as database:
        delete_run(database, run)
    return Output({"deleted": run}, lambda: [Text(f"Deleted run {run}. The series that it read are kept.")])


def upgrade(db: str) -> Output:
    with Database(db, upgrade=True) as database:
        found, latest = database.found_version, revisions()[-1]
    done = "is already at" if found == latest else "now has"
    return Output({"from": found, "to": latest}, lambda: [Text(f"{database.name} {done} schema {latest}.")])


def _confirmed(about: Provenance, trusted: Sequence[Path]) -> list[Any]:
    """Point each `file.py:Class` in the stored deals at a file that the user has named, or refuse to load it."""
    by_name = {path.name.lower(): path.resolve() for path in trusted}

    def confirm(node: Any) -> Any:
        if isinstance(node, Mapping):
            return {key: confirm(value) for key, value in node.items()}
        if isinstance(node, list):
            return [confirm(value) for value in node]
        file, _, name = node.rpartition(":") if isinstance(node, str) else ("", "", "")
        if not file.lower().endswith(".py"):
            return node
        exact = next((path.resolve() for path in trusted if str(path.resolve()) == file.strip()), None)
        if (path := exact or by_name.get(Path(file).name.lower())) is None:
            raise InputError(f"run {about.run} loads code from {file}. If you trust that file, add --trust {file}.")
        return f"{path}:{name}"

    return [confirm(document) for document in about.deals]
