import numpy as np
import pytest
from scipy.special import chdtrc, expit, logit, ndtr

from plhpc.errors import InputError
from plhpc.estimation.correlation import Correlations, nearest_correlation, principal_components
from plhpc.estimation.inference import infer, true_level
from plhpc.estimation.wald import chi_square
from plhpc.parameters import Parameter

Z = 1.959963984540054
PARAMETERS = [
    Parameter("slope", "y", "coefficient"),
    Parameter("sd", "y", "sd", scale="log", tested=False),
    Parameter("cor", "y", "cor", scale="fisher"),
    Parameter("gamma", "y", "gamma", scale="logit", tested=False),
]
ESTIMATE, ERROR = np.array([-1.0, 0.5, 0.9, 0.2]), np.array([0.5, 0.4, 0.1, 0.15])
NORMAL = np.full(4, np.inf)


def test_each_interval_is_symmetric_on_its_own_scale():
    found = infer(PARAMETERS, ESTIMATE, ERROR, NORMAL)
    for sign, limits in ((-Z, found.ci_low), (Z, found.ci_high)):
        expected = [
            -1 + sign * 0.5,
            0.5 * np.exp(sign * 0.4 / 0.5),
            np.tanh(np.arctanh(0.9) + sign * 0.1 / 0.19),
            expit(logit(0.2) + sign * 0.15 / 0.16),
        ]
        np.testing.assert_allclose(limits, expected, rtol=1e-12)


def test_p_values_are_exact_far_into_the_tail_and_absent_where_untested():
    found = infer(PARAMETERS, ESTIMATE, ERROR, NORMAL)
    np.testing.assert_allclose(found.p_value, [2 * ndtr(-2), np.nan, 2 * ndtr(-9), np.nan], 1e-12)


def test_a_boundary_estimate_keeps_only_its_value():
    found = infer(PARAMETERS[1:3], np.array([0.0, 1.0]), np.full(2, np.nan), np.full(2, 9.0))
    estimate, *rest = vars(found).values()
    assert estimate.tolist() == [0, 1]
    assert np.isnan(rest).all()


def test_a_level_in_per_cent_is_refused():
    with pytest.raises(InputError, match=r"such as 0\.95"):
        infer(PARAMETERS, ESTIMATE, ERROR, NORMAL, level=95)


def test_the_statistic_does_not_depend_on_units():
    difference, covariance = np.array([1.0, 2.0]), np.array([[1.0, 0.5], [0.5, 1.0]])
    units = np.array([1e-9, 1e9])
    found = chi_square(difference * units, covariance * np.outer(units, units))
    assert found == pytest.approx(4.0)


def test_a_singular_covariance_gives_no_statistic():
    assert np.isnan(chi_square(np.array([1.0, 2.0]), np.ones((2, 2))))


def test_the_level_with_few_draws_matches_a_simulation():
    draws = np.random.default_rng(0).normal(size=(2000, 30, 8))
    p_values = [chdtrc(8, chi_square(x.mean(axis=0), np.cov(x.T) / 30)) for x in draws]
    assert np.mean(np.less(p_values, 0.05)) == pytest.approx(true_level(8, 30), abs=0.03)


def test_the_nearest_correlation_matrix_is_highams():
    # The first example of Higham (2002), IMA Journal of Numerical Analysis 22, 329-343.
    nearest = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    np.testing.assert_allclose(nearest[0], [1, 0.7607, 0.1573], atol=5e-5)
    assert np.linalg.eigvalsh(nearest)[0] > -1e-12


@pytest.mark.parametrize(
    ("entries", "valid"),
    [
        ([0.9, 0.9, 0.7], True),
        ([0.9, 0.9, -0.9], False),
        ([1, 0.5, 0.5], True),
        ([np.nan] * 3, True),
    ],
)
def test_an_impossible_correlation_matrix_is_recognised(entries, valid):
    parameters = [Parameter(a + b, a, "cor", effects=(a, b)) for a, b in ("ab", "ac", "bc")]
    assert Correlations.of(parameters, np.array(entries)).is_valid is valid


def test_principal_components_of_an_exchangeable_matrix():
    variances, loadings = principal_components(0.5 + 0.5 * np.eye(4))
    np.testing.assert_allclose(variances, [2.5, 0.5, 0.5, 0.5])
    np.testing.assert_allclose(loadings[:, 0], 0.5)
