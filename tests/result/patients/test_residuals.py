"""Fitted values, and quantile residuals that are normal just when the model is right."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import plhpc
from tests.result.fits import fit_quietly, visits
from tests.result.patients.studies import FAMILIES, drawn, families, with_death


def test_fitted_values_are_those_of_statsmodels():
    frame = visits()
    result = fit_quietly(plhpc.Mixed({"logbili": "gaussian"}, fixed="year"), frame, time="year")
    expected = smf.mixedlm("logbili ~ year", frame, groups="id").fit(reml=False)
    found = result.residuals()
    assert found.subject.tolist() == frame.id.tolist()
    np.testing.assert_allclose(found.time, frame.year)
    np.testing.assert_allclose(found.fitted, expected.fittedvalues, atol=1e-4)
    np.testing.assert_allclose(found.residual, expected.resid, atol=1e-4)
    np.testing.assert_allclose(found.population, expected.predict(frame), atol=1e-4)


@pytest.mark.parametrize("convention", ["r", "sas"])
def test_under_a_true_model_every_familys_residuals_are_standard_normal(convention):
    found = families(convention).residuals()
    assert found.outcome.unique().tolist() == list(FAMILIES)
    for name, rows in found.groupby("outcome"):
        assert stats.kstest(rows.quantile_residual, "norm").pvalue > 0.001, name
        assert rows.quantile_residual.std() == pytest.approx(1, abs=0.05)
        assert abs(rows.residual.mean()) < 0.02 * rows.observed.std()


def test_overdispersion_shows():
    result = fit_quietly(plhpc.Mixed({"spread": "poisson"}, fixed="t"), drawn(400, seed=1))
    assert result.residuals().quantile_residual.std() > 1.3


@pytest.mark.parametrize("model", [plhpc.Maop, plhpc.PoissonPairs])
def test_marginal_models_have_marginal_residuals(model):
    frame, rng = drawn(300, seed=3), np.random.default_rng(0)
    frame["n"] = rng.poisson(1.0, 300)[frame.id] + rng.poisson(np.exp(0.2 * frame.t))
    outcome = "grade" if model is plhpc.Maop else "n"
    found = fit_quietly(model(outcome, fixed="t"), frame, time="t").residuals()
    assert found.fitted.equals(found.population)
    assert stats.kstest(found.quantile_residual, "norm").pvalue > 0.001


def test_the_seed_moves_only_the_quantile_residuals():
    first, again, other = (families().residuals("grade", seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert first.columns[(first != other).any()].tolist() == ["quantile_residual"]
    with pytest.raises(plhpc.InputError, match="seed"):
        families().residuals(seed=-1)


def test_an_event_is_left_out_and_an_outcome_measured_once_has_its_regressions():
    found, value = with_death().residuals(), with_death().params
    assert set(found.outcome) == {"logbili", "age"}
    ages = visits().groupby("id").age.first()
    expected = (ages - value["age:Intercept"]) / value["sigma(age)"]
    np.testing.assert_allclose(found.query("outcome == 'age'").quantile_residual, expected)
    with pytest.raises(plhpc.InputError, match="no residuals"):
        with_death().residuals("years")
