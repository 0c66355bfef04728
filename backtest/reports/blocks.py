"""A report is a list of blocks. The terminal and the HTML page render the same list."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from instruments.contract import POSITION


@dataclass(frozen=True)
class Heading:
    text: str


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


@dataclass(frozen=True)
class Line:
    label: str
    x: Any  # numbers or dates; for bars, also text
    y: Any
    points: bool = False  # markers that no line joins


@dataclass(frozen=True)
class Chart:
    title: str
    lines: Sequence[Line]
    style: Literal["line", "step", "bar"] = "line"
    percent: bool = False  # y holds fractions
    x_label: str = ""
    x_percent: bool = False
    y_names: Mapping[float, str] = field(default_factory=dict)  # names for levels of y, such as ratings
    x_marks: Mapping[str, float] = field(default_factory=dict)  # vertical lines, such as attachment points
    page_only: bool = False  # left out of the terminal, to keep its report short


@dataclass(frozen=True)
class Detail:
    """In a layout, marks the start of what a terminal shows only on request."""

    hint: str


Block = Heading | Text | Table | Chart


def without_par(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out what only a note has. A position's loss and PV are in money, and repeat its NAV."""
    position = table["tranche"] == POSITION
    of_par = [column for column in ("loss", "mean_loss", "pv") if column in table]
    if position.all():
        return table.drop(columns=of_par)
    return table.assign(**{column: table[column].mask(position) for column in of_par})
