import numpy as np
import pytest
from scipy import stats

from plhpc.sweeps import measures

STUDIES, REPLICATES = 3000, 400


@pytest.fixture(scope="module")
def studies():
    """Each column is one whole study of two methods, whose true measures are known."""
    rng = np.random.default_rng(1)
    first = 0.3 + 2 * rng.standard_normal((REPLICATES, STUDIES))
    second = first + 1.5 * rng.standard_normal(first.shape)
    errors = np.sqrt(rng.gamma(8, 0.5, first.shape))
    return first, second, errors, errors * rng.uniform(1, 2, first.shape)


@pytest.mark.parametrize(
    ("measure", "truth"),
    [
        (lambda a, b, e, f: measures.mean(a), 0.3),
        (lambda a, b, e, f: measures.mean(a**2), 4.09),
        (lambda a, b, e, f: measures.empirical_error(a), 2),
        (lambda a, b, e, f: measures.model_error(e), 2),
        (lambda a, b, e, f: measures.share(a > 2, np.array(True)), stats.norm.sf(0.85)),
        (lambda a, b, e, f: measures.ratio_of_variances(a, b), 4 / 6.25),
        (lambda a, b, e, f: measures.ratio_of_means(e**2, f**2), 3 / 7),
    ],
)
def test_monte_carlo_error_is_the_spread_of_repeated_studies(studies, measure, truth):
    value, mcse = measure(*studies)
    assert value.mean() == pytest.approx(truth, abs=0.1 * value.std())
    assert mcse.mean() == pytest.approx(value.std(), rel=0.05)


def test_two_methods_are_compared_on_the_replicates_that_both_have():
    first = np.array([[1.0], [2], [4], [100], [np.nan]])
    second = np.array([[2.0], [4], [8], [np.nan], [-50]])
    assert measures.ratio_of_variances(first, second).value == pytest.approx(0.25)


def test_too_few_replicates_give_blanks_without_warnings(recwarn):
    values = np.array([[np.nan, 1.0]])
    assert np.isnan(measures.empirical_error(values).value).all()
    np.testing.assert_array_equal(measures.mean(values), [[np.nan, 1], [np.nan, np.nan]])
    assert np.isnan(measures.share(np.zeros((0, 1), dtype=bool), np.array(True))).all()
    assert not recwarn


@pytest.mark.parametrize(("replicates", "cells"), [(1000, 1), (200, 138), (7, 3)])
def test_the_band_is_the_exact_binomial_one(replicates, cells):
    counts = stats.binom.interval(1 - 0.05 / cells, replicates, 0.95)
    band = measures.binomial_band(replicates, 0.95, cells)
    assert band == pytest.approx(np.array(counts) / replicates)
