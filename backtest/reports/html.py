"""A report as one self-contained page."""

from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from backtest.files import Guard, Written, write_whole
from backtest.reports.blocks import Block, Chart, Heading, Table, Text, input_blocks, report_blocks
from backtest.reports.formats import cells, printable
from backtest.results import Result

_MOST_ROWS = 2000
_SCROLL_ROWS = 25
_LEGEND_LINES = 12
_POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"
# Plotly's share button would send a deal's figures to an outside service.
_CONTROLS = {"displaylogo": False, "showSendToCloud": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; border-bottom: 2px solid #1c2430; margin-top: 2.5rem }
h2 { font-size: 1.05rem; margin: 1.8rem 0 .4rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #dde2e8; text-align: left; overflow-wrap: anywhere }
th { position: sticky; top: 0; background: #f2f4f7; overflow-wrap: normal }
.number { text-align: right } td.number { white-space: nowrap }
.table { overflow: auto } .long { max-height: 32rem }
.quiet { color: #556070; font-size: .9rem }
.warnings { background: #fff6e0; border-left: 4px solid #d99100; padding: .6rem 1rem .6rem 2rem }
@media print { .long { max-height: none } }
"""


def write_html(result: Result, path: Path, guard: Guard | None = None) -> Written:
    heading, *blocks = report_blocks(result)
    warnings = "".join(f"<li>{_text(warning)}</li>" for warning in result.warnings)
    body = [_block(heading), f'<h2>Warnings</h2><ul class="warnings">{warnings}</ul>' * bool(warnings)]
    body += map(_block, [*blocks, *input_blocks(result.about)])
    page = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"<title>{_text(result.about.name)}: tranchelab</title><style>{_STYLE}</style>"
        f"<script>{get_plotlyjs()}</script></head><body>\n" + "\n".join(body) + "\n</body></html>\n"
    )
    return write_whole({path: lambda file: file.write(page.encode(errors="backslashreplace"))}, guard)


def _text(text: object) -> str:
    """Escape text for the page. Plotly reads tags in its labels, so they are escaped in the same way."""
    return escape(printable(text), quote=False)


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h1>{_text(block.text)}</h1>"
    if isinstance(block, Text):
        lines = block.text.splitlines()
        if block.quiet and all(line.startswith("- ") for line in lines):
            items = "".join(f"<li>{_text(line[2:])}</li>" for line in lines)
            return f'<h2>Assumptions and notes</h2><ul class="quiet">{items}</ul>'
        return f"<pre>{_text(block.text)}</pre>" if block.verbatim else f"<p>{'<br>'.join(map(_text, lines))}</p>"
    return f"<h2>{_text(block.title)}</h2>" * bool(block.title) + (
        _table(block) if isinstance(block, Table) else _chart(block)
    )


def _table(table: Table) -> str:
    text = cells(table)

    def row(tag: str, values: list[str]) -> str:
        classes = (' class="number"' * numeric for numeric in text.numeric)
        return "<tr>" + "".join(f"<{tag}{c}>{_text(v)}</{tag}>" for c, v in zip(classes, values, strict=True)) + "</tr>"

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
    figure, sparse = go.Figure(), all(len(line.x) < 16 for line in chart.lines)
    for line in chart.lines:
        x = pd.Series(line.x)
        plain = pd.api.types.is_numeric_dtype(x) or pd.api.types.is_datetime64_any_dtype(x)
        trace: dict[str, Any] = {
            "x": x if plain else [_text(one) for one in x],
            "y": pd.Series(line.y, dtype=float),
            "name": _text(line.label),
        }
        if chart.style == "bar":
            figure.add_bar(**trace)
        else:
            pen = {
                "shape": "hv" if chart.style == "step" else "linear",
                "width": 1 if len(chart.lines) > _LEGEND_LINES else 2,
            }
            mode = "markers" if line.points else "lines+markers" if sparse else "lines"
            figure.add_scatter(mode=mode, line=pen, **trace)
    for index, (name, x) in enumerate(chart.x_marks.items()):
        figure.add_vline(x, line={"dash": "dot", "width": 1})
        figure.add_annotation(
            x=x, y=1 - 0.07 * (index % 5), yref="paper", text=_text(name), showarrow=False, xanchor="left"
        )
    figure.update_layout(
        template="plotly_white",
        height=340,
        margin={"l": 60, "r": 20, "t": 30, "b": 40},
        showlegend=any(line.label for line in chart.lines) and len(chart.lines) <= _LEGEND_LINES,
        xaxis={"title": _text(chart.x_label), "tickformat": ".2~%" if chart.x_percent else None},
        yaxis={"tickformat": ".3~%" if chart.percent else None},
    )
    if chart.y_names:
        figure.update_yaxes(tickvals=list(chart.y_names), ticktext=[_text(name) for name in chart.y_names.values()])
    return figure.to_html(full_html=False, include_plotlyjs=False, config=_CONTROLS)
