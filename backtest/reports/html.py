"""A report as one self-contained page, or as a part of a notebook's."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest

from backtest.reports.blocks import Block, Figure, Figures, Heading, Remarks, Table, Text
from backtest.reports.formats import Cells, cells, column_groups, escaped

_MOST_ROWS = 2000
_SCROLL_ROWS = 25
_CHARACTERS = 105  # across the page
_SMALL_CHARACTERS = 125  # across the page, in the smaller type of a wide table
_LONGEST_UNWRAPPED = 14  # characters in a cell
_POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"
# In print the page keeps a laptop's width and is scaled down, so that charts need not be drawn again.
_PAGE_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
@page { margin: 14mm }
@media print { body { width: 62rem; zoom: .67; margin: 0; print-color-adjust: exact } .modebar { display: none } }
"""
# Each rule holds only within a report, which in a notebook shares its page.
_RULES = {
    "h1": "font-size: 1.5rem; border-bottom: 2px solid; margin: 1.8rem 0 .6rem; overflow-wrap: anywhere",
    "h1.minor": "font-size: 1.25rem; border-bottom-width: 1px; margin-top: 2.5rem",
    "h2": "font-size: 1.05rem; margin: 1.6rem 0 .4rem",
    ":is(h1, h2)": "break-after: avoid",
    ":is(.chart, .figures, .short, .warnings, tr)": "break-inside: avoid",
    "p": "margin: .5rem 0",
    "a": "color: #0072b2",
    "table": "border-collapse: collapse; font-variant-numeric: tabular-nums",
    ":is(th, td)": "padding: .2rem .6rem; border-bottom: 1px solid #89a4; text-align: left; overflow-wrap: anywhere",
    "th": "position: sticky; top: 0; color: #1c2430; background: #f2f4f7; overflow-wrap: normal",
    ".number": "text-align: right",
    "td:not(.wraps)": "white-space: nowrap",
    ".table": "overflow: auto; margin: .6rem 0",
    ".wide": "font-size: .82rem",
    ".figures": "display: flex; flex-wrap: wrap; gap: .7rem; margin: 1rem 0",
    ".figures div": "flex: 1 1 9rem; padding: .6rem .9rem; color: #1c2430; background: #f2f4f7; border-radius: 4px",
    ".figures :is(b, small)": "display: block; overflow-wrap: anywhere",
    ".figures b": "font-size: 1.4rem; font-weight: 600",
    ".quiet": "opacity: .75; font-size: .9rem",
    ".warnings": "color: #1c2430; background: #fff6e0; border-left: 4px solid #d99100; padding: .6rem 1rem .6rem 2rem",
}
_STYLE = "".join(f".tranchelab {selector} {{ {rule} }}\n" for selector, rule in _RULES.items())
_STYLE += "@media screen { .tranchelab .long { max-height: 32rem } }"


def page(title: str, blocks: Sequence[Block]) -> str:
    from plotly.offline import get_plotlyjs

    text = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"<title>{escaped(title)}: tranchelab</title><style>{_PAGE_STYLE}</style>"
        f"<script>{get_plotlyjs()}</script></head><body>\n{fragment(blocks)}\n</body></html>\n"
    )
    return text.encode(errors="backslashreplace").decode()


def fragment(blocks: Sequence[Block]) -> str:
    """A notebook must not read a user's dollar signs as mathematics."""
    parts = [block.text for block in blocks if isinstance(block, Heading) and block.minor]
    anchors = {text: f"part-{number}" for number, text in enumerate(parts, 1)}
    body = "\n".join(_block(block, anchors) for block in blocks)
    return f'<style>{_STYLE}</style><div class="tranchelab tex2jax_ignore mathjax_ignore">{body}</div>'


def _block(block: Block, anchors: Mapping[str, str]) -> str:
    if isinstance(block, Heading):
        attributes = f' class="minor" id="{anchors[block.text]}"' if block.minor else ""
        return f"<h1{attributes}>{escaped(block.text)}</h1>"
    if isinstance(block, Text):
        return _text(block)
    if isinstance(block, Figures):
        return f'<div class="figures">{"".join(map(_card, block.figures))}</div>'
    title = f"<h2>{escaped(block.title)}</h2>" if block.title else ""
    if isinstance(block, Remarks):
        items = "".join(f"<li>{escaped(text)}</li>" for text in block.texts)
        return f'{title}<ul class="{"warnings" if block.warnings else "quiet"}">{items}</ul>'
    if isinstance(block, Table):
        return title + _table(block, anchors)
    from backtest.reports.figures import CONTROLS, figure

    return f'<div class="chart">{title}{figure(block).to_html(CONTROLS, full_html=False, include_plotlyjs=False)}</div>'


def _text(text: Text) -> str:
    if text.verbatim:
        return f"<pre>{escaped(text.text)}</pre>"
    lines = "<br>".join(map(escaped, text.text.splitlines()))
    return f'<p class="quiet">{lines}</p>' if text.quiet else f"<p>{lines}</p>"


def _card(figure: Figure) -> str:
    return f"<div>{escaped(figure.label)}<b>{escaped(figure.value)}</b><small>{escaped(figure.remark)}</small></div>"


def _table(table: Table, anchors: Mapping[str, str]) -> str:
    """A table that is too wide for the page is set smaller, and then split as in a terminal."""
    text = cells(table)
    rows = text.rows[:_MOST_ROWS]
    links = [anchors.get(heading) for heading in table.links[:_MOST_ROWS]]
    classes = ["table"]
    if len(rows) <= _SCROLL_ROWS:
        classes.append("short")
    elif not table.leading:
        classes.append("long")
    if len(column_groups(text, table.keys, _CHARACTERS)) > 1:
        classes.append("wide")

    parts = []
    for columns in column_groups(text, table.keys, _SMALL_CHARACTERS):
        head = _row("th", text, text.headings, columns)
        body = "".join(_row("td", text, values, columns, link) for values, link in zip_longest(rows, links))
        grid = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        parts.append(f'<div class="{" ".join(classes)}">{grid}</div>')
    if len(text.rows) > len(rows):
        parts.append(f'<p class="quiet">{len(text.rows) - len(rows):,} more rows are in the export.</p>')
    return "".join(parts)


def _row(tag: str, text: Cells, values: Sequence[str], columns: Sequence[int], link: str | None = None) -> str:
    parts = []
    for column in columns:
        if text.numeric[column]:
            attributes = ' class="number"'
        elif len(values[column]) > _LONGEST_UNWRAPPED:
            attributes = ' class="wraps"'
        else:
            attributes = ""
        content = escaped(values[column])
        if link and column == 0:
            content = f'<a href="#{link}">{content}</a>'
        parts.append(f"<{tag}{attributes}>{content}</{tag}>")
    return f"<tr>{''.join(parts)}</tr>"
