"""The kernel's entry point: every batch of subjects at one value of the parameters."""

import math
from typing import Any

import numba
import numpy as np
from numba import float64, int64

from plhpc.models.compiled.cache import allocating, kernel, part
from plhpc.models.compiled.elementary import log
from plhpc.models.compiled.lanes import Lanes, total
from plhpc.models.compiled.tables import Table, scratch, shifted, view
from plhpc.models.mixed.kernel.mode import find_mode
from plhpc.models.mixed.kernel.moving import follow_nodes
from plhpc.models.mixed.kernel.nodes import settle_rows
from plhpc.models.mixed.kernel.records import OUTCOME
from plhpc.models.mixed.kernel.rows import predict
from plhpc.models.mixed.kernel.rule import lay_rule
from plhpc.models.mixed.kernel.state import (
    EMPTY,
    LaneBatch,
    Posterior,
    Sums,
    allocate,
    clear,
    triangle,
)
from plhpc.models.mixed.kernel.walk import new_path, walk

_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


@part
def _reset(batch: LaneBatch, sums: Sums, size: int) -> None:
    d, count = len(batch.factor), len(batch.outcomes)
    clear(sums.below[0], (count + 1) * (1 + size))
    clear(sums.second[0], size * size)
    clear(sums.rows[0], batch.starts[count] * (2 * d + 3))
    clear(sums.d1, d)
    clear(sums.moments, triangle(d + 1))


@part
def _average(batch: LaneBatch, post: Posterior, sums: Sums, scores: Table, size: int) -> Lanes:
    """Set the scores, and return the log likelihood less the log volume of the rule's cell."""
    weight = sums.below[0, 0]
    inverse, loglik = 1.0 / weight, log(weight)
    for i in range(size):
        scores[i] = sums.below[0, 1 + i] * inverse
    for m in range(len(batch.outcomes)):
        loglik += post.peaks[m]
    for k in range(len(batch.factor)):
        loglik -= 0.5 * post.mode[k] * post.mode[k] + _LOG_ROOT_2_PI
    return loglik


@allocating
def _integrate(owner: list[Any], read: Any, written: Any) -> float:
    """`integrate`, while its caller keeps `owner`, and so every table, alive."""
    outcomes, rows, spans, copies, theta, factor, precision, abscissae, log_weights = read
    effects, scores, gradient, information = written
    count, d, size, adaptive = len(outcomes), len(factor), len(gradient), precision == 0
    longest = 0
    for b in range(len(spans)):
        longest = max(longest, spans[b, count] - spans[b, 0])
    terms, base, post, rule, nodes, sums = allocate(
        owner, outcomes, longest, size, abscissae, log_weights
    )
    for m in range(count):
        for slot in range(nodes.keys.shape[1]):
            nodes.keys[m, slot] = EMPTY
    path, starts = new_path(owner, outcomes), np.empty(count + 1, np.int64)
    squares, totals = scratch(owner, (2, d, d)), scratch(owner, (size + 1, size))
    clear(totals[0], (size + 1) * size)

    loglik = 0.0
    for b in range(len(spans)):
        for m in range(count + 1):
            starts[m] = spans[b, m] - spans[b, 0]
        batch = LaneBatch(outcomes, factor, starts, shifted(view(rows), spans[b, 0]), terms, base)
        own_effects, own_scores, weight = view(effects)[b], view(scores)[b], view(copies)[b]
        predict(batch, theta)
        for k in range(d):
            post.mode[k] = own_effects[k] if adaptive else 0.0 * weight
        # A lattice need only be roughly centred, but it must not depend on the batch.
        if not find_mode(batch, post, 1e-18 if adaptive else 1e-9):
            return -math.inf
        log_volume = lay_rule(batch, post, rule, precision)
        _reset(batch, sums, size)
        walk(batch, post, rule, nodes, sums, path, not adaptive)
        loglik += total(weight * (log_volume + _average(batch, post, sums, own_scores, size)))

        inverse = 1.0 / sums.below[0, 0]
        for k in range(d):
            own_effects[k] = post.mode[k] if adaptive else sums.moments[triangle(k + 1)] * inverse
        if adaptive:
            follow_nodes(batch, post, sums, own_scores, squares)
        else:
            for m in range(count):
                settle_rows(batch, sums, m)
        for i in range(size):
            totals[size, i] += weight * own_scores[i]
            for j in range(i, size):
                second = sums.second[i, j] * inverse
                totals[i, j] += weight * (own_scores[i] * own_scores[j] - second)

    for i in range(size):
        gradient[i] = total(totals[size, i])
        for j in range(i, size):
            information[i, j] = information[j, i] = total(totals[i, j])
    return loglik


_VECTOR, _MATRIX, _CUBE = float64[::1], float64[:, ::1], float64[:, :, ::1]


@kernel(
    float64(
        *(numba.from_dtype(OUTCOME)[::1], _CUBE, int64[:, ::1], _MATRIX),
        *(_VECTOR, _MATRIX, float64, _MATRIX, _MATRIX),
        *(_CUBE, _CUBE, _VECTOR, _MATRIX),
    ),
    "the mixed model",
)
def integrate(
    outcomes: Any,
    rows: Any,
    spans: Any,
    copies: Any,
    theta: Any,
    factor: Any,
    precision: float,
    abscissae: Any,
    log_weights: Any,
    effects: Any,
    scores: Any,
    gradient: Any,
    information: Any,
) -> float:
    """The log-likelihood of B batches, or minus infinity or NaN outside the parameter space.

    It reads:
        outcomes: (M,) records.OUTCOME
        rows: (rows, columns, WIDTH) packed
        spans: (B, M + 1) where each outcome's rows start in each batch
        copies: (B, WIDTH) how many subjects each lane stands for
        theta, factor: the outcomes' own parameters, and L (d, d)
        precision: of the lattice; 0 for adaptive Gauss-Hermite quadrature
        abscissae, log_weights: (M, points), as in `Rule`

    It writes:
        effects: (B, d, WIDTH) posterior means of z. Gauss-Hermite reads and writes modes instead.
        scores, gradient: (B, K, WIDTH) and their sum (K,)
        information: (K, K) the negative Hessian. For Gauss-Hermite, the scores' outer product.
    """
    read = outcomes, rows, spans, copies, theta, factor, precision, abscissae, log_weights
    return _integrate([np.empty(0)], read, (effects, scores, gradient, information))
