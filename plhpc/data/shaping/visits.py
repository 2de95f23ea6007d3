"""From a table's rows as numbers to the model's columns, with a row for each visit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import ADDED, Rows
from plhpc.data.columns.subject_ids import Subjects
from plhpc.data.notes import Note
from plhpc.data.shaping.stacked import MEASURE, VALUE, Stack
from plhpc.data.shaping.steps import ShapedTable
from plhpc.design import Floats, Integers
from plhpc.tables.display import counted


class Visits:
    """Spreads stacked rows and derives columns, a bucket at a time, and counts what it meets."""

    def __init__(
        self, shaped: ShapedTable, stored: Mapping[str, DataColumn], subjects: Subjects
    ) -> None:
        self.columns = shaped.derivation.columns(stored, shaped.usages)
        self.source = shaped.table.name
        """How messages name the table, before the number of a row that `form` gave."""
        self.stored = list(stored)
        """The columns of the rows that `rows_of` gives and `form` takes."""
        if stack := shaped.stack:
            self.source += " (by each visit's first row)"
            self.stored = [*(name for name in stored if name not in stack.measures), MEASURE, VALUE]
        self._shaped, self._subjects = shaped, subjects
        self._gaps: set[str] = set()
        self._stacked = self._visits = self._unplaced = self._repeats = 0

    def rows_of(self, number: Integers, subject: Integers, values: Mapping[str, Floats]) -> Rows:
        stack = self._shaped.stack
        values = stack.narrow(values) if stack else values
        return Rows(self._shaped.table.name, number, subject, values)

    def form(self, rows: Rows) -> Rows:
        """Make the visits of some subjects from all their rows."""
        if stack := self._shaped.stack:
            rows = self._spread(rows, stack)
        inputs = rows.values.keys() & set(self._shaped.derivation.inputs)
        self._gaps.update(name for name in inputs if np.isnan(rows.values[name]).any())
        return self._modelled(self._shaped.derivation.extend(rows, self.columns))

    def without_subject(self, rows: Rows) -> Rows:
        """Give rows that have no subject in the form of visits, so that they can be counted."""
        if self._shaped.stack:
            self._unplaced += len(rows)
            return self._no_rows(rows)
        blank = np.logical_and.reduce([np.isnan(values) for values in rows.values.values()])
        rows = self._shaped.derivation.extend(rows.select(~blank), self.columns, strict=False)
        return self._modelled(rows)

    def notes(self) -> list[Note]:
        notes = self._shaped.derivation.doubts(self.columns, self._gaps)
        if stack := self._shaped.stack:
            spread = f"{counted(self._stacked, 'row')} into {counted(self._visits, 'visit')}"
            notes.append(Note(f"stacked turns {spread}."))
            if self._unplaced:
                lacking = f'{counted(self._unplaced, "row")} with no subject or no "{stack.time}"'
                notes.append(Note(f"stacked leaves out {lacking}.", "warning"))
            if self._repeats:
                again = f"{counted(self._repeats, 'row')} with the same value as another"
                notes.append(
                    Note(f"stacked leaves out {again} of that outcome and visit.", "warning")
                )
        return notes

    @property
    def removed(self) -> dict[str, int]:
        """Count the rows that each step has left out, by the job's key for it."""
        removed = dict(self._shaped.removed)
        if self._shaped.stack:
            removed["stacked"] += self._unplaced + self._repeats
        return removed

    def _spread(self, rows: Rows, stack: Stack) -> Rows:
        derivation = self._shaped.derivation
        rows = derivation.needed_for([stack.time]).extend(rows, self.columns)
        # A column that only leads to the time may differ within a visit.
        later = derivation.needed_for(self._shaped.usages.keys() - rows.values.keys())
        needed = {*self._shaped.usages, *later.inputs, MEASURE, VALUE}
        added = rows.number == ADDED
        times = np.where(added, 0.0, rows.values[stack.time])
        rows = replace(rows, values={**rows.values, stack.time: times})
        timed = rows.present([stack.time])
        self._stacked += int((timed & ~added).sum())
        self._unplaced += int((~timed).sum())
        if not timed.any():
            return self._no_rows(rows)
        values = {name: column for name, column in rows.values.items() if name in needed}
        rows, repeats = stack.widen(
            replace(rows, values=values).select(timed), self.columns, self._subjects.id
        )
        self._visits += len(rows) - int(added.sum())
        self._repeats += repeats
        return replace(rows, source=self.source)

    def _modelled(self, rows: Rows) -> Rows:
        return replace(rows, values={name: rows.values[name] for name in self._shaped.usages})

    def _no_rows(self, rows: Rows) -> Rows:
        values = dict.fromkeys(self._shaped.usages, np.empty(0))
        return Rows(self.source, rows.number[:0], rows.subject[:0], values)
