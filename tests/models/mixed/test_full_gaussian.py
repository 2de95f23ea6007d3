"""The full likelihood of many Gaussian outcomes."""

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

import plhpc
from plhpc import Mixed
from plhpc.pulse import listening, working_on
from tests.models.mixed.studies import bound, liver_markers, study

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def gaussian(names, **keys):
    return Mixed(dict.fromkeys(names, "gaussian"), **keys)


def matrix(estimates, deviations, correlations):
    """The covariance matrix that two kinds of parameter describe."""
    sd = estimates.estimate[estimates.kind == deviations].to_numpy()
    upper = np.zeros((len(sd), len(sd)))
    upper[np.triu_indices(len(sd), 1)] = estimates.estimate[estimates.kind == correlations]
    return (np.eye(len(sd)) + upper + upper.T) * np.outer(sd, sd)


@pytest.mark.parametrize(("subjects", "singular"), [(400, False), (20, True)])
def test_balanced_data_give_the_multivariate_analysis_of_variance(subjects, singular):
    """Where the difference of the mean squares is indefinite, its negative part is pooled."""
    count, visits = 12, 3
    frame = study(["gaussian"] * count, subjects, visits)
    names = [f"y{k}" for k in range(count)]
    result = plhpc.fit(gaussian(names, residual="correlated"), frame, subject="id", method="full")

    y = frame[names].to_numpy().reshape(subjects, visits, count)
    deviations = (y - y.mean(axis=1, keepdims=True)).reshape(-1, count)
    root = np.linalg.cholesky(deviations.T @ deviations / (subjects * (visits - 1)))
    ratios, axes = np.linalg.eigh(
        visits * np.cov(np.linalg.solve(root, y.mean(axis=1).T), bias=True)
    )
    axes = root @ axes
    effects = (ratios - 1).clip(0) / visits
    residuals = np.minimum(1, (ratios + visits - 1) / visits)

    assert (effects.min() == 0) == singular
    assert_allclose(matrix(result.estimates, "sd", "cor"), axes * effects @ axes.T, atol=1e-6)
    assert_allclose(matrix(result.estimates, "sigma", "rho"), axes * residuals @ axes.T, atol=1e-6)
    assert any("singular" in warning for warning in result.warnings) == singular


def test_the_seven_liver_markers_are_a_flagged_result():
    frame, markers = liver_markers()
    model = gaussian(markers, fixed="year + male", random="1 + year")
    result = plhpc.fit(model, frame, subject="id", method="full")
    assert result.subfits.status.tolist() == ["boundary"]
    assert any("singular" in warning for warning in result.warnings)
    assert np.linalg.matrix_rank(matrix(result.estimates, "sd", "cor"), tol=1e-10) == 13
    assert (result.estimates.std_error > 0).all()


def test_a_total_beside_its_parts_is_named_as_the_cause_of_failure():
    frame = study(["gaussian"] * 3, 16, 4).eval("total = y0 + y2")
    model = gaussian(["y0", "y1", "y2", "total"], residual="correlated")
    with pytest.raises(plhpc.FitError, match="residuals of y0, y2, total are all but linearly"):
        plhpc.fit(model, frame, subject="id", method="full")


def test_a_likelihood_too_wide_for_the_memory_is_refused(monkeypatch):
    names = [f"y{k}" for k in range(40)]
    model, frame = gaussian(names, random="1 + t"), study(["gaussian"] * 40, 10, 4)
    memory = psutil.virtual_memory()._replace(total=2e9)
    monkeypatch.setattr("psutil.virtual_memory", lambda: memory)
    with pytest.raises(plhpc.InputError, match='memory, or use method = "pairwise"'):
        plhpc.fit(model, frame, subject="id", method="full")


def test_a_long_pass_is_cut_into_calls_that_report_progress(monkeypatch):
    model, sample = bound(gaussian(["y0", "y1"], random="1 + t"), study(["gaussian"] * 2, 20, 4))
    likelihood, heard = model.objective(0, sample).likelihood, []
    theta = likelihood.start()
    whole, effects = likelihood.evaluate(theta, 0.0, scores=True), likelihood.effects()

    monkeypatch.setattr("plhpc.models.mixed.closed_form._WORK_A_CALL", 1)
    monkeypatch.setattr("plhpc.pulse._Work.tell", lambda work: heard.append(work.integrals))
    with listening(print), working_on("pair"):
        cut = likelihood.evaluate(theta, 0.0, scores=True)
    assert heard == [8, 16, 20]
    for field in ("loglik", "information", "scores"):
        assert_allclose(getattr(cut, field), getattr(whole, field), rtol=1e-12)
    assert_allclose(likelihood.effects(), effects, rtol=1e-12)
