"""Small charts as inline SVG. A plotting library would take longer to import than a fit to run.

A chart is drawn at about the size of a phone's screen, so that its text stays legible when the
page lays many side by side or stacks them. Colours and fonts come from the page's style sheet.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from markupsafe import Markup, escape

from plhpc.tables.display import visible

SERIES_COLOURS = 8
LETTER_WIDTH = 6.2
"""The mean, at the charts' font size."""


@dataclass(frozen=True)
class Axis:
    """A linear map from values to positions."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def covering(cls, values: Iterable[float], start: float, end: float) -> "Axis":
        """An axis with a little room around the finite `values`."""
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        room = 0.05 * (high - low) if high - low > 1e-9 * abs(high) else abs(high) / 10 or 1.0
        return cls(low - room, high + room, start, end)

    def __call__(self, value: float) -> float:
        return self.start + (self.end - self.start) * (value - self.low) / (self.high - self.low)

    def ticks(self, most: int = 6) -> list[tuple[float, str]]:
        """Positions and labels at round values."""
        rough = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        ticks = [(self(n * step), f"{n * step:.10g}".replace("-", "−")) for n in multiples]
        crowded = most > 3 and any(len(text) > 5 for _, text in ticks)
        return self.ticks(3) if crowded else ticks


def element(tag: str, content: str = "", tip: str = "", **attributes: float | str) -> Markup:
    """One element. Text is escaped unless it is already Markup; `tip` shows on hovering."""
    # Markup.format would be the plain way, but it is most of the time of a large report.
    spelled = "".join(
        f' {name.rstrip("_").replace("_", "-")}="'
        f'{escape(value) if isinstance(value, str) else format(value, ".5g")}"'
        for name, value in attributes.items()
    )
    title = f"<title>{escape(visible(tip))}</title>" if tip else ""
    return Markup(f"<{tag}{spelled}>{title}{escape(content)}</{tag}>")


def label(
    text: str, x: float, y: float, anchor: str, room: float = math.inf, **more: str
) -> Markup:
    """Text centred on `y`. What overruns `room` loses its middle, and shows whole on hovering."""
    shown = visible(text)
    if len(shown) * LETTER_WIDTH > room + 1:
        half = max(int(room / LETTER_WIDTH - 1) // 2, 1)
        shown = f"{shown[:half]}…{shown[-half:]}"
    tip = "" if shown == text else text
    return element("text", shown, tip, x=x, y=y + 4, text_anchor=anchor, **more)


def label_room(labels: Iterable[str], most: float) -> float:
    return min(LETTER_WIDTH * max(map(len, labels), default=0) + 8, most)


def line(x1: float, y1: float, x2: float, y2: float, style: str) -> Markup:
    return element("line", x1=x1, y1=y1, x2=x2, y2=y2, class_=style)


def x_axis(axis: Axis, top: float, bottom: float, title: str, most: int = 6) -> list[Markup]:
    """Grid lines between `top` and `bottom`, with labels and a title in the 36 units below."""
    ticks = axis.ticks(most)
    middle, span = (axis.start + axis.end) / 2, axis.end - axis.start
    return [
        *(line(x, top, x, bottom, "grid") for x, _ in ticks),
        *(label(text, x, bottom + 10, "middle", class_="tick") for x, text in ticks),
        label(title, middle, bottom + 26, "middle", span + 30, class_="tick"),
    ]


def canvas(parts: Sequence[Markup], width: float, height: float, description: str) -> Markup:
    """A chart that shrinks with the page, and grows only a little."""
    return element(
        "svg",
        Markup().join(parts),
        viewBox=f"0 0 {width:.0f} {height:.0f}",
        style=f"--width:{width:.0f}px",
        role="img",
        aria_label=visible(description),
    )
