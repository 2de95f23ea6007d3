import numpy as np
import pytest

from plhpc.estimation import covariance
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Stack
from plhpc.estimation.covariance import Contribution, InfluenceSummary, sandwich_of


def random_block(rng, subjects, k, r):
    information = rng.normal(size=(k, k)) + 5 * np.eye(k)  # unsymmetric, as for equations
    return Block(
        status="converged",
        message="",
        estimate=rng.normal(size=r),
        boundary=np.zeros(r, dtype=bool),
        jacobian=np.vstack([np.eye(k), rng.normal(size=(r - k, k))]),
        information=information,
        inverse=np.linalg.inv(information),
        scores=rng.normal(size=(subjects, k)),
        loglik=np.nan,
        iterations=1,
        integration_error=0.0,
    )


@pytest.mark.parametrize("band_bytes", [10**9, 700, 1])
def test_working_in_bands_gives_the_literal_matrices(monkeypatch, band_bytes):
    monkeypatch.setattr(covariance, "BAND_BYTES", band_bytes)
    rng, subjects = np.random.default_rng(1), 25
    components, sizes = [(0, 1, 4), (2, 0, 3, 5), (1, 2)], [2, 3, 2]
    stack, weights = Stack.of(components), rng.uniform(size=9)
    blocks = [
        random_block(rng, subjects, k, len(c)) for c, k in zip(components, sizes, strict=True)
    ]

    A, J, start = np.zeros((7, 6)), np.zeros((7, 7)), 0
    for index, (block, k) in enumerate(zip(blocks, sizes, strict=True)):
        rows = slice(start, start + k)
        A[rows, list(components[index])] = block.jacobian.T * weights[stack.span(index)]
        J[rows, rows] = block.information
        start += k
    scores = np.hstack([block.scores for block in blocks])
    influence = scores @ np.linalg.inv(J).T @ A

    K = covariance.score_products(blocks.__getitem__, sizes, subjects)
    np.testing.assert_allclose(K, scores.T @ scores, atol=1e-12)
    expected = A.T @ np.linalg.inv(J) @ K @ np.linalg.inv(J).T @ A
    whole = Contribution(stack, weights, blocks.__getitem__, subjects)
    found, joint = whole.influence(), np.array([1, 4, 5])
    summary = InfluenceSummary.of(found[:9], joint) + InfluenceSummary.of(found[9:], joint, 9)
    np.testing.assert_allclose(summary.sandwich.variances, expected.diagonal(), atol=1e-12)
    np.testing.assert_allclose(summary.sandwich.matrix, expected[np.ix_(joint, joint)], atol=1e-12)
    np.testing.assert_allclose(sandwich_of([whole], np.arange(6), band=4), expected, atol=1e-12)
    np.testing.assert_array_equal(summary.subject, np.abs(influence).argmax(axis=0))
    np.testing.assert_allclose(summary.largest, influence[summary.subject, range(6)])
