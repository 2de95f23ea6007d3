"""The charts of a sweep. They take numbers and labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from plhpc.design import Booleans, Floats
from plhpc.report.charts import WIDTH
from plhpc.report.svg import Axis, canvas, element, label, label_room, line, x_axis

_AXIS_HEIGHT = 36
_ZIP_HEIGHT, _ZIP_TEETH = 150, 100


@dataclass(frozen=True)
class Banded:
    """One line of a `band_chart`."""

    label: str
    value: float
    inner: tuple[float, float]
    """Where luck alone puts one such value 95% of the time."""
    outer: tuple[float, float]
    """Where it puts all of the sweep's."""


def band_chart(rows: Sequence[Banded], title: str, ideal: float, ends: Sequence[float]) -> Markup:
    """Values against their Monte Carlo bands, on an axis that reaches `ends` at least."""
    step, room = 18 if len(rows) <= 12 else 13, label_room((row.label for row in rows), 150)
    axis = Axis.covering([*ends, *(row.value for row in rows)], room + 10, WIDTH - 12)
    bottom = step * len(rows) + 4
    parts = []
    for index, row in enumerate(rows):
        for (low, high), fill in ((row.outer, "#edf1f6"), (row.inner, "#d3deeb")):
            x, y, width = axis(low), 2 + step * index, axis(high) - axis(low)
            parts.append(element("path", d=f"M{x:.1f} {y}h{width:.1f}v{step}H{x:.1f}z", fill=fill))
    parts += x_axis(axis, 0, bottom, title, most=4)
    parts.append(line(axis(ideal), 0, axis(ideal), bottom, "reference"))
    for index, row in enumerate(rows):
        middle, tip = 2 + step * (index + 0.5), f"{row.label}: {row.value:.3f}"
        style = "dot c0" if row.outer[0] - 1e-12 <= row.value <= row.outer[1] + 1e-12 else "dot c1"
        parts.append(label(row.label, room + 2, middle, "end", room))
        parts.append(element("circle", tip=tip, cx=axis(row.value), cy=middle, r=3, class_=style))
    return canvas(parts, WIDTH, bottom + _AXIS_HEIGHT, title)


def zip_chart(low: Floats, high: Floats, covered: Booleans, truth: float, level: float) -> Markup:
    """(C,) intervals, stacked from the one that holds the truth most easily to the worst miss.

    With the right coverage the colour changes at the dashed line. Those that have no interval
    come last, as a band across the chart.
    """
    with np.errstate(all="ignore"):
        distance = np.abs(low + high - 2 * truth) / (high - low)
    order = np.lexsort((distance, ~covered))
    teeth = min(len(order), _ZIP_TEETH)
    shown = order[((np.arange(teeth) + 0.5) * len(order) / teeth).astype(int)]
    ends = np.concatenate([low[shown], high[shown]])
    ends = ends[np.isfinite(ends)]
    # A few wild intervals must not squeeze the rest into a line.
    reach = np.quantile(ends, [0.01, 0.99]) if len(ends) else ends
    axis, top = Axis.covering([truth, *reach], 44, WIDTH - 12), 8
    y_axis, thickness = Axis(0, 100, top + _ZIP_HEIGHT, top), _ZIP_HEIGHT / teeth
    parts = x_axis(axis, top, y_axis.start, "interval")
    parts += [label(f"{text}%", 38, y, "end", class_="tick") for y, text in y_axis.ticks(5)]
    paths = dict.fromkeys(("c5", "c1", "c7"), "")
    for rank, index in enumerate(shown.tolist(), 1):
        absent = math.isnan(low[index])
        limits = (axis.low, axis.high) if absent else (low[index], high[index])
        left, right = (axis(x) for x in np.clip(limits, axis.low, axis.high))
        tooth = f"M{left:.1f} {y_axis.start - rank * thickness:.1f}H{right:.1f}v{thickness:.2f}"
        paths["c7" if absent else "c5" if covered[index] else "c1"] += f"{tooth}H{left:.1f}z"
    parts += [element("path", d=path, class_=f"dot {colour}") for colour, path in paths.items()]
    parts.append(line(axis(truth), top, axis(truth), y_axis.start, "stroke c6"))
    parts.append(line(axis.start, y_axis(100 * level), axis.end, y_axis(100 * level), "reference"))
    return canvas(parts, WIDTH, y_axis.start + _AXIS_HEIGHT, "Intervals, ranked")
