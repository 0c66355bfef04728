"""The files that a command's output must not replace: the store, and whatever its run was made from."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from backtest.deals.deal import Deal
from backtest.files import Guard
from backtest.results import About
from backtest.store.database import Database
from backtest.store.series import list_series, list_versions

_DEAL_KIND = re.compile(rb"""(?im)^\W*kind\s*=\s*["']""")
_DEAL_HEAD_BYTES = 16_384
_SQLITE_SUFFIXES = ("", "-journal", "-wal", "-shm")


def guard_deals(database: Database, sources: Sequence[str], deals: Sequence[Deal]) -> Guard:
    """Guard a run that is about to start. A source is a deal file, a template's name or a folder of deals."""
    given = [Path(source).expanduser() for source in sources]
    deal_files = [file for path in given for file in (path, *path.glob("*.toml")) if file.is_file()]
    files = dict.fromkeys(deal_files, "the deal file") | _code(file for deal in deals for file in deal.code)
    return _guard(database, files, [one.note for deal in deals for one in deal.readings], ())


def guard_run(database: Database, about: About) -> Guard:
    """Guard a stored run. That keeps its deal and not the deal's path, so any deal file is taken to be its own."""
    guard = _guard(database, _code(about.code), about.notes, about.series)
    return lambda path: guard(path) or ("a deal file" if _is_deal_file(path) else None)


def _code(files: Iterable[str]) -> dict[Path, str]:
    return dict.fromkeys(map(Path, files), "your own code, or a file that it reads")


def _guard(database: Database, inputs: Mapping[Path, str], notes: Sequence[str], series_read: Iterable[str]) -> Guard:
    store = [Path(f"{database.file}{suffix}") for suffix in _SQLITE_SUFFIXES if database.file]
    files = {**inputs, **dict.fromkeys(store, "the store")}
    origins = [(row["origin"], row["name"]) for row in list_series(database)]
    origins += [(row["origin"], name) for name in series_read for row in list_versions(database, name)]

    def guard(path: Path) -> str | None:
        if what := next((what for file, what in files.items() if _same(file, path)), None):
            return what
        if not path.is_file():
            return None
        for name in {path.name, path.resolve().name}:
            # A run's notes say which file each table came from, as in "terms.pool is /deals/tape.csv."
            pattern = re.compile(rf"(\S+) is (?:sheet '.*?' of )?(.*?{re.escape(name)})\.( |$)")
            for read in filter(None, map(pattern.match, notes)):
                if _same(Path(read[2]), path):
                    return f"the file that was read for {read[1]}"
            # A series keeps its file's name and not its folder.
            for origin, series in origins:
                if f", {name}, " in f", {origin}, ":
                    return f"named like the file that '{series}' was imported from"
        return None

    return guard


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _is_deal_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_DEAL_HEAD_BYTES)
    return path.suffix.lower() == ".toml" or bool(_DEAL_KIND.search(head) and not head.startswith(b"<"))
