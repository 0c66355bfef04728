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
    text: str  # a terminal sets a line that starts with "- " as an item of a list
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
    edges: tuple[str, str] = ("", "")  # the labels of `low` and `high`, where they are drawn as lines


def quantile_band(low_level: float, high_level: float, x: Any, low: Any, high: Any) -> Band:
    """Give a band between two quantiles, labelled as in "5% to 95%"."""
    edges = (f"{low_level:.0%}", f"{high_level:.0%}")
    return Band(" to ".join(edges), x, low, high, edges=edges)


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
    """Put each part's answer first, then its charts, then its tables. Empty tables are left out.

    A part starts at a heading. Its answer is all that comes before its first drawing, or its first table that is not
    `leading`. The blocks `after_the_answer` follow the answer of the first part.
    """
    ordered: list[Block] = []
    for index, part in enumerate(_parts(blocks)):
        answer = list(takewhile(_can_be_in_the_answer, part))
        rest = part[len(answer) :]
        ordered += answer
        if index == 0:
            ordered += after_the_answer
        ordered += _in_one_palette([block for block in rest if isinstance(block, Drawing)])
        ordered += [block for block in rest if not isinstance(block, Drawing)]
    return [block for block in ordered if not (isinstance(block, Table) and block.frame.empty)]


def _parts(blocks: Iterable[Block]) -> list[list[Block]]:
    parts: list[list[Block]] = [[]]
    for block in blocks:
        if isinstance(block, Heading) and parts[-1]:
            parts.append([])
        parts[-1].append(block)
    return parts


def _can_be_in_the_answer(block: Block) -> bool:
    if isinstance(block, Table):
        return block.leading
    return not isinstance(block, Drawing)


def _in_one_palette(drawings: Sequence[Drawing]) -> Iterator[Drawing]:
    """So that a label keeps its colour, each chart takes the palette of the fullest chart that has all its labels."""
    palettes = [_coloured_labels(drawing) for drawing in drawings if isinstance(drawing, Chart)]
    for drawing in drawings:
        if isinstance(drawing, Chart):
            labels = set(_coloured_labels(drawing))
            covering = [palette for palette in palettes if labels.issubset(palette)]
            drawing = replace(drawing, palette=max(covering, key=len))
        yield drawing


def _coloured_labels(chart: Chart) -> list[str]:
    return [line.label for line in chart.lines if not line.guide]


def split_by(frame: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    """Give each value of a column as text, with its rows, in the order in which the values first appear."""
    return [(str(value), rows) for value, rows in frame.groupby(column, observed=True, sort=False)]


def without_par(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out what only a note has. A position's loss and PV are in money, and repeat its NAV."""
    position = table["tranche"] == POSITION
    of_par = [column for column in ("loss", "mean_loss", "pv") if column in table]
    if position.all():
        return table.drop(columns=of_par)
    return table.assign(**{column: table[column].mask(position) for column in of_par})
