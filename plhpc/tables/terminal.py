"""Tables as plain text. The layout is by hand, as rich takes seconds over ten thousand rows."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from rich.cells import cell_len

from plhpc.tables.display import Column, Display, visible

_GAP = "  "
_LEAST_NAME_WIDTH = 12


def wrap(text: str, width: int, indent: str = "") -> str:
    """A paragraph whose later lines hang by `indent`."""
    return textwrap.fill(visible(text), width, subsequent_indent=indent, break_on_hyphens=False)


def render(display: Display, width: int) -> str:
    """Columns that overrun `width` continue in another panel below, as R prints them."""
    names, *others = display.columns
    indent = "  " if display.sections else ""
    names = replace(names, cells=[indent + visible(cell) for cell in names.cells])
    longest = max(map(cell_len, [visible(names.heading), *names.cells]))
    panels = _panels([_aligned(c) for c in others], width - min(longest, _LEAST_NAME_WIDTH))
    parts = [
        "\n".join(_lines(replace(display, columns=[names, *panel]), longest, width))
        for panel in panels
    ]
    title = [wrap(display.title, width)] if display.title else []
    return "\n".join([*title, "\n\n".join(parts), *(wrap(n, width) for n in display.notes)])


def _pad(text: str, width: int, right: bool = False) -> str:
    space = " " * (width - cell_len(text))
    return space + text if right else text + space


def _aligned(column: Column) -> Column:
    """Heading and cells padded to one width, with numbers lined up on the decimal point."""
    heading, cells = visible(column.heading), [visible(cell) for cell in column.cells]
    if column.numeric:
        tails = {c: len("".join(c.partition(".")[1:])) for c in cells if c[-1:].isdigit()}
        most = max(tails.values(), default=0)
        cells = [cell + " " * (most - tails.get(cell, most)) for cell in cells]
    width = max(map(cell_len, [heading, *cells]))
    heading, *cells = (_pad(text, width, column.numeric) for text in [heading, *cells])
    return Column(heading, cells)


def _span(columns: Sequence[Column]) -> int:
    return sum(len(_GAP) + cell_len(column.heading) for column in columns)


def _panels(columns: Sequence[Column], room: int) -> list[list[Column]]:
    panels: list[list[Column]] = [[]]
    for column in columns:
        if panels[-1] and _span([*panels[-1], column]) > room:
            panels.append([])
        panels[-1].append(column)
    return panels


def _lines(display: Display, longest: int, width: int) -> Iterator[str]:
    span = _span(display.columns[1:])
    room = min(longest, max(width - span, _LEAST_NAME_WIDTH))

    def line(name: str, *cells: str) -> Iterator[str]:
        if cell_len(name) > room:  # A long name is never cut: its numbers move down a line.
            yield wrap(name, width, "    ")
            name = ""
        yield _GAP.join([_pad(name, room), *cells]).rstrip()

    rule = "-" * (room + span)
    yield from line(*(visible(column.heading) for column in display.columns))
    yield rule
    for heading, rows in display.groups():
        if heading:
            yield wrap(heading, width)
        for row in rows:
            yield from line(*row)
    yield rule


def labelled_lines(facts: Mapping[str, str], width: int) -> str:
    """A line for each label, with the values in one column."""
    margin = max(map(len, facts)) + 2
    return "\n".join(wrap(f"{k + ':':{margin}}{v}", width, " " * margin) for k, v in facts.items())
