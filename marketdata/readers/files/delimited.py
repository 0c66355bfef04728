"""CSV, TSV and other text in columns."""

import csv
import re
from array import array
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Ints
from marketdata.errors import InputError
from marketdata.readers.cells.grid import Cells, Grid
from marketdata.readers.dialect import Dialect
from marketdata.readers.files.separators import SEPARATORS, find_separator, sample_lines, split_lines
from marketdata.readers.limits import LIMITS, within_limit, within_size
from marketdata.readers.text import decode

_WRAPPED = re.compile(r'"(?=.*[,;\t])(?:[^"]|"")*+"')
_CHUNK_CELLS = 200_000  # are gathered as Python's strings at a time, which bounds the memory
_WIDE = 8  # with more columns than this, it pays to keep each column's cells together in memory
_WRAPPED_SHARE = 0.8  # of the lines must each be one quoted cell for the quotes to be a spreadsheet's, and no title's


def read_delimited(raw: bytes, source: object, dialect: Dialect) -> Grid:
    text, assumed = decode(raw, source, dialect.encoding)
    if re.match(r"\s*(<(!doctype|html|\?xml|head|body|table)\b|[{\[]\s*[\"{\[])", text[:1000], re.I):
        raise InputError(f"{source} holds a web page, XML or JSON, not a table. Save the data as CSV or xlsx.")
    within_limit(source, text.count("\n"), "rows")
    quoted = '"' in text
    lines = text.split("\n")
    del text
    lines = _unwrapped(lines)
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip(" "), re.I)
    if stated:
        lines[0] = ""
    separator = dialect.separator or (stated[1] if stated else find_separator(lines))
    longest = max(lines, key=len)
    if len(longest) > LIMITS["columns"]:
        within_limit(source, longest.count(separator) if separator.strip(" ") else len(longest.split()), "columns")

    split = _split_quoted if quoted or not separator.strip(" ") else _split_plain
    chunks, width, numbers = split(lines, separator, source)
    del lines
    within_size(source, len(width), int(width.max(initial=0)))
    written = np.arange(width.max(initial=0)) < width[:, None]
    at = np.zeros(written.shape, dtype=np.int32)
    places = np.arange(1, width.sum() + 1, dtype=np.int32)
    at[written] = places
    if written.shape[1] > _WIDE:
        chunks = [pa.concat_arrays(chunks).take(at.T[written.T] - 1)]
        at.T[written.T] = places
    form = f"text with {SEPARATORS.get(separator, repr(separator))}"
    if assumed:
        form += ", in Windows-1252"
    return Grid(Cells.of(chunks, assumed_encoding=assumed), at, numbers, width, separator, form=form)


def _split_plain(lines: Sequence[str], separator: str, source: object) -> tuple[list[pa.Array], Ints, Ints]:
    """Give the cells, each row's width and each row's line. With no quotation marks, a line is a row."""
    column = pa.array(lines, pa.string())
    within_limit(source, pc.sum(pc.count_substring(column, separator)).as_py() + len(lines), "cells")
    rows = pc.split_pattern(column, separator)
    return [rows.flatten()], np.diff(rows.offsets.to_numpy()).astype(np.int64), np.arange(1, len(lines) + 1)


def _split_quoted(lines: Sequence[str], separator: str, source: object) -> tuple[list[pa.Array], Ints, Ints]:
    """The same for any text, a row at a time."""
    chunks, pending = [], []
    widths, numbers = array("q"), array("q")
    count = 0
    for number, row in _rows(lines, separator, source):
        pending += row
        widths.append(len(row))
        numbers.append(number)
        if len(pending) > _CHUNK_CELLS:
            count += len(pending)
            within_limit(source, count, "cells")
            chunks.append(pa.array(pending, pa.string()))
            pending = []
    return [*chunks, pa.array(pending, pa.string())], np.array(widths, dtype=np.int64), np.array(numbers)


def _unwrapped(lines: list[str]) -> list[str]:
    """A spreadsheet that took each line for one cell saves it back in quotation marks."""
    sample = [line for line in sample_lines(lines) if line]
    wrapped = sum(bool(_WRAPPED.fullmatch(line)) for line in sample)
    if wrapped < max(_WRAPPED_SHARE * len(sample), 2):
        return lines
    return [line[1:-1].replace('""', '"') if _WRAPPED.fullmatch(line) else line for line in lines]


def _rows(lines: Sequence[str], separator: str, source: object) -> Iterator[tuple[int, list[str]]]:
    """Give each row with the line on which it starts. A quoted cell may hold line breaks, but not whole rows."""
    if not separator.strip(" "):
        yield from enumerate(split_lines(lines, separator), 1)
        return
    reader = csv.reader((line + " " for line in (*lines, "")), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                spanned = lines[max(done - 1, 0) : reader.line_num]
                if reader.line_num > len(lines) or _are_whole_rows(spanned, separator, len(row)):
                    raise csv.Error
            yield done + 1, row
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"cannot read {source}: line {done + 1} opens a quotation mark that it does not close, "
            f"or has a cell of over {csv.field_size_limit():,} characters."
        ) from None


def _are_whole_rows(lines: Sequence[str], separator: str, width: int) -> bool:
    """Say whether lines all have the same number of separators, and enough for a row of this width."""
    counts = {line.count(separator) for line in lines}
    return len(counts) == 1 and counts.pop() >= max(width - 1, 1)
