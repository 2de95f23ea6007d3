"""The kinds of chart. They take numbers and labels, and know nothing of fits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from plhpc.design import Floats
from plhpc.report.svg import (
    LETTER_WIDTH,
    SERIES_COLOURS,
    Axis,
    canvas,
    element,
    label,
    label_room,
    line,
    x_axis,
)
from plhpc.tables.display import format_number

WIDTH = 330
_AXIS_HEIGHT = 36
_MOST_NUMBERED_CELLS = 12


@dataclass(frozen=True)
class Row:
    """One line of a `dot_chart`: any number of dots, and perhaps an interval."""

    label: str
    dots: Sequence[float]
    low: float = math.nan
    high: float = math.nan


@dataclass(frozen=True)
class ChartSeries:
    """One colour of a `line_chart`: dots, a line, or both, over the same `x`."""

    name: str
    x: Sequence[float]
    dots: Sequence[float] = ()
    line: Sequence[float] = ()
    reach: Sequence[float] = ()
    """How far a bar extends above and below each dot."""

    @property
    def bars(self) -> list[tuple[float, float, float]]:
        found = zip(self.x, self.dots, self.reach, strict=False)
        return [(x, y - reach, y + reach) for x, y, reach in found if math.isfinite(reach)]


@dataclass(frozen=True)
class Span:
    """One bar of a `timeline`."""

    lane: str
    start: float
    end: float
    flagged: bool = False


def dot_chart(
    rows: Sequence[Row], x_title: str, reference: float | None = None, reach: float = 0.0
) -> Markup:
    """A forest or strip plot. The axis spans at least `reach` on each side of `reference`."""
    step, room = 20 if len(rows) <= 12 else 14, label_room((row.label for row in rows), 140)
    values = [value for row in rows for value in (*row.dots, row.low, row.high)]
    values += [] if reference is None else [reference - reach, reference + reach]
    top = 16 if len(rows) > 40 else 0  # A tall chart repeats its scale above.
    axis, bottom = Axis.covering(values, room + 10, WIDTH - 12), top + step * len(rows) + 4
    parts = x_axis(axis, top, bottom, x_title)
    if top:
        parts += [label(text, x, 6, "middle", class_="tick") for x, text in axis.ticks()]
    if reference is not None:
        parts.append(line(axis(reference), top, axis(reference), bottom, "reference"))
    for index, row in enumerate(rows):
        y, ranged = top + 2 + step * (index + 0.5), math.isfinite(row.low + row.high)
        parts.append(label(row.label, room + 2, y, "end", room))
        if ranged:
            parts.append(line(axis(row.low), y, axis(row.high), y, "stroke c0"))
        limits = f" ({format_number(row.low)} to {format_number(row.high)})" if ranged else ""
        # Dots that would cover each other are drawn once, which bounds the size of the page.
        for x, dot in {round(axis(d)): d for d in row.dots if math.isfinite(d)}.items():
            if len(row.dots) == 1:
                tip = f"{row.label}: {format_number(dot)}{limits}"
                parts.append(element("circle", tip=tip, cx=axis(dot), cy=y, r=3.2, class_="dot c0"))
            else:
                parts.append(element("circle", cx=x, cy=y, r=2.6, class_="dot faint c0"))
    return canvas(parts, WIDTH, bottom + _AXIS_HEIGHT, x_title)


def line_chart(
    series: Sequence[ChartSeries], x_title: str, y_title: str, y_span: Sequence[float] = ()
) -> Markup:
    """A legend above names the series, if there are several."""
    parts, top = _legend([each.name for each in series]) if len(series) > 1 else ([], 6.0)
    bottom = top + 150
    heights = [y for each in series for y in (*each.dots, *each.line)]
    heights += [y for each in series for bar in each.bars for y in bar[1:]]
    y_axis = Axis.covering([*heights, *y_span], bottom, top)
    left = 24 + label_room((text for _, text in y_axis.ticks()), 60)
    axis = Axis.covering((x for each in series for x in each.x), left, WIDTH - 12)
    parts += x_axis(axis, top, bottom, x_title)
    for y, text in y_axis.ticks():
        parts += [
            line(left, y, axis.end, y, "grid"),
            label(text, left - 4, y, "end", class_="tick"),
        ]
    turned = {"transform": "rotate(-90)", "class_": "tick"}
    parts.append(label(y_title, -(top + bottom) / 2, 7, "middle", 150, **turned))

    def placed(xs: Sequence[float], ys: Sequence[float]) -> list[tuple[float, float]]:
        return [(axis(x), y_axis(y)) for x, y in zip(xs, ys, strict=False) if math.isfinite(y)]

    for index, each in enumerate(series):
        colour = f"c{index % SERIES_COLOURS}"
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in placed(each.x, each.line))
        parts.append(element("polyline", points=path, class_=f"stroke {colour}"))
        for x, low, high in each.bars:
            parts.append(line(axis(x), y_axis(low), axis(x), y_axis(high), f"whisker {colour}"))
        dots = placed(each.x, each.dots)
        parts += [element("circle", cx=x, cy=y, r=2.8, class_=f"dot {colour}") for x, y in dots]
    return canvas(parts, WIDTH, bottom + _AXIS_HEIGHT, f"{y_title} by {x_title}")


def _legend(names: Sequence[str]) -> tuple[list[Markup], float]:
    """The marks, and the height that they take."""
    parts, x, y = [], 44.0, 8.0
    for index, name in enumerate(names):
        room = label_room([name], 130)
        if x + room + 10 > WIDTH:
            x, y = 44.0, y + 15
        parts.append(element("circle", cx=x, cy=y, r=4, class_=f"dot c{index % SERIES_COLOURS}"))
        parts.append(label(name, x + 8, y, "start", room))
        x += room + 26
    return parts, y + 14


def _shade(correlation: float) -> str:
    """Choose a colour from red at -1 through white to blue at 1, and grey where undefined."""
    if math.isnan(correlation):
        return "#999"
    full = (33, 102, 172) if correlation > 0 else (178, 24, 43)
    return "#" + "".join(f"{round(247 + (c - 247) * min(abs(correlation), 1)):02x}" for c in full)


def heat_map(names: Sequence[str], matrix: Floats) -> Markup:
    """A (q, q) correlation matrix, with its figures in the cells while they fit."""
    size, numbered = len(names), len(names) <= _MOST_NUMBERED_CELLS
    cell = 44 if numbered else max(460 // size, 11)
    edge = label_room(names, 120) + 8
    parts = []
    for i, name in enumerate(names):
        middle = edge + cell * (i + 0.5)
        parts.append(label(name, edge - 5, middle, "end", edge - 8))
        parts.append(label(name, 5 - edge, middle, "start", edge - 8, transform="rotate(-90)"))
    # Ten thousand cells are written directly, as numbers need no escaping.
    cells = []
    for (i, j), value in np.ndenumerate(matrix):
        x, y = edge + cell * j, edge + cell * i
        cells.append(f'<path d="M{x:.0f} {y:.0f}h{cell}v{cell}h-{cell}z" fill="{_shade(value)}"/>')
        if numbered and i != j:
            text = "" if math.isnan(value) else f"{value:z.2f}".replace("-", "−")
            ink = "light" if abs(value) > 0.7 else "dark"
            cells.append(label(text, x + cell / 2, y + cell / 2, "middle", class_=ink))
    end = edge + cell * size
    key = np.linspace(-1, 1, 21).tolist()
    for index, value in enumerate(key):
        x = edge + 4 * index + 3 * LETTER_WIDTH
        parts.append(element("rect", x=x, y=end + 10, width=4.3, height=9, fill=_shade(value)))
    parts.append(label("−1", edge, end + 14, "start", class_="tick"))
    parts.append(label("1", edge + 4 * len(key) + 24, end + 14, "start", class_="tick"))
    parts.append(Markup("".join(cells)))
    return canvas(parts, max(end, edge + 120) + 2, end + 26, "Correlation matrix")


def timeline(spans: Sequence[Span], x_title: str) -> Markup:
    """A lane for each worker, and a bar for each task."""
    lanes = {name: index for index, name in enumerate(sorted({span.lane for span in spans}))}
    step = 22 if len(lanes) <= 10 else max(min(600 // len(lanes), 14), 2)
    room = label_room(lanes, 150) if step >= 12 else 0
    width, bottom = 520, step * len(lanes) + 4
    axis = Axis.covering([0, *(span.end for span in spans)], room + 10, width - 12)
    parts = x_axis(axis, 0, bottom, x_title)
    if room:
        parts += [label(n, room + 2, 2 + step * (i + 0.5), "end", room) for n, i in lanes.items()]
    # Tasks shorter than a pixel merge, so the page does not grow with their number.
    bars = {(s.flagged, lanes[s.lane], round(axis(s.start)), round(axis(s.end))) for s in spans}
    for flagged in (False, True):
        path = "".join(
            f"M{start} {2 + step * (lane + 0.15):.1f}h{max(end - start - 1, 1)}"
            f"v{0.7 * step:.1f}H{start}z"
            for flag, lane, start, end in sorted(bars)
            if flag == flagged
        )
        parts.append(element("path", d=path, class_=f"dot c{int(flagged)}"))
    return canvas(parts, width, bottom + _AXIS_HEIGHT, "Tasks by worker")
