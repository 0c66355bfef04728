"""Charts as Plotly figures."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from backtest.reports.blocks import Chart
from backtest.reports.formats import escaped

_LEGEND_LINES = 12
# Plotly's share button would send a deal's figures to an outside service.
CONTROLS = {"displaylogo": False, "showSendToCloud": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}


def figure(chart: Chart, titled: bool = False) -> go.Figure:
    drawn, sparse = go.Figure(), all(len(line.x) < 16 for line in chart.lines)
    for line in chart.lines:
        x = pd.Series(line.x)
        plain = pd.api.types.is_numeric_dtype(x) or pd.api.types.is_datetime64_any_dtype(x)
        trace: dict[str, Any] = {
            "x": x if plain else [escaped(one) for one in x],
            "y": pd.Series(line.y, dtype=float),
            "name": escaped(line.label),
        }
        if chart.style == "bar":
            drawn.add_bar(**trace)
        else:
            pen = {
                "shape": "hv" if chart.style == "step" else "linear",
                "width": 1 if len(chart.lines) > _LEGEND_LINES else 2,
            }
            mode = "markers" if line.points else "lines+markers" if sparse else "lines"
            drawn.add_scatter(mode=mode, line=pen, **trace)
    for index, (name, x) in enumerate(chart.x_marks.items()):
        drawn.add_vline(x, line={"dash": "dot", "width": 1})
        drawn.add_annotation(
            x=x, y=1 - 0.07 * (index % 5), yref="paper", text=escaped(name), showarrow=False, xanchor="left"
        )
    drawn.update_layout(
        template="plotly_white",
        title=escaped(chart.title) if titled else None,
        height=340,
        margin={"l": 60, "r": 20, "t": 60 if titled else 30, "b": 40},
        showlegend=any(line.label for line in chart.lines) and len(chart.lines) <= _LEGEND_LINES,
        xaxis={"title": escaped(chart.x_label), "tickformat": ".2~%" if chart.x_percent else None},
        yaxis={"tickformat": ".3~%" if chart.percent else None},
    )
    if chart.y_names:
        drawn.update_yaxes(tickvals=list(chart.y_names), ticktext=[escaped(name) for name in chart.y_names.values()])
    return drawn
