"""Render blocks with Rich. All text goes in as `Text`, so that none is read as markup."""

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

from backtest.reports.blocks import Block, Chart, Heading, Table, Text
from backtest.reports.characters import encodable
from backtest.reports.formats import Cells, cells
from backtest.reports.terminal_charts import draw_chart

_GAP = 2
_SHORTEST_NAME = 10
_WRAPPED_WIDTH = 24  # the least room given to a column of long text
_ASCII_HEAD = box.Box(str(box.SIMPLE_HEAD).replace("─", "-"), ascii=True)


def print_report(blocks: Sequence[Block], warnings: Sequence[str]) -> None:
    print_blocks(blocks)
    for text in warnings:
        print_notice("Warning", text)


def print_notice(label: str, text: str) -> None:
    console, style = _console(stderr=True), "bold red" if label == "Error" else "yellow"
    line = Styled.assemble((f"{label}: " * bool(label), style), encodable(text, console.encoding))
    console.print(line, soft_wrap=label == "Error" or not console.file.isatty())


def print_blocks(blocks: Sequence[Block]) -> None:
    console = _console(stderr=False)
    shown = [block for block in blocks if not (isinstance(block, Chart) and block.page_only)]
    for index, block in enumerate(shown):
        if index and not all(isinstance(one, Text) and not one.quiet for one in shown[index - 1 : index + 1]):
            console.print()
        for renderable in _render(block, console):
            console.print(renderable, soft_wrap=isinstance(block, Text) and block.verbatim)


def _console(stderr: bool) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def _render(block: Block, console: Console) -> Iterator[RenderableType]:
    encoding = console.encoding
    if isinstance(block, Heading):
        rule = "-" if console.options.ascii_only else "─"
        yield Rule(Styled(encodable(block.text, encoding), "bold"), characters=rule, align="left")
    elif isinstance(block, Text):
        lines = encodable(block.text, encoding).splitlines()
        if block.verbatim:
            yield Styled("\n".join(f"  {line}" for line in lines), "cyan")
        for line in [] if block.verbatim else lines:
            yield (_bullet(line[2:], block.quiet) if line.startswith("- ") else Styled(line, "dim" * block.quiet))
    else:
        if block.title:
            yield Styled(encodable(block.title, encoding), "bold")
        if isinstance(block, Table):
            yield from _tables(block, console.width, encoding)
        else:
            yield from draw_chart(block, min(console.width, 120), encoding)


def _bullet(text: str, quiet: bool) -> RenderableType:
    grid = Grid.grid(padding=(0, 1))
    grid.add_column()
    grid.add_column(overflow="fold")
    grid.add_row(Styled("-"), Styled(text), style="dim" * quiet)
    return grid


def _tables(table: Table, width: int, encoding: str) -> Iterator[RenderableType]:
    """Show a long table's two ends, and split a wide one so that no number is cut."""
    count, most = len(table.frame), None if table.across else table.most_rows
    hidden = count - most if most and count > most else 0
    if most and hidden:
        table = replace(
            table,
            frame=pd.concat([table.frame.iloc[: most // 2], table.frame.iloc[count - (most - most // 2) :]]),
        )
    text = cells(table)
    headings, *rows = ([encodable(cell, encoding) for cell in row] for row in (text.headings, *text.rows))
    text = replace(text, headings=headings, rows=rows)
    if table.one_line:
        yield from _close_set(text, width)
        return
    if most and hidden:
        text.rows.insert(most // 2, ["..."] + [""] * (len(text.headings) - 1))
    ruled = box.SIMPLE_HEAD if encoding.startswith("utf") else _ASCII_HEAD
    for index, columns in enumerate(_column_groups(text, table.keys, width)):
        grid = Grid(box=ruled, show_edge=False, pad_edge=False, padding=(0, 1), collapse_padding=True)
        widths = _widths(text, columns, width)
        for column, room in zip(columns, widths, strict=True):
            justify = "right" if text.numeric[column] else "left"
            grid.add_column(Styled(text.headings[column]), justify=justify, overflow="fold", width=room)  # type: ignore[arg-type]
        for row in text.rows:
            grid.add_row(*(Styled(row[column]) for column in columns))
        yield Padding(grid, (1, 0, 0, 0), expand=False) if index else grid
    if hidden:
        yield Styled(f"{hidden:,} more rows are left out here.", "dim")


def _close_set(text: Cells, width: int) -> Iterator[RenderableType]:
    """Leave out empty columns. The first takes the room that is left, and loses the middle of a longer name."""
    columns = [column for column in range(1, len(text.headings)) if any(row[column] for row in text.rows)]
    widths = {column: _needs(text, column)[1] for column in (0, *columns)}
    gap = _GAP if sum(widths.values()) + _GAP * len(columns) <= width else 1
    room = widths[0] = max(min(widths[0], width - sum(widths[column] + gap for column in columns)), _SHORTEST_NAME)
    for place, (name, *_) in enumerate(rows := [text.headings, *text.rows]):
        line = Styled(name if cell_len(name) <= room else f"{name[: room - 1 - room // 3]}~{name[-(room // 3) :]}")
        line.truncate(room, pad=True)
        for column in columns:
            cell = Styled(rows[place][column].strip())
            cell.align("right" if text.numeric[column] else "left", widths[column])
            line += Styled(" " * gap) + cell
        line.rstrip()
        line.stylize("bold" * (not place))
        yield line


def _needs(text: Cells, column: int) -> tuple[int, int]:
    """Give the least width for a column, with its heading and any long text wrapped, and its full width."""
    content = max((cell_len(row[column]) for row in text.rows), default=0)
    word = max(map(cell_len, text.headings[column].split() or [""]))
    least = content if text.numeric[column] else min(content, _WRAPPED_WIDTH)
    return max(least, word, 1), max(content, cell_len(text.headings[column].strip()), 1)


def _column_groups(text: Cells, keys: int, width: int) -> list[list[int]]:
    groups = [list(range(min(keys + 1, len(text.headings))))]
    for column in range(keys + 1, len(text.headings)):
        if sum(_needs(text, c)[0] + _GAP for c in [*groups[-1], column]) - _GAP > width:
            groups.append(list(range(keys)))
        groups[-1].append(column)
    return groups


def _widths(text: Cells, columns: Sequence[int], width: int) -> list[int]:
    """Share out the spare room, first to the columns that need the least to be whole."""
    needs = [_needs(text, column) for column in columns]
    widths = [least for least, _ in needs]
    for index in sorted(range(len(needs)), key=lambda i: needs[i][1] - needs[i][0]):
        spare = width - sum(widths) - _GAP * (len(widths) - 1)
        widths[index] = min(needs[index][1], widths[index] + max(spare, 0))
    return widths
