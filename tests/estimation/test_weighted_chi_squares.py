"""The tail of a weighted sum of chi-squares, against the cases that have a closed form."""

import numpy as np
import pytest
from scipy import stats

from plhpc.estimation.weighted_chi_squares import weighted_tail


@pytest.mark.parametrize("count", [1, 2, 7, 400])
@pytest.mark.parametrize("df", [3, 40, np.inf])
def test_equal_weights_give_f_or_chi_squared_far_into_the_tail(count, df):
    for ratio in (1e-6, 0.01, 0.9, 1.2, 3.0, 60 / count + 1):
        expected = (
            stats.chi2.sf(count * ratio, count) if df == np.inf else stats.f.sf(ratio, count, df)
        )
        found = weighted_tail(2.5 * count * ratio, np.full(count, 2.5), df)
        assert found == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("statistic", [0.5, 8.0, 200.0])
def test_two_pairs_of_weights_give_a_sum_of_exponentials(statistic):
    expected = (3 * np.exp(-statistic / 6) - 0.2 * np.exp(-statistic / 0.4)) / 2.8
    found = weighted_tail(statistic, np.array([3, 3, 0.2, 0.2, 0]))
    assert found == pytest.approx(expected, rel=1e-6, abs=0)
