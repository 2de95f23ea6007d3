from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import plhpc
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
