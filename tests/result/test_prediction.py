from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import plhpc
from plhpc.data.matrices.new_data import build_matrices
from plhpc.design import Sample
from plhpc.result import record_of
from plhpc.result.prediction import FittedModel
from tests.result.fits import fit_quietly, liver, visits

NEW = pd.DataFrame({"year": [0.0, 6.0], "male": [1, 0]})
DRAWS = 400_000


@cache
def slopes():
    frame = visits().assign(count=lambda frame: frame.bili.round().clip(upper=15))
    outcomes = {"logbili": "gaussian", "count": "poisson", "hepato": "binary"}
    return {
        name: fit_quietly(
            plhpc.Mixed({name: family}, fixed="year + male", random="1 + year"), frame
        )
        for name, family in outcomes.items()
    }


def values(result):
    return result.estimates.set_index("parameter").estimate


def test_a_typical_subjects_interval_is_that_of_the_linear_predictor():
    found = liver().predict(NEW, outcomes="hepato").query("row == 1 and level == '1'").iloc[0]
    logit = liver().linear_combination({"hepato:year": 6, "hepato:0|1": -1}).frame.iloc[0]
    keys = ["estimate", "ci_low", "ci_high"]
    np.testing.assert_allclose(found[keys].astype(float), expit(logit[keys].astype(float)), 1e-6)


def test_averaged_probabilities_match_a_large_simulation():
    rng, value = np.random.default_rng(1), values(liver())
    latent = 6 * value["edema:year"] + rng.normal(0, value["sd(edema)"], DRAWS)
    drawn = np.digitize(latent + rng.logistic(size=DRAWS), value[["edema:0|0.5", "edema:0.5|1"]])
    found = liver().predict(NEW, outcomes="edema", averaged=True).query("row == 1")
    assert found.level.tolist() == ["0", "0.5", "1"]
    np.testing.assert_allclose(found.estimate, np.bincount(drawn) / DRAWS, atol=2 / DRAWS**0.5)


@pytest.mark.parametrize(
    ("name", "mean"), [("logbili", np.positive), ("count", np.exp), ("hepato", expit)]
)
def test_averaged_means_under_random_slopes_match_a_large_simulation(name, mean):
    result, value = slopes()[name], values(slopes()[name])
    first, second = np.random.default_rng(2).normal(size=(2, DRAWS))
    cor = value[f"cor({name},{name}:year)"]
    slope = value[f"sd({name}:year)"] * (cor * first + np.sqrt(1 - cor**2) * second)
    intercept = value[f"{name}:Intercept"] + value[f"sd({name})"] * first
    drawn = mean(intercept + 6 * (value[f"{name}:year"] + slope))
    found = result.predict(NEW, averaged=True).estimate.iloc[-1]
    assert found == pytest.approx(drawn.mean(), abs=4 * drawn.std() / DRAWS**0.5)


def test_an_averaged_counts_error_includes_the_variances_share():
    result, value = slopes()["count"], values(slopes()["count"])
    # At year 0 a man's log mean is Intercept + male + sd² / 2.
    gradient = {"count:Intercept": 1, "count:male": 1, "sd(count)": value["sd(count)"]}
    expected = result.linear_combination(gradient).frame.std_error[0]
    found = result.predict(NEW, averaged=True).iloc[0]
    assert found.std_error / found.estimate == pytest.approx(expected, rel=1e-5)
    assert found.ci_low * found.ci_high == pytest.approx(found.estimate**2)


def test_a_row_with_a_missing_covariate_keeps_its_place():
    found = liver().predict(NEW.assign(year=[np.nan, 6.0]))
    assert found.estimate.isna().tolist() == (found.row == 0).tolist()
    pd.testing.assert_frame_equal(found.query("row == 1"), liver().predict(NEW).query("row == 1"))


def test_a_missing_column_or_unknown_outcome_is_named():
    with pytest.raises(plhpc.InputError, match="male"):
        liver().predict(NEW[["year"]])
    with pytest.raises(plhpc.InputError, match='Did you mean "edema"'):
        liver().predict(NEW, outcomes="oedema")


def test_each_subject_gets_its_own_shrunken_residual_across_partitions():
    frame = visits()
    result = fit_quietly(plhpc.Mixed({"logbili": "gaussian"}, fixed="year"), frame, partitions=3)
    value = values(result)
    residual = frame.logbili - value["logbili:Intercept"] - value["logbili:year"] * frame.year
    by_subject = residual.groupby(frame.id)
    shrinkage = (value["sigma(logbili)"] / value["sd(logbili)"]) ** 2
    expected = by_subject.sum() / (by_subject.size() + shrinkage)
    found = result.random_effects()
    assert found.index.tolist() == expected.index.astype(str).tolist()
    np.testing.assert_allclose(found.logbili, expected, atol=1e-7)


def test_one_row_may_be_given_as_plain_values():
    found = liver().predict({"year": 0, "male": 1})
    pd.testing.assert_frame_equal(found, liver().predict(NEW[:1]))


def one_outcome(name, convention="r", **keys):
    return plhpc.Mixed({name: keys}, fixed="year + male", convention=convention)


MODELS = {
    "probit": one_outcome("stage", "sas", family="ordinal", link="probit"),
    "cloglog": one_outcome("edema", family="ordinal", link="cloglog"),
    "varying thresholds": one_outcome("edema", "sas", family="ordinal", thresholds="year"),
    "binary cloglog": one_outcome("hepato", "sas", family="binary", link="cloglog"),
    "offset": one_outcome("count", family="negative-binomial", offset="log(1 + year)"),
    "maop": plhpc.Maop("edema", fixed="year + male"),
    "poisson-pairs": plhpc.PoissonPairs("stage", fixed="year + male"),
    "bahadur": plhpc.Bahadur("hepato", fixed="year + male", correlation="exchangeable"),
}


@pytest.mark.parametrize("kind", MODELS)
def test_averaged_predictions_of_every_model_match_its_simulator(kind):
    frame = visits().assign(visit=lambda f: f.groupby("id").cumcount(), count=lambda f: f.bili // 3)
    result = fit_quietly(MODELS[kind], frame.query("visit < 4"), time="visit")
    fitted, new = FittedModel(record_of(result)), pd.DataFrame({"year": [0.0, 2.0], "male": 1})
    matrices = build_matrices(fitted.record.spec.recipe, new)
    one = Sample(1, np.zeros(2, int), np.arange(2.0), {}, matrices)
    many, truth = one.take(np.zeros(DRAWS // 4, int)), fitted.model.as_truth(fitted.values)
    [drawn] = fitted.model.simulate(truth, many, np.random.default_rng(3)).values()
    found = result.predict(new, averaged=True).estimate.to_numpy().reshape(2, -1)
    drawn = drawn.reshape(-1, 2, 1)
    drawn = drawn == np.arange(found.shape[1]) if found.shape[1] > 1 else drawn
    z = (drawn.mean(axis=0) - found) / drawn.std(axis=0) * len(drawn) ** 0.5
    assert np.abs(z).max() < 3.5
