"""The peak of each subject's posterior, which is log-concave, and its curvature there."""

import math

from plhpc.models.compiled.cache import part
from plhpc.models.compiled.lanes import Lanes, anywhere, fill, where
from plhpc.models.compiled.tables import Table
from plhpc.models.mixed.kernel.rows import condition
from plhpc.models.mixed.kernel.state import LaneBatch, Posterior, clear

_MOST_STEPS = 400


@part
def _measure(batch: LaneBatch, post: Posterior, gradient: Table) -> Lanes:
    """The log posterior at `post.mode`. Leaves the curvature's lower triangle in `post.root`."""
    d, z, factor = batch.d, post.mode, batch.factor
    value = fill(0.0)
    for k in range(d):
        value -= 0.5 * z[k] * z[k]
        gradient[k] = -z[k]
        clear(post.root[k], d)
        post.root[k, k] = 1.0
    d1, d2 = post.spare[0], post.covariance_root[0]
    for m in range(len(batch.outcomes)):
        o = batch.outcomes[m]
        post.peaks[m] = condition(batch, m, z, 2, d1, d2)
        value += post.peaks[m]
        for a in range(o.q):
            for k in range(o.end):
                gradient[k] += factor[o.effect + a, k] * d1[a]
                for b in range(o.q):
                    curve = factor[o.effect + a, k] * d2[a * o.q + b]
                    for j in range(k + 1):
                        post.root[k, j] -= curve * factor[o.effect + b, j]
    return value


@part
def factorise(root: Table, covariance_root: Table, d: int) -> None:
    """Overwrite a curvature with lower A such that it is A'A, and write the inverse of A."""
    for k in range(d - 1, -1, -1):
        for j in range(k, -1, -1):
            rest = root[k, j]
            for i in range(k + 1, d):
                rest -= root[i, k] * root[i, j]
            root[k, j] = math.sqrt(rest) if j == k else rest / root[k, k]
    for k in range(d):
        clear(covariance_root[k], d)
        covariance_root[k, k] = 1.0 / root[k, k]
        for j in range(k):
            rest = fill(0.0)
            for i in range(j, k):
                rest -= root[k, i] * covariance_root[i, j]
            covariance_root[k, j] = rest * covariance_root[k, k]


@part
def solve(covariance_root: Table, d: int, vector: Table, answer: Table) -> Lanes:
    """Set `answer` to CC' `vector`, and return their inner product."""
    size = fill(0.0)
    clear(answer, d)
    for j in range(d):
        along = fill(0.0)
        for k in range(j, d):
            along += covariance_root[k, j] * vector[k]
        size += along * along
        for k in range(j, d):
            answer[k] += covariance_root[k, j] * along
    return size


@part
def find_mode(batch: LaneBatch, post: Posterior, tolerance: float) -> bool:
    """Climb from `post.mode` until every lane's Newton decrement is below `tolerance`."""
    d, z = batch.d, post.mode
    gradient, step, best_z, best_step = post.spare[1], post.spare[2], post.spare[3], post.spare[4]
    best = fill(-math.inf)
    for k in range(d):
        best_z[k], best_step[k] = 0.0, z[k]
    for _ in range(_MOST_STEPS):
        value = _measure(batch, post, gradient)
        factorise(post.root, post.covariance_root, d)
        decrement = solve(post.covariance_root, d, gradient, step)
        # The allowance keeps rounding in a large log density from rejecting a good step.
        better = value + 0.0 * decrement > best - 1e-7 * (1.0 + abs(best))
        best = where(better, value, best)
        unsettled = anywhere(where(better, where(decrement < tolerance, 0.0, 1.0), 1.0) > 0.0)
        for k in range(d):
            best_z[k] = where(better, z[k], best_z[k])
            best_step[k] = where(better, step[k], 0.3 * best_step[k])
            z[k] = best_z[k] + best_step[k] if unsettled else z[k] + step[k]
        if not unsettled:
            return True
    return False
