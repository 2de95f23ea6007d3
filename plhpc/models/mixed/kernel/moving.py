"""What adaptive Gauss-Hermite nodes add to the score by moving with the parameters.

The rule's nodes are mode + C x. An exact integral would not care where they are, but a rule of a
few points does. So differentiate backwards: from the sum to C and the mode, from C to the curvature
H = (CC')⁻¹, and from H and the mode's own equation to each row's predictors.
"""

from plhpc.models.compiled.cache import inline, part
from plhpc.models.compiled.lanes import Lanes, fill
from plhpc.models.compiled.tables import Table, shifted
from plhpc.models.mixed.densities import fields as f
from plhpc.models.mixed.kernel.mode import solve
from plhpc.models.mixed.kernel.records import DESIGN
from plhpc.models.mixed.kernel.rows import condition, loading
from plhpc.models.mixed.kernel.state import LaneBatch, Posterior, Sums, clear, triangle


@part
def _by_curvature(
    batch: LaneBatch, post: Posterior, sums: Sums, scores: Table, by_mode: Table, squares: Table
) -> None:
    """The log sum's derivatives in the mode (d,), and in H, into `squares[0]` (d, d)."""
    d, inverse = batch.d, 1.0 / sums.moments[0]
    by_curvature, by_covariance_root = squares[0], squares[1]
    # The log posterior's gradient u = L'g - z. First its mean, and E[u (z - mode)'].
    for k in range(d):
        by_mode[k] = -sums.moments[triangle(k + 1)] * inverse
        for j in range(k + 1):
            by_covariance_root[k, j] = -sums.moments[triangle(k + 1) + j + 1] * inverse
    for m in range(len(batch.outcomes)):
        o = batch.outcomes[m]
        for a in range(o.q):
            for k in range(o.effect + a + 1):
                entry = batch.factor[o.effect + a, k]
                by_mode[k] += entry * sums.d1[o.effect + a] * inverse
                for j in range(k + 1):
                    by_covariance_root[k, j] += entry * scores[o.score + o.p + a * o.end + j]
    for k in range(d):
        clear(by_curvature[k], d)
        for j in range(k, -1, -1):  # in place, from z - mode to x = A (z - mode)
            moment = fill(0.0)
            for i in range(j + 1):
                moment += post.root[j, i] * (by_covariance_root[k, i] - by_mode[k] * post.mode[i])
            by_covariance_root[k, j] = moment

    # dC = -C Φ(C' dH C), where Φ keeps the lower triangle and half the diagonal.
    for k in range(d):
        for j in range(k + 1):
            entry = fill(1.0 if j == k else 0.0)
            for i in range(k, d):
                entry += post.covariance_root[i, k] * by_covariance_root[i, j]
            entry *= 0.25 if j == k else 0.5
            for a in range(k, d):
                for b in range(j, d):
                    share = entry * post.covariance_root[a, k] * post.covariance_root[b, j]
                    by_curvature[a, b] -= share
                    by_curvature[b, a] -= share


@inline
def _row(batch: LaneBatch, m: int, t: int, by_curvature: Table, v: Table, turned: Table) -> Lanes:
    """Set row t's loadings v and their product with `by_curvature`; return d log sum / d l''."""
    end, by_d2 = batch.outcomes[m].end, fill(0.0)
    for k in range(end):
        v[k] = loading(batch, m, t, k)
    for k in range(end):
        product = fill(0.0)
        for j in range(end):
            product += by_curvature[k, j] * v[j]
        turned[k] = product
        by_d2 -= product * v[k]
    return by_d2


@part
def follow_nodes(
    batch: LaneBatch, post: Posterior, sums: Sums, scores: Table, squares: Table
) -> None:
    """Correct the (K,) `scores` of fixed nodes. `squares` (2, d, d) is spare memory."""
    d, terms = batch.d, batch.terms
    by_mode, adjoint, v, turned = post.spare[1], post.spare[2], post.spare[3], post.spare[4]
    _by_curvature(batch, post, sums, scores, by_mode, squares)
    for m in range(len(batch.outcomes)):
        condition(batch, m, post.mode, 3, post.spare[0], squares[1, 0])
        for t in range(batch.starts[m], batch.starts[m + 1]):
            by_eta = _row(batch, m, t, squares[0], v, turned) * terms[t, f.D_ETA3]
            for k in range(batch.outcomes[m].end):
                by_mode[k] += by_eta * v[k]
    solve(post.covariance_root, d, by_mode, adjoint)

    for m in range(len(batch.outcomes)):
        o = batch.outcomes[m]
        own = shifted(scores, o.score)
        for t in range(batch.starts[m], batch.starts[m + 1]):
            row, design = terms[t], shifted(batch.rows[t], DESIGN)
            by_d2, by_slope = _row(batch, m, t, squares[0], v, turned), fill(0.0)
            for k in range(o.end):
                by_slope += adjoint[k] * v[k]
            by_eta = by_d2 * row[f.D_ETA3] + by_slope * row[f.D_ETA2]
            for i in range(o.p):
                own[i] += by_eta * design[o.q + i]
            if o.shaped:
                by_tau = by_d2 * row[f.D_ETA2_TAU] + by_slope * row[f.D_ETA_TAU]
                for i in range(o.p):
                    own[i] += by_tau * design[o.q + o.p + i]
            for k in range(o.end):
                by_loading = by_eta * post.mode[k] + row[f.D_ETA] * adjoint[k]
                by_loading -= 2.0 * row[f.D_ETA2] * turned[k]
                for a in range(o.q):
                    own[o.p + a * o.end + k] += by_loading * design[a]
