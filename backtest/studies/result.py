"""What every study returns: its tables, its inputs, and the ways to look at them."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self, overload

import pandas as pd

from backtest.files import Written, write_whole
from backtest.reports.blocks import (
    Block,
    Detail,
    Drawing,
    Figures,
    Heading,
    Remarks,
    Table,
    Text,
    in_reading_order,
)
from backtest.reports.formats import labelled_cells
from backtest.reports.ratings import rating_key, with_limits_named
from backtest.studies.provenance import Provenance
from marketdata.errors import InputError, unknown
from marketdata.notices import Notice, Prominence, most_important_first

if TYPE_CHECKING:
    import plotly.graph_objects as go

_DEALS_NAMED = 3
_WARNINGS_IN_THE_ANSWER = 3
_ROWS_COMPARED = 200


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The base of all results. A subclass adds one DataFrame field a table, and the layout of its report.

    Columns hold numbers, booleans, text or dates. `x_se` is the standard error of `x`.
    """

    kind: ClassVar[str]  # the command that gives it
    title: ClassVar[str]
    json_tables: ClassVar[tuple[str, ...]] = ("summary",)  # the tables that --json prints
    repeats_rows: ClassVar[bool] = False  # most of one run's rows are the last run's too, so the store shares them

    about: Provenance
    extra: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # tables that only some deals have

    @classmethod
    def of_tables(cls, about: Provenance, tables: Mapping[str, pd.DataFrame]) -> Self:
        """Build a result from its tables by name. One that is not among them is empty."""
        declared = {name: tables.get(name, pd.DataFrame()) for name in cls._declared_tables()}
        extra = {name: table for name, table in tables.items() if name not in declared}
        return cls(about=about, extra=extra, **declared)

    def with_warnings(self, first: Sequence[Notice] = (), last: Sequence[Notice] = ()) -> Self:
        """Give the same result with more warnings, before and after those that it has."""
        about = self.about
        notices = [*first, *about.warning_notices, *last, *about.note_notices]
        return replace(self, about=replace(about, notices=notices))

    @property
    def warnings(self) -> Sequence[str]:
        return self.about.warnings

    @property
    def notices(self) -> Sequence[Notice]:
        """Its warnings and its notes, each with a `code`, a `severity`, a `subject` and its `text`."""
        return self.about.notices

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """All its tables, by name."""
        return {name: getattr(self, name) for name in self._declared_tables()} | dict(self.extra)

    @property
    def repeatable_tables(self) -> dict[str, pd.DataFrame]:
        """The part of the tables that follows from `about` alone, which a rerun must give again."""
        return self.tables

    def blocks(self, detail: bool = True) -> list[Block]:
        """Lay out the report, from the result alone: the answer and its warnings, charts, tables and small print."""
        body, hint = self._body(detail)
        ranked = most_important_first(self.about.warning_notices)
        leading = [notice for notice in ranked if notice.prominence is not Prominence.ASIDE]
        leading = leading[: 1 if hint else _WARNINGS_IN_THE_ANSWER]
        further = [notice.text for notice in self.about.warning_notices if notice not in leading]

        beside_the_answer: list[Block] = []
        live = self.kind in ("surveil", "stress") or "live" in self.about.arguments
        if key := rating_key(self.about.deals, self.tables.values(), live):
            beside_the_answer.append(Text(key, quiet=True))
        if leading:
            beside_the_answer.append(Remarks("", [notice.text for notice in leading], warnings=True))
        blocks = in_reading_order([*self._head(), *body], beside_the_answer)
        if further:
            title = "Further warnings" if leading else "Warnings"
            blocks.append(Remarks(title, further, warnings=True, page_only=True))
        if hint:
            blocks.append(Text(hint, quiet=True))
        elif small_print := self.about.small_print:
            blocks.append(Remarks("Assumptions and notes", small_print))
        return blocks

    def _head(self) -> list[Block]:
        about, names = self.about, self._deal_names
        subject = ", ".join(names) if len(names) <= _DEALS_NAMED else f"{len(names)} deals"
        title = f"{self.title} of {subject or about.name}"
        if about.run:
            title += f" (run {about.run})"
        sentences = [f"Run on {about.date}."]
        if len(about.deals) == 1:
            sentences = [*about.descriptions.values(), *sentences]
        return [Heading(title), Text(" ".join(sentences), quiet=True)]

    def _body(self, detail: bool) -> tuple[list[Block], str]:
        """Give the study's own blocks and, if some are left out, the hint that says how to see them."""
        body: list[Block] = []
        hint = ""
        for block in self._layout():
            if not isinstance(block, Detail):
                body.append(block)
            elif not detail:
                hint = block.hint
                break
        if len(measures := {deal["rating"]["by"] for deal in self.about.deals}) == 1:
            body = list(with_limits_named(body, *measures))
        if "state" in self.extra:
            body.append(Table("State of the live deal", self.extra["state"]))
        return body, hint

    @property
    def _deal_names(self) -> list[str]:
        return [deal["name"] for deal in self.about.deals]

    @property
    def headline(self) -> dict[str, str]:
        """The figures that the report opens with, as it writes them."""
        answer = list(takewhile(lambda block: not isinstance(block, Remarks | Drawing), self.blocks(detail=False)))
        figures = [figure for block in answer if isinstance(block, Figures) for figure in block.figures]
        found = {figure.label: figure.value for figure in figures}
        tables = [block for block in answer if isinstance(block, Table) and block.leading]
        for table in tables:
            title = f"{table.title}: " if table.title and len(tables) > 1 else ""
            found |= {title + label: text for label, text in labelled_cells(table, _ROWS_COMPARED)}
        return found

    def show(self, detail: bool = False) -> None:
        """Print the report, or draw it in a notebook. A book's surveillance shows only its watchlist without `detail`.

        >>> backtest.simulate("cpdo-standard", paths=2000).show()
        """
        from backtest.reports import notebook, terminal

        if notebook.in_notebook():
            notebook.draw_report(self.blocks(detail))
        else:
            terminal.print_report(self.blocks(detail), self.warnings)

    def figures(self) -> "dict[str, go.Figure]":
        """Give every chart of the report as a Plotly figure, by its title.

        >>> list(backtest.run("cpdo-sample", issue="2006-07-03").figures())
        """
        from backtest.reports.figures import figure

        return {title: figure(chart, titled=True) for title, chart in self._charts().items()}

    def plot(self, chart: int | str = 0) -> "go.Figure":
        """Give one chart as a Plotly figure: the first, or that with this number or these words in its title.

        >>> backtest.run("cpdo-sample", issue="2006-07-03").plot("leverage").update_layout(height=500)
        """
        from backtest.reports.figures import figure

        if not (charts := self._charts()):
            raise InputError(f"this result has nothing to draw. Its tables are {', '.join(self.tables)}.")
        if isinstance(chart, str):
            titles = sorted((title for title in charts if chart.casefold() in title.casefold()), key=len)
        else:
            titles = list(charts)[chart:] if chart >= -len(charts) else []
        if not titles:
            raise unknown("chart", str(chart), map(repr, charts))
        return figure(charts[titles[0]], titled=True)

    @overload
    def to_html(self, path: None = None) -> str: ...

    @overload
    def to_html(self, path: str | PathLike[str]) -> None: ...

    def to_html(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write the report as one self-contained page, or with no path give that page.

        >>> backtest.simulate("cpdo-standard", paths=2000).to_html("cpdo.html")
        """
        from backtest.reports.html import page

        text = page(self.about.name, [*self.blocks(), *self.about.blocks()])
        if path is None:
            return text
        _announce(write_whole({Path(path).expanduser(): lambda file: file.write(text.encode())}, self.about.guard))
        return None

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write a workbook with a sheet a table, and one for the inputs.

        >>> backtest.simulate("cpdo-standard", paths=2000).to_excel("cpdo.xlsx")
        """
        from backtest.reports.export import export_tables

        if (file := Path(path).expanduser()).suffix.lower() != ".xlsx":
            raise InputError(f"{path} does not end in .xlsx.")
        _announce(export_tables(self.tables | {"inputs": self.about.table()}, "", file, None, None, self.about.guard))

    def _layout(self) -> Iterator[Block | Detail]:
        raise NotImplementedError

    @classmethod
    def _declared_tables(cls) -> list[str]:
        return [table.name for table in fields(cls) if table.name not in ("about", "extra")]

    def _charts(self) -> dict[str, Drawing]:
        charts: dict[str, Drawing] = {}
        for block in self.blocks():
            if isinstance(block, Drawing):
                title = f"{block.title} ({len(charts) + 1})" if block.title in charts else block.title
                charts[title] = block
        return charts

    def _ipython_display_(self) -> None:
        self.show()

    def _repr_html_(self) -> str:
        from backtest.reports.html import fragment

        return fragment([block for block in self.blocks(detail=False) if not isinstance(block, Drawing)])

    def __repr__(self) -> str:
        return f"<{self.kind} of {self.about.name}: {', '.join(self.tables)}>"


class StoredResult(Result):
    """To a type checker, a result whose kind is known only when it is loaded. It may have any table."""

    if TYPE_CHECKING:

        def __getattr__(self, table: str) -> pd.DataFrame: ...


def _announce(written: Written) -> None:
    for remark in written.remarks:
        logging.getLogger(__name__).warning(remark)
