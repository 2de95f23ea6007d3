"""The likelihood with normal scores is the twin's, and its derivatives are its own."""

import numpy as np
import pytest
from scipy import integrate, stats

import plhpc
from plhpc.data.options import DataOptions
from plhpc.data.prepare import prepare
from plhpc.models.mixed.normal_scores import likelihood
from plhpc.models.mixed.normal_scores.rule import truncated_rule
from plhpc.options import FitOptions
from tests.models.mixed.normal_scores import twin
from tests.models.mixed.normal_scores.studies import EVENT, ONCE, followed
from tests.models.mixed.studies import names, outcomes

CASES = {
    "a Gaussian slope": (["gaussian/"], ["end"], "r"),
    "an ordinal slope": (["ordinal/"], ["end"], "r"),
    "a count and a measurement": (["negative-binomial", "gaussian"], ["end"], "r"),
    "a pair of others": (["binary", "poisson"], ["end"], "r"),
    "a measurement taken once": (["gaussian"], ["weight", "end"], "r"),
    "a category beside a marker": (["binary"], ["grade", "end"], "sas"),
    "three scores": ([], ["cured", "grade", "end"], "r"),
    "no event": (["ordinal"], ["weight", "cured"], "r"),
}


def case(markers, once, convention, subjects=14):
    """An objective, a point with strong correlations, and what the twin needs."""
    frame = followed([family.rstrip("/") for family in markers] or ["gaussian"], subjects, seed=1)
    frame.loc[frame.id == 3, "end"] = np.nan
    known = ONCE | {"end": EVENT}
    chosen = {name: known[name] for name in once[:1]} | outcomes(*markers)
    spec = plhpc.Mixed(chosen | {n: known[n] for n in once}, fixed="t + x", convention=convention)
    options = FitOptions(method="full")
    prepared = prepare(frame, DataOptions(subject="id", time="t"), spec.requests(), options)
    layout, _ = spec.check_data(prepared.layout, [(prepared.sample(0), [])])
    model = spec.bind(layout, options)
    objective = model.objective(0, prepared.sample(0))
    theta = objective.start()
    own = objective.likelihood.own
    theta[own:] = np.random.default_rng(2).choice([-0.5, 0.4, 0.6], len(theta) - own)
    values = dict(zip(names(model), objective.reparameterise(theta).values, strict=True))
    return objective, theta, spec, frame, values


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_the_twins(name):
    objective, theta, spec, frame, values = case(*CASES[name])
    expected = twin.logliks(spec, frame, values).sum()
    assert objective.evaluate(theta, min(4, objective.finest)).loglik == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize("name", [*CASES, "a pair of slopes"])
def test_derivatives_agree_with_differences(name):
    objective, theta, *_ = case(*CASES.get(name, (["binary/", "ordinal/"], ["end"], "r")))
    level = min(4, objective.finest)
    here = objective.evaluate(theta, level, True)
    for step in 1e-4 * np.random.default_rng(0).normal(size=(2, len(theta))):
        up, down = (objective.evaluate(theta + s, level) for s in (step, -step))
        assert here.gradient @ step == pytest.approx((up.loglik - down.loglik) / 2, abs=2e-8)
        assert here.information @ step == pytest.approx((down.gradient - up.gradient) / 2, abs=2e-7)
    assert here.scores.sum(axis=0) == pytest.approx(here.gradient)


def test_taking_subjects_a_few_at_a_time_changes_nothing(monkeypatch):
    objective, theta, *_ = case(*CASES["a pair of others"])
    together = objective.evaluate(theta, 3, True)
    monkeypatch.setattr(likelihood, "_NUMBERS", 500)
    apart = case(*CASES["a pair of others"])[0].evaluate(theta, 3, True)
    assert apart.scores == pytest.approx(together.scores, abs=1e-6)
    assert apart.information == pytest.approx(together.information, abs=1e-5)


@pytest.mark.parametrize(
    ("low", "high"), [(-np.inf, np.inf), (-np.inf, -9), (0.3, 0.3001), (-1, 2), (25, np.inf)]
)
def test_the_rule_is_exact_for_polynomials_in_any_tail(low, high):
    (nodes,), (log_weights,) = truncated_rule(np.array([low]), np.array([high]), 4, 30.0)
    peak = np.clip(0, low, high)

    def integrand(x):
        return (1 + x - peak) ** 7 * np.exp(stats.norm.logpdf(x) - stats.norm.logpdf(peak))

    expected = integrate.quad(integrand, max(low, peak - 12), min(high, peak + 12))[0]
    assert np.exp(log_weights) @ integrand(nodes) == pytest.approx(expected, rel=1e-7)
