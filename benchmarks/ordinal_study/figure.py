"""The figure of the comparison: a line for each method, and a dot for each parameter."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from markupsafe import Markup
from scipy.special import logit

from plhpc.report.svg import Axis, element, label, line

KEYS = ["subjects", "occasions", "name"]
KINDS = {"fixed": "Threshold or coefficient", "association": "Covariance or correlation"}
KINDS |= {"deviation": "Standard deviation"}
LEFT, PANEL, GAP, TOP, STEP = 122, 196, 18, 50, 19
STYLE = """
text { font: 12px Helvetica, Arial, sans-serif; fill: #1c2530 }
.title { font-weight: bold } .tick { fill: #5a6673; font-size: 11px }
.grid { stroke: #dde2e8 } .reference { stroke: #5a6673; stroke-dasharray: 3 2 }
.fixed { fill: #0072b2; opacity: .55 } .association { fill: #009e73; opacity: .8 }
.deviation { fill: #d55e00 }
"""
Heights = dict[tuple[int, int, str], float]


def draw(paper: pd.DataFrame, three: pd.DataFrame, auto: pd.DataFrame, both: pd.DataFrame) -> str:
    heights, parts, y = {}, [], TOP - STEP / 2
    for (subjects, visits), rows in paper.groupby(KEYS[:2], sort=False):
        y += STEP + 4
        parts.append(label(f"{subjects:,} × {visits} visits", 8, y, "start", class_="title"))
        for name in rows["name"].unique():
            heights[subjects, visits, name] = y = y + STEP
            parts.append(label(name, LEFT - 10, y, "end"))
    titles = ("Paper, 3 points", "plhpc, 3 points", 'plhpc, "auto"')
    ticks = {0.05: "5%", 0.5: "50%", 0.8: "80%", 0.95: "95%", 0.99: "99%"}
    for place, (title, rows) in enumerate(zip(titles, (paper, three, auto), strict=True)):
        x = scale(place, logit, 0.025, 0.996)
        for key, band in rows.groupby(KEYS)[["low", "high"]].first().iterrows():
            box = {"x": x(band.low), "y": heights[key] - STEP / 2, "height": STEP}
            parts.append(element("rect", width=x(band.high) - x(band.low), fill="#e3eaf3", **box))
        parts += panel(place, x, heights, title, "coverage", ticks, 0.95)
        parts += dots(rows, "coverage", x, heights)
    x, ticks = scale(3, np.log, 0.4, 2.5), {0.5: "0.5", 1.0: "1", 2.0: "2"}
    parts += panel(
        3, x, heights, "plhpc / paper, 3 points", "ratio of mean squared errors", ticks, 1
    )
    parts += dots(both, "ratio", x, heights)
    for place, (kind, meaning) in enumerate(KINDS.items()):
        left = LEFT + place * (PANEL + GAP)
        parts.append(element("circle", cx=left + 4, cy=14, r=4, class_=kind))
        parts.append(label(meaning, left + 14, 14, "start"))
    size = {"width": LEFT + 4 * (PANEL + GAP), "height": y + 56}
    ground = [element("style", Markup(STYLE)), element("rect", fill="#fff", **size)]
    content, view = Markup("\n").join(ground + parts), "0 0 {width} {height}".format(**size)
    return f"{element('svg', content, xmlns='http://www.w3.org/2000/svg', viewBox=view)}\n"


def scale(place: int, link: np.ufunc, low: float, high: float) -> Callable[[float], float]:
    """From values to positions in a panel. Those beyond its ends are drawn at them."""
    left = LEFT + place * (PANEL + GAP)
    axis = Axis(link(low), link(high), left, left + PANEL)
    return lambda value: round(axis(link(np.clip(value, low, high))), 1)


def panel(
    place: int,
    x: Callable[[float], float],
    heights: Heights,
    title: str,
    measure: str,
    ticks: dict[float, str],
    ideal: float,
) -> Sequence[Markup]:
    middle, bottom = LEFT + place * (PANEL + GAP) + PANEL / 2, max(heights.values()) + STEP / 2
    parts = [label(title, middle, TOP - 10, "middle", class_="title")]
    for value, text in ticks.items():
        style = "reference" if value == ideal else "grid"
        parts.append(line(x(value), TOP + STEP, x(value), bottom + 4, style))
        parts.append(label(text, x(value), bottom + 14, "middle", class_="tick"))
    return [*parts, label(measure, middle, bottom + 32, "middle", class_="tick")]


def dots(
    rows: pd.DataFrame, measure: str, x: Callable[[float], float], heights: Heights
) -> Sequence[Markup]:
    """Each kind of parameter has its own height in the line, so that none hides another."""
    parts = []
    for *key, parameter, value in rows[[*KEYS, "parameter", measure]].itertuples(index=False):
        kind = {"sd(": 2, "cov": 1, "cor": 1}.get(parameter[:3], 0)
        y = heights[tuple(key)] + 4 * (kind - 1)
        parts.append(element("circle", cx=x(value), cy=y, r=2.3, class_=list(KINDS)[kind]))
    return parts
