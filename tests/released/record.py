"""Record a release for the tests of the two promises, from the invented data of scenario.py.

Run it in an empty folder, with the release's source first on PYTHONPATH: `python record.py DESTINATION`. The
destination must hold a `notebook.py`, written against that release's Python API, whose `answers` are recorded too.
"""

import gzip
import json
import os
import runpy
import shlex
import sqlite3
import sys
from contextlib import closing, redirect_stdout, suppress
from io import StringIO
from pathlib import Path

from scenario import COMMANDS, LATER_NIGHTS, NIGHTS, input_files
from surface import surface
from typer.main import get_command

import backtest
import cli
from backtest.deals.templates import templates

STORE = Path("tranchelab.db")


def answer(command):
    with redirect_stdout(StringIO()) as out, suppress(SystemExit):
        get_command(cli.app).main([*shlex.split(command), "--json"], "tranchelab")
    return json.loads(out.getvalue())


def store_without(prefix):
    """Give the store's bytes, with the folder taken off the paths that its runs name."""
    with closing(sqlite3.connect(STORE)) as store:
        for column in ("notes", "warnings"):
            store.execute(f"UPDATE runs SET {column} = replace({column}, ?, '')", [prefix])
        store.commit()
        store.execute("VACUUM")
    return STORE.read_bytes()


def record(folder):
    files, here = input_files(), f"{Path.cwd()}{os.sep}"
    deals = {name: backtest.load_deal(name) for name in templates()}
    for name, text in files.items():
        Path(name).write_text(text)
    answers = {command: answer(command) for command in [*COMMANDS.strip().splitlines(), *NIGHTS]}
    store = store_without(here)
    recorded = {
        "files": files,
        "answers": answers,
        "later_alerts": {command: answer(command)["alerts"] for command in LATER_NIGHTS},
        "notebook": runpy.run_path(str(folder / "notebook.py"))["answers"],
        "templates": {name: [path.read_text(), deals[name].document] for name, path in templates().items()},
    }
    commands = json.dumps(recorded).replace(here, "").encode()
    for local in (here, str(Path(cli.__file__).parent)):
        if local.encode() in store + commands:
            sys.exit(f"The record names {local}, which is a path of this machine.")
    (folder / "surface.json").write_text(json.dumps(surface(deals.values()), indent=0) + "\n")
    (folder / "commands.json.gz").write_bytes(gzip.compress(commands, mtime=0))
    (folder / "store.sqlite.gz").write_bytes(gzip.compress(store, mtime=0))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
