import numpy as np
import pytest

from plhpc.estimation.combine import Estimates, Stack, average

# Parameter 0 is in both components, and 1 and 2 are in one each.
STACK = Stack.of([(0, 1), (0, 2)])
NAN = np.nan


def averaged(values, boundary=False, variances=1.0, weighted=False):
    values = np.array(values, dtype=float)
    boundary = np.broadcast_to(boundary, values.shape).astype(bool) | np.isnan(values)
    subfits = Estimates(values, boundary, *np.broadcast_to(variances, (2, *values.shape)))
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
    assert combined.boundary.tolist() == [False, True, False]


def test_weighting_is_by_inverse_variance_unless_an_estimate_is_on_the_boundary():
    combined = averaged(
        [[1, 0, 2, NAN], [3, 4, 4, 0.5]],
        boundary=[[0, 1, 0, 0], [0, 0, 0, 0]],
        variances=np.array([[1, 0, 0.5, 0], [0.25, 1, 1, 2]]),
        weighted=True,
    )
    assert combined.estimates == pytest.approx([(1 + 2 * 2 + 4 * 3 + 4) / 8, 1, 0.5])
