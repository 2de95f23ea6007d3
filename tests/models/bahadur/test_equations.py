"""Every estimating function against its definition, and its Jacobian against differences."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest

from plhpc.models.bahadur import factors, working
from plhpc.models.visit_pairs import pairs
from tests.models.bahadur.trials import ESTIMATORS, bahadur, bound, histories, scores_at, trial
from tests.models.bahadur.twin import Twin, expit

STRUCTURES = ("toeplitz", "exchangeable", "unstructured")


@pytest.fixture
def no_ridge(monkeypatch):
    monkeypatch.setattr(working, "RIDGE", 0.0)


def somewhere(model):
    rng = np.random.default_rng(1)
    return {
        p.name: rng.uniform(-1, 1) * (0.03 if "rho" in p.kind else 0.4) for p in model.parameters
    }


def assert_matches_twin(frame, correlation, method, cases, correction):
    model, sample = bound(bahadur(correction, correlation=correlation, cases=cases), frame, method)
    twin, values = Twin(4, correlation, method, cases, correction), somewhere(model)
    expected = [twin.scores(values, *subject) for subject in histories(frame)]
    np.testing.assert_allclose(scores_at(model, sample, values), expected, atol=1e-11)


@pytest.mark.parametrize(("method", "cases", "correction"), ESTIMATORS)
def test_scores_are_those_of_the_definition(no_ridge, method, cases, correction):
    frame = trial(12, leaving=(-1.5, 1.0))
    assert set(frame.groupby("id").y.count()) == {1, 2, 3, 4}
    for correlation in STRUCTURES if cases == "available" else STRUCTURES[:1]:
        assert_matches_twin(frame, correlation, method, cases, correction)


@pytest.mark.parametrize(
    ("method", "cases", "correction"), [e for e in ESTIMATORS if e[2] == "none"]
)
def test_gaps_need_no_correction(method, cases, correction):
    frame = trial(12, leaving=(-3.0, 0.0))
    frame.loc[[0, 5, 9, 10, 16, 18], "y"] = np.nan
    assert_matches_twin(frame, "unstructured", method, cases, correction)


@pytest.mark.parametrize(("method", "cases", "correction"), ESTIMATORS)
def test_information_is_minus_the_jacobian(monkeypatch, method, cases, correction):
    monkeypatch.setattr(pairs, "BATCH", 70)
    monkeypatch.setattr(factors, "_NUMBERS_AT_ONCE", 2**12 if correction != "none" else 2**8)
    model, sample = bound(bahadur(correction, cases=cases), trial(40), method)
    objective, theta = model.objective(0, sample), np.array([*somewhere(model).values()])
    here = objective.evaluate(theta, 0, scores=True)
    around = [
        [objective.evaluate(theta + h, 0) for h in (s, -s)] for s in 1e-6 * np.eye(len(theta))
    ]
    jacobian = np.transpose([up.gradient - down.gradient for up, down in around]) / 2e-6
    np.testing.assert_allclose(here.information, -jacobian, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(here.gradient, here.scores.sum(axis=0), atol=1e-12)
    if correction == "none":
        slopes = [(up.loglik - down.loglik) / 2e-6 for up, down in around]
        np.testing.assert_allclose(here.gradient, slopes, atol=1e-6)
    else:
        assert math.isnan(here.loglik)


def test_the_full_likelihood_keeps_its_constants():
    frame = trial(20)
    model, sample = bound(bahadur(), frame, "full")
    objective, twin = model.objective(0, sample), Twin(4, "toeplitz", "full", "available", "none")
    theta = np.array([*somewhere(model).values()])
    values = dict(zip(somewhere(model), objective.reparameterise(theta).values, strict=True))
    expected = sum(
        np.log(twin.probability(values, dose, {t: y for t, y in enumerate(ys) if y is not None}))
        for dose, ys in histories(frame)
    )
    assert objective.evaluate(theta, 0).loglik == pytest.approx(expected, abs=1e-10)


# Unbiasedness, exactly: every history that can be seen is a subject, weighted by its probability.

MEANS, RHO, LEAVING = expit(-0.5 + 0.3 * np.arange(4)), 0.35, (-1.5, 1.3)


def chain(previous, week):
    """P(1 given the last response) in the Markov chain with MEANS and RHO."""
    deviations = np.sqrt(MEANS * (1 - MEANS))
    slope = RHO * deviations[week] / deviations[week - 1]
    return MEANS[week] + slope * (previous - MEANS[week - 1])


def population():
    """Every visible history, and its probability."""
    rows, probabilities = [], []
    for y in (y for length in range(1, 5) for y in product((0, 1), repeat=length)):
        chance = MEANS[0] if y[0] else 1 - MEANS[0]
        for week in range(1, min(len(y) + 1, 4)):
            leaves, one = expit(LEAVING[0] + LEAVING[1] * y[week - 1]), chain(y[week - 1], week)
            chance *= leaves if week == len(y) else (1 - leaves) * (one if y[week] else 1 - one)
        rows += [(len(probabilities), week, value) for week, value in enumerate(y)]
        probabilities.append(chance)
    assert sum(probabilities) == pytest.approx(1)
    return pd.DataFrame(rows, columns=["id", "week", "y"]), np.array(probabilities)


def true_values(model):
    values = {"y:Intercept": -0.5, "y:week": 0.3}
    values |= {f"rho(y,{lag})": RHO**lag for lag in (1, 2, 3)}
    values |= {"dropout(y):Intercept": LEAVING[0], "dropout(y):previous": LEAVING[1]}
    for week in (1, 2, 3):
        after_0, after_1 = (np.log(chain(y, week) / (1 - chain(y, week))) for y in (0, 1))
        values[f"predict(y):C(week)[{week}]"] = after_0
        values[f"predict(y):C(week)[{week}]:previous"] = after_1 - after_0
    series = np.array(list(product((0, 1), repeat=4)))
    ones = np.column_stack([MEANS[[0] * 16], *(chain(series[:, t - 1], t) for t in (1, 2, 3))])
    probabilities = np.where(series, ones, 1 - ones).prod(axis=1)
    residuals = (series - MEANS) / np.sqrt(MEANS * (1 - MEANS))
    for p in model.parameters:
        if p.kind in ("rho3", "rho4"):
            visits = [int(number) - 1 for number in p.term.split(",")]
            values[p.name] = probabilities @ residuals[:, visits].prod(axis=1)
    return {p.name: values[p.name] for p in model.parameters}


@pytest.mark.parametrize(("method", "cases", "correction"), ESTIMATORS)
def test_equations_are_unbiased_exactly_when_a_model_in_use_is_right(method, cases, correction):
    frame, probabilities = population()
    formulas = {"model": "previous", "predict": "0 + C(week) + C(week):previous"}
    model, sample = bound(bahadur(correction, "week", cases=cases, **formulas), frame, method)
    truth = true_values(model)
    own = [i for i, p in enumerate(model.parameters) if p.kind not in ("dropout", "predict")]
    used = {p.kind for p in model.parameters} & {"dropout", "predict"}
    ignorable = (method, cases) == ("full", "available")  # its terms are conditional on the past
    for wrong in (set(), {"dropout"}, {"predict"}, {"dropout", "predict"}):
        values = {p.name: truth[p.name] * (0.3 if p.kind in wrong else 1) for p in model.parameters}
        bias = np.abs(probabilities @ scores_at(model, sample, values)[:, own]).max()
        if used - wrong or (ignorable and "predict" not in used):
            assert bias < 1e-12
        else:
            assert bias > 1e-3
