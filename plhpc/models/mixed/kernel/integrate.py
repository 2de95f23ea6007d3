"""The kernel's entry point: every batch of subjects at one value of the parameters."""

import math
from typing import Any

import numpy as np

from plhpc.models.compiled.cache import kernel, part
from plhpc.models.compiled.tables import integers, scratch, shifted, view
from plhpc.models.mixed.densities.fields import FIELDS
from plhpc.models.mixed.kernel.mode import find_mode
from plhpc.models.mixed.kernel.moving import follow_nodes
from plhpc.models.mixed.kernel.nodes import settle_rows
from plhpc.models.mixed.kernel.rows import predict
from plhpc.models.mixed.kernel.rule import lay_rule
from plhpc.models.mixed.kernel.state import (
    LaneBatch,
    new_lattice,
    new_posterior,
    new_sums,
    triangle,
)
from plhpc.models.mixed.kernel.totals import (
    SIGNATURE,
    add_subjects,
    average,
    longest_batch,
    reset,
)
from plhpc.models.mixed.kernel.walk import new_path, walk

_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2


@part
def _integrate(owner: list[Any], read: Any, written: Any) -> bool:
    """`integrate`, while its caller keeps `owner`, and so every table, alive."""
    outcomes, rows, spans, copies, theta, factors, precision, abscissae, log_weights = read
    effects, scores, totals = written
    count, d, size, adaptive = len(outcomes), effects.shape[1], scores.shape[1], precision == 0
    longest = longest_batch(spans)
    terms, base = scratch(owner, (longest, FIELDS)), scratch(owner, (longest,))
    post, sums = new_posterior(owner, count, d), new_sums(owner, count, d, longest, size)
    rule, nodes = new_lattice(owner, outcomes, longest, abscissae, log_weights)
    path, starts = new_path(owner, outcomes), integers(owner, (count + 1,))
    squares = scratch(owner, (2, d, d))

    for b in range(len(spans)):
        for m in range(count + 1):
            starts[m] = spans[b, m] - spans[b, 0]
        factor, own_rows = view(factors)[b % len(factors)], shifted(view(rows), spans[b, 0])
        batch = LaneBatch(outcomes, d, factor, starts, own_rows, terms, base)
        own_effects, own_scores, weight = view(effects)[b], view(scores)[b], view(copies)[b]
        predict(batch, theta)
        for k in range(d):
            post.mode[k] = own_effects[k] if adaptive else 0.0 * weight
        # A lattice need only be roughly centred, but it must not depend on the batch.
        if not find_mode(batch, post, 1e-18 if adaptive else 1e-9):
            return False
        log_volume = lay_rule(batch, post, rule, precision) - d * _LOG_ROOT_2_PI
        reset(batch, sums, size)
        walk(batch, post, rule, nodes, sums, path, not adaptive)
        average(sums, own_scores, size)

        inverse = 1.0 / sums.below[0, 0]
        for k in range(d):
            own_effects[k] = post.mode[k] if adaptive else sums.moments[triangle(k + 1)] * inverse
        if adaptive:
            follow_nodes(batch, post, sums, own_scores, squares)
        else:
            for m in range(count):
                settle_rows(batch, sums, m)
        own_totals = view(totals)[b % len(totals)]
        add_subjects(batch, post, sums, log_volume, weight, own_scores, own_totals, size)
    return True


@kernel(SIGNATURE, "the mixed model")
def integrate(
    outcomes: Any,
    rows: Any,
    spans: Any,
    copies: Any,
    theta: Any,
    factors: Any,
    precision: float,
    abscissae: Any,
    log_weights: Any,
    effects: Any,
    scores: Any,
    totals: Any,
) -> bool:
    """Integrate B batches. False, or a total that is not finite, means an impossible point.

    It reads:
        outcomes: (M,) records.OUTCOME
        rows: (rows, columns, WIDTH) packed
        spans: (B, M + 1) where each outcome's rows start in each batch
        copies: (B, WIDTH) how many subjects each lane stands for
        theta: the outcomes' own parameters
        factors: (1 or B, d, d, WIDTH) L, for all batches or for each
        precision: of the lattice; 0 for adaptive Gauss-Hermite quadrature
        abscissae, log_weights: (M, points), as in `Rule`

    It writes:
        effects: (B, d, WIDTH) posterior means of z. Gauss-Hermite reads and writes modes instead.
        scores: (B, K, WIDTH)

    It adds to:
        totals: (1 or B, K + 1, K + 1, WIDTH) the upper triangle of the negative Hessian, then the
            gradient as a last column, which ends in the log-likelihood. For Gauss-Hermite, the
            scores' outer product stands for the Hessian.
    """
    read = outcomes, rows, spans, copies, theta, factors, precision, abscissae, log_weights
    return _integrate([np.empty(0)], read, (effects, scores, totals))
