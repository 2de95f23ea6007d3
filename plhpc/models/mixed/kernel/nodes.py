"""One outcome at one node: evaluate it once, and book its derivatives once its weight is known."""

from typing import Any

from plhpc.models.compiled.cache import inline, part
from plhpc.models.compiled.lanes import Lanes, anywhere, fill
from plhpc.models.compiled.tables import Table, shifted
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.kernel.records import DESIGN
from plhpc.models.mixed.kernel.rows import condition
from plhpc.models.mixed.kernel.state import (
    EMPTY,
    LaneBatch,
    Nodes,
    Posterior,
    Sums,
    clear,
    triangle,
)


@inline
def tabulate(batch: LaneBatch, m: int, z: Table, values: Table, d2s: Table, hessian: bool) -> Lanes:
    """Outcome m's log density at z. Its derivatives go to `values[1:]` and `d2s`, as in `Nodes`."""
    o = batch.outcomes[m]
    p, q, shaped, terms = o.p, o.q, o.shaped, batch.terms
    value = condition(batch, m, z, 2, shifted(values, 1 + p), shifted(values, 1 + p + q))
    first, last = batch.starts[m], batch.starts[m + 1]
    for i in range(p):
        score = fill(0.0)
        for t in range(first, last):
            score += terms[t, f.D_ETA] * batch.rows[t, DESIGN + q + i]
            if shaped:
                score += terms[t, f.D_TAU] * batch.rows[t, DESIGN + q + p + i]
        values[1 + i] = score
    for t in range(first, last if hessian else first):
        d2s[t, 0] = terms[t, f.D_ETA2]
        if shaped:
            d2s[t, 1], d2s[t, 2] = terms[t, f.D_ETA_TAU], terms[t, f.D_TAU2]
    return value


@part
def replace(
    batch: LaneBatch,
    post: Posterior,
    nodes: Nodes,
    sums: Sums,
    m: int,
    slot: int,
    key: int,
    z: Table,
    hessian: bool,
) -> None:
    """Give a slot to outcome m's node at z, settling the node that held it."""
    values, moments, d2s = nodes.values[m, slot], nodes.moments[m, slot], nodes.d2s[slot]
    if nodes.keys[m, slot] != EMPTY:
        settle(batch, sums, m, values, moments, d2s, hessian)
    values[0] = tabulate(batch, m, z, values, d2s, hessian) - post.peaks[m]
    clear(moments, triangle(batch.outcomes[m].end + 1))
    nodes.keys[m, slot] = key


@inline
def stand(z: Table, products: Table, k: int, value: Lanes) -> None:
    """Set z[k], and its row of the lower triangle of (1, z)(1, z)'."""
    z[k] = value
    row = shifted(products, triangle(k + 1))
    row[0] = value
    for j in range(k + 1):
        row[1 + j] = value * z[j]


@inline
def credit(
    o: Any, values: Table, moments: Table, z: Table, products: Table, weight: Lanes, below: Table
) -> None:
    """Credit an outcome's node with the weight under it."""
    p, q, end, scores = o.p, o.q, o.end, shifted(below, 1 + o.score)
    below[0] += weight
    for i in range(triangle(end + 1)):
        moments[i] += weight * products[i]
    for i in range(p):
        scores[i] += weight * values[1 + i]
    for a in range(q):
        d1 = weight * values[1 + p + a]
        for k in range(end):
            scores[p + a * end + k] += d1 * z[k]


@inline
def cross(batch: LaneBatch, sums: Sums, m: int, values: Table, z: Table, hessian: bool) -> None:
    """Multiply a node's scores by the later outcomes' under it, and pass those up."""
    o, last = batch.outcomes[m], batch.outcomes[-1]
    p, q, end, start = o.p, o.q, o.end, o.score
    stop, size = start + p + q * end, last.score + last.p + last.q * last.end
    later, below = shifted(sums.below[m + 1], 1), shifted(sums.below[m], 1)
    if hessian:
        for i in range(p):
            line, score = sums.second[start + i], values[1 + i]
            for j in range(stop, size):
                line[j] += score * later[j]
        for a in range(q):
            for k in range(end):
                line, score = sums.second[start + p + a * end + k], values[1 + p + a] * z[k]
                for j in range(stop, size):
                    line[j] += score * later[j]
    sums.below[m + 1, 0] = 0.0
    for j in range(stop, size):
        below[j] += later[j]
        later[j] = 0.0


@part
def settle(
    batch: LaneBatch, sums: Sums, m: int, values: Table, moments: Table, d2s: Table, hessian: bool
) -> None:
    """Add a node's share of the outcome's own block of ss' + h to the sums."""
    o, weight = batch.outcomes[m], moments[0]
    if not anywhere(weight > 0.0):
        return
    p, q, end, start = o.p, o.q, o.end, o.score
    scores, d1, d2 = shifted(values, 1), shifted(values, 1 + p), shifted(values, 1 + p + q)
    for a in range(q):
        sums.d1[o.effect + a] += weight * d1[a]
    if m == len(batch.outcomes) - 1:
        for i in range(triangle(end + 1)):
            sums.moments[i] += moments[i]
    if not hessian:
        return

    for i in range(p):
        line, weighted = shifted(sums.second[start + i], start), weight * scores[i]
        for j in range(i, p):
            line[j] += weighted * scores[j]
        for a in range(q):
            product = scores[i] * d1[a]
            for k in range(end):
                line[p + a * end + k] += product * moments[triangle(k + 1)]
    for a in range(q):
        for b in range(a, q):
            product = d1[a] * d1[b] + d2[a * q + b]
            for k in range(end):
                line = shifted(sums.second[start + p + a * end + k], start + p + b * end)
                for j in range(k if a == b else 0, end):
                    line[j] += product * moments[triangle(max(j, k) + 1) + min(j, k) + 1]

    first, last = batch.starts[m], batch.starts[m + 1]
    for k in range(end + 1):
        moment = moments[triangle(k)]
        for t in range(first, last):
            sums.rows[t, k] += moment * d2s[t, 0]
            if o.shaped:
                sums.rows[t, end + 1 + k] += moment * d2s[t, 1]
    if o.shaped:
        for t in range(first, last):
            sums.rows[t, 2 * end + 2] += weight * d2s[t, 2]


@part
def settle_rows(batch: LaneBatch, sums: Sums, m: int) -> None:
    """Turn the rows' summed second derivatives into the parameters'."""
    o = batch.outcomes[m]
    p, q, end = o.p, o.q, o.end
    for t in range(batch.starts[m], batch.starts[m + 1]):
        random, d2s = shifted(batch.rows[t], DESIGN), sums.rows[t]
        location, shape = shifted(random, q), shifted(random, q + p)
        for i in range(p):
            line = shifted(sums.second[o.score + i], o.score)
            for k in range(end + 1):
                along = location[i] * d2s[k]
                if o.shaped:
                    along += shape[i] * d2s[end + 1 + k]
                if k == 0:
                    for j in range(i, p):
                        line[j] += along * location[j]
                else:
                    for a in range(q):
                        line[p + a * end + k - 1] += along * random[a]
            if o.shaped:
                across = location[i] * d2s[end + 1] + shape[i] * d2s[2 * end + 2]
                for j in range(i, p):
                    line[j] += across * shape[j]
