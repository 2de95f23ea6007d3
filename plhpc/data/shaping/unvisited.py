"""Subjects that only `subject_data` has. With an outcome there, they count without any visit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from plhpc.data.columns.rows import ADDED
from plhpc.data.notes import Note
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.shaping.subject_level import SubjectTable
from plhpc.data.text import listing
from plhpc.design import Booleans
from plhpc.tables.display import counted


def with_unvisited(table: SourceTable, other: SourceTable, joined: SubjectTable) -> SourceTable:
    """Add a row, with the cells that `other` has, for each of its subjects that the table lacks."""
    absent = _absent(table, joined)
    if absent.all() or not absent.any():  # ids that never match are refused later
        return table
    like, added = next(table.pieces()), []
    for piece in other.pieces():
        owner = joined.locate(piece)
        if len(new := np.flatnonzero((owner >= 0) & absent[owner])):
            own = piece.take(new)
            cells = {
                name: own.cells.get(name, pa.nulls(len(new), each.type))
                for name, each in like.cells.items()
            }
            added.append(Piece(np.full(len(new), ADDED), cells))

    def pieces() -> Iterator[Piece]:
        yield from table.pieces()
        yield from added

    return replace(table, pieces=pieces)


def left_out(table: SourceTable, joined: SubjectTable, keys: str) -> list[Note]:
    """Warn of subjects whose last row went to a step that was perhaps meant to choose visits."""
    if not len(gone := np.flatnonzero(_absent(table, joined))):
        return []
    text = (
        f"After {keys}, no row is left for {counted(len(gone), 'subject')} of "
        f"{joined.subjects.source}, whose outcomes there do not count: "
        f"{listing(joined.subjects.ids(gone), 5)}. To keep such subjects, remove the unwanted "
        f"visits from {table.name} itself."
    )
    return [Note(text, "warning")]


def _absent(table: SourceTable, joined: SubjectTable) -> Booleans:
    """(subjects,) those of `joined` who have no row in the table."""
    absent = np.ones(len(next(iter(joined.rows.values()))), dtype=bool)
    for piece in table.pieces():
        owner = joined.locate(piece)
        absent[owner[owner >= 0]] = False
    return absent
