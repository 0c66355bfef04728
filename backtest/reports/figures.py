"""Charts as Plotly figures."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from backtest.reports.blocks import Band, Chart, Drawing, HeatMap, Line
from backtest.reports.formats import escaped, written
from marketdata.arrays import Floats

# Plotly's share button would send a deal's figures to an outside service.
CONTROLS = {"displaylogo": False, "showSendToCloud": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}
# Okabe and Ito's colours, which readers of any colour vision can tell apart. A tranche keeps its place in them.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c8c8c")
_INK, _GRID, _GUIDE = "#1c2430", "#e3e7ed", "#556070"
_MOST_CELLS_WRITTEN = 240
_MOST_POINTS_MARKED = 15  # in a line
_MOST_IN_A_LEGEND = 16
_LOG_MARGIN = 3  # the factor by which a log axis reaches beyond the lines
_LEAST_BAND_NAMED = 1 / 20  # of the chart's height


def figure(chart: Drawing, titled: bool = False) -> go.Figure:
    drawn = go.Figure(layout={"template": "none"})
    axis = {"gridcolor": _GRID, "zerolinecolor": _GRID, "automargin": True}
    title = {"text": escaped(chart.title), "x": 0.02, "y": 0.98, "yanchor": "top", "font": {"size": 15}}
    drawn.update_layout(
        title=title if titled else None,
        font={"family": "system-ui, sans-serif", "color": _INK},
        height=350 if titled else 320,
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
    _lines(drawn, chart)
    _x_marks(drawn, chart)
    drawn.update_layout(
        barmode="relative" if chart.style == "stack" else "group",
        showlegend=any(trace.showlegend for trace in drawn.data),
    )
    _axes(drawn, chart)
    if chart.log:
        _log_axis(drawn, chart)


def _lines(drawn: go.Figure, chart: Chart) -> None:
    coloured = [line for line in chart.lines if not line.guide]
    crowd = len(coloured) > len(_COLOURS)
    sparse = all(len(line.x) <= _MOST_POINTS_MARKED for line in chart.lines)
    colours = _colours(coloured, chart.palette)
    dashes = cycle(("dash", "dot", "dashdot"))
    for line in chart.lines:
        trace: dict[str, Any] = {"x": _axis(line.x), "y": pd.Series(line.y, dtype=float), "name": escaped(line.label)}
        trace["showlegend"] = bool(line.label) and (line.guide or len(coloured) <= _MOST_IN_A_LEGEND)
        if chart.style in ("bar", "stack") and not line.guide:
            drawn.add_bar(marker_color=next(colours), **trace)
            continue
        if line.guide:
            pen = {"color": _GUIDE, "width": 1.2, "dash": next(dashes)}
        else:
            pen = {"color": next(colours), "width": 1.2 if crowd else 2}
        pen["shape"] = "hv" if chart.style == "step" else "linear"
        drawn.add_scatter(mode=_mode(line, sparse), line=pen, **trace)


def _colours(lines: Sequence[Line], palette: Sequence[str]) -> Iterator[str]:
    if len(lines) > len(_COLOURS):
        return iter(sample_colorscale("Viridis", np.linspace(0, 0.9, len(lines))))
    if len(lines) < len(palette) <= len(_COLOURS):
        return (_COLOURS[palette.index(line.label)] for line in lines)
    return iter(_COLOURS)


def _mode(line: Line, sparse: bool) -> str:
    if line.points:
        return "markers"
    if sparse and not line.guide:
        return "lines+markers"
    return "lines"


def _x_marks(drawn: go.Figure, chart: Chart) -> None:
    """Each name is set lower than the one before, so that neighbours do not overlap."""
    for place, (name, x) in enumerate(chart.x_marks.items()):
        height = 1 - 0.08 * (place % 8)
        drawn.add_vline(x, line={"dash": "dot", "width": 1, "color": _GUIDE})
        drawn.add_annotation(
            x=x, y=height, yref="paper", text=escaped(name), showarrow=False, xanchor="left", bgcolor="white"
        )


def _axes(drawn: go.Figure, chart: Chart) -> None:
    x_is_text = any(isinstance(_axis(line.x), list) for line in chart.lines)
    drawn.update_xaxes(
        title=escaped(chart.x_label),
        tickformat=".2~%" if chart.x_percent else None,
        type="category" if x_is_text else None,
    )
    drawn.update_yaxes(title=escaped(chart.y_label), tickformat=".4~%" if chart.percent else ",~g")
    if not np.nan_to_num(_y_values(chart.lines)).any():
        drawn.update_yaxes(range=[0, 0.01 if chart.percent else 1])
    if chart.y_names:
        drawn.update_yaxes(tickvals=list(chart.y_names), ticktext=[escaped(name) for name in chart.y_names.values()])


def _log_axis(drawn: go.Figure, chart: Chart) -> None:
    """Set the axis, and name each backdrop that has room. With no value above zero, the axis stays linear."""
    values = _y_values([line for line in chart.lines if not line.guide])
    positive = values[values > 0]
    if not len(positive):
        return
    ceiling = 1.1 if chart.percent else np.inf
    low, high = np.log10([positive.min() / _LOG_MARGIN, min(positive.max() * _LOG_MARGIN, ceiling)])
    drawn.update_yaxes(type="log", range=[low, high], dtick=1 if high - low > 1.5 else "D2", showgrid=not chart.bands)
    for band in chart.bands:
        if not band.backdrop:
            continue
        at_the_start = np.maximum([np.asarray(band.low)[0], np.asarray(band.high)[0]], 1e-12)
        bottom, top = np.clip(np.log10(at_the_start), low, high)
        if top - bottom > (high - low) * _LEAST_BAND_NAMED:
            middle, name = (bottom + top) / 2, escaped(band.label)
            drawn.add_annotation(
                x=0, xref="paper", y=middle, text=name, showarrow=False, xanchor="left", font_color=_GUIDE
            )


def _y_values(lines: Sequence[Line]) -> Floats:
    return np.concatenate([[], *(np.asarray(line.y, dtype=float) for line in lines)])


def _band(drawn: go.Figure, band: Band, place: int) -> None:
    """Backdrops are grey, darker and lighter in turn. Other bands are blue, and each is darker than the last."""
    grey = f"rgba(85,96,112,{0.16 if place % 2 else 0.05})"
    blue = f"rgba(0,114,178,{0.12 + 0.05 * place})"
    edge = {"x": _axis(band.x), "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    drawn.add_scatter(y=pd.Series(band.low, dtype=float), showlegend=False, **edge)
    drawn.add_scatter(
        y=pd.Series(band.high, dtype=float),
        fill="tonexty",
        fillcolor=grey if band.backdrop else blue,
        name=escaped(band.label),
        showlegend=not band.backdrop,
        **edge,
    )


def _heat_map(drawn: go.Figure, chart: HeatMap) -> None:
    frame, texts = chart.frame.astype(float), chart.labels
    if texts is None:
        texts = frame.map(lambda value: "" if pd.isna(value) else written(value, in_percent=chart.percent))
    drawn.add_heatmap(
        z=frame.to_numpy(),
        x=[escaped(label) for label in frame.columns],
        y=[escaped(label) for label in frame.index],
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
    return x if pd.api.types.is_numeric_dtype(x) else [escaped(label) for label in x]
