"""Random effects given all outcomes, against nlme and against brute force."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, softmax

import plhpc
from plhpc.models.mixed.joint_effects import JointEffects
from plhpc.result import record_of
from plhpc.result.patients.effects import mixed_model
from plhpc.result.prediction import FittedModel
from tests.result.fits import fit_quietly, visits
from tests.result.patients.studies import FAMILIES, drawn, families, markers, with_death

NLME = Path(__file__).parents[2] / "references" / "joint_effects.csv"


@pytest.mark.parametrize("residual", ["independent", "correlated"])
def test_effects_and_errors_are_those_of_nlme(residual):
    found = markers(residual).random_effects(joint=True)
    assert found.index.tolist() == list(range(1, 101))
    for effect, rows in pd.read_csv(NLME).query("residual == @residual").groupby("effect"):
        expected = rows.set_index("id")
        assert ((found[effect] - expected.estimate) / expected.std_error).abs().max() < 0.01
        assert (found[f"se({effect})"] / expected.std_error - 1).abs().max() < 0.01


def test_effects_of_six_families_are_those_of_importance_sampling():
    value, found = families().params, families().random_effects(joint=True)
    names, rng = list(FAMILIES), np.random.default_rng(0)
    sd = value[[f"sd({name})" for name in names]].to_numpy()
    prior = families().correlations().frame[names].to_numpy() * np.outer(sd, sd)
    for subject, rows in drawn(400, seed=1).query("id < 4").groupby("id"):
        mean, error = found.loc[subject].to_numpy().reshape(2, -1)
        z = stats.norm.ppf(stats.qmc.Sobol(6, seed=rng).random(2**15))
        b, t = mean + 1.4 * error * z, rows.t.to_numpy()
        eta = {
            name: value.get(f"{name}:Intercept", 0) + value[f"{name}:t"] * t + b[:, [m]]
            for m, name in enumerate(names)
        }
        cuts, grade = np.r_[-np.inf, value[["grade:0|1", "grade:1|2"]], np.inf], rows.grade
        size = 1 / value["dispersion(spread)"]
        logs = (
            stats.norm.logpdf(rows.y, eta["y"], value["sigma(y)"])
            + np.log(expit(cuts[grade + 1] - eta["grade"]) - expit(cuts[grade] - eta["grade"]))
            + stats.norm.logcdf((2 * rows.sign.to_numpy() - 1) * eta["sign"])
            + stats.poisson.logpmf(rows["count"], np.exp(eta["count"]))
            + stats.nbinom.logpmf(rows.spread, size, size / (size + np.exp(eta["spread"])))
            + stats.binom.logpmf(rows.hits, 6, expit(eta["hits"]))
        ).sum(axis=1)
        logs += stats.multivariate_normal(cov=prior).logpdf(b) + (z**2).sum(axis=1) / 2
        weights = np.exp(logs - logs.max())
        exact = np.average(b, axis=0, weights=weights)
        assert np.abs((mean - exact) / error).max() < 0.02
        spread = np.average((b - exact) ** 2, axis=0, weights=weights) ** 0.5
        np.testing.assert_allclose(error, spread, rtol=0.02)


@pytest.mark.parametrize(
    ("fit", "tolerance"), [(lambda: markers("correlated"), 1e-3), (families, 0.1)]
)
def test_the_effects_move_with_the_estimates_as_their_slopes_say(fit, tolerance):
    """The slopes are exact for Gaussian outcomes. Otherwise they hold the other sites fixed."""
    fitted = FittedModel(record := record_of(fit()))
    sample = record.blocks.sample(0).take(np.arange(8))
    free = np.flatnonzero([parameter.kind != "cov" for parameter in record.spec.parameters])
    errors = record.std_errors[free]
    found = JointEffects(fitted.model, fitted.values, sample).slopes(free, 0.01 * errors) * errors
    expected = fitted.slopes(lambda at: JointEffects(fitted.model, at, sample).means, free) * errors
    missed = np.linalg.norm(found - expected, axis=2) / np.linalg.norm(expected, axis=2)
    assert missed.max() < tolerance


def test_a_death_and_an_outcome_measured_once_inform_the_effects_by_their_normal_scores():
    value, rows = with_death().params, visits().query("id == 1")  # who died within four years
    cor = [value[f"cor({pair})"] for pair in ("logbili,years", "logbili,age", "years,age")]
    hazard = np.exp(value["years:log_hazard(0,4]"] + value["years:trt"] * rows.trt[0])
    scores = [
        stats.norm.ppf(np.exp(-hazard * rows.futime[0] / 365.25)),
        (rows.age[0] - value["age:Intercept"]) / value["sigma(age)"],
    ]
    weights = np.linalg.solve([[1, cor[2]], [cor[2], 1]], cor[:2])
    mean, variance = value["sd(logbili)"] * weights @ scores, 1 - weights @ cor[:2]
    prior, each = 1 / (variance * value["sd(logbili)"] ** 2), value["sigma(logbili)"] ** -2
    left = rows.logbili - value["logbili:Intercept"] - value["logbili:year"] * rows.year
    precision = prior + each * len(rows)
    expected = (prior * mean + each * left.sum()) / precision, precision**-0.5
    assert with_death().random_effects(joint=True).loc[1].tolist() == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize("log_mean", [1, 6, 10, 17])
def test_counts_of_any_size_have_the_errors_of_a_dense_grid(log_mean):
    """Beside a sign that is fitted as unrelated, so that the sites are refitted in turn."""
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(30), 5)
    b = rng.normal(size=(2, 30))[:, ids]
    frame = pd.DataFrame({"id": ids, "y": rng.poisson(np.exp(log_mean + b[0]))})
    frame["sign"] = 1 * (2 * b[1] + rng.logistic(size=150) > 0)
    result = fit_quietly(plhpc.Mixed({"y": "poisson", "sign": "binary"}), frame)
    record, value = record_of(result), result.params
    value[["cov(y,sign)", "cor(y,sign)"]] = 0.0
    sample = record.blocks.sample(0)
    found = JointEffects(record.spec.bind(), value.to_numpy(), sample)

    total, mu = np.bincount(sample.subject, sample.responses["y"])[:, None], value["y:Intercept"]
    b = np.log((total + 0.5) / 5) - mu + np.linspace(-12, 12, 801) / np.sqrt(total + 1)
    weights = softmax(total * b - 5 * np.exp(mu + b) - (b / value["sd(y)"]) ** 2 / 2, axis=1)
    mean = (weights * b).sum(axis=1)
    sd = (weights * (b - mean[:, None]) ** 2).sum(axis=1) ** 0.5
    assert np.abs((found.means[:, 0] - mean) / sd).max() < 0.01
    np.testing.assert_allclose(found.deviations[:, 0], sd, rtol=0.01)


def test_one_outcome_has_the_same_effects_either_way_in_any_partitions():
    model = plhpc.Mixed({"edema": "ordinal"}, fixed="year", convention="sas")
    result = fit_quietly(model, visits(), partitions=2)
    joint = result.random_effects(joint=True)
    np.testing.assert_allclose(
        (joint.edema - result.random_effects().edema.to_numpy()) / joint["se(edema)"], 0, atol=0.002
    )


def test_a_rho_that_is_not_allowed_for_is_pointed_out():
    model = plhpc.Mixed({"y": "gaussian", "sign": "binary"}, residual="correlated")
    layout = record_of(families()).spec.layout
    fitted = FittedModel(record_of(families()))
    vars(fitted)["model"] = model.bind(layout, record_of(families()).spec.options)
    with pytest.warns(plhpc.PlhpcWarning, match="residuals of sign as independent"):
        mixed_model(fitted, "")


def test_a_model_without_effects_says_so():
    result = fit_quietly(plhpc.PoissonPairs("count", fixed="t"), drawn(60, seed=2), time="t")
    with pytest.raises(plhpc.InputError, match="needs a mixed model"):
        result.random_effects(joint=True)
    with pytest.raises(plhpc.InputError, match="needs a mixed model"):
        result.predict({"id": 1, "t": 0}, history=True)
