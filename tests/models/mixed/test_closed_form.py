"""The Gaussian closed form, against the kernel and against the analysis of variance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import plhpc
from plhpc import Mixed
from plhpc.models.mixed.closed_form import ClosedForm
from plhpc.models.mixed.integrated import Integrated
from plhpc.models.mixed.packing import pack
from plhpc.models.mixed.rho import Rho
from tests.models.mixed.studies import bound, study

OUTCOMES = {
    "y0": {"family": "gaussian", "random": "1 + t"},
    "y1": {"family": "gaussian", "fixed": "x"},
    "y2": {"family": "gaussian", "fixed": "0 + t", "random": "0 + t"},
}


@pytest.fixture(scope="module")
def likelihoods():
    """Some subjects lack a whole outcome, and some have fewer visits than effects."""
    frame = study(["gaussian"] * 3, 30, 3, missing=0.5)
    model, sample = bound(Mixed(OUTCOMES, fixed="t + x"), frame, method="full")
    closed = model.objective(0, sample).likelihood
    packed = pack([(item.subject, item.rows) for item in closed.observed], sample.subjects)
    return closed, Integrated(closed.observed, packed)


@pytest.mark.parametrize("zeros", [[], [0], [3, 4, 5], [2, 5, 9], list(range(10))])
def test_it_equals_the_kernel_whatever_the_rank_of_the_covariance(likelihoods, zeros):
    closed, kernel = likelihoods
    theta = np.random.default_rng(0).normal(size=closed.own + 10)
    theta[closed.own :][zeros] = 0.0
    found, expected = (each.evaluate(theta, 20.0, scores=True) for each in likelihoods)
    for field in ("loglik", "gradient", "information", "scores"):
        assert_allclose(getattr(found, field), getattr(expected, field), rtol=1e-9, atol=1e-9)
    assert_allclose(closed.effects(), kernel.effects(), atol=1e-10)


def dense_logliks(likelihood, visits, theta):
    """Each subject's, from the covariance of all its rows as they came."""
    observed, layout = likelihood.observed, likelihood.layout
    factor, sigmas = np.zeros((layout.dimension,) * 2), np.exp(theta[layout.sigmas])
    factor[np.tril_indices(len(factor))] = theta[layout.factor]
    residual = Rho(theta[layout.rhos]).matrix * np.outer(sigmas, sigmas)
    z = linalg.block_diag(*(item.rows.random for item in observed)) @ factor
    mean = linalg.block_diag(*(item.rows.location for item in observed)) @ theta[: likelihood.own]
    y, subject = np.hstack([[item.rows.y, item.subject] for item in observed])
    outcome, visit = np.repeat(range(3), list(map(len, visits))), np.concatenate(visits)
    v = z @ z.T + residual[outcome][:, outcome] * (visit[:, None] == visit)
    rows = (subject == i for i in np.unique(subject))
    return np.array([stats.multivariate_normal.logpdf(y[i], mean[i], v[i][:, i]) for i in rows])


def differences(function, theta):
    steps = 1e-5 * np.eye(len(theta))
    return np.array([function(theta + step) - function(theta - step) for step in steps]).T / 2e-5


@pytest.mark.parametrize(("visits", "missing"), [(6, 0.0), (3, 0.5), (14, 0.2)])
def test_correlated_residuals_equal_the_dense_margin_whatever_is_missing(visits, missing):
    frame = study(["gaussian"] * 3, 11, visits, missing=missing)
    model, sample = bound(Mixed(OUTCOMES, fixed="t + x"), frame, method="full")
    observed = model.objective(0, sample).likelihood.observed
    numbers = [np.flatnonzero(sample.usable(item.outcome.response)) for item in observed]
    closed = ClosedForm(observed, sample.subjects, numbers)
    theta = 0.5 * np.random.default_rng(0).normal(size=closed.layout.size)

    found = closed.evaluate(theta, 0.0, scores=True)
    units = sum(item.outcome.log_jacobian * len(item.subject) for item in observed)
    assert found.loglik == pytest.approx(dense_logliks(closed, numbers, theta).sum() + units)
    scores = differences(lambda at: dense_logliks(closed, numbers, at), theta)
    assert_allclose(found.scores, scores, atol=1e-6)
    hessian = differences(lambda at: closed.evaluate(at, 0.0).gradient, theta)
    assert_allclose(found.information, -hessian, atol=1e-5)


@pytest.mark.parametrize("expected", [False, True])
def test_the_short_way_for_independent_residuals_equals_the_general_one(expected):
    frame = study(["gaussian"] * 3, 11, 7, missing=0.2)
    model, sample = bound(Mixed(OUTCOMES, fixed="t + x"), frame, method="full")
    short = model.objective(0, sample).likelihood
    numbers = [np.flatnonzero(sample.usable(item.outcome.response)) for item in short.observed]
    general = ClosedForm(short.observed, sample.subjects, numbers)
    beta, covariance = np.linspace(-1, 1, len(short.layout.betas)), np.diag(np.arange(1.0, 8.0))

    found, whole = (each.margins(beta, covariance, expected) for each in (short, general))
    a, b = general.layout.entries.T
    kept = np.append([True] * len(beta), (a == b) | (a < short.dimension))
    assert_allclose(found.information, whole.information[kept][:, kept], atol=1e-10)


def test_a_sigma_that_overflows_is_outside_the_parameter_space(likelihoods):
    closed, _ = likelihoods
    found = closed.evaluate(np.full(closed.own + 10, -400.0), 20.0, scores=True)
    assert found.loglik == -np.inf
    assert np.isfinite(found.scores).all()


@pytest.mark.parametrize("sd", [1.0, 1e2, 1e4])
def test_balanced_data_give_the_analysis_of_variance(sd):
    subjects, visits, rng = 200, 4, np.random.default_rng(0)
    y = sd * rng.normal(size=(subjects, 1)) + rng.normal(size=(subjects, visits))
    frame = pd.DataFrame({"id": np.arange(y.size) // visits, "y": y.ravel()})
    found = plhpc.fit(Mixed({"y": "gaussian"}), frame, subject="id", method="full").estimates

    within, between = y.var(axis=1, ddof=1).mean(), visits * y.mean(axis=1).var()
    estimates = np.array([y.mean(), within**0.5, ((between - within) / visits) ** 0.5])
    of_within, of_between = 2 * within**2 / (y.size - subjects), 2 * between**2 / subjects
    variances = [between / y.size, of_within / 4, (of_within + of_between) / (2 * visits) ** 2]
    errors = np.sqrt(variances) / [1, *estimates[1:]]
    assert_allclose((found.estimate - estimates) / errors, 0, atol=1e-5)
    assert_allclose(found.std_error, errors, rtol=1e-5)


def nearly_exact_lines(sd):
    """Subjects of 1 to 5 visits, and the sigma that their own least-squares lines leave."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(150), 1 + np.arange(150) % 5)
    t, (level, slope) = rng.uniform(-1, 1, len(subject)), sd * rng.normal(size=(2, 150))[:, subject]
    frame = pd.DataFrame({"id": subject, "t": t, "y": level + slope * t + rng.normal(size=len(t))})
    long = [rows for _, rows in frame.groupby("id") if len(rows) > 2]
    squares = sum(np.polyfit(rows.t, rows.y, 1, full=True)[1][0] for rows in long)
    freedom = sum(len(rows) - 2 for rows in long)
    sigma = (squares / freedom) ** 0.5
    return frame, sigma, sigma / (2 * freedom) ** 0.5


@pytest.mark.parametrize("sd", [1e4, 1e5, 1e6, 1e8, 1e10])
def test_a_sigma_lost_in_rounding_is_a_failure_and_never_a_wrong_answer(sd):
    frame, sigma, error = nearly_exact_lines(sd)
    model = Mixed({"y": "gaussian"}, fixed="t", random="1 + t")
    try:
        found = plhpc.fit(model, frame, subject="id", method="full").estimates.set_index("kind")
    except plhpc.FitError:
        assert sd > 1e4
    else:
        assert found.estimate["sigma"] == pytest.approx(sigma, abs=0.01 * error)
        assert found.std_error["sigma"] == pytest.approx(error, rel=0.01)
