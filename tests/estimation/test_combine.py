import numpy as np
import pytest

from plhpc.estimation import combine
from plhpc.estimation.block import Block
from plhpc.estimation.combine import Estimates, Stack, average

# Parameter 0 is in both components, and 1 and 2 are in one each.
STACK = Stack.of([(0, 1), (0, 2)])
NAN = np.nan


def averaged(values, boundary=False, variances=1.0, weighted=False):
    values = np.array(values, dtype=float)
    boundary = np.broadcast_to(boundary, values.shape).astype(bool) | np.isnan(values)
    subfits = Estimates(values, boundary, np.broadcast_to(variances, values.shape))
    return average(STACK, subfits, [30, 10], weighted)


def test_components_count_equally_and_partitions_by_their_subjects():
    combined = averaged([[1, 10, 3, 20], [5, 14, 7, 40]])
    assert combined.estimates == pytest.approx([0.75 * 2 + 0.25 * 6, 11, 25])
    assert combined.counts.tolist() == [4, 2, 2]


def test_an_undefined_estimate_is_left_out_and_counted():
    combined = averaged([[1, NAN, 3, NAN], [5, 0.4, 7, NAN]])
    np.testing.assert_allclose(combined.estimates, [3, 0.4, NAN])
    assert combined.undefined.tolist() == [0, 1, 2]
    assert combined.on_boundary.tolist() == [0, 0, 0]
    assert combined.boundary.tolist() == [False, False, True]


def test_only_a_parameter_on_the_boundary_in_all_its_subfits_loses_its_error():
    combined = averaged([[0, 1, 2, 1], [2, 1, 2, 0.6]], [[1, 1, 0, 1], [0, 1, 0, 0]])
    assert combined.estimates[1] == 1
    assert combined.estimates == pytest.approx([1.25, 1, 0.9])
    assert combined.on_boundary.tolist() == [1, 2, 1]
    np.testing.assert_array_equal(combined.errors(np.full(3, 4.0)), [2, NAN, 2])


def test_weighting_is_by_inverse_variance_unless_an_estimate_is_on_the_boundary():
    combined = averaged(
        [[1, 0, 2, NAN], [3, 4, 4, 0.5]],
        boundary=[[0, 1, 0, 0], [0, 0, 0, 0]],
        variances=np.array([[1, 0, 0.5, 0], [0.25, 1, 1, 2]]),
        weighted=True,
    )
    assert combined.estimates == pytest.approx([(1 + 2 * 2 + 4 * 3 + 4) / 8, 1, 0.5])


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
    monkeypatch.setattr(combine, "BAND_BYTES", band_bytes)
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

    K = combine.score_products(blocks.__getitem__, sizes, subjects)
    np.testing.assert_allclose(K, scores.T @ scores, atol=1e-12)
    covariance = A.T @ np.linalg.inv(J) @ K @ np.linalg.inv(J).T @ A
    for whole, expected in [(True, covariance), (False, covariance.diagonal())]:
        spread = combine.spread(stack, weights, blocks.__getitem__, subjects, whole)
        np.testing.assert_allclose(spread.products, expected, atol=1e-12)
        np.testing.assert_array_equal(spread.subject, np.abs(influence).argmax(axis=0))
        np.testing.assert_allclose(spread.largest, influence[spread.subject, range(6)])
