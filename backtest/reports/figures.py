"""Charts as Plotly figures."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from backtest.reports.blocks import Band, Chart, Drawing, HeatMap
from backtest.reports.formats import escaped, written

# Plotly's share button would send a deal's figures to an outside service.
CONTROLS = {"displaylogo": False, "showSendToCloud": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}
# Okabe and Ito's colours, which readers of any colour vision can tell apart. A tranche keeps its place in them.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c8c8c")
_INK, _GRID, _GUIDE = "#1c2430", "#e3e7ed", "#556070"
_MOST_CELLS_WRITTEN = 240


def figure(chart: Drawing, titled: bool = False) -> go.Figure:
    drawn = go.Figure(layout={"template": "none"})
    axis = {"gridcolor": _GRID, "zerolinecolor": _GRID, "automargin": True}
    drawn.update_layout(
        title={"text": escaped(chart.title), "x": 0.02, "y": 0.98, "yanchor": "top", "font": {"size": 15}}
        if titled
        else None,
        font={"family": "system-ui, sans-serif", "color": _INK},
        height=320 + 30 * titled,
        margin={"l": 50, "r": 20, "t": 64 if titled else 28, "b": 35},
        legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        paper_bgcolor="white",
        plot_bgcolor="white",
        xaxis=axis,
        yaxis=axis | {"title_standoff": 8},
    )
    if isinstance(chart, HeatMap):
        _heat_map(drawn, chart)
    else:
        _chart(drawn, chart)
    return drawn


def _chart(drawn: go.Figure, chart: Chart) -> None:
    for place, band in enumerate(chart.bands):
        _band(drawn, band, place)
    own = [line for line in chart.lines if not line.guide]
    crowd, sparse = len(own) > len(_COLOURS), all(len(line.x) < 16 for line in chart.lines)
    colours = iter(sample_colorscale("Viridis", np.linspace(0, 0.9, len(own))) if crowd else _COLOURS)
    if len(own) < len(chart.palette) <= len(_COLOURS):
        colours = (_COLOURS[chart.palette.index(line.label)] for line in own)
    dashes = cycle(("dash", "dot", "dashdot"))
    for line in chart.lines:
        colour = _GUIDE if line.guide else next(colours)
        trace: dict[str, Any] = {"x": _axis(line.x), "y": pd.Series(line.y, dtype=float), "name": escaped(line.label)}
        trace["showlegend"] = bool(line.label) and (line.guide or len(own) <= 2 * len(_COLOURS))
        if chart.style in ("bar", "stack") and not line.guide:
            drawn.add_bar(marker_color=colour, **trace)
            continue
        pen = {
            "color": colour,
            "width": 1.2 if crowd or line.guide else 2,
            "dash": next(dashes) if line.guide else None,
        }
        mode = "markers" if line.points else "lines+markers" if sparse and not line.guide else "lines"
        drawn.add_scatter(mode=mode, line=pen | {"shape": "hv" if chart.style == "step" else "linear"}, **trace)
    for place, (name, x) in enumerate(chart.x_marks.items()):
        drawn.add_vline(x, line={"dash": "dot", "width": 1, "color": _GUIDE})
        drawn.add_annotation(
            x=x,
            y=1 - 0.08 * (place % 8),
            yref="paper",
            text=escaped(name),
            showarrow=False,
            xanchor="left",
            bgcolor="white",
        )
    drawn.update_layout(
        barmode="relative" if chart.style == "stack" else "group", showlegend=any(one.showlegend for one in drawn.data)
    )
    named = any(isinstance(_axis(line.x), list) for line in chart.lines)
    drawn.update_xaxes(
        title=escaped(chart.x_label), tickformat=".2~%" if chart.x_percent else None, type="category" if named else None
    )
    drawn.update_yaxes(title=escaped(chart.y_label), tickformat=".4~%" if chart.percent else ",~g")
    if not any(np.nan_to_num(np.asarray(line.y, dtype=float)).any() for line in chart.lines):
        drawn.update_yaxes(range=[0, 0.01 if chart.percent else 1])
    if chart.y_names:
        drawn.update_yaxes(tickvals=list(chart.y_names), ticktext=[escaped(name) for name in chart.y_names.values()])
    if (
        chart.log
        and len(seen := np.concatenate([np.asarray(line.y, dtype=float) for line in own]))
        and (seen > 0).any()
    ):
        low, high = np.log10([seen[seen > 0].min() / 3, min(np.nanmax(seen) * 3, 1.1 if chart.percent else np.inf)])
        drawn.update_yaxes(
            type="log", range=[low, high], dtick=1 if high - low > 1.5 else "D2", showgrid=not chart.bands
        )
        for band in (one for one in chart.bands if one.backdrop):
            ends = np.clip(np.log10(np.maximum([np.asarray(band.low)[0], np.asarray(band.high)[0]], 1e-12)), low, high)
            if ends[1] - ends[0] > (high - low) / 20:
                drawn.add_annotation(
                    x=0,
                    xref="paper",
                    y=ends.mean(),
                    text=escaped(band.label),
                    showarrow=False,
                    xanchor="left",
                    font_color=_GUIDE,
                )


def _band(drawn: go.Figure, band: Band, place: int) -> None:
    x, edge = _axis(band.x), {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    shade = (
        f"rgba(85,96,112,{0.16 if place % 2 else 0.05})" if band.backdrop else f"rgba(0,114,178,{0.12 + 0.05 * place})"
    )
    drawn.add_scatter(x=x, y=pd.Series(band.low, dtype=float), showlegend=False, **edge)
    trace = {"fill": "tonexty", "fillcolor": shade, "name": escaped(band.label), "showlegend": not band.backdrop}
    drawn.add_scatter(x=x, y=pd.Series(band.high, dtype=float), **trace, **edge)


def _heat_map(drawn: go.Figure, chart: HeatMap) -> None:
    frame = chart.frame.astype(float)
    texts = (
        frame.map(lambda one: "" if pd.isna(one) else written(one, 0, chart.percent))
        if chart.labels is None
        else chart.labels
    )
    drawn.add_heatmap(
        z=frame.to_numpy(),
        x=[escaped(one) for one in frame.columns],
        y=[escaped(one) for one in frame.index],
        text=texts.fillna("").map(escaped).to_numpy().tolist(),
        texttemplate="%{text}" if frame.size <= _MOST_CELLS_WRITTEN else None,
        hovertemplate="%{y}, %{x}: %{text}<extra></extra>",
        colorscale=[[0, "#f3f7fb"], [1, "#08467c"]],
        reversescale=chart.low_is_worse,
        zmin=np.nanmin(frame) if chart.low_is_worse else min(0.0, np.nanmin(frame)),
        zmax=np.nanmax(frame) or 1.0,
        colorbar={"tickformat": ".3~%" if chart.percent else None, "thickness": 12, "outlinewidth": 0},
        xgap=1,
        ygap=1,
    )
    drawn.update_layout(height=min(max(26 * len(frame) + 110, 220), 640))
    drawn.update_xaxes(type="category", showgrid=False, title=escaped(frame.columns.name or ""))
    drawn.update_yaxes(type="category", showgrid=False, autorange="reversed", title=escaped(frame.index.name or ""))


def _axis(values: Any) -> Any:
    """Dates go as plain days, which halves a long chart's size."""
    x = pd.Series(values)
    if pd.api.types.is_datetime64_any_dtype(x):
        return x.dt.strftime("%Y-%m-%d").to_numpy(dtype=object)
    return x if pd.api.types.is_numeric_dtype(x) else [escaped(one) for one in x]
