"""Each subject's visits, rotated once into the square root of their cross-products.

Residuals are alike and independent at visits that saw the same outcomes, so the likelihood does
not change when such visits are rotated into one another. One rotation leaves the random effects in
as few *leading* rows as there are random terms, and the *remaining* rows are plain regression. So
the matrix to invert does not grow with the series. Unlike the cross-products themselves, their
root loses no digits when sigma is small beside the random effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plhpc.design import Booleans, Floats, Integers
from plhpc.models.compiled.width import WIDTH
from plhpc.models.mixed.likelihood import Observed


@dataclass(frozen=True)
class Rotated:
    """B batches of subjects. Rows that a lane lacks are zero."""

    rows: Floats
    """(rows, p + d + 2M, WIDTH) every outcome's X, then Z, then y, and then 1 if it is present."""
    spans: Integers
    """(B, 3) each batch's first row, its number of leading rows, and its end."""
    lane: Integers
    """(subjects,) each subject's position among all B × WIDTH lanes."""

    def by_subject(self, values: Floats) -> Floats:
        """(B, ..., WIDTH) to (subjects, ...)."""
        return values[self.lane // WIDTH, ..., self.lane % WIDTH]


@dataclass(frozen=True)
class _Runs:
    """The visits of outcomes that share residuals, in runs of one subject and one pattern."""

    outcomes: Sequence[int]
    table: Floats
    """(columns, visits) the outcomes' X, Z and y, any other pivots, and which are present."""
    pivots: Integers
    """The columns that span Z."""
    starts: Integers
    """(runs + 1,)"""
    subject: Integers
    """(runs,)"""


def rotated(
    observed: Sequence[Observed], subjects: int, visits: Sequence[Integers] | None
) -> Rotated:
    """With correlated residuals, `visits` number each outcome's rows as the sample does."""
    from plhpc.models.mixed.closed_form.householder import rotate

    if visits is None:
        groups = [_runs_of_one(m, item) for m, item in enumerate(observed)]
    else:
        groups = [_runs_of_all(observed, visits)]
    counts = np.zeros((2, subjects + -subjects % WIDTH))
    counts[0] = max(item.rows.random.shape[1] for item in observed)
    for runs in groups:
        lengths = runs.starts[1:] - runs.starts[:-1]
        leading = np.minimum(lengths, len(runs.pivots))
        for most, each in zip(counts, (leading, lengths - leading), strict=True):
            np.maximum(most, np.bincount(runs.subject, each, len(most)), out=most)
    order = np.lexsort(counts[::-1])
    lane = np.empty_like(order)
    lane[order] = np.arange(len(order))
    depths = counts[:, order].reshape(2, -1, WIDTH).max(axis=2).astype(np.int64)
    ends = depths.sum(axis=0).cumsum()
    starts = ends - depths[0] - depths[1]

    owner, count = owners(observed), len(observed)
    rows = np.zeros((ends[-1], len(owner) + 2 * count, WIDTH))
    places = np.column_stack([starts, starts + depths[0]])
    owner = np.concatenate([owner, np.arange(count)])
    for runs in groups:
        columns = np.concatenate([np.flatnonzero(owner == m) for m in runs.outcomes])
        seen, free = np.add(runs.outcomes, len(owner)), places.repeat(WIDTH, axis=0)
        rotate(runs.table, runs.pivots, columns, seen, runs.starts, lane[runs.subject], free, rows)
    return Rotated(rows, np.column_stack([starts, depths[0], ends]), lane[:subjects])


def owners(observed: Sequence[Observed]) -> Integers:
    """(p + d,) the outcome of each column of X and Z."""
    fixed = [m for m, item in enumerate(observed) for _ in range(item.rows.location.shape[1] - 1)]
    random = [m for m, item in enumerate(observed) for _ in range(item.rows.random.shape[1])]
    return np.array(fixed + random)


def _columns(item: Observed) -> list[Floats]:
    return [item.rows.location.T[:-1], item.rows.random.T, item.rows.y[None]]


def _boundaries(changes: Booleans, visits: int) -> Integers:
    """Where runs start and the last ends, given what changes from each visit to the next."""
    marks = np.ones(visits + 1, dtype=bool)
    marks[1:-1] = changes
    return np.flatnonzero(marks)


def _runs_of_one(m: int, item: Observed) -> _Runs:
    (visits, q), p = item.rows.random.shape, item.rows.location.shape[1] - 1
    table = np.ones((p + q + 2, visits))
    np.concatenate(_columns(item), out=table[:-1])
    starts = _boundaries(item.subject[1:] != item.subject[:-1], visits)
    return _Runs([m], table, np.arange(p, p + q), starts, item.subject[starts[:-1]])


def _runs_of_all(observed: Sequence[Observed], visits: Sequence[Integers]) -> _Runs:
    count = 1 + max(visit.max(initial=-1) for visit in visits)
    seen, subject = np.zeros((len(observed), count)), np.zeros(count, dtype=np.int64)
    blocks, pivots = [], dict[str, Floats]()
    for item, visit, present in zip(observed, visits, seen, strict=True):
        present[visit], subject[visit] = 1.0, item.subject
        columns = np.concatenate(_columns(item))
        blocks.append(np.zeros((len(columns), count)))
        blocks[-1][:, visit] = columns
        # Outcomes with one formula have columns with one span, so any that is present serves.
        blank = np.zeros((item.rows.random.shape[1], count))
        pivots.setdefault(item.outcome.random.terms.formula, blank)[:, visit] = item.rows.random.T

    order = np.lexsort(seen)
    order = order[seen.sum(axis=0)[order] > 0]
    table, subject = (
        np.concatenate([*blocks, *pivots.values(), seen]).take(order, 1),
        subject[order],
    )
    changes = np.diff(table[-len(seen) :]).any(axis=0) | (np.diff(subject) != 0)
    starts = _boundaries(changes, len(order))
    places = np.arange(sum(map(len, blocks)), len(table) - len(seen))
    return _Runs(range(len(observed)), table, places, starts, subject[starts[:-1]])
