"""Adjusted p-values, against SciPy and against cases that have a closed form."""

import numpy as np
import pytest
from scipy import stats

from plhpc.estimation.multiplicity import adjusted

P_VALUES = np.array([0.04, 0.001, np.nan, 0.03, 0.5])
MADE = ~np.isnan(P_VALUES)


def test_holm_steps_down_over_the_tests_that_were_made():
    np.testing.assert_allclose(adjusted(P_VALUES, "holm"), [0.09, 0.004, np.nan, 0.09, 0.5])


def test_the_false_discovery_rate_is_scipys():
    expected = stats.false_discovery_control(P_VALUES[MADE])
    np.testing.assert_allclose(adjusted(P_VALUES, "fdr")[MADE], expected)


@pytest.mark.parametrize("sizes", [None, [1, 3, 1, 2, 2]])
def test_the_maximum_of_independent_tests_is_sidaks(sizes):
    from scipy.linalg import block_diag

    covariance = block_diag(*(np.eye(size) + 4 for size in sizes or [1] * 5))
    found = adjusted(P_VALUES, "max", lambda: covariance, sizes)
    np.testing.assert_allclose(found, 1 - (1 - P_VALUES) ** 4, rtol=0.015, atol=0.0005)


def test_copies_of_one_test_cost_nothing_and_the_far_tail_is_bonferronis():
    found = adjusted(np.array([0.05, 0.05, 1e-12]), "max", lambda: np.ones((3, 3)))
    assert found == pytest.approx([0.05, 0.05, 3e-12], rel=0.03, abs=0)
