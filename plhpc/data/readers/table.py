"""What every reader gives, and how the job's names find their columns."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from plhpc.data.notes import Note
from plhpc.data.text import excerpt, fold, listing
from plhpc.design import Integers
from plhpc.errors import InputError
from plhpc.validation import suggest

PIECE_ROWS = 131_072
HEADER_ROWS = 100
"""How far down a header is looked for."""


@dataclass(frozen=True)
class Piece:
    rows: Integers
    """(rows,) their numbers as a spreadsheet shows them, or from 1 where there is no header row."""
    cells: Mapping[str, pa.Array]
    """By the job's name for the column. A dictionary array stands for declared categories."""


@dataclass(frozen=True)
class SourceTable:
    name: str
    header: Sequence[str]
    pieces: Callable[[], Iterator[Piece]]
    """Reads from the start at each call. No piece is empty."""
    notes: Sequence[Note] = ()
    semicolons: bool = False
    typed: bool = False
    """Whether the source gives each column a type, so that text was stored as text on purpose."""


def loose(name: str) -> str:
    """A name without the differences that export from one program to another brings."""
    return re.sub(r"[ ._]+", " ", fold(name.replace("\ufeff", "").strip().strip('"')))


def count_matches(wanted: Collection[str], cells: Sequence[str]) -> int:
    return len(set(map(loose, wanted)) & set(map(loose, cells)))


def find_header(wanted: Collection[str], rows: Sequence[Sequence[str]]) -> int:
    """The first row with the most of the wanted names, and among those the most cells."""
    scores = [(count_matches(wanted, row), sum(bool(c.strip()) for c in row)) for row in rows]
    return scores.index(max(scores))


def find_columns(
    wanted: Collection[str], header: Sequence[str], source: str
) -> tuple[dict[str, int], list[Note]]:
    """The position of each name, and a note on those that are spelled differently there."""
    positions, respelled = {}, []
    for name in wanted:
        for spell in (str.strip, fold, loose):
            if found := [k for k, cell in enumerate(header) if spell(cell) == spell(name)]:
                break
        else:
            raise InputError(f'{source} has no column "{name}". {_hint(name, header)}')
        if len(found) > 1:
            raise InputError(
                f'{source} has {len(found)} columns named "{name}" (columns '
                f"{listing([str(k + 1) for k in found])}). Rename or remove all but one."
            )
        positions[name] = found[0]
        if header[found[0]].strip() != name:
            respelled.append(f"{header[found[0]].strip()} as {name}")
    if not respelled:
        return positions, []
    return positions, [Note(f"Columns read under other names: {listing(respelled)}.")]


def _hint(name: str, header: Sequence[str]) -> str:
    known = [excerpt(cell.strip())[1:-1] for cell in header if cell.strip()]
    if not known:
        return "It has no header."
    if len(known) == 1 and " " in known[0]:
        return f'Its header is one cell, "{known[0]}". Put commas or tabs between the columns.'
    # The nearest name alone would turn Stata's factor into a straight line.
    if (stata := re.fullmatch(r"(i|c|i?b\d+)\.(.+)", name)) and count_matches([stata[2]], header):
        return f"Write C({stata[2]}) for its categories, or {stata[2]} for a slope."
    return suggest(name, known)
