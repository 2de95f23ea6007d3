"""The kernel's likelihood, scores and Hessian, against the twin and its finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plhpc import Mixed
from plhpc.estimation.subfit import fit_block
from tests.models.mixed import twin
from tests.models.mixed.studies import bound, names, study

FINE = 5
ORDINAL = {"family": "ordinal"}
BINOMIAL = {"family": "binomial", "trials": "size"}
CASES = {
    "ordinal pair": ([ORDINAL, ORDINAL], {}),
    "sas convention": ([ORDINAL, {"family": "binary"}], {"convention": "sas"}),
    "probit": ([ORDINAL | {"link": "probit"}, {"family": "binary", "link": "probit"}], {}),
    "cloglog": ([ORDINAL | {"link": "cloglog"}, {"family": "binary", "link": "cloglog"}], {}),
    "varying thresholds": ([ORDINAL | {"thresholds": "t"}], {}),
    "counts": ([{"family": "poisson", "offset": "exposure"}, {"family": "negative-binomial"}], {}),
    "binomial": ([BINOMIAL | {"link": "probit"}, BINOMIAL | {"link": "cloglog"}], {}),
    "binomial slope": ([BINOMIAL | {"random": "1 + t"}, ORDINAL], {}),
    "gaussian first": ([{"family": "gaussian"}, ORDINAL], {}),
    "gaussian slope beside ordinal": ([{"family": "gaussian", "random": "1 + t"}, ORDINAL], {}),
    "one slope": ([ORDINAL | {"random": "1 + t"}], {}),
    "three outcomes": ([ORDINAL, {"family": "binary"}, ORDINAL], {}),
    "two slopes": ([ORDINAL, ORDINAL], {"random": "1 + t"}),
    "gaussian slopes": ([{"family": "gaussian"}] * 2, {"random": "1 + t"}),
}


def setting(case, subjects=9, **keys):
    outcomes, settings = CASES[case]
    families = [outcome["family"] for outcome in outcomes]
    spec = Mixed({f"y{k}": o for k, o in enumerate(outcomes)}, fixed="t + x", **settings)
    frame = study(families, subjects, visits=4, missing=0.2, seed=1)
    model, sample = bound(spec, frame, method="full", **keys)
    return spec, frame, model, model.objective(0, sample)


def somewhere(objective, seed=0):
    """A point away from the optimum, with moderate and correlated random effects."""
    likelihood, rng = objective.likelihood, np.random.default_rng(seed)
    own = np.concatenate([item.outcome.start(item.rows)[0] for item in likelihood.observed])
    d = likelihood.dimension
    factor = 0.6 * np.eye(d) + rng.uniform(-0.25, 0.25, (d, d))
    return np.concatenate([own + rng.uniform(-0.1, 0.1, len(own)), factor[np.tril_indices(d)]])


@pytest.mark.parametrize("case", CASES)
def test_likelihood_scores_and_hessian_are_the_twins(case):
    spec, frame, model, objective = setting(case, subjects=5 if case == "two slopes" else 9)
    grid = {2: (0.1, 7), 3: (0.35, 6.3), 4: (0.6, 6)}[max(2, objective.likelihood.dimension)]

    def logliks(theta):
        values = dict(zip(names(model), objective.reparameterise(theta).values, strict=True))
        if case == "gaussian slopes":
            return twin.gaussian_logliks(spec, frame, values)
        return twin.logliks(spec, frame, values, *grid)

    theta = somewhere(objective)
    found = objective.evaluate(theta, min(FINE, objective.finest), scores=True)
    centre = logliks(theta)
    assert found.loglik == pytest.approx(centre.sum(), abs=1e-6)
    assert_allclose(found.gradient, found.scores.sum(axis=0), atol=1e-10)

    # A random direction involves every entry, at a fraction of the cost of taking them in turn.
    for direction in np.random.default_rng(2).normal(size=(2, len(theta))):
        h = 2e-4
        up, down = logliks(theta + h * direction), logliks(theta - h * direction)
        assert_allclose(found.scores @ direction, (up - down) / (2 * h), rtol=1e-4, atol=2e-5)
        d2 = (up - 2 * centre + down).sum() / h**2
        assert direction @ found.information @ direction == pytest.approx(-d2, rel=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_every_entry_of_the_hessian_is_the_slope_of_the_score(case):
    _, _, _, objective = setting(case)
    theta, level = somewhere(objective), min(3, objective.finest)
    slopes = [
        objective.evaluate(theta - step, level).gradient
        - objective.evaluate(theta + step, level).gradient
        for step in 1e-4 * np.eye(len(theta))
    ]
    information = objective.evaluate(theta, level).information
    assert_allclose(information, np.array(slopes) / 2e-4, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("points", [1, 3])
@pytest.mark.parametrize("case", CASES)
def test_gauss_hermite_scores_follow_the_moving_nodes(case, points):
    _, _, _, objective = setting(case, quadrature=points)
    theta, evaluate = somewhere(objective), objective.likelihood.evaluate
    slopes = [
        evaluate(theta + step, 20.0).loglik - evaluate(theta - step, 20.0).loglik
        for step in 1e-4 * np.eye(len(theta))
    ]
    assert_allclose(evaluate(theta, 20.0).gradient, np.array(slopes) / 2e-4, rtol=1e-6, atol=1e-5)


def test_many_gauss_hermite_points_reach_the_exact_integral():
    exact, many = setting("ordinal pair")[3], setting("ordinal pair", quadrature=25)[3]
    theta = somewhere(exact)
    assert many.evaluate(theta, 0).loglik == pytest.approx(
        exact.evaluate(theta, FINE).loglik, 1e-10
    )


def test_a_block_holds_scores_and_hessian_on_the_reported_scale():
    spec, frame, model, objective = setting("ordinal pair", subjects=40)
    block = fit_block(objective, names(model))
    assert block.status == "converged"
    k = len(block.information)

    def logliks(shift):
        values = dict(zip(names(model), block.estimate[:k] + shift, strict=False))
        return twin.logliks(spec, frame, values, step=0.35)

    direction, h = np.random.default_rng(0).normal(size=k), 5e-4
    up, centre, down = logliks(h * direction), logliks(0), logliks(-h * direction)
    assert_allclose(block.scores @ direction, (up - down) / (2 * h), atol=1e-3)
    d2 = (up - 2 * centre + down).sum() / h**2
    assert direction @ block.information @ direction == pytest.approx(-d2, rel=1e-4)
    assert_allclose(block.inverse @ block.information, np.eye(k), atol=1e-10)
