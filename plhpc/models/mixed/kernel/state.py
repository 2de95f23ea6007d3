"""The kernel's working memory. Shapes leave out the lanes.

M outcomes have d random effects and K scores in all. A batch has n rows, in outcome order.
"""

from typing import Any, NamedTuple

import numpy as np

from plhpc.models.compiled.cache import inline, part
from plhpc.models.compiled.tables import Table, integers, scratch

EMPTY = np.iinfo(np.int64).min
NODE_MEMORY = 2**20  # vectors: 64 MB


class LaneBatch(NamedTuple):
    """Eight subjects at one value of the parameters."""

    outcomes: Any
    """(M,) records.OUTCOME"""
    d: int
    factor: Table
    """(d, d) L"""
    starts: Table
    """(M + 1,) where each outcome's rows start, from 0 to n."""
    rows: Table
    """(n, columns) packed."""
    terms: Table
    """(n, FIELDS) what the densities read and write."""
    base: Table
    """(n,) eta at b = 0."""


class Posterior(NamedTuple):
    """The normal approximation to the posterior of z."""

    mode: Table
    """(d,)"""
    peaks: Table
    """(M,) each outcome's log density at the mode, which scales all others."""
    root: Table
    """(d, d) lower triangle A, with A'A the curvature."""
    covariance_root: Table
    """(d, d) its inverse C, with CC' the covariance."""
    spare: Table
    """(8, d)"""


class Rule(NamedTuple):
    """Where the nodes lie. Given z[:k], z[k] runs over origin + step * j for whole j."""

    step: Table
    """(d,)"""
    shear: Table
    """(d, d) how the origin moves from the mode with the earlier coordinates."""
    drift: Table
    """(d, d) how the weight moves from the origin with them, in steps."""
    floor: Table
    """(1,) the log weight below which a node is dropped."""
    shared: Table
    """(M,) whether an outcome's b depends on its own j alone, so that its nodes recur."""
    abscissae: Any
    """(M, points) Gauss-Hermite nodes, which replace j for outcomes that have them."""
    log_weights: Any
    """(M, points) their log weights for an integral with no weight function."""


class Nodes(NamedTuple):
    """Each outcome's recent evaluations, with the weight that they have gathered."""

    slots: int
    keys: Table
    """(M, slots) which node each slot holds."""
    values: Table
    """(M, slots, ...) the log density, p scores, q derivatives in b, and q × q second ones."""
    moments: Table
    """(M, slots, ...) weighted sums of the lower triangle of (1, z)(1, z)'."""
    d2s: Table
    """(slots, n, 3) each row's second derivatives."""


class Sums(NamedTuple):
    """Weighted sums over nodes, not yet divided by the total weight."""

    below: Table
    """(M + 1, 1 + K) weight and scores of outcomes m and later, under the current node."""
    second: Table
    """(K, K) upper triangle of ss' + h, but for the part still in `rows`."""
    rows: Table
    """(n, 2d + 3) eta-eta and eta-tau derivatives times (1, z), then tau-tau."""
    d1: Table
    """(d,) derivatives in b."""
    moments: Table
    """Lower triangle of (1, z)(1, z)'."""


@inline
def triangle(size: int) -> int:
    """Entries in a lower triangle, and so the position of row `size` in a larger one."""
    return size * (size + 1) // 2


@inline
def clear(table: Table, size: int) -> None:
    for i in range(size):
        table[i] = 0.0


@part
def new_posterior(owner: list[Any], count: int, d: int) -> Posterior:
    return Posterior(
        scratch(owner, (d,)),
        scratch(owner, (count,)),
        scratch(owner, (d, d)),
        scratch(owner, (d, d)),
        scratch(owner, (8, d)),
    )


@part
def new_sums(owner: list[Any], count: int, d: int, n: int, scores: int) -> Sums:
    return Sums(
        scratch(owner, (count + 1, 1 + scores)),
        scratch(owner, (scores, scores)),
        scratch(owner, (n, 2 * d + 3)),
        scratch(owner, (d,)),
        scratch(owner, (triangle(d + 1),)),
    )


@part
def new_lattice(
    owner: list[Any], outcomes: Any, n: int, abscissae: Any, log_weights: Any
) -> tuple[Rule, Nodes]:
    """Memory for the lattice of batches of up to n rows."""
    count, d = len(outcomes), outcomes[-1].end
    values, slots = 0, 1
    for m in range(count):
        o = outcomes[m]
        values = max(values, 1 + o.p + o.q + o.q * o.q)
        if m > 0 and o.points == 0:
            slots = max(slots, 512 if o.q == 1 else 2048)
    while slots > 1 and slots * (3 * n + count * values) > NODE_MEMORY:
        slots //= 2

    rule = Rule(
        scratch(owner, (d,)),
        scratch(owner, (d, d)),
        scratch(owner, (d, d)),
        scratch(owner, (1,)),
        integers(owner, (count,)),
        abscissae,
        log_weights,
    )
    nodes = Nodes(
        slots,
        integers(owner, (count, slots)),
        scratch(owner, (count, slots, values)),
        scratch(owner, (count, slots, triangle(d + 1))),
        scratch(owner, (slots, n, 3)),
    )
    for m in range(count):
        for slot in range(slots):
            nodes.keys[m, slot] = EMPTY
    return rule, nodes
