"""Charts in the terminal. Lines differ by their marker as well as their colour."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from rich.console import RenderableType
from rich.table import Table as Grid
from rich.text import Text as Styled

from backtest.reports.blocks import Chart, Line
from backtest.reports.characters import encodable
from backtest.reports.formats import percent
from marketdata.arrays import Floats

_HEIGHT = 13
_PENS = [("braille", "⣿", "cyan"), ("·", "·", "yellow"), ("+", "+", "magenta"), ("x", "x", "green")]
_PENS += [("o", "o", "red"), ("*", "*", "blue"), ("#", "#", "white")]
_ASCII_PENS = [("#", "#", "cyan"), (".", ".", "yellow"), *_PENS[2:-1], ("=", "=", "white")]
_MOST_POINTS = 1200


def draw_chart(chart: Chart, width: int, encoding: str) -> Iterator[RenderableType]:
    edges = [
        Line(label, band.x, y)
        for band in chart.bands[:1]
        if not band.backdrop
        for label, y in zip(band.label.split(" to "), (band.low, band.high), strict=True)
    ]
    chart = replace(chart, lines=[*chart.lines, *edges], style="line" if chart.style == "stack" else chart.style)
    chart = _on_a_log_axis(chart) if chart.log else chart
    lines = [line for line in chart.lines if np.isfinite(np.asarray(line.y, dtype=float)).any()]
    if not lines:
        yield Styled("Nothing to draw.", "dim")
    elif not (pd.api.types.is_numeric_dtype(xs := pd.Series(lines[0].x)) or pd.api.types.is_datetime64_any_dtype(xs)):
        yield from (_labelled_bars(chart, line, width, encoding) for line in lines)
    else:
        yield from _plot(chart, lines, width, pd.api.types.is_datetime64_any_dtype(xs), encoding)


def _on_a_log_axis(chart: Chart) -> Chart:
    lines = [replace(line, y=np.log10(pd.Series(line.y, dtype=float).where(lambda y: y > 0))) for line in chart.lines]
    seen = pd.concat([line.y for line in lines])
    steps = (1,) if seen.max() - seen.min() > 2 else (1, 2, 5)
    levels = [step * 10.0**power for power in range(-12, 12) for step in steps]
    names = {float(np.log10(level)): _y_text(chart, float(f"{level:.3g}")) for level in levels}
    if not any(seen.min() <= level <= seen.max() for level in names):
        return chart
    return replace(chart, lines=lines, y_names=names)


def _labelled_bars(chart: Chart, line: Line, width: int, encoding: str) -> RenderableType:
    values = np.nan_to_num(np.asarray(line.y, dtype=float))
    grid, room = Grid.grid(padding=(0, 2)), max(width - 44, 8)
    for justify in ("left", "right", "left"):
        grid.add_column(justify=justify, overflow="fold")
    low, high = min(values.min(), 0), max(values.max(), 0)
    scale = room / (high - low or 1)
    if line.label:
        grid.add_row(Styled(encodable(line.label, encoding), "italic"))
    for label, value in zip(line.x, values, strict=True):
        bar = " " * round((min(value, 0) - low) * scale) + "█" * round(abs(value) * scale)
        grid.add_row(
            Styled(encodable(label, encoding)),
            Styled(_y_text(chart, value)),
            Styled(encodable(bar, encoding), "cyan" if value >= 0 else "red"),
        )
    return grid


def _plot(chart: Chart, lines: Sequence[Line], width: int, dated: bool, encoding: str) -> Iterator[RenderableType]:
    import plotext

    figure, points = plotext.figure, [_points(line, dated, chart.style) for line in lines]
    figure.clear()
    plotext.terminal.limit(False, False)
    figure.plot_size(width, _HEIGHT)
    figure.theme("colorless")
    # A crowd of lines, such as vintages, shares one marker and has no legend.
    crowd = len(lines) > len(_PENS)
    pens = _PENS if encodable("⣿", encoding) == "⣿" else _ASCII_PENS
    pens, first_symbol = [(*pens[0][:2], pen[2]) for pen in pens] if crowd else pens, pens[0][0]
    legend = Styled()
    for line, (x, y), (symbol, shown, colour) in reversed(list(zip(lines, points, cycle(pens)))):
        if chart.style == "bar":
            figure.draw(
                figure.bar(
                    x.tolist(),
                    y.tolist(),
                    marker=plotext.marker("full" if symbol == first_symbol else symbol, pixel=colour),
                )
            )
        else:
            if line.points and symbol == first_symbol:
                symbol = shown = encodable("●", encoding)
            signal = figure.signal(x.tolist(), y.tolist(), marker=plotext.marker(symbol, pixel=colour))
            figure.draw(signal if line.points else signal.lines())
        if line.label and not crowd:
            legend = Styled.assemble((shown, colour), f" {encodable(line.label, encoding)}   ", legend)
    xs, ys = (np.concatenate(axis) for axis in zip(*points, strict=True))
    low, high = (min(ys.min(), 0), ys.max()) if chart.style == "bar" else (ys.min(), ys.max())
    for mark in chart.x_marks.values():
        figure.draw(figure.signal([mark, mark], [low, high], marker=plotext.marker("¦", pixel="white")).lines())
    xs = np.append(xs, list(chart.x_marks.values()))
    margin = np.diff(np.unique(xs)).min(initial=1) / 2 if chart.style == "bar" else 0.5 * (xs.min() == xs.max())
    figure.ruler("x").ticks(*_x_ticks(chart, xs.min(), xs.max(), dated))
    figure.ruler("x").lim(float(xs.min() - margin), float(xs.max() + margin))
    figure.ruler("y").lim(float(low - 0.5 * (low == high)), float(high + 0.5 * (low == high)))
    levels = _spaced([y for y in chart.y_names if low <= y <= high], high - low) or _round_ticks(low, high, 5)
    figure.ruler("y").ticks(levels, [encodable(chart.y_names.get(y) or _y_text(chart, y), encoding) for y in levels])
    drawing = Styled.from_ansi(_encodable_drawing(figure.build().string(), encoding), no_wrap=True)
    drawing.rstrip()
    yield drawing
    marks = ", ".join(f"{name} {x:g}" for name, x in chart.x_marks.items())
    key = f"¦ {marks}   " * bool(marks) + f"Across: {chart.x_label}" * bool(chart.x_label)
    legend.append(encodable(key, encoding), "dim")
    if legend:
        yield legend


def _encodable_drawing(drawing: str, encoding: str) -> str:
    """Its colours are control characters, and must stay so."""
    return "".join(one if one.isascii() else encodable(one, encoding) for one in drawing.rstrip("\n"))


def _points(line: Line, dated: bool, style: str) -> tuple[Floats, Floats]:
    x = pd.Series(line.x).to_numpy()
    x, y = (x.astype("datetime64[D]") if dated else x).astype(float), np.asarray(line.y, dtype=float)
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if len(x) > _MOST_POINTS:
        # Keep each stretch's lowest and highest point, so that no spike is lost.
        stretches = np.array_split(np.arange(len(x)), _MOST_POINTS // 2)
        kept = np.unique(
            [0, len(x) - 1, *(rows[pick(y[rows])] for rows in stretches for pick in (np.argmin, np.argmax))]
        )
        x, y = x[kept], y[kept]
    return (x.repeat(2)[1:], y.repeat(2)[:-1]) if style == "step" else (x, y)


def _spaced(levels: Sequence[float], span: float) -> list[float]:
    """Keep the levels whose labels fall on rows of their own."""
    rows = {round((level - min(levels)) / (span or 1) * (_HEIGHT - 4)): level for level in sorted(levels)}
    return list((rows | {0: min(levels)}).values()) if levels else []


def _round_ticks(low: float, high: float, most: int) -> list[float]:
    if high - low <= 1e-12 * max(abs(low), 1e-9):
        return [float(low)]
    power = 10 ** np.floor(np.log10((high - low) / most))
    step = next(power * size for size in (1, 2, 2.5, 5, 10) if (high - low) / (power * size) <= most)
    return [
        float(f"{step * n:.10g}") for n in range(int(np.ceil(low / step - 1e-9)), int(np.floor(high / step + 1e-9)) + 1)
    ]


def _x_ticks(chart: Chart, low: float, high: float, dated: bool) -> tuple[list[Any], list[str]]:
    if not dated:
        ticks = _round_ticks(low, high, 7)
        return ticks, [f"{100 * x:g}%" if chart.x_percent else f"{x:,g}" for x in ticks]
    unit = "Y" if high - low > 1500 else "M" if high - low > 150 else "D"
    first, last = (np.datetime64(int(x), "D") for x in (low, high))
    dates = np.arange(first.astype(f"datetime64[{unit}]"), last.astype(f"datetime64[{unit}]") + 1)
    dates = dates[dates.astype("datetime64[D]") >= first]
    dates = dates[:: -(-len(dates) // (8 if unit == "Y" else 5))]
    return dates.astype("datetime64[D]").astype(float).tolist(), dates.astype(str).tolist()


def _y_text(chart: Chart, value: float) -> str:
    if chart.percent:
        return f"{100 * value:g}%" if len(f"{100 * value:g}") < 5 else percent(value)
    return f"{value:z,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
