"""Intraclass correlations, against lme4 (references/nested_models.R) and their formulas."""

import numpy as np
import pytest

import plhpc
from tests.result.fits import fit_quietly, liver, trial


def test_a_gaussian_outcome_has_the_value_of_lme4_and_the_delta_methods_error():
    fit = fit_quietly(plhpc.Mixed({"albumin": "gaussian"}, fixed="year"), trial())
    row, own = fit.intraclass_correlations().frame.iloc[0], fit.estimates[2:]
    assert row.estimate == pytest.approx(0.5072434, abs=1e-5)
    slopes = 2 * row.estimate * (1 - row.estimate) * np.array([-1, 1]) / own.estimate.to_numpy()
    variance = slopes @ fit.covariance_of(list(own.parameter)).to_numpy() @ slopes
    assert row.std_error == pytest.approx(np.sqrt(variance), rel=1e-5)


def test_ordinal_outcomes_are_on_the_latent_scale():
    variances = liver().estimates.query("kind == 'sd'").estimate ** 2
    found = liver().intraclass_correlations().frame.estimate
    np.testing.assert_allclose(found, variances / (variances + np.pi**2 / 3))


def test_a_slope_needs_a_time_and_a_count_has_none():
    fit = fit_quietly(plhpc.Mixed({"logbili": "gaussian"}, fixed="year", random="year"), trial())
    _, _, sigma, intercept, slope, covariance, _ = fit.estimates.estimate
    between = intercept**2 + 6 * covariance + 9 * slope**2
    found = fit.intraclass_correlations({"year": 3}).frame.estimate[0]
    assert found == pytest.approx(between / (between + sigma**2))
    with pytest.raises(plhpc.InputError, match='"year": 0'):
        fit.intraclass_correlations()
    with pytest.raises(plhpc.InputError, match="No outcome has"):
        fit_quietly(plhpc.Mixed({"count": "poisson"}), trial()).intraclass_correlations()
