"""The copula's likelihood, scores and Hessian, against its twin and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plhpc import Mixed
from tests.models.mixed.copula import twin
from tests.models.mixed.studies import bound, names, study

ORDINAL, BINARY, GAUSSIAN = ({"family": name} for name in ("ordinal", "binary", "gaussian"))
POISSON = {"family": "poisson", "offset": "exposure"}
BINOMIAL = {"family": "binomial", "trials": "size"}
CASES = {
    "ordinal pair": ([ORDINAL, ORDINAL], {}, 0.6),
    "strong and negative": ([ORDINAL | {"thresholds": "t"}, ORDINAL], {}, -0.85),
    "sas convention": ([ORDINAL, BINARY], {"convention": "sas"}, 0.6),
    "probit and cloglog": ([BINARY | {"link": "probit"}, ORDINAL | {"link": "cloglog"}], {}, -0.5),
    "binary pair": ([BINARY, BINARY | {"link": "cloglog"}], {}, 0.8),
    "counts": ([POISSON, {"family": "negative-binomial"}], {}, 0.4),
    "binomial pair": ([BINOMIAL | {"link": "probit"}, BINOMIAL | {"link": "cloglog"}], {}, 0.5),
    "binomial and binary": ([BINOMIAL, BINARY], {}, -0.6),
    "gaussian first": ([GAUSSIAN, ORDINAL], {}, 0.7),
    "gaussian and binary": ([BINARY, GAUSSIAN], {}, 0.5),
    "gaussian and count": ([GAUSSIAN, POISSON], {}, -0.4),
    "gaussian slope": ([GAUSSIAN | {"random": "1 + t"}, ORDINAL], {}, 0.5),
    "two slopes": ([ORDINAL, BINARY], {"random": "1 + t"}, 0.5),
}


def setting(case, subjects):
    """A model, its data, and a point away from the optimum."""
    outcomes, keys, angle = CASES[case]
    named = {f"y{k}": outcome for k, outcome in enumerate(outcomes)}
    spec = Mixed(named, fixed="t + x", residual="correlated", **keys)
    frame = study([o["family"] for o in outcomes], subjects, visits=3, missing=0.15, seed=1)
    model, sample = bound(spec, frame)
    objective, rng = model.objective(0, sample), np.random.default_rng(0)
    likelihood, d = objective.likelihood, objective.likelihood.dimension
    own = np.concatenate([item.outcome.start(item.rows)[0] for item in likelihood.observed])
    factor = 0.5 * np.eye(d) + rng.uniform(-0.2, 0.2, (d, d))
    theta = [own + rng.uniform(-0.1, 0.1, len(own)), factor[np.tril_indices(d)], [angle]]
    return spec, frame, model, objective, np.concatenate(theta)


@pytest.mark.parametrize("case", CASES)
def test_likelihood_and_scores_are_the_twins(case):
    spec, frame, model, objective, theta = setting(case, 4 if case == "two slopes" else 7)
    grid = {2: (0.25, 6.5), 3: (0.45, 6.3), 4: (0.8, 5.6)}[objective.likelihood.dimension]

    def logliks(theta):
        values = dict(zip(names(model), objective.reparameterise(theta).values, strict=True))
        return twin.logliks(spec, frame, values, *grid)

    found = objective.evaluate(theta, 3, scores=True)
    assert_allclose(found.gradient, found.scores.sum(axis=0), atol=1e-10)
    # A random direction involves every entry, at a fraction of the cost of taking them in turn.
    step = 1e-5 * np.random.default_rng(2).normal(size=len(theta))
    up, down = logliks(theta + step), logliks(theta - step)
    assert found.loglik == pytest.approx((up + down).sum() / 2, abs=1e-5)
    assert_allclose(found.scores @ step / 1e-5, (up - down) / 2e-5, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_every_entry_of_the_hessian_is_the_slope_of_the_score(case):
    *_, objective, theta = setting(case, 5)
    directions, level = np.eye(len(theta)), 4  # so fine that the lattice's own motion is lost
    if objective.likelihood.dimension == 4:  # two mixtures of them, since each pass is slow
        directions, level = np.random.default_rng(3).normal(size=(2, len(theta))) / 4, 2

    def gradient(at):
        return objective.evaluate(at, level).gradient

    slopes = [gradient(theta - step) - gradient(theta + step) for step in 1e-4 * directions]
    information = objective.evaluate(theta, level).information
    assert_allclose(directions @ information, np.array(slopes) / 2e-4, rtol=1e-4, atol=1e-3)
