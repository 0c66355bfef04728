"""The files that a command's output must not replace: the store, and whatever its run was made from."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from backtest.deals.deal import Deal
from backtest.files import Guard, same_file
from backtest.store.database import Database
from backtest.store.series import list_lineages
from backtest.studies.provenance import Provenance, files_read, input_at, series_file_at

_SQLITE_SUFFIXES = ("", "-journal", "-wal", "-shm")


def guard_deals(database: Database, sources: Sequence[str], deals: Sequence[Deal]) -> Guard:
    """Guard a run that is about to start. A source is a deal file, a template's name or a folder of deals."""
    given = [Path(source).expanduser() for source in sources]
    deal_files = [file for path in given for file in (path, *path.glob("*.toml")) if file.is_file()]
    code = [file for deal in deals for file in deal.code]
    tables = files_read(reading for deal in deals for reading in deal.readings)
    return _guard(database, dict.fromkeys(deal_files, "the deal file"), (), lambda path: input_at(path, code, tables))


def guard_run(database: Database, about: Provenance) -> Guard:
    return _guard(database, {}, about.series, about.guard)


def _guard(database: Database, inputs: Mapping[Path, str], series_read: Iterable[str], others: Guard) -> Guard:
    store = [Path(f"{database.file}{suffix}") for suffix in _SQLITE_SUFFIXES if database.file]
    files = {**inputs, **dict.fromkeys(store, "the store")}
    lineages = list_lineages(database, every_version_of=series_read)

    def guard(path: Path) -> str | None:
        known = next((what for file, what in files.items() if same_file(file, path)), None)
        return known or others(path) or series_file_at(path, lineages)

    return guard
