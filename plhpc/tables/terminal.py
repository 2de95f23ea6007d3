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
    padded = [_padded(_on_the_point(column)) for column in others]
    if longest + _span(padded) > width:  # Lining up decimal points takes room that names need.
        padded = [_padded(column) for column in others]
    panels = _panels(padded, width - min(longest, _LEAST_NAME_WIDTH))
    parts = [
        "\n".join(_lines(replace(display, columns=[names, *panel]), longest, width))
        for panel in panels
    ]
    title = [wrap(display.title, width)] if display.title else []
    return "\n".join([*title, "\n\n".join(parts), *(wrap(n, width) for n in display.notes)])


def _pad(text: str, width: int, right: bool = False) -> str:
    space = " " * (width - cell_len(text))
    return space + text if right else text + space


def _on_the_point(column: Column) -> Column:
    """Numbers padded on the right, so that their decimal points line up."""
    numbers = [cell for cell in column.cells if column.numeric and cell[-1:].isdigit()]
    tails = {cell: len("".join(cell.partition(".")[1:])) for cell in numbers}
    most = max(tails.values(), default=0)
    return replace(column, cells=[c + " " * (most - tails.get(c, most)) for c in column.cells])


def _padded(column: Column) -> Column:
    """Heading and cells at one width."""
    texts = [visible(text) for text in (column.heading, *column.cells)]
    width = max(map(cell_len, texts))
    heading, *cells = (_pad(text, width, column.numeric) for text in texts)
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
        rest = "".join(_GAP + cell for cell in cells).lstrip()
        start = room + span - cell_len(rest)
        if cell_len(name + _GAP) > start:  # A long name is never cut: its numbers move down a line.
            yield wrap(name, width, "    ")
            name = ""
        yield (_pad(name, start) + rest).rstrip()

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
