"""What every reader gives, and how the job's names find their columns."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import pyarrow as pa

from plhpc.data.notes import Note
from plhpc.data.text import excerpt, fold, listing, loose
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
    origins: Mapping[str, Integers] = field(default_factory=dict)
    """(rows,) for each column whose cells were brought from other rows, the numbers of those."""

    def rows_of(self, name: str) -> Integers:
        return self.origins.get(name, self.rows)

    def take(self, positions: Integers) -> "Piece":
        return Piece(
            self.rows[positions],
            {name: cells.take(positions) for name, cells in self.cells.items()},
            {name: rows[positions] for name, rows in self.origins.items()},
        )


@dataclass(frozen=True)
class SourceTable:
    name: str
    header: Sequence[str]
    columns: Collection[str]
    """The wanted names that it has, which are the keys of each piece's cells."""
    pieces: Callable[[], Iterator[Piece]]
    """Reads from the start at each call. No piece is empty."""
    notes: Sequence[Note] = ()
    semicolons: bool = False
    typed: bool = False
    """Whether the source gives each column a type, so that text was stored as text on purpose."""
    labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    """By column, the value labels of codes that its cells still hold."""
    prefers_codes: bool = False
    """Whether labelled codes are numbers unless the job names a label, as they are in R."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """For each column that was joined on, the name of its own table."""

    def source_of(self, name: str) -> str:
        return self.sources.get(name, self.name)

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.columns:
                raise InputError(f'{self.name} has no column "{name}". {_hint(name, self.header)}')


def count_matches(wanted: Collection[str], cells: Sequence[str]) -> int:
    return len(set(map(loose, wanted)) & set(map(loose, cells)))


def find_header(wanted: Collection[str], rows: Sequence[Sequence[str]]) -> int:
    """The first row with the most of the wanted names, and among those the most cells."""
    scores = [(count_matches(wanted, row), sum(bool(c.strip()) for c in row)) for row in rows]
    return scores.index(max(scores))


def find_columns(
    wanted: Collection[str], header: Sequence[str], source: str
) -> tuple[dict[str, int], list[Note]]:
    """The position of each name that is there, and a note on those spelled differently."""
    positions, respelled = {}, []
    for name in wanted:
        for spell in (str.strip, fold, loose):
            spelled = spell(name)
            if found := [k for k, cell in enumerate(header) if spell(cell) == spelled]:
                break
        else:
            continue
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
    if {"paramcd", "aval"} <= set(map(fold, known)) and not get_close_matches(name, known, 1, 0.8):
        return 'If it is a value of PARAMCD, add stacked = { name = "PARAMCD", value = "AVAL" }.'
    return suggest(name, known)
