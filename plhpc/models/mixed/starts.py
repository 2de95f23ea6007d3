"""A subfit's start, from the fits of its outcomes alone.

Write the covariance of all the outcomes' z as I + B, where B is zero within outcomes. If each
subject's posteriors were normal, with means m and reliabilities A, the likelihood of B would be

    |I + AB|^(-1/2) exp(m'B (I + AB)⁻¹ m / 2)

That needs no integration, and its maximum is close to the true one.
"""

from collections.abc import Sequence

import numpy as np

from plhpc.design import Booleans, Floats
from plhpc.models.mixed.likelihood import lower_triangle
from plhpc.models.mixed.singles import Single

_STRONGEST = 0.95  # canonical correlation; a start at 1 would be a saddle
_MOST_STEPS = 6


def join(singles: Sequence[Single]) -> Floats:
    """The outcomes' own parameters, and the lower triangle of their joint L by rows."""
    means = np.vstack([single.means for single in singles])
    d, n = means.shape
    factors, within = np.zeros((d, d)), np.zeros((d, d), dtype=bool)
    reliabilities, first = np.zeros((d, d, n)), 0
    for single in singles:
        block = (slice(first, first + len(single.factor)),) * 2
        factors[block], within[block] = single.factor, True
        reliabilities[block] = single.reliabilities
        first += len(single.factor)
    factor = factors @ np.linalg.cholesky(np.eye(d) + _between(means, reliabilities, within))
    return np.concatenate([*(single.own for single in singles), factor[lower_triangle(d)]])


def _between(means: Floats, reliabilities: Floats, within: Booleans) -> Floats:
    """(d, d) B, by Fisher scoring from zero."""
    d, n = means.shape
    a, b = np.nonzero(np.tril(~within))
    between, residuals, precisions = np.zeros((d, d)), means, reliabilities
    for _ in range(_MOST_STEPS):
        gradient = (residuals @ residuals.T - precisions.sum(axis=2))[a, b]
        flat = precisions.reshape(d * d, n)
        products = (flat @ flat.T).reshape(d, d, d, d)
        information = (
            products[a[:, None], a, b[:, None], b] + products[a[:, None], b, b[:, None], a]
        )
        step = np.linalg.solve(information + np.eye(len(a)), gradient)
        if not np.isfinite(step).all():
            break
        between[a, b] = between[b, a] = between[a, b] + step
        excess = -np.linalg.eigvalsh(between)[0] / _STRONGEST
        between /= max(1.0, excess)
        if step @ gradient < 0.5:
            break
        residuals, precisions = _solve(reliabilities, between, means)
    return between


def _solve(reliabilities: Floats, between: Floats, means: Floats) -> tuple[Floats, Floats]:
    """(I + AB)⁻¹ times m (d, n) and times A (d, d, n), by elimination for all subjects at once."""
    d = len(between)
    system = between @ reliabilities + np.eye(d)[:, :, None]
    system = np.concatenate([system, reliabilities, means[:, None]], axis=1)
    with np.errstate(all="ignore"):
        for k in range(d):
            pivot = system[k, k + 1 :] / system[k, k]
            system[:, k + 1 :] -= system[:, k, None] * pivot
            system[k, k + 1 :] = pivot
    return system[:, -1], system[:, d:-1]
