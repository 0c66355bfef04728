"""Charts as Plotly figures.

A figure is described in plain dictionaries and built once, as each change to a built figure is slow.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from backtest.analytics.columns import plain_values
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


Spec = dict[str, Any]  # a trace, or part of a layout, in Plotly's own keys


def figure(chart: Drawing, titled: bool = False) -> go.Figure:
    layout = _plain_layout()
    if titled:
        layout["title"] = {"text": escaped(chart.title), "x": 0.02, "y": 0.98, "yanchor": "top", "font": {"size": 15}}
        layout["height"] = 350
        layout["margin"]["t"] = 64
    if isinstance(chart, HeatMap):
        traces = [_heat_map(chart)]
        _lay_out_heat_map(layout, chart.frame)
    else:
        traces = [*_bands(chart.bands), *_lines(chart)]
        layout["showlegend"] = any(trace["showlegend"] for trace in traces)
        _lay_out_chart(layout, chart)
    return go.Figure(traces, layout)


def _plain_layout() -> Spec:
    axis = {"gridcolor": _GRID, "zerolinecolor": _GRID, "automargin": True}
    return {
        "template": "none",
        "font": {"family": "system-ui, sans-serif", "color": _INK},
        "height": 320,
        "margin": {"l": 50, "r": 20, "t": 28, "b": 35},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "xaxis": axis | {"title": {}},
        "yaxis": axis | {"title": {}},
    }


def _bands(bands: Sequence[Band]) -> Iterator[Spec]:
    """Backdrops are grey, darker and lighter in turn. Other bands are blue, and each is darker than the last."""
    for place, band in enumerate(bands):
        grey = f"rgba(85,96,112,{0.16 if place % 2 else 0.05})"
        blue = f"rgba(0,114,178,{0.12 + 0.05 * place})"
        edge = {"type": "scatter", "x": _axis(band.x), "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
        yield {**edge, "y": _floats(band.low), "showlegend": False}
        yield {
            **edge,
            "y": _floats(band.high),
            "fill": "tonexty",
            "fillcolor": grey if band.backdrop else blue,
            "name": escaped(band.label),
            "showlegend": not band.backdrop,
        }


def _lines(chart: Chart) -> Iterator[Spec]:
    coloured = [line for line in chart.lines if not line.guide]
    crowd = len(coloured) > len(_COLOURS)
    sparse = all(len(line.x) <= _MOST_POINTS_MARKED for line in chart.lines)
    colours = _colours(coloured, chart.palette)
    dashes = cycle(("dash", "dot", "dashdot"))
    for line in chart.lines:
        trace = {"x": _axis(line.x), "y": _floats(line.y), "name": escaped(line.label)}
        trace["showlegend"] = bool(line.label) and (line.guide or len(coloured) <= _MOST_IN_A_LEGEND)
        if chart.style in ("bar", "stack") and not line.guide:
            yield {**trace, "type": "bar", "marker": {"color": next(colours)}}
            continue
        if line.guide:
            pen = {"color": _GUIDE, "width": 1.2, "dash": next(dashes)}
        else:
            pen = {"color": next(colours), "width": 1.2 if crowd else 2}
        pen["shape"] = "hv" if chart.style == "step" else "linear"
        yield {**trace, "type": "scatter", "mode": _mode(line, sparse), "line": pen}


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


def _lay_out_chart(layout: Spec, chart: Chart) -> None:
    layout["barmode"] = "relative" if chart.style == "stack" else "group"
    x_axis, y_axis = layout["xaxis"], layout["yaxis"]
    x_axis["title"]["text"] = escaped(chart.x_label)
    if chart.x_percent:
        x_axis["tickformat"] = ".2~%"
    if any(_is_text(pd.Series(line.x)) for line in chart.lines):
        x_axis["type"] = "category"
    y_axis["title"]["text"] = escaped(chart.y_label)
    y_axis["tickformat"] = ".4~%" if chart.percent else ",~g"
    if not np.nan_to_num(_y_values(chart.lines)).any():
        y_axis["range"] = [0, 0.01 if chart.percent else 1]
    if chart.y_names:
        y_axis["tickvals"] = list(chart.y_names)
        y_axis["ticktext"] = [escaped(name) for name in chart.y_names.values()]
    _add_x_marks(layout, chart.x_marks)
    if chart.log:
        _set_log_axis(layout, chart)


def _add_x_marks(layout: Spec, marks: Mapping[str, float]) -> None:
    """Each name is set lower than the one before, so that neighbours do not overlap."""
    pen = {"dash": "dot", "width": 1, "color": _GUIDE}
    for place, (name, x) in enumerate(marks.items()):
        rule = {"type": "line", "xref": "x", "x0": x, "x1": x, "yref": "y domain", "y0": 0, "y1": 1, "line": pen}
        layout.setdefault("shapes", []).append(rule)
        _add_label(layout, name, x=x, y=1 - 0.08 * (place % 8), yref="paper", bgcolor="white")


def _set_log_axis(layout: Spec, chart: Chart) -> None:
    """Set the axis, and name each backdrop that has room. With no value above zero, the axis stays linear."""
    values = _y_values([line for line in chart.lines if not line.guide])
    positive = values[values > 0]
    if not len(positive):
        return
    ceiling = 1.1 if chart.percent else np.inf
    low, high = np.log10([positive.min() / _LOG_MARGIN, min(positive.max() * _LOG_MARGIN, ceiling)])
    ticks = 1 if high - low > 1.5 else "D2"  # at powers of ten, or also at 2 and 5 times them
    layout["yaxis"] |= {"type": "log", "range": [low, high], "dtick": ticks, "showgrid": not chart.bands}
    for band in chart.bands:
        if not band.backdrop:
            continue
        at_the_start = np.maximum([np.asarray(band.low)[0], np.asarray(band.high)[0]], 1e-12)
        bottom, top = np.clip(np.log10(at_the_start), low, high)
        if top - bottom > (high - low) * _LEAST_BAND_NAMED:
            _add_label(layout, band.label, x=0, xref="paper", y=(bottom + top) / 2, font={"color": _GUIDE})


def _add_label(layout: Spec, text: str, **keys: Any) -> None:
    label = {"text": escaped(text), "showarrow": False, "xanchor": "left", **keys}
    layout.setdefault("annotations", []).append(label)


def _y_values(lines: Sequence[Line]) -> Floats:
    return np.concatenate([[], *(_floats(line.y) for line in lines)])


def _heat_map(chart: HeatMap) -> Spec:
    frame, texts = chart.frame.astype(float), chart.labels
    if texts is None:
        texts = frame.map(lambda value: "" if pd.isna(value) else written(value, in_percent=chart.percent))
    return {
        "type": "heatmap",
        "z": frame.to_numpy(),
        "x": [escaped(label) for label in frame.columns],
        "y": [escaped(label) for label in frame.index],
        "text": texts.fillna("").map(escaped).to_numpy().tolist(),
        "texttemplate": "%{text}" if frame.size <= _MOST_CELLS_WRITTEN else None,
        "hovertemplate": "%{y}, %{x}: %{text}<extra></extra>",
        "colorscale": [[0, "#f3f7fb"], [1, "#08467c"]],
        "reversescale": chart.low_is_worse,
        "zmin": np.nanmin(frame) if chart.low_is_worse else min(0.0, np.nanmin(frame)),
        "zmax": np.nanmax(frame) or 1.0,
        "colorbar": {"tickformat": ".3~%" if chart.percent else None, "thickness": 12, "outlinewidth": 0},
        "xgap": 1,
        "ygap": 1,
    }


def _lay_out_heat_map(layout: Spec, frame: pd.DataFrame) -> None:
    layout["height"] = min(max(26 * len(frame) + 110, 220), 640)
    layout["xaxis"] |= {"type": "category", "showgrid": False}
    layout["yaxis"] |= {"type": "category", "showgrid": False, "autorange": "reversed"}
    layout["xaxis"]["title"]["text"] = escaped(frame.columns.name or "")
    layout["yaxis"]["title"]["text"] = escaped(frame.index.name or "")


def _floats(values: Any) -> Floats:
    return np.asarray(values, dtype=float)


def _is_text(values: pd.Series) -> bool:
    return not (pd.api.types.is_numeric_dtype(values) or pd.api.types.is_datetime64_any_dtype(values))


def _axis(values: Any) -> Any:
    """Dates go as plain days, which halves a long chart's size."""
    x = pd.Series(values)
    if _is_text(x):
        return [escaped(label) for label in x]
    if pd.api.types.is_datetime64_any_dtype(x):
        return np.array(plain_values(x), dtype=object)
    return x.to_numpy()
