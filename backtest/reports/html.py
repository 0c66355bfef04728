"""A report as one self-contained page, or as a part of a notebook's."""

from collections.abc import Sequence

from backtest.reports.blocks import Block, Chart, Heading, Table, Text
from backtest.reports.formats import cells, escaped

_MOST_ROWS = 2000
_SCROLL_ROWS = 25
_POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"
_PAGE_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
"""
# Each rule holds only within a report, which in a notebook shares its page.
_RULES = {
    "h1": "font-size: 1.5rem; border-bottom: 2px solid; margin-top: 1.5rem",
    "h2": "font-size: 1.05rem; margin: 1.8rem 0 .4rem",
    "table": "border-collapse: collapse; font-variant-numeric: tabular-nums",
    ":is(th, td)": "padding: .2rem .7rem; border-bottom: 1px solid #89a4; text-align: left; overflow-wrap: anywhere",
    "th": "position: sticky; top: 0; color: #1c2430; background: #f2f4f7; overflow-wrap: normal",
    ".number": "text-align: right",
    "td.number": "white-space: nowrap",
    ".table": "overflow: auto",
    ".quiet": "opacity: .75; font-size: .9rem",
    ".warnings": "color: #1c2430; background: #fff6e0; border-left: 4px solid #d99100; padding: .6rem 1rem .6rem 2rem",
}
_STYLE = "".join(f".tranchelab {selector} {{ {rule} }}\n" for selector, rule in _RULES.items())
_STYLE += "@media screen { .tranchelab .long { max-height: 32rem } }"


def page(title: str, blocks: Sequence[Block], warnings: Sequence[str]) -> str:
    from plotly.offline import get_plotlyjs

    text = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"<title>{escaped(title)}: tranchelab</title><style>{_PAGE_STYLE}</style>"
        f"<script>{get_plotlyjs()}</script></head><body>\n{fragment(blocks, warnings)}\n</body></html>\n"
    )
    return text.encode(errors="backslashreplace").decode()


def fragment(blocks: Sequence[Block], warnings: Sequence[str] = ()) -> str:
    """The warnings follow the first block. A notebook must not read a user's dollar signs as mathematics."""
    listed = "".join(f"<li>{escaped(warning)}</li>" for warning in warnings)
    first, *rest = map(_block, blocks)
    body = "\n".join([first, f'<h2>Warnings</h2><ul class="warnings">{listed}</ul>' * bool(listed), *rest])
    return f'<style>{_STYLE}</style><div class="tranchelab tex2jax_ignore mathjax_ignore">{body}</div>'


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h1>{escaped(block.text)}</h1>"
    if isinstance(block, Text):
        lines = block.text.splitlines()
        if block.quiet and all(line.startswith("- ") for line in lines):
            items = "".join(f"<li>{escaped(line[2:])}</li>" for line in lines)
            return f'<h2>Assumptions and notes</h2><ul class="quiet">{items}</ul>'
        return f"<pre>{escaped(block.text)}</pre>" if block.verbatim else f"<p>{'<br>'.join(map(escaped, lines))}</p>"
    return f"<h2>{escaped(block.title)}</h2>" * bool(block.title) + (
        _table(block) if isinstance(block, Table) else _chart(block)
    )


def _table(table: Table) -> str:
    text = cells(table)

    def row(tag: str, values: list[str]) -> str:
        classes = (' class="number"' * numeric for numeric in text.numeric)
        return (
            "<tr>" + "".join(f"<{tag}{c}>{escaped(v)}</{tag}>" for c, v in zip(classes, values, strict=True)) + "</tr>"
        )

    rows = "".join(row("td", values) for values in text.rows[:_MOST_ROWS])
    more = len(text.rows) - _MOST_ROWS
    return (
        f'<div class="table{" long" * (len(text.rows) > _SCROLL_ROWS)}">'
        f"<table><thead>{row('th', text.headings)}</thead>"
        f"<tbody>{rows}</tbody></table></div>"
        + f'<p class="quiet">{more:,} more rows are in the export.</p>'
        * (more > 0)
    )


def _chart(chart: Chart) -> str:
    from backtest.reports.figures import CONTROLS, figure

    return figure(chart).to_html(full_html=False, include_plotlyjs=False, config=CONTROLS)
