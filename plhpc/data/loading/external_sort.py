"""A table in any order to buckets of whole subjects in one canonical order.

The table is read twice, a piece at a time: first to learn what its columns hold and who its
subjects are, then to deal its rows into buckets. Buckets depend on the content alone, so every
sum over them rounds the same way whatever the format or the order of rows.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.rows import Rows
from plhpc.data.columns.subject_ids import Subjects
from plhpc.data.conversion import Converter
from plhpc.data.loading.row_counts import RowCounts
from plhpc.data.loading.spill import Spill
from plhpc.data.options import DataOptions
from plhpc.data.shaping.idle_keys import idle_date_format
from plhpc.data.shaping.measured_once import MeasuredOnce
from plhpc.data.shaping.steps import ShapedTable
from plhpc.data.shaping.visits import Visits
from plhpc.design import Floats, Integers, Request
from plhpc.errors import InputError

BUCKET_ROWS = 65_536
_AS_THEY_ARE = slice(None)


@dataclass(frozen=True)
class SortedRows:
    """Iterates over buckets. Subjects are numbered from 0 across all of them."""

    source: str
    columns: Mapping[str, DataColumn]
    all_columns: Mapping[str, DataColumn]
    """With those too that were read only to derive others."""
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
        return (_as_rows(self.source, self.spill.get(b), self.columns) for b in self.buckets)


def sort_rows(
    shaped: ShapedTable,
    options: DataOptions,
    row_counts: RowCounts,
    scratch: Path | None,
    requests: Sequence[Request] = (),
) -> SortedRows:
    """Sort the rows that count for some outcome, and tell `row_counts` of all the others."""
    table = shaped.table
    subjects = Subjects(table.name, options.subject_name)
    converter = Converter(table, shaped.stored, options)
    read = 0
    for piece in table.pieces():
        subjects.add(piece.cells[subjects.name], piece.rows)
        converter.learn(piece)
        read += len(piece.rows)
    if not read:
        raise InputError(f"{table.name} has no rows.")
    converter.conclude()
    lengths = subjects.conclude()
    visits = Visits(shaped, converter.columns, subjects)
    once = MeasuredOnce(requests, visits.columns, subjects, options.time)
    scratch = scratch if read > BUCKET_ROWS else None

    bucket_of = np.append((np.cumsum(lengths) - lengths) // BUCKET_ROWS, -1)
    unsorted = Spill(2 + len(visits.stored), scratch)
    for piece in table.pieces():
        subject = subjects.number(piece.cells[subjects.name], piece.rows)
        rows = visits.rows_of(piece.rows, subject, converter.values(piece))
        if (subject < 0).any():
            row_counts.add(visits.without_subject(rows.select(subject < 0)))
        unsorted.deal(bucket_of[subject], _as_block(rows))

    columns = {name: visits.columns[name] for name in shaped.usages}
    keys = _sort_keys(columns, options, row_counts)
    spill, buckets, kept, kept_rows, numbered = Spill(2 + len(columns), scratch), [], [], [], 0
    for first, end in pairwise(np.flatnonzero(np.diff(bucket_of, prepend=-1)).tolist()):
        bucket = int(bucket_of[first])
        rows = _as_rows(table.name, unsorted.pop(bucket), visits.stored)
        row_counts.look_for_gaps(rows, converter.columns.keys() - {options.time})
        rows = once.spread(visits.form(rows))
        if shaped.stack and len(rows):
            row_counts.look_for_gaps(rows, set(shaped.stack.measures))
        counts = np.zeros(end - first, dtype=bool)
        counts[rows.subject[row_counts.add(rows)] - first] = True
        timed = rows.present([options.time] if options.time else [])
        rows = rows.select(timed & counts[rows.subject - first])
        if len(rows):
            subject = (counts.cumsum() - 1)[rows.subject - first]
            order = _canonical_order(subject, (rows.values[name] for name in keys))
            spill.put(bucket, _as_block(replace(rows, subject=subject + numbered), order))
            buckets.append(bucket)
            kept.append(first + np.flatnonzero(counts))
            numbered += len(kept[-1])
            kept_rows.append(np.bincount(subject))
    row_counts.coded, row_counts.removed = converter.coded, visits.removed
    row_counts.notes += converter.notes(row_counts.outcomes) + subjects.notes() + visits.notes()
    row_counts.notes += idle_date_format(options, converter.columns.values()) + once.notes()
    row_counts.close(subjects_read=len(lengths), subjects_kept=numbered)
    numbers, lengths = np.concatenate(kept), np.concatenate(kept_rows)
    return SortedRows(
        visits.source,
        columns,
        visits.columns,
        subjects,
        numbers,
        lengths,
        spill,
        tuple(buckets),
        scratch,
    )


def _as_block(rows: Rows, order: Integers | slice = _AS_THEY_ARE) -> Floats:
    block = np.empty((2 + len(rows.values), len(rows)))
    for k, values in enumerate((rows.number, rows.subject, *rows.values.values())):
        block[k] = values[order]
    return block


def _as_rows(source: str, block: Floats, names: Iterable[str]) -> Rows:
    number, subject, *values = block
    named = dict(zip(names, values, strict=True))
    return Rows(source, number.astype(np.int64), subject.astype(np.int64), named)


def _sort_keys(columns: Iterable[str], options: DataOptions, row_counts: RowCounts) -> list[str]:
    """Time, covariates, outcomes: so subjects with the same design have it in the same order."""
    return sorted(columns, key=lambda name: (name != options.time, name in row_counts.outcomes))


def _canonical_order(subject: Integers, keys: Iterable[Floats]) -> Integers:
    """Rows by subject, then by each key in turn, stopping once no rows are tied."""
    order = np.argsort(subject, kind="stable")
    tied = np.diff(subject[order]) == 0
    for key in keys:
        if not tied.any():
            break
        values = np.fmin(key[order], np.inf)  # missing values tie, and come last
        if (tied & (values[1:] < values[:-1])).any():
            # Two sorts that NumPy does by vector and by radix, several times faster than lexsort.
            run = np.cumsum(np.append(False, ~tied), dtype=np.min_scalar_type(len(order)))
            refined = np.argsort(values)
            refined = refined[np.argsort(run[refined], kind="stable")]
            order, values = order[refined], values[refined]
        tied &= values[1:] == values[:-1]
    return order
