"""Tell the user how a table of series was read, and what was left out that may matter."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, islice

import numpy as np

from marketdata.errors import some_of
from marketdata.notices import Notice
from marketdata.readers.cells.grid import QUOTED_LENGTH
from marketdata.readers.cells.shapes import NUMBER, TEXT
from marketdata.readers.columns.parts import Part
from marketdata.readers.columns.series_table import SeriesTable
from marketdata.readers.dialect import DATE_ORDERS

_LEFT_OUT_NAMED = 12
_CELLS_SAMPLED = 200
_LIKE_A_NUMBER = re.compile(r"\W{0,2}\d[\d.,/' -]*\D{0,4}")
_LEAST_ROWS_A_BLOCK = 2  # on average. Text that changes more often is a remark on each row, and not a series' name.


def understood(sheet: SeriesTable, parts: Sequence[Part]) -> str:
    """Describe the reading in a sentence. `parts` are those that were taken from this sheet."""
    table = sheet.table
    forms = (DATE_ORDERS.get(form, form) for form in dict.fromkeys(sheet.date_forms))
    facts = [
        table.grid.form,
        f"data on {table.row_word}s {table.grid.lines[0]:,} to {table.grid.lines[-1]:,}",
        f"dated by {table.title(sheet.date_column)} ({', '.join(forms)})",
        *(f"decimal {'point' if mark == '.' else 'comma'}" for mark in sorted(table.marks)),
    ]
    if sheet.labels.columns:
        facts.append(f"one series for each value of {' and '.join(map(table.title, sheet.labels.columns))}")
    if sheet.left_out:
        facts.append(f"left out: {', '.join(map(table.title, sheet.left_out[:_LEFT_OUT_NAMED]))}")
    facts.append(f"units: {', '.join(_units(parts))}")
    return f"{table.source}: {'; '.join(facts)}."


def doubts(sheet: SeriesTable) -> Iterator[Notice]:
    """Warn of a column that is left out although it may hold values, or may tell one series from the next."""
    table = sheet.table
    for column in filter(sheet.census.is_text, sheet.left_out):
        left_out = f"{table.title(column)} of {table.source} is left out"
        cells, kinds = table.grid.cells.words(table.grid.at[:, column]), table.grid.kinds[:, column]
        if (kinds == NUMBER).any() or _mostly_like_numbers(cells):
            example = cells[int(np.argmax(kinds == TEXT))][:QUOTED_LENGTH]
            text = f"{left_out}: its cells, such as '{example}', are not numbers."
            yield Notice("column_not_numbers", text, table.source)
        elif not sheet.labels.columns and (blocks := _blocks(cells)):
            text = (
                f"{left_out}, so the rows of '{blocks[0][:QUOTED_LENGTH]}' and '{blocks[1][:QUOTED_LENGTH]}' make "
                "one series. To keep them apart, head that column 'series'."
            )
            yield Notice("labels_left_out", text, table.source)


def _units(parts: Sequence[Part]) -> Iterator[str]:
    """Say where each unit was found, and which series have none."""
    by_place: dict[str, dict[str, None]] = {}
    for part in parts:
        if part.unit:
            by_place.setdefault(part.unit_from, {})[part.unit] = None
    for place, units in by_place.items():
        yield f"{some_of(list(units))} from {place}"
    if bare := list(dict.fromkeys(part.name for part in parts if not part.unit)):
        yield f"none for {some_of(bare)}"


def _mostly_like_numbers(cells: Sequence[str]) -> bool:
    sample = list(islice(filter(None, cells), _CELLS_SAMPLED))
    return sum(bool(_LIKE_A_NUMBER.fullmatch(cell)) for cell in sample) > len(sample) / 2


def _blocks(cells: Sequence[str]) -> list[str]:
    """Give the labels, if the column is several blocks of rows that each have a label of their own."""
    blocks = [cell for cell, _ in groupby(cells)]
    each_once = all(blocks) and len(set(blocks)) == len(blocks)
    if each_once and len(blocks) > 1 and len(cells) >= _LEAST_ROWS_A_BLOCK * len(blocks):
        return blocks
    return []
