"""A table's cells as numbers, in two passes: one to learn what each column holds, one to read."""

from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.date_checks import DateCheck
from plhpc.data.columns.type_inference import TypeInference
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.text import listing
from plhpc.design import Floats


class Converter:
    """Call `learn` with every piece, then `conclude`, and then `values` with any piece."""

    def __init__(
        self, table: SourceTable, usages: Mapping[str, ColumnUsage], options: DataOptions
    ) -> None:
        self.inferences = {
            name: TypeInference(table.source_of(name), name, usage, options)
            for name, usage in usages.items()
        }
        self.columns: dict[str, DataColumn] = {}
        self.coded: Counter[str] = Counter()
        """By column, the cells converted so far that held a code for a missing value."""
        self._table = table
        self._date_checks: dict[str, DateCheck] = {}

    def learn(self, piece: Piece) -> None:
        for name, inference in self.inferences.items():
            if len(piece.cells[name]):
                inference.add(piece.cells[name], piece.rows_of(name))

    def conclude(self) -> None:
        """Decide each column. One whose decimal mark is in doubt follows the others."""
        numeric = [each for each in self.inferences.values() if "word" not in each.examples]
        marks = {mark for inference in numeric for mark in inference.marks}
        for name, inference in self.inferences.items():
            self.columns[name] = inference.conclude(marks, self._table.semicolons)
            self._date_checks[name] = DateCheck(self.columns[name])

    def notes(self, outcomes: Collection[str]) -> list[Note]:
        """Tell what was detected, once every piece has been converted."""
        commas = [
            name
            for name, inference in self.inferences.items()
            if inference.examples.keys() & {",", ",?", "grouped,"}
            and self.columns[name].notation == ","
        ]
        notes = [Note(f"Numbers have decimal commas in {listing(commas)}.")] if commas else []
        for name, inference in self.inferences.items():
            notes += inference.notes
            notes += [Note(text, "warning") for text in self._date_checks[name].warnings()]
            if name not in outcomes:
                notes += inference.code_warnings(self._table.typed)
        return notes

    def values(self, piece: Piece) -> dict[str, Floats]:
        """(rows,) by column, as in `Rows.values`."""
        values = dict.fromkeys(self.inferences, np.empty(0))
        for name, inference in self.inferences.items():
            if len(cells := piece.cells[name]):
                values[name], coded = self.columns[name].convert(
                    cells, inference.usage, inference.source, piece.rows_of(name)
                )
                self.coded[name] += coded
                self._date_checks[name].add(values[name], piece.rows_of(name))
        return values
