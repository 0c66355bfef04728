"""What a kind of table holds, and which of a table's columns give it."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from marketdata.readers.layout.headings import Heading
from marketdata.readers.table import InputTable
from marketdata.readers.words import slug, squeezed
from marketdata.units import is_unit

Spelling = str | Callable[[str], object]

_UNIT_SUFFIX = re.compile(r"[_ ](?:bps?|pct|percent)$", re.I)


@dataclass(frozen=True)
class Column:
    """A spelling is a test of the heading, or a pattern for it in which case, spaces and punctuation do not count."""

    key: str
    spellings: tuple[Spelling, ...] = ()  # best first; the key itself comes first unless it is listed
    required: bool = False
    default: str = ""  # what stands in for a blank cell, or where the table has no such column
    several: bool = False  # every column of the best spelling counts, as with the tenors of a curve

    def candidates(self, headings: Sequence[str]) -> Iterator[list[int]]:
        """Give the columns of each spelling in turn. A heading is taken whole before its brackets are dropped."""
        plain = squeezed(_UNIT_SUFFIX.sub("", self.key))
        spellings = self.spellings if plain in self.spellings else (plain, *self.spellings)
        for forms_of in (_whole, _unbracketed):
            written = [forms_of(heading) for heading in headings]
            for spelling in spellings:
                if callable(spelling):
                    yield [column for column, heading in enumerate(headings) if spelling(heading)]
                else:
                    fits = re.compile(spelling.replace(" ", "")).fullmatch
                    yield [column for column, forms in enumerate(written) if any(map(fits, forms))]


@dataclass(frozen=True)
class Schema:
    """The columns of one kind of table. Its patterns are searched for in a heading's `words`."""

    columns: Sequence[Column]
    # Headings that could change the result if they went unused, each with what to say of it.
    weighty: Mapping[str, str] = field(default_factory=dict)
    # By key: headings that state it in another way, and what to give instead. Without the key, they are refused.
    instead: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    sheets: str = ""  # what a workbook's sheet of this kind is called

    def match(self, headings: Sequence[str], given: Mapping[str, list[int]]) -> dict[str, list[int]]:
        """Give each key its columns, other than those keys whose columns are `given`. No column has two keys."""
        found = dict(given)
        for wanted in self.columns:
            taken = {column for columns in found.values() for column in columns}
            free = ([column for column in columns if column not in taken] for columns in wanted.candidates(headings))
            found.setdefault(wanted.key, next(filter(None, free), []))
        return {key: columns for key, columns in found.items() if columns}


def full_headings(table: InputTable) -> list[str]:
    """Give the headings without their units, but with any other brackets, as in `A (high)` or `Par (current)`."""

    def in_full(heading: Heading) -> str:
        bracket = f"({heading.unit})"
        written = any(cell.startswith(heading.name) and bracket in cell for cell in heading.cells)
        return f"{heading.name} {bracket}" if written and not is_unit(heading.unit) else heading.name

    return list(map(in_full, table.headings))


def words(heading: str) -> str:
    """Write `MarketValue` and `market_value` as `market value`."""
    return slug(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)).replace("_", " ")


def _whole(heading: str) -> list[str]:
    """`Rating (Fitch)` is also `Fitch rating`."""
    name, _, bracket = _UNIT_SUFFIX.sub("", heading).partition("(")
    return [squeezed(name + bracket), squeezed(bracket + name)]


def _unbracketed(heading: str) -> list[str]:
    return _whole(heading.partition("(")[0].strip())
