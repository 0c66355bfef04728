"""A table matched to its schema: its cells by key, and the account of what became of each column and row."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, TypeVar

import numpy as np

from marketdata.arrays import Floats, Mask
from marketdata.errors import InputError, Problem, Wording, joined, problems_in, refuse, some_of, suggestion, unknown
from marketdata.notices import Notice
from marketdata.readers.cells.shapes import BLANK, MISSING, NUMBER, shape_of
from marketdata.readers.records.reading import Reading
from marketdata.readers.records.schema import Column, Schema, full_headings, words
from marketdata.readers.records.unit_guess import SizeRule, guess_unit
from marketdata.readers.table import InputTable
from marketdata.readers.words import squeezed
from marketdata.sections import Section, parse
from marketdata.units import RATE_UNITS, split_unit

S = TypeVar("S", bound=Section)

_PLACES_SHOWN = 8
_ROW_LETTERS_SHOWN = 40
_LEAST_CELLS_OF_A_RECORD = 3  # a title or a footer with fewer is a label and its figure
_MISSPELT = 0.85  # how like a key a heading must be to pass for a slip of the pen


class Records:
    """A table with its columns matched to a schema. A reader claims any further column with `use`."""

    def __init__(self, table: InputTable, schema: Schema, key: str, mapped: Mapping[str, str]) -> None:
        self.table, self.key, self._schema, self._mapped = table, key, schema, mapped
        self.headings = full_headings(table)
        self.warnings: list[Notice] = []
        self.remarks: list[str] = []
        self._units: dict[int, str] = {}  # those that the deal states
        self._assumed: dict[str, str] = {}  # by heading: the unit of each column that states none
        self.groups = schema.match(self.headings, {name: self._named(name, text) for name, text in mapped.items()})
        self.columns = {name: columns[0] for name, columns in self.groups.items()}
        self._purposes: dict[int, str] = {}
        self._defaults = {wanted.key: wanted.default for wanted in schema.columns if wanted.default}
        self._defaulted = {name: text for name, text in self._defaults.items() if name not in self.columns}
        for name, columns in self.groups.items():
            for column in columns:
                self.use(column, name)
        self.refuse(self._doubts())
        self._account_for_margins()

    def __len__(self) -> int:
        return len(self.table.lines)

    def __contains__(self, key: str) -> bool:
        return key in self.columns

    def use(self, column: int, purpose: str) -> None:
        self._purposes[column] = purpose

    def release(self, column: int) -> None:
        """Give up a column whose cells are not what its heading promised."""
        key = self._purposes.pop(column)
        self.groups[key].remove(column)
        self._assumed.pop(self.headings[column], None)
        self.columns = {name: columns[0] for name, columns in self.groups.items() if columns}

    def spare(self) -> list[int]:
        """Give the columns that hold something and are not used."""
        filled = (self.table.grid.kinds != BLANK).any(axis=0)
        return [column for column in np.flatnonzero(filled).tolist() if column not in self._purposes]

    def warn(self, code: str, text: str) -> None:
        """Warn about this table. The text follows the table's name and a colon, so it starts in lower case."""
        self.warnings.append(self._warning(code, text))

    def refuse(self, problems: Sequence[Wording]) -> None:
        refuse(f"cannot read {self.table.source}", problems)

    def limit(self, most: int) -> None:
        if len(self) > most:
            self.refuse([f"it has {len(self):,} rows, which is over the limit of {most:,}"])

    def how_to_name(self, key: str, heading: str = "HEADING") -> str:
        """Show the long form, for advice."""
        return f'{self.key} = {{ file = "...", columns = {{ {key} = "{heading}" }} }}'

    def places(self, rows: Mask | Sequence[bool]) -> str:
        lines = [str(line) for line, chosen in zip(self.table.lines, rows, strict=True) if chosen]
        more = f" and {len(lines) - _PLACES_SHOWN:,} more" if len(lines) > _PLACES_SHOWN else ""
        word = f"{self.table.row_word}s" if len(lines) > 1 else self.table.row_word
        return f"{word} {', '.join(lines[:_PLACES_SHOWN])}{more}"

    def pass_over(self, rows: Mask | Sequence[bool], why: str, weighty: bool = False) -> None:
        """Take rows out of the table, and say so: in a warning, if they could have changed the result."""
        if not any(rows):
            return
        if all(rows):
            self.refuse([f"every row is passed over: {why}"])
        if weighty:
            self.warn("rows_passed_over", f"passed over {self.places(rows)}: {why}.")
        else:
            self.remarks.append(f"Passed over {self.places(rows)}: {why}.")
        table = self.table
        self.table = InputTable(table.path, replace(table.layout, body=table.grid.rows(~np.array(rows))))

    def text(self, key: str) -> list[str]:
        """Give a key's cells, which are all blank if it has no column."""
        return self.table.text(self.columns[key]) if key in self else [""] * len(self)

    def stated(self, column: int) -> list[str]:
        """Give a column's cells, with a blank for each dash, `n/a` or the like."""
        missing = self.table.grid.kinds[:, column] == MISSING
        return ["" if gone else cell for cell, gone in zip(self.table.text(column), missing, strict=True)]

    def unit(self, column: int) -> str:
        return self._units.get(column) or self.table.units[column]

    def numbers(self, column: int, complete: bool = False) -> Floats:
        """Read a column in its own unit. A missing value is NaN, or is refused if the column must be `complete`."""
        if self._purposes.get(column) in self._defaults:
            self.table.refuse_broken_formulas([column])
        values = self.table.numbers(column)
        if complete:
            blank = np.flatnonzero(np.isnan(values)).tolist()
            self.refuse([f"{self.table.place(row)} has no value in column '{self.headings[column]}'" for row in blank])
        return values

    def rates(self, column: int, usual: str | SizeRule = "", to: str = "fraction", complete: bool = False) -> Floats:
        """Read rates or spreads, and convert them `to` a unit.

        A column that states no unit is in the `usual` one, or in the one that a rule guesses, or is refused.
        """
        values = self.numbers(column, complete)
        unit, heading = self.unit(column), self.headings[column]
        if not unit and isinstance(usual, SizeRule):
            unit = self.guess_unit([heading], values, usual)
        elif not unit and isinstance(usual, str):
            unit = usual
            if usual != "fraction":  # correlations and loadings are plain numbers, which need no remark
                self.assume_unit(heading, usual)
        if unit not in RATE_UNITS and np.nan_to_num(values).any():
            self._ask_for_unit(column)
        return (values * (RATE_UNITS.get(unit, 1.0) / RATE_UNITS[to])).round(12 if to == "fraction" else 10)

    def guess_unit(self, headings: Sequence[str], values: Floats, rule: SizeRule) -> str:
        """Guess the unit of the figures under some headings from their sizes, and report the guess."""
        unit = guess_unit(values, rule)
        for heading in headings:
            self.assume_unit(heading, unit)
        return unit

    def assume_unit(self, heading: str, unit: str) -> None:
        """Report that figures which state no unit are read in this one."""
        if unit:
            self._assumed[heading] = unit

    def rows(self, cells: Mapping[str, Sequence[Any] | Floats]) -> list[dict[str, Any]]:
        """Turn cells by key into one mapping a row. A blank cell is left out, and its default is reported."""
        rows: list[dict[str, Any]] = [{} for _ in range(len(self))]
        for key, column in cells.items():
            listed = column.tolist() if isinstance(column, np.ndarray) else column
            for row, cell in zip(rows, listed, strict=True):
                if cell != "" and cell == cell:  # NaN differs from itself
                    row[key] = cell
            blank = [key not in row for row in rows]
            if key in self._defaults and key in self and any(blank):
                self._defaulted[key] = f"{self._defaults[key]} on {self.places(blank)}"
        return rows

    def parsed(self, section: type[S], rows: Sequence[Mapping[str, Any]]) -> list[S]:
        """Validate one item a row, and refuse all the bad rows together."""
        items, problems = [], []
        for row, keys in enumerate(rows):
            try:
                items.append(parse(section, keys, ""))
            except InputError as error:
                problems += [Problem(self.table.place(row), problem) for problem in problems_in(error)]
        self.refuse(problems)
        return items

    def whole(self, section: type[S], keys: Mapping[str, Any]) -> S:
        """Validate the one item that the whole table gives."""
        try:
            return parse(section, keys, "")
        except InputError as error:
            raise InputError(f"{self.table.source}: ", joined("; ", problems_in(error))) from None

    def reading(self) -> Reading:
        spare = [self._title(column) for column in self.spare()]
        return Reading(
            key=self.key,
            source=self.table.source,
            used={self._title(column): purpose for column, purpose in sorted(self._purposes.items())},
            passed_over=spare,
            defaults=self._defaulted,
            warnings=[*self.warnings, *self._unused_but_weighty(spare)],
            remarks=[*self.remarks, *self._remarks_on_units()],
            file=self.table.path.resolve() if self.table.path.is_file() else None,
        )

    def _unused_but_weighty(self, headings: Sequence[str]) -> Iterator[Notice]:
        by_advice: dict[str, list[str]] = {}
        for heading in headings:
            for pattern, advice in self._schema.weighty.items():
                if re.search(pattern, words(heading)):
                    by_advice.setdefault(advice, []).append(f"'{heading}'")
                    break
        for advice, names in by_advice.items():
            verb = "is" if len(names) == 1 else "are"
            yield self._warning("unused_column", f"{', '.join(names)} {verb} not used. {advice}")

    def _remarks_on_units(self) -> list[str]:
        by_unit: dict[str, list[str]] = {}
        for heading, unit in self._assumed.items():
            by_unit.setdefault("as fractions" if unit == "fraction" else f"in {unit}", []).append(heading)
        return [f"With no unit, read {how}: {some_of(headings)}." for how, headings in by_unit.items()]

    def _ask_for_unit(self, column: int) -> None:
        heading, key = self.headings[column], self._purposes.get(column, "")
        problem = f"give the unit of column '{heading}', as in '{heading} (bp)' or '{heading} (%)'"
        if self.groups.get(key) == [column]:
            problem += f", in the file or as {self.how_to_name(key, f'{heading} (%)')}"
        self.refuse([problem])

    def _warning(self, code: str, text: str) -> Notice:
        return Notice(code, f"{self.table.source}: {text}", self.table.source)

    def _title(self, column: int) -> str:
        return self.headings[column] or f"column {column + 1}"

    def _named(self, key: str, heading: str) -> list[int]:
        """Find the column that the deal names for a key. It may add a unit; a blank says that there is none."""
        keys = [wanted.key for wanted in self._schema.columns]
        if key not in keys:
            raise InputError("columns: ", unknown("key", key, keys))
        if not heading.strip():
            return []
        name, unit = split_unit(heading)
        columns = self._headed(heading) or self._headed(name)
        if not columns:
            raise InputError(f"{self.table.source} has no column '{heading}'.{suggestion(heading, self.headings)}")
        columns = [column for column in columns if self.table.units[column] == unit] or columns
        if unit in RATE_UNITS:
            stated = self.table.units[columns[0]]
            if stated and stated != unit:
                self.refuse([f"the column '{name}' is in {stated}, but the deal says {unit}"])
        self._units |= dict.fromkeys(columns, unit if unit in RATE_UNITS else "")
        return columns

    def _headed(self, wanted: str) -> list[int]:
        """Find the columns with a heading: in any letter case, or failing that in any punctuation too."""
        for form in (str.casefold, squeezed):
            if columns := [column for column, heading in enumerate(self.headings) if form(heading) == form(wanted)]:
                return columns
        return []

    def _doubts(self) -> list[str]:
        """List what is missing, given twice, or so like a key that to pass over it would bring in a default."""
        problems = []
        for wanted in self._schema.columns:
            key = wanted.key
            found = [self.headings[column] for column in self.groups.get(key, ())]
            if len(found) > 1 and not wanted.several:
                problems.append(f"{some_of(found)} each give {key}. Name one, as in {self.how_to_name(key, found[0])}")
            if not found and (problem := self._doubt_without(wanted)):
                problems.append(problem)
        return problems

    def _doubt_without(self, wanted: Column) -> str:
        """Say what is wrong with a key's having no column, if anything is."""
        key, word = wanted.key, wanted.key.removesuffix("_bp")
        said_to_be_absent = key in self._mapped
        if not wanted.required and (said_to_be_absent or (wanted.several and not wanted.default)):
            return ""
        spare = [self.headings[column] for column in self.spare() if self.headings[column]]
        if near := [heading for heading in spare if get_close_matches(squeezed(heading), [word], 1, _MISSPELT)]:
            return (
                f"if the column '{near[0]}' is the {word}, write {self.how_to_name(key, near[0])}; "
                f'if not, write {key} = "" there'
            )
        if key in self._schema.instead:
            pattern, instead = self._schema.instead[key]
            if others := [heading for heading in spare if re.search(pattern, words(heading))]:
                return f"in place of '{others[0]}' give {instead}"
        if wanted.required:
            advice = f"Name one of {', '.join(spare)}" if spare else "Add it, or name it"
            return f"it has no column '{key}'. {advice}, as in {self.how_to_name(key)}"
        return ""

    def _account_for_margins(self) -> None:
        """Report the rows with figures that were taken for titles or footers. One that is full may be a record."""
        layout = self.table.layout
        sparsest_record = (self.table.grid.kinds != BLANK).sum(axis=1).min()
        full_width = max(sparsest_record - 1, _LEAST_CELLS_OF_A_RECORD)
        for where, rows in (("above the header", layout.notes), ("below the table", layout.footer)):
            figured = [cells for cells in rows if any(shape_of(cell).kind == NUMBER for cell in cells)]
            if full := [cells for cells in figured if len(cells) >= full_width]:
                self.warn("figures_passed_over", f"passed over some figures {where}: {_some_rows(full)}.")
            elif figured:
                self.remarks.append(f"Passed over {where}: {_some_rows(figured)}.")


def _some_rows(rows: Sequence[Sequence[str]]) -> str:
    return some_of([", ".join(cells)[:_ROW_LETTERS_SHOWN] for cells in rows])
