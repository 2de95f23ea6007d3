"""Subjects into batches for the kernel: identical ones once, and similar ones side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.models.mixed.families.base import OutcomeRows
from plhpc.models.mixed.kernel.records import DESIGN, OFFSET, PRESENT, RESPONSE, WIDTH


@dataclass(frozen=True)
class Packed:
    """B batches of distinct subjects. Spare lanes repeat the last subject, with no weight."""

    rows: Floats
    """(rows, columns, WIDTH) zero where a subject has fewer rows than its batch."""
    spans: Integers
    """(B, M + 1) where each outcome's rows start in each batch."""
    copies: Floats
    """(B, WIDTH) how many subjects each lane stands for."""
    lane: Integers
    """(subjects,) each subject's position among all B × WIDTH lanes."""

    def by_subject(self, values: Floats) -> Floats:
        """(B, ..., WIDTH) to (subjects, ...)."""
        return values[self.lane // WIDTH, ..., self.lane % WIDTH]

    def by_lane(self, values: Floats) -> Floats:
        """(subjects, ...) to (B, ..., WIDTH)."""
        members = np.full(self.copies.size, self.lane.argmax())
        members[self.lane] = np.arange(len(self.lane))
        return np.ascontiguousarray(np.moveaxis(values[members.reshape(-1, WIDTH)], 1, -1))


def _table(rows: OutcomeRows) -> Floats:
    """(columns, rows), since the families build their rows a column at a time."""
    blocks = [rows.random.T, rows.location.T] + ([] if rows.shape is None else [rows.shape.T])
    table = np.empty((DESIGN + sum(map(len, blocks)), len(rows.y)))
    table[PRESENT], table[RESPONSE], table[OFFSET] = 1.0, rows.y, rows.offset
    np.concatenate(blocks, out=table[DESIGN:])
    return table


def _digests(table: Floats, subject: Integers, subjects: int, salt: int) -> Floats:
    """(subjects,) numbers that are the same for subjects with the same rows, and seldom else."""
    mixed = np.einsum("j,jt->t", np.sqrt(np.arange(len(table)) + np.pi + salt / np.e), table)
    return np.bincount(subject, mixed * mixed, subjects).astype(float, copy=False)


def pack(
    outcomes: Sequence[tuple[Integers, OutcomeRows]], subjects: int, merge: bool = True
) -> Packed:
    """Pack each outcome's rows, given with their sorted subject numbers.

    Without `merge`, identical subjects keep lanes of their own.
    """
    from plhpc.models.mixed.packing.loops import copy_rows, mark_changes

    tables = [_table(rows) for _, rows in outcomes]
    counts = np.array([np.bincount(subject, minlength=subjects) for subject, _ in outcomes])
    starts = np.zeros((len(tables), subjects + 1), dtype=np.int64)
    np.cumsum(counts, axis=1, out=starts[:, 1:])

    # A batch walks the union of its subjects' nodes, and like responses make like posteriors.
    digests = np.zeros(subjects)
    for m, (subject, _) in enumerate(outcomes):
        digests += _digests(tables[m], subject, subjects, m)
    responses = [np.bincount(subject, rows.y, subjects) for subject, rows in outcomes]
    order = np.lexsort([digests, *responses[::-1], *counts[::-1]])

    differs = np.full(subjects, not merge)
    differs[0] = True
    differs[1:] |= np.diff(digests[order]) != 0
    for table, start in zip(tables, starts, strict=True):
        mark_changes(table, start, order, differs)
    lane = np.empty(subjects, dtype=np.int64)
    lane[order] = differs.cumsum() - 1
    distinct = order[differs]
    members = np.append(distinct, np.full(-len(distinct) % WIDTH, distinct[-1])).reshape(-1, WIDTH)

    lengths = counts[:, members].max(axis=2).T
    ends = lengths.cumsum().reshape(lengths.shape)
    spans = np.column_stack([ends - lengths, ends[:, -1]])
    packed = np.zeros((ends[-1, -1], max(map(len, tables)), WIDTH))
    for m, table in enumerate(tables):
        copy_rows(table, starts[m], members, spans[:, m].copy(), packed)
    copies = np.bincount(lane, minlength=members.size).reshape(-1, WIDTH).astype(float)
    return Packed(packed, np.ascontiguousarray(spans), copies, lane)
