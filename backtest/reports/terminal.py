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

from backtest.reports.blocks import Block, Figures, Heading, HeatMap, Remarks, Table, Text
from backtest.reports.characters import encodable
from backtest.reports.formats import GAP, Cells, cells, column_groups, column_widths
from backtest.reports.terminal_charts import draw_chart

_SHORTEST_NAME = 10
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
    console, style = _console(stderr=True), "bold red" if label == "Error" else "yellow"
    line = Styled.assemble((f"{label}: " * bool(label), style), encodable(text, console.encoding))
    console.print(line, soft_wrap=label == "Error" or not console.file.isatty())


def print_blocks(blocks: Sequence[Block]) -> None:
    console = _console(stderr=False)
    shown = [block for block in blocks if not getattr(block, "page_only", False)]
    for index, block in enumerate(shown):
        if index and not _follows_closely(shown[index - 1], block):
            console.print()
        for renderable in _render(block, console):
            console.print(renderable, soft_wrap=isinstance(block, Text) and block.verbatim)


def _follows_closely(before: Block, block: Block) -> bool:
    """Text runs on from text in the same style, and small print from its heading."""
    if not isinstance(block, Text):
        return False
    return before.quiet == block.quiet if isinstance(before, Text) else isinstance(before, Heading) and block.quiet


def _console(stderr: bool) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def _render(block: Block, console: Console) -> Iterator[RenderableType]:
    encoding = console.encoding
    if isinstance(block, Heading):
        rule = "-" if console.options.ascii_only else "─"
        title = Styled(encodable(block.text, encoding), "bold")
        yield Rule(title, characters=rule, align="left") if title.cell_len <= console.width - 2 else title
    elif isinstance(block, Text):
        lines = encodable(block.text, encoding).splitlines()
        if block.verbatim:
            yield Styled("\n".join(f"  {line}" for line in lines), "cyan")
        for line in [] if block.verbatim else lines:
            yield (
                _bullet(line[2:], "dim" * block.quiet) if line.startswith("- ") else Styled(line, "dim" * block.quiet)
            )
    elif isinstance(block, Figures):
        grid = Grid.grid(padding=(0, 2))
        for _ in range(3):
            grid.add_column(overflow="fold")
        for one in block.figures:
            grid.add_row(
                *(
                    Styled(encodable(text, encoding), style)
                    for text, style in zip(one, ("", "bold", "dim"), strict=True)
                )
            )
        yield grid
    elif isinstance(block, Remarks):
        for text in block.texts:
            yield _bullet(
                encodable(text, encoding), "yellow" if block.warnings else "dim", "!" if block.warnings else "-"
            )
    elif not isinstance(block, HeatMap):
        if block.title:
            yield Styled(encodable(block.title, encoding), "bold")
        if isinstance(block, Table):
            yield from _tables(block, console.width, encoding)
        else:
            yield from draw_chart(block, min(console.width, 120), encoding)


def _bullet(text: str, style: str, mark: str = "-") -> RenderableType:
    grid = Grid.grid(padding=(0, 1))
    grid.add_column()
    grid.add_column(overflow="fold")
    grid.add_row(Styled(mark), Styled(text), style=style)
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
    # Set close, a table may cut short the names in its first column, but never the labels of its figures.
    needed = [column_widths(text, column)[1] + 1 for column in range(len(headings)) if any(row[column] for row in rows)]
    if table.one_line and sum(needed) - (0 if table.across else max(needed[0] - _SHORTEST_NAME, 0)) <= width + 1:
        yield from _close_set(text, width)
        return
    if most and hidden:
        text.rows.insert(most // 2, ["..."] + [""] * (len(text.headings) - 1))
    ruled = box.SIMPLE_HEAD if encoding.startswith("utf") else _ASCII_HEAD
    for index, columns in enumerate(column_groups(text, table.keys, width)):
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
    widths = {column: column_widths(text, column)[1] for column in (0, *columns)}
    gap = GAP if sum(widths.values()) + GAP * len(columns) <= width else 1
    room = widths[0] = max(min(widths[0], width - sum(widths[column] + gap for column in columns)), _SHORTEST_NAME)
    rows = [text.headings, *text.rows]
    for place, name in enumerate(_shortened([row[0] for row in rows], room)):
        if cell_len(name) > room:
            yield Styled(name)
        line = Styled(name * (cell_len(name) <= room))
        line.truncate(room, pad=True)
        for column in columns:
            cell = Styled(rows[place][column].strip())
            cell.align("right" if text.numeric[column] else "left", widths[column])
            line += Styled(" " * gap) + cell
        line.rstrip()
        line.stylize("bold" * (not place))
        yield line


def _shortened(names: Sequence[str], room: int) -> Sequence[str]:
    """Cut long names where they stay apart. If there is no such place, they stay whole."""
    for tail in (*range(room // 3, room - 1), *range(room // 3 - 1, -1, -1)):
        cut = [one if len(one) <= room else f"{one[: room - 1 - tail]}~{one[len(one) - tail :]}" for one in names]
        if len(set(cut)) == len(set(names)):
            return cut
    return names


def _widths(text: Cells, columns: Sequence[int], width: int) -> list[int]:
    """Share out the spare room, first to the columns that need the least to be whole."""
    needs = [column_widths(text, column) for column in columns]
    widths = [least for least, _ in needs]
    for index in sorted(range(len(needs)), key=lambda i: needs[i][1] - needs[i][0]):
        spare = width - sum(widths) - GAP * (len(widths) - 1)
        widths[index] = min(needs[index][1], widths[index] + max(spare, 0))
    return widths
