"""The demo: one story on the sample history, with a page to open and what to type next."""

import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from shutil import which
from typing import Any

from backtest.commands.output import Output
from backtest.commands.studies import run_and_store
from backtest.deals.deal import Deal, load_deal
from backtest.files import write_whole
from backtest.reports.blocks import Block, Chart, Figures, Heading, Table, Text
from backtest.store.database import Database
from backtest.store.recording import Recording
from backtest.studies.cash_cdo.cashflows import cashflows
from backtest.studies.result import Result
from backtest.studies.run import run
from backtest.surveillance.surveil import surveil
from backtest.workers.runner import Runner

PAGE = Path("tranchelab-demo.html")
_ISSUE, _NIGHT = "2006-07-03", "2008-10-31"


def demo(db: str, default_db: bool) -> Output:
    cpdo, clo = load_deal("cpdo-sample"), load_deal("clo-us")
    book = [
        load_deal(cpdo, {"name": "2006 CPDO", "issue": _ISSUE}),
        load_deal(clo, {"name": "2007 CLO", "issue": "2007-01-16", "holding": {"B": 1}, "model.mark_paths": 1000}),
        load_deal("cco-oil-sample", {"name": "Oil CCO", "issue": "2007-03-01"}),
    ]
    with Database(db) as database:

        def stored(study: Callable[..., Result], deals: Sequence[Deal], **options: Any) -> Result:
            recording = Recording(database, study.__name__, deals, Runner(progress=True))
            return run_and_store(recording, study, deals, options)

        vintages = stored(run, [cpdo], issue_from="1994-01-31", issue_to="2009-12-31", every="6m")
        note = stored(run, [cpdo], issue=_ISSUE)
        night = stored(surveil, book, as_of=_NIGHT, every="3m", paths=2000)
        flows = stored(cashflows, [clo], as_of="2018-01-16", breakeven=True)
    results = [vintages, note, night, flows]
    steps = next_steps(None if default_db else database.name, windows=os.name == "nt")
    written = write_whole({PAGE: lambda file: file.write(night.to_html().encode())}, night.about.guard)

    def blocks() -> Iterator[Block]:
        yield Heading("1. What would have happened?")
        yield Text("A CPDO sells leveraged credit protection. Issued twice a year from 1994 to 2009:")
        yield _first(vintages, Figures)
        ended = note.tables["results"].iloc[0]
        yield replace(
            _first(note, Chart),
            title=f"NAV of the note of {_ISSUE}, which lost {ended['loss']:.0%} on {ended['end']:%Y-%m-%d}",
        )
        yield Heading("2. Would a night of surveillance have warned?")
        yield _first(night, Table)
        yield Text(
            "Ratings are model-implied, and ? marks one that sampling error leaves in doubt. "
            "± is the change since the last review. Room is to a downgrade, and headroom to a trigger, in points.",
            quiet=True,
        )
        yield Heading("3. How many defaults can a CLO take?")
        columns = ["tranche", "wal", "irr", "breakeven_cdr"]
        yield Table(
            "Lives and yields if 2% of loans default a year, and the rate that brings a loss",
            flows.tables["summary"][columns],
            ["breakeven_cdr"],
        )
        yield Heading("Next")
        page = f"{PAGE}, written anew," if written.replaced else str(PAGE)
        yield Text(
            f"The history is a labelled proxy, and the deals are invented. Open {page} for that night's page. Then try:"
        )
        yield Text("\n".join(steps), verbatim=True)

    data = {
        **Output.of(vintages).data,
        "runs": [result.about.run for result in results],
        "next": steps,
        "page": str(PAGE),
    }
    return Output(data, lambda: list(blocks()))


def _first(result: Result, kind: type[Any]) -> Any:
    return next(block for block in result.blocks() if isinstance(block, kind))


def next_steps(db: str | None, windows: bool) -> list[str]:
    """Give the lines to type next, for this system's shell. The first enters the environment, if that is needed."""
    option = "" if db is None else f" --db {_quoted(db, windows)}"
    steps = [
        f"tranchelab simulate cpdo-standard --sampling importance{option}",
        f"tranchelab cashflows clo-us --cdr 0.02,0.05,0.1{option}",
        "tranchelab new clo-us",
        f"tranchelab data import YOUR_FILE.csv{option}",
    ]
    activate = Path(sys.prefix, "Scripts" if windows else "bin", "activate")
    if which("tranchelab") is not None or not activate.exists():
        return steps
    if activate.is_relative_to(Path.cwd()):
        activate = activate.relative_to(Path.cwd())
    script = _quoted(str(activate), windows)
    return [script if windows else f"source {script}", *steps]


def _quoted(word: str, windows: bool) -> str:
    return subprocess.list2cmdline([word]) if windows else shlex.quote(word)
