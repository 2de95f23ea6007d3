"""P-values adjusted for a family of tests. A test that could not be made is left out of it."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.estimation.correlation import symmetric_root

Adjustment = Literal["holm", "fdr", "max"]
METHODS = {
    "holm": "Holm's method",
    "fdr": "Benjamini and Hochberg's false discovery rate",
    "max": "the distribution of the maximum statistic",
}
_DRAWS, _BATCH = 200_000, 5_000
"""The Monte Carlo error of an adjusted p-value of 0.05 is then 0.0005."""


def adjusted(
    p_values: Floats,
    method: Adjustment,
    covariance: Callable[[], Floats] | None = None,
    sizes: Sequence[int] | None = None,
) -> Floats:
    """Adjust (n,) p-values.

    Only "max" asks for the `covariance` of the estimates tested. Each test has one of them, or as
    many neighbours as `sizes` says.
    """
    made, result = ~np.isnan(p_values), np.full(len(p_values), np.nan)
    if not made.any():
        return result
    if method == "max":
        assert covariance is not None
        counts = np.ones(len(made), dtype=np.int64) if sizes is None else np.array(sizes)
        kept = made.repeat(counts)
        result[made] = _maximum(p_values[made], covariance()[np.ix_(kept, kept)], counts[made])
        return result
    order = np.flatnonzero(made)[np.argsort(p_values[made])]
    ascending, ranks = p_values[order], np.arange(1, len(order) + 1)
    if method == "holm":
        result[order] = np.maximum.accumulate(ascending * ranks[::-1])
    else:
        result[order] = np.minimum.accumulate((ascending * len(order) / ranks)[::-1])[::-1]
    return np.minimum(result, 1)


def _maximum(p_values: Floats, covariance: Floats, sizes: Integers) -> Floats:
    """Find the chance that any test has so small a p-value, when the estimates are jointly normal.

    Comparing p-values, and not statistics, lets each test keep its own degrees of freedom.
    """
    from scipy.special import chdtri

    starts, sds = np.cumsum(sizes) - sizes, np.sqrt(covariance.diagonal())
    root = symmetric_root(covariance / sds / sds[:, None])
    for own in np.split(root, starts[1:]):
        own[:] = np.linalg.solve(np.linalg.cholesky(own @ own.T), own)
    order, rng = np.argsort(-p_values), np.random.default_rng(0)
    critical = {size: chdtri(size, p_values[order]) for size in np.unique(sizes).tolist()}
    beaten = []  # By draw, how many of the p-values its smallest is below.
    for _ in range(_DRAWS // _BATCH):
        squares = (root @ rng.standard_normal((len(root), _BATCH))) ** 2
        statistics = squares if len(squares) == len(sizes) else np.add.reduceat(squares, starts)
        counts = [
            np.searchsorted(c, statistics[sizes == k].max(axis=0)) for k, c in critical.items()
        ]
        beaten.append(np.max(counts, axis=0))
    at_most = np.bincount(np.concatenate(beaten), minlength=len(order)).cumsum()
    reached = _DRAWS - at_most[np.argsort(order)]
    # The exact value lies between the test's own and Bonferroni's, which serves far in the tail.
    return np.clip((reached + 1) / (_DRAWS + 1), p_values, len(p_values) * p_values)
