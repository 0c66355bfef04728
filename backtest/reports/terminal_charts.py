"""Charts in the terminal. Lines differ by their marker as well as their colour."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rich.console import RenderableType
from rich.table import Table as Grid
from rich.text import Text as Styled

from backtest.reports.blocks import Band, Chart, Line
from backtest.reports.characters import encodable
from backtest.reports.formats import percent
from marketdata.arrays import Floats


class _Pen(NamedTuple):
    marker: str  # as plotext names it
    symbol: str  # as the legend shows it
    colour: str


_HEIGHT = 13
_FRAME_ROWS = 4  # of the height, in which no level of y is drawn
_SHARED_PENS = [_Pen("+", "+", "magenta"), _Pen("x", "x", "green"), _Pen("o", "o", "red"), _Pen("*", "*", "blue")]
_PENS = [_Pen("braille", "⣿", "cyan"), _Pen("·", "·", "yellow"), *_SHARED_PENS, _Pen("#", "#", "white")]
_ASCII_PENS = [_Pen("#", "#", "cyan"), _Pen(".", ".", "yellow"), *_SHARED_PENS, _Pen("=", "=", "white")]
_MOST_POINTS = 1200
_BESIDE_A_BAR = 44  # characters, for its label and its value
_SHORTEST_BARS = 8
_DAYS_FOR_YEARLY_TICKS = 1500
_DAYS_FOR_MONTHLY_TICKS = 150


def draw_chart(chart: Chart, width: int, encoding: str) -> Iterator[RenderableType]:
    if chart.bands and not chart.bands[0].backdrop:
        chart = replace(chart, lines=[*chart.lines, *_edges(chart.bands[0])])
    if chart.style == "stack":
        chart = replace(chart, style="line")
    if chart.log:
        chart = _on_a_log_axis(chart)
    lines = [line for line in chart.lines if np.isfinite(np.asarray(line.y, dtype=float)).any()]
    if not lines:
        yield Styled("Nothing to draw.", "dim")
        return
    xs = pd.Series(lines[0].x)
    dated = pd.api.types.is_datetime64_any_dtype(xs)
    if dated or pd.api.types.is_numeric_dtype(xs):
        yield from _plot(chart, lines, width, dated, encoding)
    else:
        for line in lines:
            yield _labelled_bars(chart, line, width, encoding)


def _edges(band: Band) -> list[Line]:
    low_label, high_label = band.edges
    return [Line(low_label, band.x, band.low), Line(high_label, band.x, band.high)]


def _on_a_log_axis(chart: Chart) -> Chart:
    """Draw the logarithms, and name round levels among them. With no round level in range, the axis stays linear."""
    lines = [replace(line, y=np.log10(pd.Series(line.y, dtype=float).where(lambda y: y > 0))) for line in chart.lines]
    seen = pd.concat([line.y for line in lines])
    low, high = seen.min(), seen.max()
    steps = (1,) if high - low > 2 else (1, 2, 5)
    levels = [step * 10.0**power for power in range(-12, 12) for step in steps]
    names = {float(np.log10(level)): _y_text(chart, float(f"{level:.3g}")) for level in levels}
    if not any(low <= level <= high for level in names):
        return chart
    return replace(chart, lines=lines, y_names=names)


def _labelled_bars(chart: Chart, line: Line, width: int, encoding: str) -> RenderableType:
    values = np.nan_to_num(np.asarray(line.y, dtype=float))
    room = max(width - _BESIDE_A_BAR, _SHORTEST_BARS)
    grid = Grid.grid(padding=(0, 2))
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

    figure = plotext.figure
    figure.clear()
    plotext.terminal.limit(False, False)
    figure.plot_size(width, _HEIGHT)
    figure.theme("colorless")
    points = [_points(line, dated, chart.style) for line in lines]
    legend = _draw_lines(figure, chart, lines, points, encoding)

    xs = np.concatenate([x for x, _ in points])
    ys = np.concatenate([y for _, y in points])
    low, high = ys.min(), ys.max()
    if chart.style == "bar":
        low = min(low, 0)
    for mark in chart.x_marks.values():
        figure.draw(figure.signal([mark, mark], [low, high], marker=plotext.marker("¦", pixel="white")).lines())
    _set_x_axis(figure.ruler("x"), chart, np.append(xs, list(chart.x_marks.values())), dated)
    _set_y_axis(figure.ruler("y"), chart, low, high, encoding)

    drawing = Styled.from_ansi(_encodable_drawing(figure.build().string(), encoding), no_wrap=True)
    drawing.rstrip()
    yield drawing
    legend.append(encodable(_x_key(chart), encoding), "dim")
    if legend:
        yield legend


def _draw_lines(
    figure: Any, chart: Chart, lines: Sequence[Line], points: Sequence[tuple[Floats, Floats]], encoding: str
) -> Styled:
    """Draw the first line last, so that it lies on top, and give the legend."""
    import plotext

    pens = _PENS if encodable("⣿", encoding) == "⣿" else _ASCII_PENS
    first_pen = pens[0]
    crowd = len(lines) > len(pens)  # many lines, such as vintages, share one marker and have no legend
    if crowd:
        pens = [first_pen._replace(colour=pen.colour) for pen in pens]
    legend = Styled()
    for line, (x, y), (marker, symbol, colour) in reversed(list(zip(lines, points, cycle(pens)))):
        if chart.style == "bar":
            if marker == first_pen.marker:
                marker = "full"
            figure.draw(figure.bar(x.tolist(), y.tolist(), marker=plotext.marker(marker, pixel=colour)))
        else:
            if line.points and marker == first_pen.marker:
                marker = symbol = encodable("●", encoding)
            signal = figure.signal(x.tolist(), y.tolist(), marker=plotext.marker(marker, pixel=colour))
            figure.draw(signal if line.points else signal.lines())
        if line.label and not crowd:
            legend = Styled.assemble((symbol, colour), f" {encodable(line.label, encoding)}   ", legend)
    return legend


def _set_x_axis(ruler: Any, chart: Chart, xs: Floats, dated: bool) -> None:
    low, high = xs.min(), xs.max()
    if chart.style == "bar":
        margin = np.diff(np.unique(xs)).min(initial=1) / 2
    elif low == high:
        margin = 0.5
    else:
        margin = 0.0
    ticks, labels = _date_ticks(low, high) if dated else _number_ticks(low, high, chart.x_percent)
    ruler.ticks(ticks, labels)
    ruler.lim(float(low - margin), float(high + margin))


def _set_y_axis(ruler: Any, chart: Chart, low: float, high: float, encoding: str) -> None:
    margin = 0.5 if low == high else 0.0
    ruler.lim(float(low - margin), float(high + margin))
    named = [level for level in chart.y_names if low <= level <= high]
    levels = _spaced(named, high - low) if named else _round_ticks(low, high, most=5)
    labels = [chart.y_names.get(level) or _y_text(chart, level) for level in levels]
    ruler.ticks(levels, [encodable(label, encoding) for label in labels])


def _x_key(chart: Chart) -> str:
    key = ""
    if chart.x_marks:
        marks = ", ".join(f"{name} {x:g}" for name, x in chart.x_marks.items())
        key += f"¦ {marks}   "
    if chart.x_label:
        key += f"Across: {chart.x_label}"
    return key


def _encodable_drawing(drawing: str, encoding: str) -> str:
    """Its colours are control characters, and must stay so."""
    return "".join(sign if sign.isascii() else encodable(sign, encoding) for sign in drawing.rstrip("\n"))


def _points(line: Line, dated: bool, style: str) -> tuple[Floats, Floats]:
    x = pd.Series(line.x).to_numpy()
    if dated:
        x = x.astype("datetime64[D]")
    y = np.asarray(line.y, dtype=float)
    finite = np.isfinite(y)
    x, y = x.astype(float)[finite], y[finite]
    if len(x) > _MOST_POINTS:
        kept = _extreme_places(y)
        x, y = x[kept], y[kept]
    if style == "step":
        return x.repeat(2)[1:], y.repeat(2)[:-1]
    return x, y


def _extreme_places(y: Floats) -> list[int]:
    """Thin a long line to its ends and each stretch's lowest and highest point, so that no spike is lost."""
    places = {0, len(y) - 1}
    for stretch in np.array_split(np.arange(len(y)), _MOST_POINTS // 2):
        places.add(stretch[y[stretch].argmin()])
        places.add(stretch[y[stretch].argmax()])
    return sorted(places)


def _spaced(levels: Sequence[float], span: float) -> list[float]:
    """Keep one level for each row of the chart: the highest, but in the bottom row the lowest."""
    lowest, by_row = min(levels), {}
    for level in sorted(levels):
        row = round((level - lowest) / (span or 1) * (_HEIGHT - _FRAME_ROWS))
        by_row[row] = level
    by_row[0] = lowest
    return list(by_row.values())


def _round_ticks(low: float, high: float, most: int) -> list[float]:
    """Give the multiples of the least round step that cuts the range into at most so many parts."""
    if high - low <= 1e-12 * max(abs(low), 1e-9):
        return [float(low)]
    power = 10 ** np.floor(np.log10((high - low) / most))
    step = next(power * size for size in (1, 2, 2.5, 5, 10) if (high - low) / (power * size) <= most)
    first = int(np.ceil(low / step - 1e-9))
    last = int(np.floor(high / step + 1e-9))
    return [float(f"{step * multiple:.10g}") for multiple in range(first, last + 1)]


def _number_ticks(low: float, high: float, in_percent: bool) -> tuple[list[float], list[str]]:
    ticks = _round_ticks(low, high, most=7)
    return ticks, [f"{100 * x:g}%" if in_percent else f"{x:,g}" for x in ticks]


def _date_ticks(low: float, high: float) -> tuple[list[float], list[str]]:
    if high - low > _DAYS_FOR_YEARLY_TICKS:
        unit, most = "datetime64[Y]", 8
    elif high - low > _DAYS_FOR_MONTHLY_TICKS:
        unit, most = "datetime64[M]", 5
    else:
        unit, most = "datetime64[D]", 5
    first, last = np.datetime64(int(low), "D"), np.datetime64(int(high), "D")
    dates = np.arange(first.astype(unit), last.astype(unit) + 1)
    dates = dates[dates.astype("datetime64[D]") >= first]
    dates = dates[:: math.ceil(len(dates) / most)]
    return dates.astype("datetime64[D]").astype(float).tolist(), dates.astype(str).tolist()


def _y_text(chart: Chart, value: float) -> str:
    if chart.percent:
        return f"{100 * value:g}%" if len(f"{100 * value:g}") < 5 else percent(value)
    return f"{value:z,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
