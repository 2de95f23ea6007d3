"""A column for each visit, turned into a row for each visit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pyarrow as pa

from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.options import Wide
from plhpc.data.readers.table import Piece, SourceTable


def stored_needs(usages: Mapping[str, ColumnUsage], wide: Wide) -> dict[str, ColumnUsage]:
    """The needs by the names of the wide table's own columns."""
    return {
        column: usage
        for name, usage in usages.items()
        for column in wide.columns.get(name, [name])
        if column and name != wide.visit
    }


def lengthen(table: SourceTable, usages: Mapping[str, ColumnUsage], wide: Wide) -> SourceTable:
    def cells(piece: Piece, name: str, visit: int) -> pa.Array:
        if name == wide.visit:
            value = pa.repeat(wide.at[visit], len(piece.rows))
            if isinstance(wide.at[visit], str):  # keep the visits in the order given
                value = pa.DictionaryArray.from_arrays(pa.repeat(visit, len(value)), list(wide.at))
            return value
        column = wide.columns[name][visit] if name in wide.columns else name
        return piece.cells[column] if column else pa.nulls(len(piece.rows), pa.float64())

    def pieces() -> Iterator[Piece]:
        for piece in table.pieces():
            for visit in range(len(wide.at)):
                yield Piece(piece.rows, {name: cells(piece, name, visit) for name in usages})

    return replace(table, pieces=pieces)
