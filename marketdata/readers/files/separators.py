"""Find what separates the columns of a text file."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from marketdata.readers.cells.shapes import DATE, NINES, TEXT, classify, shape_of

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", "  ": "spaces", " ": "spaces"}
_MARKS, _SPACES = ("\t", ";", "|", ","), ("  ", " ")
_SPACED_CELL = re.compile(r'"[^"]*"|[^ \t]+(?: \d\d?:\d\d(?::\d\d)?(?!\S))?')  # a time stays with its date
_SAMPLE_LINES, _SAMPLE_WIDTH = 60, 1000
_FIRST_LINES = 99  # are judged, up to as many letters, where the sampled lines are all empty
# A mark that splits under one in this many of the lines that another splits is only punctuation in some notes.
_RARE = 3


@dataclass(frozen=True)
class _Score:
    """How well a separator splits some lines."""

    lines_split: int
    lines_alike: int  # the most lines that have one width
    letters_read: int  # in cells that are not mere text
    letters_in_dates: int


def sample_lines(lines: Sequence[str]) -> list[str]:
    """Take the starts of some lines from all over a file."""
    return [line[:_SAMPLE_WIDTH] for line in lines[:: max(len(lines) // _SAMPLE_LINES, 1)]]


def split_lines(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split lines one by one. A separator of two spaces lets a cell hold single ones."""
    for line in lines:
        if separator == "  ":
            yield re.split(r"\s{2,}", line.strip())
        elif separator == " ":
            yield [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
        else:
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def find_separator(lines: Sequence[str]) -> str:
    """Choose the separator that leaves the most text within dates and numbers, in rows of one width."""
    sample = [line for line in sample_lines(lines) if line.strip()]
    sample = sample or [line[:_FIRST_LINES] for line in lines[:_FIRST_LINES]]
    sample = [line.translate(NINES) for line in sample]
    scores = {separator: _score(sample, separator) for separator in SEPARATORS}

    def fit(separator: str) -> tuple[int, int]:
        return scores[separator].letters_read, scores[separator].lines_alike

    most_split = max(scores[mark].lines_split for mark in _MARKS)
    mark = max((mark for mark in _MARKS if scores[mark].lines_split >= most_split / _RARE), key=fit)
    spaces = max(_SPACES, key=lambda spaces: (scores[spaces].letters_in_dates, fit(spaces)))
    if _spaces_separate(sample, scores[spaces], scores[mark]):
        return spaces
    return mark if scores[mark].lines_split else ","


def _score(sample: Sequence[str], separator: str) -> _Score:
    rows = [row for row in split_lines(sample, separator) if len(row) > 1]
    cells = [(classify(cell.strip()).kind, len(cell.replace(" ", ""))) for row in rows for cell in row]
    return _Score(
        lines_split=len(rows),
        lines_alike=max(Counter(map(len, rows)).values(), default=0),
        letters_read=sum(size + 1 for kind, size in cells if kind != TEXT),
        letters_in_dates=sum(size for kind, size in cells if kind == DATE),
    )


def _spaces_separate(sample: Sequence[str], spaces: _Score, mark: _Score) -> bool:
    """Spaces also lie within names and dates, so they separate only where nothing else finds the columns."""
    splits_most_lines = spaces.lines_split > len(sample) / 2
    if not splits_most_lines or spaces.letters_in_dates < mark.letters_in_dates:
        return False
    read_unsplit = sum(len(line.strip()) for line in sample if shape_of(line).kind != TEXT)
    if read_unsplit >= spaces.letters_read / 2:
        return False  # it is one column of cells such as `2 Jan 2020`
    finds_the_dates = spaces.letters_in_dates > 2 * mark.letters_in_dates and spaces.letters_read > mark.letters_read
    return finds_the_dates or mark.lines_split <= len(sample) / _RARE
