import numpy as np
import pytest

from plhpc.errors import FitError
from plhpc.estimation.resampling import Resample, Scheme

VALUES = np.random.default_rng(3).exponential(size=41)
PARTS = np.split(VALUES, [30, 31])


def variances(resampling):
    return (resampling.root**2).sum(axis=0)


def moments(values):
    return np.array([values.mean(), values.var()])


def resampled(jackknife, resamples, seed=0):
    scheme = Scheme(jackknife, resamples, tuple(map(len, PARTS)), seed)
    draws = (zip(PARTS, scheme.draw(b), strict=True) for b in range(resamples))
    return scheme, [Resample(moments(np.concatenate([p[i] for p, i in d]))) for d in draws]


def test_the_jackknife_gives_the_textbook_error_of_a_mean_and_unbiases_a_variance():
    scheme, replicates = resampled(True, len(VALUES))
    result = scheme.summarise(moments(VALUES), replicates)
    assert variances(result)[0] == pytest.approx(VALUES.var(ddof=1) / len(VALUES), rel=1e-12)
    assert result.corrected == pytest.approx([VALUES.mean(), VALUES.var(ddof=1)], rel=1e-12)


def test_unequal_groups_leave_each_subject_out_once_and_are_unbiased():
    scheme, _ = resampled(True, 6)
    kept = np.concatenate([scheme.draw(b)[0] for b in range(6)])
    assert np.bincount(kept).tolist() == [5] * 30

    results = []
    for seed in range(400):
        scheme, replicates = resampled(True, 6, seed)
        results.append(scheme.summarise(moments(VALUES), replicates))
    assert all(result.corrected[0] == pytest.approx(VALUES.mean()) for result in results)
    mean_variance = np.mean([variances(result)[0] for result in results])
    assert mean_variance == pytest.approx(VALUES.var(ddof=1) / len(VALUES), rel=0.1)


def test_the_bootstrap_approaches_its_exact_limits():
    scheme, replicates = resampled(False, 4000)
    result, n = scheme.summarise(moments(VALUES), replicates), len(VALUES)
    assert variances(result)[0] == pytest.approx(VALUES.var() / n, rel=0.07)
    noise = np.sqrt(variances(result)[1] / 4000)
    assert result.corrected[1] == pytest.approx(VALUES.var() * (1 + 1 / n), abs=3 * noise)


def test_failed_resamples_are_listed_and_left_out_and_too_many_are_refused():
    scheme, replicates = resampled(False, 20)
    broken = Resample(np.full(2, np.nan), "it broke.")
    result = scheme.summarise(moments(VALUES), [*replicates[:19], broken])
    assert result.failures == ("Resample 20: it broke.",)
    rest = np.array([replicate.estimates for replicate in replicates[:19]])
    np.testing.assert_allclose(result.root.T @ result.root, np.cov(rest.T))
    with pytest.raises(FitError, match=r"3 of 20 resamples failed.*it broke"):
        scheme.summarise(moments(VALUES), [*replicates[:17], *[broken] * 3])


@pytest.mark.parametrize("jackknife", [True, False])
def test_a_parameter_that_no_resample_defines_has_no_error(jackknife):
    scheme = Scheme(jackknife, 3, (3,), 0)
    result = scheme.summarise(np.ones(2), [Resample(np.array([b, np.nan])) for b in range(3)])
    assert np.isnan(variances(result)).tolist() == np.isnan(result.corrected).tolist() == [0, 1]
