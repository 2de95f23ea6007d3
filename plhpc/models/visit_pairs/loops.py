"""The compiled loops over pairs and visits. Shapes are those of `sums`."""

import numpy as np
from numba import float64, types

from plhpc.design import Floats, Integers
from plhpc.models.compiled.cache import inline, kernel
from plhpc.models.visit_pairs.signatures import INDEX_MATRIX, INDICES, MATRIX, STACK

_SUMS = MATRIX, STACK, MATRIX, MATRIX


@kernel(INDICES(INDICES, float64[::1], float64), "windows of visits")
def window_ends(subject: Integers, time: Floats, window: float) -> Integers:
    """(visits,) one past the last visit of the same subject within `window` of each."""
    ends, end = np.empty(len(subject), dtype=np.int64), 0
    for j in range(len(subject)):
        while end < len(subject) and subject[end] == subject[j] and time[end] - time[j] <= window:
            end += 1
        ends[j] = end
    return ends


@inline
def _flush(design: Floats, j: int, across: Floats, down: Floats, information: Floats) -> None:
    """Add visit j's rows and columns against all its later partners, and clear them."""
    _, v, k = design.shape
    for a in range(v):
        for p in range(k):
            x, y = design[j, a, p], down[a, p]
            for q in range(k):
                information[p, q] += x * across[a, q] + y * design[j, a, q]
        for p in range(k):
            across[a, p] = down[a, p] = 0.0


@kernel(
    types.void(INDICES, STACK, INDICES, INDICES, MATRIX, STACK, INDEX_MATRIX, *_SUMS),
    "sums over pairs",
)
def add_pairs(
    subject: Integers,
    design: Floats,
    first: Integers,
    second: Integers,
    gradient: Floats,
    local: Floats,
    coordinates: Integers,
    slopes: Floats,
    own: Floats,
    scores: Floats,
    information: Floats,
) -> None:
    """Add a batch. What concerns one visit alone waits in `slopes` and `own` for `add_visits`."""
    _, v, k = design.shape
    across, down = np.zeros((v, k)), np.zeros((v, k))
    for n in range(len(first)):
        j, m = first[n], second[n]
        for a in range(v):
            slopes[j, a] += gradient[n, a]
            slopes[m, a] += gradient[n, v + a]
            for b in range(v):
                own[j, a, b] += local[n, a, b]
                own[m, a, b] += local[n, v + a, v + b]
                upper, lower = local[n, a, v + b], local[n, v + b, a]
                if upper != 0.0 or lower != 0.0:
                    for p in range(k):
                        across[a, p] += upper * design[m, b, p]
                        down[a, p] += lower * design[m, b, p]
        for c in range(coordinates.shape[1]):
            at, row = coordinates[n, c], 2 * v + c
            scores[subject[j], at] += gradient[n, row]
            for e in range(coordinates.shape[1]):
                information[at, coordinates[n, e]] += local[n, row, 2 * v + e]
            for a in range(v):
                across[a, at] += local[n, a, row]
                down[a, at] += local[n, row, a]
                upper, lower = local[n, v + a, row], local[n, row, v + a]
                if upper != 0.0 or lower != 0.0:
                    for p in range(k):
                        information[p, at] += upper * design[m, a, p]
                        information[at, p] += lower * design[m, a, p]
        if n + 1 == len(first) or first[n + 1] != j:
            _flush(design, j, across, down, information)


@kernel(types.void(INDICES, STACK, *_SUMS), "sums over visits")
def add_visits(
    subject: Integers,
    design: Floats,
    slopes: Floats,
    own: Floats,
    scores: Floats,
    information: Floats,
) -> None:
    """Carry each visit's sums over its pairs through the design."""
    visits, v, k = design.shape
    for j in range(visits):
        for a in range(v):
            for p in range(k):
                scores[subject[j], p] += slopes[j, a] * design[j, a, p]
                for b in range(v):
                    factor = own[j, a, b] * design[j, a, p]
                    if factor != 0.0:
                        for q in range(k):
                            information[p, q] += factor * design[j, b, q]
