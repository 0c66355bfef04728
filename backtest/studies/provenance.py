"""All that is needed to defend a result and to repeat it."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.deals.deal import Deal
from backtest.deals.writing import flatten
from backtest.files import same_file
from backtest.reports.blocks import Block, Heading, Table
from backtest.version import __version__
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day
from marketdata.key_reads import unrecorded
from marketdata.lineage import Lineage
from marketdata.notices import Notice, Severity, note
from marketdata.readers.records import Reading
from marketdata.series import Series

_DEAL_KIND = re.compile(rb"""(?im)^\W*kind\s*=\s*["']""")
_DEAL_HEAD_BYTES = 16_384


class SeriesVersions(dict[str, int]):
    """Versions by name. It also holds the series themselves, so that a result can be saved in any store."""

    read: Sequence[Series] = ()

    @classmethod
    def of(cls, read: Sequence[Series]) -> "SeriesVersions":
        versions = cls((series.name, series.version) for series in read)
        versions.read = read
        return versions


@dataclass(frozen=True)
class Provenance:
    """A result's inputs, as plain data. Reading it never loads a user's code."""

    deals: Sequence[Mapping[str, Any]]  # resolved: every default is filled in
    arguments: Mapping[str, Any] = field(default_factory=dict)  # the study's keyword arguments, as JSON
    series: Mapping[str, int] = field(default_factory=dict)  # the version of each series read; 0 if it is not stored
    code: Mapping[str, str] = field(default_factory=dict)  # the SHA-256 of each of the user's files that was loaded
    files: Mapping[str, str] = field(default_factory=dict)  # by its path: the key that each table was read for
    notices: Sequence[Notice] = ()
    version: str = __version__
    run: int | None = None
    date: str = field(default_factory=lambda: f"{dt.datetime.now(dt.UTC):%Y-%m-%d}")  # on which it ran, in UTC

    @classmethod
    def of(
        cls,
        deals: Sequence[Deal],
        data: MarketData,
        arguments: Mapping[str, Any],
        *,
        span: tuple[Day, Day] = (-NEVER, NEVER),
        models_vary: bool = False,
        notes: Iterable[Notice | str] = (),
        warnings: Iterable[Notice] = (),
        readings: Sequence[Reading] = (),
        replayed: bool = True,
    ) -> "Provenance":
        """Describe a finished study. `span` holds the first and last days on which it read the market.

        The history that a model was fitted on counts too: all of it, if the study tried other models than the deals'.
        `readings` are of tables that the study read beside the deals' own. An instrument's assumptions are those of a
        replay or a simulation, so are left out of a study that is not `replayed`.
        """
        readings = [*readings, *(reading for deal in deals for reading in deal.readings)]
        study_warnings, study_notes = list(warnings), list(notes)
        with unrecorded():
            notices = [notice for deal in deals for notice in deal.notices]
            notices += [*_undated(deals, arguments), *study_warnings]
            notices += data.warnings(*span, _fitted_from(deals, span[0], models_vary))
            notices += [text if isinstance(text, Notice) else note("method", text) for text in study_notes]
            notices += [note("input_table", reading.note, reading.key) for reading in readings]
            if replayed:
                notices += [note("assumption", text) for deal in deals for text in deal.instrument.assumptions()]
            for deal in deals:
                if description := deal.instrument.description():
                    notices.append(note("description", f"{deal.name} is {description}.", deal.name))
        return cls(
            deals=[deal.document for deal in deals],
            arguments={key: value for key, value in arguments.items() if value is not None},
            series=SeriesVersions.of(data.read),
            code={path: digest for deal in deals for path, digest in deal.code.items()},
            files=files_read(readings),
            notices=list(dict.fromkeys(notices)),
        )

    @property
    def name(self) -> str:
        return ", ".join(deal["name"] for deal in self.deals) or "no deal"

    @property
    def warning_notices(self) -> list[Notice]:
        return [notice for notice in self.notices if notice.severity is not Severity.NOTE]

    @property
    def note_notices(self) -> list[Notice]:
        return [notice for notice in self.notices if notice.severity is Severity.NOTE]

    @property
    def warnings(self) -> list[str]:
        return [notice.text for notice in self.warning_notices]

    @property
    def notes(self) -> list[str]:
        return [notice.text for notice in self.note_notices]

    @property
    def descriptions(self) -> dict[str, str]:
        """The note that says what each deal is, by the deal's name."""
        return {notice.subject: notice.text for notice in self.notices if notice.code == "description"}

    @property
    def small_print(self) -> list[str]:
        """The notes that a report ends with. It opens with the descriptions."""
        return [notice.text for notice in self.note_notices if notice.code != "description"]

    def has(self, code: str) -> bool:
        return any(notice.code == code for notice in self.notices)

    def blocks(self) -> list[Block]:
        """List it all, for the end of a report."""

        def listing(title: str, values: Any, *columns: str) -> Table:
            rows = [(key, str(value)) for key, value in flatten(values)]
            return Table(title, pd.DataFrame(rows, columns=columns or ("key", "value")), most_rows=100)

        tables = [
            *(listing(f"Deal {deal['name']}", deal) for deal in self.deals),
            listing("Options", {**self.arguments, "tranchelab version": self.version}),
            listing("Data", self.series, "series", "version"),
            listing("User's code", self.code, "file", "SHA-256"),
        ]
        return [Heading("Inputs"), *(table for table in tables if len(table.frame))]

    def table(self) -> pd.DataFrame:
        """List it all as keys and values, for an export."""
        inputs = {
            "version": self.version,
            "deal": {deal["name"]: deal for deal in self.deals},
            "option": self.arguments,
            "data version": self.series,
            "code": self.code,
            "warning": dict(enumerate(self.warnings, 1)),
            "note": dict(enumerate(self.notes, 1)),
        }
        return pd.DataFrame([(key, str(value)) for key, value in flatten(inputs)], columns=["key", "value"])

    def guard(self, path: Path) -> str | None:
        """Say what a file is, if it is one of these inputs. A deal's path is not kept, so any deal file counts."""
        read = self.series.read if isinstance(self.series, SeriesVersions) else ()
        lineages = [(series.name, series.lineage) for series in read]
        if what := input_at(path, self.code, self.files) or series_file_at(path, lineages):
            return what
        return "a deal file" if _is_deal_file(path) else None


def files_read(readings: Iterable[Reading]) -> dict[str, str]:
    return {str(reading.file): reading.key for reading in readings if reading.file is not None}


def input_at(path: Path, code: Iterable[str], files: Mapping[str, str]) -> str | None:
    """Say which input a file is, if it is a user's code or a table that was read for a key."""
    if any(same_file(Path(file), path) for file in code):
        return "your own code, or a file that it reads"
    for file, key in files.items():
        if path.is_file() and same_file(Path(file), path):
            return f"the file that was read for {key}"
    return None


def series_file_at(path: Path, lineages: Sequence[tuple[str, Lineage]]) -> str | None:
    """Say which series was imported from a file of this name. A series does not keep its file's folder."""
    if not path.is_file():
        return None
    for name in {path.name, path.resolve().name}:
        for series, lineage in lineages:
            if name in lineage.sources:
                return f"named like the file that '{series}' was imported from"
    return None


def _fitted_from(deals: Sequence[Deal], first: Day, models_vary: bool) -> Day:
    """Give the first day of the history that the deals' models were fitted on, for a study that began on `first`."""
    if models_vary or abs(first) == NEVER:
        return -NEVER
    models = [deal.instrument.model for deal in deals if deal.instrument.model]
    return min((model.history_from(first) for model in models), default=-NEVER)


def _undated(deals: Sequence[Deal], arguments: Mapping[str, Any]) -> Iterator[Notice]:
    """Warn where a study that takes an issue date had only a template's."""
    if "issue" not in arguments or arguments["issue"] or arguments.get("issue_from"):
        return
    for deal in deals:
        if (day := deal.document.get("default_issue")) and "issue" not in deal.document:
            text = f"{deal.name} is taken to be issued on {day}, its default_issue. For a real deal, set its issue key."
            yield Notice("default_issue", text, deal.name)


def _is_deal_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_DEAL_HEAD_BYTES)
    return path.suffix.lower() == ".toml" or bool(_DEAL_KIND.search(head) and not head.startswith(b"<"))
