"""Tables of records, such as a pool's tape, read against a declared schema that accounts for every column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo

from marketdata.errors import InputError, refuse, some_of, suggestion, unknown
from marketdata.readers.bad_rows import refuse_rows
from marketdata.readers.cells.shapes import BLANK, NUMBER
from marketdata.readers.dialect import Dialect
from marketdata.readers.files.formats import read_grids
from marketdata.readers.files.limits import read_bytes
from marketdata.readers.layout.rows import find_layout
from marketdata.readers.table import Table
from marketdata.sections import Section, beside_deal, parse


@dataclass(frozen=True)
class Column:
    key: str
    spellings: tuple[str, ...] = ()  # best first, after the key itself; case and punctuation do not count
    required: bool = False
    default: str = ""  # what stands in where the table has no such column


@dataclass(frozen=True)
class Schema:
    """The columns of one kind of table."""

    columns: Sequence[Column]
    # Patterns for headings that could change the result if they went unused, each with what to say of it.
    weighty: Mapping[str, str] = field(default_factory=dict)


class TableKey(Section):
    """The long form of a key that names a file."""

    file: Any  # a path, or a DataFrame
    sheet: str | int | None = None
    columns: dict[str, str] | None = None  # the heading of each key, where the schema would not find it


@dataclass(frozen=True)
class Reading:
    """What became of each column of one table."""

    key: str  # of the deal
    source: str
    used: Mapping[str, str]  # by heading: what for
    passed_over: Sequence[str]
    defaults: Mapping[str, str]  # by key
    warnings: Sequence[str]

    @property
    def note(self) -> str:
        used = ", ".join(f"'{heading}' for {purpose}" for heading, purpose in self.used.items())
        passed_over = ", ".join(f"'{heading}'" for heading in self.passed_over)
        defaults = ", ".join(f"{key} is {default}" for key, default in self.defaults.items())
        parts = {"Used": used, "Passed over": passed_over, "By default": defaults}
        return f"{self.key} is {self.source}." + "".join(f" {name}: {text}." for name, text in parts.items() if text)


class Records:
    """A table with its columns matched to a schema. A reader claims any further column with `use`."""

    def __init__(self, table: Table, schema: Schema, key: str, mapped: Mapping[str, str]) -> None:
        self.table, self._schema, self._key = table, schema, key
        self.warnings: list[str] = []
        self._purposes: dict[int, str] = {}
        self.columns = _matched(table, schema, mapped)
        for name, column in self.columns.items():
            self.use(column, name)
        missing = [one.key for one in schema.columns if one.required and one.key not in self.columns]
        advice = f"Its columns are {some_of(table.names)}. Name it as in {key}.columns"
        refuse(f"cannot read {table.source}", [f"it has no column '{name}'. {advice}.{name}" for name in missing])

    def use(self, column: int, purpose: str) -> None:
        self._purposes[column] = purpose

    def reading(self) -> Reading:
        table, schema = self.table, self._schema
        filled = (table.grid.kinds != BLANK).any(axis=0)
        spare = [name for column, name in enumerate(table.names) if column not in self._purposes and filled[column]]
        warnings = [
            f"{table.source}: the column '{name}' is not used. {advice}"
            for name in spare
            if (advice := next((text for word, text in schema.weighty.items() if re.search(word, name, re.I)), ""))
        ]
        used = {table.names[column]: purpose for column, purpose in sorted(self._purposes.items())}
        defaults = {one.key: one.default for one in schema.columns if one.default and one.key not in self.columns}
        return Reading(self._key, table.source, used, spare, defaults, [*self.warnings, *warnings])


def names_a_table(value: object) -> bool:
    """Say whether a key's value is a path, a DataFrame or the long form, and not the records themselves."""
    return isinstance(value, str | Path) or hasattr(value, "to_csv") or (isinstance(value, Mapping) and "file" in value)


def open_records(value: object, info: ValidationInfo, schema: Schema) -> Records:
    """Read the table that a deal's key names. The deal keeps the account of it, and every run reports that."""
    context = info.context or {}
    key = f"{context.get('table')}.{info.field_name}"
    given = parse(TableKey, value if isinstance(value, Mapping) else {"file": value}, "")
    source = beside_deal(str(given.file), info) if isinstance(given.file, str | Path) else given.file
    records = Records(read_table(source, schema, given.sheet), schema, key, given.columns or {})
    if context.get("opened") is not None:
        context["opened"].append(records)
    return records


def read_table(source: Any, schema: Schema | None = None, sheet: str | int | None = None) -> Table:
    """Read a DataFrame, or the table in a file of any format.

    Of a workbook's sheets, it is the one named, or else the first with numbers that has most of the schema's columns.
    """
    if isinstance(source, Path):
        path, content = source, read_bytes(source)
    else:
        path, content = Path("the DataFrame"), source.to_csv(index=source.index.dtype.kind != "i").encode()
    grids = list(read_grids(content, path, Dialect()))
    if sheet is not None:
        named = [
            one for place, one in enumerate(grids, 1) if str(sheet).casefold() in (one.sheet.casefold(), str(place))
        ]
        if not named:
            raise InputError(f"{path}: {unknown('sheet', str(sheet), [one.sheet for one in grids])}")
        grids = named[:1]
    tables = [Table(path, layout) for grid in grids if (layout := find_layout(grid, dated=False))]
    if not tables:
        raise InputError(f"{path} has no rows under a header.")

    def fit(table: Table) -> tuple[int, float]:
        kinds = table.grid.kinds
        numeric = kinds.shape[1] > 1 and (kinds == NUMBER).sum() > 2
        return len(_matched(table, schema, {})) if schema else 0, float("inf") if numeric else (kinds != BLANK).sum()

    table = max(tables, key=fit)
    refuse_rows(table.source, table.layout.problems)
    table.refuse_garbled()
    return table


def _matched(table: Table, schema: Schema, mapped: Mapping[str, str]) -> dict[str, int]:
    keys, found = [one.key for one in schema.columns], {}
    for key, heading in mapped.items():
        if key not in keys:
            raise InputError(f"columns: {unknown('key', key, keys)}")
        if (column := table.find(heading)) is None:
            raise InputError(f"{table.source} has no column '{heading}'.{suggestion(heading, table.names)}")
        found[key] = column
    for one in schema.columns:
        columns = (table.find(spelling) for spelling in (one.key, *one.spellings))
        free = [column for column in columns if column is not None and column not in found.values()]
        if free and one.key not in found:
            found[one.key] = free[0]
    return found
