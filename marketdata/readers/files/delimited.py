"""CSV, TSV and other text in columns."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Ints
from marketdata.errors import InputError
from marketdata.readers.cells.grid import Cells, Grid
from marketdata.readers.cells.shapes import DATE, NINES, TEXT, classify, shape_of
from marketdata.readers.dialect import Dialect
from marketdata.readers.limits import LIMITS, within_limit, within_size
from marketdata.readers.text import decode

_WORDS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", "  ": "spaces", " ": "spaces"}
_WRAPPED = re.compile(r'"(?=.*[,;\t])(?:[^"]|"")*+"')
_SPACED_CELL = re.compile(r'"[^"]*"|[^ \t]+(?: \d\d?:\d\d(?::\d\d)?(?!\S))?')  # a time stays with its date
_CHUNK_CELLS, _WIDE = 200_000, 8
_SAMPLE_LINES, _SAMPLE_WIDTH = 60, 1000


def read_delimited(raw: bytes, source: object, dialect: Dialect) -> Grid:
    text, assumed = decode(raw, source, dialect.encoding)
    if re.match(r"\s*(<(!doctype|html|\?xml|head|body|table)\b|[{\[]\s*[\"{\[])", text[:1000], re.I):
        raise InputError(f"{source} holds a web page, XML or JSON, not a table. Save the data as CSV or xlsx.")
    within_limit(source, text.count("\n"), "rows")
    lines, quoted = text.split("\n"), '"' in text
    del text
    lines = _unwrapped(lines)
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip(" "), re.I)
    if stated:
        lines[0] = ""
    separator = dialect.separator or (stated[1] if stated else _find_separator(lines))
    if len(longest := max(lines, key=len)) > LIMITS["columns"]:
        within_limit(source, longest.count(separator) if separator.strip(" ") else len(longest.split()), "columns")

    split = _split_quoted if quoted or not separator.strip(" ") else _split_plain
    chunks, width, numbers = split(lines, separator, source)
    del lines
    within_size(source, len(width), int(width.max(initial=0)))
    written = np.arange(width.max(initial=0)) < width[:, None]
    at = np.zeros(written.shape, dtype=np.int32)
    places = np.arange(1, width.sum() + 1, dtype=np.int32)
    at[written] = places
    if written.shape[1] > _WIDE:  # cells are read a column at a time, so keep each column's together in memory
        chunks = [pa.concat_arrays(chunks).take(at.T[written.T] - 1)]
        at.T[written.T] = places
    form = f"text with {_WORDS.get(separator, repr(separator))}" + ", in Windows-1252" * assumed
    return Grid(Cells.of(chunks, assumed_encoding=assumed), at, numbers, width, separator, form=form)


def _split_plain(lines: Sequence[str], separator: str, source: object) -> tuple[list[pa.Array], Ints, Ints]:
    """Give the cells, each row's width and each row's line. With no quotation marks, a line is a row."""
    column = pa.array(lines, pa.string())
    within_limit(source, pc.sum(pc.count_substring(column, separator)).as_py() + len(lines), "cells")
    rows = pc.split_pattern(column, separator)
    return [rows.flatten()], np.diff(rows.offsets.to_numpy()).astype(np.int64), np.arange(1, len(lines) + 1)


def _split_quoted(lines: Sequence[str], separator: str, source: object) -> tuple[list[pa.Array], Ints, Ints]:
    """The same for any text, a row at a time."""
    chunks, pending, widths, numbers, count = [], [], array("q"), array("q"), 0
    for number, row in _rows(lines, separator, source):
        pending += row
        widths.append(len(row))
        numbers.append(number)
        if len(pending) > _CHUNK_CELLS:
            within_limit(source, count := count + len(pending), "cells")
            chunks.append(pa.array(pending, pa.string()))
            pending = []
    return [*chunks, pa.array(pending, pa.string())], np.array(widths, dtype=np.int64), np.array(numbers)


def _unwrapped(lines: list[str]) -> list[str]:
    """A spreadsheet that took each line for one cell saves it back in quotation marks."""
    sample = [line for line in lines[:: max(len(lines) // _SAMPLE_LINES, 1)] if line]
    if sum(bool(_WRAPPED.fullmatch(line[:_SAMPLE_WIDTH])) for line in sample) < max(0.8 * len(sample), 2):
        return lines
    return [line[1:-1].replace('""', '"') if _WRAPPED.fullmatch(line) else line for line in lines]


def _rows(lines: Sequence[str], separator: str, source: object) -> Iterator[tuple[int, list[str]]]:
    """Give each row with the line on which it starts. A quoted cell may hold line breaks, but not whole rows."""
    if not separator.strip(" "):
        yield from enumerate(_split(lines, separator), 1)
        return
    reader = csv.reader((line + " " for line in (*lines, "")), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                marks = [line.count(separator) for line in lines[max(done - 1, 0) : reader.line_num]]
                if reader.line_num > len(lines) or (min(marks) == max(marks) >= len(row) - 1 and marks[0]):
                    raise csv.Error
            yield done + 1, row
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"cannot read {source}: line {done + 1} opens a quotation mark that it does not close, "
            f"or has a cell of over {csv.field_size_limit():,} characters."
        ) from None


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split lines one by one. A separator of two spaces lets a cell hold single ones."""
    for line in lines:
        if separator == "  ":
            yield re.split(r"\s{2,}", line.strip())
        elif separator == " ":
            yield [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
        else:
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _find_separator(lines: Sequence[str]) -> str:
    """Choose the separator that leaves the most text within dates and numbers, in rows of one width."""
    step = max(len(lines) // _SAMPLE_LINES, 1)
    sample = [line[:_SAMPLE_WIDTH] for line in lines[::step] if line.strip()] or [line[:99] for line in lines[:99]]
    sample, scores = [line.translate(NINES) for line in sample], {}
    for separator in _WORDS:
        rows = [row for row in _split(sample, separator) if len(row) > 1]
        shapes = [(classify(cell.strip()).kind, len(cell.replace(" ", ""))) for row in rows for cell in row]
        read = sum(size + 1 for kind, size in shapes if kind != TEXT)
        even = max(Counter(map(len, rows)).values(), default=0)
        scores[separator] = (read, even, len(rows), sum(size for kind, size in shapes if kind == DATE))
    common = [one for one in "\t;|," if scores[one][2] >= max(scores[other][2] for other in "\t;|,") / 3]
    marked = max(common, key=lambda one: scores[one][:2])
    spaced = max(("  ", " "), key=lambda one: (scores[one][3], *scores[one][:2]))
    # Spaces also lie within names and dates, so they separate only where nothing else finds the columns.
    if scores[spaced][2] > len(sample) / 2 and scores[spaced][3] >= scores[marked][3]:
        alone = sum(len(line.strip()) for line in sample if shape_of(line).kind != TEXT)
        dated = scores[spaced][3] > 2 * scores[marked][3] and scores[spaced][0] > scores[marked][0]
        if (dated or scores[marked][2] <= len(sample) / 3) and alone < scores[spaced][0] / 2:
            return spaced
    return marked if scores[marked][2] else ","
