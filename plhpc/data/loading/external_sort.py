"""A table in any order to buckets of whole subjects in one canonical order.

The table is read twice, a piece at a time: first to learn what its columns hold and who its
subjects are, then to deal its rows into buckets. Buckets depend on the content alone, so every
sum over them rounds the same way whatever the format or the order of rows.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.columns.subject_ids import Subjects
from plhpc.data.columns.type_inference import TypeInference
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.loading.row_counts import RowCounts
from plhpc.data.loading.spill import Spill
from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.readers.table import Piece, SourceTable
from plhpc.data.text import listing
from plhpc.design import Floats, Integers
from plhpc.errors import InputError

BUCKET_ROWS = 65_536


@dataclass(frozen=True)
class SortedRows:
    """Iterates over buckets. Subjects are numbered from 0 across all of them."""

    source: str
    columns: Mapping[str, DataColumn]
    subjects: Subjects
    kept: Integers
    """(subjects,) their numbers in `subjects`. Those who count for no outcome are gone."""
    lengths: Integers
    """(subjects,) their rows."""
    spill: Spill
    buckets: tuple[int, ...]
    scratch: Path | None
    """None when the table is small enough for memory."""

    def __iter__(self) -> Iterator[Rows]:
        for bucket in self.buckets:
            number, subject, *values = self.spill.get(bucket)
            named = dict(zip(self.columns, values, strict=True))
            yield Rows(self.source, number.astype(np.int64), subject.astype(np.int64), named)


def sort_rows(
    table: SourceTable,
    usages: Mapping[str, ColumnUsage],
    settings: DataOptions,
    row_counts: RowCounts,
    scratch: Path | None,
) -> SortedRows:
    subjects = Subjects(table.name, settings.subject)
    inferences = [
        TypeInference(table.name, name, usage, settings) for name, usage in usages.items()
    ]
    held: list[Piece] = []
    read = 0
    for piece in table.pieces():
        subjects.add(piece.cells[settings.subject], piece.rows)
        for inference in inferences:
            inference.add(piece.cells[inference.name], piece.rows)
        read += len(piece.rows)
        held = [*held, piece] if read <= BUCKET_ROWS else []  # a small table is read only once
    if not read:
        raise InputError(f"{table.name} has no rows.")
    columns = conclude(inferences, table, row_counts.notes)
    covariates = (
        inference for inference in inferences if inference.name not in row_counts.outcomes
    )
    row_counts.notes += [
        note for inference in covariates for note in inference.numerals(table.typed)
    ]
    lengths = subjects.conclude()
    row_counts.notes += subjects.notes()
    bucket_of = np.append((np.cumsum(lengths) - lengths) // BUCKET_ROWS, -1)
    scratch = None if held else scratch
    spill = Spill(2 + len(columns), scratch)

    counts = np.zeros(len(lengths), dtype=bool)
    for piece in held or table.pieces():
        subject = subjects.number(piece.cells[settings.subject], piece.rows)
        values = {}
        for name, column in columns.items():
            values[name], coded = column.convert(
                piece.cells[name], usages[name], table.name, piece.rows
            )
            row_counts.coded[name] += coded
        rows = Rows(table.name, piece.rows, subject, values)
        counts[subject[row_counts.add(rows)]] = True
        placed = rows.present([settings.time] if settings.time else [])
        block = np.array([piece.rows, subject, *values.values()], dtype=np.float64)
        spill.deal(np.where(placed, bucket_of[subject], -1), block)
    row_counts.close(subjects_read=len(counts), subjects_kept=int(counts.sum()))

    renumbered, kept_rows = np.cumsum(counts) - 1, []
    keys = [
        1,
        *(2 + list(columns).index(name) for name in _sort_keys(columns, settings, row_counts)),
    ]
    buckets = []
    for bucket in range(bucket_of.max() + 1):
        block = spill.pop(bucket)
        if not counts.all():
            block = block.compress(counts[block[1].astype(np.int64)], axis=1)
            block[1] = renumbered[block[1].astype(np.int64)]
        if block.size:
            buckets.append(bucket)
            kept_rows.append(np.bincount((block[1] - block[1].min()).astype(np.int64)))
            spill.put(bucket, block.take(_canonical_order(block, keys), axis=1))
    kept, lengths = np.flatnonzero(counts), np.concatenate(kept_rows)
    return SortedRows(table.name, columns, subjects, kept, lengths, spill, tuple(buckets), scratch)


def conclude(
    inferences: list[TypeInference], table: SourceTable, notes: list[Note]
) -> dict[str, DataColumn]:
    """Each column as the evidence of the whole table shows it. What was detected joins `notes`."""
    marks = {
        mark
        for inference in inferences
        if "word" not in inference.examples
        for mark in inference.marks
    }
    columns = {
        inference.name: inference.conclude(marks, table.semicolons) for inference in inferences
    }
    commas = [
        inference.name
        for inference in inferences
        if inference.examples.keys() & {",", ",?", "grouped,"}
    ]
    if commas := [name for name in commas if columns[name].notation == ","]:
        notes.append(Note(f"Numbers have decimal commas in {listing(commas)}."))
    notes += [note for inference in inferences for note in inference.notes]
    return columns


def _sort_keys(columns: Iterable[str], settings: DataOptions, row_counts: RowCounts) -> list[str]:
    """Time, covariates, outcomes: so subjects with the same design have it in the same order."""
    return sorted(columns, key=lambda name: (name != settings.time, name in row_counts.outcomes))


def _canonical_order(block: Floats, keys: list[int]) -> Integers:
    """Rows by the first key, then the second, and so on, stopping once no rows are tied."""
    order = np.argsort(block[keys[0]], kind="stable")
    tied = np.diff(block[keys[0], order]) == 0
    for key in keys[1:]:
        if not tied.any():
            break
        values = np.fmin(block[key, order], np.inf)  # missing values tie, and come last
        if (tied & (values[1:] < values[:-1])).any():
            # Two sorts that NumPy does by vector and by radix, several times faster than lexsort.
            run = np.cumsum(np.append(False, ~tied), dtype=np.min_scalar_type(len(order)))
            refined = np.argsort(values)
            refined = refined[np.argsort(run[refined], kind="stable")]
            order, values = order[refined], values[refined]
        tied &= values[1:] == values[:-1]
    return order
