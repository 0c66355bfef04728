"""Render blocks with Rich. All text goes in as `Text`, so that none is read as markup."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.rule import Rule
from rich.table import Table as Grid
from rich.text import Text as Styled

from backtest.reports.blocks import Block, Chart, Figures, Heading, Remarks, Table, Text
from backtest.reports.characters import encodable
from backtest.reports.formats import GAP, Cells, cells, column_groups, column_widths
from backtest.reports.terminal_charts import draw_chart

_SHORTEST_NAME = 10
_WIDEST_CHART = 120
_ASCII_HEAD = box.Box(str(box.SIMPLE_HEAD).replace("─", "-"), ascii=True)


def print_report(blocks: Sequence[Block], warnings: Sequence[str]) -> None:
    print_blocks(blocks)
    for text in not_yet_seen(warnings, blocks):
        print_notice("Warning", text)


def not_yet_seen(warnings: Sequence[str], blocks: Sequence[Block]) -> Sequence[str]:
    """Every warning goes to standard error, unless the report has just shown it on the same screen."""
    if not all(stream and stream.isatty() for stream in (sys.stdout, sys.stderr)):
        return warnings
    shown = {text for block in blocks if isinstance(block, Remarks) and not block.page_only for text in block.texts}
    return [text for text in warnings if text not in shown]


def print_notice(label: str, text: str) -> None:
    console, is_error = _console(stderr=True), label == "Error"
    prefix = f"{label}: " if label else ""
    line = Styled.assemble((prefix, "bold red" if is_error else "yellow"), encodable(text, console.encoding))
    console.print(line, soft_wrap=is_error or not console.file.isatty())


def print_blocks(blocks: Sequence[Block]) -> None:
    console = _console(stderr=False)
    shown = [block for block in blocks if not getattr(block, "page_only", False)]
    for index, block in enumerate(shown):
        if index > 0 and not _follows_closely(shown[index - 1], block):
            console.print()
        for renderable in _render(block, console):
            console.print(renderable, soft_wrap=isinstance(block, Text) and block.verbatim)


def _follows_closely(before: Block, block: Block) -> bool:
    """Text runs on from text in the same style, and small print from its heading."""
    if not isinstance(block, Text):
        return False
    if isinstance(before, Text):
        return before.quiet == block.quiet
    return isinstance(before, Heading) and block.quiet


def _console(stderr: bool) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def _render(block: Block, console: Console) -> Iterator[RenderableType]:
    encoding = console.encoding
    if isinstance(block, Table | Chart) and block.title:
        yield Styled(encodable(block.title, encoding), "bold")
    if isinstance(block, Heading):
        yield _heading(block, console)
    elif isinstance(block, Text):
        yield from _text(block, encoding)
    elif isinstance(block, Figures):
        yield _figures(block, encoding)
    elif isinstance(block, Remarks):
        style, mark = ("yellow", "!") if block.warnings else ("dim", "-")
        for text in block.texts:
            yield _bullet(encodable(text, encoding), style, mark)
    elif isinstance(block, Table):
        yield from _table(block, console.width, encoding)
    elif isinstance(block, Chart):
        yield from draw_chart(block, min(console.width, _WIDEST_CHART), encoding)


def _heading(heading: Heading, console: Console) -> RenderableType:
    title = Styled(encodable(heading.text, console.encoding), "bold")
    if title.cell_len > console.width - 2:  # a rule would cut it short
        return title
    return Rule(title, characters="-" if console.options.ascii_only else "─", align="left")


def _text(text: Text, encoding: str) -> Iterator[RenderableType]:
    lines = encodable(text.text, encoding).splitlines()
    if text.verbatim:
        yield Styled("\n".join(f"  {line}" for line in lines), "cyan")
        return
    style = "dim" if text.quiet else ""
    for line in lines:
        if line.startswith("- "):
            yield _bullet(line.removeprefix("- "), style)
        else:
            yield Styled(line, style)


def _figures(figures: Figures, encoding: str) -> Grid:
    grid = Grid.grid(padding=(0, 2))
    for _ in range(3):
        grid.add_column(overflow="fold")
    for figure in figures.figures:
        grid.add_row(
            Styled(encodable(figure.label, encoding)),
            Styled(encodable(figure.value, encoding), "bold"),
            Styled(encodable(figure.remark, encoding), "dim"),
        )
    return grid


def _bullet(text: str, style: str, mark: str = "-") -> RenderableType:
    grid = Grid.grid(padding=(0, 1))
    grid.add_column()
    grid.add_column(overflow="fold")
    grid.add_row(Styled(mark), Styled(text), style=style)
    return grid


def _table(table: Table, width: int, encoding: str) -> Iterator[RenderableType]:
    """Show a long table's two ends, and split a wide one so that no number is cut."""
    frame, most = table.frame, table.most_rows
    top = hidden = 0
    if most and len(frame) > most and not table.across:
        top = most // 2
        hidden = len(frame) - most
        table = replace(table, frame=pd.concat([frame.iloc[:top], frame.iloc[top + hidden :]]))
    text = _encodable_cells(cells(table), encoding)
    if table.one_line and _fits_close_set(text, width, cut_names=not table.across):
        yield from _close_set(text, width)
        return
    if hidden:
        text.rows.insert(top, ["..."] + [""] * (len(text.headings) - 1))
    for index, columns in enumerate(column_groups(text, table.keys, width)):
        grid = _grid(text, columns, width, encoding)
        yield grid if index == 0 else Padding(grid, (1, 0, 0, 0), expand=False)
    if hidden:
        yield Styled(f"{hidden:,} more rows are left out here.", "dim")


def _encodable_cells(text: Cells, encoding: str) -> Cells:
    def encodable_row(row: list[str]) -> list[str]:
        return [encodable(cell, encoding) for cell in row]

    return replace(text, headings=encodable_row(text.headings), rows=[encodable_row(row) for row in text.rows])


def _grid(text: Cells, columns: Sequence[int], width: int, encoding: str) -> Grid:
    ruled = box.SIMPLE_HEAD if encoding.startswith("utf") else _ASCII_HEAD
    grid = Grid(box=ruled, show_edge=False, pad_edge=False, padding=(0, 1), collapse_padding=True)
    for column, room in zip(columns, _widths(text, columns, width), strict=True):
        heading = Styled(text.headings[column])
        grid.add_column(heading, justify="right" if text.numeric[column] else "left", overflow="fold", width=room)
    for row in text.rows:
        grid.add_row(*(Styled(row[column]) for column in columns))
    return grid


def _filled_columns(text: Cells) -> list[int]:
    return [column for column in range(len(text.headings)) if any(row[column] for row in text.rows)]


def _fits_close_set(text: Cells, width: int, cut_names: bool) -> bool:
    """Say whether the columns fit with one space between. Names in the first may be cut, but not labels of figures."""
    widths = [column_widths(text, column).full for column in _filled_columns(text)]
    if cut_names:
        widths[0] = min(widths[0], _SHORTEST_NAME - 1)
    return sum(widths) + len(widths) - 1 <= width


def _close_set(text: Cells, width: int) -> Iterator[RenderableType]:
    """Leave out empty columns. The first takes the room that is left, and loses the middle of a longer name."""
    widths = {column: column_widths(text, column).full for column in _filled_columns(text) if column > 0}
    longest_name = column_widths(text, 0).full
    gap = GAP if longest_name + sum(widths.values()) + GAP * len(widths) <= width else 1
    left = width - sum(widths.values()) - gap * len(widths)
    room = max(min(longest_name, left), _SHORTEST_NAME)
    rows = [text.headings, *text.rows]
    for place, name in enumerate(_shortened([row[0] for row in rows], room)):
        if cell_len(name) > room:  # it has a line of its own, above its figures
            yield Styled(name)
            name = ""
        line = Styled(name)
        line.truncate(room, pad=True)
        for column, column_width in widths.items():
            cell = Styled(rows[place][column].strip())
            cell.align("right" if text.numeric[column] else "left", column_width)
            line += Styled(" " * gap) + cell
        line.rstrip()
        if place == 0:
            line.stylize("bold")
        yield line


def _shortened(names: Sequence[str], room: int) -> Sequence[str]:
    """Cut long names where they stay apart, by choice keeping a third from the end. Failing that, they stay whole."""
    longer_tails = range(room // 3, room - 1)
    shorter_tails = reversed(range(room // 3))
    for tail in (*longer_tails, *shorter_tails):
        cut = [_without_middle(name, room, tail) for name in names]
        if len(set(cut)) == len(set(names)):
            return cut
    return names


def _without_middle(name: str, room: int, tail: int) -> str:
    if len(name) <= room:
        return name
    return f"{name[: room - 1 - tail]}~{name[len(name) - tail :]}"


def _widths(text: Cells, columns: Sequence[int], width: int) -> list[int]:
    """Share out the spare room, first to the columns that need the least to be whole."""
    needs = [column_widths(text, column) for column in columns]
    widths = [need.least for need in needs]
    for index in sorted(range(len(needs)), key=lambda place: needs[place].full - needs[place].least):
        spare = width - sum(widths) - GAP * (len(widths) - 1)
        widths[index] = min(needs[index].full, widths[index] + max(spare, 0))
    return widths
