"""A report is a list of blocks. The terminal and the HTML page render the same list."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any, Literal, NamedTuple

import pandas as pd

from instruments.contract import POSITION


@dataclass(frozen=True)
class Heading:
    text: str
    minor: bool = False  # a part of a report, such as one deal of a book. A table's row can lead to it by its text.


class Figure(NamedTuple):
    label: str
    value: str  # with its unit
    remark: str = ""


@dataclass(frozen=True)
class Figures:
    """The few figures that answer a report's question."""

    figures: Sequence[Figure]
    page_only: bool = False


@dataclass(frozen=True)
class Remarks:
    """A list, of warnings or of small print."""

    title: str
    texts: Sequence[str]
    warnings: bool = False
    page_only: bool = False


@dataclass(frozen=True)
class Text:
    text: str
    verbatim: bool = False  # keep the lines as they are, as for commands
    quiet: bool = False  # small print


@dataclass(frozen=True)
class Table:
    """Columns are formatted by name and type (see `formats`), and `x_se` is shown within `x`."""

    title: str
    frame: pd.DataFrame
    percent: Collection[str] = ()  # further columns of fractions to show in percent
    across: str | None = None  # turn the table on its side, with this column's values as the headings
    keys: int = 1  # leading columns to repeat when a terminal splits a wide table
    most_rows: int | None = 40  # in a terminal, a longer table shows its two ends
    exact: bool = False  # show numbers in full
    decimals: int | None = None  # for figures with no error; by default, those that suit each column
    one_line: bool = False  # in a terminal, set the columns close and cut the first short, so that no row wraps
    right: Collection[str] = ()  # columns of text that are set to the right, as numbers are
    leading: bool = False  # part of the answer, so it comes before the charts
    links: Sequence[str] = ()  # for each row, the minor heading that it leads to


@dataclass(frozen=True)
class Line:
    label: str
    x: Any  # numbers or dates; for bars, also text
    y: Any
    points: bool = False  # markers that no line joins
    guide: bool = False  # a target, limit or trigger, drawn dashed


@dataclass(frozen=True)
class Band:
    """A shaded range behind the lines. A terminal draws the edges of the first, unless it is a `backdrop`."""

    label: str
    x: Any
    low: Any
    high: Any
    backdrop: bool = False  # grey, and named in place, as a rating's range is


@dataclass(frozen=True)
class Chart:
    title: str
    lines: Sequence[Line]
    style: Literal["line", "step", "bar", "stack"] = "line"
    percent: bool = False  # y holds fractions
    x_label: str = ""
    x_percent: bool = False
    y_names: Mapping[float, str] = field(default_factory=dict)  # names for levels of y, such as ratings
    x_marks: Mapping[str, float] = field(default_factory=dict)  # vertical lines, such as attachment points
    page_only: bool = False  # left out of the terminal, to keep its report short
    bands: Sequence[Band] = ()
    log: bool = False  # of y
    y_label: str = ""
    palette: Sequence[str] = ()  # labels in the order of their colours, where this chart has only some of them


@dataclass(frozen=True)
class HeatMap:
    """For a page or a notebook. The frame's index and columns name the cells, and darker is worse."""

    title: str
    frame: pd.DataFrame
    percent: bool = False
    labels: pd.DataFrame | None = None  # text to write in the cells, in place of their values
    low_is_worse: bool = False
    page_only: bool = True


@dataclass(frozen=True)
class Detail:
    """In a layout, marks the start of what a terminal shows only on request."""

    hint: str


Drawing = Chart | HeatMap
Block = Heading | Text | Figures | Remarks | Table | Drawing


def in_reading_order(blocks: Iterable[Block], after_the_answer: Sequence[Block] = ()) -> list[Block]:
    """Put each part's answer first, then its charts, then its tables. The answer is all before its first of those."""
    parts: list[list[Block]] = [[]]
    for block in blocks:
        if isinstance(block, Heading) and parts[-1]:
            parts.append([])
        parts[-1].append(block)
    ordered: list[Block] = []
    for part in parts:
        answer = list(
            takewhile(lambda one: one.leading if isinstance(one, Table) else not isinstance(one, Drawing), part)
        )
        rest = sorted(part[len(answer) :], key=lambda one: not isinstance(one, Drawing))
        rest = list(_in_one_palette(rest))
        ordered += [*answer, *(() if ordered else after_the_answer), *rest]
    return [block for block in ordered if not (isinstance(block, Table) and block.frame.empty)]


def _in_one_palette(blocks: Sequence[Block]) -> Iterator[Block]:
    """A label keeps its colour from one chart to the next."""
    labels = {id(one): [line.label for line in one.lines if not line.guide] for one in blocks if isinstance(one, Chart)}
    for block in blocks:
        if isinstance(block, Chart):
            whole = [own for own in labels.values() if {*labels[id(block)]} <= {*own}]
            block = replace(block, palette=max(whole, key=len))
        yield block


def without_par(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out what only a note has. A position's loss and PV are in money, and repeat its NAV."""
    position = table["tranche"] == POSITION
    of_par = [column for column in ("loss", "mean_loss", "pv") if column in table]
    if position.all():
        return table.drop(columns=of_par)
    return table.assign(**{column: table[column].mask(position) for column in of_par})
