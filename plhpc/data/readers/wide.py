"""A column for each visit, turned into a row for each visit."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import pyarrow as pa

from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.options import Wide
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.readers.value_labels import with_labels


def stored_names(names: Iterable[str], wide: Wide) -> list[str]:
    """The wide table's own names for these columns."""
    stored = (c for name in names if name != wide.visit for c in wide.columns.get(name, [name]))
    return list(dict.fromkeys(filter(None, stored)))


def lengthen(table: SourceTable, usages: Mapping[str, ColumnUsage], wide: Wide) -> SourceTable:
    repeated = {c: usages[n] for n in usages for c in wide.columns.get(n, ()) if c}
    table.require(repeated)
    table = with_labels(table, repeated)  # each visit's column has labels of its own
    names = [name for name in usages if name in (wide.visit, *wide.columns, *table.columns)]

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
                yield Piece(piece.rows, {name: cells(piece, name, visit) for name in names})

    return replace(table, columns=names, pieces=pieces)
