"""All that is needed to defend a result and to repeat it."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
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
from marketdata.series import Series

_DEAL_KIND = re.compile(rb"""(?im)^\W*kind\s*=\s*["']""")
_DEAL_HEAD_BYTES = 16_384


class SeriesVersions(dict[str, int]):
    """Versions by name. It also holds the series themselves, so that a result can be saved in any store."""

    read: Sequence[Series] = ()

    @classmethod
    def of(cls, read: Sequence[Series]) -> "SeriesVersions":
        versions = cls((one.name, one.version) for one in read)
        versions.read = read
        return versions


@dataclass(frozen=True)
class Provenance:
    """A result's inputs, as plain data. Reading it never loads a user's code."""

    deals: Sequence[Mapping[str, Any]]  # resolved: every default is filled in
    arguments: Mapping[str, Any]  # the study's keyword arguments, as JSON
    series: Mapping[str, int]  # the version of each series read; 0 where it is not stored
    code: Mapping[str, str]  # the SHA-256 of each of the user's files that was loaded
    notes: Sequence[str]
    warnings: Sequence[str]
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
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> "Provenance":
        """Describe a finished study. `span` holds the first and last days on which it read the market.

        The history that a model was fitted on counts too: all of it, if the study tried other models than the deals'.
        """
        models = [] if models_vary or abs(span[0]) == NEVER else [deal.instrument.model for deal in deals]
        fitted_from = min((model.history_from(span[0]) for model in models if model), default=-NEVER)
        assumed = [text for deal in deals for text in deal.instrument.assumptions()]
        unwise = [text for deal in deals for text in deal.warnings]
        if "issue" in arguments and not (arguments["issue"] or arguments.get("issue_from")):
            unwise += [
                f"{deal.name} is taken to be issued on {day}, its default_issue. For a real deal, set its issue key."
                for deal in deals
                if (day := deal.document.get("default_issue")) and "issue" not in deal.document
            ]
        readings = [one for deal in deals for one in deal.readings]
        assumed = [*(one.note for one in readings), *assumed]
        described = [f"{deal.name} is {text}." for deal in deals if (text := deal.instrument.description())]
        return cls(
            deals=[deal.document for deal in deals],
            arguments={key: value for key, value in arguments.items() if value is not None},
            series=SeriesVersions.of(data.read),
            code={path: digest for deal in deals for path, digest in deal.code.items()},
            notes=list(dict.fromkeys([*notes, *assumed, *described])),
            warnings=list(dict.fromkeys([*unwise, *warnings, *data.warnings(*span, fitted_from)])),
        )

    @property
    def name(self) -> str:
        return ", ".join(deal["name"] for deal in self.deals) or "no deal"

    @property
    def descriptions(self) -> list[str]:
        """The notes that say what each deal is."""
        starts = tuple(f"{deal['name']} is a" for deal in self.deals)
        return [text for text in self.notes if text.startswith(starts)]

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
        origins = [(one.origin, one.name) for one in read]
        return input_at(path, self.code, self.notes, origins) or ("a deal file" if _is_deal_file(path) else None)


def input_at(path: Path, code: Iterable[str], notes: Sequence[str], origins: Sequence[tuple[str, str]]) -> str | None:
    """Say which input a file is: a user's code, a table that a note names, or the origin of a named series."""
    if any(same_file(Path(file), path) for file in code):
        return "your own code, or a file that it reads"
    for name in {path.name, path.resolve().name} if path.is_file() else ():
        # A run's notes say which file each table came from, as in "terms.pool is /deals/tape.csv."
        pattern = re.compile(rf"(\S+) is (?:sheet '.*?' of )?(.*?{re.escape(name)})\.( |$)")
        for read in filter(None, map(pattern.match, notes)):
            if same_file(Path(read[2]), path):
                return f"the file that was read for {read[1]}"
        # A series keeps its file's name and not its folder.
        for origin, series in origins:
            if f", {name}, " in f", {origin}, ":
                return f"named like the file that '{series}' was imported from"
    return None


def _is_deal_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_DEAL_HEAD_BYTES)
    return path.suffix.lower() == ".toml" or bool(_DEAL_KIND.search(head) and not head.startswith(b"<"))
