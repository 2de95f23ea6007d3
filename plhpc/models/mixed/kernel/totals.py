"""From sums over nodes to what an entry point returns, by whichever rule they were taken."""

from typing import Any

import numba
from numba import boolean, float64, int64

from plhpc.models.compiled.cache import part
from plhpc.models.compiled.elementary import log
from plhpc.models.compiled.lanes import Lanes
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.kernel.records import OUTCOME
from plhpc.models.mixed.kernel.state import LaneBatch, Posterior, Sums, clear, triangle

_VECTOR, _MATRIX, _CUBE = float64[::1], float64[:, ::1], float64[:, :, ::1]
_CUBES = float64[:, :, :, ::1]
SIGNATURE = boolean(
    *(numba.from_dtype(OUTCOME)[::1], _CUBE, int64[:, ::1], _MATRIX),
    *(_VECTOR, _CUBES, float64, _MATRIX, _MATRIX),
    *(_CUBE, _CUBE, _CUBES),
)
"""That of both entry points. `integrate.integrate` names the arguments."""


@part
def longest_batch(spans: Any) -> int:
    """The most rows that one batch has."""
    longest = 0
    for b in range(len(spans)):
        longest = max(longest, spans[b, -1] - spans[b, 0])
    return longest


@part
def reset(batch: LaneBatch, sums: Sums, size: int) -> None:
    d, count = batch.d, len(batch.outcomes)
    clear(sums.below[0], (count + 1) * (1 + size))
    clear(sums.second[0], size * size)
    clear(sums.rows[0], batch.starts[count] * (2 * d + 3))
    clear(sums.d1, d)
    clear(sums.moments, triangle(d + 1))


@part
def add_subjects(
    batch: LaneBatch,
    post: Posterior,
    sums: Sums,
    log_volume: Lanes,
    copies: Lanes,
    scores: Table,
    totals: Table,
    size: int,
) -> None:
    """Add subjects with these (K,) scores to `totals`, which is laid out as `integrate` says."""
    inverse, loglik = 1.0 / sums.below[0, 0], log(sums.below[0, 0]) + log_volume
    for m in range(len(batch.outcomes)):
        loglik += post.peaks[m]
    for k in range(batch.d):
        loglik -= 0.5 * post.mode[k] * post.mode[k]
    totals[size, size] += copies * loglik
    for i in range(size):
        totals[i, size] += copies * scores[i]
        for j in range(i, size):
            totals[i, j] += copies * (scores[i] * scores[j] - sums.second[i, j] * inverse)


@part
def average(sums: Sums, scores: Table, size: int) -> None:
    """Set the (K,) scores."""
    inverse = 1.0 / sums.below[0, 0]
    for i in range(size):
        scores[i] = sums.below[0, 1 + i] * inverse
